"""The order in which a block's points go into a kernel's lanes. It changes no result.

Whenever one lane of a tile is at a stop, all run the code for it. So points that stop together should be neighbours.
"""

import math
from collections.abc import Mapping

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.solver.runs import TimingColumns

# About how many points a tile has.
_TILE = 32


def _alike_in_turn(columns: list[Array]) -> Array | None:
    """An order of scattered points in which neighbours have like values, or None if they are in order already."""
    *coarse, last = columns
    if len(last) <= _TILE or all((x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all() for x in columns):
        return None
    order = np.argsort(last)
    # The other columns are cut into so many bands that a tile is about as narrow in each column.
    bands = math.ceil((len(last) / _TILE) ** (1 / len(columns)))
    for values in coarse:
        edges = np.sort(values)[np.arange(1, bands) * len(values) // bands]
        order = order[np.argsort(np.searchsorted(edges, values[order]).astype(np.uint16), kind="stable")]
    return order


class Arrangement:
    """For a run over points of this `shape`, along whose axes the `columns` lie.

    Axes that move the stops go first. Along one of samples or draws, the points are sorted by what moves them.
    """

    def __init__(self, shape: tuple[int, ...], timing: TimingColumns, columns: Mapping[str, Array]) -> None:
        self._shape = shape
        shapes = [[columns[name].shape for name in names] for names in timing]
        self._axes = sorted(
            range(len(shape)), key=lambda i: [all(x[i] == 1 for x in group) for group in shapes]
        )
        self._orders: dict[int, Array] = {}
        self._places: dict[int, Array] = {}
        for axis, length in enumerate(shape):
            moving = [columns[name] for name in sorted(timing.stops)]
            moving = [x.ravel() for x in moving if x.size == x.shape[axis] == length]
            if moving and (order := _alike_in_turn(moving)) is not None:
                self._orders[axis], self._places[axis] = order, np.empty_like(order)
                self._places[axis][order] = np.arange(length)

    def flat(self, values: Array) -> Array:
        """(entries, *shape) as (entries, points). One value for all points stays one."""
        if math.prod(values.shape[1:]) > 1:
            for axis, order in self._orders.items():
                values = values.take(order, axis + 1) if values.shape[axis + 1] > 1 else values
            values = np.broadcast_to(values, (len(values), *self._shape))
            values = values.transpose(0, *(i + 1 for i in self._axes))
        return values.reshape(len(values), -1)

    def shaped(self, values: Array) -> Array:
        """(…, points) as (…, *shape)."""
        lead = values.ndim - 1
        values = values.reshape(*values.shape[:-1], *(self._shape[i] for i in self._axes))
        values = values.transpose(*range(lead), *(lead + np.argsort(self._axes)))
        for axis, places in self._places.items():
            values = values.take(places, lead + axis)
        return values
