"""A data series' times, and the intervals that they name: from numbers, dates, weeks, months and years."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from sweepcore.base.annotations import TEXT
from sweepcore.base.errors import Place, brief
from sweepcore.base.schema import Schema, is_number
from sweepcore.language.operations import Array
from sweepcore.tables.dates import Calendar, Fault, is_date, named_interval
from sweepcore.tables.reader import Reader

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
# A year and the number of a week or a month. Only a title or a key can say which.
YEAR_AND_NUMBER = re.compile(r"([12]\d{3})(?:[-/_](\d\d?)|(\d\d))")
_YEARS_NEAR_ORIGIN = 100


class TimeKeys(Schema):
    """The keys that say how to read a series' times."""

    dayfirst: bool | None = None
    weeks: Literal["iso", "mmwr"] | None = None
    interval: Annotated[Any, TEXT] = None


class Times(NamedTuple):
    """Each row's time, and the `ends` of the intervals that begin at those, if the rows name any.

    `doubt` is a note for when they may do so, though nothing says it.
    """

    times: Array
    ends: Array | None
    doubt: str


def are_years(cells: Iterable[object]) -> bool:
    """Whether cells are numbers that could be calendar years."""
    return all(isinstance(cell, int | float) and 1000 <= cell < 3000 for cell in cells)


def read_times(
    cells: Sequence[Any], keys: TimeKeys, calendar: Calendar, fault: Fault, place: Place, reader: Reader
) -> Times:
    """The times of some cells, each a finite number or text. `place` is the series' own."""
    interval = _checked_interval(keys, calendar, place)
    dayfirst = calendar.dayfirst if keys.dayfirst is None else keys.dayfirst
    calendar = calendar._replace(dayfirst=dayfirst, weeks=keys.weeks or "iso")
    if interval in ("week", "month"):
        cells = [_marked(cell, interval) for cell in cells]
    dated = [i for i, cell in enumerate(cells) if isinstance(cell, str)]
    if dated:
        times = np.array([0 if isinstance(cell, str) else cell for cell in cells], float)
        times[dated] = calendar.days([cells[i] for i in dated], lambda i, message: fault(dated[i], message))
        if (
            not interval
            and len(dated) == len(cells)
            and len(named := set(map(named_interval, set(cells)))) == 1
        ):
            interval = named.pop()
    elif interval == "year" and are_years(cells):
        times = np.array([calendar.time_of_year(cell) for cell in cells])
        # A decimal year is an instant.
        interval = None if any(cell % 1 for cell in cells) else interval
    else:
        times = np.array(calendar.from_numbers(list(cells), fault, place.keys, reader.notes), float)
        if calendar.year and all(abs(cell - calendar.year) <= _YEARS_NEAR_ORIGIN for cell in cells):
            reader.warnings.append(
                f"{place.keys}: took {cells[0]:g} for so many days after the origin. "
                'If it is a year, add interval = "year".'
            )
    if keys.weeks:
        times = _starts_of_weeks(times, calendar, fault)
    if not interval:
        return Times(times, None, _doubt(times, calendar, place) if dated else "")
    ends = _ends(times, interval, calendar, fault)
    _refuse_overlaps(times, ends, calendar, fault)
    return Times(times, ends, "")


def _checked_interval(keys: TimeKeys, calendar: Calendar, place: Place) -> Any:
    """The key `interval`. The key `weeks` implies one."""
    interval, words = keys.interval, [*_DAYS, *_MONTHS]
    if not (interval is None or interval in words or (is_number(interval) and 0 < interval < np.inf)):
        raise (place / "interval").error(
            f"found {brief(interval)}, but this must be a length of time above 0, or one of {', '.join(map(repr, words))}."
        )
    if keys.weeks and interval not in (None, "week", _DAYS["week"]):
        raise (place / "interval").error(f"this is {interval!r}, but the times are weeks. Leave it out.")
    if calendar.origin is None and (keys.weeks or interval in words):
        raise place.error(
            "weeks, months and other parts of the calendar need an origin in [time]: the date of t = 0."
        )
    return "week" if keys.weeks else interval


def _marked(cell: Any, interval: str) -> Any:
    """A cell such as 2020-9 or 202009 as the week or the month that it stands for. Any other stays as it is."""
    if not (found := YEAR_AND_NUMBER.fullmatch(cell if isinstance(cell, str) else f"{cell:.15g}")):
        return cell
    return f"{found[1]}-{'W' if interval == 'week' else ''}{int(found[2] or found[3]):02}"


def _starts_of_weeks(times: Array, calendar: Calendar, fault: Fault) -> Array:
    """The beginning of the week that holds each time, since a week may be dated by its first day or by its last."""
    starts = np.array([calendar.start_of_week(time) for time in times])
    given: dict[float, float] = {}
    for row, (start, time) in enumerate(zip(starts, times, strict=True)):
        if given.setdefault(start, time) != time:
            both = " and ".join(map(calendar.describe, (given[start], time)))
            raise fault(
                row, f"the times {both} lie in one week. If the rows are not weekly, remove the key weeks."
            )
    return starts


def _begins_month(date: datetime.datetime) -> bool:
    return date == datetime.datetime(date.year, date.month, 1)


def _ends(times: Array, interval: Any, calendar: Calendar, fault: Fault) -> Array:
    if interval not in _MONTHS:
        ends: Array = times + _DAYS.get(interval, interval)
        # Through rounding, 0.2 + 0.1 passes the next row's 0.3.
        starts = np.unique(times)
        following = starts[np.minimum(np.searchsorted(starts, times, "right"), len(starts) - 1)]
        return np.where(abs(following - ends) <= 1e-9 * (ends - times), following, ends)
    ends = np.empty(len(times))
    for row, time in enumerate(times):
        if not _begins_month(date := calendar.date(time)):
            raise fault(row, f"{date.date()} does not begin a {interval}. Give each one's first day.")
        years, month = divmod(date.month - 1 + _MONTHS[interval], 12)
        ends[row] = calendar.time(date.replace(year=date.year + years, month=month + 1))
    return ends


def _refuse_overlaps(times: Array, ends: Array, calendar: Calendar, fault: Fault) -> None:
    starts, rows = np.unique(times, return_index=True)
    if (overlaps := starts[1:] < ends[rows[:-1]]).any():
        first = int(overlaps.argmax())
        raise fault(
            int(rows[first + 1]),
            f"the time {calendar.describe(starts[first + 1])} lies within the interval that begins at "
            f"{calendar.describe(starts[first])}. Check the key interval.",
        )


def _doubt(times: Array, calendar: Calendar, place: Place) -> str:
    """A note for dates that are weekly or monthly, since publishers date such totals by their first day or their last."""
    starts = np.unique(times)
    if len(starts) < 2:
        return ""
    if not (np.diff(starts) % 7).any():
        interval = "week"
    elif all(_begins_month(calendar.date(time)) for time in starts):
        interval = "month"
    else:
        return ""
    return (
        f"{place.keys}: each date ends the interval of its count, so the one at {calendar.describe(starts[1])} is "
        f'compared with the change before that. If each date begins its {interval}, add interval = "{interval}".'
    )


def holds_dates(cells: Sequence[str]) -> bool:
    """Whether most of some cells are dates, weeks or months."""
    return 2 * sum(
        is_date(cell) or (not cell.isdigit() and bool(YEAR_AND_NUMBER.fullmatch(cell))) for cell in cells
    ) > len(cells)
