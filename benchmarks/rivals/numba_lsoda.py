"""numbalsoda's LSODA, called from a compiled loop with compiled rates."""

import numba
import numpy as np
from numbalsoda import lsoda, lsoda_sig

from benchmarks.workloads import STIFF


def _over_rates(workload, tolerance, floor):
    """`floor` is the absolute tolerance, as a share of the relative one. Each workload has the decade at which it is quickest."""
    rates, start, stop = STIFF[workload]
    rates, size = numba.njit(rates, fastmath=True, inline="always"), len(start)

    @numba.cfunc(lsoda_sig, fastmath=True)
    def fill(t, x, slopes, parameters):
        found = rates(x, parameters[0])
        for i in range(size):
            slopes[i] = found[i]

    @numba.njit
    def run(address, start, times, k):
        out = np.empty_like(k)
        for i in range(len(k)):
            values, succeeded = lsoda(address, start, times, k[i : i + 1], tolerance, tolerance * floor)
            out[i] = values[-1, 0] if succeeded else np.nan
        return out

    return lambda k: run(fill.address, np.array(start, float), np.array([0, stop], float), k)


def robertson(tolerance):
    return _over_rates("robertson", tolerance, 1e-2)


def hires(tolerance):
    return _over_rates("hires", tolerance, 1e-3)
