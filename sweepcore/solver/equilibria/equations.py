"""What the finder needs of a problem's equations, and the form for a small model, whose searches a kernel runs."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.solver.equilibria.kernel import search_givens
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.search import Accuracy, Ends, Searches
from sweepcore.solver.equilibria.stability import DenseStability, Growth
from sweepcore.solver.equilibria.terms import OF_RATES
from sweepcore.solver.equilibria.totals import Totals, TotalsFinder
from sweepcore.solver.inner_runs import InnerSolver, Points

# A root's error may change an eigenvalue by this many times its own share of the fastest rate, before that is tried.
_SENSITIVITY = 1000
# A rate this small comes from the trace that stands for a state of 0.
_OF_A_TRACE = 1e-30


class Equations(ABC):
    """The equations of an equilibrium or an orbit. `inputs` are the outer run's."""

    accuracy: Accuracy = OF_RATES
    # The share of the fastest rate within which rounding, or the steps' error, hides an eigenvalue's sign.
    eigenvalue_error = 2.0**-50
    # Whether a search takes seconds, so that only a few can be made.
    is_costly: ClassVar[bool] = False

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        self.problem, self.inputs = problem, inputs
        self._totals = TotalsFinder(problem, inputs)

    def totals(self, points: Points, scale: Array) -> Totals:
        """The conserved totals, for unknowns of about this `scale`."""
        return self._totals(points, scale)

    @abstractmethod
    def search(self, points: Points, searches: Searches, totals: Totals) -> Ends:
        """Runs one search at each point. The arrays have only the entries that are sought."""

    @abstractmethod
    def growth(self, points: Points, x: Array, totals: Totals, *, of_absent: bool) -> Growth:
        """The leading eigenvalue at the unknowns x: of all of them, or of the absent ones alone."""

    def leading_eigenvalue(
        self, points: Points, x: Array, error: Array, totals: Totals, *, of_absent: bool
    ) -> tuple[Array, Array]:
        """Its real part and its frequency at roots with this `error`. The first is 0 where its sign is not known."""
        error = np.where((x != 0) & ~self.problem.have(Role.WEIGHT)[:, None], error, 0)
        rate, frequency, speed = self.growth(points, x, totals, of_absent=of_absent)
        slack = self.eigenvalue_error * speed + _OF_A_TRACE
        reach = _SENSITIVITY * abs(error / np.where(error, x, 1)).max(axis=0) * speed
        if len(near := np.flatnonzero((abs(rate) > slack) & (abs(rate) < slack + reach))):
            moved = self.growth(
                points.among(near), (x + error)[:, near], totals.among(near), of_absent=of_absent
            )
            slack[near] += 4 * abs(moved.rate - rate[near])
        # Where nothing changes at all, each state is a total by itself, and no other eigenvalue is left.
        is_frozen = totals.is_pivot[~self.problem.have(Role.WEIGHT)].all(axis=0)
        return np.where((abs(rate) <= slack) | is_frozen, 0, rate), frequency


class SmallEquations(Equations):
    """The equilibrium of a model with few entries. It has no `kernel` if all its states are absent."""

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...], kernel: InnerSolver | None) -> None:
        super().__init__(problem, inputs)
        self._kernel, self._stability = kernel, DenseStability(problem, inputs)
        self._givens = search_givens(problem.sought_size)

    def search(self, points: Points, searches: Searches, totals: Totals) -> Ends:
        assert self._kernel
        by_column = np.swapaxes(totals.weights, 0, 1).reshape(-1, totals.weights.shape[-1])
        values = *searches, totals.is_pivot, by_column, totals.amounts
        _, results = self._kernel(points, dict(zip(self._givens, values, strict=True)))
        x, error, end = (result[:, 0] for result in results)
        return Ends(x, error, end[0])

    def growth(self, points: Points, x: Array, totals: Totals, *, of_absent: bool) -> Growth:
        return self._stability(points, x, totals, of_absent=of_absent)
