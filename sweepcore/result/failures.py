"""Counts a run's failed points by cause, and says why they failed."""

import numpy as np

from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block
from sweepcore.plan.job import explain
from sweepcore.plan.plan import Plan
from sweepcore.result.counts import PointCounts
from sweepcore.solver.faults import KERNEL_FAULTS, Cause

_UNSTABLE_KEPT, _DEAR_UNSTABLE_KEPT = 128, 4
# Multiplying by this odd number shuffles the whole numbers below 2^64.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class FailureCounts:
    """`points` counts the failed ones by cause."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.points = plan, PointCounts()
        statuses = [fault.status for fault in KERNEL_FAULTS] + [check.status for check in plan.job.checks]
        self.statuses = np.array(statuses, "i1")
        self._unstable = np.zeros((len(plan.grid.axes), 0), int)

    @property
    def total(self) -> int:
        return self.points.counts.total()

    @property
    def unstable(self) -> Array:
        """Some of the points at which the step was unstable, as (axes, points). Of merged counts, only the first is known."""
        if Cause.UNSTABLE in self.points.first and not self._unstable.shape[1]:
            return np.array(self.points.first[Cause.UNSTABLE], int)[:, None]
        return self._unstable

    def add(self, block: Block, causes: Array) -> None:
        """Takes in a block's causes."""
        self.points.add_codes(block, causes)
        if Cause.UNSTABLE in self.points.counts and (unstable := causes == Cause.UNSTABLE).any():
            self._keep_unstable(block, unstable)

    def _keep_unstable(self, block: Block, unstable: Array) -> None:
        """Keeps a few points, the same whatever the blocks: the outermost along each axis, and some at random."""
        corner = np.array([part.start for part in block], int)
        points = np.hstack([self._unstable, (np.argwhere(unstable) + corner).T])
        numbers = np.ravel_multi_index(tuple(points), self.plan.grid.shape) if block else np.zeros(1)
        order = np.argsort(numbers.astype(np.uint64) * _SCRAMBLE)
        points = points[:, order]
        count = _DEAR_UNSTABLE_KEPT if self.plan.is_large else _UNSTABLE_KEPT
        kept = {*range(min(count, len(order))), *points.argmin(axis=1), *points.argmax(axis=1)}
        self._unstable = points[:, sorted(kept)]

    def warnings(self, remedy_for_instability: str) -> list[str]:
        """One for each cause, with its first point as an example."""
        grid, lines = self.plan.grid, []
        for cause, count in sorted(self.points.counts.items()):
            point = self.points.first[cause]
            if cause < len(KERNEL_FAULTS):
                _, why, remedy = KERNEL_FAULTS[cause]
                remedy = (cause == Cause.UNSTABLE and remedy_for_instability) or remedy
            else:
                check = self.plan.job.checks[cause - len(KERNEL_FAULTS)]
                why, remedy = explain(check, grid, point, self.plan.dimensions), check.remedy
            example = f" For example at {grid.describe(point)}:" if point else ""
            status = Status(self.statuses[cause]).name
            lines.append(f"{count:,} of {grid.size:,} points failed as {status}.{example} {why}. {remedy}")
        return lines
