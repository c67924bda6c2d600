"""Runs a point again with shorter steps or by the stiff method, where the length of its equal steps may be why it failed.

What becomes of a point depends on its own runs alone, and not on the block that it is in.
"""

import contextlib

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.solver.faults import STEP_FAULTS, Cause
from sweepcore.solver.methods.accuracy import (
    WARNING_LEVEL,
    CannotTakeOver,
    Rerun,
    replace_points,
    results_agree,
)
from sweepcore.solver.methods.adaptive.rodas5p import Rodas5PStepper
from sweepcore.solver.methods.fixed.stability import FAIL_ON_OSCILLATION
from sweepcore.solver.program import Outcome, Settings
from sweepcore.solver.reductions.probe import PROBING

# A point that overflows or passes a bound with steps this much shorter is taken to do so whatever the step.
_CONCLUSIVE_SUBSTEPS = 16


def with_shorter_steps(outcome: Outcome, rerun_points: Rerun, settings: Settings) -> Outcome:
    """The outcome once its failed points have been tried with shorter steps.

    `settings` has the `agreement` that two reruns must reach, or 0 to keep `dt`. Trials have none, and keep `dt` too.
    """
    causes, results = outcome
    results = [np.array(values) for values in results]
    _hand_over_leaps(causes, results, rerun_points, settings)
    _clear_false_alarms(causes, results, rerun_points, settings)
    if settings.get("agreement"):
        _halve_steps(causes, results, rerun_points, settings)
        _hand_over_leaps(causes, results, rerun_points, settings)
    elif "agreement" in settings and len(points := np.flatnonzero(causes == Cause.DIVERGED)):
        # An unstable step can overflow before the next test of stability.
        finer, _ = rerun_points(points, {"substeps": _CONCLUSIVE_SUBSTEPS // 2})
        causes[points[np.isin(finer, (Cause.NONE, Cause.UNSTABLE, Cause.LEAPT))]] = Cause.UNSTABLE
    return causes, results


def _hand_over_leaps(causes: Array, results: list[Array], rerun_points: Rerun, settings: Settings) -> None:
    """Runs the points that have leapt a pole or a singular time by the stiff method, unless the setting of its `tolerance` is 0.

    Equal steps would have to be as short throughout as they must be next to it.
    """
    if settings["tolerance"] and len(points := np.flatnonzero(causes == Cause.LEAPT)):
        with contextlib.suppress(CannotTakeOver):
            causes[points], found = rerun_points(points, {}, Rodas5PStepper)
            replace_points(results, points, found, np.ones(len(points), bool))


def _clear_false_alarms(causes: Array, results: list[Array], rerun_points: Rerun, settings: Settings) -> None:
    """Restores each point that failed only because its stages oscillated, if far shorter steps give the same results."""
    if not len(points := np.flatnonzero(causes == Cause.UNSTABLE)):
        return
    found_causes, found = rerun_points(points, {FAIL_ON_OSCILLATION: 0})
    points, found = points[found_causes == 0], [values[..., found_causes == 0] for values in found]
    if not len(points):
        return
    # A trial must restore the points that the sweep will, or their error would go unmeasured. So its probes have no say.
    no_probes, coarse = {PROBING.name: 0}, found
    if settings.get(PROBING.name):
        _, coarse = rerun_points(points, {FAIL_ON_OSCILLATION: 0} | no_probes)
    fine_causes, fine = rerun_points(points, {"substeps": 4 * settings["substeps"]} | no_probes)
    agrees = (fine_causes == 0) & results_agree(coarse, fine, settings.get("agreement") or WARNING_LEVEL)
    causes[points[agrees]] = Cause.NONE
    replace_points(results, points, found, agrees)


def _halve_steps(causes: Array, results: list[Array], rerun_points: Rerun, settings: Settings) -> None:
    """Halves the steps of each failed point until two runs in a row agree."""
    points = np.flatnonzero(np.isin(causes, STEP_FAULTS))
    last_causes, last = causes[points], [values[..., points] for values in results]
    give_up_at = np.full(len(causes), _CONCLUSIVE_SUBSTEPS)
    substeps = 2
    while len(points) and substeps <= max(settings["most_substeps"], _CONCLUSIVE_SUBSTEPS):
        found_causes, found = rerun_points(points, {"substeps": substeps})
        agrees = (found_causes == 0) & (last_causes == 0) & results_agree(last, found, settings["agreement"])
        causes[points] = np.where(agrees, Cause.NONE, np.where(found_causes, found_causes, Cause.UNSETTLED))
        replace_points(results, points, found, agrees)
        is_hopeful = np.isin(found_causes, (Cause.NONE, Cause.UNSTABLE))
        give_up_at[points[is_hopeful]] = substeps * _CONCLUSIVE_SUBSTEPS
        retry = ~agrees & np.isin(found_causes, (Cause.NONE, *STEP_FAULTS)) & (substeps < give_up_at[points])
        points, last_causes, last = points[retry], found_causes[retry], [new[..., retry] for new in found]
        substeps *= 2
