"""Calendar ticks for an axis that counts days from an origin. It imports matplotlib, so import it only to draw."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator

# Each of NumPy's units of time, its length in days, and how many of them may lie between two ticks.
_STEPS = (
    ("m", 1 / 1440, (1, 2, 5, 10, 15, 30)),
    ("h", 1 / 24, (1, 2, 3, 6, 12)),
    ("D", 1, (1, 2, 4, 7, 14)),
    ("M", 30.44, (1, 2, 3, 4, 6)),
    ("Y", 365.25, (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000)),
)
# NumPy counts from Thursday, 1 January 1970. These shifts put weeks on Mondays, and years on round numbers.
_SHIFTS = {"D": 4, "Y": -1970}
# These do not depend on the computer's language, as strftime's do.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY = timedelta(days=1)


class _DateLocator(Locator):
    """Round dates, as many as have room."""

    def __init__(self, origin: datetime) -> None:
        self._origin = origin

    def __call__(self) -> Sequence[float]:
        assert self.axis
        # Python has dates only for the years 1 to 9999.
        earliest, latest = ((date - self._origin).days for date in (datetime.min + _DAY, datetime.max - _DAY))
        low, high = np.sort(self.axis.get_view_interval()).clip(earliest, latest)
        most = np.clip(self.axis.get_tick_space() * 0.75, 3, 9)
        unit, step = next((u, n) for u, days, steps in _STEPS for n in steps if high - low <= most * n * days)
        first, last = (
            np.datetime64(self._origin + x * _DAY).astype(f"M8[{unit}]").astype(int) for x in (low, high)
        )
        dates = np.arange(first + (_SHIFTS.get(unit, 0) - first) % step, last + 1, step).astype(f"M8[{unit}]")
        ticks = (dates - np.datetime64(self._origin, "s")) / np.timedelta64(1, "D")
        return [float(x) for x in ticks if low <= x <= high]


class _DateFormatter(Formatter):
    """The finest part of each date, and beneath it the rest, wherever that changes."""

    def __init__(self, origin: datetime) -> None:
        self._origin = origin

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        dates = [self._origin + timedelta(seconds=round(x * 86_400)) for x in values]
        if any(x.hour or x.minute for x in dates):
            parts = [(f"{x:%H:%M}", f"{x.day} {_MONTHS[x.month - 1]} {x.year}") for x in dates]
        elif any(x.day > 1 for x in dates):
            parts = [(f"{x.day} {_MONTHS[x.month - 1]}", str(x.year)) for x in dates]
        elif any(x.month > 1 for x in dates):
            parts = [(_MONTHS[x.month - 1], str(x.year)) for x in dates]
        else:
            return [str(x.year) for x in dates]
        return [
            fine if i and rest == parts[i - 1][1] else f"{fine}\n{rest}"
            for i, (fine, rest) in enumerate(parts)
        ]


def label_dates(axis: Axis, origin: datetime) -> None:
    """Positions along it stay in days, so all that is drawn there needs no converting."""
    axis.set_major_locator(_DateLocator(origin))
    axis.set_major_formatter(_DateFormatter(origin))
