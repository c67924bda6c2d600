"""A sweep's patches and groups, by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.labels import label_text, refuse_repeats
from sweepcore.base.schema import is_number
from sweepcore.language.operations import Array
from sweepcore.language.spaces import (
    Dim,
    Space,
    crossed,
    dims_of,
    is_square,
    is_tiny,
    refuse_large_space,
    shape_of,
)
from sweepcore.network.patches import Patches
from sweepcore.tables.labelset import LabelSet


def group_labels(raw: object, place: Place) -> Array:
    """One entry of [groups], as a result's coordinate: numbers, or else text."""
    if isinstance(raw, int) and is_number(raw) and 1 <= raw <= limits.MAX_LABELS:
        return np.arange(1, raw + 1)
    if not isinstance(raw, list) or not 0 < len(raw) <= limits.MAX_LABELS:
        raise place.error(
            f'found {brief(raw)}, but this must be a list of labels such as ["young", "old"], '
            f"or a count from 1 to {limits.MAX_LABELS:,}."
        )
    for i, label in enumerate(raw):
        is_text = isinstance(label, str) and label.strip() and "\0" not in label
        if not (is_text or (is_number(label) and abs(label) < 2**53)):
            raise (place / i).error(
                f"found {brief(label)}, but a label is visible text in quotes, or a number."
            )
    labels = list(map(label_text, raw))
    refuse_repeats(labels, place, "Give each group its own label.")
    return np.array(raw) if all(map(is_number, raw)) else np.array(labels, object)


@dataclass(frozen=True)
class Dimensions:
    """A sweep's patches, if any, and then its groups. `coordinates` has their labels as a result stores them."""

    patches: Patches | None = None
    coordinates: dict[str, Array] = field(default_factory=dict)
    dims: dict[str, Dim] = field(default_factory=dict)

    @classmethod
    def of(cls, patches: Patches | None, groups: Mapping[str, Array]) -> "Dimensions":
        """The dimensions of a network and of some `groups`, which are given by their coordinates, in order."""
        found = cls(patches)
        if patches:
            found.coordinates["patch"] = np.array(patches.labels, object)
            (found.dims["patch"],) = patches.space.dims
        tiny = is_tiny(math.prod(map(len, (*found.coordinates.values(), *groups.values()))))
        for order, (name, values) in enumerate(groups.items(), 1):
            found.coordinates[name] = values
            found.dims[name] = Dim(order, False, name, len(values), tiny)
        return found

    @cached_property
    def labels(self) -> dict[str, LabelSet]:
        """Each dimension's labels as text, to match others against. They are slow to make for a large group."""
        found: dict[str, LabelSet] = {"patch": self.patches} if self.patches else {}
        for name, values in self.coordinates.items():
            if name not in found:
                found[name] = LabelSet(list(map(label_text, values.tolist())), f"{name} group")
        return found

    @property
    def everywhere(self) -> Space | None:
        """The space that every state has: that of the patches."""
        return self.patches.space if self.patches else None

    @property
    def sides(self) -> dict[str, Dim]:
        """Each dimension, and each as a matrix's columns, by the name that a result has for it."""
        return {side.stored_name: side for dim in self.dims.values() for side in (dim, dim.column)}

    @property
    def stored(self) -> dict[str, Array]:
        """The coordinate of each of the `sides`."""
        return {name: self.coordinates[side.name] for name, side in self.sides.items()}

    def unknown(self, name: str) -> str:
        """The message for a name that is not a dimension's."""
        if name == "patch":
            return "there are no patches. Add a [network] to the sweep."
        hint = suggest(name, self.dims) if self.dims else "Declare it in the model's [groups]."
        return f"there is no group {name!r}. {hint}"

    def declared(self, by: list[str], place: Place) -> tuple[Dim, ...]:
        """The dimensions that a `by` lists, in its order. One that stands twice is a matrix's rows and columns."""
        dims: list[Dim] = []
        for name in by:
            if name not in self.dims:
                raise place.error(self.unknown(name))
            if self.dims[name].column in dims:
                raise place.error(f"{name} is there three times. A matrix has it twice.")
            dims.append(self.dims[name].column if self.dims[name] in dims else self.dims[name])
        # A square matrix may be held sparsely.
        if not is_square(tuple(dims)):
            refuse_large_space(crossed(dims), limits.MAX_ENTRIES, place)
        return tuple(dims)

    def describe(self, space: Space | None, entry: int) -> str:
        """One entry in words, such as `patch 'Lund', age '65+'`."""
        positions = np.unravel_index(entry, shape_of(space))
        return ", ".join(
            f"{dim.stored_name} {self.labels[dim.name].labels[i]!r}"
            for dim, i in zip(dims_of(space), positions, strict=True)
            if dim.name in self.labels
        )
