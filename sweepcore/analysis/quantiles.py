"""Exact quantiles by NumPy's default rule, in memory that does not grow with the number of values.

Values that fit in one tile are sorted. Otherwise each wanted rank is held in a bracket. A pass over the tiles counts the
values below it and samples those inside, and the sample narrows it, until all that are inside can be kept (Floyd and
Rivest, 1975).
"""

import math

import numpy as np

from sweepcore.analysis.tiles import VALUES_AT_ONCE, Cells
from sweepcore.language.operations import Array

_LEAST_SAMPLE = 1024
# A new bracket reaches this many standard errors to each side of where the sample puts a rank.
_REACH = 4


def quantiles(cells: Cells, levels: Array) -> tuple[Array, Array]:
    """How many values each cell has that are not NaN, and their quantiles as (cells, levels)."""
    is_whole = len(cells.parts) == 1
    if is_whole:
        ordered = np.sort(next(cells.tiles())[1], axis=1)
        counts = (~np.isnan(ordered)).sum(axis=1)
    else:
        counts = sum(
            ((~np.isnan(values)).sum(axis=1) for _, values in cells.tiles()), np.zeros(cells.count, int)
        )
    place = np.maximum(counts - 1, 0)[:, None] * levels
    ranks = np.hstack([np.floor(place), np.ceil(place)]).astype(int)
    found = np.take_along_axis(ordered, ranks, axis=1) if is_whole else _selected(cells, ranks, counts)
    (below, above), share = np.hsplit(found, 2), place % 1
    with np.errstate(invalid="ignore"):
        between = np.where(
            share < 0.5, below + (above - below) * share, above - (above - below) * (1 - share)
        )
        return counts, np.where(
            below == above, below, np.where(np.isfinite(above - below), between, below + above)
        )


class _Bracket:
    """The values from `low` to `high` in one cell. The wanted `ranks` are sure to lie between the `outer` two."""

    def __init__(
        self, cell: int, ranks: list[int], ends: tuple[float, float], outer: tuple[float, float]
    ) -> None:
        self.cell, self.ranks, (self.low, self.high), self.outer = cell, ranks, ends, outer
        self.below = self.up_to_low = self.inside = self.up_to_high = 0
        self.stride, self.sample = 1, np.empty(0)

    def take_in(self, values: Array, room: int) -> None:
        """Counts a tile's values, and keeps evenly spaced ones of those that are strictly inside."""
        near = values[(values >= self.low) & (values <= self.high)]
        inside, below = near[(near > self.low) & (near < self.high)], np.count_nonzero(values < self.low)
        self.sample = np.concatenate([self.sample, inside[-self.inside % self.stride :: self.stride]])
        while len(self.sample) > room:
            self.stride, self.sample = 2 * self.stride, self.sample[::2].copy()
        self.below += int(below)
        self.up_to_low += int(below + np.count_nonzero(near == self.low))
        self.up_to_high += int(below) + len(near)
        self.inside += len(inside)

    def settle(self, found: dict[tuple[int, int], float]) -> list["_Bracket"]:
        """After a pass: adds the ranks whose values are now known to `found`, and gives brackets for the others."""
        sample, narrower = (
            np.sort(self.sample),
            dict[tuple[tuple[float, float], tuple[float, float]], list[int]](),
        )
        for rank in self.ranks:
            position = rank - self.up_to_low
            if not self.below <= rank < self.up_to_high:
                # The sample misled, as it can if the values come in some order.
                missed = (self.outer[0], self.low) if rank < self.below else (self.high, self.outer[1])
                narrower.setdefault((missed, missed), []).append(rank)
            elif not 0 <= position < self.inside:
                found[self.cell, rank] = self.low if position < 0 else self.high
            elif self.stride == 1:
                found[self.cell, rank] = sample[position]
            else:
                reach = int(_REACH * math.sqrt(len(sample)) / 2)
                # Rounded, so that neighbouring ranks share a bracket.
                middle = position // self.stride // 8 * 8
                low = sample[middle - reach] if middle >= reach else self.low
                high = sample[middle + reach] if middle + reach < len(sample) else self.high
                narrower.setdefault(((low, high), (self.low, self.high)), []).append(rank)
        return [_Bracket(self.cell, ranks, *ends) for ends, ranks in narrower.items()]


def _selected(cells: Cells, ranks: Array, counts: Array) -> Array:
    """Each cell's values of these ranks, from 0."""
    everything, found = (-math.inf, math.inf), dict[tuple[int, int], float]()
    brackets = [
        _Bracket(int(i), sorted(set(ranks[i].tolist())), everything, everything)
        for i in np.flatnonzero(counts)
    ]
    while brackets:
        room = max(VALUES_AT_ONCE // len(brackets), _LEAST_SAMPLE)
        for _, values in cells.tiles():
            for bracket in brackets:
                bracket.take_in(values[bracket.cell], room)
        brackets = [narrower for bracket in brackets for narrower in bracket.settle(found)]
    return np.array([[found.get((i, rank), np.nan) for rank in row] for i, row in enumerate(ranks.tolist())])
