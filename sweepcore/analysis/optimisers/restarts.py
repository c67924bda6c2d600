"""Restarts a search, which can end short of a minimum, until a fresh one gains nothing.

Nelder-Mead is quick, and does for a smooth minimum. One at a kink or a wall is searched again by CMA-ES.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sweepcore.analysis.optimisers.cma_es import cma_es
from sweepcore.analysis.optimisers.curvature import is_smooth
from sweepcore.analysis.optimisers.nelder_mead import nelder_mead
from sweepcore.analysis.optimisers.objective import Minimum, Objective
from sweepcore.language.operations import Array

# Takes problems' numbers, a starting point of each with its value, and the attempt's number.
_Search: TypeAlias = Callable[[Array, Array, Array, int], Minimum]
_ATTEMPTS = 8
# A search has gained nothing if it moved so little, or gained this share of the value or of all that has been gained.
_NO_MOVE, _NO_GAIN, _NO_GAIN_OF_ALL = 1e-6, 1e-8, 1e-12
_SMOOTHNESS_STEP = 0.01


def minimise(objective: Objective, initial: Array, dimensions: int) -> Minimum:
    """Minimises each problem from the origin, where it has its `initial` value (problems,). First steps have length 1."""

    def by_nelder_mead(problems: Array, point: Array, value: Array, attempt: int) -> Minimum:
        rotated = 0.5 * np.linalg.qr(np.random.default_rng(attempt).normal(size=(dimensions, dimensions)))[0]
        return nelder_mead(objective, problems, point, value, rotated if attempt else np.eye(dimensions))

    def by_cma_es(problems: Array, point: Array, value: Array, attempt: int) -> Minimum:
        # A wide population goes further, and a narrow one stays in a narrow valley.
        return cma_es(objective, problems, point, 0.01 if attempt % 2 else 0.3, attempt)

    count = len(initial)
    best = Minimum(np.zeros((count, dimensions)), initial.copy(), np.ones(count, bool))
    _until_no_gain(by_nelder_mead, np.flatnonzero(np.isfinite(initial)), best, initial)
    if dimensions > 1 and len(problems := np.flatnonzero(np.isfinite(best.value))):
        value, steps = best.value[problems], _SMOOTHNESS_STEP * np.eye(dimensions)
        smooth = is_smooth(
            objective, problems, best.point[problems], value, steps, 1e-14 * abs(value[:, None])
        )
        doubtful = ~best.converged[problems] | ~smooth
        _until_no_gain(by_cma_es, problems[doubtful], best, initial)
    return best


def _until_no_gain(search: _Search, problems: Array, best: Minimum, initial: Array) -> None:
    """Improves `best` in place. The first attempt never counts as the fresh one."""
    for attempt in range(_ATTEMPTS):
        if not len(problems):
            break
        point, value = best.point[problems], best.value[problems]
        found = search(problems, point, value, attempt)
        with np.errstate(invalid="ignore"):
            allowed = _NO_GAIN * abs(found.value) + _NO_GAIN_OF_ALL * (initial[problems] - found.value)
            no_gain = (value - found.value <= allowed) | (abs(found.point - point).max(axis=1) <= _NO_MOVE)
        better = found.value < value
        best.point[problems[better]], best.value[problems[better]] = found.point[better], found.value[better]
        best.converged[problems] = found.converged & no_gain & (attempt > 0)
        problems = problems[~best.converged[problems] & np.isfinite(best.value[problems])]
