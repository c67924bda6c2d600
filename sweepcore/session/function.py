"""A model as a function of arrays, planned and compiled once, for optimisers and samplers to call many times."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from sweepcore.analysis.accuracy.calibration import untried_settings
from sweepcore.analysis.own_ties import outputs_with_own_ties
from sweepcore.analysis.point_evaluator import PointEvaluator
from sweepcore.analysis.search.refinement import refine
from sweepcore.engine.engine import ignore
from sweepcore.engine.progress import Progress
from sweepcore.engine.runner import CAUSE, JobRunner
from sweepcore.inputs.function_call import read_call
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.language.operations import Array
from sweepcore.plan.job import Job
from sweepcore.plan.plan import Plan
from sweepcore.result.status.failures import statuses_of_causes

# Kernels run in the caller's thread, where Ctrl-C is noticed only between them.
_POINTS_AT_ONCE = 2**12


@lru_cache(4)
def _runner_of(packed_job: bytes) -> JobRunner:
    """A pool of processes unpickles a function anew for every task, and should not load its kernels each time."""
    return JobRunner(Job.unpack(packed_job), ignore)


class Function:
    """What `sweepcore.function` gives. Call it with each input by name, or with one array whose last dimension has them all.

    Attributes:
        inputs: The names of the inputs, in order.
        dims: For each output and the status, the names of the dimensions that follow those of the inputs.
        coords: The labels along each of those dimensions.
    """

    def __init__(self, plan: Plan, inputs: tuple[str, ...], progress: Progress) -> None:
        if "status" in plan.outputs:
            place = plan.place / "outputs" / "status"
            raise place.error("each point's status has this name. Rename the output.")
        if not plan.keeps_outputs:
            place = plan.place / "replicates" / "keep"
            raise place.error("a function gives every replicate. Remove this key.")
        evaluator = PointEvaluator.of(plan, [], untried_settings(plan), refine)
        at_once = min(evaluator.points_at_once, _POINTS_AT_ONCE)
        self._evaluator = replace(evaluator, points_at_once=at_once, runner=JobRunner(plan.job, progress.say))
        self._job, self._statuses = plan.job, statuses_of_causes(plan.job)
        self._outputs = tuple(plan.outputs)
        self._replicates = plan.grid.among({REPLICATE} - set(inputs))
        self.inputs = inputs
        lead = self._replicates.names
        self.dims = {name: (*lead, *output.dims) for name, output in plan.outputs.items()} | {"status": lead}
        labels: dict[str, Any] = {dim.name: x for dim, x in plan.labels.items()} | plan.dimensions.stored
        labels |= {axis.name: axis.labels for axis in self._replicates.axes}
        self.coords = {dim: np.array(labels[dim]) for dims in self.dims.values() for dim in dims}
        self._shapes = {
            name: tuple(len(self.coords[dim]) for dim in dims) for name, dims in self.dims.items()
        }

    def __call__(self, /, *theta: Any, **inputs: Any) -> dict[str, Any]:
        values = read_call(self.inputs, theta, inputs)
        shape = values.shape[1:]
        columns = dict(zip(self.inputs, values.reshape(len(values), -1), strict=True))
        found = self._at(columns, math.prod(shape))
        # Indexing by () makes a number of an array that has no dimensions.
        return {name: found[name].reshape(shape + own)[()] for name, own in self._shapes.items()}

    def _at(self, columns: dict[str, Array], count: int) -> Mapping[str, Array]:
        """The outputs and the status at a row of points, each with its replicates in turn."""
        if not count:
            return {name: np.empty(0) for name in self._outputs} | {"status": self._statuses[:0]}
        for axis in self._replicates.axes:
            columns = {name: np.repeat(x, axis.size) for name, x in columns.items()}
            columns[axis.index] = np.tile(axis.columns[axis.index], count)
            count *= axis.size
        found = outputs_with_own_ties(self._evaluator, self._outputs, columns, count)
        found["status"] = self._statuses.take(found[CAUSE])
        return found

    def __getstate__(self) -> dict[str, Any]:
        """Machine code cannot be pickled. The copy loads its own from the cache, or compiles it."""
        return vars(self) | {"_job": self._job.pack(), "_evaluator": replace(self._evaluator, runner=None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        runner = _runner_of(state["_job"])
        vars(self).update(state, _job=runner.job, _evaluator=state["_evaluator"].on(runner))

    def __repr__(self) -> str:
        return f"<Function of {', '.join(self.inputs)}: {', '.join(self.dims)}>"
