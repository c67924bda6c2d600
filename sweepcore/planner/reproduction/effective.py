"""`Rt`: the spectral radius of the next-generation matrix at a run's present time and uninfected states."""

from collections.abc import Mapping, Sequence

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.language import operations as op
from sweepcore.language.calculus import derivatives
from sweepcore.language.couplings import selected, total
from sweepcore.language.graph import (
    NAN,
    ONE,
    ZERO,
    Node,
    broadcast,
    equal,
    fixed_array,
    fold,
    is_static,
    space_of,
    where,
)
from sweepcore.language.perron_weights import PerronWeights
from sweepcore.language.simplify import simplified, vanishes
from sweepcore.language.spaces import (
    Coordinate,
    Dim,
    Space,
    crossed,
    dims_of,
    entry_count,
    joined,
    shape_of,
    without,
)
from sweepcore.language.terms import terms_of
from sweepcore.language.traverse import rewrite, states_in, substitute
from sweepcore.planner.reproduction.disease_free import TRACE
from sweepcore.solver.faults import Cause
from sweepcore.solver.reproduction.closed_form import closed_form
from sweepcore.solver.reproduction.linearised import LinearisedModel, Spectrum


def present_linear_parts(roots: list[Node], operands: Mapping[Node, Node]) -> list[Node]:
    """How some rates change with a few more infected, for whom the `operands` stand, at the present state.

    The infected are 0 in the coefficients, apart from those in a head count such as S + I + R or N - I, and in conditions.
    """
    placeholders = set(operands.values())

    def is_head_count(node: Node) -> bool:
        if node.operation not in (op.ADD, op.SUBTRACT) or not placeholders.isdisjoint(states_in(node)):
            return False
        read = [(term, states_in(term)) for term in terms_of(node) if not is_static(term)]
        has_uninfected = any(states and states.isdisjoint(operands) for _, states in read)
        return has_uninfected or all(term.operation is op.NEGATE for term, _ in read)

    def is_kept(node: Node) -> bool:
        return is_static(node) or node.operation in op.SWITCHES or is_head_count(node)

    def rule(node: Node, args: list[Node]) -> Node:
        if node.operation in op.SWITCHES:
            return substitute([node], {x: x + TRACE for x in operands})[0]
        return (
            ZERO if node in operands or (not is_kept(node) and vanishes(node, args)) else node.with_args(args)
        )

    slopes = derivatives(roots, operands)
    return list(map(rewrite(slopes, rule, is_kept).__getitem__, slopes))


def effective_number(model: LinearisedModel, place: Place) -> Node:
    """The spectral radius of F V⁻¹, or NaN at a time when the infected would never leave."""
    if sum(x is not ZERO for x in model.new) <= 1 and (formula := closed_form(model, Spectrum.R0)):
        recovers = (holds for holds, cause in formula.conditions if cause is Cause.NO_RECOVERY)
        return where(fold(op.AND, recovers), formula.value, NAN)
    return _Matrices(model, place).radius()


class _Matrices:
    """Lays F and V out in one value. Each infected state has a block of rows, padded to the same number of entries.

    A kernel cannot cross a space that it writes out in full with one that it loops over, so there each entry is a block.
    """

    def __init__(self, model: LinearisedModel, place: Place) -> None:
        order = sorted(range(len(model.operands)), key=lambda i: model.new[i] is ZERO)
        self._operands, self._new, self._changes = ([x[i] for i in order] for x in model[:3])
        widest = space_of(*model.operands)
        self._by_entry = widest is None or widest.tiny
        self._inner = None if self._by_entry else widest
        sizes = [entry_count(x.space) if self._by_entry else 1 for x in self._operands]
        size = sum(sizes) * entry_count(self._inner)
        if size > limits.MAX_RT_ENTRIES:
            cause = (
                f"the infected states have {size:,} entries, and the limit for Rt is {limits.MAX_RT_ENTRIES}."
            )
            raise place.error(f"{cause} Use fewer patches or groups.")
        with_new = sum(count for count, new in zip(sizes, self._new, strict=True) if new is not ZERO)
        self._new_rows = max(with_new, 1) * entry_count(self._inner)
        names = ("#matrix", 2), ("#column", size), ("#block", sum(sizes))
        self._dims = [Dim(i - len(names), False, name, count, False) for i, (name, count) in enumerate(names)]
        self._positions = [fixed_array(np.arange(dim.size), Space((dim,))) for dim in self._dims]

    def _is_real(self, space: Space | None) -> Node:
        """Which of a block's rows are a state's own: those at the first label of each dimension that it lacks."""
        lacking = dims_of(without(self._inner, *dims_of(space)))
        return fold(op.AND, (fixed_array(np.arange(dim.size) == 0, Space((dim,))) for dim in lacking), ONE)

    def _blocks(self, values: Sequence[Node]) -> list[Node]:
        """One value for each infected state, as one for each block."""
        blocks = []
        for value, space in zip(values, (x.space for x in self._operands), strict=True):
            if value is ZERO or not space:
                blocks += [value * self._is_real(space) if value is not ZERO else ZERO] * (
                    entry_count(space) if self._by_entry else 1
                )
            elif self._by_entry:
                for index in np.ndindex(*shape_of(space)):
                    at = {dim: Coordinate(None, i) for dim, i in zip(space.dims, index, strict=True)}
                    blocks.append(selected(broadcast(value, space), None, at))
            else:
                blocks.append(value * self._is_real(space))
        return blocks

    def _unit_vectors(self) -> list[dict[Node, Node] | None]:
        """For each column, the operands' values. A column of padding has none."""
        units: list[dict[Node, Node] | None] = []
        for x in self._operands:
            own = iter(np.eye(entry_count(x.space)))
            space = x.space if self._by_entry else self._inner
            for index in np.ndindex(*shape_of(space)):
                if any(
                    i for dim, i in zip(dims_of(space), index, strict=True) if dim not in dims_of(x.space)
                ):
                    units.append(None)
                else:
                    units.append(
                        dict.fromkeys(self._operands, ZERO)
                        | {x: fixed_array(next(own), x.space) if x.space else ONE}
                    )
        return units

    def _chosen(self, level: int, options: Sequence[Node]) -> Node:
        """The option of each position along one of the added dimensions."""
        value = ZERO
        for position, option in enumerate(options):
            value = value if option is ZERO else where(equal(self._positions[level], position), option, value)
        return value

    def radius(self) -> Node:
        units = self._unit_vectors()
        space = joined(crossed(self._dims[1:]), self._inner)
        assert space

        def matrix(roots: list[Node]) -> Node:
            columns = (
                ZERO
                if unit is None
                else self._chosen(2, self._blocks([*map(simplified(roots, unit).__getitem__, roots)]))
                for unit in units
            )
            return broadcast(self._chosen(1, list(columns)), space)

        padding = fixed_array(np.diag([unit is None for unit in units]).ravel(), space)
        new, transitions = matrix(self._new), padding - matrix(self._changes)
        weights = PerronWeights(self._chosen(0, [new, transitions]), self._new_rows)
        # Without new infections both sums are 0. A test for that would be a switch, whose slope the solver cannot know.
        return total(weights * new) / (total(weights * transitions) + 1e-300)
