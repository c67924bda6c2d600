"""The Jacobian of the rates: its products and its diagonal as expressions, and which of its entries may not be 0."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import InputError
from sweepcore.language import operations as op
from sweepcore.language.calculus import finite_derivatives
from sweepcore.language.couplings import Aggregate, Coupling, Gather, MatrixProduct, as_matrix
from sweepcore.language.graph import ONE, ZERO, Node, is_static
from sweepcore.language.spaces import Space, dims_of, entries, first_entries, widened_positions
from sweepcore.language.traverse import walk


class TooManyEntries(InputError):
    """The Jacobian, or its factors, would have more entries than the limit."""

    def __str__(self) -> str:
        return (
            f"the stiff method would factorise a matrix with over {limits.JACOBIAN_ENTRIES:,} entries at every step. "
            "Use fewer patches and groups, or replace the fast process by its equilibrium. "
            'If the model is only mildly stiff, method = "adaptive" may do.'
        )


def own_slope(rate: Node, state: Node) -> Node:
    """How each entry's rate follows that entry itself. What reaches it by way of other entries is left out."""
    stops = {node: ZERO for node in walk([rate], is_static) if _mixes(node, state.space)}
    return finite_derivatives([rate], {**stops, state: ONE})[0]


def _mixes(node: Node, space: Space | None) -> bool:
    """Whether a node may read one entry of this space for another."""
    if isinstance(node, MatrixProduct):
        return node.matrix.columns.dims[0] in dims_of(space)
    if isinstance(node, Aggregate) and node.along:
        return node.along in dims_of(space)
    return isinstance(node, Coupling) and space is not None


def pattern(rates: Mapping[Node, Node]) -> Any:
    """A SciPy CSR array with an item wherever one state's rate may follow another, and on the diagonal."""
    from scipy import sparse

    edges = first_entries(state.space for state in rates)
    identity = sparse.eye_array(edges[-1], format="csr")
    reads = {state: identity[a:b] for state, (a, b) in zip(rates, itertools.pairwise(edges), strict=True)}

    def product(left: Any, right: Any) -> Any:
        # Work on a product that is plainly too large would fill the memory.
        lengths = np.diff(right.indptr).astype(float)
        if np.minimum((left != 0) @ lengths, edges[-1]).sum() > 20 * limits.JACOBIAN_ENTRIES:
            raise TooManyEntries
        return (left @ right).sign()

    def within(node: Node, space: Space | None) -> Any:
        if node not in reads:
            return sparse.csr_array((entries(space), edges[-1]))
        if node.space == space:
            return reads[node]
        rows = widened_positions(node.space, space)
        return product(sparse.eye_array(entries(node.space), format="csr")[rows], reads[node])

    for node in walk(rates.values(), is_static):
        args = [arg for arg in node.args[node.operation is op.WHERE :] if arg in reads]
        if not args or node.operation in op.PIECEWISE_CONSTANT:
            continue
        if isinstance(node, Gather | Aggregate | MatrixProduct):
            reads[node] = product(as_matrix(node), reads[args[0]])
        else:
            first, *others = (within(arg, node.space) for arg in args)
            reads[node] = sum(others, first).sign() if others else first
    return sparse.vstack([within(rate, state.space) for state, rate in rates.items()], "csr") + identity
