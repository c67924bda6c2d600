"""Counts a run's failed points by cause, and says why they failed."""

from collections import Counter

import numpy as np

from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block
from sweepcore.plan.job import explain
from sweepcore.plan.plan import Plan
from sweepcore.solver.faults import KERNEL_FAULTS


class FailureCounts:
    """`counts` has the number of failed points for each cause."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        statuses = [fault.status for fault in KERNEL_FAULTS] + [check.status for check in plan.job.checks]
        self._statuses = np.array(statuses, "i1")
        self.counts: Counter[int] = Counter()
        self._first: dict[int, tuple[int, ...]] = {}

    def add(self, block: Block, causes: Array) -> Array:
        """Take in a block's causes, and give its statuses."""
        for cause, count in enumerate(np.bincount(causes.ravel()).tolist() if causes.any() else ()):
            if cause and count:
                offset = np.unravel_index(np.argmax(causes == cause), causes.shape)
                point = tuple(part.start + int(i) for part, i in zip(block, offset, strict=True))
                self._first[cause] = min(self._first.get(cause, point), point)
                self.counts[cause] += count
        return self._statuses[causes]

    def warnings(self) -> list[str]:
        """One for each cause, with its first point as an example."""
        grid, lines = self.plan.grid, []
        for cause, count in sorted(self.counts.items()):
            point = self._first[cause]
            if cause < len(KERNEL_FAULTS):
                _, why, remedy = KERNEL_FAULTS[cause]
            else:
                check = self.plan.job.checks[cause - len(KERNEL_FAULTS)]
                why, remedy = explain(check, grid, point, self.plan.patches), check.remedy
            example = f" For example at {grid.describe(point)}:" if point else ""
            status = Status(self._statuses[cause]).name
            lines.append(f"{count:,} of {grid.size:,} points failed as {status}.{example} {why}. {remedy}")
        return lines
