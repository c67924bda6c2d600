"""What a value has one entry for: patches, groups, or several of these crossed. Entries lie in row-major order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweepcore.language.operations import Array

_TINY = 3


class Dim(NamedTuple):
    """One dimension. A kernel writes the entries of a `tiny` one out in full.

    Dimensions stand in their `order`, which is 0 for the patches. A matrix has one twice, and the second `is_column`.
    """

    order: int
    is_column: bool
    name: str
    size: int
    tiny: bool

    @property
    def column(self) -> Dim:
        return self._replace(is_column=True)

    @property
    def stored_name(self) -> str:
        """What a result calls it."""
        return f"{self.name}_2" if self.is_column else self.name


class Space(NamedTuple):
    """One or more dimensions, in order. Make one with `crossed`. A value without any has None for its space."""

    dims: tuple[Dim, ...]

    @property
    def size(self) -> int:
        return math.prod(dim.size for dim in self.dims)

    @property
    def tiny(self) -> bool:
        return all(dim.tiny for dim in self.dims)

    def stride(self, dim: Dim) -> int:
        """How far apart two entries lie that are neighbours along one dimension."""
        return math.prod(other.size for other in self.dims if other > dim)


def is_tiny(size: int) -> bool:
    """Whether a kernel writes out a model with so many patches times groups in full."""
    return size <= _TINY


def simple_space(name: str, size: int, *, tiny: bool = False) -> Space:
    """The space of one dimension that stands before any groups, as the patches do."""
    return Space((Dim(0, False, name, size, tiny),))


def dims_of(space: Space | None) -> tuple[Dim, ...]:
    return space.dims if space else ()


def crossed(dims: Iterable[Dim]) -> Space | None:
    """The space that has each of these dimensions once."""
    ordered = tuple(sorted(set(dims)))
    return Space(ordered) if ordered else None


def joined(*spaces: Space | None) -> Space | None:
    """The least space that covers all of these."""
    distinct = set(filter(None, spaces))
    return crossed(dim for space in distinct for dim in space.dims) if distinct else None


def without(space: Space | None, *dims: Dim) -> Space | None:
    return crossed(dim for dim in dims_of(space) if dim not in dims)


def covers(space: Space | None, other: Space | None) -> bool:
    """Whether the first has every dimension of the other."""
    return set(dims_of(space)) >= set(dims_of(other))


def is_square(dims: tuple[Dim, ...]) -> bool:
    """Whether they are one dimension and its columns, and no more."""
    return len(dims) == 2 and dims[1] == dims[0].column


def entries(space: Space | None) -> int:
    """How many entries a value in this space has."""
    return space.size if space else 1


def first_entries(spaces: Iterable[Space | None]) -> list[int]:
    """Where each begins when all their entries are laid end to end, and then how many there are."""
    return [0, *itertools.accumulate(map(entries, spaces))]


def shape_of(space: Space | None) -> tuple[int, ...]:
    return tuple(dim.size for dim in dims_of(space))


def describe_space(space: Space | None) -> str:
    """For messages, such as `by age × sex (3 × 2)`."""
    if not space:
        return "one value"
    return f"by {' × '.join(dim.name for dim in space.dims)} ({' × '.join(map(str, shape_of(space)))})"


def widened(values: Array, space: Space | None, wider: Space | None) -> Array:
    """Values that have a space's entries along their first axis, repeated along the further dimensions of another.

    One value for all entries is left for NumPy to broadcast.
    """
    if not space or space == wider:
        return values
    rest = values.shape[1:]
    spaced = values.reshape(*(dim.size if dim in space.dims else 1 for dim in dims_of(wider)), *rest)
    return np.broadcast_to(spaced, (*shape_of(wider), *rest)).reshape(entries(wider), *rest)


def widened_positions(space: Space | None, wider: Space | None) -> Array:
    """Which of a space's entries stands at each entry of one that covers it."""
    return np.broadcast_to(widened(np.arange(entries(space)), space, wider), entries(wider))


class Coordinate(NamedTuple):
    """A position along a dimension: that along `follows`, plus `shift`, wrapped round. Without `follows` it is fixed."""

    follows: Dim | None
    shift: int = 0


class Selection(NamedTuple):
    """Which entry of a `source` each entry of a `target` reads. The source's dimensions have a coordinate each."""

    source: Space
    target: Space | None
    coordinates: tuple[Coordinate, ...]

    @classmethod
    def of(
        cls, source: Space, target: Space | None, changed: dict[Dim, Coordinate] | None = None
    ) -> Selection:
        """Each dimension follows itself, unless it is `changed`."""
        return cls(source, target, tuple((changed or {}).get(dim, Coordinate(dim)) for dim in source.dims))

    def positions(self) -> Array:
        """The source's entry for each of the target's."""
        entry = np.arange(entries(self.target))
        found = np.zeros_like(entry)
        for dim, (follows, shift) in zip(self.source.dims, self.coordinates, strict=True):
            along = entry // self.target.stride(follows) if self.target and follows else 0
            found += (along + shift) % dim.size * self.source.stride(dim)
        return found
