"""Runs a small sample of a sweep's points, spread over its grid, with the settings that a method wants to try."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sweepcore.engine import sizing
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.language.calculus import rounding_errors
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node, Result
from sweepcore.language.operations import Array
from sweepcore.language.periodic import sinusoids
from sweepcore.language.traverse import nodes_in, walk
from sweepcore.plan.axes import Axis
from sweepcore.plan.grid import Grid
from sweepcore.plan.plan import Plan
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import Settings, Trial

# A sampled point costs three runs, or six at a switch, and six more if a warning needs the order of convergence.
_POINTS_A_SAMPLE = 150
_FEWEST, _MOST = 16, 512
# Rounding in a long run, relative to the terms of which an output is made.
_ROUNDING = 2e-13
_STEP_FAULTS = (Cause.DIVERGED, Cause.OUT_OF_BOUNDS, Cause.UNSTABLE)
_UNMEASURED_SECONDS = 1e-6


def _ends(axis: Axis) -> list[int]:
    """The positions along an axis at which some column is least or greatest. Every named case is one."""
    if axis.cases:
        return list(range(len(axis.cases)))
    return sorted({int(pick(values)) for values in axis.columns.values() for pick in (np.argmin, np.argmax)})


def sample(grid: Grid) -> Array:
    """Indices (axes, points): the corners, and then points spread evenly by a Kronecker sequence."""
    if grid.size <= _FEWEST:
        return np.indices(grid.shape).reshape(len(grid.shape), grid.size)
    # By name, so that the order of the axes does not change the sample.
    axes = sorted(grid.axes, key=lambda axis: axis.name)
    ends = [np.array(_ends(axis)) for axis in axes]
    corners = math.prod(map(len, ends))
    count = min(max(grid.size // _POINTS_A_SAMPLE, _FEWEST, min(2 * corners, 64)), _MOST)
    primes = [n for n in range(2, 100) if all(n % d for d in range(2, n))][: len(axes)]
    even = (0.5 + np.sqrt(primes)[:, None] * np.arange(count)) % 1
    if corners <= count // 2:
        at_corners = np.array(np.meshgrid(*ends, indexing="ij")).reshape(len(axes), -1)
    else:
        at_corners = np.array(
            [e[(u[: count // 2] * len(e)).astype(int)] for e, u in zip(ends, even, strict=True)]
        )
    inner = np.array([(u * len(axis.labels)).astype(int) for axis, u in zip(axes, even, strict=True)])
    points = np.unique(np.hstack([at_corners, inner[:, : count - at_corners.shape[1]]]), axis=1)
    return points[[[axis.name for axis in axes].index(name) for name in grid.names]]


def _compare(
    coarse: Settings, fine: Settings | None, names: list[str], columns: Values, runner: JobRunner
) -> Values:
    """For each output, the largest gap between the two runs, magnitude and rounding error. It is -1 if there is none."""
    runner.forget()
    began = runner.kernel_seconds
    first, first_causes = runner.solve(columns, coarse)
    seconds = runner.kernel_seconds - began
    second, causes = runner.solve(columns, fine) if fine else (first, first_causes)
    sound = (first_causes == 0) & (causes == 0)
    rows = []
    for node in map(runner.outputs.__getitem__, names):
        (rounding,) = rounding_errors([node], [part for part in walk([node]) if isinstance(part, Result)])
        with np.errstate(invalid="ignore"):
            gap = first(node) - second(node)
        usable = sound & np.isfinite(gap)
        rows.append([np.where(usable, abs(x), -1).max() for x in (gap, second(node), second(rounding))])
    failed = np.isin(first_causes, _STEP_FAULTS)
    return {
        "largest": np.reshape(rows, (-1, 3)),
        "failed": failed,
        "failed_twice": failed & (causes != 0),
        "seconds": np.array(seconds),
    }


def _causes(settings: Settings, columns: Values, runner: JobRunner) -> Values:
    return {"causes": runner.solve(columns, settings)[1]}


class SampleTrials:
    """The `Trials` that a method is given."""

    def __init__(self, plan: Plan, scheduler: Scheduler) -> None:
        self._plan, self._scheduler = plan, scheduler
        self._points, self._width = sample(plan.grid), plan.job.tile_width
        self.on_network = plan.structure is not None

    @cached_property
    def span(self) -> float:
        return self._largest([p.problem.stop - p.problem.start for p in self._plan.programs]) or 1

    @cached_property
    def frequency(self) -> float:
        return self._largest(
            [frequency for frequency, _ in sinusoids(nodes_in(self._plan.programs)).values()]
        )

    def _largest(self, nodes: list[Node]) -> float:
        """The greatest finite magnitude of any of these in the sample."""
        evaluate = Evaluator(self._plan.grid.scattered(self._points))
        return float(max((abs(x[np.isfinite(x)]).max(initial=0) for x in map(evaluate, nodes)), default=0))

    def _run(self, points: Array, task: Callable[[Values, JobRunner], Values]) -> list[Values]:
        """Shares points out among the workers, in whole tiles."""
        count, width = points.shape[1], self._width
        size = min(sizing.most_points(self._plan.job), -(-count // (width * self._scheduler.workers)) * width)
        chunks = (
            self._plan.grid.scattered(points[:, first : first + size]) for first in range(0, count, size)
        )
        return gather(self._scheduler, [partial(task, columns) for columns in chunks])

    def compare(self, coarse: Settings, fine: Settings | None) -> Trial:
        plan, width = self._plan, self._width
        if not fine and plan.grid.size <= width and not plan.thresholds and not plan.samples:
            # One tile is one block, whatever it costs.
            return Trial({}, {}, np.zeros(0, bool), np.zeros(0, bool), _UNMEASURED_SECONDS)
        names = [name for name, output in plan.outputs.items() if output.stepped and fine]
        found = self._run(
            self._points if fine else self._points[:, : 4 * width], partial(_compare, coarse, fine, names)
        )
        gap, scale, rounding = np.max([values["largest"] for values in found], axis=0).T
        scale = np.select([scale > 0, gap > 0, gap == 0], [scale, gap, 1], np.nan)
        lanes = sum(-(-len(values["failed"]) // width) * width for values in found)
        return Trial(
            errors=dict(zip(names, (gap / scale).tolist(), strict=True)),
            rounding=dict(zip(names, (_ROUNDING * rounding / scale).tolist(), strict=True)),
            failed=np.concatenate([values["failed"] for values in found]),
            failed_twice=np.concatenate([values["failed_twice"] for values in found]),
            seconds_a_point=max(sum(float(values["seconds"]) for values in found) / lanes, 1e-9),
        )

    def failures(self, points: Array, settings: Settings) -> int:
        found = self._run(self._points[:, points], partial(_causes, settings))
        return sum(int(np.count_nonzero(values["causes"])) for values in found)
