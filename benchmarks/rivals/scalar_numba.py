"""RK4 loops in Numba, one point at a time, tuned: fastmath, and each model's constants written in."""

import math

import numpy as np
from numba import njit

from benchmarks.workloads import PANELS

compiled = njit(fastmath=True, error_model="numpy")


def _rk4(rates):
    """A stepper over a stretch without events, for three values."""

    @compiled
    def advance(t, end, dt, x, y, z, given):
        steps = max(math.ceil((end - t) / dt - 1e-9), 1)
        h = (end - t) / steps
        for _ in range(steps):
            a1, b1, c1 = rates(t, x, y, z, given)
            a2, b2, c2 = rates(t + h / 2, x + h / 2 * a1, y + h / 2 * b1, z + h / 2 * c1, given)
            a3, b3, c3 = rates(t + h / 2, x + h / 2 * a2, y + h / 2 * b2, z + h / 2 * c2, given)
            a4, b4, c4 = rates(t + h, x + h * a3, y + h * b3, z + h * c3, given)
            x += h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
            y += h / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
            z += h / 6 * (c1 + 2 * c2 + 2 * c3 + c4)
            t += h
        return x, y, z

    return advance


@_rk4
@compiled
def _logistic(t, a, b, area, given):
    k_a, k_b, closing = given
    eta = 1 - closing * t
    return (
        0.1 * a * (1 - (a + eta * b) / (k_a + eta * k_b)),
        0.1 * b * (1 - (eta * a + b) / (eta * k_a + k_b)),
        a + b,
    )


@compiled
def _abundance(p, mu, dtau, dt, given):
    t, a, b, area, k = 0.0, 100.0, 50.0, 0.0, 1
    while t < 200:
        end = min(k * dtau, 150.0 if t < 150 else 200.0)
        a, b, area = _logistic(t, end, dt, a, b, area, given)
        t = end
        if t == 150:
            area = 0.0
        if t == k * dtau:
            a, b, k = (1 - p - mu) * a + p * b, (1 - p - mu) * b + p * a, k + 1
    return area / 50


@compiled
def _fig4(panels, mus, dtaus, dt):
    out = np.empty((len(panels), len(mus), len(dtaus)))
    for i, j, k in np.ndindex(out.shape):
        p, k_a, k_b = panels[i]
        fragmented = _abundance(p, mus[j], dtaus[k], dt, (k_a, k_b, 1 / 200))
        out[i, j, k] = fragmented - _abundance(p, mus[j], dtaus[k], dt, (k_a, k_b, 0.0))
    return out


def fig4(dt):
    return lambda mu, dtau: _fig4(PANELS, mu, dtau, dt)


@_rk4
@compiled
def _lorenz_steps(t, x, y, z, rho):
    return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z


@compiled
def _lorenz(rhos, dt):
    return np.array([_lorenz_steps(0.0, 1.0, dt, 1.0, 0.0, 0.0, rho)[0] for rho in rhos])


def lorenz(dt):
    return lambda rho: _lorenz(rho, dt)


@_rk4
@compiled
def _seasonal_steps(t, s, i, cases, given):
    forcing, alpha = given
    new = 60 * math.exp(forcing * math.sin(2 * math.pi * t) - 8 * i) * s * i**alpha
    return 1 - s - i - new, new - 26 * i, new


@compiled
def _seasonal(forcings, alphas, dt):
    out = np.empty((len(forcings), len(alphas)))
    for j, k in np.ndindex(out.shape):
        out[j, k] = _seasonal_steps(0.0, 5.0, dt, 0.4, 0.01, 0.0, (forcings[j], alphas[k]))[2]
    return out


def seasonal(dt):
    return lambda forcing, alpha: _seasonal(forcing, alpha, dt)


@compiled
def _sir_rates(t, x, duration):
    s_a, s_b, i_a, i_b, _ = x
    eta = min(max((100 + duration - t) / duration, 0.0), 1.0) ** 75
    new_a = 20 * (i_a + eta * i_b) / (6e8 + eta * 1e8) * s_a
    new_b = 20 * (i_b + eta * i_a) / (1e8 + eta * 6e8) * s_b
    return (
        1e-3 * (6e6 - s_a) - new_a,
        1e-3 * (1e6 - s_b) - new_b,
        new_a - 0.011 * i_a,
        new_b - 0.011 * i_b,
        i_a + i_b,
    )


@compiled
def _moved(x, h, k):
    return x[0] + h * k[0], x[1] + h * k[1], x[2] + h * k[2], x[3] + h * k[3], x[4] + h * k[4]


@compiled
def _sir(durations, arrivals, dt):
    out = np.empty((len(durations), len(arrivals)))
    for i, j in np.ndindex(out.shape):
        t, duration, x = arrivals[j], durations[i], (6e6 - 100, 1e6 - 100, 100.0, 100.0, 0.0)
        for end in (100.0, 100 + duration, 500.0):
            steps = math.ceil((end - t) / dt)
            h = (end - t) / max(steps, 1)
            for _ in range(steps):
                k1 = _sir_rates(t, x, duration)
                k2 = _sir_rates(t + h / 2, _moved(x, h / 2, k1), duration)
                k3 = _sir_rates(t + h / 2, _moved(x, h / 2, k2), duration)
                k4 = _sir_rates(t + h, _moved(x, h, k3), duration)
                x = _moved(x, h / 6, _moved(_moved(_moved(k1, 2.0, k2), 2.0, k3), 1.0, k4))
                t += h
        out[i, j] = x[4]
    return out


def sir(dt):
    return lambda duration, t_arrival: _sir(duration, t_arrival, dt)
