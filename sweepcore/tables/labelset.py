"""The labels along one dimension, to which files and labelled objects are matched."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import Place, listing, suggest
from sweepcore.base.labels import counting, normalised_label
from sweepcore.tables.table import Table
from sweepcore.tables.wording import is_total


@dataclass(frozen=True)
class LabelSet:
    """The `labels` in the order that results have them. Messages call one a `noun`."""

    labels: list[str]
    noun: str

    @cached_property
    def index(self) -> dict[str, int]:
        """Each label's position."""
        return {label: i for i, label in enumerate(self.labels)}

    def as_spelt_in(self, titles: Collection[str]) -> list[str]:
        """The labels, or what R's read.csv makes of them in a header if the titles have those: 75+ becomes X75."""
        in_r = [re.sub(r"\W", ".", label if label[:1].isalpha() else f"X{label}") for label in self.labels]
        is_from_r = len(set(in_r).intersection(titles)) == len(in_r) > len(self.index.keys() & set(titles))
        return in_r if is_from_r else self.labels

    def unknown(self, name: str) -> str:
        """What to say of a name that is not among them."""
        padded = [label for label in self.labels if label.lstrip("0") == name.lstrip("0")]
        hint = f"Did {padded[0]!r} lose its leading zeros?" if padded and name else suggest(name, self.labels)
        return f"there is no {self.noun} {name!r}. {hint}"

    def unknown_row(self, name: str, hint: str = "") -> str:
        """The same of a file's row, which may be a total. The `hint` is for any other."""
        if is_total(name):
            return f"{self.unknown(name)} If this row is a total of the others, delete it."
        return self.unknown(name) + hint

    def positions(self, labels: list[str], place: Place, part: str = "entry") -> list[int]:
        """Where each stands among a labelled object's `labels`, which must be just these."""
        found = {label: i for i, label in enumerate(labels)}
        missing = listing((repr(label) for label in self.labels if label not in found), 5)
        if strays := [label for label in labels if label not in self.index]:
            others = f" Nor is there {listing(map(repr, strays[1:]), 5)}." * (len(strays) > 1)
            lacking = f" There is no {part} for {missing}." * bool(missing)
            remedy = "Mend the labels, or to read by position, use .to_numpy()."
            raise place.error(f"{self.unknown(strays[0])}{others}{lacking} {remedy}")
        if missing:
            raise place.error(
                f"there is no {part} for {missing}. Give every {self.noun} one, as .reindex(…, fill_value=0) does."
            )
        return [found[label] for label in self.labels]

    def in_order(self, table: Mapping[str, Any], place: Place) -> list[Any]:
        """A written table's item for each label, and 0 for one that it leaves out."""
        items: list[Any] = [0] * len(self.labels)
        for name, item in table.items():
            if normalised_label(name) not in self.index:
                raise (place / name).error(self.unknown(name))
            items[self.index[normalised_label(name)]] = item
        return items

    def note_spare_columns(self, table: Table, columns: Iterable[int]) -> None:
        """Tells of those among these unread columns that hold numbers."""
        if spare := [table.header[i] for i in columns if table.is_numeric(i) and not table.is_counter(i)]:
            table.notes.append(
                f"{table.place.file}: left out the columns that name no {self.noun}: {listing(spare)}."
            )

    def allow_default_index(self, place: Place) -> None:
        """Refuses an index of 0, 1, 2 and so on where position and label would give different values."""
        numbers = counting(len(self.labels))
        if self.labels != numbers and set(self.labels) == set(numbers):
            raise place.error(
                f"its index 0, 1, 2 … could be positions or labels, as the labels are {listing(self.labels, 5)}. "
                "Put both in one order with .sort_index(), or to read by position, use .to_numpy()."
            )

    def found_in(self, table: Table, column: int) -> NDArray[np.int64]:
        """The position of each row's label, or -1."""
        labels, rows = table.distinct(column)
        return np.array([self.index.get(label, -1) for label in labels], np.int64)[rows]

    def matched(self, table: Table, column: int, hint: str = "") -> NDArray[np.int64]:
        """The same, but a label that is not among them is refused."""
        table.refuse_formulas([column])
        found = self.found_in(table, column)
        for row in np.flatnonzero(found < 0)[:1]:
            raise table.error(row, self.unknown_row(table.cells[row, column], hint))
        return found
