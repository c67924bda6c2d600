"""SciPy's solve_ivp with DOP853, restarted at each event. At a tight tolerance, this is the reference."""

import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.rivals.batched_numpy import mixing, seeded
from benchmarks.workloads import NETWORK_GAMMA, NETWORK_STOP, PANELS, STIFF


def _advance(rates, start, end, x, tolerance):
    return solve_ivp(rates, (start, end), x, "DOP853", rtol=tolerance, atol=tolerance * 1e-3).y[:, -1]


def _over_grid(point):
    def run(**axes):
        values = [point(*setting) for setting in itertools.product(*axes.values())]
        return np.reshape(values, [len(axis) for axis in axes.values()])

    return run


def fig4(tolerance):
    def abundance(p, k_a, k_b, mu, dtau, closing):
        def rates(t, x):
            a, b, eta = x[0], x[1], 1 - closing * t
            return (
                0.1 * a * (1 - (a + eta * b) / (k_a + eta * k_b)),
                0.1 * b * (1 - (eta * a + b) / (eta * k_a + k_b)),
                a + b,
            )

        impulses = {k * dtau for k in range(1, int(200 / dtau) + 1)}
        a, b, area = 100, 50, 0
        for start, end in itertools.pairwise(sorted({0, 150, 200} | impulses)):
            a, b, area = _advance(rates, start, end, (a, b, area * (start > 150)), tolerance)
            if end in impulses:
                a, b = (1 - p - mu) * a + p * b, (1 - p - mu) * b + p * a
        return area / 50

    def effect(panel, mu, dtau):
        return abundance(*panel, mu, dtau, 1 / 200) - abundance(*panel, mu, dtau, 0)

    return lambda mu, dtau: _over_grid(effect)(panel=PANELS, mu=mu, dtau=dtau)


def sir(tolerance):
    def burden(duration, arrival):
        def rates(t, x):
            s_a, s_b, i_a, i_b, _ = x
            eta = min(max((100 + duration - t) / duration, 0), 1) ** 75
            new_a = 20 * (i_a + eta * i_b) / (6e8 + eta * 1e8) * s_a
            new_b = 20 * (i_b + eta * i_a) / (1e8 + eta * 6e8) * s_b
            return (
                1e-3 * (6e6 - s_a) - new_a,
                1e-3 * (1e6 - s_b) - new_b,
                new_a - 0.011 * i_a,
                new_b - 0.011 * i_b,
                i_a + i_b,
            )

        x = (6e6 - 100, 1e6 - 100, 100, 100, 0)
        for start, end in itertools.pairwise(
            sorted({max(t, arrival) for t in (0, 100, 100 + duration, 500)})
        ):
            x = _advance(rates, start, end, x, tolerance)
        return x[4]

    return _over_grid(burden)


def lorenz(tolerance):
    def final(rho):
        def rates(t, x):
            return 10 * (x[1] - x[0]), x[0] * (rho - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]

        return _advance(rates, 0, 1, (1, 0, 0), tolerance)[0]

    return _over_grid(final)


def seasonal(tolerance):
    def cases(forcing, alpha):
        def rates(t, x):
            s, i = x[0], abs(x[1])
            new = 60 * math.exp(forcing * math.sin(2 * math.pi * t) - 8 * i) * s * i**alpha
            return 1 - s - i - new, new - 26 * i, new

        return _advance(rates, 0, 5, (0.4, 0.01, 0), tolerance)[2]

    return _over_grid(cases)


def spraying(tolerance):
    def rates(t, x):
        return 0.3 * x * (1 - x / 1000)

    def final(threshold, kill):
        def reached(t, x):
            return x[0] - threshold

        reached.terminal, t, pest = True, 0, 20
        while True:
            options = {"events": reached, "rtol": tolerance, "atol": tolerance}
            run = solve_ivp(rates, (t, 100), [pest], "DOP853", **options)
            if run.status == 0:
                return run.y[0, -1]
            t, pest = run.t[-1], (1 - kill) * run.y[0, -1]

    return _over_grid(final)


def _epidemic(workload, tolerance):
    exposure, start = mixing(workload), seeded(workload)

    def cases(beta):
        def rates(t, x):
            s, i = x.reshape(2, -1)
            new = beta * s * exposure(i)
            return np.concatenate([-new, new - NETWORK_GAMMA * i])

        return (
            start.sum() - _advance(rates, 0, NETWORK_STOP, start.ravel(), tolerance).reshape(2, -1)[0].sum()
        )

    return _over_grid(cases)


def sparse(tolerance):
    return _epidemic("sparse", tolerance)


def dense(tolerance):
    return _epidemic("dense", tolerance)


def point(tolerance):
    return sparse(tolerance)


def _stiff(workload, tolerance):
    rates, start, stop = STIFF[workload]

    def first(k):
        run = solve_ivp(lambda t, y: rates(y, k), (0, stop), start, "LSODA", rtol=tolerance, atol=1e-16)
        return run.y[0, -1]

    return _over_grid(first)


def robertson(tolerance):
    return _stiff("robertson", tolerance)


def hires(tolerance):
    return _stiff("hires", tolerance)
