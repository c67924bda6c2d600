"""Outputs and summaries at any parameter values, on the grid or off it, within one task on a worker.

Points are given by their `count` and their `columns`, which hold each parameter's values as (points,).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweepcore.analysis.summaries.large_array import LargeArray
from sweepcore.analysis.summaries.statistics import COUNT, all_statistics
from sweepcore.engine import sizing
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.grid import Block, Grid, block_shape, into_blocks
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node
from sweepcore.language.operations import COMPARISONS, Array
from sweepcore.language.spaces import entry_count, shape_of
from sweepcore.language.traverse import walk
from sweepcore.plan.plan import Plan, StoredValue
from sweepcore.plan.summaries import Refined, Summary
from sweepcore.solver.program import Settings

# Gives a variable by its name, as (points, …).
Reader = Callable[[str], Array]
# The search for a summary's optimum, which calls the evaluator in its turn. See `search.refinement.refine`.
Refiner = Callable[["PointEvaluator", Summary, Values, Array, Values], Values]
# The dimension of the points that are asked for. No axis can have this name.
_POINT = "/"


def condition_at(condition: Node, columns: Values, count: int, read: Reader) -> Array:
    """A condition on the variables that `read` gives, as (points,): 1 where it holds, 0 where not, NaN if it compares a NaN."""
    evaluate = Evaluator(columns)
    unknown = np.zeros(count, bool)
    for node in (part for part in walk([condition]) if isinstance(part, StoredValue)):
        values = read(node.name) if node.level is None else read(node.name)[..., node.level]
        evaluate.values[node] = values.reshape(count, entry_count(node.space)).T[:, None]
    for operand in (x for part in walk([condition]) if part.operation in COMPARISONS for x in part.args):
        unknown |= np.isnan(evaluate(operand)).any(axis=(0, 1))
    return np.where(unknown, np.nan, evaluate(condition).ravel())


def evaluations_per_setting(summary: Summary) -> int:
    """About how many evaluations a smooth minimum takes."""
    return 25 * (len(summary.free) + 1) ** 2 if summary.free else 0


def _crossed_columns(columns: Values, over: Grid, block: Block) -> tuple[Array, Values]:
    """Flattens a block of (points, *axes of `over`). Gives each element's point, and all columns there."""
    points, *along = np.mgrid[block].reshape(len(block), -1)
    return points, {name: x[points] for name, x in columns.items()} | over.scattered(np.array(along))


@dataclass(frozen=True)
class PointEvaluator:
    """Evaluates some of a plan's variables.

    `summaries` has each summary under all its variables' names, and `grid` has the axes that they are taken over. `axes`
    names all the sweep's axes, and `levels` are the result's quantiles. `estimates` are the variables of a fit that it
    may be asked for. A task first puts it `on` its worker's runner.
    """

    summaries: Mapping[str, Summary]
    grid: Grid
    axes: tuple[str, ...]
    levels: Array
    settings: Settings
    finer_settings: Settings
    points_at_once: int
    refine: Refiner
    estimates: Mapping[str, Node] = field(default_factory=dict)
    runner: JobRunner | None = None

    @classmethod
    def of(cls, plan: Plan, names: list[str], settings: Settings, refine: Refiner) -> "PointEvaluator":
        """Keeps no more of the plan than the named variables need, since it travels with every task."""
        owners = {name: summary for summary in plan.summaries.values() for name in summary.numbers}
        needed: dict[str, Summary] = {}
        for name in names:
            while name in owners:
                needed |= dict.fromkeys(owners[name].numbers, owners[name])
                name = owners[name].of
        over = plan.grid.among(dim for summary in needed.values() for dim in summary.over)
        finer = plan.method.finer(settings) if settings and plan.programs else settings
        at_once = sizing.most_points(plan.job)
        read = {*names, *(summary.of for summary in needed.values())}
        estimates = (
            {name: x.node for name, x in plan.fit.estimates.items() if name in read} if plan.fit else {}
        )
        return cls(needed, over, plan.grid.names, plan.levels, settings, finer, at_once, refine, estimates)

    def on(self, runner: JobRunner) -> "PointEvaluator":
        return replace(self, runner=runner)

    @property
    def replicates(self) -> int:
        return self.grid.among([REPLICATE]).size

    def with_replicates(self, axis: Axis) -> "PointEvaluator":
        """A copy that takes its summaries over other replicates."""
        size = {REPLICATE: len(axis.labels)}
        summaries = {
            key: x._replace(sizes=x.sizes | size) if REPLICATE in x.sizes else x
            for key, x in self.summaries.items()
        }
        return replace(self, summaries=summaries, grid=Grid((*self.grid.without(REPLICATE).axes, axis)))

    def runs_per_value(self, name: str) -> int:
        """About how many runs one value of a variable takes."""
        if (summary := self.summaries.get(name)) is None:
            return 1
        evaluations = self.grid.among(summary.over).size + evaluations_per_setting(summary)
        return evaluations * self.runs_per_value(summary.of)

    def outputs(self, names: Sequence[str], columns: Values, count: int) -> Values:
        """Some outputs, as (points, *their own dimensions), and each point's cause of failure."""
        assert self.runner
        if count <= self.points_at_once:
            return self.runner.values(columns, self.settings, names)
        blocks = into_blocks((count,), self.points_at_once)
        parts = [
            self.runner.values({k: x[block] for k, x in columns.items()}, self.settings, names)
            for block in blocks
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def values(self, name: str, columns: Values, count: int) -> Array:
        """An output or a summary's variable, as (points, *its own dimensions)."""
        return self._variables(name, columns, count)[name]

    def reader(self, columns: Values, count: int) -> Reader:
        """Reads `values` at these points and remembers them, so that a mean and its error come from the same runs."""
        known: Values = {}

        def read(name: str) -> Array:
            if name not in known:
                known.update(self._variables(name, columns, count))
            return known[name]

        return read

    def in_doubt(self, name: str, columns: Values, count: int) -> Array:
        """Whether a variable has left out values, or rests on an optimum that is in doubt, as (points,)."""
        if (summary := self.summaries.get(name)) is None:
            return np.zeros(count, bool)
        found = self._variables(name, columns, count)
        # An extreme is rightly taken over the points that have a value.
        own = found[COUNT] < (0 if summary.locations else math.prod(summary.over_shape))
        own |= ~np.isin(found.get(summary.status_name, Refined.settled), (Refined.settled, Refined.noisy))
        doubts: Array = np.asarray(np.reshape(own, (count, -1)).any(axis=1))
        if summary.of in self.summaries and not summary.free:
            over = self.grid.among(summary.over)
            for block in into_blocks((count, *over.shape), self.points_at_once):
                points, crossed = _crossed_columns(columns, over, block)
                doubts[points[self.in_doubt(summary.of, crossed, len(points))]] = True
        return doubts

    def _variables(self, name: str, columns: Values, count: int) -> Values:
        """An output, or all the variables of the summary that has this one, refined if it asks for that. Each is (points, …)."""
        if (node := self.estimates.get(name)) is not None:
            entries = np.broadcast_to(Evaluator(columns)(node)[:, 0], (entry_count(node.space), count))
            return {name: entries.T.reshape(count, *shape_of(node.space))}
        if (summary := self.summaries.get(name)) is None:
            return {name: self.outputs([name], columns, count)[name]}
        found = all_statistics(summary, self._operand(summary, columns, count), self.levels)
        if not summary.free:
            return found
        shape = found[summary.name].shape
        points, entry = np.indices((count, math.prod(shape[1:]))).reshape(2, -1)
        flat = {key: values.ravel() for key, values in found.items()}
        refined = self.refine(self, summary, {k: x[points] for k, x in columns.items()}, entry, flat)
        return found | {key: x.reshape(*shape, *x.shape[1:]) for key, x in refined.items()}

    def _operand(self, summary: Summary, columns: Values, count: int) -> LargeArray:
        """What a summary is of, as (points, *axes that it is over, *own dimensions). Reading a block computes it."""
        over = self.grid.among(summary.over)
        own = {dim: size for dim, size in summary.sizes.items() if dim not in self.axes}

        def read(block: Block) -> Array:
            lead = block[: len(block) - len(own)]
            points, crossed = _crossed_columns(columns, over, lead)
            found = self.values(summary.of, crossed, len(points))
            shape = block_shape(lead)
            return found.reshape(*shape, *own.values())[(*map(slice, shape), *block[len(lead) :])]

        return LargeArray(read, {_POINT: count, **dict(zip(over.names, over.shape, strict=True)), **own})
