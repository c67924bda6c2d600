"""Two ways to write a step's factorisation and solves into a kernel: in full, or as loops over tables.

Both follow Crout: the upper factor has ones on its diagonal, and the lower one's diagonal is kept as its inverses.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from sweepcore.codegen.nodes import Variable, array_rows, verbatim
from sweepcore.codegen.writer import Writer
from sweepcore.language.calculus import finite_derivatives, times
from sweepcore.language.graph import ONE, Node, equal
from sweepcore.language.spaces import first_entries
from sweepcore.solver.linear.elimination import Elimination, colours, eliminate
from sweepcore.solver.linear.jacobian import pattern
from sweepcore.solver.system import System

# Past so many multiplications a step, code in full takes too long to compile for what it gains.
_MOST_WRITTEN_OUT, _SOLVES_A_STEP = 1200, 8


class LinearSolver(Protocol):
    """For the Jacobian J of some states' rates. `inverse_pivots` has a value for each of those states."""

    inverse_pivots: Sequence[Node]
    is_written_out: bool

    def factorise(self, time: Node, scale: Node) -> None:
        """Factorises I - scale * J, with the states as they are."""

    def solve(self, right: Sequence[Node]) -> Sequence[Node]:
        """The solution for this right-hand side. It must be assigned before the next solve."""


def linear_solver(system: System, rates: Mapping[Node, Node]) -> LinearSolver:
    """The quicker of the two, for these states and their rates."""
    if not rates:
        return _WrittenSolver(system, rates, Elimination([], [], []))
    entries = pattern(rates)
    plan = eliminate(entries)
    is_short = plan.products + _SOLVES_A_STEP * plan.entries <= _MOST_WRITTEN_OUT
    if is_short and not system.code.layout.compact and not any(state.space for state in rates):
        return _WrittenSolver(system, rates, plan)
    return _LoopedSolver(system, rates, plan, entries)


class _WrittenSolver:
    """For a few states without patches or groups. Each entry of the factors is a variable."""

    is_written_out = True

    def __init__(self, system: System, rates: Mapping[Node, Node], plan: Elimination) -> None:
        self._system, self._plan = system, plan
        self._columns = [finite_derivatives([*rates.values()], {state: ONE}) for state in rates]
        declare = system.code.declare
        self._inverses = [declare("inverse_pivot") for _ in rates]
        self.inverse_pivots: Sequence[Node] = self._inverses
        self._factors = {(i, j): declare("factor") for i in plan.order for j in plan.lower[i] + plan.upper[i]}

    def factorise(self, time: Node, scale: Node) -> None:
        plan, found = self._plan, dict[Variable, Node]()
        for i in plan.order:
            # The signs are turned, so that no entry need be negated.
            row = {j: times(scale, self._columns[j][i]) for j in (*plan.lower[i], i, *plan.upper[i])}
            pivot = 1 - row.pop(i)
            for k in plan.lower[i]:
                for j in plan.upper[k]:
                    product = times(row[k], found[self._factors[k, j]])
                    if j == i:
                        pivot -= product
                    else:
                        row[j] += product
            inverse = found[self._inverses[i]] = 1 / pivot
            found |= {self._factors[i, j]: row[j] for j in plan.lower[i]}
            found |= {self._factors[i, j]: times(row[j], inverse) for j in plan.upper[i]}
        self._system.code.assign(dict(zip(found, self._system.at(found.values(), time), strict=True)))

    def solve(self, right: Sequence[Node]) -> Sequence[Node]:
        plan, x = self._plan, list(right)
        for i in plan.order:
            x[i] = sum((self._factors[i, j] * x[j] for j in plan.lower[i]), x[i]) * self._inverses[i]
        for i in reversed(plan.order):
            x[i] = sum((self._factors[i, j] * x[j] for j in reversed(plan.upper[i])), x[i])
        return x


class _LoopedSolver:
    """For any states. Its code does not grow with their entries. `backend/factors.py` has the loops and their tables."""

    is_written_out = False

    def __init__(self, system: System, rates: Mapping[Node, Node], plan: Elimination, entries: Any) -> None:
        self._system, self._rates, code = system, rates, system.code
        *firsts, count = first_entries(state.space for state in rates)

        def by_state(array: str) -> list[Variable]:
            return [array_rows(array, x.space, str(first)) for x, first in zip(rates, firsts, strict=True)]

        self._vector, self._work, inverses = (
            code.array(name, code.reserve(count)) for name in ("unknowns", "work_row", "inverse_pivots")
        )
        self._unknowns, self._products = by_state(self._vector), by_state(self._work)
        self.inverse_pivots: Sequence[Node] = by_state(inverses)
        rows = [[*plan.lower[i], i, *plan.upper[i]] for i in plan.order]
        starts = np.cumsum([0, *map(len, rows)])
        tables = {
            "FACTOR_STARTS": starts,
            "DIAGONALS": starts[:-1] + [len(plan.lower[i]) for i in plan.order],
            "FACTOR_COLUMNS": np.concatenate(rows),
        }
        self._values, self._size = code.array("factors", code.reserve(plan.entries)), plan.entries
        self._factors = ", ".join(
            [str(count), *itertools.starmap(code.constant, tables.items()), self._values, inverses]
        )
        self._positions = code.constant("POSITIONS", np.argsort(plan.order))
        colour = np.array(colours(entries))
        self._colour_count = int(colour.max()) + 1
        self._colours = by_state(code.constant("COLOURS", colour.astype(float)))
        self._columns = _column_tables(
            code, np.repeat(plan.order, np.diff(starts)), tables["FACTOR_COLUMNS"], entries, colour
        )

    def factorise(self, time: Node, scale: Node) -> None:
        system, code = self._system, self._system.code
        code.line(f"fill_series({self._values}, {self._size}, 0.0)")
        with code.counting("colour", self._colour_count) as colour:
            chosen = [equal(x, verbatim(f"lanes({colour})")) for x in self._colours]
            products = finite_derivatives(
                [*self._rates.values()], dict(zip(self._rates, chosen, strict=True))
            )
            scaled = (times(-scale, x) for x in system.at(products, time))
            code.assign(dict(zip(self._products, scaled, strict=True)))
            code.line(f"store_columns({self._columns}, {colour}, {self._work}, {self._values})")
        code.line(f"factorise({self._factors}, {self._positions}, {self._work})")

    def solve(self, right: Sequence[Node]) -> Sequence[Node]:
        code = self._system.code
        code.assign(dict(zip(self._unknowns, right, strict=True)))
        code.line(f"solve_factorised({self._factors}, {self._vector})")
        return self._unknowns


def _column_tables(code: Writer, rows: Any, columns: Any, entries: Any, colour: Any) -> str:
    """The arguments by which `store_columns` finds the places of the Jacobian's own entries among the factors'."""
    places = np.flatnonzero(entries[rows, columns])
    places = places[np.argsort(colour[columns[places]], kind="stable")]
    starts = np.searchsorted(colour[columns[places]], np.arange(colour.max() + 2))
    tables = {"COLOUR_STARTS": starts, "JACOBIAN_ROWS": rows[places], "JACOBIAN_PLACES": places}
    return ", ".join(itertools.starmap(code.constant, tables.items()))
