"""What a value has one entry for: patches, groups, or several of these crossed. Entries lie in row-major order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.language.operations import Array

_TINY = 3


class Dim(NamedTuple):
    """One dimension: the patches, or one kind of group. A kernel writes the entries of a `tiny` one out in full.

    Dimensions are sorted by `order`, which is 0 for the patches. A matrix has one twice, and the second `is_column`.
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
        """The dimension's name in a result."""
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
    """The smallest space that covers all the spaces."""
    distinct = {space for space in spaces if space}
    return crossed(dim for space in distinct for dim in space.dims) if distinct else None


def without(space: Space | None, *dims: Dim) -> Space | None:
    return crossed(dim for dim in dims_of(space) if dim not in dims)


def covers(space: Space | None, other: Space | None) -> bool:
    """Whether `space` has every dimension of `other`."""
    return set(dims_of(space)) >= set(dims_of(other))


def is_square(dims: tuple[Dim, ...]) -> bool:
    """Whether the dimensions are exactly the rows and the columns of one matrix."""
    return len(dims) == 2 and dims[1] == dims[0].column


def entry_count(space: Space | None) -> int:
    """How many entries a value in this space has."""
    return space.size if space else 1


def entry_offsets(spaces: Iterable[Space | None]) -> list[int]:
    """The offset of each space when all their entries are laid end to end, followed by the total count."""
    return [0, *itertools.accumulate(map(entry_count, spaces))]


def entry_slices(spaces: Iterable[Space | None]) -> list[slice]:
    """The slice that each space takes when all their entries are laid end to end."""
    return [slice(*pair) for pair in itertools.pairwise(entry_offsets(spaces))]


def shape_of(space: Space | None) -> tuple[int, ...]:
    return tuple(dim.size for dim in dims_of(space))


def describe_space(space: Space | None) -> str:
    """A space in words for a message, such as `by age × sex (3 × 2)`."""
    if not space:
        return "one value"
    return f"by {' × '.join(dim.name for dim in space.dims)} ({' × '.join(map(str, shape_of(space)))})"


def widened(values: Array, space: Space | None, wider: Space | None) -> Array:
    """Broadcasts values from (entries of `space`, ...) to (entries of `wider`, ...), where `wider` covers `space`.

    A scalar keeps its first axis of length 1, for NumPy to broadcast.
    """
    if not space or space == wider:
        return values
    rest = values.shape[1:]
    spaced = values.reshape(*(dim.size if dim in space.dims else 1 for dim in dims_of(wider)), *rest)
    return np.broadcast_to(spaced, (*shape_of(wider), *rest)).reshape(entry_count(wider), *rest)


def widened_positions(space: Space | None, wider: Space | None) -> Array:
    """For each entry of `wider`, the entry of `space` that is broadcast to it, as (entries of `wider`,)."""
    return np.broadcast_to(widened(np.arange(entry_count(space)), space, wider), entry_count(wider))


class Coordinate(NamedTuple):
    """A position along a dimension: that along `follows` plus `shift`, wrapped round. Without `follows`, just `shift`."""

    follows: Dim | None
    shift: int = 0


class Selection(NamedTuple):
    """Which entry of a `source` each entry of a `target` reads. The source's dimensions have a coordinate each."""

    source: Space
    target: Space | None
    coordinates: tuple[Coordinate, ...]

    @classmethod
    def of(cls, source: Space, target: Space | None, changed: dict[Dim, Coordinate] | None = None) -> Self:
        """The selection in which each dimension keeps its position, unless `changed` gives it another coordinate."""
        return cls(source, target, tuple((changed or {}).get(dim, Coordinate(dim)) for dim in source.dims))

    def positions(self) -> Array:
        """The source's entry for each of the target's, as (entries of the target,)."""
        entry = np.arange(entry_count(self.target))
        positions = np.zeros_like(entry)
        for dim, (follows, shift) in zip(self.source.dims, self.coordinates, strict=True):
            along = entry // self.target.stride(follows) if self.target and follows else 0
            positions += (along + shift) % dim.size * self.source.stride(dim)
        return positions


def refuse_large_space(space: Space | None, limit: int, place: Place) -> None:
    """Refuses a value that has more than `limit` entries."""
    if space and space.size > limit:
        raise place.error(
            f"a value {describe_space(space)} has more entries than the limit, {limit:,}. "
            "Use fewer labels, or cross fewer groups in one value."
        )
