"""Dates as people and spreadsheets write them, and their times in days from an origin."""

import datetime
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from sweepcore.base.errors import InputError, Place, brief

# Makes the error for the date at one position.
Fault = Callable[[int, str], InputError]
_DAY = datetime.timedelta(days=1)
# A spreadsheet counts days from here. One that has lost a cell's format shows the count.
_SPREADSHEET_ORIGIN, _LEAST_DAY_COUNT = datetime.datetime(1899, 12, 30), 15_000
_PACKED = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# How the months' names begin in English, German, French, Spanish, Italian, Portuguese, Dutch and Swedish.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|f[ée]v",
    "m[aä]r|mrz|mrt|maa",
    "a[pvb]r",
    "ma[yijg]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[ckut]t",
    "nov",
    "d[eéi][cz]",
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR, _NAME, _ORDINAL = (
    r"(?P<year>[12]\d{3})",
    r"(?P<name>[^\W\d_]{3,10})\.?",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?",
)
_ANY_YEAR, _GAP = r"(?P<year>[12]\d{3}|\d\d)", r"(?:[-/. ,]+(?:de |of )?)?"
_FORMS = tuple(
    map(
        re.compile,
        (
            rf"{_YEAR}(?P<gap>[-/.]) ?(?P<month>\d\d?)(?P=gap) ?(?P<day>\d\d?)\.?",
            rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日",
            rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<second>\d\d?)(?P=gap) ?{_ANY_YEAR}",
            rf"{_ORDINAL}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
            rf"{_NAME}{_GAP}{_ORDINAL}[-/. ,]+{_ANY_YEAR}",
            rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}(?P<day>\d\d?))?",
            rf"{_NAME}{_GAP}{_YEAR}",
            rf"{_YEAR}[-/m](?P<month>\d\d)",
            rf"{_YEAR}[- ]?w(?P<week>\d\d?)(?:-(?P<day>[1-7]))?",
        ),
    )
)


class _Parts(NamedTuple):
    """A date's `fields` as they were written, by the names in _FORMS, and the time of day."""

    fields: dict[str, str]
    clock: datetime.timedelta


def _parts(text: str) -> _Parts | None:
    text, clock = " ".join(text.casefold().split()).lstrip("'"), datetime.timedelta()
    if found := _CLOCK.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        seconds = float((found[3] or "0").replace(",", "."))
        if hour > 24 or int(found[2]) > 59 or seconds > 61:
            return None
        text, clock = (
            text[: found.start()],
            datetime.timedelta(hours=hour, minutes=int(found[2]), seconds=seconds),
        )
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    for match in filter(None, (form.fullmatch(text) for form in _FORMS)):
        fields = {key: value for key, value in match.groupdict().items() if value}
        months = [i for i, month in enumerate(_MONTHS, 1) if re.match(month, fields.get("name", ""))]
        if months or "name" not in fields:
            return _Parts(fields | ({"month": str(months[0])} if months else {}), clock)
    return None


def is_date(text: str) -> bool:
    """Whether it has the form of a date. It may still be one that does not exist."""
    return len(text) < 60 and _parts(text) is not None


def spelt_out(title: str, cell: str) -> str:
    """A cell of a column of times. Under a title with "week" in it, 2020-09 is a week and not a month."""
    return re.sub(r"^([12]\d{3})[-/_](\d\d?)$", r"\1-W\2", cell) if "week" in title.casefold() else cell


def holds_dates(title: str, cells: Iterable[str]) -> bool:
    """Whether most of a column's first cells are dates."""
    sample = [spelt_out(title, cell) for cell in itertools.islice(cells, 50)]
    return 2 * sum(map(is_date, sample)) > len(sample)


def _day_comes_first(texts: Sequence[str], parts: list[_Parts], fault: Fault) -> bool:
    """From any date that can be read in one way only."""
    pairs = {
        i: (int(p.fields["first"]), int(p.fields["second"]))
        for i, p in enumerate(parts)
        if "first" in p.fields
    }
    if telling := [first > 12 for first, second in pairs.values() if max(first, second) > 12]:
        return telling[0]
    for i in (i for i, (first, second) in pairs.items() if first != second):
        raise fault(
            i, f"{brief(texts[i])} could have its day or its month first. Add dayfirst = true or false."
        )
    return True


def _full_year(written: str, near: int) -> int:
    return int(written) if len(written) > 2 else near + (int(written) - near + 50) % 100 - 50


def _moment(parts: _Parts, dayfirst: bool, near: int) -> datetime.datetime:
    fields = parts.fields
    year, day = _full_year(fields["year"], near), int(fields.get("day", 1))
    if "week" in fields:
        return datetime.datetime.fromisocalendar(year, int(fields["week"]), day) + parts.clock
    if "first" not in fields:
        return datetime.datetime(year, int(fields["month"]), day) + parts.clock
    day, month = (int(fields[key]) for key in ("first", "second")[:: 1 if dayfirst else -1])
    return datetime.datetime(year, month, day) + parts.clock


def _refuse_year_first(texts: Sequence[str], parts: list[_Parts], near: int, fault: Fault) -> None:
    """20-03-15 may be 15 March 2020, and is taken to be in doubt if that lies nearer the origin."""
    short = [i for i, p in enumerate(parts) if "first" in p.fields and len(p.fields["year"]) == 2]
    if short and all(
        int(parts[i].fields["second"]) <= 12 and 0 < int(parts[i].fields["year"]) <= 31 for i in short
    ):
        first, last = (
            sum(abs(_full_year(parts[i].fields[key], near) - near) for i in short)
            for key in ("first", "year")
        )
        if first < last:
            raise fault(
                short[0], f"{brief(texts[short[0]])} could have its year first or last. Write years in full."
            )


def read_dates(
    texts: Sequence[str], dayfirst: bool | None, near: int, fault: Fault
) -> list[datetime.datetime]:
    """Dates that are all written in one way. A year of two digits is the one nearest to the year `near`.

    A time of day is read as the clock showed it, whatever its zone.
    """
    parts = []
    for i, text in enumerate(texts):
        if (found := _parts(text)) is None:
            raise fault(i, f"{brief(text)} is not a date. Write it like 2020-03-31.")
        parts.append(found)
    _refuse_year_first(texts, parts, near, fault)
    order = _day_comes_first(texts, parts, fault) if dayfirst is None else dayfirst
    moments = []
    for i, found in enumerate(parts):
        try:
            moments.append(_moment(found, order, near))
        except ValueError:
            how = f", with the {'day' if order else 'month'} first. Check dayfirst" * (
                "first" in found.fields
            )
            raise fault(i, f"there is no date {brief(texts[i])}{how}.") from None
    return moments


class Calendar(NamedTuple):
    """`origin` is the date of t = 0. `dayfirst` says how to read 01/02/2020."""

    origin: datetime.datetime | None = None
    dayfirst: bool | None = None

    @property
    def year(self) -> int | None:
        return self.origin.year if self.origin else None

    def days(self, texts: Sequence[str], fault: Fault) -> list[float]:
        """Each date's time."""
        if self.origin is None:
            what = "is a date, so" if is_date(texts[0]) else "is not a number. If it is a date,"
            raise fault(0, f"{brief(texts[0])} {what} it needs an origin in [time]: the date of t = 0.")
        return [
            (date - self.origin) / _DAY for date in read_dates(texts, self.dayfirst, self.origin.year, fault)
        ]

    def from_numbers(self, numbers: list[float], fault: Fault, source: str, notes: list[str]) -> list[float]:
        """The times that a column of numbers stands for. They may be dates, as 20200331 and a spreadsheet's 43921 are."""
        if numbers and all(_PACKED.fullmatch(f"{number:.15g}") for number in numbers):
            texts = (f"{number:.15g}" for number in numbers)
            return self.days([f"{x[:4]}-{x[4:6]}-{x[6:]}" for x in texts], fault)
        if not self.origin or min(numbers, default=0) <= _LEAST_DAY_COUNT:
            return numbers
        origin = (self.origin - _SPREADSHEET_ORIGIN) / _DAY
        if min(numbers) > origin / 2 and max(numbers) < 2 * origin:
            notes.append(
                f"{source}: took {numbers[0]:.15g} for a spreadsheet's date, at the time {self.describe(numbers[0] - origin)}."
            )
            return [number - origin for number in numbers]
        notes.append(
            f"{source}: took {numbers[0]:.15g} for so many days after the origin. If it is a date, write it like 2020-03-31."
        )
        return numbers

    def with_times(self, raw: Any, place: Place) -> Any:
        """A list or a table in which each date has become its time."""
        # An axis may list millions of numbers, which need not be looked at one by one.
        if isinstance(raw, list) and not any(issubclass(kind, str) for kind in set(map(type, raw))):
            return raw
        keys = list(raw) if isinstance(raw, dict) else range(len(raw)) if isinstance(raw, list) else ()
        if not (dated := [key for key in keys if isinstance(raw[key], str) and is_date(raw[key])]):
            return raw
        changed, times = (
            raw.copy(),
            self.days([raw[key] for key in dated], lambda i, text: (place / dated[i]).error(text)),
        )
        for key, time in zip(dated, times, strict=True):
            changed[key] = time
        return changed

    def describe(self, time: float) -> str:
        """A time for messages, with its date."""
        try:
            date = f" ({(self.origin + time * _DAY).date()})" if self.origin else ""
        except (OverflowError, ValueError):
            date = ""
        return f"{time:.10g}{date}"
