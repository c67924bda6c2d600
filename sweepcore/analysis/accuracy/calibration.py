"""Lets the method choose its settings and estimate its error, before the sweep itself is run."""

import json
import math
from dataclasses import asdict, replace

from sweepcore.analysis.accuracy.trials import SampleTrials, without_probes
from sweepcore.engine.partial_folder import PartialFolder
from sweepcore.engine.scheduler import Scheduler
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.solver.methods.accuracy import Calibration
from sweepcore.solver.program import Settings


def calibrate(plan: Plan, scheduler: Scheduler, folder: PartialFolder | None) -> Calibration:
    """The method's settings and errors. Runs that share a `folder` take the first one's, since processors may choose unlike steps."""
    if folder is None:
        return _calibrate(plan, scheduler)
    agreed = folder.agreed("calibration", lambda: json.dumps(asdict(_calibrate(plan, scheduler))).encode())
    return Calibration(**json.loads(agreed))


def _calibrate(plan: Plan, scheduler: Scheduler) -> Calibration:
    trials = SampleTrials(plan, scheduler)
    if not plan.programs:
        # Nothing is stepped, so only measure what a point costs.
        return Calibration({}, trials.compare({}, estimate=False).seconds_per_point, steps="none")
    found = plan.method.calibrate(trials)
    errors = {name: max(error, trials.long_run.scatter.get(name, 0)) for name, error in found.errors.items()}
    settings = {**trials.completed(found.settings), **found.for_reruns}
    attrs = {"method": plan.method.method, **found.attrs}
    errors |= dict.fromkeys(trials.without_values, math.nan)
    return replace(found, settings=settings, attrs=attrs, errors=errors, notes=trials.long_run.notes)


def untried_settings(plan: Plan) -> Settings:
    """The settings for points that are not known yet. They lack those of ties, which `own_ties` finds for each point."""
    if not plan.programs:
        return {}
    return {**plan.method.untried_settings(plan.place / "time"), **without_probes(plan.method)}


def remedy_for_instability(plan: Plan, scheduler: Scheduler, settings: Settings, points: Array) -> str:
    """The method's advice, from running the unstable `points` (axes, points) again. It is empty if there are none."""
    if not points.shape[1]:
        return ""
    return plan.method.remedy_for_instability(SampleTrials(plan, scheduler, points), settings)
