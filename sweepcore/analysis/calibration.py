"""Lets the method choose its settings and estimate its error, before the sweep itself is run."""

from dataclasses import replace

from sweepcore.analysis.trials import SampleTrials
from sweepcore.engine.scheduler import Scheduler
from sweepcore.plan.plan import Plan
from sweepcore.solver.methods.accuracy import Calibration


def calibrate(plan: Plan, scheduler: Scheduler) -> Calibration:
    """If nothing is stepped, this only measures what a point costs."""
    trials = SampleTrials(plan, scheduler)
    if not plan.programs:
        return Calibration({}, trials.compare({}, None).seconds_a_point, steps="none")
    calibration = plan.method.calibrate(trials)
    return replace(calibration, attrs={"method": plan.method.method, **calibration.attrs})
