"""The chunks of a Zarr result, and how a worker saves one block of the grid as a chunk of each output."""

import dataclasses
import itertools
import math
import zlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.array_spec import ArrayConfig
from zarr.storage import LocalStore, MemoryStore, StorePath

from sweepcore.base.writing import replacing
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.partial_folder import PartialFolder
from sweepcore.engine.runner import Values
from sweepcore.inputs.grid import Block, Blocks, into_blocks
from sweepcore.language.operations import Array
from sweepcore.result.contents import Contents
from sweepcore.result.status.reports import Reporter

# A chunk of a variable that the client writes is read and written whole for each block that falls in it.
_VALUES_PER_CHUNK = 2**16
_CHECKSUM = "#checksum"
# No status has this code, so a chunk that is lost cannot be read as `ok`.
_MISSING_STATUS = -1


class ArrayLayout(NamedTuple):
    """All that decides the bytes of a variable's chunks."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    dtype: str

    @classmethod
    def of(cls, contents: Contents, name: str, box: tuple[int, ...] | None = None) -> "ArrayLayout":
        """The layout of a variable. With the `box` of the grid's blocks, each block is one chunk."""
        variable, shape = contents.variables[name], contents.shape(name)
        dtype = np.dtype(variable.dtype) if variable.values is None else variable.values.dtype
        nonempty = tuple(max(length, 1) for length in shape)
        chunk = into_blocks(nonempty, _VALUES_PER_CHUNK).box if box is None else box + nonempty[len(box) :]
        stored = {"O": "string", "U": "string", "M": "float64"}.get(dtype.kind, dtype.name)
        return cls(variable.dims, shape, chunk, stored)

    def chunks_in(self, block: Block) -> int:
        """How many chunks a block meets. A block is whole along the dimensions that it leaves out."""
        ranges = map(slice.indices, itertools.chain(block, itertools.repeat(slice(None))), self.shape)
        spans = zip(ranges, self.chunk, strict=True)
        return math.prod(-(-stop // side) - start // side for (start, stop, _), side in spans)


@lru_cache(maxsize=256)
def _metadata(layout: ArrayLayout) -> Any:
    return zarr.create_array(
        MemoryStore(),
        shape=layout.shape,
        chunks=layout.chunk,
        dtype=str if layout.dtype == "string" else layout.dtype,
        fill_value={"string": "", "float64": math.nan}.get(layout.dtype, _MISSING_STATUS),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        dimension_names=layout.dims,
        zarr_format=3,
    ).metadata


def _array(store: Store, name: str, layout: ArrayLayout) -> Any:
    """A variable in a store. Nothing is written until it is given values or attributes."""
    config = ArrayConfig(order="C", write_empty_chunks=True)
    # Zarr changes the attributes in place, so each array needs its own.
    metadata = dataclasses.replace(_metadata(layout), attributes={})
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(store, name), config))


def arrays_in(folder: Path, layouts: Mapping[str, ArrayLayout]) -> dict[str, Any]:
    """The variables with these layouts in a folder, by name."""
    store = LocalStore(folder)
    return {name: _array(store, name, layout) for name, layout in layouts.items()}


def _checksum(values: Mapping[str, Array]) -> int:
    found = 0
    for name in sorted(values):
        found = zlib.crc32(np.ascontiguousarray(values[name]).data, found)
    return found


class ChunkCheckpoints(Checkpoints):
    """Saves a block as one chunk of each output, in `root`. Its checkpoint has only its report and a checksum."""

    def __init__(self, contents: Contents, partial: PartialFolder, label: str, blocks: Blocks) -> None:
        super().__init__(partial, f"{label} as chunks", blocks)
        self._reporter = Reporter(contents.plan)
        self.root = self.folder / "chunks"
        names = ("status", *contents.plan.outputs)
        self.layouts = {name: ArrayLayout.of(contents, name, self.blocks.box) for name in names}

    def save(self, index: int, values: Values) -> Values:
        block = self.blocks[index]
        stored = self._reporter.stored(values)
        stored = {name: np.asarray(stored[name], layout.dtype) for name, layout in self.layouts.items()}
        for name, layout in self.layouts.items():
            chunks: dict[str, Any] = {}
            _array(MemoryStore(chunks), name, layout)[(*block, ...)] = stored[name]
            for key, chunk in chunks.items():
                self._write_chunk(key, chunk.as_buffer_like())
        report = self._reporter.report(block, values)
        super().save(index, report | {_CHECKSUM: np.array(_checksum(stored))})
        return report

    def _write_chunk(self, key: str, content: bytes) -> None:
        """Writes one chunk's file, or raises `FileNotFoundError` if the pass's folder is gone.

        Zarr's own `LocalStore` would make that folder again, under a part that is still saving when the last run
        has removed it.
        """
        path = self.root / key
        for folder in reversed(path.parents):
            if folder.is_relative_to(self.root) and not folder.is_dir():
                folder.mkdir(exist_ok=True)
        # The draft lies outside the chunks, so that one which a killed worker leaves is not taken into the result.
        with replacing(path, folder=self.folder, durable=False) as draft:
            draft.write_bytes(content)

    def chunk_files(self, index: int) -> list[Path]:
        """The files that hold a block, as paths within `root`."""
        corner = [part.start // side for part, side in zip(self.blocks[index], self.blocks.box, strict=True)]
        # A block is whole along an output's own dimensions, so it is the first chunk along those.
        return [
            Path(name, "c", *map(str, corner + [0] * (len(layout.shape) - len(corner))))
            for name, layout in self.layouts.items()
        ]

    def report(self, index: int) -> Values | None:
        if (report := self.load(index)) is None:
            return None
        block = self.blocks[index]
        try:
            stored = {name: x[(*block, ...)] for name, x in arrays_in(self.root, self.layouts).items()}
        except (OSError, ValueError, RuntimeError):
            return None
        return report if report.pop(_CHECKSUM) == _checksum(stored) else None
