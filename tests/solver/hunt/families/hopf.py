"""Slow passage through a Hopf point, after which a solver must not stay on the unstable equilibrium.

The drifting parameter passes the Hopf point in mid-run, and has come to rest by the end. A perturbation grows after
the Hopf point by far more than it shrank before. So the exact solution ends on the limit cycle, whose extremes depend
neither on its phase nor on when it left the equilibrium.
"""

import numpy as np
from scipy.integrate import odeint

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, solved, sweep_of

# The last stretch of the run, which holds a whole cycle.
WINDOW = 100
# The time that a reference takes to reach the cycle from far away.
SETTLING = 800
OUTPUTS = {"top": f"peak(x, T - {WINDOW}, T)", "low": f"trough(x, T - {WINDOW}, T)"}
# This falls from 1, and is below 1e-10 in the last stretch.
TO_GO = "(1 - (t / T)^4)^6"


def circle(rng, stop):
    """The normal form, about a centre that moves to (2, 2). Its cycle has the radius sqrt(growth)."""
    define = {
        "to_go": TO_GO,
        "u": "x - 2 + to_go",
        "v": "y - 2",
        "radial": "growth - (growth + 0.02) * to_go - u^2 - v^2",
    }
    states = {
        "x": {"initial": 1.2, "rate": "radial * u - w * v"},
        "y": {"initial": 2, "rate": "radial * v + w * u"},
    }

    def right(growth):
        return {"top": 2 + np.sqrt(growth), "low": 2 - np.sqrt(growth)}

    parameters, values = {"T": stop, "w": rng.uniform(0.2, 0.5)}, rng.uniform(0.05, 0.2, POINTS)
    return Case(sweep_of(parameters, states, OUTPUTS, "growth", values, define=define), stop, right, dt=0.2)


def enrichment(rng, stop):
    """A prey x, whose capacity rises from 2.2 to K, and its predator y. The Hopf point is near 7 / 3.

    A third state z is the predator's intake, which follows the prey quickly. A fourth is a store that feeds births.
    """
    size, fast, store = rng.integers(2, 5), log_uniform(rng, 20, 300), rng.uniform(5, 10)
    food = ["x / (1 + x)", "z", "w"][size - 2]
    states = {
        "x": {"initial": 0.6, "rate": "x * (1 - x / capacity) - x * y / (1 + x)"},
        "y": {"initial": 1, "rate": f"(0.5 * {food} - 0.2) * y"},
        "z": {"initial": 0.4, "rate": "fast * (x / (1 + x) - z)"},
        "w": {"initial": 0.4, "rate": "store * (z - w)"},
    }
    parameters = dict([("T", stop), ("fast", fast), ("store", store)][: size - 1])

    def right(K):
        def rates(_, state):
            x, y, z, w = state
            intake = x / (1 + x)
            births = 0.5 * (intake, z, w)[size - 2]
            # In a model that lacks z, a slow one keeps the reference quick, and acts on nothing.
            follows = fast if size > 2 else 1
            return x * (1 - x / K) - intake * y, (births - 0.2) * y, follows * (intake - z), store * (z - w)

        start = odeint(
            rates, [3, 0.5, 0.75, 0.75], [0, SETTLING], rtol=1e-12, atol=1e-14, mxstep=10**6, tfirst=True
        )
        turns = solved(rates, (0, WINDOW), start[-1], "LSODA", events=lambda t, state: rates(t, state)[0])
        return {"top": turns.y_events[0][:, 0].max(), "low": turns.y_events[0][:, 0].min()}

    states, define = dict(list(states.items())[:size]), {"capacity": f"K - (K - 2.2) * {TO_GO}"}
    tables = sweep_of(parameters, states, OUTPUTS, "K", rng.uniform(3, 4, POINTS), define=define)
    return Case(tables, stop, right, dt=0.1, is_hard_for_rk4=size > 2)


def hopf(seed):
    rng = np.random.default_rng(seed)
    return pick(rng, [circle, enrichment, enrichment])(rng, float(log_uniform(rng, 2e4, 6e4)))
