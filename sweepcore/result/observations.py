"""The rows of the sweep's data series, which a result keeps with its saved times so that figures can show them."""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import Array
from sweepcore.language.spaces import dims_of
from sweepcore.result.variables import Attributes

MOST_OBSERVED = 20_000
_KEY = "data"


class Observations(NamedTuple):
    """`columns` has the values at the `times` for each label of the dimension `by`, or else for "". A gap is None.

    If the rows name intervals that begin at their times, `lengths` has the length of each.
    """

    times: list[float]
    by: str
    columns: dict[str, list[float | None]]
    lengths: list[float] | None = None


def observation_attributes(
    data: Mapping[str, DataSeries], times: Array, labels: Mapping[str, Array]
) -> Attributes:
    """The attributes of `time` that hold each series' rows within the saved `times`, or null for too many."""
    found = {name: _rows_between(series, times[0], times[-1], labels) for name, series in data.items()}
    stored = {name: rows._asdict() if rows else None for name, rows in found.items()}
    return {_KEY: json.dumps(stored)} if stored else {}


def _rows_between(
    series: DataSeries, start: float, stop: float, labels: Mapping[str, Array]
) -> Observations | None:
    rows, dims = series.measured, dims_of(series.space)
    times, values = rows.times, rows.values
    if series.period:
        first, last = (math.floor((x - times[0]) / series.period) for x in (start, stop))
        if (last - first - 1) * values.size > MOST_OBSERVED:
            return None
        shifts = series.period * np.arange(first, last + 1)
        times, values = np.add.outer(shifts, times).ravel(), np.tile(values, (len(shifts), 1))
    inside = (times >= start) & (times <= stop)
    if len(dims) > 1 or inside.sum() * values.shape[1] > MOST_OBSERVED:
        return None
    names = list(map(str, labels[dims[0].name])) if dims else [""]
    columns = np.where(np.isnan(values), None, values)[inside].T.tolist()  # type: ignore[call-overload]
    by = dims[0].name if dims else ""
    lengths = None if rows.ends is None else np.resize(rows.ends - rows.times, len(times))[inside].tolist()
    return Observations(times[inside].tolist(), by, dict(zip(names, columns, strict=True)), lengths)


def read_observations(attrs: Attributes) -> dict[str, Observations | None]:
    """Each data series' rows, from the attributes of the coordinate `time`."""
    return {name: rows and Observations(**rows) for name, rows in json.loads(attrs.get(_KEY, "{}")).items()}
