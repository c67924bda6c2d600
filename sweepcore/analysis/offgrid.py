"""Outputs and summaries at any values of the axes. It runs within one task, on a worker."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sweepcore.analysis.refining import refine, runs_a_setting
from sweepcore.analysis.statistics import all_statistics
from sweepcore.analysis.tiles import LargeArray
from sweepcore.engine import sizing
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node
from sweepcore.language.operations import COMPARISONS, Array
from sweepcore.language.spaces import entries
from sweepcore.language.traverse import walk
from sweepcore.plan.grid import Block, Grid, block_shape
from sweepcore.plan.plan import Plan, StoredValue
from sweepcore.plan.summaries import Summary
from sweepcore.solver.methods.accuracy import Settings

# The dimension of the points that are asked for. No axis can have this name.
_POINT = "/"


def condition_at(condition: Node, columns: Values, count: int, read: Callable[[str], Array]) -> Array:
    """Whether a condition on stored variables holds at some points: 1, 0, or NaN if it compares a NaN.

    `read` gives a variable as (points, …).
    """
    evaluate, unknown = Evaluator(columns), np.zeros(count, bool)
    for node in (part for part in walk([condition]) if isinstance(part, StoredValue)):
        values = read(node.name) if node.level is None else read(node.name)[..., node.level]
        evaluate.values[node] = values.reshape(count, entries(node.space)).T[:, None]
    for operand in (x for part in walk([condition]) if part.operation in COMPARISONS for x in part.args):
        unknown |= np.isnan(evaluate(operand)).any(axis=(0, 1))
    return np.where(unknown, np.nan, evaluate(condition).ravel())


@dataclass(frozen=True)
class OffGrid:
    """`summaries` has each by all its variables' names, and `grid` has the axes that they are taken over."""

    summaries: Mapping[str, Summary]
    grid: Grid
    axes: tuple[str, ...]
    levels: Array
    settings: Settings
    points_at_once: int

    @classmethod
    def of(cls, plan: Plan, names: list[str], settings: Settings) -> "OffGrid":
        """With no more of the plan than these variables need, since it travels with every task."""
        owners = {name: summary for summary in plan.summaries.values() for name in summary.numbers}
        needed: dict[str, Summary] = {}
        for name in names:
            while name in owners:
                needed[name], name = owners[name], owners[name].of
        over = plan.grid.among(dim for summary in needed.values() for dim in summary.over)
        return cls(needed, over, plan.grid.names, plan.levels, settings, sizing.most_points(plan.job))

    def runs_a_point(self, name: str) -> int:
        """About how many runs one value of a variable takes."""
        if (summary := self.summaries.get(name)) is None:
            return 1
        return (self.grid.among(summary.over).size + runs_a_setting(summary)) * self.runs_a_point(summary.of)

    def values(self, name: str, columns: Values, count: int, runner: JobRunner) -> Array:
        """A variable as (points, …) at so many points, which have a value in each of the columns."""
        if summary := self.summaries.get(name):
            found = all_statistics(summary, self._crossed(summary, columns, count, runner), self.levels)
            if summary.free:
                shape = found[name].shape
                cells = np.unravel_index(np.arange(math.prod(shape)), (count, math.prod(shape[1:])))
                flat = {key: values.ravel() for key, values in found.items()}
                refined = self.refined(
                    summary, {k: x[cells[0]] for k, x in columns.items()}, cells[1], flat, runner
                )
                found |= {key: values.reshape(shape) for key, values in refined.items()}
            return found[name]
        chunks = (slice(first, first + self.points_at_once) for first in range(0, count, self.points_at_once))
        parts = (
            runner.values({k: x[chunk] for k, x in columns.items()}, self.settings, [name])
            for chunk in chunks
        )
        return np.concatenate([part[name] for part in parts])

    def refined(
        self, summary: Summary, columns: Values, entry: Array, best: Values, runner: JobRunner
    ) -> Values:
        """What `refine` gives for some settings. Each is one point of the columns, and one `entry` of the values there."""

        def value_at(chosen: Array, moved: Values) -> Array:
            there = {name: values[chosen] for name, values in columns.items()} | moved
            found = self.values(summary.of, there, len(chosen), runner)
            return np.asarray(found.reshape(len(chosen), -1)[np.arange(len(chosen)), entry[chosen]])

        return refine(summary, self.grid, best, value_at)

    def _crossed(self, summary: Summary, columns: Values, count: int, runner: JobRunner) -> LargeArray:
        """What a summary is of, at each point and along the axes that it is taken over. It is computed as it is read."""
        over = self.grid.among(summary.over)
        own = {dim: size for dim, size in summary.sizes.items() if dim not in self.axes}

        def read(block: Block) -> Array:
            lead = block[: len(block) - len(own)]
            points, *along = (indices.ravel() for indices in np.mgrid[lead].reshape(len(lead), -1))
            there = {name: values[points] for name, values in columns.items()} | over.scattered(
                np.array(along)
            )
            found = self.values(summary.of, there, len(points), runner)
            return found.reshape(*block_shape(lead), *own.values())[
                (slice(None),) * len(lead) + block[len(lead) :]
            ]

        return LargeArray(read, {_POINT: count, **dict(zip(over.names, over.shape, strict=True)), **own})
