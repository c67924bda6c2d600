"""Oscillations, read by `maxima`, `period` and `strobe`."""

import numpy as np

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, solved, sweep_of

KEPT = 3
OUTPUTS = {"tops": f"maxima(x, {KEPT})", "between": "period(x)", "yearly": f"strobe(x, 1, {KEPT})"}


def readings(x, peak_times, stop):
    """The right outputs, from x as a function of time and the times of its maxima."""
    years = np.arange(stop - KEPT + 1, stop + 1)
    return {"tops": x(peak_times[-KEPT:]), "between": np.diff(peak_times).mean(), "yearly": x(years)}


def birth_pulses(rng):
    """Seasonal growth, with a jump each year. If x still falls after the jump, however little, its top is a maximum."""
    a, m, jump, stop = (
        rng.uniform(0.4, 1),
        rng.uniform(0.05, 0.3),
        rng.uniform(0.1, 0.3),
        int(rng.integers(5, 15)),
    )
    highest = np.arccos(m / a) / (2 * np.pi)
    lowest = 1 - highest
    states = {"x": {"initial": 100, "rate": "(a * cos(2 * pi * t) - m) * x"}}
    events = [{"every": 1, "first": "day", "set": {"x": "x * exp(jump)"}}]

    def right(day):
        jumps, crests = day + np.arange(stop), highest + np.arange(stop)

        def x(t):
            births = jump * np.searchsorted(jumps, t, side="right")
            return 100 * np.exp(a * np.sin(2 * np.pi * t) / (2 * np.pi) - m * t + births)

        return readings(x, np.sort([*crests, *jumps]) if day < lowest else crests, stop)

    days = [*(lowest - log_uniform(rng, 3e-3, 0.2, POINTS - 1)), lowest + rng.uniform(0.003, 0.1)]
    tables = sweep_of({"a": a, "m": m, "jump": jump}, states, OUTPUTS, "day", days, events=events)
    return Case(tables, stop, right)


def predation(rng):
    """A prey x and its predator y, on a closed orbit or on one that slowly shrinks."""
    m, crowding, stop = rng.uniform(0.5, 1.5), pick(rng, [1e-9, 0.05]), int(rng.integers(40, 70))
    states = {
        "x": {"initial": "x0", "rate": "x * (1 - crowding * x - y)"},
        "y": {"initial": 0.5, "rate": "m * y * (x - 1)"},
    }

    def rates(_, state):
        x, y = state
        return x * (1 - crowding * x - y), m * y * (x - 1)

    def crest(t, state):
        return rates(t, state)[0]

    crest.direction = -1

    def right(x0):
        solution = solved(rates, (0, stop), [x0, 0.5], events=crest, dense_output=True)
        return readings(lambda t: solution.sol(t)[0], solution.t_events[0], stop)

    values = rng.uniform(0.5, 3, POINTS)
    return Case(sweep_of({"m": m, "crowding": crowding}, states, OUTPUTS, "x0", values), stop, right)


def cycles(seed):
    rng = np.random.default_rng(seed)
    return pick(rng, [birth_pulses, birth_pulses, predation])(rng)
