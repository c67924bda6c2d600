"""Counts the points that did not fail, but at which an output is not a finite number or compares one that is not."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block, first_point
from sweepcore.plan.plan import ZERO_DIVISOR, Plan


class UndefinedCounts:
    """Takes in a run's blocks, and notes what it found."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._counts: Counter[str] = Counter()
        self._first: dict[str, tuple[int, ...]] = {}

    def add(self, block: Block, values: Mapping[str, Array], causes: Array) -> None:
        for name, output in self._plan.outputs.items():
            found = np.isinf(values[name]) if output.may_be_missing else ~np.isfinite(values[name])
            if name + ZERO_DIVISOR in values:
                self._count(name + ZERO_DIVISOR, block, values[name + ZERO_DIVISOR] > 0, causes)
            self._count(name, block, found, causes)

    def _count(self, name: str, block: Block, found: Array, causes: Array) -> None:
        if found.any() and (found := found.reshape(*causes.shape, -1).any(axis=-1) & (causes == 0)).any():
            point = first_point(block, found)
            self._first[name] = min(self._first.get(name, point), point)
            self._counts[name] += int(found.sum())

    def notes(self) -> list[str]:
        grid, lines = self._plan.grid, []
        for name, output in self._plan.outputs.items():
            cause = (
                "a division by zero"
                if output.divides
                else "a logarithm, a root or another function out of its range"
            )
            what = {
                name: f"is infinite or NaN{{}}. The likely cause is {cause}.",
                name + ZERO_DIVISOR: "tests the result of a division by zero{}.",
            }
            for key in filter(self._counts.get, what):
                example = f", such as {grid.describe(self._first[key])}"
                where = f" at {self._counts[key]:,} of {grid.size:,} points{example}" if grid.axes else ""
                lines.append(f"{name} {what[key].format(where)}")
        return lines
