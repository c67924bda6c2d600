"""Delays and environmental noise: speed against other solvers, and memory as a run grows longer."""

import time
import warnings
from functools import partial

import numpy as np

import sweepcore
from benchmarks.process import in_a_fresh_process, on_one_core, peak_memory
from benchmarks.rivals import delays_and_noise as rivals
from benchmarks.wording import as_table, duration, judged, machine

MACKEY_GLASS = {
    "parameters": {"lag": 1},
    "states": {"u": {"initial": 0.5, "rate": "0.2 * delay(u / (1 + u^10), lag) - 0.1 * u"}},
}
NOISY = {
    "noise": {"w": {}},
    "states": {"x": {"initial": 1, "rate": f"0.5 * x * (1 - x) + {rivals.NOISE} * x * w"}},
}
_ERROR = 1e-6
_TOLERANCES = 10 ** -np.arange(3, 12, 0.5)


def _delayed(lags, tolerance, lags_in_a_run=rivals.LAGS_IN_A_RUN):
    stepping = {"stop": f"{lags_in_a_run} * lag", "method": "adaptive", "tolerance": float(tolerance)}
    with warnings.catch_warnings(action="ignore"):
        result = sweepcore.sweep(MACKEY_GLASS, axes={"lag": lags}, time=stepping, workers=1, progress=False)
    assert not result.status.any()
    return result.u.values


def _noisy(runs):
    stepping = {"stop": rivals.NOISY_STEPS * rivals.NOISY_DT, "dt": rivals.NOISY_DT}
    return sweepcore.sweep(NOISY, time=stepping, replicates={"n": runs}, workers=1, progress=False).x.values


def _in_turns(solvers, rounds):
    """The best seconds a point of each solver, and its values."""
    best, values = np.full(len(solvers), np.inf), [solver() for solver in solvers]
    for _ in range(rounds):
        for position, solver in enumerate(solvers):
            began = time.perf_counter()
            points = solver().size
            best[position] = min(best[position], (time.perf_counter() - began) / points)
    return best, values


def _delay_times(quick):
    """Ours, jitcdde's and the loop's, each at its loosest setting that is within the error at 16 lags."""
    loop, few = rivals.method_of_steps(), np.linspace(5, 15, 4 if quick else 16)
    right, lags = loop(few, 2000), np.linspace(5, 15, 64 if quick else 2**16)
    solvers = []
    for solver, settings, points in (
        (_delayed, _TOLERANCES, lags),
        (rivals.jitcdde(), _TOLERANCES, lags[::256]),
        (loop, range(5, 200), lags),
    ):
        setting = next(x for x in settings if np.allclose(solver(few, x), right, _ERROR, 0))
        solvers.append(partial(solver, points, setting))
    return _in_turns(solvers, 1 if quick else 5)[0]


def _noise_times(quick):
    """Ours and the loop's. Both means must be that of the stationary distribution, to within chance."""
    runs = 256 if quick else 2**16
    best, values = _in_turns(
        [partial(_noisy, runs), partial(rivals.euler_maruyama(), runs // 4)], 1 if quick else 5
    )
    assert all(abs(x.mean() - (1 - rivals.NOISE**2)) < 4.5 * x.std() / x.size**0.5 for x in values)
    return best


def _peak(lags_in_a_run):
    _delayed(np.linspace(5, 12, 64), 1e-8, lags_in_a_run)
    return peak_memory()


def section(folder, *, quick):
    ours, jitcdde, loop = on_one_core(_delay_times, quick)
    noisy, scalar = on_one_core(_noise_times, quick)
    short, long = (10, 20) if quick else (100, 100_000)
    # Each length is run twice. The first time compiles its kernel, which takes more memory than any run.
    *_, few, many = (in_a_fresh_process(_peak, count) for count in (short, long) * 2)
    rows = [
        (
            "Mackey and Glass's equation for ten lags, at an error of 1e-6: jitcdde against sweepcore",
            f"{duration(jitcdde)} and {duration(ours)} a point",
            *judged(jitcdde / ours, 100),
        ),
        (
            "The same: a Numba loop that is written for this equation, against sweepcore",
            f"{duration(loop)} and {duration(ours)} a point",
            *judged(loop / ours, 1),
        ),
        (
            f"Peak memory, from a run of {short:,} lags to one of {long:,}",
            f"{few / 1e6:.0f} MB and {many / 1e6:.0f} MB",
            *judged(many / few, 1.1, at_most=True),
        ),
        (
            f"A logistic population in white noise, {rivals.NOISY_STEPS:,} steps: scalar Numba against sweepcore",
            f"{duration(scalar)} and {duration(noisy)} a run",
            *judged(scalar / noisy, 2),
        ),
    ]
    return [
        machine("numba", "jitcdde")
        + " Speeds are on one thread. The lags are from 5 to 15, and each solver has its loosest setting that meets the error "
        "at 16 of them. The noisy loop takes Euler steps in the logarithm, and sweepcore takes RK4 steps between its kicks.",
        as_table(("Measure", "Values", "Ratio", "Target", ""), rows),
    ]
