"""What methods with equal steps share: the search for `dt`, and Richardson's estimate. `stepper` has their loop."""

import math
from typing import ClassVar, NamedTuple

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive
from sweepcore.language.checks import Check
from sweepcore.language.graph import Node
from sweepcore.solver.mechanisms.stalls import SHAKES
from sweepcore.solver.methods.accuracy import WARNING_LEVEL, Calibration, Trial, Trials, why_no_remedy
from sweepcore.solver.methods.fixed.stability import FAIL_ON_OSCILLATION
from sweepcore.solver.methods.method import MOST_STAGES, Method, Tolerance, rounded_down, step_count_check
from sweepcore.solver.program import Settings

# The search for dt begins with this many steps a run, and ends at this many.
_FIRST_STEPS, _MOST_STEPS = 32, 2**22
# A point that still fails with this many steps is taken to fail whatever the step. Advice looks no further either.
# The second number is for large models.
_STEPS_FOR_FAILURES, _STEPS_IF_LARGE = 2**20, 2**14
# For its hardest points, a whole sweep's step is shortened by up to about this factor. If that is too little, it warns.
_MOST_SHORTENED = 8
# The most time scales of a pulse that one step may span.
_RESOLUTION = 0.5
# The loosest tolerance of the stiff method, for the points that are handed to it.
_HANDED_TOLERANCE = 1e-8
# With these settings, no failed point gets shorter steps.
_KEEP_DT = {"agreement": 0}
_AFTER_NOISE = {"agreement": WARNING_LEVEL, "most_substeps": 1024}


class _Search(NamedTuple):
    """The last `dt` that was tried, what it showed, and whether that `met` the goal."""

    dt: float
    trial: Trial
    met: bool


def _steps_for_failures(trials: Trials) -> int:
    return _STEPS_IF_LARGE if trials.is_large else _STEPS_FOR_FAILURES


class FixedStepMethod(Method):
    """Steps of at most `dt`. With a `tolerance`, `dt` is shortened until every output's estimate meets it.

    A subclass gives its `stepper`, and the `order` of its global error.
    """

    order: ClassVar[int]
    # Each step that `dt` asks for is cut into `substeps`, so a finer run lands on all the coarse one's times.
    # The setting `tolerance` is that of the stiff method, to which `reruns` hands some points.
    setting_names: ClassVar = (
        "substeps",
        "resolution",
        "tolerance",
        FAIL_ON_OSCILLATION,
        SHAKES,
        MOST_STAGES,
    )

    dt: Positive | None = None
    tolerance: Tolerance | None = None

    def checks(self, span: Node, place: Place) -> list[Check]:
        if self.dt is None and self.tolerance is None:
            raise (place / "dt").error(
                "this key is missing. Give dt, or a tolerance such as 1e-6, or leave out the method."
            )
        return [step_count_check(span, self.dt, limits.MAX_STEPS, place)] if self.dt else []

    def untried_settings(self, place: Place) -> Settings:
        if self.dt is None or self.tolerance is not None:
            cause = f"with {self.method}, a tolerance chooses dt from a sweep's points, and a function has none yet."
            raise (place / "tolerance").error(f'{cause} Add method = "adaptive", or give only a dt.')
        return {**self.settings_at(self.dt), **_KEEP_DT}

    def settings_at(self, dt: float, *, hands_over: bool = True) -> Settings:
        """The settings for this `dt`. A tolerance also sets the steps across a pulse, which may be far shorter than `dt`."""
        resolution = min(_RESOLUTION, (30 * (self.tolerance or 1)) ** (1 / self.order))
        tolerance = min(_HANDED_TOLERANCE, max((self.tolerance or 1) / 100, 1e-13)) if hands_over else 0
        steps = {
            "dt": dt,
            "substeps": 1,
            "resolution": resolution,
            "tolerance": tolerance,
            MOST_STAGES: math.inf,
        }
        return steps | {FAIL_ON_OSCILLATION: 1, SHAKES: 0}

    def finer(self, settings: Settings) -> Settings:
        return {**super().finer(settings), "substeps": 2 * settings["substeps"]}

    def calibrate(self, trials: Trials) -> Calibration:
        attrs: dict[str, str | float] = {}
        if self.tolerance is None:
            dt, level = self.dt or 0.0, WARNING_LEVEL
            if self.estimate_error:
                trials.widen(self.settings_at(dt))
            trial = trials.compare(self.settings_at(dt), estimate=bool(self.estimate_error))
        else:
            level = attrs["tolerance"] = self.tolerance
            # Steps of whole periods would meet a sinusoid at one phase only, and so would their halves.
            steps = min(max(_FIRST_STEPS, trials.span * trials.frequency), _MOST_STEPS)
            # Half the tolerance allows for the other points.
            dt, trial = self._search_widely(trials, min(trials.span / steps, self.dt or math.inf), level / 2)
        # Halving the step leaves 1 / 2^order of the error, so the two runs differ by the rest of it.
        richardson = 2**self.order / (2**self.order - 1)
        errors = {name: richardson * error for name, error in trial.errors.items()}
        return Calibration(
            self.settings_at(dt),
            trial.seconds_per_point,
            for_reruns=self._for_reruns(trials, dt),
            attrs=attrs | {"dt": dt},
            errors=errors,
            warnings=trial.warnings(errors, level, lambda _: self._advice(trials, dt, trial)),
            steps=f"about {math.ceil(trials.span / dt):,} a run, at dt = {dt:g}",
        )

    def _for_reruns(self, trials: Trials, dt: float) -> Settings:
        """The settings that `with_shorter_steps` reads."""
        if not self.tolerance:
            # Runs that noise has taken where the step is too long must not be lost, or the rest would be a biased sample.
            return _AFTER_NOISE if trials.has_noise else _KEEP_DT
        # Results are compared by their own size, and a time's error is relative to the span.
        agreement = max(self.tolerance * min(trials.span / trials.latest, 1), 1e-12)
        return {"agreement": agreement, "most_substeps": 4 * _steps_for_failures(trials) * dt / trials.span}

    def _search_widely(self, trials: Trials, dt: float, goal: float) -> tuple[float, Trial]:
        """Searches on the sample. A cheap sweep is then tried whole, and the search goes on from its hardest points."""
        dt, trial, met = self._search(trials, dt, goal)
        if not (trials.widen(self.settings_at(dt)) or trial.failed.any()):
            return dt, trial
        trial = trials.compare(self.settings_at(dt))
        if met and trial.excess(2 * goal):
            found = self._search(trials.among(trial.hardest), dt, goal, _MOST_SHORTENED * trials.span / dt)
            if found.met and found.dt < dt:
                return found.dt, trials.compare(self.settings_at(found.dt))
        return dt, trial

    def _search(self, trials: Trials, dt: float, goal: float, most_steps: float = _MOST_STEPS) -> _Search:
        """Shortens the step until it is stable, and the sample's error is within the goal or is all rounding."""
        span = trials.span
        failing_anyway = last = None
        while True:
            dt = rounded_down(dt)
            # If the stiff method mended its leaps, a step that is far too long would seem to do.
            trial = trials.compare(self.settings_at(dt, hands_over=False))
            if failing_anyway is None and trial.failed_twice.any():
                shortest = min(span / _steps_for_failures(trials), dt / 2)
                failing_anyway = trials.failures(trial.failed, self.settings_at(shortest, hands_over=False))
            worst = max(trial.excess(goal).values(), default=0)
            failed_once = trial.failed & ~trial.failed_twice
            unstable = failed_once.any() or trial.failed_twice.sum() > (failing_anyway or 0)
            if not (worst or unstable) or span / dt >= most_steps:
                return _Search(dt, trial, not (worst or unstable))
            if not unstable and last and last.trial.change <= trial.change <= math.ulp(1) * span / dt:
                # Every step adds its rounding, so more of them would only be slower and worse.
                return last
            last = None if unstable else _Search(dt, trial, False)
            dt *= 0.25 if unstable else min(max((goal / 1.5 / worst) ** (1 / self.order), 0.1), 0.85)

    def _advice(self, trials: Trials, dt: float, trial: Trial) -> str:
        """What to say of a large error: if possible, a step that has been seen to do at the hardest points."""
        hardest = trials.among(trial.hardest)
        if self.tolerance is None:
            most_steps = max(_steps_for_failures(trials), 4 * trials.span / dt)
            found = self._search(hardest, dt, WARNING_LEVEL / 10, most_steps)
            is_enough = found.met or not (found.trial.excess(WARNING_LEVEL) or found.trial.failed.any())
            if found.dt < dt and is_enough:
                return f"dt = {found.dt:g} would do."
            dt, trial = found.dt, found.trial
        if max(trial.excess(0).values(), default=0) < WARNING_LEVEL:
            return "It falls too slowly with the step. Loosen time.tolerance, or use method = 'adaptive'."
        return why_no_remedy(hardest, self.settings_at(dt), trial)

    def remedy_for_instability(self, trials: Trials, settings: Settings) -> str:
        if self.tolerance is None:
            # From half the step, and well within the warning level, for the sake of the points that are not tried.
            found = self._search(trials, settings["dt"] / 2, WARNING_LEVEL / 10, _steps_for_failures(trials))
            if not found.trial.failed.any():
                if found.met:
                    return f"dt = {found.dt:g} would do."
                why = why_no_remedy(trials, self.settings_at(found.dt), found.trial)
                return f"Shorten time.dt. A stable step leaves a large error too. {why}"
        return "Far shorter steps do not mend them all. If the equations are stiff, use method = 'stiff'."
