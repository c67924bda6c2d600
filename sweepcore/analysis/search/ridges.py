"""Finds the parameters of a minimum that can make up for each other, as two rates can of which only the product counts."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sweepcore.analysis.optimisers.curvature import hessian, is_smooth
from sweepcore.analysis.optimisers.objective import Objective
from sweepcore.analysis.optimisers.restarts import minimise
from sweepcore.language.operations import Array

# Takes problems' numbers, and two points of each. Gives the method's error in the difference between their values.
DifferenceError: TypeAlias = Callable[[Array, Array, Array], Array]
# Curvature is measured over the first distance, and a ridge is followed for the second.
_NEAR, _FAR = 0.01, 0.5
# With a curvature of 1 along each parameter, a smooth minimum has no ridge if it has this much in every direction.
_CLEAR_CURVATURE = 0.01
# On a ridge, the others make up for one parameter to within this share of the rise that it causes alone, or to within
# the method's error. In a valley that is merely narrow, more than the second share is left.
_MADE_UP, _MOST_LEFT = 1e-7, 1e-3


def on_ridges(objective: Objective, error: DifferenceError, problems: Array, value: Array, n: int) -> Array:
    """Which of n parameters lie on a ridge, as (problems, n). Each problem has its minimum `value` at the origin.

    The objective's unit is the grid's spacing, and it is infinite outside the parameters' ranges.
    """
    found = np.zeros((len(problems), n), bool)
    if n < 2 or not len(problems):
        return found
    origin, steps = np.zeros(found.shape), _NEAR * np.eye(n)
    curvature = hessian(objective, problems, origin, value, steps)
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.diagonal(curvature, axis1=1, axis2=2))
        scaled = np.nan_to_num(curvature / sizes[:, None] / sizes[..., None], nan=0, posinf=0, neginf=0)
    is_clear = np.linalg.eigvalsh(scaled)[:, 0] > _CLEAR_CURVATURE
    is_clear &= is_smooth(objective, problems, origin, value, steps, 1e-14 * abs(value[:, None]))
    for parameter in range(n):
        for distance in (_FAR, -_FAR):
            if len(rows := np.flatnonzero(~is_clear & ~found[:, parameter])):
                found[rows, parameter] = _is_made_up(
                    objective, error, problems[rows], value[rows], n, parameter, distance
                )
    return found


def _is_made_up(
    objective: Objective,
    error: DifferenceError,
    problems: Array,
    value: Array,
    n: int,
    parameter: int,
    distance: float,
) -> Array:
    """Whether the other parameters can bring the value back to its minimum, once one has been moved by this distance."""

    def whole(others: Array) -> Array:
        return np.insert(others, parameter, distance, axis=1)

    alone = objective(problems, whole(np.zeros((len(problems), n - 1))))
    best = minimise(lambda rows, others: objective(problems[rows], whole(others)), alone, n - 1)
    with np.errstate(invalid="ignore"):
        rise, left = alone - value, abs(best.value - value)
        noise = error(problems, np.zeros((len(problems), n)), whole(best.point)) + 1e-13 * abs(value)
        return np.asarray(
            np.isfinite(rise) & (left <= np.minimum(_MADE_UP * rise + noise, _MOST_LEFT * rise))
        )
