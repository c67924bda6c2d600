"""The log likelihood of one fit at any values: within a task on a worker, or shared out among all the workers.

Values come as (fitted values, points).
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sweepcore.analysis.accuracy.trials import without_probes
from sweepcore.analysis.own_ties import outputs_with_own_ties
from sweepcore.analysis.point_evaluator import PointEvaluator
from sweepcore.analysis.search.refinement import refine
from sweepcore.engine import sizing
from sweepcore.engine.runner import CAUSE, JobRunner, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.inputs.grid import Grid
from sweepcore.language.operations import Array
from sweepcore.plan.fit import TOTAL, FitPlan
from sweepcore.plan.job import Job
from sweepcore.solver.faults import KERNEL_FAULTS
from sweepcore.solver.methods.method import MOST_STAGES

# A task is worth a worker of its own if it takes the first number of seconds. Tasks are cut to about the second, so
# that dear points are spread evenly.
_SHORTEST_TASK, _LONGEST_TASK = 0.002, 0.25
_SECONDS = "#seconds"


@dataclass(frozen=True)
class Likelihood:
    """A fit's job at one `setting` of the axes, whose columns that gives. It travels with each task."""

    evaluator: PointEvaluator
    columns: list[str]
    setting: dict[str, float]

    @classmethod
    def of(cls, fit: FitPlan, job: Job, grid: Grid, point: tuple[int, ...]) -> "Likelihood":
        settings = {**fit.method.untried_settings(fit.place), **without_probes(fit.method)}
        finer, at_once = fit.method.finer(settings), sizing.most_points(job)
        evaluator = PointEvaluator({}, Grid(()), (), np.empty(0), settings, finer, at_once, refine)
        setting = {name: float(x[0]) for name, x in grid.scattered(np.array(point, int)[:, None]).items()}
        return cls(evaluator, fit.columns, setting | fit.held)

    def finer(self) -> "Likelihood":
        """The same, with the shorter steps that can show the solver's error."""
        return replace(self, evaluator=replace(self.evaluator, settings=self.evaluator.finer_settings))

    def limited(self, stages: float) -> "Likelihood":
        """The same, but a run fails once it has evaluated the rates so many times."""
        settings = {**self.evaluator.settings, MOST_STAGES: stages}
        return replace(self, evaluator=replace(self.evaluator, settings=settings))

    def columns_at(self, values: Array) -> Values:
        own = dict(zip(self.columns, np.ascontiguousarray(values), strict=True))
        return own | {name: np.full(values.shape[1], x) for name, x in self.setting.items()}

    def outputs(self, names: Sequence[str], values: Array, runner: JobRunner) -> Values:
        """Some of the job's outputs, and each point's cause of failure."""
        return outputs_with_own_ties(
            self.evaluator.on(runner), names, self.columns_at(values), values.shape[1]
        )


def possible(log_likelihood: Array) -> Array:
    """The log likelihood, with -inf where a run has failed or a density is undefined."""
    return np.where(np.isfinite(log_likelihood), log_likelihood, -np.inf)


def _timed(likelihood: Likelihood, names: Sequence[str], values: Array, runner: JobRunner) -> Values:
    began = time.perf_counter()
    found = likelihood.outputs(names, values, runner)
    return found | {_SECONDS: np.array([time.perf_counter() - began])}


class SharedLikelihood:
    """Has all the workers compute a likelihood, and counts the runs. How they are shared out changes no bit.

    Attributes:
        counts: How many runs have had each cause. The first counts the sound ones, and the last those that ran but
            whose density is undefined.
        examples: The values of the first run with each cause, as (causes, fitted values).
    """

    def __init__(self, own: Likelihood, job: Job, scheduler: Scheduler) -> None:
        self.own, self.scheduler, self._tile = own, scheduler, job.tile_width
        self.seconds_per_run = _SHORTEST_TASK
        self.counts = np.zeros(len(KERNEL_FAULTS) + len(job.checks) + 1, int)
        self.examples = np.zeros((len(self.counts), len(own.columns)))

    def __call__(self, values: Array) -> Array:
        found = self.outputs([TOTAL], values)
        total = found[TOTAL]
        causes = np.where((found[CAUSE] == 0) & ~(total < np.inf), len(self.counts) - 1, found[CAUSE])
        counts = np.bincount(causes, minlength=len(self.counts))
        for cause in np.flatnonzero((counts > 0) & (self.counts == 0)):
            self.examples[cause] = values[:, np.argmax(causes == cause)]
        self.counts += counts
        return possible(total)

    def usual_stages(self, values: Array) -> float:
        """Within a factor of 2, how many evaluations of the rates are enough for nine in ten runs at these values."""
        for stages in 2.0 ** np.arange(8, 31):
            if (self.outputs([TOTAL], values, self.own.limited(stages))[CAUSE] == 0).mean() >= 0.9:
                return float(stages)
        return math.inf

    def outputs(self, names: Sequence[str], values: Array, variant: Likelihood | None = None) -> Values:
        """Some of the job's outputs, from runs that are not counted. A `variant` has other settings."""
        count, workers = values.shape[1], self.scheduler.workers
        seconds = count * self.seconds_per_run
        tasks = max(
            min(workers, int(seconds / _SHORTEST_TASK)), workers * int(seconds / workers / _LONGEST_TASK), 1
        )
        size = math.ceil(count / tasks / self._tile) * self._tile
        own = variant or self.own
        parts = gather(
            self.scheduler,
            [partial(_timed, own, names, values[:, i : i + size]) for i in range(0, count, size)],
        )
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self.seconds_per_run = float(found.pop(_SECONDS).sum()) / count
        return found
