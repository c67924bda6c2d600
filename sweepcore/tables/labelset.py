"""The labels along one dimension, to which files and labelled objects are matched."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import Place, counted, listing, suggest
from sweepcore.base.labels import ByLabel, counting, normalised_label, refuse_repeats
from sweepcore.tables.recognise import is_total
from sweepcore.tables.sheet import Sheet


@dataclass(frozen=True)
class LabelSet:
    """The `labels` in the order that results have them. Messages call one a `noun`."""

    labels: list[str]
    noun: str

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each label's position."""
        return {label: i for i, label in enumerate(self.labels)}

    @cached_property
    def _by_any_case(self) -> dict[str, str]:
        """The labels by their lower case, except those that another label differs from only in case."""
        counts = Counter(label.casefold() for label in self.labels)
        return {label.casefold(): label for label in self.labels if counts[label.casefold()] == 1}

    def spelt(self, name: str) -> str:
        """The label that a name is, in any letter case or as a float such as 1001.0, or else the name itself."""
        if name in self.index:
            return name
        whole = name.removesuffix(".0")
        return (
            whole if whole.isdigit() and whole in self.index else self._by_any_case.get(name.casefold(), name)
        )

    def respelt(self, titles: Collection[str]) -> list[str]:
        """Each title as the label that it is. Beside a label's own spelling, another case is another title."""
        exact = set(titles)
        return [title if self.spelt(title) in exact else self.spelt(title) for title in titles]

    def count_in(self, names: Iterable[str]) -> int:
        """How many of the labels are among some names."""
        return len(self.index.keys() & set(map(self.spelt, names)))

    def as_spelt_in(self, titles: Collection[str]) -> list[str]:
        """The labels, or what R's read.csv makes of them in a header if the titles have those: 75+ becomes X75."""
        in_r = [re.sub(r"\W", ".", label if label[:1].isalpha() else f"X{label}") for label in self.labels]
        is_from_r = len(set(in_r).intersection(titles)) == len(in_r) > len(self.index.keys() & set(titles))
        return in_r if is_from_r else self.labels

    def unknown(self, name: str) -> str:
        """The message for a name that is not a label."""
        padded = [label for label in self.labels if label.lstrip("0") == name.lstrip("0")]
        hint = f"Did {padded[0]!r} lose its leading zeros?" if padded and name else suggest(name, self.labels)
        return f"there is no {self.noun} {name!r}. {hint}"

    def positions(self, keys: list[str], place: Place, part: str = "entry") -> list[int]:
        """Each label's position among a labelled object's `keys`, which must be the labels in any order."""
        keys = self.respelt(keys)
        refuse_repeats(keys, place, "Keep one entry for each label.")
        found = {key: i for i, key in enumerate(keys)}
        missing = listing((repr(label) for label in self.labels if label not in found), 5)
        if strays := [key for key in keys if key not in self.index]:
            others = f" Nor is there {listing(map(repr, strays[1:]), 5)}." if strays[1:] else ""
            lacking = f" There is no {part} for {missing}." if missing else ""
            remedy = "Mend the labels, or to read by position, use .to_numpy()."
            raise place.error(f"{self.unknown(strays[0])}{others}{lacking} {remedy}")
        if missing:
            raise place.error(
                f"there is no {part} for {missing}. Give every {self.noun} one, as .reindex(…, fill_value=0) does."
            )
        return [found[label] for label in self.labels]

    def in_order(self, table: Mapping[str, Any], place: Place) -> list[Any]:
        """A table's item for each label. A written table gives 0 to a label that it leaves out."""
        if isinstance(table, ByLabel):
            self.positions(list(table), place)
        keys = self.keys_by_position(table, place)
        return [table[keys[i]] if i in keys else 0 for i in range(len(self))]

    def keys_by_position(self, table: Mapping[str, Any], place: Place) -> dict[int, str]:
        """A table's keys, by the positions of their labels. Each must be a label, and no two the same."""
        keys: dict[int, str] = {}
        for key in table:
            if (label := self.spelt(normalised_label(key))) not in self.index:
                raise (place / key).error(self.unknown(key))
            if keys.setdefault(self.index[label], key) != key:
                raise (place / key).error(f"{self.noun} {label!r} is there twice. Keep one entry for it.")
        return keys

    def check_default_index(self, place: Place) -> None:
        """Refuses an index of 0, 1, 2 and so on where position and label would give different values."""
        numbers = counting(len(self))
        if self.labels != numbers and set(self.labels) == set(numbers):
            raise place.error(
                f"its index 0, 1, 2 … could be positions or labels, as the labels are {listing(self.labels, 5)}. "
                "Put both in one order with .sort_index(), or to read by position, use .to_numpy()."
            )

    def found_in(self, sheet: Sheet, column: int) -> NDArray[np.int64]:
        """The position of each row's label, or -1 where it is unknown."""
        labels, codes = sheet.factor(column)
        return np.array([self.index.get(self.spelt(label), -1) for label in labels], np.int64)[codes]

    def matched(self, sheet: Sheet, column: int, hint: str = "") -> NDArray[np.int64]:
        """The position of each row's label. An unknown one is refused, with the `hint` unless it is a total."""
        sheet.refuse_formulas([column])
        found = self.found_in(sheet, column)
        if (found < 0).any():
            row = int(found.argmin())
            name = sheet.texts(column)[row]
            hint = " If this row is a total of the others, delete it." if is_total(name) else hint
            hint += (
                f' To keep only some rows, list their labels: where = {{ "{sheet.header[column]}" = […] }}.'
            )
            raise sheet.error(row, self.unknown(name) + hint)
        return found

    def label_column(self, sheet: Sheet, title: str, taken: list[int]) -> int | None:
        """The column with this `title`, or else the one with most of the labels, if any has enough."""

        def merit(column: int) -> tuple[bool, int, int, bool]:
            cells = set(map(self.spelt, sheet.factor(column).labels))
            known = len(cells & self.index.keys())
            is_enough = 2 * known > len(cells) and (2 * known > len(self) or not sheet.is_numeric(column))
            is_titled = sheet.header[column].casefold() == title.casefold()
            return is_titled, known if is_enough else 0, known - len(cells), not sheet.is_counter(column)

        best = max(sheet.other_columns(taken), key=merit, default=None)
        return best if best is not None and any(merit(best)[:2]) else None

    def titled_columns(self, sheet: Sheet, taken: list[int]) -> list[int]:
        """The column of each label, if the header has most of them. A label that it lacks is refused."""
        free = sheet.other_columns(taken)
        spelt = LabelSet(self.as_spelt_in([sheet.header[i] for i in free]), self.noun)
        titles = dict(zip(free, spelt.respelt([sheet.header[i] for i in free]), strict=True))
        columns = [i for i in free if titles[i] in spelt.index]
        if 2 * len({titles[i] for i in columns}) < len(self):
            return []
        order = one_for_each(sheet, [spelt], [[spelt.index[titles[i]] for i in columns]], "column")
        self.note_spare_columns(sheet, [*taken, *columns])
        return [columns[i] for i in order]

    def could_be_in(self, sheet: Sheet, column: int) -> bool:
        """Whether a column could be meant for the labels, even if it does not hold them, as names or codes could.

        If none could, the rows may be read by position.
        """
        cells = sheet.factor(column).labels
        if 2 * self.count_in(cells) > len(self):
            return True
        if sheet.is_counter(column) or len(cells) < len(sheet):
            return False
        return not sheet.is_numeric(column) or (
            self.labels != counting(len(self), 1) and all(map(str.isdigit, cells))
        )

    def by_position(self, sheet: Sheet, values: NDArray[Any]) -> NDArray[Any]:
        """The values of a file without labels, which must have one for each."""
        if len(values) != len(self):
            raise sheet.place.error(
                f"this has {counted(len(values), 'number')} and no labels, so it needs {len(self)}: one for each {self.noun}."
            )
        self.note_read_by_position(sheet)
        return values

    def note_read_by_position(self, sheet: Sheet, *others: "LabelSet") -> None:
        orders = " and ".join(listing(side.labels, 4) for side in (self, *others))
        sheet.notes.append(
            f"{sheet.place.file} lacks labels, so it was read by position, in the order {orders}."
        )

    def note_spare_columns(self, sheet: Sheet, used: Iterable[int]) -> None:
        """Notes the columns of numbers that are not `used`."""
        if spare := [sheet.header[i] for i in sheet.data_columns(used) if sheet.is_numeric(i)]:
            sheet.note(f"left out the columns that name no {self.noun}: {listing(spare)}.")


def one_for_each(
    sheet: Sheet, sides: list[LabelSet], found: list[Any], part: str = "row", hint: str = ""
) -> NDArray[np.int64]:
    """The row or column for each combination of the `sides`' labels, in C order. Each must have exactly one.

    `found` has, for each side, the position of every row's or column's label. The `hint` is for one that repeats.
    """
    sizes = list(map(len, sides))
    entries = np.ravel_multi_index(np.array(found, int), sizes) if sides else np.zeros(len(sheet), int)
    counts = np.bincount(entries, minlength=math.prod(sizes))

    def name(entry: np.intp) -> str:
        positions = zip(sides, np.unravel_index(entry, sizes), strict=True)
        return " in ".join(f"{side.noun} {side.labels[i]!r}" for side, i in positions) or "the header"

    if counts.max() > 1:
        entry = np.argmax(counts > 1)
        rows = f" (rows {listing(sheet.row_numbers[entries == entry], 5)})" if part == "row" else ""
        hint += ", or choose among them with where" if part == "row" else ""
        raise sheet.place.error(f"{name(entry)} has {counts[entry]} {part}s{rows}. Keep one{hint}.")
    if not counts.all():
        first, *others = np.flatnonzero(counts == 0)
        more = f" (one of {len(others) + 1} without)" if others else ""
        raise sheet.place.error(f"{name(first)} has no {part}{more}. Add one, or mend its spelling.")
    return np.argsort(entries)
