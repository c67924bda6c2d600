"""Fig. 4 as one would first write it in Numba: the paper's equations, every parameter an argument."""

import math

import numpy as np
from numba import njit

from benchmarks.workloads import PANELS


@njit
def _rates(t, a, b, r0, k_a, k_b, c, t_i, t_f, fragmented):
    eta = min(max((t_f - t) / (t_f - t_i), 0.0), 1.0) if fragmented else 1.0
    u_a, u_b = (a + eta * b) / (k_a + eta * k_b), (eta * a + b) / (eta * k_a + k_b)
    return r0 * a * (1 - u_a) / (1 + c * u_a), r0 * b * (1 - u_b) / (1 + c * u_b)


@njit
def _abundance(p, mu, dtau, dt, given):
    t, a, b, area, k = 0.0, 100.0, 50.0, 0.0, 1
    while t < 200:
        end = min(k * dtau, 150.0 if t < 150 else 200.0)
        steps = max(math.ceil((end - t) / dt - 1e-9), 1)
        h = (end - t) / steps
        for step in range(steps):
            now = t + step * h
            a1, b1 = _rates(now, a, b, *given)
            a2, b2 = _rates(now + h / 2, a + h / 2 * a1, b + h / 2 * b1, *given)
            a3, b3 = _rates(now + h / 2, a + h / 2 * a2, b + h / 2 * b2, *given)
            a4, b4 = _rates(now + h, a + h * a3, b + h * b3, *given)
            if t >= 150:
                area += h * (a + b + h / 6 * (a1 + a2 + a3 + b1 + b2 + b3))
            a, b = a + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4), b + h / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
        t = end
        if t == k * dtau:
            a, b, k = (1 - p - mu) * a + p * b, (1 - p - mu) * b + p * a, k + 1
    return area / 50


@njit
def _effects(panels, mus, dtaus, dt, r0, c, t_i, t_f):
    out = np.zeros((len(panels), len(mus), len(dtaus)))
    for i, j, k in np.ndindex(out.shape):
        p, k_a, k_b = panels[i]
        for fragmented, sign in ((True, 1), (False, -1)):
            out[i, j, k] += sign * _abundance(
                p, mus[j], dtaus[k], dt, (r0, k_a, k_b, c, t_i, t_f, fragmented)
            )
    return out


def fig4(dt):
    return lambda mu, dtau: _effects(PANELS, mu, dtau, dt, 0.1, 0.0, 0.0, 200.0)
