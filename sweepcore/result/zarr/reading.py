"""Reads a Zarr folder's values only if they are intact, and only ever from the result that was opened.

Zarr reads each chunk by its name, and gives the fill value for one that is missing. Either could pass for a result.
"""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import LocalStore

from sweepcore.inputs.grid import Block
from sweepcore.language.operations import Array
from sweepcore.result.format import StoredArray
from sweepcore.result.variables import Attributes

# Two attributes that only a Zarr folder has: the order of its variables, and a name that no other folder shares.
# xarray hides those that begin with _nc.
ORDER, UNIQUE_NAME = "_nc_order", "_nc_unique_name"
# JSON has no NaN or infinity, so these attributes may be stored as text.
_MAY_NOT_BE_FINITE = ("estimated_error",)
REMEDY = (
    "Copy the whole folder again, or run the sweep that it holds again, which computes only what is damaged."
)


class _CheckedStore(LocalStore):
    """Checks after each read that the folder is still the one that was opened, and that a chunk is there.

    The chunks that are known to be `lost` are not read, so Zarr gives the fill value for them.
    """

    # Synchronous reads would bypass the checks. Without them, Zarr reads everything through `get`.
    get_sync = None  # type: ignore[assignment]

    def __init__(self, root: Path, lost: Mapping[str, Array]) -> None:
        super().__init__(root, read_only=True)
        self._lost = lost
        self._stamp, attrs = self._stamp_now(), self._attrs_now()
        # Another program's arrays may leave out chunks, and need not have checksums.
        self._unique_name, self._own_arrays = attrs.get(UNIQUE_NAME), attrs.get(ORDER, ())

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    def _stamp_now(self) -> tuple[int, ...]:
        status = (self.root / "zarr.json").stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _attrs_now(self) -> Any:
        return json.loads((self.root / "zarr.json").read_bytes()).get("attributes", {})

    def _is_same_folder(self) -> bool:
        try:
            stamp = self._stamp_now()
            if stamp != self._stamp and self._attrs_now().get(UNIQUE_NAME) != self._unique_name:
                return False
        except (OSError, ValueError):
            return False
        self._stamp = stamp
        return True

    async def get(self, key: str, *args: Any, **options: Any) -> Any:
        name, *inner = key.split("/")
        is_chunk = name in self._own_arrays and inner[:1] == ["c"]
        if is_chunk and name in self._lost and self._lost[name][tuple(map(int, inner[1:]))]:
            return None
        found = await super().get(key, *args, **options)
        if not self._is_same_folder():
            cause = f"{self.root} has been replaced or removed since this Dataset was opened."
            remedy = "call .load() before its folder changes, or give each run its own out."
            raise OSError(f"{cause} To keep a result's values, {remedy}")
        if is_chunk and not found:
            raise OSError(f"{self.root / key} is missing or damaged. {REMEDY}")
        return found


@contextlib.contextmanager
def explaining_damage(array: Any) -> Iterator[None]:
    """Zarr's codecs refuse a chunk whose checksum is wrong, but their errors name no file and no remedy."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        raise OSError(f"a chunk in {array.store.root / array.path} is damaged. {REMEDY}") from error


class ZarrArray(StoredArray):
    """A variable of a Zarr folder."""

    def __init__(self, array: Any, lost: Array | None) -> None:
        super().__init__(array, array.metadata.dimension_names or (), array.chunks, lost)

    def read(self, box: Block = ()) -> Array:
        with explaining_damage(self._array):
            return super().read(box)

    def read_product(self, positions: list[Array]) -> Array:
        with explaining_damage(self._array):
            return np.asarray(self._array.oindex[tuple(positions)])


def open_group(path: Path, lost: Mapping[str, Array] | None = None) -> zarr.Group:
    return zarr.open_group(_CheckedStore(path.absolute(), lost or {}), mode="r", zarr_format=3)


def from_json(attrs: Mapping[str, Any]) -> Attributes:
    def value(key: str, stored: Any) -> Any:
        if isinstance(stored, list):
            return np.array(stored, "i1" if key == "flag_values" else None)
        return float(stored) if key in _MAY_NOT_BE_FINITE else stored

    return {key: value(key, stored) for key, stored in attrs.items() if key not in (ORDER, UNIQUE_NAME)}


def variable_names(group: zarr.Group) -> list[str]:
    """The variables in the order in which they were written, and then any that another program has added."""
    order: Any = group.attrs.get(ORDER, [])
    if missing := set(order).difference(group.array_keys()):
        raise ValueError(f"its variable {min(missing, key=order.index)} is missing")
    places = {name: place for place, name in enumerate(order)}
    return sorted(group.array_keys(), key=lambda name: places.get(name, math.inf))
