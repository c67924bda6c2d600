"""Where a result's values go as they arrive: arrays in memory, or a netCDF file that appears only when whole."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepcore.base.errors import Place, RunError
from sweepcore.base.writing import replacing
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block
from sweepcore.result.attributes import DATE_ATTRIBUTES, for_file, from_file
from sweepcore.result.contents import FORMAT_VERSION, Contents
from sweepcore.result.netcdf import LOCK, opened
from sweepcore.result.variables import Attributes

if TYPE_CHECKING:
    import xarray


class Store:
    """`arrays` are NumPy's or netCDF's. Attributes are added to the contents until the store is closed."""

    def __init__(self, contents: Contents, arrays: dict[str, Any]) -> None:
        self.contents, self._arrays = contents, arrays

    def write(self, name: str, block: Block, values: Array) -> None:
        """Stores one block of a variable, with all its patches and times."""
        with LOCK:
            array = self._arrays[name]
            if array.dtype == "S1":
                encoded = np.strings.encode(values.astype(str), "utf-8")
                values = np.asarray(encoded, f"S{array.shape[-1]}")[..., None].view("S1")
            array[(*block, ...)] = values

    def read(self, name: str, block: Block) -> Array:
        """One block of a variable, which has been written before."""
        with LOCK:
            return np.asarray(self._arrays[name][(*block, ...)])

    def dataset(self) -> "xarray.Dataset":
        """The result as a Dataset that shares these arrays."""
        import xarray

        data = {name: (v.dims, self._arrays[name], v.attrs) for name, v in self.contents.data.items()}
        coordinates = {
            name: (v.dims, v.values.astype(str) if v.values.dtype == object else v.values, v.attrs)
            for name, v in self.contents.variables.items()
            if v.values is not None
        }
        return xarray.Dataset(data, coordinates, self.contents.attrs)


def in_memory(contents: Contents) -> Store:
    """A store of NumPy arrays."""
    return Store(
        contents, {name: np.empty(contents.shape(name), v.dtype) for name, v in contents.data.items()}
    )


@contextlib.contextmanager
def _rewriting(path: Path, folder: Path | None) -> Iterator[Path]:
    try:
        with replacing(path, folder=folder) as draft:
            yield draft
    except (RuntimeError, PermissionError) as error:
        if "NetCDF" not in str(error) and not isinstance(error, PermissionError):
            raise
        raise RunError(
            f"cannot write {path}: {error}. The disk may be full, or the file open elsewhere. "
            "On a network drive, set HDF5_USE_FILE_LOCKING=FALSE."
        ) from error


@contextlib.contextmanager
def in_file(contents: Contents, path: Path, folder: Path) -> Iterator[Store]:
    """Written in `folder`, then renamed: a reader of an older file at `path` keeps that one."""
    with _rewriting(path, folder) as draft, opened(draft, "w") as file:
        with LOCK:
            arrays = _create(file, contents)
        yield Store(contents, arrays)
        with LOCK:
            file.setncatts(for_file(contents.attrs))
            for name, variable in contents.variables.items():
                file[name].setncatts(for_file(variable.attrs))


def _create(file: Any, contents: Contents) -> dict[str, Any]:
    beside = {
        name: v.dims[0]
        for name, v in contents.variables.items()
        if v.values is not None and v.dims != (name,)
    }
    for dim in dict.fromkeys(
        dim for v in (*contents.data.values(), *contents.variables.values()) for dim in v.dims
    ):
        file.createDimension(dim, contents.sizes[dim])
    for name, variable in contents.variables.items():
        if variable.values is not None:
            _create_coordinate(file, name, variable.dims, variable.values)
            continue
        # Unfilled and contiguous: every value is written once, and nothing is held back in a chunk cache.
        if variable.dtype.startswith("U"):
            array = _create_text(file, name, variable.dims, int(variable.dtype[1:]))
        else:
            array = file.createVariable(
                name, variable.dtype, variable.dims, fill_value=False, contiguous=bool(variable.dims)
            )
        array.set_auto_maskandscale(False)
        if others := [other for other, dim in beside.items() if dim in variable.dims]:
            array.coordinates = " ".join(others)
    return {name: file[name] for name in contents.data}


def _create_coordinate(file: Any, name: str, dims: tuple[str, ...], values: Array) -> None:
    if values.dtype.kind == "M":
        array = file.createVariable(name, "f8", dims)
        array[:] = values.astype("datetime64[s]").astype(float)
        array.setncatts(DATE_ATTRIBUTES)
        return
    if values.dtype != object:
        file.createVariable(name, values.dtype, dims)[:] = values
        return
    characters = np.array([label.encode() for label in values])[:, None].view("S1")
    _create_text(file, name, dims, characters.shape[1])[:] = characters


def _create_text(file: Any, name: str, dims: tuple[str, ...], size: int) -> Any:
    """Text goes in as so many characters. With netCDF's strings, opening a file that is already open can crash."""
    if (length := f"text.{size}") not in file.dimensions:
        file.createDimension(length, size)
    array = file.createVariable(name, "S1", (*dims, length))
    array.set_auto_chartostring(False)
    array._Encoding = "utf-8"
    return array


def read_attributes(path: Path) -> tuple[Attributes, dict[str, Attributes]]:
    """A result's own attributes, and each variable's."""
    place = Place(str(path))
    if not path.is_file():
        raise place.error("there is no such file. Give the .nc file that `sweepcore run` wrote.")
    try:
        with opened(path, "r") as file, LOCK:
            attrs, variables = (
                dict(file.__dict__),
                {name: from_file(v.__dict__) for name, v in file.variables.items()},
            )
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        raise place.error(
            f"this cannot be read as a result ({reason}). Give the .nc file that `sweepcore run` wrote."
        ) from None
    check_format(attrs, place)
    return attrs, variables


def check_format(attrs: Attributes, place: Place) -> None:
    """Refuses attributes that are not those of a result which this release can read."""
    if "format_version" not in attrs or "sweep" not in attrs:
        raise place.error("this is not a sweepcore result, or it has lost its attributes.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise place.error(
            f"its format is version {attrs['format_version']}, and this sweepcore reads up to {FORMAT_VERSION}. Upgrade."
        )


def open_result(path: Path) -> "xarray.Dataset":
    """Lazily: values are read when they are used, and never from another result that has taken the file's name."""
    from sweepcore.result.lazy import open_lazily

    return open_lazily(path, read_attributes(path)[0])


def replace_plots(path: Path, plots: dict[str, Any]) -> None:
    """Store other plots in a result, on a copy, as the file may be open somewhere."""
    tables = json.loads(read_attributes(path)[0]["sweep"])
    if tables.get("plots", {}) != plots:
        with _rewriting(path, None) as draft:
            shutil.copyfile(path, draft)
            with opened(draft, "a") as file, LOCK:
                file.sweep = json.dumps(tables | {"plots": plots}, ensure_ascii=False)
