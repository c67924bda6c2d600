"""Where a file or a DataFrame has a data series' times, labels and values."""

import re
from typing import Annotated, Any, NamedTuple

import numpy as np

from sweepcore.base.annotations import TEXT
from sweepcore.base.errors import Place, brief, counted, listing
from sweepcore.base.schema import Schema, as_list
from sweepcore.data.times import holds_dates
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.selection import repeated_rows
from sweepcore.tables.sheet import ROW_NUMBER_TITLES, Sheet

TIME_TITLE = re.compile(
    r"t|times?|dates?|days?|weeks?|months?|years?|datetime|timestamp|datum|fecha", re.IGNORECASE
)
_YEAR = re.compile(r"[12]\d{3}")


class ColumnKeys(Schema):
    """The keys that name a series' columns."""

    time: Annotated[Any, TEXT] = None
    column: str | None = None


class Layout(NamedTuple):
    """Positions of columns.

    Attributes:
        times: One column, or up to three that make a date together. It is empty if the times run along the header.
        label: The column that has each row's label, if any.
        values: One column, or one for each time along the header, or one for each label.
        owners: In the last case, the position of each column's label, if the labels are known.
    """

    times: list[int]
    label: int | None
    values: list[int]
    owners: list[int] | None = None


def header_time(title: str) -> str | None:
    """The date or the year that a column's title is, if any. R makes X2020.03.31 of 2020-03-31."""
    text = re.sub(r"^X(?=\d)", "", title)
    return text if _YEAR.fullmatch(text) or holds_dates([text]) else None


def times_along_header(sheet: Sheet, keys: ColumnKeys, labels: LabelSet | None) -> list[int]:
    """The columns whose titles are times, if it is those that the series runs along, and otherwise none."""
    columns = [i for i, title in enumerate(sheet.header) if header_time(title)]
    titles = [sheet.header[i] for i in columns]
    if keys.time is not None or keys.column or len(columns) < 2 or (labels and labels.count_in(titles)):
        return []
    # Beside a column of days or weeks, each year is a series of its own.
    are_years = all(_YEAR.fullmatch(title.lstrip("X")) for title in titles)
    return [] if are_years and likely_times(sheet, sheet.other_columns(columns)) else columns


def find_layout(
    sheet: Sheet, keys: ColumnKeys, by: str | None, labels: LabelSet | None, place: Place
) -> Layout:
    """The layout of a series. A DataFrame is read before the `labels` of its `by` are known."""
    if across := times_along_header(sheet, keys, labels):
        label = _label_column(sheet, by, labels, across) if by and labels else None
        return _noting_repeats(sheet, Layout([], label, across))
    row_numbers = [0] if sheet.is_file and _has_row_numbers(sheet) else []
    named = [sheet.column(keys.column, place / "column")] if keys.column else []
    if keys.time is None:
        times = [_time_in_file(sheet, sheet.other_columns(row_numbers), named, place)]
    else:
        times = [sheet.column(title, place / "time") for title in time_titles(keys, place)]
    label = None
    if by and labels:
        if not named and (wide := _wide_layout(sheet, times, by, labels)):
            return _noting_repeats(sheet, wide)
        label = _label_column(sheet, by, labels, times + named)
    elif by and (label := _label_in_frame(sheet, by, times)) is None:
        return _noting_repeats(sheet, Layout(times, None, sheet.other_columns(times)))
    taken = [*times, *row_numbers, *as_list(label)]
    return _noting_repeats(sheet, Layout(times, label, [sheet.number_column(keys.column, taken, place)]))


def time_titles(keys: ColumnKeys, place: Place) -> list[str]:
    """The titles in the key `time`, checked."""
    titles = as_list(keys.time)
    if not 1 <= len(titles) <= 3 or not all(isinstance(title, str) for title in titles):
        raise (place / "time").error(
            f"found {brief(keys.time)}, but this must be a column's title, or a list of two or three such as "
            '["year", "week"].'
        )
    return titles


def _wide_layout(sheet: Sheet, times: list[int], by: str, labels: LabelSet) -> Layout | None:
    """The layout with a column for each label that has data, unless the labels stand in a column of their own."""
    free = sheet.data_columns(times)
    has_label_column = labels.label_column(sheet, by, [*times, *filter(sheet.is_numeric, free)]) is not None
    if sheet.lacks_header:
        if len(free) != len(labels) or has_label_column or not all(map(sheet.is_numeric, free)):
            return None
        labels.note_read_by_position(sheet)
        return Layout(times, None, free, list(range(len(free))))
    titles = labels.respelt([sheet.header[i] for i in free])
    if has_label_column and not labels.index.keys() <= set(titles):
        return None
    if free and len(set(titles)) == len(titles) and labels.index.keys() >= set(titles):
        # No title is left that could be a misspelling of a label without a column.
        return Layout(times, None, free, [labels.index[title] for title in titles])
    columns = labels.titled_columns(sheet, times)
    return Layout(times, None, columns, list(range(len(labels)))) if columns else None


def _label_column(sheet: Sheet, by: str, labels: LabelSet, taken: list[int]) -> int:
    if (column := labels.label_column(sheet, by, taken)) is not None:
        return column
    # A file may have many more labels than the model. The rows of those are then refused, with the remedy.
    for column in sheet.other_columns(taken):
        if not sheet.is_numeric(column) and labels.count_in(sheet.factor(column).labels):
            return column
    raise sheet.place.error(
        f"this needs a column for each {labels.noun} ({listing(labels.labels, 5)}), or one that holds those "
        f"labels. Its columns are {listing(map(repr, sheet.header))}."
    )


def _label_in_frame(sheet: Sheet, by: str, times: list[int]) -> int | None:
    """The column that is titled `by`, or else the only one of text if times repeat."""
    free = sheet.other_columns(times)
    if titled := [i for i in free if sheet.header[i].casefold() == by.casefold()]:
        return titled[0]
    texts = [i for i in free if all(isinstance(cell, str) for cell in sheet.frame.iloc[:, i])]
    return texts[0] if len(texts) == 1 and sheet.frame.iloc[:, times].duplicated().any() else None


def _noting_repeats(sheet: Sheet, layout: Layout) -> Layout:
    """Notes rows that repeat a time, which may be those of several places and not repeated measurements."""
    columns = [*layout.times, *as_list(layout.label)]
    codes = [np.zeros(len(sheet), int), *(sheet.factor(i).codes for i in columns)]
    _, keys = np.unique(codes, axis=1, return_inverse=True)
    count, apart, where = repeated_rows(sheet, keys, [*columns, *layout.values])
    if count:
        remedy = f" They differ in {apart}. To keep some of them, add a key such as {where}." if apart else ""
        sheet.note(
            f"{counted(count, 'row')} had an earlier row's time, and each is a term of sum_at.{remedy}"
        )
    return layout


def _has_row_numbers(sheet: Sheet) -> bool:
    """Whether a file begins with R's or pandas' row numbers. After sorting or filtering, they need not count up."""
    may_have = len(sheet.header) > 2 and sheet.header[0] in ROW_NUMBER_TITLES
    return may_have and all(map(str.isdigit, sheet.texts(0)))


def are_dates(cells: Any) -> bool:
    """Whether a column or an index holds dates, of any type or as text."""
    if cells.dtype.kind in "iufbm":
        return False
    return str(cells.dtype).startswith("period") or holds_dates(list(map(str, cells.dropna()[:50])))


def likely_times(sheet: Sheet, columns: list[int]) -> list[int]:
    """The columns that hold dates, or else those that are titled like a time."""
    dated = [i for i in columns if are_dates(sheet.frame.iloc[:, i])]
    return dated or [i for i in columns if TIME_TITLE.fullmatch(sheet.header[i])]


def time_remedy(titles: list[str]) -> str:
    return (
        f'Name it with time = "…", from {listing(map(repr, titles))}. '
        'A time in several columns is written like time = ["year", "week"].'
    )


def _time_in_file(sheet: Sheet, columns: list[int], named: list[int], place: Place) -> int:
    """The only likely column, or else the first of two."""
    free = [i for i in columns if i not in named]
    found = likely_times(sheet, free) or (free[:1] if len(columns) == 2 else [])
    if len(found) != 1:
        remedy = time_remedy([sheet.header[i] for i in found or free])
        raise place.error(f"cannot tell which column of {sheet.place.file} holds the times. {remedy}")
    if sheet.is_counter(found[0]):
        sheet.note(f"took its row numbers, from {sheet.texts(0, 1)[0]}, for the times.")
    return found[0]
