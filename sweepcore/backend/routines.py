"""The few short loops that kernels call: matrix products, sums, storing a series, and a polynomial's roots and turns."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce

from sweepcore.backend.lanes import Integer, Lanes, broadcast, lanewise, least, some, where
from sweepcore.backend.loops import Carried, counting, loop
from sweepcore.backend.matrices import DENSE_ROWS, SPARSE_RUN
from sweepcore.backend.memory import Doubles, Integers, Rows
from sweepcore.backend.register import Register

_SUMS_AT_ONCE = 8
_NEWTON_PASSES = 64
# Two turns of an interpolant within one such part of a step leave hardly any dip between them.
_SCANNED_PARTS = 8


def _zeros(count: int, rows: Rows) -> list[Carried[Lanes]]:
    return [Carried(broadcast(rows.builder, 0.0, rows.registers)) for _ in range(count)]


def sparse_product(
    starts: Integers, columns: Integers, values: Doubles, row: Integer, x: Rows, stride: Integer | int = 1
) -> Lanes:
    """One row of a sparse matrix times x. Three sums hide the additions' latency, and still fit in AVX2's registers."""
    sums = _zeros(SPARSE_RUN, x)
    with counting(x.builder, starts[row], starts[row + 1], SPARSE_RUN) as entry:
        for i, total in enumerate(sums):
            total.set(total.get() + values[entry + i] * x[columns[entry + i] * stride])
    return reduce(operator.add, (total.get() for total in sums))


def dense_product(
    values: Doubles,
    rows: Integer | int,
    columns: Integer | int,
    x: Rows,
    out: Rows,
    stride: Integer | int = 1,
) -> None:
    """A dense matrix times x, six rows at a time, whose sums fill the registers. `out` is padded to sixes."""
    with counting(x.builder, 0, rows, DENSE_ROWS) as row:
        sums = _zeros(DENSE_ROWS, x)
        with counting(x.builder, 0, columns) as column:
            weights, value = values + (row * columns + column * DENSE_ROWS), x[column * stride]
            for i, total in enumerate(sums):
                total.set(total.get() + weights[i] * value)
        for i, total in enumerate(sums):
            out[(row + i) * stride] = total.get()


def _along(
    combine: Callable[[Lanes, Lanes], Lanes], x: Rows, count: Integer | int, stride: Integer | int
) -> Lanes:
    found = Carried(x[0])
    with counting(x.builder, 1, count) as position:
        found.set(combine(found.get(), x[position * stride]))
    return found.get()


def sum_along(x: Rows, count: Integer | int, stride: Integer | int) -> Lanes:
    """The sum of so many rows, which lie this far apart."""
    return _along(operator.add, x, count, stride)


def largest_along(x: Rows, count: Integer | int, stride: Integer | int) -> Lanes:
    """The greatest of so many rows, which lie this far apart."""
    return _along(partial(lanewise, Register.maximum), x, count, stride)


def _weighted(
    starts: Integers,
    stages: Integers,
    weights: Doubles,
    row: Integer | int,
    x: Rows,
    stride: Integer | int,
    count: int,
) -> list[Lanes]:
    sums = _zeros(count, x)
    with counting(x.builder, starts[row], starts[row + 1]) as entry:
        weight, stage = weights[entry], x + stages[entry] * stride
        for i, total in enumerate(sums):
            total.set(total.get() + weight * stage[i])
    return [total.get() for total in sums]


def weighted_sum(
    starts: Integers, stages: Integers, weights: Doubles, row: Integer | int, x: Rows, stride: Integer | int
) -> Lanes:
    """The sum of weight * x[stage * stride], over one row of a sparse table of weights."""
    return _weighted(starts, stages, weights, row, x, stride, 1)[0]


def weighted_sums(
    starts: Integers,
    stages: Integers,
    weights: Doubles,
    row: Integer | int,
    x: Rows,
    stride: Integer | int,
    count: Integer | int,
    out: Rows,
) -> None:
    """`weighted_sum` of x + i into out[i], for each i below `count`. Eight are summed side by side."""
    done = Carried(Integer.of(x.builder, 0))
    for together in (_SUMS_AT_ONCE, 1):
        with counting(x.builder, done.get(), count + (1 - together), together) as first:
            for i, total in enumerate(_weighted(starts, stages, weights, row, x + first, stride, together)):
                out[first + i] = total
            done.set(first + together)


def store_series(series: Rows, due: Lanes, position: Lanes, value: Lanes) -> None:
    """Store the value of each lane that is due, at that lane's own position."""
    waiting = Carried(due)
    with loop(series.builder) as leave_unless:
        due = waiting.get()
        leave_unless(some(due))
        first = least(where(due, position, 1e18))
        here = position == broadcast(series.builder, first, series.registers)
        series[first] = where(due & here, value, series[first])
        waiting.set(due & ~here)


def fill_series(series: Rows, length: Integer | int, value: Lanes) -> None:
    """Gives each position of a series this value."""
    with counting(series.builder, 0, length) as position:
        series[position] = value


def _reverse(series: Rows, lanes: Lanes, begin: Integer | int, end: Integer | int) -> None:
    last = Integer.of(series.builder, begin) + end + -1
    with counting(series.builder, begin, (last + 1) // 2) as low:
        high = last + low * -1
        a, b = series[low], series[high]
        series[low], series[high] = where(lanes, b, a), where(lanes, a, b)


def rotate_series(series: Rows, length: Integer | int, first: Lanes) -> None:
    """Turns each lane's series round in place, so that it begins with the value at that lane's `first` position."""
    waiting = Carried(first > 0.0)
    with loop(series.builder) as leave_unless:
        due = waiting.get()
        leave_unless(some(due))
        shift = least(where(due, first, 1e18))
        here = due & (first == broadcast(series.builder, shift, series.registers))
        _reverse(series, here, 0, shift)
        _reverse(series, here, shift, length)
        _reverse(series, here, 0, length)
        waiting.set(due & ~here)


def _value_and_slope(polynomial: Sequence[Lanes], x: Lanes) -> tuple[Lanes, Lanes]:
    value, slope = polynomial[-1], x.filled(0.0)
    for coefficient in reversed(polynomial[:-1]):
        slope = slope * x + value
        value = value * x + coefficient
    return value, slope


def _newton(wanted: Lanes, low: Lanes, high: Lanes, polynomial: Sequence[Lanes]) -> Lanes:
    """Newton's method, with bisection when that leaves the bracket. Each lane stops on its own."""
    at_low, at_high = (_value_and_slope(polynomial, end)[0] for end in (low, high))
    # It starts from the secant, unless that points at the low end, which may be a root of its own.
    share = at_low / (at_low - at_high)
    start = low + where((share >= 1e-3) & (share <= 1.0), share, 0.5) * (high - low)
    carried = [Carried(first) for first in (wanted, low, high, start.rounded())]
    passes = Carried(Integer.of(high.builder, 0))
    with loop(high.builder) as leave_unless:
        wanted, low, high, x = (variable.get() for variable in carried)
        leave_unless(passes.get() < _NEWTON_PASSES)
        leave_unless(some(wanted))
        value, slope = _value_and_slope(polynomial, x)
        low, high = where(value < 0.0, low, x), where(value < 0.0, x, high)
        guess = x - value / slope
        inside = (low <= guess) & (guess <= high)
        guess = where(inside, guess, 0.5 * (low + high))
        # Newton's method squares the error, so after a step this short it is at rounding.
        settled = (abs(guess - x) <= 1e-13) | (inside & (abs(guess - x) <= 1e-9))
        new = (wanted & ~settled, low, high, where(wanted, guess, x))
        for variable, lanes in zip(carried, new, strict=True):
            variable.set(lanes)
        passes.set(passes.get() + 1)
    return carried[-1].get()


def root(wanted: Lanes, high: Lanes, *polynomial: Lanes) -> Lanes:
    """Where a polynomial, not negative at 0 and negative at `high`, changes sign. Its lowest power comes first."""
    return _newton(wanted, high.filled(0.0), high, polynomial)


def turn(wanted: Lanes, *polynomial: Lanes) -> Lanes:
    """Where a polynomial has its lowest local minimum between 0 and 1, or 1 if it has none."""
    builder, width = wanted.builder, 1 / _SCANNED_PARTS
    descent = [(-float(power) * c).rounded() for power, c in enumerate(polynomial)][1:]
    # Most steps that reach a switch fall all the way, which a bound on the slope shows for less than a scan costs.
    least_descent = descent[0]
    for coefficient in descent[1:]:
        least_descent = least_descent + where(coefficient < 0.0, coefficient, 0.0)
    wanted = wanted & ~(least_descent > 0.0)
    found, lowest, falling = (Carried(wanted.filled(x)) for x in (-1.0, math.inf, 0.0))
    falling.set(polynomial[1] <= 0.0)
    with builder.if_then(some(wanted).is_true()), counting(builder, 0, _SCANNED_PARTS) as part:
        low = (broadcast(builder, part, len(wanted.registers)) * width).rounded()
        value, slope = _value_and_slope(polynomial, low + width)
        lower = wanted & falling.get() & (slope > 0.0) & (value < lowest.get())
        found.set(where(lower, low, found.get()))
        lowest.set(where(lower, value, lowest.get()))
        falling.set(slope <= 0.0)
    low = found.get()
    return where(low < 0.0, 1.0, _newton(low >= 0.0, low, low + width, descent))
