"""A small dense matrix that differs between lanes. Its rows lie one after another."""

from sweepcore.backend.emit.lanes import Index, Lanes
from sweepcore.backend.emit.loops import Local, counting
from sweepcore.backend.emit.memory import Rows


def quadratic(count: Index, matrix: Rows, spare: Rows, linear: Lanes, square: Lanes) -> Lanes:
    """Replaces A, which is (count, count), with linear A + square A², and gives its trace. `spare` is as large as A."""
    builder = matrix.builder
    trace = Local(linear - linear)
    with counting(builder, 0, count) as row:
        with counting(builder, 0, count) as column:
            product = Local(linear - linear)
            with counting(builder, 0, count) as k:
                product.set(product.get() + matrix[row * count + k] * matrix[k * count + column])
            spare[row * count + column] = linear * matrix[row * count + column] + square * product.get()
        trace.set(trace.get() + spare[row * count + row])
    with counting(builder, 0, count * count) as entry:
        matrix[entry] = spare[entry]
    return trace.get()
