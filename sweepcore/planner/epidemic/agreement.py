"""Checks an [epidemic] table against the model's own equations, for each quantity that is computed from the table.

The conditions make one node, the verdict, so that their large graph is evaluated a few points at a time, and only where needed.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sweepcore.inputs.grid import Grid
from sweepcore.language import operations as op
from sweepcore.language.checks import Check
from sweepcore.language.couplings import Largest, smallest
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import ZERO, Column, Node, State, T, call, number, unequal
from sweepcore.language.operations import Array, Operation
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import columns_of, nodes_in, substitute, walk
from sweepcore.planner.epidemic.assumptions import Assumption, BoundTable, Comparison
from sweepcore.planner.epidemic.compartments import Spotcheck, readings
from sweepcore.solver.epidemic.program import Quantity

_REMEDY = "Mend the table, or step the model and read its states, as with final(…)."
_VALUES_AT_ONCE = 2**23
_RATIONAL = (None, op.ADD, op.SUBTRACT, op.MULTIPLY, op.DIVIDE, op.NEGATE)
_DRAWS, _MOST_TRIED = 5, 100_000


def agreement_checks(table: BoundTable, quantity: Quantity, name: str) -> list[Check]:
    """The checks that fail at the points where the table's value of the output `name` would not be the model's."""
    if _is_written_as_the_table(table):
        return []
    comparison, assumptions = _best_reading(table, quantity)
    verdict = _first_failure(_conditions(table, assumptions))
    context = table.scope.context
    # A function's grid has only examples, and so has that of a fit until it is run.
    if not (context.sweep.inputs or context.fit) and _is_identity(
        verdict, context.grid, _rough_columns_of(table)
    ):
        verdict = _first_failure(_conditions(table, assumptions), skip=comparison.cases_end)
    place, cause = table.scope.model.place / "epidemic", f"the [epidemic] table's {name} is not the model's: "
    return [
        Check(unequal(verdict, position), place, cause + assumption.otherwise, _REMEDY, assumption.values)
        for position, assumption in enumerate(assumptions, 1)
    ]


def _is_written_as_the_table(table: BoundTable) -> bool:
    """Whether the model is the SIR as the built-in one spells it. Equal expressions are one object, so `is` tells."""
    changed = {state for event in table.dynamics.events for state, _ in event.changes}
    equations = [e for e in table.equations if e.state not in changed]
    for s in (e for e in equations if e.initial is table.population - table.seeds):
        for i in (e for e in equations if e.initial is table.seeds):
            new = table.beta * table.mixing.exposure(i.state) * s.state
            if s.rate is -new and i.rate is new - table.gamma * i.state:
                return True
    return False


def _conditions(table: BoundTable, assumptions: list[Assumption]) -> list[Node]:
    """Each assumption's condition, waived in an empty patch, where nothing happens whatever the rates."""
    return [assumption.holds | (table.population <= 0) for assumption in assumptions]


def _rough_columns_of(table: BoundTable) -> set[str]:
    """The columns on which agreement may turn at some value: those of starts, times, and parts that are not rational."""
    dynamics = table.dynamics
    exposure = table.mixing.exposure(State("operand", table.mixing.space))
    parts = walk(nodes_in((table.beta, table.gamma, exposure, *table.equations, *dynamics.events)))
    rough = [node for node in parts if node.operation not in _RATIONAL or isinstance(node, Largest)]
    starts = (table.seeds, table.population, dynamics.start, *(e.initial for e in table.equations))
    times = tuple((event.times, event.period) for event in dynamics.events)
    return columns_of([*rough, *nodes_in((starts, times))])


def _best_reading(table: BoundTable, quantity: Quantity) -> tuple[Comparison, list[Assumption]]:
    """The reading of the states that agrees most often, and the table's assumptions about it."""
    equations = table.equations
    spotcheck = Spotcheck(table.scope.context.grid, table.population, table.mixing.space)
    at_start = substitute((e.rate for e in equations), {T: table.dynamics.start})
    rates = {e.state: rate for e, rate in zip(equations, at_start, strict=True)}
    found: list[tuple[tuple[float, bool], Comparison, list[Assumption]]] = []
    for reading in readings(rates, {e.state: e.initial for e in equations}, spotcheck):
        if found and not reading.infectious:
            continue
        comparison = Comparison(table, reading)
        assumptions = list(comparison.assumptions(quantity))
        agreeing = float(np.mean(spotcheck(_first_failure(_conditions(table, assumptions))) == 0))
        if agreeing == 1:
            return comparison, assumptions
        # For the message, the best is one in which the susceptibles are most people and do catch something.
        likely = spotcheck.anywhere(reading.initial[reading.susceptible] > 0.5 * reading.whole)
        found.append(((agreeing, likely and bool(reading.infectious)), comparison, assumptions))
    return max(found, key=lambda entry: entry[0])[1:]


class _FirstFailure(Operation):
    """Takes whether to skip a point, and its columns, and gives the first condition that fails. No kernel ever holds it."""

    def __init__(self, nodes: list[Node], conditions: tuple[Node, ...]) -> None:
        # `nodes` has arguments first, so that pickle never recurses down a long expression.
        self.nodes, self.conditions = nodes, conditions
        self.columns = sorted(columns_of(conditions))
        self.at_once = max(_VALUES_AT_ONCE // sum(entry_count(node.space) for node in nodes), 1)
        super().__init__("first_failure")

    def __post_init__(self) -> None:
        """Skips the registry of operations, since it is pickled by value and not by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.nodes, self.conditions)

    def evaluate(self, *args: Array) -> Array:
        skip, *columns = np.broadcast_arrays(*args)
        found = np.zeros(skip.shape)
        wanted = np.flatnonzero(skip == 0)
        for begin in range(0, len(wanted), self.at_once):
            points = np.unravel_index(wanted[begin : begin + self.at_once], skip.shape)
            evaluate = Evaluator({name: x[points] for name, x in zip(self.columns, columns, strict=True)})
            for position, condition in reversed(list(enumerate(self.conditions, 1))):
                found[points] = np.where(evaluate(condition).all(axis=(0, 1)), found[points], position)
        return found


def _first_failure(conditions: Sequence[Node], skip: Node = ZERO) -> Node:
    """At each point, which condition is the first to fail in some patch, from 1.

    It is 0 where none does, and where `skip` holds in every patch.
    """
    operation = _FirstFailure(walk(conditions), tuple(conditions))
    if not operation.columns:
        return number(operation.evaluate(np.zeros(1)).item())
    return call(operation, smallest(skip), *map(Column, operation.columns))


def _is_identity(verdict: Node, grid: Grid, rough: Collection[str]) -> bool:
    """Whether the equalities behind a verdict can be seen to hold throughout a large grid, from a few points.

    Two ratios of polynomials that are equal at random values are equal at all. So only the axes that have
    `rough` columns are tried in full.
    """
    read = grid.restricted(columns_of([verdict]))
    full = read.restricted(rough)
    random = np.random.default_rng(0)
    if full.size * _DRAWS > min(read.size // 2, _MOST_TRIED):
        return False
    rows = np.indices(full.shape).reshape(len(full.shape), full.size)
    columns = full.scattered(np.repeat(rows, _DRAWS, axis=1))
    for axis in read.axes:
        for name, values in axis.columns.items():
            if name not in columns:
                least = values[np.argmin(np.where(values, abs(values), np.inf))]
                draws = [least, values.max(), *random.uniform(values.min(), values.max(), _DRAWS - 2)]
                columns[name] = np.tile(draws, full.size)
    return not Evaluator(columns)(verdict).any()
