"""R0 under seasons and pulses: the number by which the new infections must be divided for the infected just to persist.

That is the root λ of ρ(M(F / λ - V)) = 1, where M is the infected states' monodromy matrix about the disease-free orbit
(Wang and Zhao, 2008). The logarithm of ρ rises with the share 1 / λ, nearly in a straight line.
"""

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.solver.equilibria.period_map import OrbitEquations
from sweepcore.solver.faults import Cause
from sweepcore.solver.inner_runs import Points

# The share is multiplied by this until the infected grow. R0 is 0 if they do not after so many times.
_WIDENING, _MOST_WIDENINGS = 4, 25
# Stands for the logarithm of a multiplier of 0.
_LEAST_GROWTH = -1e6


def reproduction_number(equations: OrbitEquations, points: Points, x: Array) -> tuple[Array, Array]:
    """Each point's cause of failure, and R0 on its orbit through x."""
    from scipy.optimize import elementwise

    def growth(share: Array, chosen: Array) -> Array:
        own = chosen.astype(int)
        logs, _ = equations.invaders_growth(points.among(own), x[:, own], share[None])
        return np.maximum(logs, _LEAST_GROWTH)

    causes, number = np.zeros(points.size, np.int16), np.zeros(points.size)
    low, high, waiting = np.zeros(points.size), np.ones(points.size), np.arange(points.size)
    without_new = growth(low, waiting)
    causes[~(without_new < -equations.eigenvalue_error)] = Cause.NO_RECOVERY
    causes[np.isnan(without_new)] = Cause.NO_R0
    waiting = np.flatnonzero(causes == Cause.NONE)
    for _ in range(_MOST_WIDENINGS):
        if len(waiting):
            found = growth(high[waiting], waiting)
            causes[waiting[np.isnan(found)]] = Cause.NO_R0
            waiting = waiting[found < 0]
            low[waiting], high[waiting] = high[waiting], _WIDENING * high[waiting]
    if len(bracketed := np.setdiff1d(np.flatnonzero(causes == Cause.NONE), waiting)):
        tolerances = {"xrtol": equations.accuracy.target}
        root = elementwise.find_root(
            growth, (low[bracketed], high[bracketed]), args=(bracketed,), tolerances=tolerances
        )
        number[bracketed] = 1 / root.x
        causes[bracketed[~root.success]] = Cause.NO_R0
    return causes, number
