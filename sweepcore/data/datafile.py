"""The rows of a data series in a file: which columns hold its times and its values, and what they say."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepcore.base.errors import Place, listing
from sweepcore.groups.groupfiles import label_column, titled_columns
from sweepcore.language.operations import Array
from sweepcore.tables.dates import Calendar, Fault, holds_dates, is_date, spelt_out
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.reader import Reader
from sweepcore.tables.table import ROW_NUMBER_TITLES, Table, TableFile
from sweepcore.tables.wording import is_below_limit

TIME_TITLE = re.compile(
    r"t|times?|dates?|days?|weeks?|months?|years?|datetime|timestamp|datum|fecha", re.IGNORECASE
)


class DataFile(TableFile):
    """The keys of a `{ file = … }` that holds a series."""

    time: str | None = None
    column: str | None = None


class DataRows(NamedTuple):
    """A series as it was written: `values` is (rows, some), with NaN where one is missing.

    `columns` says whose each value is, and broadcasts to the same shape. `fault` makes an error about one row.
    """

    times: Array
    columns: Array
    values: Array
    fault: Fault
    place: Place
    source: str


def read_rows_of(
    source: DataFile, by: str, labels: LabelSet | None, calendar: Calendar, reader: Reader, place: Place
) -> DataRows:
    """With `labels`, the file has a column for each, or else one column that says whose each row is."""
    table = reader.table(source, place, header_optional=True)
    row_numbers = _row_numbers(table)
    time = _time_column(table, source, row_numbers, place)
    columns = titled_columns(table, labels, [time]) if labels and not source.column else []
    whose = None
    if labels and not columns:
        named = [table.column(source.column, place / "column")] if source.column else []
        if (whose := label_column(table, by, labels, [time, *named])) is None:
            raise table.place.error(
                f"this needs a column for each {labels.noun} ({listing(labels.labels, 5)}), or one that holds those "
                f"labels. Its columns are {listing(map(repr, table.header))}."
            )
    taken = [time, *row_numbers] + ([] if whose is None else [whose])
    columns = columns or [table.number_column(source.column, taken, place)]
    # A row without a time and without a value, such as a spreadsheet's spare one, says nothing.
    kept = ~table.missing([time, *columns]).all(axis=1)
    table = replace(table, content=table.cells[kept], rows=table.rows[kept])
    values = table.numbers(columns, counts=True, gaps=True, advice=limit_advice)
    owners = (
        labels.matched(table, whose)[:, None] if labels and whose is not None else np.arange(len(columns))
    )
    return DataRows(_times(table, time, calendar), owners, values, table.error, table.place, source.file)


def limit_advice(cell: object) -> str:
    """The remedy for a value such as <2.0 or ND, and none for any other. Zero or a gap in its place would bias a fit."""
    if not (isinstance(cell, str) and is_below_limit(cell)):
        return ""
    return (
        "That looks like a value below a detection limit. Put the limit itself in the place of each such value, and "
        'treat them as censored: see "Values below a detection limit" in the manual (docs/data.md). '
        "If it only means that nothing was measured, write NA."
    )


def _row_numbers(table: Table) -> list[int]:
    """The unnamed column that R and pandas write first. After sorting or filtering, it need not count up."""
    is_numbered = table.header[0] in ROW_NUMBER_TITLES and bool(np.strings.isdigit(table.cells[:, 0]).all())
    return [0] * (is_numbered and len(table.header) > 2)


def _time_column(table: Table, source: DataFile, row_numbers: list[int], place: Place) -> int:
    """As it is named, or else the only one of dates, the only one titled like a time, or the first of two."""
    if source.time is not None:
        return table.column(source.time, place / "time")
    named = [table.column(source.column, place / "column")] if source.column else []
    columns = [i for i in range(len(table.header)) if i not in row_numbers]
    free = [i for i in columns if i not in named]
    found = [i for i in free if holds_dates(table.header[i], table.cells[:, i])] or [
        i for i in free if TIME_TITLE.fullmatch(table.header[i])
    ]
    found = found or (free[:1] if len(columns) == 2 else [])
    if len(found) == 1:
        if table.is_counter(found[0]):
            table.notes.append(
                f"{table.place.file}: took its row numbers, from {table.cells[0, 0]}, for the times."
            )
        return found[0]
    if sum(map(is_date, table.header)) > 2:
        raise table.place.error("its dates run along the header. Transpose it, so that each date has a row.")
    raise place.error(
        f'cannot tell which column of {table.place.file} holds the times. Name it with time = "…", '
        f"from {listing(repr(table.header[i]) for i in found or free)}."
    )


def _times(table: Table, column: int, calendar: Calendar) -> Array:
    table.refuse_formulas([column])
    cells = [spelt_out(table.header[column], cell) for cell in table.cells[:, column].tolist()]
    if (
        cells
        and (holds_dates(table.header[column], cells) or not table.is_numeric(column))
        and not all(map(str.isdigit, cells))
    ):
        return np.array(calendar.days(cells, table.error))
    return np.array(
        calendar.from_numbers(
            table.numbers([column])[:, 0].tolist(), table.error, table.place.file, table.notes
        )
    )
