"""What a bifurcation diagram and an exponent cost beside a plain run, and R0 against NumPy's eigenvalues."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

import sweepcore
from benchmarks import workloads


class Workload(NamedTuple):
    """A model whose parameter `a` is swept over a `span`. `read` is the state to draw, at each `period` if it is forced."""

    model: dict
    span: tuple
    stop: float
    dt: float
    read: str
    period: str = ""


def _model(events=(), **states):
    return {
        "states": {k: {"initial": x, "rate": rate} for k, (x, rate) in states.items()},
        "events": list(events),
    }


_INFECTION = "1200 * (1 + a * cos(2 * pi * t)) * S * I"
WORKLOADS = {
    "Lorenz": Workload(
        _model(x=(1, "10 * (y - x)"), y=(1, "x * (a - z) - y"), z=(1, "x * y - 8 / 3 * z")),
        (25, 45),
        400,
        0.005,
        "z",
    ),
    "Seasonal measles": Workload(
        _model(S=(0.06, f"0.02 * (1 - S) - {_INFECTION}"), I=(1e-3, f"{_INFECTION} - 73 * I")),
        (0, 0.3),
        200,
        0.002,
        "I",
        "1",
    ),
    "Pulsed pest": Workload(
        _model(
            [{"every": "a", "set": {"x": "0.7 * x", "y": "y + 0.05"}}],
            x=(1, "x * (1 - x / 3) - x * y / (1 + x)"),
            y=(1, "0.8 * x * y / (1 + x) - 0.3 * y"),
        ),
        (5, 9),
        4000,
        0.1,
        "x",
        "a",
    ),
}


def in_turns(tasks, rounds):
    """Each task's best processor seconds, and what it gave. A first turn, which may compile, does not count."""
    answers, best = [task() for task in tasks], np.full(len(tasks), np.inf)
    for _ in range(rounds):
        for i, task in enumerate(tasks):
            began = time.process_time()
            task()
            best[i] = min(best[i], time.process_time() - began)
    return best, answers


def costs(name, method, *, quick):
    """The time of each reduction's sweep over that of one for the final state."""
    model, span, stop, dt, read, period = WORKLOADS[name]
    stop /= 50 if quick else 1
    outputs = {"final": f"final({read})", "strobe": f"strobe({read}, {period}, 50)" * bool(period)}
    outputs |= {"maxima": f"maxima({read}, 50)", "lyapunov": f"lyapunov({stop / 2})"}
    outputs = {key: text for key, text in outputs.items() if text}
    keys = {"stop": stop, "method": method, "estimate_error": False} | ({"dt": dt} if method == "rk4" else {})
    axes = {"a": np.linspace(*span, 2 if quick else 2048)}
    run = partial(sweepcore.sweep, model, axes=axes, time=keys, workers=1, progress=False)
    seconds, results = in_turns(
        [partial(run, outputs={"y": text}) for text in outputs.values()], 1 if quick else 9
    )
    assert not any(result.status.any() for result in results)
    return dict(zip(outputs, seconds / seconds[0], strict=True))


def seir_r0(*, quick):
    """Seconds for a million points: ours, NumPy's from the parameters, and `eigvals` alone. Then how far answers differ."""
    beta = sigma = np.linspace(0.1, 1, 10 if quick else 1000)
    model = _model(
        S=(1, "0.05 * (1 - S) - beta * S * I"),
        E=(0, "beta * S * I - (sigma + 0.05) * E"),
        I=(0, "sigma * E - 0.25 * I"),
    )
    model["reproduction"] = {"infected": ["E", "I"], "new": {"E": "beta * S * I"}}

    def ours():
        axes = {"beta": beta, "sigma": sigma}
        return sweepcore.sweep(model, axes=axes, outputs={"R0": "R0"}, workers=1, progress=False).R0.values

    def matrices():
        new, transitions = np.zeros((2, len(beta), len(sigma), 2, 2))
        new[..., 0, 1] = beta[:, None]
        transitions[..., 0, 0], transitions[..., 1, 0], transitions[..., 1, 1] = sigma + 0.05, -sigma, 0.25
        return new @ np.linalg.inv(transitions)

    def radius(generation):
        return abs(np.linalg.eigvals(generation)).max(axis=-1)

    tasks = [ours, lambda: radius(matrices()), partial(np.linalg.eigvals, matrices())]
    seconds, (found, right, _) = in_turns(tasks, 1 if quick else 9)
    gap = float(abs(found / right - 1).max())
    assert gap < 1e-13
    return seconds, gap


def network_r0(*, quick):
    """Seconds a point on 2,850 patches, less the time to read the network. The built-in model checks the answer."""
    rates = {"beta": "b * (1 + 0.3 * sin(patch_number))", "gamma": 0.5}
    general = _model(I=(0, "beta * N * exposure(I) - gamma * I"))
    general["reproduction"] = {"infected": "I", "new": {"I": "beta * N * exposure(I)"}}
    network, counts = workloads.tables("sparse", {})["network"], (1, 2) if quick else (1, 8)
    run = partial(
        sweepcore.sweep, network=network, parameters=rates, outputs={"R0": "R0"}, workers=1, progress=False
    )
    seconds, results = in_turns(
        [partial(run, general, axes={"b": np.arange(1.0, n + 1)}) for n in counts], 1 if quick else 5
    )
    right = run("metapopulation_sir", axes={"b": [1]}).R0.item()
    assert abs(results[0].R0.item() / right - 1) < 1e-9
    return (seconds[1] - seconds[0]) / (counts[1] - counts[0])
