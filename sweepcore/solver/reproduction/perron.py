"""The greatest real eigenvalue of a matrix K that has no negative entry off its diagonal.

A number s lies above it exactly if elimination on s - K, without pivoting, meets only positive pivots. That test holds
for reducible, periodic and far from symmetric matrices, on which power iterations stall and QR loses digits. Each solve
also lowers the upper bound quadratically (Noda, 1971), and bisection takes over where that is slow.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sweepcore.language.operations import Array

# For the matrices at some positions, given s and x (n, matrices): whether s is above the root, and (s - K)⁻¹ x.
Resolvent: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array]]
_TOLERANCE, _ROUNDING = 2e-14, 2.0**-51
_MOST_PASSES = 600
# A root is 0 if it is this far below both 1 and its first upper bound.
_NOTHING = 1e-30
# Noda's steps are slow if each is over this share of the one before.
_SLOW = 0.4


def perron_root(resolvent: Resolvent, size: int, low: Array, high: Array, shift: Array) -> Array:
    """For several matrices, each of whose roots lies from `low` to `high`. It is NaN where the bounds do not meet.

    `shift` is the size of a negative diagonal, whose rounding limits the accuracy.
    """
    low, high, x = low.copy(), high.copy(), np.ones((size, len(low)))
    floor = _ROUNDING * shift + _NOTHING * np.minimum(abs(high), 1)
    last_drop, bisects = np.full(len(low), np.inf), np.zeros(len(low), bool)
    for _ in range(_MOST_PASSES):
        margin = _TOLERANCE * abs(high) + floor
        if not len(i := np.flatnonzero(high - low > 2 * margin)):
            break
        s = np.where(bisects[i], 0.5 * (low[i] + high[i]), high[i] - margin[i])
        is_above, y = resolvent(i, s, x[:, i])
        usable = is_above & ((y > 0) & (y < np.inf)).all(axis=0)
        # These are the bounds of Collatz and Wielandt, widened by their rounding.
        ratios, slack = x[:, i] / y, 4 * _ROUNDING * abs(s)
        upper = np.where(usable, np.minimum(s - ratios.min(axis=0) + slack, s), s)
        lower = np.where(usable, s - ratios.max(axis=0) * (1 + 4 * _ROUNDING) - slack, -np.inf)
        drop = high[i] - upper
        low[i], high[i] = np.where(is_above, np.maximum(low[i], lower), s), np.where(is_above, upper, high[i])
        x[:, i] = np.where(usable, np.maximum(y / y.max(axis=0), 1e-200), x[:, i])
        is_slow = ~bisects[i] & (drop > _SLOW * last_drop[i])
        last_drop[i], bisects[i] = np.where(bisects[i], last_drop[i], drop), is_slow
    margin = _TOLERANCE * abs(high) + floor
    root = np.where(high - low <= 2 * margin, high, np.nan)
    return np.where((low == 0) & (root <= 2 * floor), 0, root)
