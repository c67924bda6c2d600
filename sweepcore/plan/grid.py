"""The product of the axes, which is never built whole, and its division into blocks."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from sweepcore.language.functions import Array
from sweepcore.plan.axes import Axis

Block = tuple[slice, ...]
# An axis cut into whole tiles keeps each tile's lanes alike on every other axis, so that they stop together.
_TILE_WIDTHS = (32, 16, 8)


@dataclass(frozen=True)
class Blocks:
    """Consecutive boxes of about `size` points. Within a box, NumPy's broadcasting shares repeated work."""

    shape: tuple[int, ...]
    size: int

    @property
    def box(self) -> tuple[int, ...]:
        sides, room = [], max(self.size, 1)
        for length in reversed(self.shape):
            whole_tiles = next((room - room % width for width in _TILE_WIDTHS if room >= width), room)
            sides.append(length if room >= length else whole_tiles)
            room = room // length or 1
        return tuple(reversed(sides))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.shape, self.box, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, index: int) -> Block:
        corner = map(int, np.unravel_index(index, self.counts))
        return tuple(
            slice(i * side, min(i * side + side, length))
            for i, side, length in zip(corner, self.box, self.shape, strict=True)
        )

    def __iter__(self) -> Iterator[Block]:
        return map(self.__getitem__, range(len(self)))


def block_shape(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


@dataclass(frozen=True)
class Grid:
    axes: tuple[Axis, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def restricted(self, columns: Collection[str]) -> "Grid":
        """The axes that hold any of these columns."""
        return Grid(tuple(axis for axis in self.axes if not axis.columns.keys().isdisjoint(columns)))

    def without(self, name: str) -> "Grid":
        return Grid(tuple(axis for axis in self.axes if axis.name != name))

    def columns(self, block: Block) -> dict[str, Array]:
        """The parameters' values in a block, each shaped to broadcast along its own axis."""
        return {
            name: values[part].reshape([-1 if other is axis else 1 for other in self.axes])
            for axis, part in zip(self.axes, block, strict=True)
            for name, values in axis.columns.items()
        }

    def scattered(self, indices: Array) -> dict[str, Array]:
        """The parameters' values at the points (axes, points)."""
        pairs = zip(self.axes, indices, strict=True)
        return {name: values[index] for axis, index in pairs for name, values in axis.columns.items()}

    def describe(self, point: tuple[int, ...]) -> str:
        parts = []
        for axis, index in zip(self.axes, point, strict=True):
            label = axis.labels[index]
            parts.append(f"{axis.name} = {label:.10g}" if axis.is_plain else f"{axis.name} = {label}")
        return ", ".join(parts)
