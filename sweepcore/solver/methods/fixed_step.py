"""What methods with equal steps share: the search for `dt`, and Richardson's estimate. `fixed_stepper` has their loop."""

import math
from typing import ClassVar

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive
from sweepcore.language.checks import Check
from sweepcore.language.graph import Node, Setting
from sweepcore.solver.methods.accuracy import (
    WARNING_LEVEL,
    Calibration,
    Settings,
    Trial,
    Trials,
    error_warnings,
    rounded_down,
)
from sweepcore.solver.methods.method import Method, Tolerance, step_limit

_FIRST_STEPS, _MOST_STEPS = 32, 2**22
# A point that still fails with this many steps is taken to fail whatever the step.
_STEPS_FOR_FAILURES, _NETWORK_STEPS_FOR_FAILURES = 2**20, 2**14


def _settings(dt: float, substeps: int = 1) -> Settings:
    return {"dt": dt, "substeps": substeps}


class FixedStepMethod(Method):
    """Steps of at most `dt`. With a `tolerance`, that is shortened until every output's estimate meets it.

    A subclass gives its `stepper`, and the `order` of its global error.
    """

    order: ClassVar[int]

    dt: Positive | None = None
    tolerance: Tolerance | None = None

    def checks(self, span: Node, place: Place) -> list[Check]:
        if self.dt is None and self.tolerance is None:
            raise (place / "dt").error("this key is missing. Give dt, or a tolerance such as 1e-6.")
        return [step_limit(span, self.dt, limits.STEPS, place)] if self.dt else []

    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        """Each step that `dt` asks for is cut into `substeps`, so a finer run lands on all the coarse one's times."""
        return {name: Setting(name) for name in ("dt", "substeps")}

    def calibrate(self, trials: Trials) -> Calibration:
        attrs: dict[str, str | float] = {}
        if self.tolerance is None:
            dt, level = self.dt or 0.0, WARNING_LEVEL
            trial = _refined(trials, dt) if self.estimate_error else trials.compare(_settings(dt), None)
        else:
            level = attrs["tolerance"] = self.tolerance
            dt, trial = self._search(trials, level)
        # Halving the step leaves 1 / 2^order of the error, so the two runs differ by the rest of it.
        richardson = 2**self.order / (2**self.order - 1)
        errors = {name: richardson * error for name, error in trial.errors.items()}
        return Calibration(
            _settings(dt),
            trial.seconds_a_point,
            attrs=attrs | {"dt": dt},
            errors=errors,
            warnings=error_warnings(
                trial, errors, level, lambda excess: self._advice(trials, dt, excess, level / 10)
            ),
            steps=f"about {math.ceil(trials.span / dt):,} a run, at dt = {dt:g}",
        )

    def _search(self, trials: Trials, tolerance: float) -> tuple[float, Trial]:
        """Shortens the step until the sample's error is half the tolerance, which allows for the other points."""
        span = trials.span
        # Steps of whole periods would meet a sinusoid at one phase only, and so would their halves.
        dt = min(span / min(max(_FIRST_STEPS, span * trials.frequency), _MOST_STEPS), self.dt or math.inf)
        failing_anyway = None
        while True:
            dt = rounded_down(dt)
            trial = _refined(trials, dt)
            if failing_anyway is None and trial.failed_twice.any():
                steps = _NETWORK_STEPS_FOR_FAILURES if trials.on_network else _STEPS_FOR_FAILURES
                failing_anyway = trials.failures(trial.failed, _settings(min(span / steps, dt / 2)))
            worst = max(trial.excess(tolerance / 2).values(), default=0)
            unstable = (trial.failed & ~trial.failed_twice).any() or trial.failed_twice.sum() > (
                failing_anyway or 0
            )
            if not (worst or unstable) or span / dt >= _MOST_STEPS:
                return dt, trial
            dt *= 0.25 if unstable else min(max((tolerance / 3 / worst) ** (1 / self.order), 0.1), 0.85)

    def _advice(self, trials: Trials, dt: float, excess: dict[str, float], goal: float) -> str:
        """A step that would meet the goal, from the order that a third run shows. A jump or a kink lowers that order."""
        finer = trials.compare(_settings(dt, 2), _settings(dt, 4)).errors
        ratios = {name: error / max(finer[name], 1e-300) for name, error in excess.items()}
        if min(ratios.values()) < 1.2:
            return (
                f"Halving dt does not lower it: either dt is far too long (try {rounded_down(dt / 10):g}), "
                "or the output is chaotic or ill-defined, like the time of a flat peak."
            )
        shrink = min(
            (goal / max(finer[name], goal)) ** (1 / min(math.log2(ratio), self.order))
            for name, ratio in ratios.items()
        )
        return f"dt = {rounded_down(dt / 2 * shrink):g} would do."


def _refined(trials: Trials, dt: float) -> Trial:
    """A step against its halves."""
    return trials.compare(_settings(dt), _settings(dt, 2))
