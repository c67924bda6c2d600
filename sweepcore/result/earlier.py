"""The stored result that a sweep extends: whether it can be, and its values at the points that are kept."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base.errors import Place, listing
from sweepcore.base.files import with_files
from sweepcore.base.version import code_version
from sweepcore.language.operations import Array
from sweepcore.plan.differences import differences, old_positions
from sweepcore.plan.record import as_json, unpacked
from sweepcore.result.contents import Contents
from sweepcore.result.formats import read_attributes, stored_arrays
from sweepcore.result.netcdf import LOCK
from sweepcore.result.variables import Attributes

_VALUES_AT_ONCE = 2**21
_REMEDY = "Choose another output, or compute all of it again with --force (force=True)."


class EarlierResult(NamedTuple):
    """`positions` has, for each value along each axis of the new sweep, its place in this result, or `NEW`."""

    path: Path
    attrs: Attributes
    size: int
    positions: list[Array]


def _by_checksum(sweep: str, checksums: str) -> dict[str, Any]:
    known = json.loads(checksums)
    return with_files(unpacked(sweep), lambda name: known.get(name, name))


def earlier_result(path: Path, contents: Contents) -> EarlierResult:
    """The result at `path`. It is refused unless it is the same sweep with other axis values or fewer replicates."""
    plan, place, (attrs, _) = contents.plan, Place(str(path)), read_attributes(path)
    old = _by_checksum(attrs["sweep"], attrs["input_checksums"])
    new = _by_checksum(as_json(plan.record.tables), contents.attrs["input_checksums"])
    if attrs.get("code_version") != code_version():
        maker = f"sweepcore {attrs['code_version']}" if "code_version" in attrs else attrs.get("source")
        raise place.error(
            f"this result cannot be extended, since it was computed by another version ({maker}), whose numbers may "
            f"differ from those of this one ({code_version()}). {_REMEDY}"
        )
    if not plan.keeps_outputs:
        raise place.error(
            "--extend does not work with replicates.keep = false, since the result then has only summaries, which "
            f"cannot take in more runs. {_REMEDY}"
        )
    with stored_arrays(path) as arrays:

        def coordinate(name: str) -> Array | None:
            with LOCK:
                return np.asarray(arrays[name][...]) if name in arrays else None

        found = differences(old, new) or _other_coordinates(contents, arrays)
        if found:
            raise place.error(
                f"--extend allows only other axis values and more replicates, but {_joined(found)}. {_REMEDY}"
            )
        entries = [tables.get("axes", {}) for tables in (old, new)]
        positions = [
            old_positions(axis, coordinate, *(axes.get(axis.name) for axes in entries))
            for axis in plan.grid.axes
        ]
        return EarlierResult(path, attrs, math.prod(arrays["status"].shape), positions)


def _joined(found: list[str]) -> str:
    return "; ".join(found[:8]) + f"; and there are {len(found) - 8} more changes" * (len(found) > 8)


def _dims(array: Any) -> tuple[str, ...]:
    """Those of a netCDF or a Zarr variable, without the length of a text."""
    dims = getattr(array, "dimensions", None) or getattr(
        getattr(array, "metadata", None), "dimension_names", None
    )
    return tuple(dim for dim in dims or () if not dim.startswith("text."))


def _other_coordinates(contents: Contents, arrays: dict[str, Any]) -> list[str]:
    """What equal tables can still differ in: an order of keys, a time that an axis sets, and the columns of draws."""
    plan, found = contents.plan, []
    with LOCK:
        for name in plan.outputs:
            if (dims := _dims(arrays[name])) != contents.variables[name].dims:
                found.append(f"{name} was over {listing(dims) or 'nothing'}")
        for dim in dict.fromkeys(dim for output in plan.outputs.values() for dim in output.dims):
            if not found and not np.array_equal(arrays[dim][...], np.asarray(contents.variables[dim].values)):
                found.append(f"the labels along {dim} have changed")
        for axis in (axis for axis in plan.grid.axes if axis.is_rows and axis.places):
            stored = {name for name, x in arrays.items() if _dims(x) == (axis.name,)} - {
                axis.name,
                *contents.data,
            }
            if stored != set(axis.places):
                found.append(f"{axis.name} used to set {listing(sorted(stored))}")
    return found


def read_at(array: Any, positions: list[Array]) -> Array:
    """A stored variable at every combination of these positions along its first dimensions.

    The libraries are quick only with slices, so this reads boxes and picks from them.
    """
    spans = [int(np.ptp(along)) + 1 for along in positions]
    own = array.shape[len(positions) :]
    wasted = (math.prod(spans) - 2 * math.prod(map(len, positions))) * math.prod(own)
    if wasted <= _VALUES_AT_ONCE:
        with LOCK:
            box = np.asarray(array[(*(slice(x.min(), x.max() + 1) for x in positions), ...)])
        return box[np.ix_(*(along - along.min() for along in positions))] if positions else box
    axis = int(np.argmax([span / len(along) for span, along in zip(spans, positions, strict=True)]))
    found = np.empty((*map(len, positions), *own), array.dtype)
    low = positions[axis] < positions[axis].min() + spans[axis] / 2
    for half in (low, ~low):
        chosen = [along[half] if i == axis else along for i, along in enumerate(positions)]
        found[(*[slice(None)] * axis, half)] = read_at(array, chosen)
    return found
