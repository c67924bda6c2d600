"""The rows of a data series, with their gaps, their repeated times and the intervals that they name."""

from typing import NamedTuple

import numpy as np

from sweepcore.language.operations import Array


class DataRows(NamedTuple):
    """Rows in order of time. A time that was measured several times has a row for each measurement.

    Attributes:
        times: Each row's time, with shape (rows,).
        values: (rows, labels), with NaN where a label has no value.
        is_listed: (rows, labels). Whether the label has a cell in the row, be it only a gap.
        ends: If each row names an interval that begins at its time, as a week does, where those intervals end.
        interval_doubt: What to tell a user who takes changes over the rows, if they may name intervals after all.
    """

    times: Array
    values: Array
    is_listed: Array
    ends: Array | None = None
    interval_doubt: str = ""

    @property
    def has_value(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def is_measured(self) -> Array:
        """Whether each row has a value for any label."""
        return np.asarray(self.has_value.any(axis=1))

    def take(self, rows: Array) -> "DataRows":
        """The rows that a mask selects."""
        ends = None if self.ends is None else self.ends[rows]
        return DataRows(self.times[rows], self.values[rows], self.is_listed[rows], ends, self.interval_doubt)
