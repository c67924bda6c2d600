"""Models with one process that is up to a million times as fast as the rest."""

import numpy as np

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, solved, sweep_of


def binding(rng):
    """Regular doses of a drug, which passes quickly between blood and tissue."""
    clearance, gap, doses = rng.uniform(0.05, 0.5), rng.uniform(2, 6), int(rng.integers(2, 5))
    states = {
        "blood": {"initial": 0, "rate": "k * (tissue - blood) - clearance * blood"},
        "tissue": {"initial": 0, "rate": "k * (blood - tissue)"},
    }
    events = [{"every": "gap", "first": 0, "set": {"blood": "blood + 1"}}]
    outputs = {"left": "final(tissue)", "exposure": "integral(tissue)", "top": "peak(tissue)"}
    stop, times = (doses - 0.5) * gap, gap * np.arange(doses)

    def right(k):
        """Each dose adds a slow decay and takes away a fast one, both of the same height."""
        fast = k + clearance / 2 + np.hypot(k, clearance / 2)
        decays = np.array([k * clearance / fast, fast])
        heights = np.array([1, -1]) * k / (fast - decays[0])

        def parts(t):
            return heights * np.exp(-np.outer(t - times, decays)).sum(axis=0)

        slopes = decays * parts(times[-1])
        rise = np.log(-slopes[1] / slopes[0]) / (fast - decays[0])
        exposure = ((doses * heights - parts(stop)) / decays).sum()
        return {"left": parts(stop).sum(), "exposure": exposure, "top": parts(times[-1] + rise).sum()}

    parameters, values = {"clearance": clearance, "gap": gap}, log_uniform(rng, 1e2, 1e6, POINTS)
    return Case(
        sweep_of(parameters, states, outputs, "k", values, events=events), stop, right, is_hard_for_rk4=True
    )


def tracking(rng):
    """x is drawn quickly and nonlinearly to a moving target, which it then follows exactly."""
    w, stop = rng.uniform(0.5, 3), rng.uniform(13, 20)
    states = {"x": {"initial": 2, "rate": "k * ((2 + sin(w * t))^2 - x^2) + w * cos(w * t)"}}
    outputs = {"end": "final(x)", "area": "integral(x)", "top": "peak(x)", "high": "first_time(x > 2.5)"}

    def right(_):
        area = 2 * stop + (1 - np.cos(w * stop)) / w
        return {"end": 2 + np.sin(w * stop), "area": area, "top": 3, "high": np.pi / (6 * w)}

    tables = sweep_of({"w": w}, states, outputs, "k", log_uniform(rng, 1e1, 2e5, POINTS))
    return Case(tables, stop, right, is_hard_for_rk4=True, times=("high",))


def reactions(rng):
    """Robertson's three reactions, with other constants."""
    b, c, stop = log_uniform(rng, [1e3, 1e6, 10], [3e4, 1e8, 300])
    states = {
        "x": {"initial": 1, "rate": "b * y * z - a * x"},
        "y": {"initial": 0, "rate": "a * x - b * y * z - c * y^2"},
        "z": {"initial": 0, "rate": "c * y^2"},
    }
    outputs = {"x": "final(x)", "y": "1e5 * final(y)", "z": "final(z)"}

    def right(a):
        def rates(_, state):
            x, y, z = state
            return b * y * z - a * x, a * x - b * y * z - c * y**2, c * y**2

        x, y, z = solved(rates, (0, stop), [1, 0, 0], "LSODA", atol=1e-20).y[:, -1]
        return {"x": x, "y": 1e5 * y, "z": z}

    tables = sweep_of({"b": b, "c": c}, states, outputs, "a", log_uniform(rng, 0.01, 0.2, POINTS))
    return Case(tables, stop, right, is_hard_for_rk4=True)


def stiff(seed):
    rng = np.random.default_rng(seed)
    return pick(rng, [binding, tracking, reactions])(rng)
