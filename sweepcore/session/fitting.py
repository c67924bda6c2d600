"""Makes a sweep's fits, one setting after another, before its own points are run. Or forecasts that work."""

from collections.abc import Callable

import numpy as np

from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.findings import FitFindings
from sweepcore.analysis.fit.fitter import SLOTS, Fitter
from sweepcore.analysis.fit.likelihood import Likelihood, SharedLikelihood
from sweepcore.analysis.fit.outcome import FitOutcome
from sweepcore.analysis.fit.sampler import RUNS
from sweepcore.analysis.fit.sampling import members_in_a_run
from sweepcore.base.errors import counted, duration_text
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.partial_folder import PartialFolder
from sweepcore.engine.progress import Progress
from sweepcore.engine.scheduler import Scheduler
from sweepcore.inputs.grid import Blocks
from sweepcore.plan.fit import FitPlan
from sweepcore.plan.job import Job
from sweepcore.plan.plan import Plan

_LABEL = "Fit"
# About how many sweeps of the populations a fit takes for each fitted value, and how many runs a draw then takes.
_SWEEPS_PER_VALUE, _RUNS_PER_DRAW = 12, 5
# About what a profile limit takes: in runs, and at least in the seconds of its many small calls.
_RUNS_PER_LIMIT, _SECONDS_PER_LIMIT = 5000, 0.05


def make_fits(
    plan: Plan,
    fit: FitPlan,
    scheduler_for: Callable[[Job], Scheduler],
    folder: PartialFolder | None,
    progress: Progress,
) -> FitFindings:
    """Runs that share a `folder` take the first one's outcome of each fit, since unlike processors may draw unlike values."""
    jobs = {"": fit.job} | {name: interval.job for name, interval in fit.intervals.items()}
    schedulers = {name: scheduler_for(job) for name, job in jobs.items()}
    coordinates, findings, count = Coordinates(fit.parameters.values()), FitFindings(plan, fit), fit.grid.size
    saved = Checkpoints(folder, _LABEL, Blocks((SLOTS * count,), (1,))) if folder else None
    if saved and (begun := len({slot // SLOTS for slot in saved.present()})):
        progress.say(f"{_LABEL}: resuming with {begun:,} of {counted(count, 'fit')} begun or done")
    with progress.status(_LABEL) as show:

        def outcome(index: int) -> FitOutcome:
            setting = f"{index + 1:,} of {count:,}, " if count > 1 else ""
            fitter = Fitter(fit, coordinates, index, schedulers, saved, lambda text: show(setting + text))
            if folder is None or saved is None:
                return fitter.run()
            agreed = folder.agreed(f"fit-{index}", lambda: fitter.run().packed())
            # The samplers' states are needed no more. An empty one shows that the folder holds work.
            for slot in range(SLOTS):
                saved.save(SLOTS * index + slot, {})
            return FitOutcome.unpacked(agreed)

        for index in range(count):
            findings.add(index, outcome(index))
    findings.refuse_if_nothing_fits()
    return findings


def forecast_fits(fit: FitPlan, scheduler: Scheduler) -> str:
    """A line of a dry run, from timing some draws from the priors. How many runs a fit takes is known only roughly."""
    coordinates = Coordinates(fit.parameters.values())
    own = Likelihood.of(fit, fit.job, fit.grid, (0,) * len(fit.grid.axes))
    likelihood = SharedLikelihood(own, fit.job, scheduler)
    values, _ = coordinates.at_positions(
        coordinates.from_priors(np.random.default_rng(fit.seed), 8 * fit.job.tile_width)
    )
    # The first call may compile.
    for _ in range(2):
        likelihood(values)
    members, sweeps = RUNS * members_in_a_run(len(coordinates)), _SWEEPS_PER_VALUE * len(coordinates)
    runs = members * sweeps + _RUNS_PER_DRAW * (fit.draws or 0)
    seconds = fit.grid.size * runs * likelihood.seconds_per_run
    work = f"{counted(fit.grid.size, 'fit')} of roughly {float(f'{runs:.1g}'):,.0f} runs"
    if limits := sum(2 * x.grid.size * x.entries for x in fit.intervals.values()):
        work += f", and {limits:,} profile limits"
        seconds += limits * max(_SECONDS_PER_LIMIT, _RUNS_PER_LIMIT * likelihood.seconds_per_run)
    return f"Fit:     {work}, in roughly {duration_text(seconds / scheduler.workers)} more"
