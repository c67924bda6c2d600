"""The routines by which each lane reads or writes its own place in an array. `lookup` has the layout of a data series."""

from typing import Any

from llvmlite import ir

from sweepcore.backend.lanes import INT32, INT64, Integer, Lanes, lanewise, rounded_down, some, where
from sweepcore.backend.lookup import HEADER, LAST_BUCKET, LAST_ENTRY, ORIGIN, SCALE
from sweepcore.backend.loops import Carried, counting, loop
from sweepcore.backend.memory import Doubles, Rows, allocate
from sweepcore.backend.register import DOUBLE, Register, register_type


def _gathered(positions: Lanes, table: Doubles) -> Lanes:
    """The items at some whole positions within the table. Lanes mostly agree on them, and then one load does."""
    builder, start, kind = table.builder, table.values[0], register_type(table.builder)
    first = builder.extract_element(positions.registers[0].value, INT32(0))
    shared = Integer(builder, [builder.fptosi(first, INT64)])
    found = Carried(table[shared])

    def lane_by_lane(register: Register) -> Register:
        whole, items = builder.fptosi(register.value, ir.VectorType(INT32, kind.count)), kind(None)
        for lane in map(INT32, range(kind.count)):
            item = builder.load(builder.gep(start, [builder.extract_element(whole, lane)], inbounds=True))
            items = builder.insert_element(items, item, lane)
        return Register(builder, items)

    with builder.if_then(some(positions != positions.filled(shared)).is_true()):
        found.set(lanewise(lane_by_lane, positions))
    return found.get()


def scatter_series(series: Rows, due: Lanes, position: Lanes, value: Lanes) -> None:
    """As `store_series`, but quicker where the lanes' positions differ. Every lane's must lie within the series."""
    builder, kind = series.builder, register_type(series.builder)
    width = series.registers * kind.count

    def numbers(address: Any) -> Any:
        return builder.bitcast(address, DOUBLE.as_pointer())

    spilled = [allocate(builder, ir.ArrayType(kind, series.registers)) for _ in range(3)]
    for address, lanes in zip(spilled, (due, position, value), strict=True):
        Rows(builder, [builder.bitcast(address, kind.as_pointer())], series.registers)[0] = lanes
    with counting(builder, 0, width) as lane:
        is_due, row, new = (builder.load(builder.gep(numbers(x), [lane.value])) for x in spilled)
        place = Integer(builder, [builder.fptosi(row, INT64)]) * width + lane
        address = builder.gep(numbers(series.values[0]), [place.value])
        chosen = builder.fcmp_unordered("!=", is_due, is_due.type(0))
        builder.store(builder.select(chosen, new, builder.load(address)), address)


def _within(x: Lanes, last: Lanes) -> Lanes:
    """x held between 0 and `last`. NaN becomes 0, so that no lane can read outside a table."""
    return where(x > 0.0, where(x < last, x, last), 0.0)


def look_up(position: Lanes, table: Doubles) -> Lanes:
    """The entry at each lane's position, or at the nearest that there is. NaN gives NaN."""
    found = _gathered(rounded_down(_within(position, table[LAST_ENTRY])), table + HEADER)
    return where(position == position, found, position)


def piece(time: Lanes, table: Doubles) -> Lanes:
    """How many knots are at or before each lane's time, by bisection within its bucket. NaN gives NaN."""
    bucket = (
        rounded_down(_within((time - table[ORIGIN]) * table[SCALE], table[LAST_BUCKET])) + table[LAST_ENTRY]
    )
    low, high = (Carried(_gathered(bucket + float(offset), table + HEADER)) for offset in (1, 2))
    with loop(table.builder) as leave_unless:
        least, most = low.get(), high.get()
        leave_unless(some(least < most))
        middle = rounded_down((least + most + 1.0) * 0.5)
        passed = (_gathered(middle, table + HEADER) <= time) | (least == most)
        low.set(where(passed, middle, least))
        high.set(where(passed, most, middle - 1.0))
    return where(time == time, low.get(), time)
