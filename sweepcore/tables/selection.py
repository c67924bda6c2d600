"""The key `where`: keeping some of a sheet's rows, and saying which columns would tell repeated rows apart."""

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import Place, brief, listing, suggest
from sweepcore.base.labels import label_text
from sweepcore.base.schema import as_list, is_number
from sweepcore.tables.dates import is_same_date
from sweepcore.tables.numerals import parse_numbers
from sweepcore.tables.sheet import Sheet


def selected(
    sheet: Sheet, where: Mapping[str, Any] | None, place: Place, needed: Collection[str] = ()
) -> Sheet:
    """The rows that have, in each column that `where` names, its value or one of its list.

    A column that is held to one value says nothing more, and could be mistaken for the data. It is left out, unless
    its title or that value is among the `needed` names and labels.
    """
    if not where:
        return sheet
    place /= "where"
    needed = {name.casefold() for name in needed}
    is_kept, spent = np.ones(len(sheet), bool), []
    for title, raw in where.items():
        column, wanted = sheet.column(title, place / title), as_list(raw)
        if not wanted or not all(isinstance(value, str | int | float) for value in wanted):
            raise (place / title).error(
                f"found {brief(raw)}, but this must be a cell's value, or a list of them."
            )
        sheet.refuse_formulas([column])
        cells, codes = sheet.factor(column)
        found = {i for value in wanted for i in _matches(value, cells, sheet, place / title)}
        _warn_of_other_spellings(sheet, cells, found)
        is_wanted = np.isin(codes, list(found))
        _warn_of_merged_cells(sheet, column, is_wanted)
        is_kept &= is_wanted
        if len(wanted) == 1 and needed.isdisjoint([title.casefold(), label_text(wanted[0]).casefold()]):
            spent.append(column)
    if not is_kept.any():
        raise place.error("each of these values is in some row, but no row has them all. Leave one out.")
    return replace(sheet, frame=sheet.frame.iloc[is_kept, sheet.other_columns(spent)])


def _warn_of_merged_cells(sheet: Sheet, column: int, is_wanted: NDArray[Any]) -> None:
    """Warns of a column that is filled only in the first row of each block, if the rest of a wanted block is lost."""
    cells, codes = sheet.factor(column)
    is_blank = np.array([not cell for cell in cells])[codes]
    is_lost = is_wanted[:-1] & is_blank[1:] & ~is_wanted[1:]
    if is_lost.any() and not is_blank[0] and (is_blank[1:] | (codes[1:] != codes[:-1])).all():
        sheet.warn(
            f"where left out row {sheet.row_numbers[is_lost.argmax() + 1]} and others whose {sheet.header[column]!r} is "
            "blank. If a blank means the same as above, as it does in merged cells, fill those in."
        )


def _warn_of_other_spellings(sheet: Sheet, cells: list[str], found: Collection[int]) -> None:
    """Warns of a cell that is left out, though it differs from a kept one only in case, width or a final point."""
    folded = [unicodedata.normalize("NFKC", cell).casefold().rstrip(".") for cell in cells]
    kept = {folded[i]: cells[i] for i in sorted(found)}
    if alike := [i for i, cell in enumerate(folded) if cell in kept and i not in found]:
        own, other = kept[folded[alike[0]]], cells[alike[0]]
        sheet.warn(
            f"kept the rows of {own!r}, and not those of {other!r}. If they are one, list both in where."
        )


def _matches(value: str | float, cells: list[str], sheet: Sheet, place: Place) -> list[int]:
    """The positions of a value among a column's distinct cells, however it is spelt there."""
    text = label_text(value)
    if is_number(value):
        decimal = sheet.decimal or ("," if sheet.separator == ";" else ".")
        numbers = parse_numbers(cells, decimal)
        found = [i for i, number in enumerate(numbers) if number == value or cells[i] == text]
    else:
        found = [i for i, cell in enumerate(cells) if cell.casefold() == text.casefold()]
        found = [cells.index(text)] if text in cells else found
        found = found or [i for i, cell in enumerate(cells) if is_same_date(text, cell)]
    if not found:
        raise place.error(f"no row has {brief(value)} in this column. {suggest(text, filter(None, cells))}")
    return found


def repeated_rows(sheet: Sheet, keys: NDArray[Any], used: Collection[int]) -> tuple[int, str, str]:
    """How many rows repeat an earlier row's key, the unused columns in which they differ, and a `where` to keep some.

    The last two are "" if the rows differ in no such column.
    """
    # The stable sort is quick on rows that are already in order.
    if not (count := int((np.diff(np.sort(keys, kind="stable")) == 0).sum())):
        return 0, "", ""
    _, firsts, key = np.unique(keys, return_index=True, return_inverse=True)
    apart = [
        i
        for i in sheet.data_columns(used)
        if (sheet.factor(i).codes != sheet.factor(i).codes[firsts[key]]).any()
    ]
    if not apart:
        return count, "", ""
    # Beside a column of names, numbers that differ are just further measurements.
    apart = [i for i in apart if not sheet.is_numeric(i)] or apart
    named = (f"column {sheet.header[i] or i + 1!r} ({listing(sheet.factor(i).labels, 3)})" for i in apart)
    example = f'where = {{ "{sheet.header[apart[0]]}" = "{sheet.factor(apart[0]).labels[0]}" }}'
    return count, listing(named, 4), example
