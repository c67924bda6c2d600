"""A sweep's tables as its result stores them, in JSON.

Writing a number as a decimal can take longer than computing its point, so a long listed axis is kept as bytes.
"""

import base64
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sweepcore.language.functions import Array
from sweepcore.plan.axes import Axis

_LONGEST_LIST = 10_000
_PACKED = "float64"


def long_arrays(axes: object) -> dict[str, Array]:
    """The axes given as long arrays of numbers, which need never become lists."""
    return {
        name: np.array(values, float)
        for name, values in (axes.items() if isinstance(axes, Mapping) else ())
        if isinstance(name, str)
        and type(values) is np.ndarray
        and values.ndim == 1
        and values.dtype.kind in "iuf"
        and len(values) > _LONGEST_LIST
    }


def packed(tables: dict[str, Any], axes: Iterable[Axis]) -> dict[str, Any]:
    written = tables.get("axes", {})
    long = {
        axis.name: {_PACKED: base64.b64encode(axis.labels.astype("<f8").tobytes()).decode()}
        for axis in axes
        if isinstance(written.get(axis.name), list | np.ndarray) and len(axis.labels) > _LONGEST_LIST
    }
    return tables | {"axes": written | long} if long else tables


def unpacked(text: str) -> dict[str, Any]:
    tables: dict[str, Any] = json.loads(text)
    for name, axis in tables.get("axes", {}).items():
        if isinstance(axis, dict) and isinstance(axis.get(_PACKED), str):
            tables["axes"][name] = np.frombuffer(base64.b64decode(axis[_PACKED]), "<f8").tolist()
    return tables
