"""What sweepcore needs of a storage format. To add one, subclass `Format` and list it in `formats.FORMATS`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepcore.base.writing import check_writable
from sweepcore.engine.checkpoints import CheckpointsFactory
from sweepcore.engine.partial_folder import PartialFolder
from sweepcore.inputs.grid import Block
from sweepcore.language.operations import Array
from sweepcore.result.contents import Contents
from sweepcore.result.store import Store
from sweepcore.result.variables import Attributes

if TYPE_CHECKING:
    import xarray

_MOST_WASTED_VALUES = 2**21


class Damage(NamedTuple):
    """What is wrong with a finished result. `lost` says of each chunk of each variable whether it is unusable."""

    message: str
    lost: Mapping[str, Array]


class StoredArray:
    """A finished result's variable, in any `array` that can be sliced. Its format reads a `chunk` as one piece.

    If some chunks are `lost`, what is read from those means nothing.
    """

    def __init__(
        self,
        array: Any,
        dims: tuple[str, ...],
        chunk: tuple[int, ...] | None = None,
        lost: Array | None = None,
    ) -> None:
        self._array, self.dims, self.shape, self.dtype = array, dims, array.shape, array.dtype
        self.chunk, self._lost = chunk or (1,) * len(self.shape), lost

    @property
    def has_lost_chunks(self) -> bool:
        return self._lost is not None

    def is_lost(self, positions: Iterable[Array]) -> bool:
        """Whether any combination of the positions along the first dimensions lies in a lost chunk."""
        chunks = (np.unique(along // side) for along, side in zip(positions, self.chunk, strict=False))
        return self._lost is not None and bool(self._lost[np.ix_(*chunks)].any())

    def read(self, box: Block = ()) -> Array:
        """The values in a box, which is whole along the dimensions that it leaves out."""
        return np.asarray(self._array[(*box, ...)])

    def _read_around(self, positions: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The values in the smallest box that holds the positions, and the positions within that box."""
        box = tuple(slice(along.min(), along.max() + 1) for along in positions)
        return self.read(box), [along - along.min() for along in positions]

    def read_points(self, points: Array) -> Array:
        """The values at the points (axes, points), as (points, *other dimensions). Each chunk is read only once."""
        found = np.empty((len(points.T), *self.shape[len(points) :]), self.dtype)
        chunks = points.T // self.chunk[: len(points)]
        for chunk in np.unique(chunks, axis=0):
            in_chunk = (chunks == chunk).all(axis=1)
            values, within = self._read_around(list(points[:, in_chunk]))
            found[in_chunk] = values[tuple(within)]
        return found

    def read_product(self, positions: list[Array]) -> Array:
        """The values at every combination of the positions along the first dimensions.

        netCDF is quick only with slices, so this picks from a box. A box that is mostly waste is halved first.
        """
        spans, counts = [int(np.ptp(along)) + 1 for along in positions], list(map(len, positions))
        others = self.shape[len(positions) :]
        if (math.prod(spans) - 2 * math.prod(counts)) * math.prod(others) <= _MOST_WASTED_VALUES:
            values, within = self._read_around(positions)
            return values[np.ix_(*within)]
        sparsest = int(np.argmax(np.divide(spans, counts)))
        found = np.empty((*counts, *others), self.dtype)
        low = positions[sparsest] < positions[sparsest].min() + spans[sparsest] / 2
        for half in (low, ~low):
            chosen = [along[half] if axis == sparsest else along for axis, along in enumerate(positions)]
            found[(*[slice(None)] * sparsest, half)] = self.read_product(chosen)
        return found


class Format(ABC):
    """The defaults suit one file that the client writes. Every run loads every format, so import libraries late.

    An output whose name has the `suffix` is written in this format. Messages call it by its `name` and `container`.
    """

    name: str
    suffix: str
    container = "file"

    def is_vacant(self, out: Path) -> bool:
        """Whether there is nothing at an output's place that could be a result, or that could be lost."""
        return not out.is_file()

    def check_destination(self, out: Path) -> None:
        """Refuses a place where a result cannot be written, or where it would replace things that are no result."""
        check_writable(out)

    def check_names(self, contents: Contents, out: Path) -> list[str]:
        """Refuses variables whose names cannot be stored at `out`, and gives warnings for the result to carry."""
        return []

    def grid_checkpoints(self, contents: Contents) -> CheckpointsFactory | None:
        """Makes checkpoints whose `save` writes a block into the result, and gives its `Reporter.report`.

        Workers then write the grid, and the store adopts it. With None, the client copies each block into the store,
        and the checkpoints take as much disk again as the result.
        """
        return None

    @abstractmethod
    def writing(self, contents: Contents, folder: PartialFolder) -> AbstractContextManager[Store]:
        """A store in a draft in the partial folder. If the block succeeds, `folder.publish` gets the draft."""

    @abstractmethod
    def replace_sweep(self, sweep: str, folder: PartialFolder) -> None:
        """Changes the output's attribute `sweep`, which holds its plots, in one step and without disturbing readers."""

    def recognises(self, path: Path) -> bool:
        """Whether what lies at a path may be in this format, whatever its name."""
        return path.is_file()

    def find_damage(self, path: Path) -> Damage | None:
        """What is missing or damaged in a result whose attributes can be read. A copy may have been stopped."""
        return None

    def reading_remedy(self, path: Path) -> str:
        """What to do about a result that could not be read, or "" if the format knows of no cause."""
        return ""

    @abstractmethod
    def read_attributes(self, path: Path) -> tuple[Attributes, dict[str, Attributes]]:
        """A result's own attributes and each variable's, as they are stored."""

    @abstractmethod
    def arrays(self, path: Path, lost: Mapping[str, Array]) -> AbstractContextManager[dict[str, StoredArray]]:
        """A result's variables as they are stored. With `grid_checkpoints`, they must be fit to send to a worker.

        Reading a damaged chunk is an error, unless the caller has named it as `lost`.
        """

    @abstractmethod
    def open_lazily(self, path: Path, attrs: Attributes) -> "xarray.Dataset":
        """The result that has these attributes, with dates and units as stored. It never shows a later result."""
