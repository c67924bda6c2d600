"""Small dense matrices that differ between lanes. They lie entry by entry, with the same entry of all side by side."""

from sweepcore.backend.emit.lanes import Index, Integer, Lanes, some, where
from sweepcore.backend.emit.loops import Local, counting
from sweepcore.backend.emit.memory import Rows

# Stands for a pivot of exactly 0, in a matrix whose entries are about 1.
_ROUNDING = 1e-16


def quadratic(order: Index, count: Index, matrices: Rows, spare: Rows, linear: Lanes, square: Lanes) -> Lanes:
    """Replaces each A with linear A + square A², and gives the greatest magnitude of the trace of any I + A.

    `matrices` is (order, order, count), and `spare` has room for one of them.
    """
    builder, zero = matrices.builder, linear.filled(0.0)
    greatest = Local(zero)
    with counting(builder, 0, count) as matrix:

        def entry(row: Index, column: Index) -> Lanes:
            return matrices[(row * order + column) * count + matrix]

        trace = Local(zero)
        with counting(builder, 0, order) as row:
            with counting(builder, 0, order) as column:
                product = Local(zero)
                with counting(builder, 0, order) as k:
                    product.set(product.get() + entry(row, k) * entry(k, column))
                spare[row * order + column] = linear * entry(row, column) + square * product.get()
            trace.set(trace.get() + spare[row * order + row] + 1.0)
        with counting(builder, 0, order * order) as position:
            matrices[position * count + matrix] = spare[position]
        size = abs(trace.get())
        greatest.set(where(size > greatest.get(), size, greatest.get()))
    return greatest.get()


def solve_pivoted(order: Index, count: Index, matrix: Rows, right: Rows) -> Lanes:
    """Replaces each of `count` right-hand sides with its solution, and gives the sign of the determinant.

    `matrix` is (columns, rows), and is overwritten. `right` is (count, rows). Each lane chooses its own pivots.
    """
    builder = matrix.builder
    sign = Local(matrix[0].filled(1.0))
    with counting(builder, 0, order) as k:
        sign.set((sign.get() * _raise_pivot(order, count, matrix, right, k)).rounded())
        pivot = matrix[k * order + k]
        sign.set(where(pivot < 0.0, -sign.get(), sign.get()))
        matrix[k * order + k] = inverse = 1.0 / where(pivot == 0.0, _ROUNDING, pivot)
        for array, first, stop in ((matrix, k + 1, order), (right, 0, count)):
            with counting(builder, first, stop) as column:
                own = array + column * order
                multiple = (own[k] * inverse).rounded()
                with counting(builder, k + 1, order) as row:
                    own[row] = own[row] - multiple * matrix[k * order + row]
    with counting(builder, 1, order + 1) as from_the_end:
        k = from_the_end * -1 + order
        with counting(builder, 0, count) as column:
            own = right + column * order
            own[k] = solved = (own[k] * matrix[k * order + k]).rounded()
            with counting(builder, 0, k) as row:
                own[row] = own[row] - solved * matrix[k * order + row]
    return sign.get()


def _raise_pivot(order: Index, count: Index, matrix: Rows, right: Rows, k: Integer) -> Lanes:
    """Swaps row k with the one from there on that is greatest in column k. Gives -1 where they are two, and else 1."""
    builder, zero = matrix.builder, matrix[0].filled(0.0)
    greatest, chosen = Local(abs(matrix[k * order + k])), Local(zero.filled(k))
    with counting(builder, k + 1, order) as row:
        size = abs(matrix[k * order + row])
        chosen.set(where(size > greatest.get(), zero.filled(row), chosen.get()))
        greatest.set(where(size > greatest.get(), size, greatest.get()))
    with counting(builder, k + 1, order) as row:
        swaps = chosen.get() == zero.filled(row)
        with builder.if_then(some(swaps).is_true()):
            for array, first, stop in ((matrix, k, order), (right, 0, count)):
                with counting(builder, first, stop) as column:
                    own = array + column * order
                    upper, lower = own[k], own[row]
                    own[k], own[row] = where(swaps, lower, upper), where(swaps, upper, lower)
    return where(chosen.get() == zero.filled(k), zero.filled(1.0), -1.0)
