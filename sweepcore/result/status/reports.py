"""What is stored of a block's values, and the short report on its failed and undefined points.

A point is undefined if it did not fail, but an output there is not a finite number or compares one that is not.
A worker that stores a block itself sends back only the report.
"""

from collections.abc import Mapping

import numpy as np

from sweepcore.engine.runner import CAUSE, Values
from sweepcore.inputs.grid import Block, Grid
from sweepcore.language.operations import Array
from sweepcore.plan.plan import REMARK, ZERO_DIVISOR, Output, Plan
from sweepcore.result.status.failures import PointCounts, UnstableSample, statuses_of_causes
from sweepcore.solver.faults import Cause

_TESTS_DIVISION = "tests the result of a division by zero"


def tests_division_by_zero(note: str) -> bool:
    """Whether a note says that an output tests a division by zero, which its stored values cannot show."""
    return f" {_TESTS_DIVISION}" in note


class UndefinedValues:
    """Finds undefined values. Counts are numbered by the `names` of a job's outputs, in some of which NaN is an answer."""

    def __init__(self, plan: Plan) -> None:
        self.names = [name for name, _ in plan.job.outputs]
        self.may_be_missing = {name for name, output in plan.outputs.items() if output.may_be_missing}
        # Where an error is unknown or infinite, a warning says so.
        self.errors = {name for name, output in plan.outputs.items() if output.error_of}

    def add(self, counts: PointCounts, block: Block, values: Mapping[str, Array], causes: Array) -> None:
        """Adds one block to the counts."""
        for kind, name in enumerate(self.names):
            if name in self.errors:
                continue
            if name.endswith(ZERO_DIVISOR) or name.startswith(REMARK):
                found = values[name] > 0
            else:
                found = np.isinf(values[name]) if name in self.may_be_missing else ~np.isfinite(values[name])
            if found.any():
                counts.add(kind, block, found.reshape(*causes.shape, -1).any(axis=-1) & (causes == 0))

    def _where(self, counts: PointCounts, grid: Grid) -> dict[str, str]:
        """For each of the names that has been counted, how often, with its first point as an example."""
        where = {}
        for kind, count in counts.counts.items():
            points = f" at {count:,} of {grid.size:,} points, such as {grid.describe(counts.first[kind])}"
            where[self.names[kind]] = points if grid.axes else ""
        return where

    def warnings(self, counts: PointCounts, plan: Plan) -> list[str]:
        """A warning for each remark that holds somewhere."""
        where = self._where(counts, plan.grid)
        return [f"{x.finding}{where[name]}. {x.advice}" for name, x in plan.remarks.items() if name in where]

    def notes(self, counts: PointCounts, plan: Plan) -> list[str]:
        """A note for each output that is undefined somewhere."""
        where = self._where(counts, plan.grid)
        lines = []
        for name, output in plan.outputs.items():
            if name in where:
                lines.append(f"{name} is infinite or NaN{where[name]}. The likely cause is {_cause(output)}.")
            if name + ZERO_DIVISOR in where:
                lines.append(f"{name} {_TESTS_DIVISION}{where[name + ZERO_DIVISOR]}.")
        return lines


def _cause(output: Output) -> str:
    if output.divides and output.has_domain:
        return "a division by zero, or a logarithm or root out of its range, as in 0 * log(0)"
    if output.divides:
        return "a division by zero"
    if output.exponent_note:
        return "an event or a switch that wipes out every perturbation"
    return "a logarithm, a root or another function out of its range"


# A report's keys: the rows of two `PointCounts`, and some points at which the step was unstable.
FAILED, UNDEFINED, UNSTABLE = "#failed", "#undefined", "#unstable"


class Reporter:
    """Makes blocks' reports. It holds little of the plan, so that it can be sent with every task."""

    def __init__(self, plan: Plan) -> None:
        self.outputs, self.statuses = list(plan.outputs), statuses_of_causes(plan.job)
        self.undefined, self.unstable = UndefinedValues(plan), UnstableSample(plan)

    def stored(self, values: Values) -> Values:
        """The status and the outputs, from a block's values."""
        return {"status": self.statuses[values[CAUSE]]} | {name: values[name] for name in self.outputs}

    def report(self, block: Block, values: Values) -> Values:
        """A block's report, which is empty if all went well."""
        causes = values[CAUSE]
        failed, undefined = PointCounts(), PointCounts()
        for cause in np.flatnonzero(np.bincount(causes[causes != 0])).tolist():
            failed.add(cause, block, causes == cause)
        self.undefined.add(undefined, block, values, causes)
        found = {key: x.rows() for key, x in ((FAILED, failed), (UNDEFINED, undefined)) if x.counts}
        if Cause.UNSTABLE in failed.counts:
            corner = np.array([part.start for part in block], int)
            found[UNSTABLE] = self.unstable.thinned((np.argwhere(causes == Cause.UNSTABLE) + corner).T)
        return found
