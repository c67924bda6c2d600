"""An axis of draws, from a file, a DataFrame or lists: which columns the sweep uses, and their numbers."""

import difflib
import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base.annotations import Holds
from sweepcore.base.errors import Place, brief, listing
from sweepcore.base.files import is_file
from sweepcore.base.labels import is_frame, normalised_label
from sweepcore.base.schema import is_number, plain, validate
from sweepcore.inputs.labelled import list_or_table
from sweepcore.language.operations import Array
from sweepcore.language.syntax import RESERVED_NAMES, check_name, is_name, parse
from sweepcore.model.definition import MODEL, NETWORK_NAMES, ModelDefinition
from sweepcore.tables.gaps import GapCodes
from sweepcore.tables.reader import FileKeys, Reader, RowKeys
from sweepcore.tables.selection import selected
from sweepcore.tables.sheet import Sheet


class _DrawsFile(FileKeys):
    columns: Any = None


class _DrawsFrame(RowKeys):
    file: Any
    columns: Any = None


class Draws(NamedTuple):
    """An axis of draws as it was `written`: a file's keys, or else columns of numbers.

    `used` are the names that a column could set.
    """

    written: dict[str, Any]
    used: Collection[str]


def holds_frame(raw: object) -> bool:
    """Whether an axis is a DataFrame, alone or in place of a file."""
    return is_frame(raw.get("file") if isinstance(raw, Mapping) else raw)


def is_draws(raw: object) -> bool:
    """Whether an axis names a file, or is a table of columns."""
    if not isinstance(raw, dict) or not raw:
        return False
    return _names_file(raw) or all(isinstance(column, list | np.ndarray) for column in raw.values())


def _names_file(raw: dict[str, Any]) -> bool:
    return "file" in raw and not isinstance(raw["file"], dict | list | np.ndarray)


def used_names(written: dict[str, Any], holds: Holds, model: ModelDefinition, place: Place) -> set[str]:
    """The parameters of a sweep and its model, and the other names in their expressions that have no meaning yet."""
    read: set[str] = set()
    taken = {*RESERVED_NAMES, *(NETWORK_NAMES if "network" in written else ())}

    def visit(value: Any, holds: Holds, place: Place, *, is_table: bool = False) -> None:
        # In a table such as [parameters], "file" is a user's own name.
        if holds.declares:
            taken.update(value)
        if holds.text:
            return
        if isinstance(value, str) and not holds.each:
            read.update(parse(value, place).names)
        elif isinstance(value, list) and not set(map(type, value)) <= {int, float}:
            for i, item in enumerate(value):
                visit(item, holds.each or holds, place / i)
        elif isinstance(value, dict) and (is_table or not is_file(value)):
            for key, item in value.items():
                visit(item, holds.at(key), place / key)

    visit(model.tables, MODEL, model.place)
    for key, table in written.items():
        if key != "model":
            visit(table, holds.at(key), place / key, is_table=True)
    return read - taken | {*model.parameters, *written.get("parameters", ())}


def _chosen(columns: object, place: Place) -> dict[str, str]:
    """The key `columns`, as each parameter's title. It is empty if the key is left out."""
    if columns is None:
        return {}
    titles = list(columns.values()) if isinstance(columns, dict) else columns
    if not isinstance(titles, list) or not titles or not all(isinstance(title, str) for title in titles):
        raise place.error(
            f'found {brief(columns)}, but this must be a list such as ["beta"], or a table such as {{ beta = "theta.1" }}.'
        )
    if isinstance(columns, list) and (unfit := [title for title in titles if not is_name(title)]):
        raise place.error(
            f'{brief(unfit[0])} cannot be a name. Give it one: columns = {{ alpha = "{unfit[0]}" }}.'
        )
    chosen = columns if isinstance(columns, dict) else dict(zip(titles, titles, strict=True))
    for name in chosen:
        check_name(name, place)
    return chosen


def _columns(sheet: Sheet, chosen: dict[str, str], used: Collection[str], place: Place) -> dict[str, int]:
    """Each parameter's column: as `chosen`, or else by its name. Notes say what is left out."""
    titles = chosen or {title: title for title in sheet.header if title in used}
    if chosen or sheet.is_file:
        place /= "columns"
    columns = {name: sheet.column(title, place) for name, title in titles.items()}
    spare = [sheet.header[i] for i in sheet.data_columns(columns.values()) if sheet.header[i]]
    if chosen:
        # A renaming alone may have been meant.
        if passed := [title for title in spare if title in used and title not in chosen]:
            sheet.note(f"left out {listing(passed)}, which `columns` does not list.")
        return columns
    hint = _near_miss(spare, [name for name in used if name not in titles])
    if not columns:
        example = next((title for title in spare if not title.endswith("__")), "theta.1")
        raise sheet.place.error(
            f"no column has the name of a parameter. The columns are {listing(map(repr, spare))}. "
            + (hint.strip() or f'Add a header row, or give them names: columns = {{ alpha = "{example}" }}.')
        )
    if spare:
        sheet.note(f"left out the columns that nothing uses: {listing(spare)}.{hint}")
    return columns


def _near_miss(spare: list[str], unset: list[str]) -> str:
    """The hint for a column that is named nearly as a parameter is, which would keep its default."""
    names = {name.casefold(): name for name in sorted(unset)}
    stems = {re.split(r"[.\[]", title.casefold())[0]: title for title in reversed(spare)}
    for stem, title in reversed(stems.items()):
        if close := difflib.get_close_matches(stem, names, n=1, cutoff=0.75):
            name = names[close[0]]
            return f' If {title!r} is {name}, list it in columns = {{ {name} = "{title}", … }}.'
    return ""


def from_frame(raw: Any, used: Collection[str], place: Place, reader: Reader) -> Draws:
    """The columns of a DataFrame that the sweep uses."""
    keys = validate(_DrawsFrame, dict(raw) if isinstance(raw, Mapping) else {"file": raw}, place)
    listed = None if keys.columns is None else list_or_table(plain(keys.columns, place), place)
    chosen = _chosen(listed, place / "columns")
    frame = keys.file.set_axis([normalised_label(str(title)) for title in keys.file.columns], axis=1)
    where, missing = (plain(x, place) if x is not None else None for x in (keys.where, keys.missing))
    needed = [*(chosen.values() or used)]
    levels = [name for name in frame.index.names if name in (*needed, *(where or ())) and name not in frame]
    sheet = reader.frame_sheet(frame.reset_index(levels) if levels else frame, place)
    sheet, gaps = selected(sheet, where, place, needed), GapCodes.read(missing, place)
    columns = {}
    for name, i in _columns(sheet, chosen, used, place).items():
        at = place / sheet.header[i]
        columns[name] = values = _numbers(np.asarray(sheet.frame.iloc[:, i]), at)
        if (is_code := np.isin(values, gaps.numbers)).any():
            raise at.error(f"draw {is_code.argmax() + 1} is a gap. Give a number, or leave out that row.")
        for doubt in gaps.doubts(values):
            sheet.warn(doubt)
    return Draws(columns, used)


def _numbers(column: Any, place: Place) -> Array:
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        values = column.astype(float)
    else:
        numeric = (is_number(x) or isinstance(x, np.integer | np.floating) for x in column)
        values = np.array([x if ok else math.nan for x, ok in zip(column, numeric, strict=True)], float)
    if not len(values):
        raise place.error("there are no draws. Give at least one row.")
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        cell = column[row].item() if isinstance(column[row], np.generic) else column[row]
        raise place.error(f"draw {row + 1} is {brief(cell)}. Give a finite number, or leave out that row.")
    return values


def read_draws(draws: Draws, place: Place, reader: Reader) -> tuple[dict[str, Array], dict[str, Place]]:
    """Each parameter's values, and where they were written."""
    if not _names_file(draws.written):
        return _written_columns(draws.written, place)
    source = validate(_DrawsFile, draws.written, place)
    chosen = _chosen(source.columns, place / "columns")
    sheet = reader.sheet(source, place, [*draws.used, *chosen.values()])
    columns = _columns(sheet, chosen, draws.used, place)
    how = "(to leave it out, list the others in columns = […])"
    places = {name: Place(source.file, f"column {sheet.header[i]!r} {how}") for name, i in columns.items()}
    return dict(zip(columns, sheet.numbers(list(columns.values())).T.copy(), strict=True)), places


def _written_columns(written: dict[str, Any], place: Place) -> tuple[dict[str, Array], dict[str, Place]]:
    columns = {name: _numbers(column, place / name) for name, column in written.items()}
    for name in columns:
        check_name(name, place / name)
    if len({len(values) for values in columns.values()}) > 1:
        lengths = listing(f"{name} has {len(values)}" for name, values in columns.items())
        raise place.error(f"the columns differ in length: {lengths}. Give each a value for every draw.")
    return columns, {name: place / name for name in columns}
