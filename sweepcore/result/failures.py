"""Counts a run's failed points by cause, and says why they failed."""

from collections import Counter

import numpy as np

from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block, first_point
from sweepcore.plan.job import explain
from sweepcore.plan.plan import Plan
from sweepcore.solver.faults import KERNEL_FAULTS, Cause

_UNSTABLE_KEPT, _DEAR_UNSTABLE_KEPT = 128, 4
# Multiplying by this odd number shuffles the whole numbers below 2^64.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class FailureCounts:
    """`counts` has the number of failed points for each cause. `unstable` has some of that cause, as (axes, points)."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        statuses = [fault.status for fault in KERNEL_FAULTS] + [check.status for check in plan.job.checks]
        self._statuses = np.array(statuses, "i1")
        self.counts: Counter[int] = Counter()
        self.unstable = np.zeros((len(plan.grid.axes), 0), int)
        self._first: dict[int, tuple[int, ...]] = {}

    def add(self, block: Block, causes: Array) -> Array:
        """Take in a block's causes, and give its statuses."""
        for cause, count in enumerate(np.bincount(causes.ravel()).tolist() if causes.any() else ()):
            if cause and count:
                point = first_point(block, causes == cause)
                self._first[cause] = min(self._first.get(cause, point), point)
                self.counts[cause] += count
                if cause == Cause.UNSTABLE:
                    self._keep_unstable(block, causes == cause)
        return self._statuses[causes]

    def _keep_unstable(self, block: Block, unstable: Array) -> None:
        """Keeps a few points, the same whatever the blocks: the outermost along each axis, and some at random."""
        corner = np.array([part.start for part in block], int)
        points = np.hstack([self.unstable, (np.argwhere(unstable) + corner).T])
        numbers = np.ravel_multi_index(tuple(points), self.plan.grid.shape) if block else np.zeros(1)
        order = np.argsort(numbers.astype(np.uint64) * _SCRAMBLE)
        points = points[:, order]
        count = _DEAR_UNSTABLE_KEPT if self.plan.is_large else _UNSTABLE_KEPT
        kept = {*range(min(count, len(order))), *points.argmin(axis=1), *points.argmax(axis=1)}
        self.unstable = points[:, sorted(kept)]

    def warnings(self, remedy_for_instability: str) -> list[str]:
        """One for each cause, with its first point as an example."""
        grid, lines = self.plan.grid, []
        for cause, count in sorted(self.counts.items()):
            point = self._first[cause]
            if cause < len(KERNEL_FAULTS):
                _, why, remedy = KERNEL_FAULTS[cause]
                remedy = (cause == Cause.UNSTABLE and remedy_for_instability) or remedy
            else:
                check = self.plan.job.checks[cause - len(KERNEL_FAULTS)]
                why, remedy = explain(check, grid, point, self.plan.dimensions), check.remedy
            example = f" For example at {grid.describe(point)}:" if point else ""
            status = Status(self._statuses[cause]).name
            lines.append(f"{count:,} of {grid.size:,} points failed as {status}.{example} {why}. {remedy}")
        return lines
