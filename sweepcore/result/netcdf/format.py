"""The netCDF format: one file, which the client writes and which appears only when it is whole."""

import contextlib
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepcore.base.errors import RunError
from sweepcore.base.locks import refuses_flock
from sweepcore.engine.partial_folder import PartialFolder
from sweepcore.inputs.grid import Block
from sweepcore.language.operations import Array
from sweepcore.result.attributes import for_file
from sweepcore.result.contents import Contents
from sweepcore.result.format import Format, StoredArray
from sweepcore.result.netcdf.opening import LOCK, opened
from sweepcore.result.store import Store
from sweepcore.result.variables import Attributes

if TYPE_CHECKING:
    import xarray

_LOCKING_ADVICE = "On a network drive, set HDF5_USE_FILE_LOCKING=FALSE before Python starts."


class Netcdf(Format):
    """netCDF4, through the library of that name."""

    name = "netCDF"
    suffix = ".nc"

    @contextlib.contextmanager
    def writing(self, contents: Contents, folder: PartialFolder) -> Iterator[Store]:
        with _draft_of_output(folder) as draft, opened(draft, "w") as file:
            with LOCK:
                _create_variables(file, contents)
                store = _NetcdfStore(contents, {name: file[name] for name in contents.data})
            yield store
            with LOCK:
                file.setncatts(for_file(contents.attrs))
                for name in contents.variables:
                    file[name].setncatts(contents.encoded(name).attrs)

    def replace_sweep(self, sweep: str, folder: PartialFolder) -> None:
        with _draft_of_output(folder) as draft:
            shutil.copyfile(folder.output, draft)
            with opened(draft, "a") as file, LOCK:
                file.sweep = sweep

    def reading_remedy(self, path: Path) -> str:
        return _LOCKING_ADVICE if refuses_flock(path) else ""

    def read_attributes(self, path: Path) -> tuple[Attributes, dict[str, Attributes]]:
        with opened(path, "r") as file, LOCK:
            return dict(file.__dict__), {name: dict(v.__dict__) for name, v in file.variables.items()}

    @contextlib.contextmanager
    def arrays(self, path: Path, lost: Mapping[str, Array]) -> Iterator[dict[str, StoredArray]]:
        with opened(path, "r") as file:
            with LOCK:
                file.set_auto_maskandscale(False)
                arrays = {name: _LockedArray(v, v.dimensions) for name, v in file.variables.items()}
            yield dict(arrays)

    def open_lazily(self, path: Path, attrs: Attributes) -> "xarray.Dataset":
        from sweepcore.result.netcdf.reading import open_lazily

        return open_lazily(path, attrs)


@contextlib.contextmanager
def _draft_of_output(folder: PartialFolder) -> Iterator[Path]:
    """A draft that is then renamed, so that a reader of an older output keeps that one."""
    try:
        with folder.draft() as draft:
            yield draft
            folder.publish(draft)
    except (RuntimeError, PermissionError) as error:
        if "NetCDF" not in str(error) and not isinstance(error, PermissionError):
            raise
        cause = "The disk may be full, or the file open elsewhere."
        raise RunError(f"cannot write {folder.output}: {error}. {cause} {_LOCKING_ADVICE}") from error


class _LockedArray(StoredArray):
    def read(self, box: Block = ()) -> Array:
        with LOCK:
            return super().read(box)


class _NetcdfStore(Store):
    _lock = LOCK

    def write(self, name: str, block: Block, values: Array) -> None:
        with LOCK:
            if (array := self._arrays[name]).dtype == "S1":
                encoded = np.strings.encode(values.astype(str), "utf-8")
                values = np.asarray(encoded, f"S{array.shape[-1]}")[..., None].view("S1")
            super().write(name, block, values)


def _create_variables(file: Any, contents: Contents) -> None:
    """Defines every variable in an empty file, and writes the coordinates."""
    data_first = (*contents.data.values(), *contents.variables.values())
    for dim in dict.fromkeys(dim for variable in data_first for dim in variable.dims):
        file.createDimension(dim, contents.sizes[dim])
    for name in contents.variables:
        dims, _, values, dtype = contents.encoded(name)
        if values is None and dtype.startswith("U"):
            _create_text(file, name, dims, int(dtype[1:]))
        elif values is None:
            # Unfilled and contiguous: every value is written once, and nothing is held back in a chunk cache.
            file.createVariable(name, dtype, dims, fill_value=False, contiguous=bool(dims))
        elif values.dtype == object:
            characters = np.array([label.encode() for label in values])[:, None].view("S1")
            _create_text(file, name, dims, characters.shape[1])[:] = characters
        else:
            file.createVariable(name, values.dtype, dims)[:] = values
    file.set_auto_maskandscale(False)


def _create_text(file: Any, name: str, dims: tuple[str, ...], size: int) -> Any:
    """Text of `size` bytes, as characters. With netCDF's strings, opening a file that is already open can crash."""
    if (length := f"text.{size}") not in file.dimensions:
        file.createDimension(length, size)
    array = file.createVariable(name, "S1", (*dims, length))
    array.set_auto_chartostring(False)
    array._Encoding = "utf-8"
    return array
