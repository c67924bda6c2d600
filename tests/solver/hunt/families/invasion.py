"""Lyapunov exponents of an infection I that starts at exactly 0.

The linearised equations are then triangular. So the exponent is the mean growth rate of I, or that of a perturbation
of the susceptibles S if that is larger.
"""

import numpy as np

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, sweep_of

# The manual lets the mean over a window of length T differ from the true exponent by a few times 1 / T.
A_FEW = 3


def case_of(parameters, contact, values, exponent, window, dt, **more):
    """An SI model with the transmission rate `R * g * contact`, measured over a window that ends the run."""
    states = {
        "S": {"initial": "S0", "rate": "mu * (1 - S) - new"},
        "I": {"initial": 0, "rate": "new - g * I"},
    }
    (begin, stop), define = window, {"new": f"R * g * {contact} * S * I"}
    outputs = {"exponent": "lyapunov(begin)"}
    tables = sweep_of(parameters | {"begin": begin}, states, outputs, "R", values, define=define, **more)
    return Case(
        tables, stop, lambda R: {"exponent": exponent(R)}, dt=dt, leeway={"exponent": A_FEW / (stop - begin)}
    )


def seasons(rng):
    """There is transmission for only part of each year, and in the rest I falls by many orders of magnitude."""
    g, mu, opens, length = rng.uniform([0.05, 0.005, 20, 60], [0.3, 0.02, 120, 200])
    parameters = {"g": g, "mu": mu, "S0": 1, "opens": opens, "length": length}
    contact = "365 / length * (opens <= t % 365 < opens + length)"
    values = rng.uniform(0.85, 1.15, POINTS)
    return case_of(parameters, contact, values, lambda R: max(g * (R - 1), -mu), (3650, 14600), 0.25)


def recovery(rng):
    """I cannot grow until S has recovered from a low start, and then grows slowly."""
    g, mu, S0 = rng.uniform([10, 0.02, 0.05], [40, 0.04, 0.5])
    begin = round(rng.uniform(11, 14) / mu)
    stop = begin + int(rng.integers(50, 200))
    mean = 1 - (1 - S0) * (np.exp(-mu * begin) - np.exp(-mu * stop)) / (mu * (stop - begin))
    parameters = {"g": g, "mu": mu, "S0": S0, "swing": rng.uniform(0.02, 0.2)}
    contact, values = "(1 + swing * cos(2 * pi * t))", 1 + log_uniform(rng, 1e-3, 5e-2, POINTS)
    return case_of(parameters, contact, values, lambda R: g * (R * mean - 1), (begin, stop), 0.01)


def campaigns(rng):
    """A share of S is vaccinated at regular times."""
    g, mu, share, gap = rng.uniform([2, 0.02, 0.2, 1], [30, 0.1, 0.7, 5])
    mean = 1 + share * np.expm1(-mu * gap) / (mu * gap * (1 - (1 - share) * np.exp(-mu * gap)))
    parameters = {"g": g, "mu": mu, "S0": 0.5, "share": share, "gap": gap}
    events = [{"every": "gap", "set": {"S": "(1 - share) * S"}}]

    def exponent(R):
        return max(g * (R * mean - 1), np.log1p(-share) / gap - mu)

    values = rng.uniform(0.9, 1.1, POINTS) / mean
    return case_of(parameters, "1", values, exponent, (100.5 * gap, 300.5 * gap), 0.01, events=events)


def invasion(seed):
    rng = np.random.default_rng(seed)
    return pick(rng, [seasons, recovery, campaigns])(rng)
