"""The product of the axes, which is never built whole, and its division into blocks."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweepcore.inputs.axes import Axis
from sweepcore.language.operations import Array

# A box of the grid: a range along each axis.
Block = tuple[slice, ...]


@dataclass(frozen=True)
class Blocks:
    """A grid of this `shape`, cut into consecutive boxes. Within one, NumPy's broadcasting shares repeated work."""

    shape: tuple[int, ...]
    box: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """How many blocks lie along each axis."""
        return tuple(-(-length // side) for length, side in zip(self.shape, self.box, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, index: int) -> Block:
        parts = []
        for side, length in zip(reversed(self.box), reversed(self.shape), strict=True):
            index, position = divmod(index, -(-length // side))
            parts.append(slice(position * side, min((position + 1) * side, length)))
        if index:
            raise IndexError("there is no such block")
        return tuple(reversed(parts))

    def __iter__(self) -> Iterator[Block]:
        return map(self.__getitem__, range(len(self)))

    def points(self, indices: Sequence[int]) -> int:
        """How many points lie in these blocks."""
        if not self.shape:
            return len(indices)
        corners = np.transpose(np.unravel_index(np.asarray(indices, int), self.counts)) * self.box
        return int(np.minimum(self.box, self.shape - corners).prod(axis=1).sum())


def into_blocks(shape: tuple[int, ...], size: int, tile: int = 1) -> Blocks:
    """Blocks of up to `size` points.

    An axis is cut at whole tiles where it can be. That keeps a tile's lanes alike on every other axis, so that they
    stop together.
    """
    sides, points = [], max(size, 1)
    for length in reversed(shape):
        sides.append(length if points >= length else points - points % tile or points)
        points = points // length or 1
    return Blocks(shape, tuple(reversed(sides)))


def block_shape(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def overlap(first: Block, second: Block) -> tuple[Block, Block]:
    """The intersection of two boxes that meet, counted from the corner of each."""
    ends = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)]

    def within(box: Block) -> Block:
        return tuple(slice(low - x.start, high - x.start) for (low, high), x in zip(ends, box, strict=True))

    return within(first), within(second)


def point_of(block: Block, position: int) -> tuple[int, ...]:
    """The point of the grid at this position in a flattened block."""
    offset = np.unravel_index(position, block_shape(block))
    return tuple(part.start + int(i) for part, i in zip(block, offset, strict=True))


def first_point(block: Block, chosen: Array) -> tuple[int, ...]:
    """The first point of a block at which `chosen` is true."""
    return point_of(block, int(np.argmax(np.broadcast_to(chosen, block_shape(block)))))


@dataclass(frozen=True)
class Grid:
    """A sweep's axes, in order. A point is an index along each."""

    axes: tuple[Axis, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of points."""
        return math.prod(self.shape)

    def point(self, index: int) -> tuple[int, ...]:
        """The position along each axis of the point with this number."""
        return tuple(map(int, np.unravel_index(index, self.shape)))

    def restricted(self, columns: Collection[str]) -> "Grid":
        """The axes that hold any of these columns."""
        return Grid(tuple(axis for axis in self.axes if not axis.columns.keys().isdisjoint(columns)))

    def among(self, names: Iterable[str]) -> "Grid":
        """The axes that have one of these names."""
        chosen = set(names)
        return Grid(tuple(axis for axis in self.axes if axis.name in chosen))

    def without(self, name: str) -> "Grid":
        """The grid of the other axes."""
        return Grid(tuple(axis for axis in self.axes if axis.name != name))

    def taken(self, positions: Sequence[Array]) -> "Grid":
        """The grid of the points at these positions along each axis."""
        return Grid(tuple(axis.taken(along) for axis, along in zip(self.axes, positions, strict=True)))

    def columns(self, block: Block) -> dict[str, Array]:
        """The parameters' values in a block, each shaped to broadcast along its own axis."""
        return {
            name: values[part].reshape([-1 if other is axis else 1 for other in self.axes])
            for axis, part in zip(self.axes, block, strict=True)
            for name, values in axis.columns.items()
        }

    def scattered(self, indices: Array) -> dict[str, Array]:
        """The parameters' values at some points, whose `indices` have shape (axes, points)."""
        pairs = zip(self.axes, indices, strict=True)
        return {name: values[index] for axis, index in pairs for name, values in axis.columns.items()}

    def describe(self, point: tuple[int, ...]) -> str:
        """A point in words, such as `mu = 0.3, panel = a`."""
        parts = []
        for axis, index in zip(self.axes, point, strict=True):
            label = axis.labels[index]
            parts.append(f"{axis.name} = {label:.10g}" if axis.is_plain else f"{axis.name} = {label}")
        return ", ".join(parts)
