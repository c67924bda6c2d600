"""Gives a lane its next point as soon as it has finished, so that it does not wait for the tile's slowest.

The kernel works in one spare tile, which lies after the others. Points are copied into its lanes in order, and their
results are copied back. A tile's first rows are its causes and results, and the others are its inputs.
"""

from typing import Any

from sweepcore.backend.emit.lanes import Index, Integer
from sweepcore.backend.emit.loops import Local, counting
from sweepcore.backend.emit.memory import Rows
from sweepcore.backend.emit.register import DOUBLE, INT64, register_count, register_type


def refill(first_tile: Rows, spare_tile: Rows, tiles: Integer, result_rows: Index, notes: Rows) -> None:
    """Exchanges the points of the lanes that have finished.

    `notes` has three rows. The first is 1 in the lanes that have finished, and is left 1 in those that get a point. The
    second has each lane's point, or -1 for none. The third begins with the number of points that have been taken.
    """
    builder = notes.builder
    width = register_count(builder) * register_type(builder).count

    def item(array: Rows, index: Index) -> Any:
        return builder.gep(
            builder.bitcast(array.value, DOUBLE.as_pointer()), [Integer.of(builder, index).value]
        )

    def read(index: Index) -> Integer:
        return Integer(builder, [builder.fptosi(builder.load(item(notes, index)), INT64)])

    def write(index: Index, value: Index) -> None:
        builder.store(builder.sitofp(Integer.of(builder, value).value, DOUBLE), item(notes, index))

    def copy(source: Integer, target: Integer, first_row: Index, stop: Index) -> None:
        with counting(builder, first_row * width, stop * width, width) as row:
            builder.store(builder.load(item(first_tile, source + row)), item(first_tile, target + row))

    first, spare = (Integer(builder, [builder.ptrtoint(x.value, INT64)]) for x in (first_tile, spare_tile))
    spare_offset = (spare + first * -1) // 8
    tile_size = spare_offset // tiles

    def place_of(point: Integer) -> Integer:
        return Integer.of(builder, point // width * tile_size + point % width)

    rows, taken = tile_size // width, Local(read(2 * width))
    with counting(builder, 0, width) as lane, builder.if_then(read(lane).is_true()):
        held, point, here = read(lane + width), taken.get(), spare_offset + lane
        with builder.if_then((held + 1).is_true()):
            copy(here, place_of(held), 0, result_rows)
        is_left = point < tiles * width
        write(lane, is_left)
        write(lane + width, (point + 1) * is_left + -1)
        with builder.if_then(is_left.is_true()):
            copy(place_of(point), here, 0, 1)
            copy(place_of(point), here, result_rows, rows)
            taken.set(point + 1)
    write(2 * width, taken.get())
