"""Sums over a vector of lanes: products with a matrix that all lanes share, and the sum or maximum of its entries.

Entry j of a vector is row `j * stride` of its array. `backend.matrices` has the layout of a matrix in memory.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce

from sweepcore.backend.emit.lanes import Index, Integer, Lanes, broadcast, lanewise
from sweepcore.backend.emit.loops import Local, counting
from sweepcore.backend.emit.memory import Doubles, Integers, Rows
from sweepcore.backend.emit.register import Register
from sweepcore.backend.matrices import DENSE_ROWS, SPARSE_RUN

_SUMS_AT_ONCE = 8


def _zeros(count: int, x: Rows) -> list[Local[Lanes]]:
    return [Local(broadcast(x.builder, 0.0)) for _ in range(count)]


def sparse_product(
    starts: Integers, columns: Integers, values: Doubles, row: Integer, x: Rows, stride: Index = 1
) -> Lanes:
    """One row of a CSR matrix times x. Three sums hide the additions' latency, and still fit in AVX2's registers."""
    sums = _zeros(SPARSE_RUN, x)
    with counting(x.builder, starts[row], starts[row + 1], SPARSE_RUN) as entry:
        for i, total in enumerate(sums):
            total.set(total.get() + values[entry + i] * x[columns[entry + i] * stride])
    return reduce(operator.add, (total.get() for total in sums))


def sorted_product(
    starts: Integers, columns: Integers, values: Doubles, rows: Index, x: Rows, out: Rows, stride: Index = 1
) -> None:
    """out = A x, for a sparse matrix whose rows are sorted by length. The processor then foresees where each one ends."""
    with counting(x.builder, 0, rows) as row:
        out[starts[row + rows + 1] * stride] = sparse_product(starts, columns, values, row, x, stride)


def dense_product(
    values: Doubles, rows: Index, columns: Index, x: Rows, out: Rows, stride: Index = 1
) -> None:
    """out = A x, six rows at a time, whose sums fill the registers. `out` needs `rows` rounded up to sixes."""
    with counting(x.builder, 0, rows, DENSE_ROWS) as row:
        sums = _zeros(DENSE_ROWS, x)
        with counting(x.builder, 0, columns) as column:
            weights = values + (row * columns + column * DENSE_ROWS)
            value = x[column * stride]
            for i, total in enumerate(sums):
                total.set(total.get() + weights[i] * value)
        for i, total in enumerate(sums):
            out[(row + i) * stride] = total.get()


def _adjacent_sums(
    starts: Integers, stages: Integers, weights: Doubles, row: Index, x: Rows, stride: Index, count: int
) -> list[Lanes]:
    """The `weighted_sum` of each of `count` adjacent components, in one loop over the stages."""
    sums = _zeros(count, x)
    with counting(x.builder, starts[row], starts[row + 1]) as entry:
        weight = weights[entry]
        stage = x + stages[entry] * stride
        for i, total in enumerate(sums):
            total.set(total.get() + weight * stage[i])
    return [total.get() for total in sums]


def weighted_sum(
    starts: Integers, stages: Integers, weights: Doubles, row: Index, x: Rows, stride: Index
) -> Lanes:
    """The sum of weight * x[stage * stride] over one row of a tableau in CSR form, with no padding."""
    return _adjacent_sums(starts, stages, weights, row, x, stride, 1)[0]


def weighted_sums(
    starts: Integers,
    stages: Integers,
    weights: Doubles,
    row: Index,
    x: Rows,
    stride: Index,
    n: Index,
    out: Rows,
) -> None:
    """out[i] = the `weighted_sum` of x + i, for each i below n: eight at a time, and then the rest singly."""
    done = Local(Integer.of(x.builder, 0))
    for count in (_SUMS_AT_ONCE, 1):
        with counting(x.builder, done.get(), n + (1 - count), count) as first:
            for i, total in enumerate(_adjacent_sums(starts, stages, weights, row, x + first, stride, count)):
                out[first + i] = total
            done.set(first + count)


def _fold(combine: Callable[[Lanes, Lanes], Lanes], x: Rows, count: Index, stride: Index) -> Lanes:
    result = Local(x[0])
    with counting(x.builder, 1, count) as position:
        result.set(combine(result.get(), x[position * stride]))
    return result.get()


sum_along = partial(_fold, operator.add)
largest_along = partial(_fold, partial(lanewise, Register.maximum))
