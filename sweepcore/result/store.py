"""Where a result's values go as they arrive."""

import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.engine import Engine
from sweepcore.inputs.grid import Block
from sweepcore.language.operations import Array
from sweepcore.result.contents import Contents

if TYPE_CHECKING:
    import xarray


class Store:
    """A result that is being written, with an array for each data variable. Several threads may use it.

    Attributes may be added to the `contents` until the store is closed.
    """

    _lock = threading.RLock()

    def __init__(self, contents: Contents, arrays: dict[str, Any]) -> None:
        self.contents, self._arrays = contents, arrays

    def write(self, name: str, block: Block, values: Array) -> None:
        """Stores one block of a variable, with all its patches and times."""
        with self._lock:
            self._arrays[name][(*block, ...)] = values

    def read(self, name: str, block: Block) -> Array:
        """One block of a variable, which has been written before."""
        with self._lock:
            return np.asarray(self._arrays[name][(*block, ...)])

    def adopt(self, checkpoints: Checkpoints, engine: Engine) -> None:
        """Takes over the status and the outputs that workers have written: see `Format.grid_checkpoints`."""
        raise NotImplementedError


class MemoryStore(Store):
    """A result in NumPy arrays."""

    def __init__(self, contents: Contents) -> None:
        arrays = {name: np.empty(contents.shape(name), v.dtype) for name, v in contents.data.items()}
        super().__init__(contents, arrays)

    def dataset(self) -> "xarray.Dataset":
        """The result as a Dataset that shares the store's arrays."""
        import xarray

        data = {name: (v.dims, self._arrays[name], v.attrs) for name, v in self.contents.data.items()}
        coordinates = {
            name: (v.dims, v.values.astype(str) if v.values.dtype == object else v.values, v.attrs)
            for name, v in self.contents.variables.items()
            if v.values is not None
        }
        return xarray.Dataset(data, coordinates, self.contents.attrs)
