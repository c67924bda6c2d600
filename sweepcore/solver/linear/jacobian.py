"""The Jacobian of the rates: its diagonal as expressions, and the pattern of its entries that may not be 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import InputError
from sweepcore.language import operations as op
from sweepcore.language.calculus import finite_derivatives
from sweepcore.language.couplings import Aggregate, Coupling, Gather, MatrixProduct, as_matrix
from sweepcore.language.graph import ONE, ZERO, Node, is_static
from sweepcore.language.spaces import Space, dims_of, entry_count, entry_slices, widened_positions
from sweepcore.language.traverse import walk


class TooManyEntries(InputError):
    """The Jacobian, or its factors, would have more entries than the limit."""

    def __str__(self) -> str:
        return (
            f"the stiff method would factorise a matrix with over {limits.MAX_JACOBIAN_ENTRIES:,} entries at every step. "
            "Use fewer patches and groups, or replace the fast process by its equilibrium. "
            'If the model is only mildly stiff, method = "adaptive" may do.'
        )


def jacobian_diagonal(rate: Node, state: Node) -> Node:
    """The Jacobian's diagonal, ∂rate_i / ∂state_i for each entry i, without any path by way of other entries."""
    return finite_derivatives(
        [rate], {**dict.fromkeys(couplings_within(rate, state.space), ZERO), state: ONE}
    )[0]


def couplings_within(rate: Node, space: Space | None) -> list[Node]:
    """The parts of a rate by which one entry of a space may read another."""
    return [node for node in walk([rate], is_static) if _mixes(node, space)]


def _mixes(node: Node, space: Space | None) -> bool:
    """Whether a node may read one entry of this space for another."""
    if isinstance(node, MatrixProduct):
        return node.matrix.columns.dims[0] in dims_of(space)
    if isinstance(node, Aggregate) and node.along:
        return node.along in dims_of(space)
    return isinstance(node, Coupling) and space is not None


def pattern(rates: Mapping[Node, Node]) -> Any:
    """The Jacobian's pattern as a SciPy CSR array, with a row and a column for each entry of each state in `rates`.

    The array has an item on the diagonal, and wherever a rate may depend continuously on a state.
    """
    from scipy import sparse

    spans = entry_slices(state.space for state in rates)
    size = sum(entry_count(state.space) for state in rates)
    if size > limits.MAX_JACOBIAN_ENTRIES:
        raise TooManyEntries
    identity = sparse.eye_array(size, format="csr")
    # For each node, which of the states' entries each of its own reads, as (its entries, size).
    reads = {state: identity[span] for state, span in zip(rates, spans, strict=True)}

    def product(left: Any, right: Any) -> Any:
        # Work on a product that is plainly too large would fill the memory.
        lengths = np.diff(right.indptr).astype(float)
        if np.minimum((left != 0) @ lengths, size).sum() > 20 * limits.MAX_JACOBIAN_ENTRIES:
            raise TooManyEntries
        return (left @ right).sign()

    def broadcast(node: Node, space: Space | None) -> Any:
        if node not in reads:
            return sparse.csr_array((entry_count(space), size))
        if node.space == space:
            return reads[node]
        rows = widened_positions(node.space, space)
        return product(sparse.eye_array(entry_count(node.space), format="csr")[rows], reads[node])

    for node in walk(rates.values(), is_static):
        values = node.args[1:] if node.operation is op.WHERE else node.args
        args = [arg for arg in values if arg in reads]
        if not args or node.operation in op.PIECEWISE_CONSTANT:
            continue
        if isinstance(node, Gather | Aggregate | MatrixProduct):
            reads[node] = product(as_matrix(node), reads[args[0]])
        else:
            first, *others = (broadcast(arg, node.space) for arg in args)
            reads[node] = sum(others, first).sign() if others else first
    return sparse.vstack([broadcast(rate, state.space) for state, rate in rates.items()], "csr") + identity
