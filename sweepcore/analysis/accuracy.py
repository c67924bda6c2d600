"""Chooses the stepper's settings, estimates each output's error, and warns when that is large."""

import math
from dataclasses import dataclass, field

import numpy as np

from sweepcore.analysis.trial import Trial, sample, try_out
from sweepcore.engine.engine import Engine
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node
from sweepcore.plan.stepping import DT, REFINE, TOLERANCE

DEFAULT_TOLERANCE = 1e-8
WARNING_LEVEL = 1e-3
_FIRST_STEPS, _MOST_STEPS = 32, 2**22
# A point that still fails with this many steps is taken to fail of itself.
_STEPS_FOR_FAILURES, _NETWORK_STEPS_FOR_FAILURES = 2**20, 2**14
# Halving RK4's step leaves a sixteenth of the error, so the two runs differ by fifteen sixteenths.
_RICHARDSON = 16 / 15


@dataclass
class Accuracy:
    attrs: dict[str, str | float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    steps: int | None = None


def _rounded_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def _rk4(dt: float, refine: int = 1) -> dict[str, float]:
    return {DT: dt, REFINE: refine}


def _refined(engine: Engine, dt: float) -> Trial:
    """At a switch, a step and its half often err alike, so there the finer run takes fifths."""
    return try_out(engine, _rk4(dt), _rk4(dt, 5 if engine.plan.switches else 2))


def _excess(trial: Trial, level: float) -> dict[str, float]:
    """The errors above a level that a finer step could lower."""
    return {name: error for name, error in trial.errors.items() if error > max(level, trial.noise[name])}


def _largest(engine: Engine, nodes: list[Node]) -> float:
    """The greatest finite magnitude of any of these in the sample."""
    grid = engine.plan.grid
    evaluate = Evaluator(grid.scattered(sample(grid)))
    return float(max((abs(x[np.isfinite(x)]).max(initial=0) for x in map(evaluate, nodes)), default=0))


def calibrate(engine: Engine) -> Accuracy:
    """Sets the engine's `settings` and `seconds_a_point`."""
    time = engine.plan.spec.time
    if not engine.plan.programs:
        engine.seconds_a_point = try_out(engine, {}, {}).seconds_a_point
        return Accuracy()
    span, accuracy = _largest(engine, engine.plan.spans) or 1, Accuracy({"method": time.method})
    if time.method == "adaptive":
        tolerance = accuracy.attrs["tolerance"] = time.tolerance or DEFAULT_TOLERANCE
        engine.settings = {DT: time.dt or math.inf, TOLERANCE: tolerance}
        trial = try_out(
            engine,
            engine.settings,
            engine.settings | {TOLERANCE: tolerance / 100} if time.estimate_error else {},
        )
        accuracy.errors, level = trial.errors, max(WARNING_LEVEL, 10 * tolerance)
    else:
        if time.tolerance is None:
            dt, level = time.dt or 0.0, WARNING_LEVEL
            trial = _refined(engine, dt) if time.estimate_error else try_out(engine, _rk4(dt), {})
        else:
            level = accuracy.attrs["tolerance"] = time.tolerance
            # Steps of whole periods would meet a wave at one phase only, and so would their halves.
            steps = min(max(_FIRST_STEPS, span * _largest(engine, engine.plan.speeds)), _MOST_STEPS)
            dt, trial = _search(engine, min(span / steps, time.dt or math.inf), span, level)
        engine.settings, accuracy.attrs["dt"], accuracy.steps = _rk4(dt), dt, math.ceil(span / dt)
        accuracy.errors = {name: _RICHARDSON * error for name, error in trial.errors.items()}
    engine.seconds_a_point = trial.seconds_a_point
    accuracy.warnings = _warnings(engine, trial, accuracy.errors, level)
    return accuracy


def _search(engine: Engine, dt: float, span: float, tolerance: float) -> tuple[float, Trial]:
    """Shorten the step until the sample's error is half the tolerance, which allows for the other points."""
    hopeless = None
    while True:
        dt = _rounded_down(dt)
        trial = _refined(engine, dt)
        if trial.broken and hopeless is None:
            steps = _NETWORK_STEPS_FOR_FAILURES if engine.plan.structure else _STEPS_FOR_FAILURES
            hopeless = try_out(engine, _rk4(dt), _rk4(min(span / steps, dt / 2))).broken
        worst = max(_excess(trial, tolerance / 2).values(), default=0)
        failing = trial.rescued or trial.broken > (hopeless or 0)
        if not (worst or failing) or span / dt >= _MOST_STEPS:
            return dt, trial
        dt *= 0.25 if failing else min(max((tolerance / 3 / worst) ** 0.25, 0.1), 0.85)


def _warnings(engine: Engine, trial: Trial, errors: dict[str, float], level: float) -> list[str]:
    lines = [
        f"{name} is zero to within rounding at the sampled points, so its estimated error ({errors[name]:.1e}) is large."
        for name, error in trial.errors.items()
        if WARNING_LEVEL < error <= trial.noise[name]
    ]
    if not (excess := _excess(trial, level)):
        return lines
    settings = engine.settings
    if TOLERANCE in settings:
        tighter = settings[TOLERANCE] * level / 10 / max(excess.values())
        remedy = (
            f"tolerance = {_rounded_down(tighter):g} would do."
            if tighter >= 1e-14
            else "No tolerance would do."
        )
    else:
        remedy = _better_step(engine, excess, level / 10)
    worst = ", ".join(f"{name} ({errors[name]:.1e})" for name in excess)
    return [*lines, f"The estimated error is large beside the size of {worst}. {remedy}"]


def _better_step(engine: Engine, excess: dict[str, float], goal: float) -> str:
    """From the order of convergence that a third run shows, which a jump or a kink brings below four."""
    dt = engine.settings[DT]
    finer = try_out(engine, _rk4(dt, 2), _rk4(dt, 4)).errors
    ratios = {name: error / max(finer[name], 1e-300) for name, error in excess.items()}
    if min(ratios.values()) < 1.2:
        return (
            f"Halving dt does not lower it: either dt is far too long (try {_rounded_down(dt / 10):g}), "
            "or the output is chaotic or ill-defined, like the time of a flat peak."
        )
    shrink = min(
        (goal / max(finer[name], goal)) ** (1 / min(math.log2(ratio), 4)) for name, ratio in ratios.items()
    )
    return f"dt = {_rounded_down(dt / 2 * shrink):g} would do."
