"""Writes a Zarr folder's metadata, and the variables that the workers do not write."""

import math
import secrets
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from sweepcore.base.writing import draft_in
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.engine import Engine
from sweepcore.inputs.grid import Block, Blocks
from sweepcore.language.operations import Array
from sweepcore.result.attributes import for_file
from sweepcore.result.contents import Contents
from sweepcore.result.store import Store
from sweepcore.result.zarr.chunks import ArrayLayout, ChunkCheckpoints, arrays_in
from sweepcore.result.zarr.collecting import collect_chunks
from sweepcore.result.zarr.reading import ORDER, UNIQUE_NAME


class ZarrStore(Store):
    """The result is put together in a `draft` folder that no other run writes to. Plain copies go into `scratch`."""

    def __init__(self, contents: Contents, draft: Path, scratch: Path) -> None:
        self._draft, self._scratch = draft, scratch
        self._layouts = {name: ArrayLayout.of(contents, name) for name in contents.variables}
        self.chunks_read: Counter[str] = Counter()
        self._copies: dict[str, Path] = {}
        # The variables whose chunks the workers have put in the draft, checked and synced.
        self.collected: list[str] = []
        draft.mkdir()
        super().__init__(contents, arrays_in(draft, self._layouts))

    def adopt(self, checkpoints: Checkpoints, engine: Engine) -> None:
        assert isinstance(checkpoints, ChunkCheckpoints)
        collect_chunks(engine, checkpoints, self._draft)
        self._layouts |= checkpoints.layouts
        self._arrays |= arrays_in(self._draft, checkpoints.layouts)
        self.collected = list(checkpoints.layouts)

    def write(self, name: str, block: Block, values: Array) -> None:
        with self._lock:
            self.chunks_read[name] = 0
            self._copies.pop(name, None)
            super().write(name, block, values)

    def read(self, name: str, block: Block) -> Array:
        """Reads that cut across the chunks would unpack each one many times. Once they do, a plain copy is made."""
        layout = self._layouts[name]
        with self._lock:
            if name not in self._copies and layout.dtype != "string":
                self.chunks_read[name] += layout.chunks_in(block)
                if self.chunks_read[name] > 2 * layout.chunks_in(()):
                    self._copies[name] = self._plain_copy(name)
            if name not in self._copies:
                return super().read(name, block)
        copy: Any = np.memmap(self._copies[name], layout.dtype, "r").reshape(layout.shape)
        return np.array(copy[(*block, ...)])

    def _plain_copy(self, name: str) -> Path:
        layout, path = self._layouts[name], draft_in(self._scratch)
        self._scratch.mkdir(exist_ok=True)
        with path.open("wb") as file:
            # A chunk is a run of consecutive values, so the chunks in turn are the whole array in order.
            for chunk in Blocks(layout.shape, layout.chunk):
                file.write(np.ascontiguousarray(super().read(name, chunk)).data)
        return path

    def finish(self) -> None:
        """Writes the coordinates and the metadata."""
        contents = self.contents
        for name, array in self._arrays.items():
            variable = contents.encoded(name)
            if variable.values is not None:
                array[...] = variable.values
            array.update_attributes(_as_json(variable.attrs))
        attrs = _as_json(for_file(contents.attrs))
        attrs |= {ORDER: list(contents.variables), UNIQUE_NAME: secrets.token_hex(16)}
        zarr.create_group(LocalStore(self._draft), attributes=attrs, zarr_format=3)
        _consolidate(self._draft)


def _as_json(attrs: Mapping[str, Any]) -> dict[str, Any]:
    plain = {key: x.tolist() if isinstance(x, np.ndarray | np.generic) else x for key, x in attrs.items()}
    return {key: str(x) if isinstance(x, float) and not math.isfinite(x) else x for key, x in plain.items()}


def _consolidate(root: Path) -> None:
    """Copies every variable's metadata into the group's, where xarray looks first."""
    # Zarr warns that the copy is not yet part of its specification.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        zarr.consolidate_metadata(LocalStore(root), zarr_format=3)
