"""The order in which a block's points go into a kernel's lanes. It changes no result.

Whenever one lane of a tile is at a stop, all run the code for it. So points that stop together should be neighbours.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.solver.program import TimingColumns

# About how many points a tile has.
_TILE = 32
_FEWEST_SORTED = 4 * _TILE


class _Order(NamedTuple):
    """The point in each place, and each point's place."""

    points: Array
    places: Array


def _rough_order(values: Array) -> Array:
    """An order in which neighbours have like values, in a fifth of the time of `argsort`.

    Each value's last bits are replaced by its position, and the bits are sorted as integers.
    """
    positions = (1 << len(values).bit_length()) - 1
    return np.sort(values.view(np.int64) & ~positions | np.arange(len(values))) & positions


def _clustered_order(columns: list[Array]) -> _Order | None:
    """An order of scattered points in which neighbours have like values, or None if they are in order already."""
    *coarse, last = columns
    if len(last) <= _TILE or all((x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all() for x in columns):
        return None
    order = _rough_order(last)
    # The other columns are cut into so many bands that a tile is about as narrow in each column.
    bands = math.ceil((len(last) / _TILE) ** (1 / len(columns)))
    for values in coarse:
        edges = np.sort(values)[np.arange(1, bands) * len(values) // bands]
        order = order[np.argsort(np.searchsorted(edges, values[order]).astype(np.uint16), kind="stable")]
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return _Order(order, places)


class Sorter:
    """Sorts a block's points by some of its `columns`, once for all runs. A baseline usually has its run's order."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self.columns = columns
        self._found: dict[tuple[str, ...], _Order | None] = {}

    def by(self, *names: str) -> _Order | None:
        """The order of the points by the named columns, or None if they are in order already."""
        if names not in self._found:
            self._found[names] = _clustered_order([self.columns[name].ravel() for name in names])
        return self._found[names]


class Arrangement:
    """Maps between a run's lanes and its points, which have a `shape` along whose axes the sorter's columns lie.

    Axes that move the stops go first. Along an axis of samples or draws, the points are sorted by what moves them.
    """

    def __init__(self, shape: tuple[int, ...], timing: TimingColumns, sorter: Sorter) -> None:
        self._shape, columns = shape, sorter.columns
        self._orders: dict[int, _Order] = {}
        # Sorting a short row of points would take longer than it saves.
        self._is_as_given = len(shape) == 1 and (not timing.stops or shape[0] <= _FEWEST_SORTED)
        if self._is_as_given:
            return
        shapes = [[columns[name].shape for name in names] for names in (timing.stops, timing.anything)]
        self._axes = sorted(
            range(len(shape)), key=lambda i: [all(x[i] == 1 for x in group) for group in shapes]
        )
        for axis, length in enumerate(shape):
            moving = [x for x in sorted(timing.stops) if columns[x].size == columns[x].shape[axis] == length]
            if moving and (order := sorter.by(*moving)):
                self._orders[axis] = order

    def flat(self, values: Array) -> Array:
        """(entries, 1, *shape) as (entries, points). One value for all points stays one."""
        if not self._is_as_given and values.size > len(values):
            values = values[:, 0]
            for axis, order in self._orders.items():
                values = values.take(order.points, axis + 1) if values.shape[axis + 1] > 1 else values
            values = np.broadcast_to(values, (len(values), *self._shape))
            values = values.transpose(0, *(i + 1 for i in self._axes))
        return values.reshape(len(values), -1)

    def shaped(self, values: Array) -> Array:
        """(…, points) as (…, *shape)."""
        if self._is_as_given:
            return values
        lead = values.ndim - 1
        values = values.reshape(*values.shape[:-1], *(self._shape[i] for i in self._axes))
        values = values.transpose(*range(lead), *(lead + np.argsort(self._axes)))
        for axis, order in self._orders.items():
            values = values.take(order.places, lead + axis)
        return values
