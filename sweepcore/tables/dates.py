"""Dates as people and spreadsheets write them, and their times in days from an origin."""

import datetime
import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from sweepcore.base.errors import InputError, Place, brief

# Makes the error for the date at one position.
Fault = Callable[[int, str], InputError]
_DAY = datetime.timedelta(days=1)
# A spreadsheet counts days from here. One that has lost a cell's format shows the count.
_SPREADSHEET_ORIGIN = datetime.datetime(1899, 12, 30)
_LEAST_DAY_COUNT = 15_000
_PACKED = re.compile(r"(19\d\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# How the months' names begin in English, German, French, Spanish, Italian, Portuguese, Dutch and Swedish.
# The number of the group that matches is the month's.
_MONTH_NAMES = re.compile(
    "(jan|jän|ene|gen)|(feb|f[ée]v)|(m[aä]r|mrz|mrt|maa)|(a[pvb]r)|(ma[yijg]|mei)|(jun|juin|giu)|"
    "(jul|juil|lug)|(aug|ao[uû]|ago)|(se[pt])|(o[ckut]t)|(nov)|(d[eéi][cz])"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(t|,? +(at )?)(?P<hours>\d\d?):(?P<minutes>\d\d)(:(?P<seconds>\d\d([.,]\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$"
)
_YEAR = r"(?P<year>[12]\d{3})"
_ANY_YEAR = r"(?P<year>[12]\d{3}|\d\d)"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_ORDINAL = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_GAP = r"(?:[-/. ,]+(?:de |of )?)?"
# pandas.to_datetime cannot stand in for these. It takes "2020" and "may" for dates, swaps a day and a month without
# a word, and would have to be imported to parse expressions.
_FORMS = (
    rf"{_YEAR}(?P<gap>[-/.]) ?(?P<month>\d\d?)(?P=gap) ?(?P<day>\d\d?)\.?",
    rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    rf"(?P<day>\d\d?)(?P<gap>[-/.]) ?(?P<second>\d\d?)(?P=gap) ?{_ANY_YEAR}",
    rf"{_ORDINAL}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
    rf"{_NAME}{_GAP}{_ORDINAL}[-/. ,]+{_ANY_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}(?P<day>\d\d?))?",
    rf"{_NAME}{_GAP}{_YEAR}",
    rf"{_YEAR}[-/m](?P<month>\d\d)",
    rf"{_YEAR}[- ]?w(?P<week>\d\d?)(?:-(?P<day>[1-7]))?",
)


class _Fields(NamedTuple):
    """A date as it was written. If it `is_swappable`, as 01/02/2020 is, its `day` is merely its first number."""

    year: str
    month: int
    day: int
    week: int | None
    clock: datetime.timedelta
    is_swappable: bool
    has_day: bool


def month_number(name: str) -> int | None:
    """The number of the month that a name begins like."""
    named = _MONTH_NAMES.match(name.casefold())
    return named.lastindex if named else None


# A long table repeats each date for every place.
@functools.lru_cache(4096)
def _fields(text: str) -> _Fields | None:
    text, clock = " ".join(text.casefold().split()).lstrip("'"), datetime.timedelta()
    if time := _CLOCK.search(text):
        hours, minutes = int(time["hours"]), int(time["minutes"])
        seconds = float((time["seconds"] or "0").replace(",", "."))
        if time["half"]:
            hours = hours % 12 + (12 if time["half"] == "pm" else 0)
        if hours > 24 or minutes > 59 or seconds > 61:
            return None
        text, clock = text[: time.start()], datetime.timedelta(0, seconds, minutes=minutes, hours=hours)
    text = _WEEKDAY.sub("", text)
    for form in _FORMS:
        if not (match := re.fullmatch(form, text)):
            continue
        found = match.groupdict()
        month = int(found.get("month") or found.get("second") or 1)
        if "name" in found and not (month := month_number(found["name"]) or 0):
            continue
        week = int(found["week"]) if "week" in found else None
        day = found.get("day")
        return _Fields(found["year"], month, int(day or 1), week, clock, "second" in found, bool(day))
    return None


def is_date(text: str) -> bool:
    """Whether text has the form of a date, though perhaps of one that does not exist."""
    return len(text) < 60 and _fields(text) is not None


def named_interval(text: str) -> str | None:
    """ "week" or "month" if a date names a whole one, as 2020-W14 and Mar 2020 do."""
    if (date := _fields(text)) is None or date.has_day:
        return None
    return "month" if date.week is None else "week"


def names_first_of_month(texts: Iterable[str]) -> bool:
    """Whether all the texts are dates on the first of a month, which is what a spreadsheet makes of 2020-03."""
    dates = list(map(_fields, texts))
    return all(
        x and x.week is None and not x.clock and 1 in (x.day, x.is_swappable and x.month) for x in dates
    )


def is_same_date(first: str, second: str) -> bool:
    """Whether two texts are one date, in forms that leave no doubt."""
    a, b = _fields(first), _fields(second)
    return a is not None and a == b


def _day_comes_first(texts: Sequence[str], dates: list[_Fields], fault: Fault) -> bool:
    """The order of day and month, from the first date that can be read in one way only."""
    swappable = {i: date for i, date in enumerate(dates) if date.is_swappable}
    if telling := [date for date in swappable.values() if max(date.day, date.month) > 12]:
        return telling[0].day > 12
    if doubtful := [i for i, date in swappable.items() if date.day != date.month]:
        row = doubtful[0]
        remedy = "Add dayfirst = true or false."
        raise fault(row, f"{brief(texts[row])} could have its day or its month first. {remedy}")
    return True


def _years_after(two_digits: int, year: int) -> int:
    """How far the nearest year that ends in these digits lies after `year`, from -50 to 49."""
    return (two_digits - year + 50) % 100 - 50


def _week_start(date: datetime.datetime, weeks: str) -> datetime.datetime:
    """The first day of a date's week. ISO weeks begin on Monday, and the CDC's MMWR weeks on Sunday."""
    return date - _DAY * (date.isoweekday() % 7 if weeks == "mmwr" else date.weekday())


def _moment(date: _Fields, dayfirst: bool, near: int, weeks: str) -> datetime.datetime:
    year = int(date.year) if len(date.year) > 2 else near + _years_after(int(date.year), near)
    if date.week is not None:
        # In both calendars a week belongs to the year that has four of its days, so the first holds 4 January.
        start = _week_start(datetime.datetime(year, 1, 4), weeks) + 7 * (date.week - 1) * _DAY
        if (start + 3 * _DAY).year != year:
            raise ValueError
        return start + (date.day - 1) * _DAY + date.clock
    if date.is_swappable and not dayfirst:
        return datetime.datetime(year, date.day, date.month) + date.clock
    return datetime.datetime(year, date.month, date.day) + date.clock


def _refuse_year_first(texts: Sequence[str], dates: list[_Fields], near: int, fault: Fault) -> None:
    """Refuses the likes of 20-03-15 if reading the year first brings them nearer to the year `near`."""
    short = {i: date for i, date in enumerate(dates) if date.is_swappable and len(date.year) == 2}
    if all(date.month <= 12 and 0 < int(date.year) <= 31 for date in short.values()):
        if_first = sum(abs(_years_after(date.day, near)) for date in short.values())
        if_last = sum(abs(_years_after(int(date.year), near)) for date in short.values())
        if if_first < if_last:
            row = min(short)
            raise fault(row, f"{brief(texts[row])} could have its year first or last. Write years in full.")


def read_dates(
    texts: Sequence[str], dayfirst: bool | None, near: int, fault: Fault, weeks: str = "iso"
) -> list[datetime.datetime]:
    """Dates that are all written in one way. A year of two digits is the one nearest to the year `near`.

    A time of day is read as the clock showed it, whatever its zone.
    """
    dates = []
    for i, text in enumerate(texts):
        if (date := _fields(text)) is None:
            raise fault(i, f"{brief(text)} is not a date. Write it like 2020-03-31.")
        dates.append(date)
    _refuse_year_first(texts, dates, near, fault)
    if dayfirst is None:
        dayfirst = _day_comes_first(texts, dates, fault)
    moments = []
    for i, date in enumerate(dates):
        try:
            moments.append(_moment(date, dayfirst, near, weeks))
        except ValueError:
            first = "day" if dayfirst else "month"
            how = f", with the {first} first. Check dayfirst" if date.is_swappable else ""
            if date.week is not None:
                how = f" among the {weeks.upper()} weeks. Check the series' key weeks"
            raise fault(i, f"there is no date {brief(texts[i])}{how}.") from None
    return moments


class Calendar(NamedTuple):
    """How dates become times. `origin` is the date of t = 0. `dayfirst` says how to read 01/02/2020, and
    `weeks` how to read 2020-W14.
    """

    origin: datetime.datetime | None = None
    dayfirst: bool | None = None
    weeks: str = "iso"

    @property
    def year(self) -> int | None:
        return self.origin.year if self.origin else None

    def days(self, texts: Sequence[str], fault: Fault) -> list[float]:
        """Each date's time, in days from the origin."""
        if self.origin is None:
            what = "is a date, so" if is_date(texts[0]) else "is not a number. If it is a date,"
            raise fault(0, f"{brief(texts[0])} {what} it needs an origin in [time]: the date of t = 0.")
        dates = read_dates(texts, self.dayfirst, self.origin.year, fault, self.weeks)
        return list(map(self.time, dates))

    def time(self, date: datetime.datetime) -> float:
        assert self.origin
        return (date - self.origin) / _DAY

    def date(self, time: float) -> datetime.datetime:
        assert self.origin
        return self.origin + time * _DAY

    def time_of_year(self, year: float) -> float:
        """The time of a calendar year, whole or decimal. 2001.5 is the middle of 2001."""
        begin, end = (self.time(datetime.datetime(int(year) + i, 1, 1)) for i in (0, 1))
        return begin + year % 1 * (end - begin)

    def start_of_week(self, time: float) -> float:
        """The time at which the week that holds a time begins."""
        midnight = datetime.datetime.combine(self.date(time), datetime.time())
        return self.time(_week_start(midnight, self.weeks))

    def from_numbers(self, numbers: list[float], fault: Fault, source: str, notes: list[str]) -> list[float]:
        """The times that a column of numbers stands for. They may be dates, as 20200331 and a spreadsheet's 43921 are."""
        if numbers and all(_PACKED.fullmatch(f"{number:.15g}") for number in numbers):
            return self.days([_PACKED.sub(r"\1-\2-\3", f"{number:.15g}") for number in numbers], fault)
        if not self.origin or min(numbers, default=0) <= _LEAST_DAY_COUNT:
            return numbers
        origin = (self.origin - _SPREADSHEET_ORIGIN) / _DAY
        took = f"{source}: took {numbers[0]:.15g} for"
        if min(numbers) > origin / 2 and max(numbers) < 2 * origin:
            notes.append(f"{took} a spreadsheet's date, at the time {self.describe(numbers[0] - origin)}.")
            return [number - origin for number in numbers]
        notes.append(f"{took} so many days after the origin. If it is a date, write it like 2020-03-31.")
        return numbers

    def with_times(self, raw: Any, place: Place) -> Any:
        """A list or a table in which each date has become its time."""
        # An axis may list millions of numbers, which need not be looked at one by one.
        has_text = isinstance(raw, list) and any(issubclass(kind, str) for kind in set(map(type, raw)))
        if not has_text and not isinstance(raw, dict):
            return raw
        keys = list(raw) if isinstance(raw, dict) else range(len(raw))
        if not (dated := [key for key in keys if isinstance(raw[key], str) and is_date(raw[key])]):
            return raw
        times = self.days([raw[key] for key in dated], lambda i, text: (place / dated[i]).error(text))
        changed = raw.copy()
        for key, time in zip(dated, times, strict=True):
            changed[key] = time
        return changed

    def describe(self, time: float) -> str:
        """A time for messages, with its date."""
        try:
            date = f" ({self.date(time).date()})" if self.origin else ""
        except (OverflowError, ValueError):
            date = ""
        return f"{time:.10g}{date}"
