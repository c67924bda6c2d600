"""One entry of [data]: its keys, and the series that its rows make."""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from sweepcore.base.errors import Place, brief, counted
from sweepcore.base.labels import normalised_label
from sweepcore.base.schema import Positive, Schema, is_number, validate
from sweepcore.data.datafile import DataFile, DataRows, limit_advice, read_rows_of
from sweepcore.groups.dimensions import Dimensions
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space
from sweepcore.language.syntax import check_name
from sweepcore.tables.dates import Calendar
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.numerals import MISSING
from sweepcore.tables.reader import Reader


class _SeriesKeys(Schema):
    by: str | None = None
    between: Literal["linear", "step"] = "linear"
    outside: Literal["hold"] | None = None
    period: Positive | None = None
    dayfirst: bool | None = None


class _Written(_SeriesKeys):
    hints: ClassVar = dict.fromkeys(("time", "column", "sheet", "decimal"), 'It goes with file = "…".')
    times: list[Any]
    values: Any


class _InFile(_SeriesKeys, DataFile):
    pass


def read_series(
    name: str, raw: object, place: Place, calendar: Calendar, dimensions: Dimensions, reader: Reader
) -> DataSeries:
    """Reads a series, and finds whatever is wrong with it."""
    check_name(name, place)
    if not isinstance(raw, dict) or not raw.keys() & {"file", "times", "values"}:
        raise place.error(
            f'found {brief(raw)}, but this must be {{ file = "…" }} or {{ times = […], values = […] }}.'
        )
    keys = validate(_InFile, raw, place) if "file" in raw else validate(_Written, raw, place)
    if keys.period and keys.outside:
        raise place.error("a series with a period has no outside. Keep one of the two.")
    space = Space(dimensions.declared([keys.by], place / "by")) if keys.by else None
    labels = dimensions.labels[keys.by] if keys.by else None
    calendar = calendar if keys.dayfirst is None else calendar._replace(dayfirst=keys.dayfirst)
    if isinstance(keys, _InFile):
        rows = read_rows_of(keys, keys.by or "", labels, calendar, reader, place)
    else:
        rows = _written_rows(keys, labels, calendar, place, reader.notes)
    times, values = _gathered(rows, labels, calendar)
    if missing := int(np.isnan(rows.values).sum()):
        reader.notes.append(f"{place.keys}: skipped {counted(missing, 'value')} that {rows.source} lacks.")
    if keys.period and times[-1] - times[0] > keys.period:
        raise (place / "period").error(
            f"the times go from {times[0]:g} to {times[-1]:g}, which is longer than the period. Give one period's rows."
        )
    holds = bool(keys.period or keys.outside)
    return DataSeries(name, times, values, space, keys.between == "step", keys.period, holds)


def _gathered(rows: DataRows, labels: LabelSet | None, calendar: Calendar) -> tuple[Array, Array]:
    """The times that have a value, in order, and the values as (times, columns)."""
    count = len(labels.labels) if labels else 1
    times, position = np.unique(rows.times, return_inverse=True)
    cells = (position[:, None] * count + rows.columns).ravel()
    order = np.argsort(cells, kind="stable")
    for again in order[1:][np.diff(cells[order]) == 0][:1] // rows.values.shape[1]:
        hint = "" if labels else ' If the rows are for several groups or patches, add by = "…".'
        time = calendar.describe(rows.times[again])
        raise rows.fault(int(again), f"the time {time} stands twice. Keep one value for it.{hint}")
    values = np.full((len(times), count), np.nan)
    values.flat[cells] = rows.values.ravel()
    for column in np.flatnonzero(np.isnan(values).all(axis=0))[:1]:
        which = f" for {labels.labels[column]!r}" if labels else ""
        raise rows.place.error(f"there is no value{which}. Give at least one.")
    kept = ~np.isnan(values).all(axis=1)
    return times[kept], values[kept]


def _written_rows(
    keys: _Written, labels: LabelSet | None, calendar: Calendar, place: Place, notes: list[str]
) -> DataRows:
    def fault(row: int, message: str) -> Any:
        return (place / "times" / row).error(message)

    times, dated = list(keys.times), [i for i, time in enumerate(keys.times) if isinstance(time, str)]
    if dated:
        days = calendar.days([times[i] for i in dated], lambda i, message: fault(dated[i], message))
        for i, day in zip(dated, days, strict=True):
            times[i] = day
    for i, time in enumerate(times):
        if not (is_number(time) and math.isfinite(time)):
            raise fault(i, f"found {brief(time)}, but this must be a finite number or a date.")
    if calendar.origin and not dated:
        times = calendar.from_numbers(times, fault, place.keys, notes)
    columns = _written_columns(keys.values, labels, place / "values")
    values = np.transpose([_numbers(column, len(times), at) for column, at in columns])
    return DataRows(np.array(times, float), np.arange(len(columns)), values, fault, place, "it")


def _written_columns(raw: Any, labels: LabelSet | None, place: Place) -> list[tuple[object, Place]]:
    if labels is None:
        if isinstance(raw, dict):
            raise place.error('this has a column for each of several labels. Say of what, with by = "…".')
        return [(raw, place)]
    if isinstance(raw, dict):
        positions, written = labels.positions(list(map(normalised_label, raw)), place, "column"), list(raw)
        return [(raw[written[i]], place / written[i]) for i in positions]
    count = len(labels.labels)
    if not isinstance(raw, list) or not all(isinstance(row, list) and len(row) == count for row in raw):
        raise place.error(
            f"this must be a table with a list for each {labels.noun}, or a row of {count} values for each time."
        )
    return [([row[i] for row in raw], place) for i in range(count)]


def _numbers(column: object, count: int, place: Place) -> Array:
    if not isinstance(column, list) or len(column) != count or not count:
        found = counted(len(column), "value") if isinstance(column, list) else brief(column)
        raise place.error(
            f"found {found} for {counted(count, 'time')}. Give a list with one for each, and at least one."
        )
    values = [math.nan if isinstance(x, str) and x.strip().casefold() in MISSING else x for x in column]
    for i, value in enumerate(values):
        if not is_number(value) or math.isinf(value):
            advice = limit_advice(value)
            raise (place / i).error(
                f"found {brief(value)}. {advice}"
                if advice
                else f"found {brief(value)}, but this must be a finite number, or nan if it is missing."
            )
    return np.array(values, float)
