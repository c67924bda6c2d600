"""Estimates the bias that `dt` gives to summaries over replicates, by running some replicates again with half of it.

A bias in proportion to dt is twice the difference between the two runs (Talay and Tubaro, 1990). The replicates are taken
in batches, and the spread of the batches' differences gives the estimate's own standard error.
"""

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.summaries.streaming import ReplicateTask, ReplicateTasks, sharing_runs
from sweepcore.engine.engine import Engine
from sweepcore.engine.runner import JobRunner, Task, Values
from sweepcore.inputs.grid import Block, into_blocks
from sweepcore.inputs.replicates import FEWEST_FOR_NOISE, REPLICATE
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import Summary
from sweepcore.result.store import Store
from sweepcore.solver.program import Settings

# One in so many replicates is run again, or more if that makes no more than so many runs: of a small model, or a large one.
_ONE_IN, _CHEAP_RUNS, _CHEAP_LARGE_RUNS = 8, 2**15, 2**10
_MOST_BATCHES, _SMALLEST_BATCH = 16, 8
# The chance that a summary without any bias is warned of.
_FALSE_ALARM = 0.01
# No bias is warned of below this share of a summary's greatest size: for a mean, and for one without a standard error.
_LEAST_OF_A_MEAN, _LEAST_OF_OTHERS = 1e-3, 1e-2


class _Batches(NamedTuple):
    number: int
    size: int

    @classmethod
    def of(cls, plan: Plan) -> "_Batches":
        replicates = plan.grid.among([REPLICATE]).size
        cheap = (_CHEAP_LARGE_RUNS if plan.is_large else _CHEAP_RUNS) * replicates // plan.grid.size
        taken = min(replicates, max(replicates // _ONE_IN, cheap, FEWEST_FOR_NOISE))
        number = min(taken // _SMALLEST_BATCH, _MOST_BATCHES)
        return cls(number, taken // number)


def _groups(plan: Plan) -> list[list[Summary]]:
    return sharing_runs(plan, [summary for summary in plan.summaries.values() if summary.bias_names])


def bias_runs(plan: Plan) -> int:
    """About how many runs' worth the estimates take. One at half the step counts as two."""
    return sum(3 * math.prod(_Batches.of(plan)) * plan.grid.without(REPLICATE).size for _ in _groups(plan))


def _differences(
    task: ReplicateTask, halved: Settings, size: int, batches: slice, runner: JobRunner
) -> Values:
    """How much each summary exceeds that at half the step, as (batches, *its dimensions)."""
    found: dict[str, list[Array]] = {summary.name: [] for summary in task.summaries}
    for batch in range(batches.start, batches.stop):
        own = replace(task, skipped=batch * size)
        whole, half = (x.run_all(size, runner) for x in (own, replace(own, settings=halved)))
        for i, (name, differences) in enumerate(found.items()):
            differences.append(whole[f"{i} {name}"] - half[f"{i} {name}"])
    return {name: np.array(differences) for name, differences in found.items()}


@dataclass
class _Findings:
    """Stores one summary's bias. `worst` is the greatest that is clear and above the standard error, with its `value`."""

    store: Store
    summary: Summary
    size: float = 0
    worst: float = 0
    value: float = 0
    # The differences of the settings that still lack some batches, by their first setting and their first batch.
    _parts: dict[tuple[int, ...], dict[int, Array]] = field(default_factory=dict)

    def add(self, settings: Block, batches: slice, differences: Array, count: int) -> None:
        key = tuple(part.start for part in settings)
        parts = self._parts.setdefault(key, {})
        parts[batches.start] = differences
        if sum(map(len, parts.values())) == count:
            self._write(settings, np.concatenate([x for _, x in sorted(self._parts.pop(key).items())]))

    def _write(self, block: Block, differences: Array) -> None:
        from scipy.special import stdtrit

        summary, store = self.summary, self.store
        batches = np.isfinite(differences).sum(axis=0)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # Rows are contiguous, so that the sums round alike in blocks of any shape.
            rows = np.ascontiguousarray(np.moveaxis(differences, 0, -1))
            bias, error = 2 * np.nanmean(rows, -1), 2 * np.nanstd(rows, -1, ddof=1) / np.sqrt(batches)
        for name, values in zip(summary.bias_names, (bias, error), strict=True):
            store.write(name, block, values)
        whole = (*block, *(slice(0, size) for size in bias.shape[len(block) :]))
        value = store.read(summary.name, whole)
        tests = math.prod(store.contents.shape(summary.name))
        is_clear = abs(bias) > stdtrit(batches - 1, 1 - _FALSE_ALARM / 2 / tests) * error
        if summary.has_error:
            is_clear &= abs(bias) > store.read(summary.error_name, whole)
        self.size = max(self.size, float(np.where(np.isfinite(value), abs(value), 0).max()))
        at = np.where(is_clear, abs(bias), 0).argmax()
        found = float(np.where(is_clear, bias, 0).flat[at]), float(value.flat[at])
        self.worst, self.value = max((self.worst, self.value), found, key=lambda x: (abs(x[0]), x))

    def warnings(self) -> list[str]:
        summary = self.summary
        if abs(self.worst) <= self.size * (_LEAST_OF_A_MEAN if summary.has_error else _LEAST_OF_OTHERS):
            return []
        beside = ", which is more than its standard error" if summary.has_error else ""
        return [
            f"time.dt biases {summary.name} by about {self.worst:+.2g} where it is {self.value:.3g}{beside}. "
            f"Shorten dt. {summary.bias_names[0]} has the estimate at each setting."
        ]


def estimate_biases(engine: Engine, store: Store, plan: Plan) -> list[str]:
    """Stores the bias of each summary that has one, once those summaries are stored. Returns warnings."""
    return [line for group in _groups(plan) for line in _estimate(engine, store, plan, group)]


def _estimate(engine: Engine, store: Store, plan: Plan, summaries: list[Summary]) -> list[str]:
    batches = _Batches.of(plan)
    of_a_batch = [x._replace(sizes=x.sizes | {REPLICATE: batches.size}) for x in summaries]
    tasks, halved = ReplicateTasks(plan, of_a_batch, engine.settings), plan.method.halved(engine.settings)
    findings = [_Findings(store, summary) for summary in summaries]
    chunk = tasks.chunk(batches.size)

    def task(block: Block) -> Task:
        return partial(_differences, tasks.within(block[:-1], chunk), halved, batches.size, block[-1])

    def receive(block: Block, found: Values) -> None:
        for own in findings:
            own.add(block[:-1], block[-1], found[own.summary.name], batches.number)

    runs = 3 * batches.size * tasks.points_per_setting
    size = min(engine.block_size(plan.grid.shape) // runs, tasks.most_settings(chunk))
    blocks = into_blocks((*tasks.kept.shape, batches.number), size)
    engine.compute(f"Bias of {summaries[0].name}", blocks, task, receive, runs)
    return [line for own in findings for line in own.warnings()]
