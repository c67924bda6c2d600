"""The few loops that generated kernels call, written directly over lanes."""

from typing import Any

import numba

from sweepcore.kernel.lanes import least, some, where
from sweepcore.kernel.layout import DENSE_ROWS, SPARSE_RUN
from sweepcore.kernel.memory import fill

# No fastmath, as NaN must stay NaN. No runtime and no wrappers, so the object code stands alone.
OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_inlined: Any = numba.njit(forceinline=True, **OPTIONS)


@_inlined
def row_product(starts: Any, columns: Any, values: Any, row: int, x: Any) -> Any:
    """One row of a compressed sparse matrix, padded to fours, times x. Four sums hide the adds' latency."""
    a = b = c = d = fill(x, 0.0)
    for entry in range(starts[row], starts[row + 1], SPARSE_RUN):
        a = a + values[entry] * x[columns[entry]]
        b = b + values[entry + 1] * x[columns[entry + 1]]
        c = c + values[entry + 2] * x[columns[entry + 2]]
        d = d + values[entry + 3] * x[columns[entry + 3]]
    return (a + b) + (c + d)


@_inlined
def weighed(starts: Any, levels: Any, weights: Any, row: int, stack: Any, stride: int) -> Any:
    """One patch's slopes at the stages of a step, weighted by a row of the tableau."""
    total = fill(stack, 0.0)
    for entry in range(starts[row], starts[row + 1]):
        total = total + weights[entry] * stack[stride * int(levels[entry])]
    return total


@_inlined
def dense_product(packed: Any, rows: int, columns: int, x: Any, out: Any) -> None:
    """Six rows at a time, whose sums fill the registers. `packed` is [row // 6, column, row % 6]."""
    for row in range(0, rows, DENSE_ROWS):
        a = b = c = d = e = f = fill(x, 0.0)
        for column in range(columns):
            at, value = row * columns + column * DENSE_ROWS, x[column]
            a = a + packed[at] * value
            b = b + packed[at + 1] * value
            c = c + packed[at + 2] * value
            d = d + packed[at + 3] * value
            e = e + packed[at + 4] * value
            f = f + packed[at + 5] * value
        out[row], out[row + 1], out[row + 2] = a, b, c
        out[row + 3], out[row + 4], out[row + 5] = d, e, f


@_inlined
def record(series: Any, due: Any, index: Any, value: Any) -> None:
    """Store each due lane's value at that lane's own index."""
    while some(due):
        first = least(where(due, index, 1e18))
        series[first] = where(due & (index == first), value, series[first])
        due = due & (index != first)


@_inlined
def root(wanted: Any, high: Any, polynomial: Any) -> Any:
    """Where a polynomial, not negative at 0 and negative at `high`, changes sign.

    Newton's method, bisecting when that leaves the bracket. Each lane stops on its own.
    """
    low, x = where(wanted, 0.0, 0.0), 0.5 * high
    for _ in range(64):
        if not some(wanted):
            break
        value = slope = where(wanted, 0.0, 0.0)
        for power in range(len(polynomial) - 1, -1, -1):
            slope = slope * x + value
            value = value * x + polynomial[power]
        low, high = where(value < 0.0, low, x), where(value < 0.0, x, high)
        guess = x - value / slope
        guess = where((low <= guess) & (guess <= high), guess, 0.5 * (low + high))
        x, wanted = where(wanted, guess, x), wanted & ~(abs(guess - x) <= 1e-13)
    return x
