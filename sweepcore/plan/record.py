"""A sweep's tables as its result stores them, in JSON.

Writing a number as a decimal can take longer than computing its point, so a long listed axis is kept as bytes.
"""

import base64
import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base.files import with_files
from sweepcore.plan.grid import Grid

_LONGEST_LIST = 10_000
_PACKED = "float64"


class Record(NamedTuple):
    """What a result keeps of its sweep: the `tables`, and each data file's checksum by its path.

    `digest` is equal for two sweeps that give the same result. Plots, paths and most orders of keys do not count.
    """

    tables: dict[str, Any]
    checksums: dict[str, str]
    digest: str


def make_record(written: dict[str, Any], grid: Grid, patches: list[str], checksums: dict[str, str]) -> Record:
    """The record of a sweep that was `written` so."""
    tables = {
        key: {k: _packed(axis) for k, axis in table.items()} if key == "axes" else table
        for key, table in written.items()
    }
    content = with_files(tables, lambda name: checksums.get(name, name))
    content = {key: table for key, table in content.items() if key != "plots" and table}
    order = [[axis.name, *(axis.labels.tolist() if axis.cases else axis.columns)] for axis in grid.axes]
    digest = hashlib.sha256(json.dumps([content, order, patches], sort_keys=True).encode()).hexdigest()
    return Record(tables, checksums, digest)


def _packed(axis: object) -> object:
    if isinstance(axis, list | np.ndarray) and len(axis) > _LONGEST_LIST:
        return {_PACKED: base64.b64encode(np.asarray(axis, "<f8").tobytes()).decode()}
    if isinstance(axis, np.ndarray):
        return (axis.astype(float) if axis.dtype.kind == "f" else axis).tolist()
    return axis


def unpacked(text: str) -> dict[str, Any]:
    """The tables in a result's `sweep` attribute, with every listed axis as a list."""
    tables: dict[str, Any] = json.loads(text)
    for name, axis in tables.get("axes", {}).items():
        if isinstance(axis, dict) and isinstance(axis.get(_PACKED), str):
            tables["axes"][name] = np.frombuffer(base64.b64decode(axis[_PACKED]), "<f8").tolist()
    return tables
