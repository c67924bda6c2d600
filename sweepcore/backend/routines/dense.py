"""Small dense matrices that differ between lanes. They lie entry by entry, with the same entry of all side by side."""

from sweepcore.backend.emit.lanes import Index, Lanes, where
from sweepcore.backend.emit.loops import Local, counting
from sweepcore.backend.emit.memory import Rows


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
