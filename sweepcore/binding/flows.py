"""Binds a model's flows: what each has entries for, and how an amount of it changes the states."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sweepcore.groups.operators import GroupOperators
from sweepcore.groups.values import check_fits_state
from sweepcore.language.couplings import selected, summed_to, total
from sweepcore.language.graph import ONE, Node, State, as_constant, broadcast, equal, space_of, where
from sweepcore.language.products import transposed
from sweepcore.language.spaces import Coordinate, Space, describe_space, dims_of, joined, without
from sweepcore.language.syntax import Expression
from sweepcore.model.flows import FlowDefinition
from sweepcore.solver.problem import Flow, RunningTotal


class _Move(NamedTuple):
    """How a flow moves individuals along a dimension. By default it does not.

    `rates` turns the written rate into the flow's, and `arrivals` turns its amounts into those at each destination.
    `space` has the dimension of the destinations, if the flow has an entry for each.
    """

    rates: Callable[[Node], Node] = lambda rate: rate
    arrivals: Callable[[Node], Node] = lambda amount: amount
    space: Space | None = None


@dataclass
class BoundFlows:
    """The flows in one scope. `totals` has the running total of each flow whose count is read."""

    written: Mapping[str, FlowDefinition]
    states: Mapping[str, Node]
    bind: Callable[[Expression], Node]
    static: Callable[[Expression], Node]
    operators: GroupOperators
    totals: dict[str, Node] = field(default_factory=dict)

    def _move(self, flow: FlowDefinition) -> _Move:
        if flow.move is None:
            return _Move()
        along = self.operators.dimensions.dims.get(flow.move.text.strip())
        matrix = ONE if along else self.bind(flow.move)
        columns = (dim for dim in dims_of(matrix.space) if dim.is_column)
        rows = [along] if along else [dim._replace(is_column=False) for dim in columns]
        if len(rows) != 1:
            message = 'this must be the name of a group, to go on to its next label, or a matrix, such as one by ["patch", "patch"].'
            raise flow.move.error(message)
        (dim,) = rows
        ends = [dims_of(self.states[name].space) for name in (flow.source, flow.target)]
        if not all(dim in dims and dim.column not in dims for dims in ends):
            raise flow.move.error(f"this moves along {dim.name}, so both from and to must be by {dim.name}.")
        position = self.operators.position(dim)
        if along:
            # Nobody leaves the last label, so nobody wraps round to the first.
            return _Move(
                lambda rate: where(position < dim.size, rate, 0),
                lambda amount: selected(amount, amount.space, {dim: Coordinate(dim, -1)}),
            )
        self.operators.matrices.append(matrix)
        destinations = Space((dim.column,))
        if flow.source == flow.target:
            column = selected(position, destinations, {dim: Coordinate(dim.column)})
            matrix = where(equal(position, column), 0, matrix)
        return _Move(matrix.__mul__, lambda amount: total(transposed(amount, dim), dim.column), destinations)

    def _touched(self, flow: FlowDefinition) -> list[Node]:
        return [self.states[name] for name in (flow.source, flow.target, *flow.changes) if name]

    def _space(self, flow: FlowDefinition) -> Space | None:
        return joined(space_of(*self._touched(flow)), self._move(flow).space)

    def total(self, name: str) -> Node:
        """How much of a flow there has been so far."""
        return self.totals.setdefault(name, RunningTotal(name, self._space(self.written[name])))

    def rate(self, name: str) -> Node:
        """A flow's rate, with an entry for each combination of its states' dimensions."""
        flow = self.written[name]
        touched, space = self._touched(flow), self._space(flow)
        written_rate = check_fits_state(self.bind(flow.rate), "what it moves", space_of(*touched), flow.rate)
        rate = self._move(flow).rates(written_rate)
        if flow.move:
            check_fits_state(rate, "what it moves", space, flow.move)
        for dim in dims_of(without(space, *dims_of(rate.space))):
            if not all(dim in dims_of(state.space) for state in touched):
                cause = f"this is {describe_space(rate.space)}, but only some of the flow's states are by {dim.name}."
                remedy = f'Say how it is shared out, as with * ({dim.name} == "…") or a share for each label.'
                raise flow.rate.error(f"{cause} {remedy}")
        return broadcast(rate, space)

    def flow(self, name: str, rate: Node) -> Flow:
        """The flow with this rate. It adds to its running total too, if `totals` has one."""
        written = self.written[name]
        amount = State(("flow", name), rate.space)
        source, target = self.states.get(written.source), self.states.get(written.target)
        steps = {}
        for state, expression in written.changes.items():
            step = check_fits_state(self.static(expression), "the flow", rate.space, expression)
            steps[self.states[state]] = as_constant(step, expression.place.keys)
        changes = {state: summed_to(step * amount, state.space) for state, step in steps.items()}
        needs = [(state, -step) for state, step in steps.items() if step.known is None or step.known < 0]
        if source is not None:
            changes[source] = -summed_to(amount, source.space)
            needs.insert(0, (source, ONE))
        if target is not None:
            arrivals = summed_to(self._move(written).arrivals(amount), target.space)
            changes[target] = changes.get(target, 0) + arrivals
        if name in self.totals:
            changes[self.totals[name]] = amount
        return Flow(rate, amount, tuple(changes.items()), source, tuple(needs))
