"""Summarises replicates on the workers as they are run, so that none is stored.

With many settings, each task takes some of them through all their replicates. With few, each task takes some parts of
the replicates, and the parts are merged in order. All cuts follow from the sweep's sizes alone, so the sums round
alike on any workers.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweepcore.analysis.running import RunningSummary
from sweepcore.analysis.statistics import all_statistics
from sweepcore.analysis.tiles import VALUES_AT_ONCE, LargeArray
from sweepcore.engine import sizing
from sweepcore.engine.engine import Engine
from sweepcore.engine.runner import CAUSE, JobRunner, Task, Values
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block, block_shape, divide
from sweepcore.plan.plan import Plan
from sweepcore.plan.replicates import replicate_axis
from sweepcore.plan.summaries import QUANTILES, Summary
from sweepcore.result.counts import PointCounts
from sweepcore.result.undefined import Undefined
from sweepcore.solver.methods.accuracy import Settings

_MOST_PARTS, _FEWEST_RUNS_A_PART = 1024, 128
# About how many numbers a part keeps for each value of a summary.
_KEPT, _KEPT_FOR_QUANTILES = 6, 64
_FAILED, _UNDEFINED = "#failed", "#undefined"


@dataclass(frozen=True)
class Receivers:
    """Where a task's findings go: a block of a summary, and the worst causes in a block of the stored grid."""

    summary: Callable[[Summary, Block, Values], None]
    causes: Callable[[Block, Array], None]
    failed: PointCounts
    undefined: PointCounts


@dataclass(frozen=True)
class _Work:
    """What a task runs: one `block` of the axes besides the replicates, where they have these `columns`."""

    summaries: list[Summary]
    levels: Array
    settings: Settings
    undefined: Undefined
    columns: Values
    block: Block
    chunk: int

    def tiles(self, replicates: slice, found: Values, runner: JobRunner) -> Iterator[tuple[slice, Values]]:
        """Runs these replicates, a chunk at a time. What it learns of failures goes into `found`."""
        failed, undefined = PointCounts(), PointCounts()
        names = list(dict.fromkeys([*(summary.of for summary in self.summaries), *self.undefined.names]))
        for first in range(replicates.start, replicates.stop, self.chunk):
            part = slice(first, min(first + self.chunk, replicates.stop))
            axis = replicate_axis(part.stop - first, first + 1)
            numbers = axis.columns[axis.index][:].reshape(*[1] * len(self.block), -1)
            values = runner.values(self.columns | {axis.index: numbers}, self.settings, names)
            failed.add_codes((*self.block, part), values[CAUSE])
            self.undefined.add(undefined, (*self.block, part), values, values[CAUSE])
            found[CAUSE] = np.maximum(found.get(CAUSE, 0), values[CAUSE].max(axis=-1))
            yield part, values
        for key, counts in ((_FAILED, failed), (_UNDEFINED, undefined)):
            counts.merge(found.get(key, []))
            found[key] = counts.rows()

    def kept_shape(self, summary: Summary) -> tuple[int, ...]:
        sizes = summary.sizes | dict(zip(summary.sizes, block_shape(self.block), strict=False))
        return tuple(sizes[dim] for dim in summary.kept)

    def running(self, parts: int) -> list[RunningSummary]:
        return [RunningSummary(x, math.prod(self.kept_shape(x)), self.levels, parts) for x in self.summaries]

    def finished(self, running: RunningSummary) -> Values:
        shape = self.kept_shape(running.summary)
        return {name: x.reshape((*shape, *x.shape[1:])) for name, x in running.values().items()}

    def whole(self, count: int, runner: JobRunner) -> Values:
        """The summaries over all `count` replicates. A variable's key is the summary's position and then its name."""
        found: Values = {}
        if count <= self.chunk:
            ((_, values),) = self.tiles(slice(0, count), found, runner)
            arrays = (LargeArray.of(values[x.of], list(x.sizes)) for x in self.summaries)
            results = list(map(partial(all_statistics, levels=self.levels), self.summaries, arrays))
        else:
            running = self.running(1)
            while waiting := [x for x in running if not x.is_done]:
                found = {}
                self._take_in(waiting, slice(0, count), found, runner)
                for each in waiting:
                    each.end_pass()
            results = list(map(self.finished, running))
        return found | {f"{i} {name}": x for i, result in enumerate(results) for name, x in result.items()}

    def parts(self, waiting: list[RunningSummary], parts: dict[int, slice], runner: JobRunner) -> Values:
        """What each summary has seen in each of these parts, by their two numbers."""
        found: Values = {}
        for number, replicates in parts.items():
            self._take_in(
                copies := copy.deepcopy(waiting, {id(x.summary): x.summary for x in waiting}),
                replicates,
                found,
                runner,
            )
            found |= {f"{i} {number}": each.saved() for i, each in enumerate(copies)}
        return found

    def _take_in(
        self, waiting: list[RunningSummary], replicates: slice, found: Values, runner: JobRunner
    ) -> None:
        for part, values in self.tiles(replicates, found, runner):
            for each in waiting:
                each.take_in(values[each.summary.of], part)


class _Pass:
    """The summaries that are taken over the same axes, and so can share their runs. Only the `first` reports failures."""

    def __init__(
        self, engine: Engine, plan: Plan, summaries: list[Summary], receivers: Receivers, *, first: bool
    ) -> None:
        self._engine, self._plan, self._summaries, self._receivers = engine, plan, summaries, receivers
        self._reports, self._grid = first, plan.stored_grid
        self._kept = self._grid.among(summaries[0].kept)
        self._count, self._others = plan.grid.shape[-1], self._grid.size // self._kept.size
        self._label = "Sweep" if first else f"Sweep for {summaries[0].name}"
        self._most_points = sizing.BLOCK_BYTES // 4 // sizing.bytes_a_point(plan.job)

    def _work(self, kept: Block, chunk: int) -> _Work:
        chosen = dict(zip(self._kept.names, kept, strict=True))
        block = tuple(
            chosen.get(name, slice(0, size))
            for name, size in zip(self._grid.names, self._grid.shape, strict=True)
        )
        columns = {name: values[..., None] for name, values in self._grid.columns(block).items()}
        plan = self._plan
        return _Work(
            self._summaries, plan.levels, self._engine.settings, Undefined.of(plan), columns, block, chunk
        )

    def _count_failures(self, found: Values) -> None:
        if self._reports:
            self._receivers.failed.merge(found[_FAILED])
            self._receivers.undefined.merge(found[_UNDEFINED])

    def run(self) -> None:
        kept = sum(
            math.prod(x.kept.values()) * (_KEPT_FOR_QUANTILES if x.take == QUANTILES else _KEPT)
            for x in self._summaries
        )
        parts = min(
            _MOST_PARTS, self._count, self._plan.grid.size // _FEWEST_RUNS_A_PART, 2 * VALUES_AT_ONCE // kept
        )
        if parts > self._kept.size and self._grid.size <= self._most_points:
            self._by_parts(parts)
        else:
            self._by_settings()

    def _by_settings(self) -> None:
        engine, shape = self._engine, self._kept.shape
        chunk = min(max(self._most_points // self._others, 1), self._count)

        def task(block: Block) -> Task:
            return partial(self._work(block, chunk).whole, self._count)

        def receive(block: Block, found: Values) -> None:
            self._count_failures(found)
            if self._reports:
                self._receivers.causes(self._work(block, chunk).block, found[CAUSE])
            for i, summary in enumerate(self._summaries):
                own = {key.partition(" ")[2]: x for key, x in found.items() if key.startswith(f"{i} ")}
                self._receivers.summary(summary, block, own)

        runs = self._count * self._others
        size = min(
            engine.block_size(self._plan.grid.shape) // runs, self._most_points // (chunk * self._others)
        )
        engine.compute(self._label, divide(shape, size), task, receive, runs)

    def _by_parts(self, parts: int) -> None:
        whole = tuple(slice(0, size) for size in self._kept.shape)
        work = self._work(whole, self._most_points // self._grid.size)
        # In whole tiles, where a part has several.
        length = -(-self._count // parts)
        length += -length % 32 if length > 32 else 0
        parts = -(-self._count // length)
        running, number = work.running(parts), 0
        while waiting := [x for x in running if not x.is_done]:
            number += 1
            found = self._survey(work, waiting, length, self._label + f", pass {number}" * (number > 1))
            for i, each in enumerate(waiting):
                for part in range(parts):
                    each.merge(found.pop(f"{i} {part}"))
                each.end_pass()
            if self._reports:
                self._receivers.causes(work.block, found[CAUSE])
            self._reports = False
        for each in running:
            self._receivers.summary(each.summary, whole, work.finished(each))

    def _survey(self, work: _Work, waiting: list[RunningSummary], length: int, label: str) -> Values:
        """What the summaries see in each part of this length, and the worst causes."""
        engine, gathered = self._engine, dict[str, Array]()

        def task(block: Block) -> Task:
            numbers = range(block[0].start, block[0].stop)
            return partial(
                work.parts,
                waiting,
                {k: slice(k * length, min((k + 1) * length, self._count)) for k in numbers},
            )

        def receive(block: Block, found: Values) -> None:
            self._count_failures(found)
            gathered.update(found | {CAUSE: np.maximum(gathered.get(CAUSE, 0), found[CAUSE])})

        runs = length * self._grid.size
        blocks = divide((-(-self._count // length),), engine.block_size(self._plan.grid.shape) // runs)
        engine.compute(label, blocks, task, receive, runs)
        return gathered


def stream(engine: Engine, plan: Plan, receivers: Receivers) -> None:
    """Runs the sweep, and takes the summaries of its outputs."""
    groups: dict[tuple[str, ...], list[Summary]] = defaultdict(list)
    for summary in plan.summaries.values():
        if summary.of in plan.outputs:
            groups[plan.grid.among(summary.over).names].append(summary)
    for position, summaries in enumerate(groups.values()):
        _Pass(engine, plan, summaries, receivers, first=not position).run()
