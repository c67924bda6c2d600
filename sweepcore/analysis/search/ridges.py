"""Tells whether a minimum stands alone, or lies on a ridge along which parameters make up for each other.

A search that starts a little way off comes back to a minimum that stands alone. It meets a ridge at another place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.optimisers.curvature import hessian, is_smooth
from sweepcore.analysis.optimisers.objective import Objective
from sweepcore.analysis.optimisers.restarts import minimise
from sweepcore.language.operations import Array

_CURVATURE_STEP = 0.02
# With a curvature of 1 along each parameter, a smooth minimum stands alone if it has this much in every direction.
_CLEAR_CURVATURE = 0.01
# The share of its start's height to which a search finds the floor: if that is smooth, and if it is a kink. With the
# method's error a place may be further from level, but by no more than the third share.
_SMOOTH_FLOOR, _KINKED_FLOOR, _MOST_UNEVEN = 1e-13, 1e-7, 1e-3
_STARTS = 2


class OtherPlaces(NamedTuple):
    """Where further searches have ended, as `points` (searches, n), and the numbers of their `problems`.

    Each place `is_level` with the minimum, or `is_lower`, or neither.
    """

    problems: Array
    points: Array
    is_level: Array
    is_lower: Array


def other_places(
    objective: Objective, error: Callable[[Array, Array], Array], problems: Array, value: Array, n: int
) -> OtherPlaces:
    """Searches again from beside those minima that may not stand alone. Each has its `value` at the origin.

    The objective's unit is about half of the grid's spacing. `error` takes problems and points as it does, and gives the
    method's error in their heights above the origin.
    """
    origin, steps = np.zeros((len(problems), n)), _CURVATURE_STEP * np.eye(n)
    curvature = hessian(objective, problems, origin, value, steps)
    smooth = is_smooth(objective, problems, origin, value, steps, 1e-14 * abs(value[:, None]))
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.diagonal(curvature, axis1=1, axis2=2))
        scaled = np.nan_to_num(curvature / sizes[:, None] / sizes[..., None], nan=0, posinf=0, neginf=0)
    rows = np.repeat(
        np.flatnonzero(~smooth | (np.linalg.eigvalsh(scaled)[:, 0] <= _CLEAR_CURVATURE)), _STARTS
    )
    if not len(rows):
        return OtherPlaces(rows, np.zeros((0, n)), rows < 0, rows < 0)
    # The two starts lie on opposite sides in every parameter, so that one is likely to be clear of any wall.
    offsets = np.random.default_rng(0).uniform(0.2, 1, (_STARTS, n)) * np.outer([1, -1], (-1) ** np.arange(n))
    starts, own = np.resize(offsets, (len(rows), n)), problems[rows]
    heights = objective(own, starts)
    found = minimise(lambda which, points: objective(own[which], starts[which] + points), heights, n)
    points = starts + found.point
    with np.errstate(invalid="ignore"):
        rise, gain = heights - value[rows], value[rows] - found.value
        noise = (
            np.where(smooth[rows], _SMOOTH_FLOOR, _KINKED_FLOOR) * abs(rise)
            + error(own, points)
            + 1e-13 * abs(value[rows])
        )
        is_level = np.isfinite(gain) & (abs(gain) <= np.minimum(noise, _MOST_UNEVEN * abs(rise)))
        return OtherPlaces(own, points, is_level, gain > noise + 1e-7 * abs(value[rows]))
