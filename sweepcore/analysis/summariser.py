"""Stores each summary, refines it on the workers if it asks for that, and warns of values left out and optima in doubt."""

import itertools
import math
from collections import Counter, defaultdict
from functools import partial

import numpy as np

from sweepcore.analysis.point_evaluator import PointEvaluator, evaluations_per_setting
from sweepcore.analysis.search.noise import UNMEASURED, optimum_errors
from sweepcore.analysis.search.refinement import AT_EDGE, FLAT, refine
from sweepcore.analysis.summaries.large_array import LargeArray
from sweepcore.analysis.summaries.near_ties import near_ties
from sweepcore.analysis.summaries.statistics import COUNT, POSITION, all_statistics, statistics
from sweepcore.base.errors import counted, listing
from sweepcore.engine.engine import Engine
from sweepcore.engine.runner import JobRunner, Task, Values
from sweepcore.inputs.grid import Block, block_shape
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import Refined, Summary
from sweepcore.result.store import Store

_DOUBTS = {
    Refined.at_edge: "stopped at an edge of the range of {}. A better value may lie beyond it",
    Refined.not_settled: "did not settle. This is the best that it found",
    Refined.beside_failure: "stopped beside points that fail or have no value. A better value may lie among them",
    Refined.flat: "found the value flat along {}, alone or on a ridge, so other places are as good",
    Refined.incomplete: "stopped where what it is of has left out values, or is itself an optimum in doubt",
}
# The last few settings of a block take many rounds, in which its lanes are mostly idle. So blocks are large.
_FEWEST_TILES = 8


class Summariser:
    """Stores the summaries' variables, and counts the values that each has left out."""

    def __init__(self, engine: Engine, store: Store, plan: Plan) -> None:
        self._engine, self._store, self._plan = engine, store, plan
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)

    def write(self, summary: Summary, block: Block, found: Values) -> None:
        """Stores a summary's variables in one block of its settings."""
        for name in found.keys() - {COUNT, POSITION}:
            self._store.write(name, block, found[name])
        missing, empty = math.prod(summary.over_shape) - found[COUNT], found[COUNT] == 0
        self._counts[summary.name].update(missing=int(missing.sum()), empty=int(empty.sum()))

    def finish(self, summary: Summary, failed_points: int) -> list[str]:
        """Takes a summary from the stored values, unless it has been written already. Returns warnings."""
        store, plan = self._store, self._plan
        array = LargeArray(partial(store.read, summary.of), summary.sizes)
        if summary.name not in self._counts:
            for block, found in statistics(summary, array, plan.levels):
                self.write(summary, block, found)
        counts = self._counts[summary.name]
        store.contents.variables[summary.name].attrs["left_out"] = counts["missing"]
        warnings = [_left_out(plan, summary, counts, failed_points)] if counts["missing"] else []
        return warnings + (
            _find_optima(self._engine, store, plan, summary, array)
            if summary.free
            else near_ties(store, plan, summary)
        )


def _left_out(plan: Plan, summary: Summary, counts: Counter[str], failed_points: int) -> str:
    total = math.prod(summary.sizes.values())
    failed = failed_points * total // plan.grid.size if summary.of in plan.outputs else 0
    reasons = [f"{failed:,} from failed points"] if failed else []
    if counts["missing"] > failed:
        why = ", as for something that never happens" if summary.of in plan.outputs else ""
        reasons.append(f"{counts['missing'] - failed:,} NaN{why}")
    empty = f" That leaves none at {counted(counts['empty'], 'setting')}." if counts["empty"] else ""
    return f"{summary.name} has left out {counts['missing']:,} of {counted(total, 'value')} of {summary.of}: {' and '.join(reasons)}.{empty}"


def _refine_with_errors(
    evaluator: PointEvaluator, name: str, columns: Values, entry: Array, best: Values, runner: JobRunner
) -> Values:
    summary = evaluator.summaries[name]
    evaluator = evaluator.on(runner)
    found = refine(evaluator, summary, columns, entry, best)
    if summary.noise_names:
        found |= optimum_errors(evaluator, summary, columns, entry, best | found)
    return found


def _find_optima(engine: Engine, store: Store, plan: Plan, summary: Summary, array: LargeArray) -> list[str]:
    """Stores a summary's refined variables, and returns warnings. `array` has the stored values that it is of."""
    evaluator = PointEvaluator.of(plan, [summary.name], engine.settings, refine)
    shape = tuple(summary.kept.values())
    axes = plan.grid.among(summary.kept)
    counts = Counter[int]()
    parameters: dict[Refined, set[str]] = defaultdict(set)

    def task(block: Block) -> Task:
        best = all_statistics(summary, array.within(dict(zip(summary.kept, block, strict=True))), plan.levels)
        indices = np.mgrid[block].reshape(len(block), -1) if block else np.zeros((0, 1), int)
        along_axes, own = np.split(indices, [len(axes.axes)])
        entry = np.broadcast_to(np.ravel_multi_index(tuple(own), shape[len(axes.axes) :]), indices.shape[1])
        flat = {name: values.ravel() for name, values in best.items()}
        return partial(_refine_with_errors, evaluator, summary.name, axes.scattered(along_axes), entry, flat)

    def receive(block: Block, found: Values) -> None:
        for name in found.keys() - {AT_EDGE, FLAT}:
            store.write(name, block, found[name].reshape(block_shape(block)))
        counts.update((statuses := found[summary.status_name]).tolist())
        for status, key in ((Refined.at_edge, AT_EDGE), (Refined.flat, FLAT)):
            parameters[status].update(itertools.compress(summary.free, found[key][statuses == status].any(0)))

    runs = evaluator.runs_per_value(summary.of)
    least = min(_FEWEST_TILES * engine.job.tile_width // runs, math.prod(shape) // engine.scheduler.workers)
    size = max(engine.block_size(shape, evaluations_per_setting(summary) * runs), least)
    engine.compute(f"Refining {summary.name}", engine.blocks(shape, size), task, receive)
    noise_names = summary.noise_names
    errors = f"{listing(noise_names)} say how far it may be off" if noise_names else UNMEASURED
    noisy = f"{summary.name} is the best of values that are noisy, so chance has moved its place and flattered its value. {errors}."
    return ([noisy] if summary.noise else []) + [
        f"{summary.name}: at {counts[status]:,} of {counted(math.prod(shape), 'setting')} refine "
        f"{text.format(' or '.join(sorted(parameters[status])))}. {summary.status_name} is {status.name} there."
        for status, text in _DOUBTS.items()
        if counts[status]
    ]


def refining_runs(plan: Plan) -> int:
    """About how many runs all the refining takes."""
    evaluator = PointEvaluator.of(plan, list(plan.summaries), {}, refine)
    return sum(
        math.prod(x.kept.values()) * evaluations_per_setting(x) * evaluator.runs_per_value(x.of)
        for x in plan.summaries.values()
    )
