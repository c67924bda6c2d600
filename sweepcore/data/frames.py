"""A pandas or xarray object that stands for a data file, as the lists of times and values that a result can store."""

import math
from collections.abc import Mapping
from typing import Any

from sweepcore.base.errors import Place, listing, suggest
from sweepcore.base.labels import is_frame, is_labelled, is_missing, label_text
from sweepcore.data.datafile import TIME_TITLE
from sweepcore.tables.dates import holds_dates, spelt_out


def with_lists(raw: Any, place: Place) -> Any:
    """One entry of [data]. A Series, DataFrame or DataArray may be all of it, or stand for its file or its values."""
    keys = dict(raw) if isinstance(raw, Mapping) else {"file": raw} if is_labelled(raw) else None
    if keys is None:
        return raw
    key = "values" if "file" not in keys and "times" not in keys else "file"
    if not is_labelled(keys.get(key)):
        values = keys.get("values")
        if is_frame(values):
            keys["values"] = _columns(values, place)
        elif isinstance(values, list | tuple):
            keys["values"] = _with_gaps(values)
        return keys
    frame = _frame(keys.pop(key), keys.get("by"), place)
    column, by = keys.pop("column", None), keys.get("by")
    frame = _indexed_by_time(frame, keys.pop("time", None), column, place)
    whose = _label_column(frame, by) if by else None
    if by is None or whose:
        column = _value_column(frame.drop(columns=[whose] if whose else []), column, place)
    if whose:
        if frame.set_index(whose, append=True).index.has_duplicates:
            raise place.error(f"a time stands twice for one {by}. Keep one value for it.")
        frame = frame.pivot(columns=whose, values=column)
    values = _columns(frame, place) if by else _with_gaps(frame[column].tolist())
    return keys | {"times": _times(frame.index), "values": values}


def _frame(value: Any, by: object, place: Place) -> Any:
    """As a DataFrame whose index has one level."""
    if not hasattr(value, "index"):
        if value.ndim not in (1, 2):
            raise place.error(f"this has {value.ndim} dimensions. Keep the times, and at most one other.")
        value = value.transpose(..., *[by] * (by in value.dims)).to_pandas()
    frame = value if is_frame(value) else value.to_frame("value")
    frame = frame.rename(columns=label_text)
    if not frame.columns.is_unique:
        raise place.error("two columns have one name. Rename one of them.")
    if frame.index.nlevels > 1:
        return frame.reset_index()
    # A Series has nothing else that could be its times.
    return frame if is_frame(value) else frame.rename_axis("time")


def _holds_dates(values: Any) -> bool:
    """Whether an index or a column does, of any type or as text."""
    if values.dtype.kind in "iufbm":
        return False
    if str(values.dtype).startswith("period"):
        return True
    return holds_dates(str(values.name), map(str, values.dropna()))


def _counts_on(column: Any) -> bool:
    """Whether it holds whole numbers in order, as a column of days does."""
    is_ordered = column.is_monotonic_increasing or column.is_monotonic_decreasing
    return bool(column.dtype.kind in "iu" and is_ordered and column.nunique() > 1)


def _indexed_by_time(frame: Any, name: object, value: object, place: Place) -> Any:
    """`name` is the column of times and `value` that of values, if they are given."""
    titles, index = list(frame.columns), frame.index
    if name is not None and name != index.name:
        if name not in titles:
            raise (place / "time").error(f"there is no column {name!r}. {suggest(str(name), titles)}")
        return frame.set_index(name)
    if (
        name is not None
        or index.dtype.kind == "m"
        or _holds_dates(index)
        or TIME_TITLE.fullmatch(str(index.name))
    ):
        return frame
    others = [title for title in titles if title != value]
    found = [x for x in others if _holds_dates(frame[x])] or list(filter(TIME_TITLE.fullmatch, others))
    if len(found) == 1:
        return frame.set_index(found[0])
    # Rows keep their numbers when a frame is sorted or filtered.
    may_be_rows = index.name is None and index.dtype.kind in "iu"
    rivals = value is not None and any(_counts_on(frame[x]) for x in others)
    if found or (may_be_rows and (rivals or sorted(index) == list(range(len(index))))):
        raise place.error(
            f'cannot tell which column holds the times. Name it with time = "…", from {listing(map(repr, found or titles))}, '
            'or name the index with .rename_axis("time").'
        )
    return frame


def _label_column(frame: Any, by: str) -> str | None:
    """The column that says whose each row is: the one called `by`, or else the only one of text."""
    texts = [title for title, column in frame.items() if all(isinstance(x, str) for x in column.tolist())]
    is_long = len(texts) == 1 and frame.index.has_duplicates
    return by if by in frame.columns else texts[0] if is_long else None


def _value_column(frame: Any, name: object, place: Place) -> str:
    titles = list(frame.columns)
    if name is not None:
        if name not in titles:
            raise (place / "column").error(f"there is no column {name!r}. {suggest(str(name), titles)}")
        return str(name)
    found = [title for title in titles if frame[title].dtype.kind in "iuf"] or titles
    if len(found) != 1:
        raise place.error(
            f'cannot tell which column holds the values. Choose with column = "…", from {listing(map(repr, found))}, '
            'or add by = "…" if there is one for each group.'
        )
    return str(found[0])


def _with_gaps(values: Any) -> list[Any]:
    return [math.nan if is_missing(value) else value for value in values]


def _columns(frame: Any, place: Place) -> dict[str, list[Any]]:
    columns = {label_text(title): _with_gaps(column.tolist()) for title, column in frame.items()}
    if len(columns) < frame.shape[1]:
        raise place.error("two columns have one name. Rename one of them.")
    return columns


def _times(index: Any) -> list[Any]:
    """Dates stay as they are, a period is its start, and a duration is in days."""
    if index.dtype.kind == "m":
        index = index.total_seconds() / 86_400
    times = _with_gaps((index.to_timestamp() if hasattr(index, "to_timestamp") else index).tolist())
    return [spelt_out(str(index.name), time) if isinstance(time, str) else time for time in times]
