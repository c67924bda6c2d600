"""Finds the pieces of a Zarr result that are missing or damaged, without unpacking any."""

import json
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from sweepcore.base.writing import DISK_THREADS
from sweepcore.language.operations import Array
from sweepcore.result.format import Damage
from sweepcore.result.zarr.names import case_twins
from sweepcore.result.zarr.reading import ORDER, REMEDY, open_group

_CHECKSUM_BYTES = 4
_BYTES_AT_ONCE = 2**18


def find_damage(path: Path, checked: Collection[str] = ()) -> Damage | None:
    """Checks every file of the variables that sweepcore wrote, but for those that have been `checked` already.

    The arrays that another program has added need have no checksums.
    """
    group = open_group(path)
    names: Any = group.attrs.get(ORDER, [])
    arrays: dict[str, Any] = {name: group[name] for name in names if name not in checked}
    with ThreadPoolExecutor(DISK_THREADS) as pool:
        lost = {name: _lost_chunks(path / name, array, pool) for name, array in arrays.items()}
    damaged = [name for name in arrays if lost[name].any() or _own_attributes(path / name) is None]
    causes = [f"{path / name} is damaged. {REMEDY}" for name in damaged]
    for twins in case_twins(arrays):
        if _were_merged(path, twins, arrays):
            # Every chunk that is left has a right checksum, but it may be the other variable's.
            lost |= {name: np.ones_like(lost[name]) for name in twins}
            cause = f"{twins[0]!r} and {twins[1]!r} in {path} have become one folder, as on a disk that ignores case."
            causes.insert(
                0, f"{cause} Read the original, or run the sweep with one renamed or to a .nc file."
            )
    return Damage(causes[0], lost) if causes else None


def _lost_chunks(folder: Path, array: Any, pool: ThreadPoolExecutor) -> Array:
    """For each of an array's chunks, whether it is missing or damaged."""
    positions, lost = list(np.ndindex(array.cdata_shape)), np.empty(array.cdata_shape, bool)

    # A task for each chunk would cost more than looking at it.
    def check_share(first: int) -> None:
        keys = map(array.metadata.encode_chunk_key, positions[first::DISK_THREADS])
        lost.flat[first::DISK_THREADS] = [not is_intact(folder / key) for key in keys]

    list(pool.map(check_share, range(min(len(positions), DISK_THREADS))))
    return lost


def is_intact(chunk: Path) -> bool:
    """Whether a chunk ends in the checksum of the rest. Zarr's codec tests that only on its way to unpacking it."""
    try:
        with chunk.open("rb") as file:
            size, checksum = chunk.stat().st_size - _CHECKSUM_BYTES, 0
            for done in range(0, size, _BYTES_AT_ONCE):
                checksum = google_crc32c.extend(checksum, file.read(min(size - done, _BYTES_AT_ONCE)))
            # The checksum of nothing is 0, so four zeros alone would pass.
            return size > 0 and file.read() == checksum.to_bytes(_CHECKSUM_BYTES, "little")
    except (FileNotFoundError, NotADirectoryError):
        return False


def _own_attributes(folder: Path) -> Any:
    """The attributes in a variable's own folder, or None if they cannot be read. The group keeps a copy of them."""
    try:
        return json.loads((folder / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _were_merged(path: Path, twins: Iterable[str], arrays: dict[str, Any]) -> bool:
    """Whether variables whose names differ only in case share a folder, or did on a disk that they were copied from."""
    folders = {x.name for x in path.iterdir() if not x.is_symlink()}
    return any(
        name not in folders or _own_attributes(path / name) not in (None, dict(arrays[name].attrs))
        for name in twins
    )
