"""Copying between a kernel's rows and its rings, in which each lane has a position of its own."""

from sweepcore.backend.emit.lanes import Index, Lanes, where
from sweepcore.backend.emit.loops import counting, distinct_positions
from sweepcore.backend.emit.memory import Rows


def _copy(lanes: Lanes, count: Index, source: Rows, step: Index, target: Rows, target_step: Index) -> None:
    with counting(source.builder, 0, count) as k:
        target[k * target_step] = where(lanes, source[k * step], target[k * target_step])


def copy_to_ring(
    rings: Rows, due: Lanes, first: Lanes, ring_step: Index, rows: Rows, step: Index, count: Index
) -> None:
    """rings[first + k * ring_step] = rows[k * step] for each k below `count`, in the lanes that are `due`."""
    with distinct_positions(due, first) as (position, lanes):
        _copy(lanes, count, rows, step, rings + position, ring_step)


def copy_from_ring(
    rings: Rows, due: Lanes, first: Lanes, ring_step: Index, rows: Rows, step: Index, count: Index
) -> None:
    """rows[k * step] = rings[first + k * ring_step] for each k below `count`, in the lanes that are `due`."""
    with distinct_positions(due, first) as (position, lanes):
        _copy(lanes, count, rings + position, ring_step, rows, step)
