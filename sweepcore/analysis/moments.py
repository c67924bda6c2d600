"""Means, spreads and extremes of each cell's values, tile by tile. NaN is left out."""

from typing import NamedTuple

import numpy as np

from sweepcore.analysis.tiles import Cells
from sweepcore.language.operations import Array
from sweepcore.plan.grid import block_shape


class Moments(NamedTuple):
    """For each cell: how many values it has, their mean, and their standard deviation with n - 1."""

    counts: Array
    mean: Array
    sd: Array


def moments(cells: Cells) -> Moments:
    """Tiles are merged as in Chan, Golub and LeVeque (1983), which keeps a small spread about a large mean."""
    counts, total, squares = np.zeros((3, cells.count))
    with np.errstate(all="ignore"):
        for _, values in cells.tiles():
            known = ~np.isnan(values)
            more, added = known.sum(axis=1), np.where(known, values, 0).sum(axis=1)
            squares += (np.where(known, values - (added / more)[:, None], 0) ** 2).sum(axis=1)
            gap = added / more - total / counts
            squares += np.where(counts * more, gap * gap * counts * more / (counts + more), 0)
            counts, total = counts + more, total + added
        return Moments(counts, total / counts, np.where(counts > 1, np.sqrt(squares / (counts - 1)), np.nan))


class Extreme(NamedTuple):
    """For each cell: how many values it has, the least or greatest, and the first `position` of that in row-major order."""

    counts: Array
    value: Array
    position: Array


def extreme(cells: Cells, sign: int) -> Extreme:
    """The least values if `sign` is 1, and the greatest if it is -1."""
    counts, position, best = np.zeros(cells.count), np.zeros(cells.count, int), np.full(cells.count, np.nan)
    for part, values in cells.tiles():
        counts += (~np.isnan(values)).sum(axis=1)
        least = np.fmin.reduce(sign * values, axis=1)
        offsets = np.unravel_index((sign * values == least[:, None]).argmax(axis=1), block_shape(part))
        found = np.ravel_multi_index(
            [x.start + i for x, i in zip(part, offsets, strict=True)], cells.parts.shape
        )
        better = np.isnan(best) | (least < best) | ((least == best) & (found < position))
        best, position = np.where(better, least, best), np.where(better, found, position)
    return Extreme(counts, sign * best, position)
