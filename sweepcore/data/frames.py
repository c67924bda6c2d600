"""A pandas or xarray object that stands for a data file, as the keys that a result can store.

Those are lists of times and values where the object is a plain table of them. Otherwise they hold it as a file's text.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sweepcore.base.errors import Place
from sweepcore.base.labels import is_frame, is_labelled, is_missing, label_text, refuse_repeats
from sweepcore.base.schema import as_list, plain, validate
from sweepcore.data.layout import (
    TIME_TITLE,
    ColumnKeys,
    are_dates,
    find_layout,
    likely_times,
    time_remedy,
    time_titles,
    times_along_header,
)
from sweepcore.data.time_columns import implied_keys, joined_columns
from sweepcore.data.times import TimeKeys
from sweepcore.tables.frame_text import as_file
from sweepcore.tables.gaps import GapCodes
from sweepcore.tables.reader import Reader, RowKeys
from sweepcore.tables.selection import selected
from sweepcore.tables.sheet import Sheet

# By the first letter of a pandas period's frequency.
_INTERVALS = {"W": "week", "M": "month", "Q": "quarter", "Y": "year"}
# The title of the times in a frame that is stored as a file.
_TIME = "its time"


def with_lists(raw: Any, place: Place, reader: Reader, *, has_origin: bool) -> Any:
    """One entry of [data]. A Series, DataFrame or DataArray may be all of it, or stand for its file or its values."""
    if not isinstance(raw, Mapping) and not is_labelled(raw):
        return raw
    keys = dict(raw) if isinstance(raw, Mapping) else {"file": raw}
    key = "file" if "file" in keys or "times" in keys else "values"
    if is_labelled(keys.get(key)):
        return _from_object(keys.pop(key), keys, place, reader, has_origin)
    if is_frame(keys.get("values")):
        keys["values"] = _columns(keys["values"], place)
    elif isinstance(keys.get("values"), list | tuple):
        keys["values"] = _with_gaps(keys["values"])
    if _are_periods(times := keys.get("times")):
        keys |= _period_keys(times, keys) | {"times": _as_times(times)}
    return keys


def _from_object(value: Any, keys: dict[str, Any], place: Place, reader: Reader, has_origin: bool) -> Any:
    import pandas as pd

    by = keys.get("by")
    named = {
        key: plain(keys.pop(key), place / key) for key in ("time", "column") if keys.get(key) is not None
    }
    named = {key: list(map(str, x)) if isinstance(x, list) else str(x) for key, x in named.items()}
    columns = validate(ColumnKeys, named, place)
    where = validate(RowKeys, plain({"where": keys.pop("where", None)}, place), place).where
    sheet = reader.frame_sheet(_as_frame(value, by, place), place)
    sheet = _with_index_as_column(sheet) if sheet.frame.index.name in (where or ()) else sheet
    sheet = selected(sheet, where, place, [str(by), *as_list(columns.time), *as_list(columns.column)])
    if _runs_along_header(sheet, columns):
        return keys | as_file(sheet.frame)
    sheet, columns = _with_time_columns(sheet, columns, place, is_series=value.ndim == 1)
    layout = find_layout(sheet, columns, by, None, place)

    first = sheet.frame.iloc[:, layout.times[0]]
    keys |= _period_keys(first, keys)
    times = joined_columns(sheet, layout.times) if layout.times[1:] else _as_times(first)
    time_keys = validate(TimeKeys, plain({key: keys.get(key) for key in TimeKeys.model_fields}, place), place)
    keys |= implied_keys(
        sheet, [sheet.header[i] for i in layout.times], times, time_keys, has_origin=has_origin
    )
    frame = sheet.frame.iloc[:, layout.values].set_axis(times)
    is_long = bool(by and columns.column and layout.label is None and frame.index.has_duplicates)
    if is_long or _has_text(frame, GapCodes.read(plain(as_list(keys.get("missing")), place), place)):
        # As a file, it is read once the labels are known, and its text is parsed.
        others = sheet.frame.iloc[:, sheet.other_columns(layout.times)].set_axis(pd.Index(times, name=_TIME))
        return keys | as_file(others) | columns.model_dump(exclude_none=True) | {"time": _TIME}
    if layout.label is not None:
        frame = frame.set_index(sheet.frame.iloc[:, layout.label], append=True)
        if frame.index.has_duplicates or len(frame) < math.prod(frame.index.levshape):
            # In lists, a row that one label lacks would become a gap, and a gap ends an interval.
            rows = frame.set_axis(["its value"], axis=1).rename_axis([_TIME, by])
            return keys | as_file(rows) | {"time": _TIME, "column": "its value"}
        frame = frame.iloc[:, 0].unstack()
        times = _with_gaps(frame.index.tolist())
    return keys | {
        "times": times,
        "values": _columns(frame, place) if by else _with_gaps(frame.iloc[:, 0].tolist()),
    }


def _has_text(frame: Any, gaps: GapCodes) -> bool:
    """Whether any cell is text that does not stand for a gap."""
    cells = frame.select_dtypes(exclude="number").to_numpy().ravel()
    return any(isinstance(cell, str) and not gaps.has_word(cell) for cell in cells)


def _as_frame(value: Any, by: object, place: Place) -> Any:
    """A labelled object as a DataFrame whose titles are text, and whose index has one level."""
    if not hasattr(value, "index"):
        if value.ndim not in (1, 2):
            raise place.error(f"this has {value.ndim} dimensions. Keep the times, and at most one other.")
        value = (value.transpose(..., by) if by in value.dims else value).to_pandas()
    frame = value if is_frame(value) else value.to_frame("value")
    frame = _with_text_titles(frame, place)
    return frame.reset_index().rename(columns=str) if frame.index.nlevels > 1 else frame


def _with_index_as_column(sheet: Sheet) -> Sheet:
    """The sheet with its index as its first column, and its rows numbered from 1."""
    title = str(sheet.frame.index.name or "index")
    while title in sheet.header:
        title += "_"
    frame = sheet.frame.reset_index(names=title)
    return replace(sheet, frame=frame.set_axis(range(1, len(frame) + 1)))


def _runs_along_header(sheet: Sheet, columns: ColumnKeys) -> bool:
    """Whether the titles are the times. Beside an index that could be, and no column of text, they are labels."""
    index = sheet.frame.index
    has_text = not all(map(sheet.is_numeric, range(len(sheet.header))))
    are_rows = index.dtype.kind in "iu" and index.name is None and (has_text or len(index) == 1)
    are_labels = index.dtype.kind not in "iufmM" and not are_dates(index)
    return (are_rows or are_labels) and bool(times_along_header(sheet, columns, None))


def _with_time_columns(
    sheet: Sheet, columns: ColumnKeys, place: Place, *, is_series: bool
) -> tuple[Sheet, ColumnKeys]:
    """The sheet with its times among its columns, and the keys with those named."""
    if columns.time is not None:
        is_index = sheet.frame.index.name in time_titles(columns, place)
        return (_with_index_as_column(sheet) if is_index else sheet), columns
    # A Series has nothing but its index that could be its times.
    title = None if is_series and len(sheet.header) == 1 else _time_column(sheet, columns.column, place)
    if title is None:
        sheet = _with_index_as_column(sheet)
    return sheet, columns.model_copy(update={"time": sheet.header[0] if title is None else title})


def _time_column(sheet: Sheet, value_title: str | None, place: Place) -> str | None:
    """The title of the times, or None for the index: if that is likely, or else if it cannot be row numbers."""
    index = sheet.frame.index
    if index.dtype.kind == "m" or are_dates(index) or TIME_TITLE.fullmatch(str(index.name)):
        return None
    free = [i for i, title in enumerate(sheet.header) if title != value_title]
    if len(found := likely_times(sheet, free)) == 1:
        return sheet.header[found[0]]
    # Rows keep their numbers when a frame is sorted or filtered.
    may_be_rows = index.name is None and index.dtype.kind in "iu"
    has_rival = value_title is not None and any(_is_day_count(sheet.frame.iloc[:, i]) for i in free)
    if found or (may_be_rows and (has_rival or sorted(index) == list(range(len(index))))):
        remedy = time_remedy([sheet.header[i] for i in found] or sheet.header)
        raise place.error(
            f'cannot tell which column holds the times. {remedy} If the index does, use .rename_axis("time").'
        )
    return None


def _is_day_count(cells: Any) -> bool:
    """Whether a column holds whole numbers in order."""
    is_ordered = cells.is_monotonic_increasing or cells.is_monotonic_decreasing
    return bool(cells.dtype.kind in "iu" and is_ordered and cells.nunique() > 1)


def _with_text_titles(frame: Any, place: Place) -> Any:
    titles = list(map(label_text, frame.columns))
    refuse_repeats(titles, place, "Give each column its own name.")
    return frame.set_axis(titles, axis=1)


def _with_gaps(values: Any) -> list[Any]:
    return [math.nan if is_missing(value) else value for value in values]


def _columns(frame: Any, place: Place) -> dict[str, list[Any]]:
    return {title: _with_gaps(column.tolist()) for title, column in _with_text_titles(frame, place).items()}


def _are_periods(times: Any) -> bool:
    return str(getattr(times, "dtype", "")).startswith("period")


def _period_keys(times: Any, keys: dict[str, Any]) -> dict[str, str]:
    """The `interval` that a column or an index of periods names, unless the user has given one."""
    interval = _INTERVALS.get(times.dtype.freq.freqstr[0]) if _are_periods(times) else None
    return {"interval": interval} if interval and keys.get("interval") is None else {}


def _as_times(times: Any) -> list[Any]:
    """A column or an index as a list. Dates stay as they are, a period is its start, and a duration is in days."""
    import pandas as pd

    index = pd.Index(times)
    if index.dtype.kind == "m":
        index = index.total_seconds() / 86_400
    return _with_gaps((index.to_timestamp() if hasattr(index, "to_timestamp") else index).tolist())
