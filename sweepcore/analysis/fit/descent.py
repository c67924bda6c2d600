"""The local search of a fit: for the least misfit, or for the least of another value at which the misfit is within a ceiling.

The misfit is minus the log likelihood. Unlike a summary's value it has a natural unit, since it rises by 1/2 at one standard
error from the best fit. So steps and tolerances can be set in standard errors. Where all is smooth, SciPy's SLSQP gets
derivatives from differences, which fill the lanes. At a kink or a wall the search goes on without derivatives.

Points are angles (see `coordinates`), as (points, fitted values). `widths` are the spreads of the sampler's population.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from sweepcore.analysis.optimisers.curvature import hessian, is_smooth, second_differences
from sweepcore.analysis.optimisers.objective import Objective
from sweepcore.analysis.optimisers.restarts import minimise
from sweepcore.language.operations import Array

# Gives each point's cost, which is to be least, and its misfit. Both are inf where there is no value.
Goal: TypeAlias = Callable[[Array], tuple[Array, Array]]
# In standard errors: the steps for second differences and for first ones.
_CURVATURE_STEP, _SLOPE_STEP = 0.2, 0.003
# The multiples of the widths among which a standard error is sought.
_LADDER = 2.0 ** np.arange(-20, 4)
# No direction is given less curvature than this, where each parameter alone has about 1.
_LEAST_CURVATURE = 1e-4
# The solver's own roughness in a misfit or a cost. A search that gains no more has settled.
_NOISE = 1e-4
# What SLSQP is given where there is no value. It then shortens its step.
_VERY_HIGH = 1e100
_ATTEMPTS = 6
_ONLY = np.zeros(1, int)


class Surroundings(NamedTuple):
    """The shape of the misfit about a point.

    Attributes:
        scales: About one standard error of each fitted value, while the others are held.
        curvatures, directions: The eigenvalues of the Hessian in those units, and its eigenvectors as rows.
        is_smooth: Whether the misfit and the cost have neither a kink nor a wall there.
        has_wall: Whether points close by have no value.
    """

    scales: Array
    curvatures: Array
    directions: Array
    is_smooth: bool
    has_wall: bool

    @property
    def frame(self) -> Array:
        """Steps of about one standard error, as rows, along which the misfit's changes are independent."""
        return np.asarray(
            self.directions
            * self.scales
            / np.sqrt(np.maximum(abs(self.curvatures), _LEAST_CURVATURE))[:, None]
        )


def surroundings(goal: Goal, point: Array, widths: Array) -> Surroundings:
    cost, misfit = (_as_objective(goal, which) for which in (0, 1))
    cost_there, value = goal(point[None])
    ladder = (_LADDER[:, None, None] * np.diag(widths)).reshape(-1, len(point))
    rises = second_differences(misfit, _ONLY, point[None], value, ladder).reshape(len(_LADDER), -1)
    rungs = np.logical_and.accumulate(abs(rises) <= 1).sum(axis=0)
    scales = widths * _LADDER[np.maximum(rungs - 1, 0)]
    if has_wall := not np.isfinite(rises[_LADDER <= _SLOPE_STEP]).all():
        return Surroundings(widths, np.ones(len(point)), np.eye(len(point)), False, has_wall)
    steps = _CURVATURE_STEP * np.diag(scales)
    (matrix,) = hessian(misfit, _ONLY, point[None], value, steps) / _CURVATURE_STEP**2
    pairs = ((misfit, value), (cost, cost_there))
    smooth = np.isfinite(matrix).all() and all(
        is_smooth(f, _ONLY, point[None], x, steps, _NOISE)[0] for f, x in pairs
    )
    curvatures, directions = np.linalg.eigh(matrix if smooth else np.eye(len(point)))
    return Surroundings(scales, curvatures, directions.T, bool(smooth), has_wall)


def _as_objective(goal: Goal, which: int) -> Objective:
    return lambda _, points: goal(points)[which]


class Descent:
    """Searches from a `point` whose misfit is within the `ceiling`.

    Attributes:
        point, cost: The best point so far that is within the ceiling, and its cost.
        least_misfit: The least that any point has had.
        is_settled: Whether a fresh search from the best point has gained nothing.
    """

    def __init__(self, goal: Goal, point: Array, widths: Array, ceiling: float = math.inf) -> None:
        self._goal, self._widths, self._ceiling = goal, widths, ceiling
        self.point, self.cost, self.least_misfit, self.is_settled = point, math.inf, math.inf, False
        self._watched(point[None])

    def run(self) -> "Descent":
        """A fresh search confirms the last only if it suits the place: SLSQP may stall at a kink, or at a wall."""
        slopes_serve = True
        for attempt in range(_ATTEMPTS if self.cost < math.inf and len(self.point) else 0):
            before, shape = self.cost, surroundings(self._watched, self.point, self._widths)
            if slopes_serve and (shape.is_smooth or not (attempt or shape.has_wall)):
                is_sure = self._by_slopes(shape.frame)
                slopes_serve = is_sure or before - self.cost > _NOISE
            else:
                self._without_slopes(shape.frame)
                is_sure = True
            if attempt and is_sure and before - self.cost <= _NOISE:
                self.is_settled = True
                break
        return self

    def _within_ceiling(self, costs: Array, misfits: Array) -> Array:
        return np.where(misfits <= self._ceiling + _NOISE / 10, costs, np.inf)

    def _watched(self, points: Array) -> tuple[Array, Array]:
        costs, misfits = self._goal(points)
        allowed = self._within_ceiling(costs, misfits)
        if allowed.min() < self.cost:
            self.point, self.cost = points[allowed.argmin()], float(allowed.min())
        self.least_misfit = min(self.least_misfit, float(misfits.min()))
        return costs, misfits

    def _by_slopes(self, frame: Array) -> bool:
        """Searches by SLSQP. Returns whether it has ended where no step within the ceiling leads downhill."""
        from scipy.optimize import minimize

        origin, start, count = self.point, self.cost, len(frame)
        stencil = _SLOPE_STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])

        @lru_cache(1)
        def at(*offset: float) -> tuple[Array, Array]:
            """The cost and the misfit, and their gradients as (2, fitted values)."""
            found = np.minimum(self._watched(origin + (stencil + offset) @ frame), _VERY_HIGH)
            return found[:, 0], (found[:, 1 : count + 1] - found[:, count + 1 :]) / (2 * _SLOPE_STEP)

        within = {
            "type": "ineq",
            "fun": lambda x: self._ceiling - at(*x)[0][1],
            "jac": lambda x: -at(*x)[1][1],
        }
        has_ceiling = self._ceiling < math.inf
        minimize(
            lambda x: at(*x)[0][0] - start,
            np.zeros(count),
            method="SLSQP",
            jac=lambda x: at(*x)[1][0].copy(),
            constraints=[within] if has_ceiling else [],
            options={"ftol": 1e-10, "maxiter": 50 + 10 * count},
        )
        (_, misfit), (slope, uphill) = at(*np.linalg.solve(frame.T, self.point - origin))
        if misfit > self._ceiling - _SLOPE_STEP and (push := -slope @ uphill) > 0:
            slope = slope + push / (uphill @ uphill) * uphill
        return bool(slope @ slope / 2 <= _NOISE)

    def _without_slopes(self, frame: Array) -> None:
        origin = self.point

        def objective(_: Array, offsets: Array) -> Array:
            return self._within_ceiling(*self._watched(origin + offsets @ frame))

        minimise(objective, np.array([self.cost]), len(frame))
