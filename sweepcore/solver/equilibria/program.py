"""The program of one entry of [equilibria], and its solver, which turns roots into the results that outputs ask for."""

import enum
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepcore.codegen.layout import KernelLayout, ResultShape, lay_out
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count, widened
from sweepcore.language.traverse import nodes_in, walk
from sweepcore.solver.equilibria.equations import Equations, SmallEquations
from sweepcore.solver.equilibria.finder import Finder, Roots
from sweepcore.solver.equilibria.period_map import OrbitEquations, start_of
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.reproduction_number import reproduction_number
from sweepcore.solver.faults import Cause
from sweepcore.solver.inner_runs import InnerSolver, Points, by_symbol, outer_inputs
from sweepcore.solver.program import Batch, KernelLoader, Outcome, Run, Solver

# Above this many entries, an equilibrium is solved with sparse matrices, one point at a time.
LARGEST_DENSE = 100
# Points are solved in groups that hold about this many values in their samples and matrices.
_VALUES_AT_ONCE = 2**19
# A root's error may change an eigenvalue by this many times its own share of the fastest rate, before that is tried.
_SENSITIVITY = 1000
# A rate this small comes from the trace that stands for a state of 0.
_OF_A_TRACE = 1e-30


class Quantity(enum.Enum):
    """A result that is one number for each root, or for `COUNT` and `EXISTS` for each point."""

    COUNT = enum.auto()
    # The count, at a point that fails if it is 0.
    EXISTS = enum.auto()
    EIGENVALUE = enum.auto()
    FREQUENCY = enum.auto()
    INVASION = enum.auto()
    # That of the absent states on an orbit.
    R0 = enum.auto()


class Reading(NamedTuple):
    """The result at a `position` of one of the program's `readings`."""

    run: int
    position: int


class SteadyProgram(NamedTuple):
    """A problem, and what is asked of its roots.

    Attributes:
        search: The search kernel of a small equilibrium, or the map of an orbit. A large equilibrium has none.
        invasion: The run that perturbs the absent states on an orbit.
        readings: Runs over one period of an orbit.
        requests: For each result, a `Quantity`, a `Reading` or an unknown's symbol.
        shapes: The shape of each result.
    """

    problem: SteadyProblem
    search: Run | None
    invasion: Run | None
    readings: tuple[Run, ...]
    requests: tuple[Quantity | Reading | Node, ...]
    shapes: tuple[ResultShape, ...]

    @property
    def inner_runs(self) -> tuple[Run, ...]:
        return tuple(run for run in (self.search, self.invasion, *self.readings) if run)

    @property
    def inputs(self) -> tuple[Node, ...]:
        return outer_inputs(nodes_in((self.problem, *(run.inputs for run in self.inner_runs))))

    @property
    def working_rows(self) -> int:
        if self.inner_runs:
            return max(run.program.working_rows for run in self.inner_runs)
        return (
            200 * max(entry_count(node.space) for node in walk(nodes_in(self.problem)))
            + 2000 * self.problem.size
        )

    @property
    def values_per_point(self) -> int:
        return 0

    def layout(self) -> KernelLayout:
        if self.inner_runs:
            return replace(self.inner_runs[0].program.layout(), results=self.shapes)
        return lay_out([], self.shapes, registers=1, most_points=1)

    def equations(self, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> Equations:
        search, invasion = (
            run and InnerSolver(run, inputs, kernel_of) for run in (self.search, self.invasion)
        )
        if self.problem.period is not None:
            tolerance = max((dict(run.own_settings)["tolerance"] for run in self.inner_runs), default=0)
            return OrbitEquations(self.problem, inputs, tolerance, search, invasion)
        if self.problem.size <= LARGEST_DENSE:
            return SmallEquations(self.problem, inputs, search)
        from sweepcore.solver.equilibria.large import LargeEquations

        return LargeEquations(self.problem, inputs)

    def solver(self, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> Solver:
        return SteadySolver(self, inputs, kernel_of)


class SteadySolver:
    def __init__(self, program: SteadyProgram, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> None:
        self._program, self._inputs, problem = program, inputs, program.problem
        self._equations = program.equations(inputs, kernel_of)
        self._find = Finder(self._equations)
        self._readers = [InnerSolver(run, inputs, kernel_of) for run in program.readings]
        widest = max(problem.size, *(entry_count(node.space) for node in walk(nodes_in(problem))))
        each = (2 * problem.size + 2) * widest * max(problem.most, 1)
        self._at_once = 1 if self._equations.is_costly else max(_VALUES_AT_ONCE // each, 1)

    def __call__(self, batch: Batch) -> Outcome:
        points, wanted = Points.of(batch, self._inputs), np.flatnonzero(~batch.skip)
        causes = np.zeros(points.size, np.int16)
        results = [
            np.full((entry_count(space), length, points.size), np.nan)
            for space, length in self._program.shapes
        ]
        for first in range(0, len(wanted), self._at_once):
            batch.interrupt.check()
            chosen = wanted[first : first + self._at_once]
            with np.errstate(all="ignore"):
                causes[chosen], found = self._solve(points.among(chosen))
            for result, values in zip(results, found, strict=True):
                result[:, : values.shape[1], chosen] = values
        return causes, results

    def _solve(self, points: Points) -> Outcome:
        program, roots = self._program, self._find(points)
        causes, requests = roots.causes, program.requests
        if Quantity.EXISTS in requests or program.problem.is_needed:
            causes[(roots.number == 0) & (causes == Cause.NONE)] = Cause.NO_EQUILIBRIUM
        # Each root that has been found is a lane of what follows.
        branches, lanes = np.nonzero(~np.isnan(roots.x[0]) & (causes == Cause.NONE))
        at_roots, x, error = points.among(lanes), roots.x[:, branches, lanes], roots.error[:, branches, lanes]
        found: dict[object, Array] = {}
        for of_absent, own in (
            (False, (Quantity.EIGENVALUE, Quantity.FREQUENCY)),
            (True, (Quantity.INVASION,)),
        ):
            if len(lanes) and any(quantity in requests for quantity in own):
                rate, frequency = self._growth(at_roots, x, error, roots, lanes, of_absent=of_absent)
                found |= zip(own, (rate[None, None], frequency[None, None]), strict=False)
                causes[lanes[np.isnan(rate)]] = Cause.NO_EIGENVALUE
        if Quantity.R0 in requests and len(lanes):
            assert isinstance(self._equations, OrbitEquations)
            causes[lanes], number = reproduction_number(self._equations, at_roots, x)
            found[Quantity.R0] = number[None, None]
        for i, reader in enumerate(self._readers if len(lanes) else []):
            failed, values = reader(at_roots, by_symbol(list(map(start_of, program.problem.symbols)), x))
            causes[lanes[failed != 0]] = failed[failed != 0]
            found |= {Reading(i, position): x for position, x in enumerate(values)}
        given = by_symbol(program.problem.symbols, roots.x)
        results = []
        for request, (space, length) in zip(requests, program.shapes, strict=True):
            if isinstance(request, Node) or request in (Quantity.COUNT, Quantity.EXISTS):
                results.append(given[request] if isinstance(request, Node) else roots.number[None, None])
                continue
            results.append(np.full((entry_count(space), length, points.size), np.nan))
            if len(lanes):
                values = found[request]
                if isinstance(request, Reading):
                    values = widened(
                        values,
                        program.readings[request.run].program.layout().results[request.position].space,
                        space,
                    )
                # A result lies along the branches or along a dimension of its own, and never along both.
                results[-1][:, branches + np.arange(values.shape[1])[:, None], lanes] = values
        return causes, results

    def _growth(
        self, points: Points, x: Array, error: Array, roots: Roots, lanes: Array, *, of_absent: bool
    ) -> tuple[Array, Array]:
        """The leading eigenvalue's real part and frequency at each root. The first is 0 where its sign is not known."""
        equations, totals = self._equations, roots.totals.among(lanes)
        is_state = ~self._program.problem.have(Role.WEIGHT)[:, None]
        error = np.where((x != 0) & is_state, error, 0)
        rate, frequency, speed = equations.growth(points, x, totals, of_absent=of_absent)
        slack = equations.eigenvalue_error * speed + _OF_A_TRACE
        reach = _SENSITIVITY * abs(error / np.where(error, x, 1)).max(axis=0) * speed
        if len(near := np.flatnonzero((abs(rate) > slack) & (abs(rate) < slack + reach))):
            moved = equations.growth(
                points.among(near), (x + error)[:, near], totals.among(near), of_absent=of_absent
            )
            slack[near] += 4 * abs(moved.rate - rate[near])
        return np.where(abs(rate) <= slack, 0, rate), frequency
