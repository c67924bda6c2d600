"""A pest that matures after one lag, and an enemy that responds after another. Each may have pulses, seasons and a history."""

import numpy as np

from tests.method_of_steps import Solution
from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, sweep_of, unit


def delayed(seed):
    rng = np.random.default_rng(seed)
    stop, scale = rng.uniform(8, 25), unit(rng)
    births, attack, period, kill = (
        rng.uniform(0.8, 3),
        rng.uniform(0.2, 0.8),
        rng.uniform(2, 7),
        rng.uniform(0.2, 0.9),
    )
    response, wait, level, winter = (
        pick(rng, [0, 1.5, rng.uniform(0.3, 3)]),
        rng.uniform(0, 3),
        rng.uniform(1.2, 2),
        rng.uniform(1, 8),
    )
    before, since = rng.uniform(0, 2), -rng.uniform(0.05, 0.9)
    has_pulses, has_winter, has_trigger, has_history = rng.random(4) < 0.5
    parameters = {"K": scale, "b": births, "a": attack, "T": period, "kill": kill, "response": response}
    parameters |= {"wait": wait, "level": level, "winter": winter, "before": before, "since": since}
    season = " * (t < winter or t > winter + 2)" if has_winter else ""
    states = {
        "x": {"initial": "K", "rate": f"delay(b * x * exp(-x / K / 3){season}, lag) - 0.5 * x - a * x * y"},
        "y": {"initial": 0.5, "rate": "0.3 * y * delay(x / (K + x), response) - 0.2 * y"},
    }
    if has_history:
        states["x"]["history"] = "K * before * (t > since) * (1 + t / 10)"
    events = [{"every": "T", "set": {"x": "(1 - kill) * x", "y": "y + 0.3"}}] if has_pulses else []
    if has_trigger:
        events.append({"when": "x > level * K", "after": "wait", "set": {"x": "x / 4"}})
    outputs = {"pest": "final(x / K)", "enemy": "final(y)", "top": "peak(x / K)", "area": "integral(x / K)"}

    def right(lag):
        def rates(t, z, past):
            parents, seen = past(lag)[0], past(response)[0]
            breeds = not (has_winter and winter <= t - lag <= winter + 2)
            pest = births * parents * np.exp(-parents / 3) * breeds - 0.5 * z[0] - attack * z[0] * z[1]
            return [pest, 0.3 * z[1] * seen / (1 + seen) - 0.2 * z[1], z[0]]

        def history(t):
            return np.array([before * (t > since) * (1 + t / 10) if has_history else 1, 0.5, 0])

        times = np.arange(period, stop, period) if has_pulses else ()
        jumps = dict.fromkeys(times, lambda z: [(1 - kill) * z[0], z[1] + 0.3, z[2]])
        trigger = (lambda z: z[0] - level, lambda z: [z[0] / 4, z[1], z[2]], wait) if has_trigger else None
        found = Solution(
            rates, [1, 0.5, 0], {lag, response}, stop, history, jumps, (since, winter, winter + 2), trigger
        )
        return dict(zip(outputs, [*found.last[:2], found.peak(lambda z: z[0]), found.last[2]], strict=True))

    # Some lags are 0, or shorter than a step, or a multiple of another time in the model.
    lags = [pick(rng, [0, 0.03, 0.75, period / 2, period]), *log_uniform(rng, 0.1, 9, POINTS - 1)]
    return Case(
        sweep_of(parameters, states, outputs, "lag", lags, events=events), stop, right, has_delays=True
    )
