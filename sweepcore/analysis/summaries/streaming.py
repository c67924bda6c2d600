"""Summarises replicates on the workers as they are run, so that none is stored.

With many settings, each task takes some of them through all their replicates. With few, each task takes some parts of
the replicates, and the parts are merged in order. All cuts follow from the sweep's sizes alone, so the sums round
alike on any workers.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweepcore.analysis.summaries.large_array import VALUES_AT_ONCE, LargeArray
from sweepcore.analysis.summaries.statistics import Accumulator, all_statistics
from sweepcore.engine import sizing
from sweepcore.engine.engine import Engine
from sweepcore.engine.runner import CAUSE, JobRunner, Task, Values
from sweepcore.inputs.grid import Block, Blocks, block_shape, into_blocks
from sweepcore.inputs.replicates import REPLICATE, replicate_axis
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import QUANTILES, Summary
from sweepcore.result.status.failures import PointCounts
from sweepcore.result.status.reports import FAILED, UNDEFINED, Reporter
from sweepcore.solver.program import Settings

_MOST_PARTS, _FEWEST_RUNS_PER_PART = 1024, 128
# About how many numbers a part keeps for each value of a summary.
_STATE_SIZE, _QUANTILE_STATE_SIZE = 6, 64
# Cuts may not depend on this machine's vector width, so they suit the widest kernel tile.
_TILE = 32


@dataclass(frozen=True)
class Receivers:
    """Where a task's findings go: a block of a summary, and the worst causes in a block of the stored grid."""

    summary: Callable[[Summary, Block, Values], None]
    causes: Callable[[Block, Array], None]
    failed: PointCounts
    undefined: PointCounts


@dataclass(frozen=True)
class ReplicateTask:
    """Runs replicates, `chunk` at a time, in one `block` of the other axes, where those have these `columns`.

    It gives back only what the summaries need, and a report: the counts FAILED and UNDEFINED, and each point's
    worst CAUSE over the replicates. It counts the replicates from after those that are `skipped`.
    """

    summaries: list[Summary]
    levels: Array
    settings: Settings
    reporter: Reporter
    columns: Values
    block: Block
    chunk: int
    skipped: int = 0

    def _chunks(self, replicates: slice, report: Values, runner: JobRunner) -> Iterator[tuple[slice, Values]]:
        """Yields each chunk of these replicates with its outputs, and adds its failures to the `report`."""
        names = dict.fromkeys([*(summary.of for summary in self.summaries), *self.reporter.undefined.names])
        for first in range(replicates.start, replicates.stop, self.chunk):
            part = slice(first, min(first + self.chunk, replicates.stop))
            axis = replicate_axis(part.stop - first, self.skipped + first + 1)
            numbers = axis.columns[axis.index][:].reshape(*[1] * len(self.block), -1)
            values = runner.values(self.columns | {axis.index: numbers}, self.settings, names)
            found = self.reporter.report((*self.block, part), values)
            for key in found.keys() & {FAILED, UNDEFINED}:
                counts = PointCounts()
                counts.merge([*report.get(key, ()), *found[key]])
                report[key] = counts.rows()
            report[CAUSE] = np.maximum(report.get(CAUSE, 0), values[CAUSE].max(axis=-1))
            yield part, values

    def _accumulate(
        self, pending: list[Accumulator], replicates: slice, report: Values, runner: JobRunner
    ) -> None:
        for part, values in self._chunks(replicates, report, runner):
            for accumulator in pending:
                accumulator.add(values[accumulator.summary.of], part)

    def accumulators(self, parts: int) -> list[Accumulator]:
        """An empty accumulator for each summary in this block."""
        found = []
        for summary in self.summaries:
            sizes = summary.sizes | dict(zip(summary.sizes, block_shape(self.block), strict=False))
            found.append(Accumulator(summary, tuple(sizes[dim] for dim in summary.kept), self.levels, parts))
        return found

    def run_all(self, count: int, runner: JobRunner) -> Values:
        """The summaries over all `count` replicates. A variable's key is the summary's position and then its name."""
        report: Values = {}
        if count <= self.chunk:
            ((_, values),) = self._chunks(slice(0, count), report, runner)
            results = [
                all_statistics(x, LargeArray.of(values[x.of], x.sizes), self.levels) for x in self.summaries
            ]
        else:
            accumulators = self.accumulators(1)
            while pending := [x for x in accumulators if not x.is_done]:
                report = {}
                self._accumulate(pending, slice(0, count), report, runner)
                for accumulator in pending:
                    accumulator.end_pass()
            results = [x.values() for x in accumulators]
        return report | {f"{i} {name}": x for i, result in enumerate(results) for name, x in result.items()}

    def run_parts(self, pending: list[Accumulator], parts: list[slice], runner: JobRunner) -> Values:
        """Each accumulator's state after each part of the replicates. A key is its position and then the part's start."""
        found: Values = {}
        for replicates in parts:
            # The summaries themselves are only read, and may hold long labels.
            copies = copy.deepcopy(pending, {id(x.summary): x.summary for x in pending})
            self._accumulate(copies, replicates, found, runner)
            found |= {f"{i} {replicates.start}": x.state() for i, x in enumerate(copies)}
        return found


class ReplicateTasks:
    """Makes the tasks of summaries that are over the same axes, and so can share their runs. They keep the axes `kept`."""

    def __init__(self, plan: Plan, summaries: list[Summary], settings: Settings) -> None:
        self.grid = plan.grid.without(REPLICATE)
        self.kept = self.grid.among(summaries[0].kept)
        self.points_per_setting = self.grid.size // self.kept.size
        self.most_points = max(sizing.BLOCK_BYTES // 4 // plan.job.bytes_per_point, _TILE)
        self._task = partial(ReplicateTask, summaries, plan.levels, settings, Reporter(plan))

    def chunk(self, replicates: int) -> int:
        """How many of some replicates one setting can run at a time."""
        return min(max(self.most_points // self.points_per_setting, 1), replicates)

    def most_settings(self, chunk: int) -> int:
        """How many settings fit in memory, with so many replicates at a time."""
        return self.most_points // (chunk * self.points_per_setting)

    def whole_block(self, kept: Block) -> Block:
        """A block of the kept axes, with the whole of each other axis."""
        chosen = dict(zip(self.kept.names, kept, strict=True))
        return tuple(chosen.get(axis.name, slice(0, len(axis.labels))) for axis in self.grid.axes)

    def within(self, kept: Block, chunk: int) -> ReplicateTask:
        block = self.whole_block(kept)
        return self._task({name: x[..., None] for name, x in self.grid.columns(block).items()}, block, chunk)


class _Stream:
    """Takes the summaries that share their runs. Only the `first` such set reports failures."""

    def __init__(
        self, engine: Engine, plan: Plan, summaries: list[Summary], receivers: Receivers, *, first: bool
    ) -> None:
        self._engine, self._plan, self._summaries, self._receivers = engine, plan, summaries, receivers
        self._reports = first
        self._label = "Sweep" if first else f"Sweep for {summaries[0].name}"
        self._tasks = ReplicateTasks(plan, summaries, engine.settings)
        self._grid, self._kept, self._replicates = self._tasks.grid, self._tasks.kept, plan.grid.shape[-1]

    def _count_failures(self, found: Values) -> None:
        if self._reports:
            self._receivers.failed.merge(found.get(FAILED, ()))
            self._receivers.undefined.merge(found.get(UNDEFINED, ()))

    def run(self) -> None:
        state_size = sum(
            math.prod(x.kept.values()) * (_QUANTILE_STATE_SIZE if x.take == QUANTILES else _STATE_SIZE)
            for x in self._summaries
        )
        by_runs, by_memory = self._plan.grid.size // _FEWEST_RUNS_PER_PART, 2 * VALUES_AT_ONCE // state_size
        parts = min(_MOST_PARTS, self._replicates, by_runs, by_memory)
        if parts > self._kept.size and self._grid.size <= self._tasks.most_points:
            self._by_parts(parts)
        else:
            self._by_settings()

    def _by_settings(self) -> None:
        chunk = self._tasks.chunk(self._replicates)

        def task(block: Block) -> Task:
            return partial(self._tasks.within(block, chunk).run_all, self._replicates)

        def receive(block: Block, found: Values) -> None:
            self._count_failures(found)
            if self._reports:
                self._receivers.causes(self._tasks.whole_block(block), found[CAUSE])
            for i, summary in enumerate(self._summaries):
                own = {key.partition(" ")[2]: x for key, x in found.items() if key.startswith(f"{i} ")}
                self._receivers.summary(summary, block, own)

        engine = self._engine
        runs = self._replicates * self._tasks.points_per_setting
        size = min(engine.block_size(self._plan.grid.shape) // runs, self._tasks.most_settings(chunk))
        engine.compute(self._label, into_blocks(self._kept.shape, size), task, receive, runs)

    def _by_parts(self, parts: int) -> None:
        whole = tuple(slice(0, size) for size in self._kept.shape)
        work = self._tasks.within(whole, self._tasks.most_points // self._grid.size)
        length = -(-self._replicates // parts)
        # Round up to whole tiles, where a part has several.
        length += -length % _TILE if length > _TILE else 0
        starts = range(0, self._replicates, length)
        accumulators = work.accumulators(len(starts))
        passes = 0
        while pending := [x for x in accumulators if not x.is_done]:
            passes += 1
            label = f"{self._label}, pass {passes}" if passes > 1 else self._label
            found = self._run_parts(work, pending, length, label)
            if self._engine.part:
                # Any further pass needs all of this one.
                return
            for i, accumulator in enumerate(pending):
                for start in starts:
                    accumulator.merge(found.pop(f"{i} {start}"))
                accumulator.end_pass()
            if self._reports:
                self._receivers.causes(work.block, found[CAUSE])
            self._reports = False
        for accumulator in accumulators:
            self._receivers.summary(accumulator.summary, whole, accumulator.values())

    def _run_parts(self, work: ReplicateTask, pending: list[Accumulator], length: int, label: str) -> Values:
        """The accumulators' states after each part of `length` replicates, and the worst causes."""
        engine, count = self._engine, self._replicates
        gathered: Values = {}

        def task(block: Block) -> Task:
            starts = range(block[0].start, block[0].stop, length)
            return partial(work.run_parts, pending, [slice(x, min(x + length, count)) for x in starts])

        def receive(block: Block, found: Values) -> None:
            self._count_failures(found)
            gathered.update(found | {CAUSE: np.maximum(gathered.get(CAUSE, 0), found[CAUSE])})

        parts = max(engine.block_size(self._plan.grid.shape) // (length * self._grid.size), 1)
        engine.compute(label, Blocks((count,), (parts * length,)), task, receive, self._grid.size)
        return gathered


def sharing_runs(plan: Plan, summaries: Iterable[Summary]) -> list[list[Summary]]:
    """Those of some summaries that are of outputs, in sets that are over the same axes."""
    groups: dict[tuple[str, ...], list[Summary]] = defaultdict(list)
    for summary in summaries:
        if summary.of in plan.outputs:
            groups[plan.grid.among(summary.over).names].append(summary)
    return list(groups.values())


def sets_of_runs(plan: Plan) -> int:
    """About how often each point of the grid is run."""
    if plan.keeps_outputs:
        return 1
    is_many = plan.grid.shape[-1] * plan.job.bytes_per_point > sizing.BLOCK_BYTES
    return sum(
        1 + (is_many and any(x.take == QUANTILES for x in group))
        for group in sharing_runs(plan, plan.summaries.values())
    )


def stream(engine: Engine, plan: Plan, receivers: Receivers) -> None:
    """Runs the sweep, and takes the summaries of its outputs."""
    for position, summaries in enumerate(sharing_runs(plan, plan.summaries.values())):
        _Stream(engine, plan, summaries, receivers, first=not position).run()
