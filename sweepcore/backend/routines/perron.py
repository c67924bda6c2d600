"""The leading eigenvectors of a next-generation matrix that differs between lanes. `language/perron_weights.py` has their use.

The powers of K + s I tend to the product of those vectors, also if K is periodic or reducible, and they have no terms that
cancel. So the matrix is squared until it has rank 1.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

from sweepcore.backend.emit.lanes import Index, Integer, Lanes, some, where
from sweepcore.backend.emit.loops import Local, counting, loop
from sweepcore.backend.emit.memory import Rows
from sweepcore.backend.routines.dense import solve_pivoted

_MOST_SQUARINGS = 60
_RANK_ONE, _SIGN_ROUNDING, _SINGULAR = 1e-13, 1e-9, 1e13
_Entry: TypeAlias = Callable[[Index, Index], Lanes]


def _entries(matrix: Rows, row_stride: Index, column_stride: Index) -> _Entry:
    return lambda row, column: (matrix + row_stride * row)[column_stride * column]


def _multiply(out: Rows, left: _Entry, right: _Entry, rows: Index, inner: Index, columns: Index) -> None:
    """Stores a product row by row."""
    builder = out.builder
    with counting(builder, 0, rows) as row, counting(builder, 0, columns) as column:
        product = Local(out[0].filled(0.0))
        with counting(builder, 0, inner) as k:
            product.set(product.get() + left(row, k) * right(k, column))
        out[row * columns + column] = product.get()


def _sum(values: Rows, count: Index, stride: Index = 1, *, of_magnitudes: bool = False) -> Lanes:
    total = Local(values[0].filled(0.0))
    with counting(values.builder, 0, count) as i:
        total.set(total.get() + (abs(values[i * stride]) if of_magnitudes else values[i * stride]))
    return total.get()


def _fill(out: Rows, count: Index, value: Callable[[Integer], Lanes | float]) -> None:
    with counting(out.builder, 0, count) as i:
        out[i] = value(i)


def perron_weights(order: Index, new_rows: Index, matrices: Rows, weights: Rows, spare: Rows) -> None:
    """Stores what `PerronWeights` gives. `spare` has room for five matrices."""
    builder, size, small = matrices.builder, order * order, new_rows * new_rows
    inverse, generation, power, square, work = (spare + size * i for i in range(5))
    _fill(work, size, lambda i: matrices[i + size])
    _fill(inverse, size, lambda _: 0.0)
    with counting(builder, 0, order) as i:
        inverse[i * order + i] = 1.0
    solve_pivoted(order, order, work, inverse)
    _multiply(generation, _entries(matrices, 1, order), _entries(inverse, 1, order), new_rows, order, order)
    signed, magnitudes = (_sum(generation, new_rows * order, of_magnitudes=x) for x in (False, True))
    # V is singular if its inverse is vast. A pivot of exactly 0 has been replaced by 1e-16.
    condition = _sum(inverse, size, of_magnitudes=True) * (
        _sum(matrices + size, size, of_magnitudes=True) + 0.1
    )
    is_valid = (signed >= (1 - _SIGN_ROUNDING) * magnitudes) & (condition < _SINGULAR)

    with counting(builder, 0, new_rows) as row:
        _fill(power + row * new_rows, new_rows, lambda column: generation[row * order + column])
    shift = ((_sum(power, small) + 1e-300) / (4.0 * is_valid.filled(new_rows))).rounded()
    with counting(builder, 0, new_rows) as i:
        power[i * new_rows + i] = power[i * new_rows + i] + shift
    goes_on, squarings = Local(is_valid), Local(Integer.of(builder, 0))
    with loop(builder) as leave_unless:
        leave_unless(squarings.get() < _MOST_SQUARINGS)
        leave_unless(some(goes_on.get()))
        factor = 1.0 / _sum(power, small)
        _fill(work, small, lambda i: power[i] * factor)
        _multiply(
            square, _entries(work, new_rows, 1), _entries(work, new_rows, 1), new_rows, new_rows, new_rows
        )
        _fill(power, small, lambda i: where(goes_on.get(), square[i], power[i]))
        trace, of_square = (_sum(x, new_rows, new_rows + 1) for x in (work, square))
        goes_on.set(goes_on.get() & (abs(trace * trace - of_square) > _RANK_ONE * of_square))
        squarings.set(squarings.get() + 1)

    _fill(power, small, lambda i: where(is_valid, power[i], math.nan))
    _multiply(work, _entries(inverse, 1, order), _entries(power, new_rows, 1), order, new_rows, new_rows)
    _multiply(weights, _entries(work, new_rows, 1), _entries(generation, order, 1), order, new_rows, order)
