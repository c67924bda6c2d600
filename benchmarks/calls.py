"""What a modeller waits for between small computations: a call of a function, a warm sweep, and an edited number."""

import math
import statistics
import time
from functools import partial

import numpy as np
from numba import njit

import sweepcore
from benchmarks.long_run import in_turns
from benchmarks.wording import as_table, duration, judged, machine
from sweepcore.backend import cache

YEARS = np.arange(21.0)
PREY, PREDATORS = 35 + 20 * np.sin(0.6 * YEARS), 20 - 14 * np.cos(0.6 * YEARS)
LIKELIHOOD = {
    "model": {
        "parameters": {"a": 0.55, "b": 0.028},
        "states": {
            "u": {"initial": 35, "rate": "u * (a - b * v)"},
            "v": {"initial": 6, "rate": "v * (0.024 * u - 0.8)"},
        },
    },
    "data": {"prey": {"times": YEARS, "values": PREY}, "predators": {"times": YEARS, "values": PREDATORS}},
    "time": {"stop": 20, "dt": 0.1},
    "outputs": {"y": "sum_at(log(u / prey(t))^2, prey) + sum_at(log(v / predators(t))^2, predators)"},
}
SMALL_SWEEPS = {
    "one equation": {
        "model": {"states": {"x": {"initial": 1, "rate": "-k * x"}}},
        "axes": {"k": [0.5, 1, 2]},
        "time": {"stop": 2},
    },
    "the likelihood": LIKELIHOOD | {"axes": {"a": [0.5, 0.55, 0.6]}},
    "`impulsive_logistic`": {
        "model": "impulsive_logistic",
        "axes": {"mu": [0, 0.2, 0.4]},
        "time": {"stop": 200, "dt": 0.5},
        "outputs": {"y": "mean(total, 150, 200)"},
    },
}
_compiled = njit(fastmath=True, error_model="numpy")


@_compiled
def _rates(u, v, a, b):
    return u * (a - b * v), v * (0.024 * u - 0.8)


@_compiled
def _scalar_likelihoods(growth, predation):
    squares, h = np.zeros(len(growth)), 0.1
    for point, (a, b) in enumerate(zip(growth, predation)):  # noqa: B905 (Numba's zip has no strict)
        u, v = 35.0, 6.0
        for year in range(21):
            for _ in range(10 if year else 0):
                u1, v1 = _rates(u, v, a, b)
                u2, v2 = _rates(u + h / 2 * u1, v + h / 2 * v1, a, b)
                u3, v3 = _rates(u + h / 2 * u2, v + h / 2 * v2, a, b)
                u4, v4 = _rates(u + h * u3, v + h * v3, a, b)
                u, v = u + h / 6 * (u1 + 2 * (u2 + u3) + u4), v + h / 6 * (v1 + 2 * (v2 + v3) + v4)
            squares[point] += math.log(u / PREY[year]) ** 2 + math.log(v / PREDATORS[year]) ** 2
    return squares


def _kernel_seconds():
    return sum(kernel.seconds_run for kernel in cache._loaded.values())


def calling(points, *, quick):
    """The seconds of a call at so many points: ours, the part of that outside the kernel, and the scalar loop's."""
    f, calls = sweepcore.function(inputs=["a", "b"], **LIKELIHOOD), 2 if quick else min(500, 2**16 // points)
    a, b = np.linspace(0.5, 0.6, points), np.full(points, 0.028)
    outside = []

    def ours():
        began = time.perf_counter() - _kernel_seconds()
        found = [f(a=a, b=b)["y"] for _ in range(calls)]
        outside.append(time.perf_counter() - _kernel_seconds() - began)
        return found

    def scalar():
        return [_scalar_likelihoods(a, b) for _ in range(calls)]

    seconds, values = in_turns([ours, scalar], 7)
    np.testing.assert_allclose(*values, 1e-9)
    return seconds[0] / calls, min(outside) / calls, seconds[1] / calls


def _median_seconds(sweeps):
    """The median time of some sweeps, after the first."""
    times = []
    for tables in sweeps:
        began = time.perf_counter()
        assert not sweepcore.sweep(**tables, progress=False).status.any()
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def _edited(death):
    """The likelihood's sweep with another number in an equation."""
    tables = SMALL_SWEEPS["the likelihood"]
    states = tables["model"]["states"] | {"v": {"initial": 6, "rate": f"v * (0.024 * u - {death})"}}
    return tables | {"model": tables["model"] | {"states": states}}


def unlike_points(*, quick):
    """Seconds for runs of very unlike lengths in random order, and for the same in order of their lengths."""
    rates = {"x": (2, "w * v"), "v": (0, "w * ((1 - x^2) * v - x)")}
    model = {"states": {name: {"initial": x, "rate": rate} for name, (x, rate) in rates.items()}}
    f = sweepcore.function(model, ["w"], time={"stop": 20})
    speeds = 10 ** np.random.default_rng(0).uniform(-1, 1, 64 if quick else 2**14)
    tasks = [partial(f, w=speeds), partial(f, w=np.sort(speeds))]
    seconds, (scattered, ordered) = in_turns(tasks, 1 if quick else 7)
    np.testing.assert_array_equal(scattered["x"][np.argsort(speeds)], ordered["x"])
    return seconds


def section(folder, *, quick):
    rows, repeats = [], 2 if quick else 60
    at_most = partial(judged, at_most=True)
    for points, floor in ((1, None), (64, 1), (4096, None)):
        ours, outside, scalar = calling(points, quick=quick)
        verdict = judged(scalar / ours, floor) if floor else (f"{scalar / ours:.3g}", "", "")
        title = f"A call at {points:,} point{'s' if points > 1 else ''}: tuned scalar Numba against sweepcore"
        rows.append((title, f"{duration(scalar)} and {duration(ours)}", *verdict))
        if floor:
            rows.append(("The same call's time outside the kernel, in µs", "", *at_most(1e6 * outside, 100)))
    for name, tables in SMALL_SWEEPS.items():
        seconds = _median_seconds([tables] * repeats)
        rows.append((f"A warm sweep of three points of {name}, in ms", "", *at_most(1e3 * seconds, 10)))
    same = _median_seconds([_edited(0.8)] * repeats)
    edited = _median_seconds(map(_edited, np.linspace(0.7, 0.9, repeats)))
    title = "The likelihood's sweep after a number in an equation is changed, against the same sweep again"
    rows.append((title, f"{duration(edited)} and {duration(same)}", *at_most(edited / same, 1.5)))
    scattered, ordered = unlike_points(quick=quick)
    title = "Adaptive runs whose lengths differ a hundredfold: in random order, against sorted by length"
    rows.append((title, f"{duration(scattered)} and {duration(ordered)}", *at_most(scattered / ordered, 1.5)))
    return [
        machine("numba", "numpy") + " One thread calls `sweepcore.function` for the likelihood.",
        as_table(("Measure", "Times", "Value", "Target", ""), rows),
    ]
