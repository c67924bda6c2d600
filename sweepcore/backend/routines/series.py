"""Writing a series of results, whose shape is (position, lane). Each lane may be at a position of its own."""

from typing import Any

from llvmlite import ir

from sweepcore.backend.emit.lanes import Index, Integer, Lanes, where
from sweepcore.backend.emit.loops import counting, distinct_positions
from sweepcore.backend.emit.memory import Rows, allocate
from sweepcore.backend.emit.register import DOUBLE, INT64, register_count, register_type


def store_series(series: Rows, due: Lanes, position: Lanes, value: Lanes) -> None:
    """series[position] = value in the lanes that are `due`, with one pass for each distinct position."""
    with distinct_positions(due, position) as (first, here):
        series[first] = where(here, value, series[first])


def scatter_series(series: Rows, due: Lanes, position: Lanes, value: Lanes) -> None:
    """series[position] = value in the lanes that are `due`, lane by lane: quicker if their positions differ.

    Every lane's position must lie within the series, whether it is due or not.
    """
    builder = series.builder
    vector_type, registers = register_type(builder), register_count(builder)
    width = registers * vector_type.count

    def address_in(array: Any, index: Integer) -> Any:
        return builder.gep(builder.bitcast(array, DOUBLE.as_pointer()), [index.value])

    spilled = [allocate(builder, ir.ArrayType(vector_type, registers)) for _ in range(3)]
    for address, lanes in zip(spilled, (due, position, value), strict=True):
        Rows(builder, [builder.bitcast(address, vector_type.as_pointer())])[0] = lanes
    with counting(builder, 0, width) as lane:
        is_due, row, new = (builder.load(address_in(array, lane)) for array in spilled)
        address = address_in(series.value, Integer(builder, [builder.fptosi(row, INT64)]) * width + lane)
        chosen = builder.fcmp_unordered("!=", is_due, is_due.type(0))
        builder.store(builder.select(chosen, new, builder.load(address)), address)


def fill_series(series: Rows, length: Index, mask: Lanes, value: Lanes) -> None:
    with counting(series.builder, 0, length) as position:
        series[position] = where(mask, value, series[position])


def _reverse(series: Rows, mask: Lanes, begin: Index, end: Index) -> None:
    """Reverses series[begin:end] in the lanes of the mask."""
    mirror = Integer.of(series.builder, begin) + end + -1
    with counting(series.builder, begin, (mirror + 1) // 2) as low:
        high = mirror + low * -1
        a, b = series[low], series[high]
        series[low], series[high] = where(mask, b, a), where(mask, a, b)


def rotate_series(series: Rows, length: Index, first: Lanes) -> None:
    """Rotates each lane's series in place, by three reversals, so that it begins at that lane's `first` position."""
    with distinct_positions(first > 0.0, first) as (shift, here):
        _reverse(series, here, 0, shift)
        _reverse(series, here, shift, length)
        _reverse(series, here, 0, length)
