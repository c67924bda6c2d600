"""An orbit as a fixed point of the map P over one period. The tangent equations give P's Jacobian M, a column to a lane."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweepcore.language.functions import ATAN, EXP, LOG
from sweepcore.language.graph import Node, T
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count
from sweepcore.solver.equilibria.eigenvalues import eigenvalues
from sweepcore.solver.equilibria.iteration import IteratedEquations, Linearised, LinearSystem
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.search import VANISHED, Accuracy, Searches
from sweepcore.solver.equilibria.stability import Growth, leading, spectra
from sweepcore.solver.equilibria.totals import Totals, ordered_sum
from sweepcore.solver.inner_runs import Given, InnerSolver, Points, Vector, by_symbol, taken

# A search ends within this many of the steps' tolerances of a fixed point.
_TOLERANCES = 10
# Whether a perturbation is followed however far it shrinks. In a stiff model that takes many steps.
FOLLOWS_DECAY = Given("follows decay", None)
# What the new infections are multiplied by, in the search for R0.
NEW_SHARE = Given("new share", None)
_NO, _YES = np.zeros((1, 1)), np.ones((1, 1))
# A perturbation whose logarithm is below this may have lost digits.
_UNDERFLOW = -600


def start_of(state: Node) -> Node:
    """What stands for a state's value as the period begins."""
    return Given(("start", state), state.space)


def seed_of(state: Node) -> Node:
    """What stands for a state's perturbation as the period begins."""
    return Given(("seed", state), state.space)


class Mapped(NamedTuple):
    """Some of P(x), as (entries, points), and M among the perturbed entries, divided by exp(`log_scale`)."""

    x: Array
    matrix: Array
    log_scale: Array


class PeriodMap:
    """Runs a kernel whose results are the perturbation's growth, its part in each `perturbed` state, and then any states."""

    def __init__(self, problem: SteadyProblem, perturbed: list[Node], solver: InnerSolver) -> None:
        self._solver, self._seeds = solver, list(map(seed_of, perturbed))
        self._starts = [start_of(unknown.symbol) for unknown in problem.sought]
        self._size = sum(entry_count(x.space) for x in perturbed)

    def __call__(self, points: Points, x: Array, given: Mapping[Node, Array]) -> Mapped:
        """The map from the sought entries x. The values are NaN at a point where any run fails."""
        size, count = self._size, points.size
        lanes = np.tile(np.arange(count), size)
        values = {
            node: taken(own, lanes) for node, own in (*given.items(), *by_symbol(self._starts, x).items())
        }
        values |= by_symbol(self._seeds, np.repeat(np.eye(size), count, axis=1))
        causes, (growth, *results) = self._solver(points.among(lanes), values)
        changes, ends = np.split(np.concatenate(results).reshape(-1, size, count), [size])
        growth = np.where(causes, np.nan, growth[0, 0]).reshape(size, count)
        log_scale = growth.max(axis=0)
        shares = EXP.evaluate(np.where(growth == -np.inf, growth, growth - log_scale))
        return Mapped(np.where(np.isnan(log_scale), np.nan, ends[:, 0]), changes * shares, log_scale)


def _leading_multiplier(real: Array, imaginary: Array) -> tuple[Array, Array]:
    """The logarithm of the greatest modulus among each point's eigenvalues, and that one's angle from 0 to π."""
    angles = np.nan_to_num(ATAN.evaluate(abs(imaginary) / real)) + np.pi * (real < 0)
    return leading(0.5 * LOG.evaluate(real * real + imaginary * imaginary), angles)


def _solve(jacobian: Array, system: LinearSystem) -> tuple[list[Array], Array]:
    sizes, factors, diagonal, right_sides, totals = system
    matrix = np.where(totals.is_pivot[:, None], totals.weights, -jacobian) * sizes * factors[:, None]
    np.einsum("iip->ip", matrix)[...] += diagonal
    matrix = np.moveaxis(matrix, -1, 0)
    sign = np.linalg.slogdet(matrix).sign
    # NumPy refuses all the matrices if one is singular.
    matrix[sign == 0] += 1e-13 * np.eye(len(sizes))
    is_undefined = ~np.isfinite(matrix).all(axis=(1, 2))
    matrix[is_undefined] = np.eye(len(sizes))
    solutions = np.linalg.solve(matrix, np.array(right_sides).T)
    solutions[is_undefined] = np.nan
    return list(solutions.T), sign


class OrbitEquations(IteratedEquations):
    """f(x) = P(x) - x. For a state that is present it is x log(P / x), whose rate per head is the growth in a period."""

    def __init__(
        self,
        problem: SteadyProblem,
        inputs: tuple[Node, ...],
        tolerance: float,
        own: InnerSolver | None,
        invasion: InnerSolver | None,
    ) -> None:
        """`own` runs the map of the states that are sought, and `invasion` the perturbation of the absent ones."""
        self.accuracy = Accuracy(_TOLERANCES * tolerance, 100 * _TOLERANCES * tolerance)
        self.eigenvalue_error = self.accuracy.target
        super().__init__(problem, inputs)
        assert problem.period is not None
        self._period, self._size = Vector([T], [problem.period], inputs), problem.sought_size
        count = len(problem.sought)
        self._map = PeriodMap(problem, problem.symbols[:count], own) if own else None
        self._invasion = PeriodMap(problem, problem.symbols[count:], invasion) if invasion else None
        self._is_present = problem.have(Role.PRESENT)[: self._size, None]

    def linearised(self, points: Points, searches: Searches, x: Array, magnitudes: Array) -> Linearised:
        assert self._map
        size, mapped = self._size, self._map(points, x, {FOLLOWS_DECAY: _NO})
        end, matrix = mapped.x[:size], mapped.matrix * EXP.evaluate(mapped.log_scale)
        rates, own = end - x, abs(x) + abs(np.einsum("iip->ip", matrix) * x)
        growth = np.zeros(1)
        if (is_growth := self._is_present & (end > 0)).any():
            growth = LOG.evaluate(np.where(is_growth, end / x, 1))
            matrix = matrix * np.where(is_growth, x / end, 1)[:, None]
            rates, own = np.where(is_growth, x * growth, rates), np.where(is_growth, x + abs(x * growth), own)
        terms = magnitudes + ordered_sum(abs(matrix) * magnitudes, 1)
        np.einsum("iip->ip", matrix)[...] += growth - 1
        leaks = (abs(mapped.x[size:]) > VANISHED * searches.scale.max(axis=0)).any(axis=0)
        return Linearised(rates, terms, own, leaks[None] * 1.0, lambda system: _solve(matrix, system))

    def invaders_growth(self, points: Points, x: Array, new_share: Array) -> tuple[Array, Array]:
        """The logarithm and the angle of the absent states' leading multiplier, with this share of their new infections."""
        assert self._invasion
        _, matrix, log_scale = self._invasion(points, x[: self._size], {NEW_SHARE: new_share})
        logs, angles = _leading_multiplier(*eigenvalues(matrix))
        return logs + log_scale, angles

    def _own_growth(self, points: Points, x: Array, totals: Totals) -> tuple[Array, Array]:
        """The same for the states that are sought. A perturbation that has underflowed is followed again."""
        assert self._map
        _, matrix, log_scale = self._map(points, x, {FOLLOWS_DECAY: _NO})
        if len(lost := np.flatnonzero(log_scale < _UNDERFLOW)):
            _, matrix[..., lost], log_scale[lost] = self._map(
                points.among(lost), x[:, lost], {FOLLOWS_DECAY: _YES}
            )
        logs, angles = np.empty((2, points.size))
        for chosen, *values in spectra(matrix, x, np.zeros(len(x), bool), totals):
            logs[chosen], angles[chosen] = _leading_multiplier(*values)
        return logs + log_scale, angles

    def growth(self, points: Points, x: Array, totals: Totals, *, of_absent: bool) -> Growth:
        """Nothing feeds the absent states, so their multipliers and those of the others are found apart."""
        parts = [self.invaders_growth(points, x, _YES)] if self._invasion else []
        if self._map and not of_absent:
            parts.append(self._own_growth(points, x[: self._size], totals.first(self._size)))
        logs, angles = leading(*np.swapaxes(parts, 0, 1))
        period = self._period(points)[0]
        return Growth(logs / period, angles / period, np.broadcast_to(1 / period, points.size))
