"""The program of one entry of [equilibria], and its solver, which turns roots into the results that outputs ask for."""

import enum
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepcore.codegen.layout import KernelLayout, ResultShape, lay_out
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count, widened
from sweepcore.language.traverse import nodes_in, walk
from sweepcore.solver.equilibria.equations import Equations, SmallEquations
from sweepcore.solver.equilibria.finder import Finder
from sweepcore.solver.equilibria.period_map import OrbitEquations, start_of
from sweepcore.solver.equilibria.problem import SteadyProblem
from sweepcore.solver.equilibria.reproduction_number import reproduction_number
from sweepcore.solver.equilibria.totals import Totals
from sweepcore.solver.faults import Cause
from sweepcore.solver.inner_runs import InnerSolver, Points, as_slice, by_symbol, outer_inputs
from sweepcore.solver.program import Batch, KernelLoader, Outcome, Run, Solver

# Above this many entries, an equilibrium is solved with sparse matrices, one point at a time.
LARGEST_DENSE = 100
# Points are solved in groups that hold about this many values in their samples and matrices.
_VALUES_AT_ONCE = 2**19
# A block's Jacobians have at least about this many entries.
_FEWEST_VALUES = 2**11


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

    @property
    def fewest_points(self) -> int:
        """How many points are worth a call, whose own cost is some milliseconds of Python."""
        values = sum(entry_count(space) * length for space, length in self.shapes)
        return _FEWEST_VALUES // (self.problem.size**2 + values // 16)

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
    """Finds the roots at a batch's points, a group at a time, and computes what is asked of each."""

    def __init__(self, program: SteadyProgram, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> None:
        self._program, self._inputs, problem = program, inputs, program.problem
        self._equations = program.equations(inputs, kernel_of)
        self._find = Finder(self._equations)
        self._readers = [InnerSolver(run, inputs, kernel_of) for run in program.readings]
        self._reading_shapes = [run.program.layout().results for run in program.readings]
        widest = max(problem.size, *(entry_count(node.space) for node in walk(nodes_in(problem))))
        each = (2 * problem.size + 2) * widest * max(problem.most, 1)
        self._at_once = 1 if self._equations.is_costly else max(_VALUES_AT_ONCE // each, 1)

    def __call__(self, batch: Batch) -> Outcome:
        points, wanted = Points.of(batch, self._inputs), np.flatnonzero(~batch.skip)
        causes = np.zeros(points.size, np.int16)
        results = [
            np.full((entry_count(x.space), x.length, points.size), np.nan) for x in self._program.shapes
        ]
        for first in range(0, len(wanted), self._at_once):
            batch.interrupt.check()
            chosen = wanted[first : first + self._at_once]
            with np.errstate(all="ignore"):
                causes[chosen], found = self._solve(points.among(chosen))
            for result, values in zip(results, found, strict=True):
                result[:, : values.shape[1], as_slice(chosen)] = values
        return causes, results

    def _solve(self, points: Points) -> Outcome:
        """The causes, and the results with only as many branches as this problem keeps."""
        program, roots = self._program, self._find(points)
        causes = roots.causes
        if Quantity.EXISTS in program.requests or program.problem.is_needed:
            causes[(roots.number == 0) & (causes == Cause.NONE)] = Cause.NO_EQUILIBRIUM
        found: dict[object, Array] = dict.fromkeys(
            (Quantity.COUNT, Quantity.EXISTS), roots.number[None, None]
        )
        found |= by_symbol(program.problem.symbols, roots.x).items()
        # Each root that has been found is a lane of what follows.
        branches, lanes = np.nonzero(~np.isnan(roots.x[0]) & (causes == Cause.NONE))
        if len(lanes):
            places = branches * points.size + lanes
            x, error = (
                values.reshape(len(values), -1).take(places, axis=1) for values in (roots.x, roots.error)
            )
            for request, values, failed in self._of_roots(
                points.among(lanes), x, error, roots.totals.among(lanes)
            ):
                causes[lanes[failed != 0]] = failed[failed != 0]
                # A result lies along the branches or along a dimension of its own, and never along both.
                found[request] = np.full(
                    (len(values), values.shape[1] * roots.x.shape[1], points.size), np.nan
                )
                found[request][:, branches + np.arange(values.shape[1])[:, None], lanes] = values
        return causes, [found.get(request, np.full((1, 1, 1), np.nan)) for request in program.requests]

    def _of_roots(
        self, points: Points, x: Array, error: Array, totals: Totals
    ) -> Iterator[tuple[object, Array, Array]]:
        """Yields each request that is computed from the roots x, with its values and each root's cause of failure."""
        program, equations = self._program, self._equations
        for of_absent, own in (
            (False, (Quantity.EIGENVALUE, Quantity.FREQUENCY)),
            (True, (Quantity.INVASION,)),
        ):
            if any(quantity in program.requests for quantity in own):
                rate, frequency = equations.leading_eigenvalue(points, x, error, totals, of_absent=of_absent)
                for quantity, values in zip(own, (rate, frequency), strict=False):
                    yield quantity, values[None, None], np.isnan(rate) * Cause.NO_EIGENVALUE
        if Quantity.R0 in program.requests:
            assert isinstance(equations, OrbitEquations)
            causes, number = reproduction_number(equations, points, x)
            yield Quantity.R0, number[None, None], causes
        starts = by_symbol(list(map(start_of, program.problem.symbols)), x)
        outcomes = [reader(points, starts) for reader in self._readers]
        for request, (space, _) in zip(program.requests, program.shapes, strict=True):
            if isinstance(request, Reading):
                causes, results = outcomes[request.run]
                # Simplifying may have left the kernel's result with fewer dimensions.
                own_space = self._reading_shapes[request.run][request.position].space
                yield request, widened(results[request.position], own_space, space), causes
