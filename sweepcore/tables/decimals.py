"""Reads many plain decimals at once, to the same bits as `float` does one at a time, and several times as fast."""

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.rounding import exact_product
from sweepcore.tables.cells import TEXT
from sweepcore.tables.numerals import Cells, as_written

Floats = NDArray[np.float64]
# Few enough that their digits stay in the processor's cache.
_CELLS_AT_ONCE = 2**14
# These are all the powers of ten that a double holds exactly.
_POWERS = np.array([float(10**k) for k in range(23)])


def from_bytes(cells: Cells) -> Floats | None:
    """Cells of ASCII bytes as numbers, if all are written as Python writes them."""
    flat = cells.reshape(-1)
    values = np.concatenate(
        [_plain(flat[first : first + _CELLS_AT_ONCE]) for first in range(0, len(flat), _CELLS_AT_ONCE)]
    )
    others = np.isnan(values)
    found = as_written(flat[others].astype(TEXT))
    if found is None:
        return None
    values[others] = found
    return values.reshape(cells.shape)


def _plain(cells: Cells) -> Floats:
    """Those that are only digits and perhaps a point. Any other is NaN, as is one that is too long."""
    width = -(-cells.itemsize // 8) * 8
    codes = cells.astype(f"S{width}").view(np.uint8).reshape(-1, width).T.copy()
    digits = codes - np.uint8(ord("0"))
    is_digit, is_point = digits < 10, codes == ord(".")
    count, points, length = (x.sum(axis=0, dtype=np.uint8) for x in (is_digit, is_point, codes != 0))
    after_point = (is_point * np.arange(1, width + 1, dtype=np.uint8)[:, None]).max(axis=0)
    places = np.where(points, length - after_point, 0)
    whole, fits = _without_point(digits * is_digit, 1 + np.uint8(9) * is_digit)
    is_plain = (count > 0) & (points <= 1) & (count + points == length) & (places < len(_POWERS)) & fits
    return np.where(is_plain, _quotient(whole * fits, _POWERS.take(places, mode="clip")), np.nan)


def _without_point(values: Cells, scales: Cells) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The whole number that each column's digits spell, and whether it fits. A scale is 10 at a digit, and else 1."""
    # Neighbours are joined in the narrowest type that holds them, which is the quickest.
    for kind in (np.uint8, np.uint16, np.uint32):
        values, scales = values.astype(kind, copy=False), scales.astype(kind, copy=False)
        values, scales = values[::2] * scales[1::2] + values[1::2], scales[::2] * scales[1::2]
    whole, size = values[0].astype(np.int64), values[0].astype(float)
    for value, scale in zip(values[1:], scales[1:], strict=True):
        whole, size = whole * scale + value, size * scale + value
    return whole, size < 9e18


def _quotient(whole: NDArray[np.int64], power: Floats) -> Floats:
    """Correctly rounded, or NaN where it lies too near the middle of two doubles to tell."""
    rounded = whole.astype(float)
    first = rounded / power
    # With an exact product, the remainder of the division is exact too.
    product, lost = exact_product(first, power)
    remainder = rounded - product - lost
    correction = (remainder + (whole - rounded.astype(np.int64))) / power
    found = first + correction * (1 - 1e-9)
    return np.where(found == first + correction * (1 + 1e-9), found, np.nan)
