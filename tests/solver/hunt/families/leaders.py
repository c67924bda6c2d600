"""Species that grow exponentially and overtake each other, compared with the largest or the smallest of them."""

from itertools import combinations

import numpy as np

from tests.solver.hunt.case import POINTS, Case, pick, sweep_of

STOP = 40


def stretches(initial, r):
    """For each stretch between two overtakings: its length, its largest and smallest species, and their integrals."""
    crossings = [np.log(initial[i] / initial[j]) / (r[j] - r[i]) for i, j in combinations(range(len(r)), 2)]
    times = np.unique(np.clip([0, STOP, *crossings], 0, STOP))[:, None]
    middles = initial * np.exp(r * (times[1:] + times[:-1]) / 2)
    areas = np.diff(initial / r * np.exp(r * times), axis=0)
    return np.diff(times[:, 0]), middles.argmax(axis=1), middles.argmin(axis=1), areas


def pair(rng):
    r = np.array([rng.uniform(0.02, 0.1), rng.uniform(0.2, 0.3)])
    states = {"x": {"initial": 1, "rate": "rx * x"}, "y": {"initial": "b", "rate": "ry * y"}}
    ahead, behind = pick(
        rng,
        [
            ("x == max(x, y)", "x != max(x, y)"),
            ("min(x, y) < x", "min(x, y) >= x"),
            ("max(y, x) > y", "x <= min(y, x)"),
        ],
    )
    outputs = {
        "ahead": f"integral({ahead})",
        "passed": f"first_time({behind})",
        "lower": "integral(min(x, y))",
    }

    def right(b):
        lengths, _, smallest, areas = stretches(np.array([1, b]), r)
        return {"ahead": lengths[0], "passed": lengths[0], "lower": np.choose(smallest, areas.T).sum()}

    tables = sweep_of({"rx": r[0], "ry": r[1]}, states, outputs, "b", rng.uniform(0.05, 0.95, POINTS))
    return Case(tables, STOP, right, times=("passed",))


def community(rng):
    r, second = rng.uniform([0.02, 0.12, 0.22], [0.08, 0.18, 0.3]), rng.uniform(0.2, 0.9)
    parameters = {"second": second, "r": {"by": "species", "default": r.tolist()}}
    states = {"x": {"by": "species", "initial": [1, "second", "b"], "rate": "r * x"}}
    first, last = pick(
        rng, [("x == largest(x)", "x == smallest(x)"), ("x >= largest(x)", "1 - (x > smallest(x))")]
    )
    outputs = {"first": f"integral({first})", "last": f"integral({last})", "upper": "integral(largest(x))"}

    def right(b):
        lengths, largest, smallest, areas = stretches(np.array([1, second, b]), r)
        return {
            "first": np.bincount(largest, lengths, len(r)),
            "last": np.bincount(smallest, lengths, len(r)),
            "upper": np.choose(largest, areas.T).sum(),
        }

    values = rng.uniform(0.01, 0.5, POINTS)
    return Case(sweep_of(parameters, states, outputs, "b", values, groups={"species": len(r)}), STOP, right)


def leaders(seed):
    rng = np.random.default_rng(seed)
    return pick(rng, [pair, community])(rng)
