"""95% profile limits of any value: its extremes among the points whose log likelihood is within 1.92 of the best."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweepcore.analysis.fit.best import Landscape, Optimum
from sweepcore.analysis.fit.descent import Descent
from sweepcore.analysis.fit.likelihood import possible
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.language.operations import Array
from sweepcore.plan.fit import PROFILED, TOTAL

# Half of the 95% quantile of χ² with one degree of freedom.
DROP = 1.920729410347062
# A limit that is so many of the value's spreads from the estimate is taken to be infinite.
_UNBOUNDED = 1e7
# Searches start from so many optima at most, and this share of the way from each to one of the members.
_MOST_OPTIMA, _OFF_CENTRE = 4, 0.05


class LimitDoubt(IntEnum):
    """Why a limit may be too near the estimate."""

    NONE = 0
    EDGE = 1
    UNSETTLED = 2
    NO_VALUE = 3
    BETTER_FIT = 4


@dataclass(frozen=True)
class Profile:
    """A `landscape` whose job gives the value too, with its distinct `optima`, the best first.

    `chosen_ends` (fitted values, 2) says which ends of the priors' ranges the user could move.
    """

    landscape: Landscape
    optima: list[Optimum]
    chosen_ends: Array

    def _at(self, points: Array, runner: JobRunner) -> tuple[Array, Array]:
        """The value as (points, entries), and the misfit."""
        values = self.landscape.coordinates.at_angles(points.T)
        found = self.landscape.likelihood.outputs([TOTAL, PROFILED], values, runner)
        return found[PROFILED].reshape(len(points), -1), -possible(found[TOTAL])

    def _candidates(self, ceiling: float) -> list[Array]:
        """For each optimum within the ceiling: points near it, and the nearest members moved to about the ceiling's height."""
        members, misfits, widths = self.landscape.members, self.landscape.misfits, self.landscape.widths
        optima = [x for x in self.optima if x.misfit < ceiling][:_MOST_OPTIMA]
        nearest = np.argmin([(((members - x.point) / widths) ** 2).sum(axis=1) for x in optima], axis=0)
        found = []
        for i, optimum in enumerate(optima):
            offsets, rises = members[nearest == i] - optimum.point, misfits[nearest == i] - optimum.misfit
            reach = 0.97 * np.sqrt((ceiling - optimum.misfit) / np.maximum(rises, 0.1))
            near = np.vstack([np.zeros(len(widths)), _OFF_CENTRE * offsets[:: len(offsets) // 16 + 1]])
            found.append(optimum.point + np.vstack([near, reach[:, None] * offsets]))
        return found

    def limits(self, entries: range, runner: JobRunner) -> Values:
        """The `limits` of some of the value's entries as (2, entries), with a `LimitDoubt` for each among the `doubts`."""
        ceiling = self.optima[0].misfit + DROP
        candidates = self._candidates(ceiling)
        tried = [self._at(points, runner) for points in candidates]
        limits, doubts = np.empty((2, len(entries))), np.empty((2, len(entries)), int)
        for column, entry in enumerate(entries):
            starts = [
                (x[m <= ceiling], v[m <= ceiling, entry]) for x, (v, m) in zip(candidates, tried, strict=True)
            ]
            for row, sign in enumerate((1, -1)):
                limits[row, column], doubts[row, column] = self._limit(entry, sign, starts, runner)
        return {"limits": limits, "doubts": doubts}

    def _limit(
        self, entry: int, sign: int, starts: list[tuple[Array, Array]], runner: JobRunner
    ) -> tuple[float, LimitDoubt]:
        """The least of sign × value, with its sign taken off again. `starts` has points about each optimum, and their values."""
        seen = np.concatenate([values for _, values in starts])
        if not np.isfinite(seen).any():
            return math.nan, LimitDoubt.NO_VALUE
        doubt = LimitDoubt.NONE if np.isfinite(seen).all() else LimitDoubt.NO_VALUE
        centre, spread = np.median(seen[np.isfinite(seen)]), np.ptp(seen[np.isfinite(seen)]) / 4
        if spread <= 1e-13 * abs(centre):
            return float(centre), doubt

        def goal(points: Array) -> tuple[Array, Array]:
            values, misfits = self._at(points, runner)
            costs = np.maximum(sign * (values[:, entry] - centre) / spread, -_UNBOUNDED)
            return np.where(np.isnan(costs), np.inf, costs), misfits

        least, widths = self.optima[0].misfit, self.landscape.widths
        descents = [
            Descent(goal, points[np.nanargmin(sign * values)], widths, least + DROP).run()
            for points, values in starts
            if np.isfinite(values).any()
        ]
        best = min(descents, key=lambda x: x.cost)
        if best.cost <= -_UNBOUNDED:
            return -sign * math.inf, LimitDoubt.EDGE
        costs, _ = goal(
            best.point + 1e-3 * np.vstack([np.zeros(len(widths)), np.diag(widths), -np.diag(widths)])
        )
        edges = self.landscape.are_on_edges(self.landscape.coordinates.at_angles(best.point[:, None])[:, 0])
        tests = {
            LimitDoubt.BETTER_FIT: min(x.least_misfit for x in descents) < least - 0.01,
            LimitDoubt.NO_VALUE: doubt or np.isinf(costs).any(),
            LimitDoubt.EDGE: (edges & self.chosen_ends).any(),
            # A value that moves in steps shows a search no way to its next step.
            LimitDoubt.UNSETTLED: not best.is_settled
            or (not np.ptp(costs) and len(np.unique(seen)) > 2 and not edges.any()),
        }
        limit = self._at(best.point[None], runner)[0][0, entry]
        return float(limit), next((x for x, holds in tests.items() if holds), LimitDoubt.NONE)
