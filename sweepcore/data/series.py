"""One entry of [data]: its keys, and the series that its rows make."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from sweepcore.base.annotations import LIST, TEXT, Holds
from sweepcore.base.errors import InputError, Place, brief, counted, listing
from sweepcore.base.labels import normalised_label
from sweepcore.base.schema import Positive, as_list, is_number, validate
from sweepcore.data.layout import ColumnKeys, Layout, are_dates, find_layout, header_time
from sweepcore.data.time_columns import implied_keys, joined_columns
from sweepcore.data.times import TimeKeys, Times, read_times
from sweepcore.groups.dimensions import Dimensions
from sweepcore.language.data_rows import DataRows
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space
from sweepcore.language.syntax import check_name
from sweepcore.tables.dates import Calendar, Fault
from sweepcore.tables.gaps import GapCodes
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.reader import FileKeys, Reader
from sweepcore.tables.recognise import is_absent, is_below_limit
from sweepcore.tables.sheet import Sheet


class _SeriesKeys(TimeKeys):
    by: str | None = None
    between: Literal["linear", "step"] = "linear"
    outside: Literal["hold"] | None = None
    period: Positive | None = None


class WrittenSeries(_SeriesKeys):
    """The keys of a series that is given as lists."""

    hints: ClassVar = dict.fromkeys(
        ("time", "column", "sheet", "decimal", "where"), 'It goes with file = "…".'
    )
    times: Annotated[list[Any], LIST]
    values: Annotated[Any, Holds(is_list=True, each=LIST)]
    missing: Annotated[Any, TEXT] = None


class _SeriesFile(_SeriesKeys, ColumnKeys, FileKeys):
    """The keys of a series that is read from a file."""


class _Cells(NamedTuple):
    """A series as it was written: `values` is (times, columns), with NaN for a gap.

    `owners` has the position of each value's label, and broadcasts against `values`. `place` is for errors, and
    `fault` makes one about the value with a time's and a column's position.
    """

    times: Times
    owners: Array
    values: Array
    place: Place
    fault: Callable[[int, int, str], InputError]


def read_series(
    name: str, raw: object, place: Place, calendar: Calendar, dimensions: Dimensions, reader: Reader
) -> DataSeries:
    """One entry of [data], checked, with its times in order."""
    check_name(name, place)
    if not isinstance(raw, dict) or not raw.keys() & {"file", "times", "values"}:
        raise place.error(
            f'found {brief(raw)}, but this must be {{ file = "…" }} or {{ times = […], values = […] }}.'
        )
    keys = validate(_SeriesFile, raw, place) if "file" in raw else validate(WrittenSeries, raw, place)
    if keys.period and keys.outside:
        raise place.error("a series with a period has no outside. Keep one of the two.")
    space = Space(dimensions.declared([keys.by], place / "by")) if keys.by else None
    labels = dimensions.labels[keys.by] if keys.by else None
    if isinstance(keys, _SeriesFile):
        cells = _file_cells(keys, labels, calendar, place, reader)
    else:
        cells = _written_cells(keys, labels, calendar, place, reader)
    rows, sources = _gathered(cells, len(labels) if labels else 1)
    if not rows.has_value.any():
        raise cells.place.error("there is no value. Give at least one.")
    if missing := int(np.isnan(cells.values).sum()):
        source = keys.file if isinstance(keys, _SeriesFile) else "it"
        reader.notes.append(f"{place.keys}: skipped {counted(missing, 'value')} that {source} lacks.")
    why_not = _repeated_time(rows, calendar)
    if labels and (empty := [repr(labels.labels[i]) for i in np.flatnonzero(~rows.has_value.any(axis=0))]):
        reader.notes.append(f"{place.keys}: there is no value for {listing(empty, 5)}, where sum_at gives 0.")
        why_not = f"there is no value for {listing(empty, 5)}. Give at least one."
    holds = bool(keys.period or keys.outside)

    def cell_error(row: int, label: int, message: str) -> InputError:
        time, column = divmod(int(sources[row, label]), cells.values.shape[1])
        return cells.fault(time, column, message)

    series = DataSeries(name, rows, space, keys.between == "step", keys.period, holds, cell_error, why_not)
    first, last = series.times[[0, -1]]
    if keys.period and last - first > keys.period:
        raise (place / "period").error(
            f"the times go from {first:g} to {last:g}, which is longer than the period. Give one period's rows."
        )
    return series


def _gathered(cells: _Cells, count: int) -> tuple[DataRows, Array]:
    """The cells in rows, with a column for each of `count` labels, and each value's position among the flattened cells.

    A label's second cell at a time opens a second row.
    """
    written, _ = np.indices(cells.values.shape).reshape(2, -1)
    times, owners = cells.times.times[written], np.broadcast_to(cells.owners, cells.values.shape).ravel()
    repeat = _earlier_equals(np.unique(times, return_inverse=True)[1] * count + owners)
    _, firsts, row = np.unique([times, repeat], axis=1, return_index=True, return_inverse=True)
    values, is_listed = np.full((len(firsts), count), np.nan), np.zeros((len(firsts), count), bool)
    values[row, owners], is_listed[row, owners] = cells.values.ravel(), True
    ends = None if cells.times.ends is None else cells.times.ends[written[firsts]]
    sources = np.zeros(values.shape, int)
    sources[row, owners] = np.arange(len(row))
    return DataRows(times[firsts], values, is_listed, ends, cells.times.doubt), sources


def _earlier_equals(keys: Array) -> Array:
    """For each key, how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), int)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def _repeated_time(rows: DataRows, calendar: Calendar) -> str:
    """The message for a time at which some label has several values, or "" if there is none."""
    times, firsts = np.unique(rows.times, return_index=True)
    is_repeated = (np.add.reduceat(rows.has_value, firsts, dtype=int) > 1).any(axis=1)
    if not is_repeated.any():
        return ""
    return (
        f"the time {calendar.describe(times[is_repeated.argmax()])} stands twice. Keep one value for it. "
        'If the rows are for several groups or patches, add by = "…", or choose among them with where.'
    )


def _file_cells(
    keys: _SeriesFile, labels: LabelSet | None, calendar: Calendar, place: Place, reader: Reader
) -> _Cells:
    sheet = reader.sheet(
        keys, place, as_list(keys.by), header_optional=True, kept=labels.labels if labels else ()
    )
    layout = find_layout(sheet, keys, keys.by, labels, place)
    # A row without a time and without a value, such as a spreadsheet's spare one, says nothing.
    columns = (*layout.times, *layout.values)
    sheet = sheet.take(
        np.any([[not sheet.gaps.has_word(x) for x in sheet.texts(i)] for i in columns], axis=0)
    )
    if not len(sheet):
        raise sheet.place.error("there is no value. Give at least one.")
    values = sheet.numbers(layout.values, counts=True, gaps=True, advice=_advice)
    owners = np.array(layout.owners or [0])
    if labels and layout.label is not None:
        owners = labels.matched(sheet, layout.label)[:, None]
    fault: Fault = sheet.error
    if not layout.times:
        values, owners, fault = (
            values.T,
            owners.T,
            lambda _, message: sheet.place.error(f"in the header, {message}"),
        )
    titles, cells = _time_cells(sheet, layout)
    implied = implied_keys(sheet, titles, cells, keys, has_origin=calendar.origin is not None)
    times = read_times(cells, keys.model_copy(update=implied), calendar, fault, place, reader)

    def value_fault(time: int, column: int, message: str) -> InputError:
        return sheet.error(time if layout.times else column, message)

    return _Cells(times, owners, values, sheet.place, value_fault)


def _time_cells(sheet: Sheet, layout: Layout) -> tuple[list[str], list[Any]]:
    """The titles of a file's times, and the times as numbers or text."""
    if not layout.times:
        cells = [str(header_time(sheet.header[i])) for i in layout.values]
        return (["year"], list(map(float, cells))) if all(map(str.isdigit, cells)) else ([""], cells)
    titles, column = [sheet.header[i] for i in layout.times], layout.times[0]
    if len(titles) > 1:
        return titles, joined_columns(sheet, layout.times)
    sheet.refuse_formulas([column])
    is_text = are_dates(sheet.frame.iloc[:, column]) or not sheet.is_numeric(column)
    if is_text and not all(map(str.isdigit, sheet.texts(column))):
        return titles, sheet.texts(column)
    # A code for a gap is one among the values. 999 may well be a day.
    return titles, replace(sheet, gaps=GapCodes(are_given=True)).numbers([column])[:, 0].tolist()


def _advice(cell: object) -> str:
    """The remedy for a value such as <2.0, ND, X or "no data", and "" for any other."""
    if not isinstance(cell, str):
        return ""
    if not is_below_limit(cell):
        has_figures = any(map(str.isdigit, cell)) and not is_absent(cell)
        return "" if has_figures else f'If that marks a gap, add missing = "{cell}".'
    # Zero or a gap in its place would bias a fit.
    return (
        "That looks like a value below a detection limit. Put the limit itself in the place of each such value, and "
        'treat them as censored: see "Values below a detection limit" in the manual (docs/data.md). '
        "If it only means that nothing was measured, write NA."
    )


def _written_cells(
    keys: WrittenSeries, labels: LabelSet | None, calendar: Calendar, place: Place, reader: Reader
) -> _Cells:
    def fault(row: int, message: str) -> InputError:
        return (place / "times" / row).error(message)

    for i, time in enumerate(keys.times):
        if not (isinstance(time, str) or (is_number(time) and math.isfinite(time))):
            raise fault(i, f"found {brief(time)}, but this must be a finite number or a date.")
    gaps = GapCodes.read(keys.missing, place)
    columns = _written_columns(keys.values, labels, place / "values", reader.notes)
    values = np.transpose([_numbers(column, len(keys.times), gaps, at) for column, at in columns.values()])
    values[gaps.has_numbers(values)] = np.nan
    reader.warnings += [f"{place.keys}: {doubt}" for doubt in gaps.doubts(values)]
    times = read_times(keys.times, keys, calendar, fault, place, reader)
    places = [at for _, at in columns.values()]
    return _Cells(
        times,
        np.array(list(columns)),
        values,
        place,
        lambda time, column, text: (places[column] / time).error(text),
    )


def _written_columns(
    raw: Any, labels: LabelSet | None, place: Place, notes: list[str]
) -> dict[int, tuple[object, Place]]:
    """The key `values` as a list for each label that has one, by the label's position, with where it was written."""
    if labels is None:
        if isinstance(raw, dict):
            raise place.error('this has a column for each of several labels. Say of what, with by = "…".')
        return {0: (raw, place)}
    if isinstance(raw, dict) and raw:
        # Once every label has its column, another title cannot be a misspelling.
        spare = [key for key in raw if not labels.count_in([normalised_label(key)])]
        if spare and labels.count_in(map(normalised_label, raw)) == len(labels):
            notes.append(f"{place.keys}: left out the columns that name no {labels.noun}: {listing(spare)}.")
            raw = {key: column for key, column in raw.items() if key not in spare}
        return {
            position: (raw[key], place / key) for position, key in labels.keys_by_position(raw, place).items()
        }
    count = len(labels)
    if not isinstance(raw, list) or not all(isinstance(row, list) and len(row) == count for row in raw):
        raise place.error(
            f"this must be a table with a list for each {labels.noun}, or a row of {count} values for each time."
        )
    return {i: ([row[i] for row in raw], place) for i in range(count)}


def _numbers(column: object, count: int, gaps: GapCodes, place: Place) -> Array:
    if not isinstance(column, list) or len(column) != count or not count:
        found = counted(len(column), "value") if isinstance(column, list) else brief(column)
        raise place.error(
            f"found {found} for {counted(count, 'time')}. Give a list with one for each, and at least one."
        )
    values = [math.nan if gaps.has_word(x) else x for x in column]
    for i, value in enumerate(values):
        if not is_number(value) or math.isinf(value):
            ending = ", but this must be a finite number, or nan if it is missing."
            if advice := _advice(value):
                ending = f". {advice}"
            raise (place / i).error(f"found {brief(value)}{ending}")
    return np.array(values, float)
