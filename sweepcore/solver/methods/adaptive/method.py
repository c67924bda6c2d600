"""The [time] table of a method with error control, and its estimate from a tighter run. `step_control` has its loop."""

import math
from typing import ClassVar

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive
from sweepcore.language.checks import Check
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import Node, Setting, minimum
from sweepcore.solver.mechanisms.stalls import SHAKES
from sweepcore.solver.methods.accuracy import WARNING_LEVEL, Calibration, Errors, Trials, why_no_remedy
from sweepcore.solver.methods.adaptive.instability import SEEKS_INSTABILITY
from sweepcore.solver.methods.method import (
    MOST_STAGES,
    UNTRIED,
    Method,
    Tolerance,
    rounded_down,
    step_count_check,
)
from sweepcore.solver.program import Settings

DEFAULT_TOLERANCE = 1e-8
# The name of the setting that is 1 while an explicit method may hand a stiff point over to the stiff method.
HANDS_OVER = "hands_over"
# The tightest tolerance that is advised. A tighter one could not be checked against a run that is tighter still.
_TIGHTEST_ADVICE = 1e-13
# On a steady state, steps grow until they are unstable, and the solution wavers by up to this many tolerances.
_RIPPLE = 30
# The most time scales of a pulse that one step may span, at a loose tolerance. It is a quarter of that at 1e-8, since
# the estimate of a longer step's error can be far too low by chance.
_RESOLUTION = 2


class AdaptiveMethod(Method):
    """`tolerance` bounds each step's relative error, and `dt` its length. A subclass gives its `stepper`."""

    setting_names: ClassVar = ("tolerance", HANDS_OVER, SEEKS_INSTABILITY, SHAKES, MOST_STAGES)
    overshoot: ClassVar = 4 * Setting("tolerance")
    controls_states: ClassVar = True

    dt: Positive | None = None
    tolerance: Tolerance = DEFAULT_TOLERANCE

    @property
    def ripple(self) -> float:
        return max(_RIPPLE * self.tolerance, super().ripple)

    def checks(self, span: Node, place: Place) -> list[Check]:
        return [step_count_check(span, self.dt, limits.MAX_ADAPTIVE_STEPS, place)] if self.dt else []

    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        resolution = minimum(_RESOLUTION, 5 * SQRT(SQRT(SQRT(Setting("tolerance")))))
        return super().settings(expressions) | {"resolution": resolution}

    @property
    def first_settings(self) -> Settings:
        """The settings before any trial, with every test of the steps switched on."""
        limit = {
            "dt": self.dt or math.inf,
            "tolerance": self.tolerance,
            MOST_STAGES: math.inf,
        }
        return limit | {HANDS_OVER: 1, SEEKS_INSTABILITY: 1, SHAKES: 0}

    def untried_settings(self, place: Place) -> Settings:
        if not self.estimate_error:
            return self.first_settings
        return {**self.first_settings, SEEKS_INSTABILITY: 0, UNTRIED: 1}

    def finer(self, settings: Settings) -> Settings:
        return {**super().finer(settings), SEEKS_INSTABILITY: 1}

    def calibrate(self, trials: Trials) -> Calibration:
        """The estimate is the difference from a run at a hundredth of the tolerance."""
        settings = {**self.first_settings, SEEKS_INSTABILITY: int(not self.estimate_error)}
        if self.estimate_error:
            trials.widen(settings)
        trial = trials.compare(settings, estimate=bool(self.estimate_error))
        if excess := trial.excess(WARNING_LEVEL):
            # The tighter run may differ in that it has found an unstable equilibrium.
            seeking = trials.among(trial.hardest).compare(self.first_settings)
            if any(seeking.errors[name] < error / 2 for name, error in excess.items()):
                settings, trial = dict(self.first_settings), trials.compare(self.first_settings)
        level = max(WARNING_LEVEL, 10 * self.tolerance)

        def advice(excess: Errors) -> str:
            """Tightens the tolerance at the hardest points, until a run shows that it would do."""
            tolerance, hardest, last = self.tolerance, trials.among(trial.hardest), (settings, trial)
            while tolerance > _TIGHTEST_ADVICE:
                wanted = tolerance * WARNING_LEVEL / 30 / max(excess.values())
                tolerance = rounded_down(max(wanted, _TIGHTEST_ADVICE))
                tried = hardest.compare(tighter := settings | {"tolerance": tolerance})
                if tried.unchecked or any(math.isnan(tried.errors[name]) for name in excess):
                    break
                if not (excess := tried.excess(WARNING_LEVEL / 3)):
                    # A tolerance without a method would choose RK4.
                    named = "" if "tolerance" in self.model_fields_set else f'method = "{self.method}" with '
                    return f"{named}tolerance = {tolerance:g} would do."
                last = tighter, tried
            return why_no_remedy(hardest, *last)

        warnings = trial.warnings(trial.errors, level, advice)
        attrs: dict[str, str | float] = {"tolerance": self.tolerance}
        seconds = trial.seconds_per_point
        return Calibration(settings, seconds, attrs=attrs, errors=trial.errors, warnings=warnings)
