"""Two ways to write a step's LU factorisation and solves into a kernel: in full, or as loops over lookup tables.

Both solve (I - scale J) x = b, for the Jacobian J of some states' rates, in Crout's form: U has ones on its diagonal.
L's diagonal, the pivots, is kept as `inverse_pivots`, with a value for each state.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepcore.codegen.nodes import Variable, array_rows, verbatim
from sweepcore.codegen.writer import Writer
from sweepcore.language.calculus import finite_derivatives, times_or_zero
from sweepcore.language.graph import ONE, Node, equal
from sweepcore.language.spaces import entry_offsets
from sweepcore.solver.linear.elimination import Elimination, colours, plan_elimination
from sweepcore.solver.linear.jacobian import pattern
from sweepcore.solver.system import System

# Past _MOST_WRITTEN_OUT multiplications a step, code in full takes too long to compile for what it gains.
_MOST_WRITTEN_OUT, _SOLVES_PER_STEP = 1200, 8


def linear_solver(system: System, rates: Mapping[Node, Node]) -> _WrittenSolver | _LoopedSolver:
    """The quicker kind of solver for the states in `rates`, which maps each to its rate."""
    if not rates:
        return _WrittenSolver(system, rates, Elimination([], [], []))
    nonzeros = pattern(rates)
    plan = plan_elimination(nonzeros)
    is_short = plan.products + _SOLVES_PER_STEP * plan.entries <= _MOST_WRITTEN_OUT
    if is_short and not system.code.layout.compact and not any(state.space for state in rates):
        return _WrittenSolver(system, rates, plan)
    return _LoopedSolver(system, rates, plan, nonzeros)


class _WrittenSolver:
    """For a few states without patches or groups. Each entry of the factors is a variable."""

    is_written_out = True

    def __init__(self, system: System, rates: Mapping[Node, Node], plan: Elimination) -> None:
        self._system, self._plan = system, plan
        self._jacobian_columns = [finite_derivatives([*rates.values()], {state: ONE}) for state in rates]
        declare = system.code.declare
        self.inverse_pivots = [declare("inverse_pivot") for _ in rates]
        self._factors = {(i, j): declare("factor") for i in plan.order for j in plan.lower[i] + plan.upper[i]}

    def factorise(self, time: Node, scale: Node) -> None:
        """Factorises I - scale J, with J at the given time and the states' present values."""
        plan = self._plan
        values: dict[Variable, Node] = {}
        for i in plan.order:
            # Off the diagonal, the factors are stored as -L and -U, so that no entry need be negated.
            columns = (*plan.lower[i], i, *plan.upper[i])
            row = {j: times_or_zero(scale, self._jacobian_columns[j][i]) for j in columns}
            pivot = 1 - row.pop(i)
            for k in plan.lower[i]:
                for j in plan.upper[k]:
                    product = times_or_zero(row[k], values[self._factors[k, j]])
                    if j == i:
                        pivot -= product
                    else:
                        row[j] += product
            inverse = values[self.inverse_pivots[i]] = 1 / pivot
            values |= {self._factors[i, j]: row[j] for j in plan.lower[i]}
            values |= {self._factors[i, j]: times_or_zero(row[j], inverse) for j in plan.upper[i]}
        self._system.code.assign(dict(zip(values, self._system.at(values.values(), time), strict=True)))

    def solve(self, right: Sequence[Node]) -> Sequence[Node]:
        """The solution x for b = `right`, both with a value for each state. Assign x before the next solve."""
        plan = self._plan
        x = list(right)
        for i in plan.order:
            x[i] = sum((self._factors[i, j] * x[j] for j in plan.lower[i]), x[i]) * self.inverse_pivots[i]
        for i in reversed(plan.order):
            x[i] = sum((self._factors[i, j] * x[j] for j in reversed(plan.upper[i])), x[i])
        return x


class _LoopedSolver:
    """For any states. The code does not grow with their entries: it calls the loops in `backend.factors`."""

    is_written_out = False

    def __init__(self, system: System, rates: Mapping[Node, Node], plan: Elimination, nonzeros: Any) -> None:
        self._system, self._rates = system, rates
        code = system.code
        *offsets, count = entry_offsets(state.space for state in rates)

        def by_state(array: str) -> list[Variable]:
            return [array_rows(array, x.space, str(offset)) for x, offset in zip(rates, offsets, strict=True)]

        self._vector, self._work, inverses = (
            code.array(name, code.reserve(count)) for name in ("unknowns", "work_row", "inverse_pivots")
        )
        self._unknowns, self._products = by_state(self._vector), by_state(self._work)
        self.inverse_pivots = by_state(inverses)
        rows = [[*plan.lower[i], i, *plan.upper[i]] for i in plan.order]
        starts = np.cumsum([0, *map(len, rows)])
        tables = {
            "FACTOR_STARTS": starts,
            "DIAGONALS": starts[:-1] + [len(plan.lower[i]) for i in plan.order],
            "FACTOR_COLUMNS": np.concatenate(rows),
        }
        self._size = plan.entries
        self._values = code.array("factors", code.reserve(self._size))
        constants = [code.constant(name, values) for name, values in tables.items()]
        self._factor_arguments = ", ".join([str(count), *constants, self._values, inverses])
        self._positions = code.constant("POSITIONS", np.argsort(plan.order))
        colour = np.array(colours(nonzeros))
        self._colour_count = int(colour.max()) + 1
        colour_by_state = by_state(code.constant("COLOURS", colour.astype(float)))
        self._colours = dict(zip(rates, colour_by_state, strict=True))
        factor_rows = np.repeat(plan.order, np.diff(starts))
        self._column_arguments = _column_tables(code, factor_rows, tables["FACTOR_COLUMNS"], nonzeros, colour)

    def factorise(self, time: Node, scale: Node) -> None:
        system, code = self._system, self._system.code
        code.line(f"fill_series({self._values}, {self._size}, 1.0, 0.0)")
        with code.counting("colour", self._colour_count) as colour:
            direction = {state: equal(x, verbatim(f"lanes({colour})")) for state, x in self._colours.items()}
            products = finite_derivatives([*self._rates.values()], direction)
            scaled = (times_or_zero(-scale, x) for x in system.at(products, time))
            code.assign(dict(zip(self._products, scaled, strict=True)))
            code.line(f"store_columns({self._column_arguments}, {colour}, {self._work}, {self._values})")
        code.line(f"factorise({self._factor_arguments}, {self._positions}, {self._work})")

    def solve(self, right: Sequence[Node]) -> Sequence[Node]:
        code = self._system.code
        code.assign(dict(zip(self._unknowns, right, strict=True)))
        code.line(f"solve_factorised({self._factor_arguments}, {self._vector})")
        return self._unknowns


def _column_tables(code: Writer, rows: Any, columns: Any, nonzeros: Any, colour: Any) -> str:
    """The arguments by which `store_columns` finds the places of the Jacobian's own entries among the factors'."""
    places = np.flatnonzero(nonzeros[rows, columns])
    places = places[np.argsort(colour[columns[places]], kind="stable")]
    starts = np.searchsorted(colour[columns[places]], np.arange(colour.max() + 2))
    tables = {"COLOUR_STARTS": starts, "JACOBIAN_ROWS": rows[places], "JACOBIAN_PLACES": places}
    return ", ".join(code.constant(name, values) for name, values in tables.items())
