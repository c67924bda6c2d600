"""How a data series lies in memory for the routines in `gathering`, and those routines as NumPy computes them.

A table is a header and then its entries. One of knots has -inf and inf around them, and after those an index: for each
of some equal buckets of time, how many knots lie in earlier ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

LAST_ENTRY, ORIGIN, SCALE, LAST_BUCKET, HEADER = range(5)
_BUCKETS_A_KNOT = 2


def value_table(values: NDArray[Any]) -> NDArray[np.float64]:
    """A table whose entries are these."""
    return np.concatenate([[values.size - 1, 0, 0, 0], values.ravel()], dtype=float)


def knot_table(knots: NDArray[Any]) -> NDArray[np.float64]:
    """A table of rising times. Its entry k is where piece k begins, and entry k + 1 is where it ends."""
    count = _BUCKETS_A_KNOT * len(knots)
    scale = count / (knots[-1] - knots[0] or 1)
    # A kernel rounds in the same way, so no time can fall in a bucket on the wrong side of a knot.
    buckets = np.floor(np.clip((knots - knots[0]) * scale, 0, count - 1))
    earlier = np.searchsorted(buckets, np.arange(count + 1))
    header = [len(knots) + 1, knots[0], scale, count - 1]
    return np.concatenate([header, [-np.inf], knots, [np.inf], earlier], dtype=float)


def table_entries(table: NDArray[Any]) -> NDArray[np.float64]:
    return table[HEADER : HEADER + int(table[LAST_ENTRY]) + 1]


def look_up(position: NDArray[Any], table: NDArray[Any]) -> NDArray[np.float64]:
    """The entries at these positions, or at the nearest that there are. NaN gives NaN."""
    found = table_entries(table)[np.fmin(np.fmax(position, 0), table[LAST_ENTRY]).astype(int)]
    return np.where(np.isnan(position), np.nan, found)


def piece(time: NDArray[Any], table: NDArray[Any]) -> NDArray[np.float64]:
    """How many knots are at or before each time. NaN gives NaN."""
    return np.where(np.isnan(time), np.nan, np.searchsorted(table_entries(table)[1:-1], time, "right"))
