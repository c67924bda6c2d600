"""A matrix between patches or groups from a file: a labelled square table, or a list of edges."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from sweepcore.base.errors import Place, counted, listing
from sweepcore.base.labels import normalised_label
from sweepcore.language.operations import Array
from sweepcore.network.patches import Patches
from sweepcore.tables.labelset import LabelSet
from sweepcore.tables.table import Table, TableFile

# How a word in a column's title begins, or all of it.
_ROLES = {
    "origin": re.compile(r"orig|home|resid|source|wohn|(from|src|h|von)$"),
    "destination": re.compile(r"dest|work|target|arbeit|(to|dst|w|nach)$"),
}


class MatrixFile(TableFile):
    """The keys of a `{ file = … }` that holds a matrix."""

    origin: str | None = None
    destination: str | None = None
    column: str | None = None
    index_from: Literal[0, 1] | None = None


class Edges(NamedTuple):
    """Entries of a matrix, possibly repeated, and the file row of each."""

    origins: Array
    destinations: Array
    values: Array
    rows: Array


def likely_labels(table: Table) -> set[str]:
    """Text that probably includes the patches' names."""
    # A long column of fractions holds the edges' shares, and would take longer than all the rest.
    wanted = (i for i in range(min(len(table.header), 6)) if not _has_long_fractions(table, i))
    return set(map(normalised_label, table.header)).union(*(table.distinct(i)[0] for i in wanted))


def _has_long_fractions(table: Table, column: int) -> bool:
    return sum(bool(re.fullmatch(r"0[.,]\d{6,}", cell)) for cell in table.head(200)[:, column].tolist()) > 100


def square_labels(table: Table) -> set[str]:
    """The labels of a table that has the same along both sides, or else none."""
    titles = set(table.header[1:])
    return titles if titles == set(table.head(len(titles) + 1)[:, 0].tolist()) else set()


def read_edges(
    table: Table,
    source: MatrixFile,
    patches: LabelSet,
    place: Place,
    notes: list[str],
    *,
    of_people: bool = True,
) -> Edges:
    """A matrix's entries, from a square table or a list of edges, whichever the file is. Guesses go in `notes`.

    A matrix `of_people` holds their numbers or shares, so that no entry is negative.
    """
    titles = set(table.header[1:])
    named = source.origin or source.destination or source.column
    # Titles in another case do not match, but they show the layout, so that the message can name them.
    folded = {label.casefold() for label in patches.index}
    known = sum(title.casefold() in folded for title in titles)
    square = known == len(folded) == len(titles) > 2 or 2 * len(titles & patches.index.keys()) > min(
        len(folded), len(titles)
    )
    if not named and (square or square_labels(table)):
        return _square(table, patches, of_people)
    edges = _edge_list(table, source, patches, place, notes, of_people)
    count = len(patches.labels)
    if absent := np.flatnonzero(
        np.bincount(np.hstack([edges.origins, edges.destinations]), minlength=count) == 0
    ).tolist():
        notes.append(f"{table.place.file} has no edge for {listing((patches.labels[i] for i in absent), 5)}.")
    return edges


def _square(table: Table, patches: LabelSet, of_people: bool) -> Edges:
    columns = [i for i, title in enumerate(table.header) if title in patches.index]
    spare = [i for i in range(len(table.header)) if i not in columns] or [0]
    label = max(spare, key=lambda i: np.count_nonzero(patches.found_in(table, i) >= 0))
    columns = [i for i in columns if i != label]
    source = "the population file, or from network.patches" if isinstance(patches, Patches) else "[groups]"
    origins = patches.matched(table, label, f" The names come from {source}.")
    destinations = np.array([patches.index[table.header[i]] for i in columns], int)
    for side, found in (("row", origins), ("column", destinations)):
        counts = np.bincount(found, minlength=len(patches.labels))
        for patch in np.flatnonzero(counts > 1)[:1]:
            rows = f" (rows {listing(table.rows[origins == patch])})" if side == "row" else ""
            raise table.place.error(
                f"{patches.noun} {patches.labels[patch]!r} has {counts[patch]} {side}s{rows}. Keep one."
            )
        for patch in np.flatnonzero(counts == 0)[:1]:
            raise table.place.error(
                f"{patches.noun} {patches.labels[patch]!r} has no {side}. Add one, or mend its spelling."
            )
    patches.note_spare_columns(table, (i for i in spare if i != label))
    cells = table.cells[:, columns]
    if isinstance(patches, Patches):
        # Tables of journeys leave out those that stay at home. A group's contacts with itself cannot be guessed.
        cells[(origins[:, None] == destinations) & np.isin(cells, ["", "-", "NA"])] = "0"
    values = replace(table, content=cells, header=[table.header[i] for i in columns]).numbers(
        range(len(columns)), signed=not of_people, counts=of_people
    )
    row, column = np.nonzero((values != 0) | (origins[:, None] == destinations))
    return Edges(origins[row], destinations[column], values[row, column], table.rows[row])


def roles(title: str) -> set[str]:
    """Which of "origin" and "destination" a title suggests."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)]
    return {role for role, pattern in _ROLES.items() if any(map(pattern.match, words))}


def _ends(table: Table, source: MatrixFile, patches: LabelSet, place: Place, notes: list[str]) -> list[int]:
    """The origin and destination columns: as named, or as their titles suggest, or else in order."""
    ends = {role: table.column(name, place / role) for role in _ROLES if (name := getattr(source, role))}
    taken = [*ends.values(), *([table.column(source.column, place / "column")] if source.column else [])]
    free = [i for i in range(len(table.header)) if i not in taken and not table.is_counter(i)]
    head = replace(table, content=table.content[:1000])
    matching = [i for i in free if np.mean(patches.found_in(head, i) >= 0) > 0.5]
    sure = len(matching) + len(ends) >= 2 and source.index_from is None
    options = matching if sure else free
    for role in _ROLES:
        titled = [i for i in options if role in roles(table.header[i])]
        if role not in ends and len(titled) == 1:
            ends[role] = titled[0]
            options = [i for i in options if i != titled[0]]
    wanted = [role for role in _ROLES if role not in ends]
    if wanted and (
        len(options) < len(wanted) or (len(table.header) > 3 and sure and len(options) > len(wanted))
    ):
        raise place.error(
            f"cannot tell which columns of {table.place.file} hold an edge's ends. "
            f'Name them with origin = "…" and destination = "…", from {listing(map(repr, table.header))}.'
        )
    ends.update(zip(wanted, options, strict=False))
    if len(wanted) == len(_ROLES):
        home, away = (table.header[ends[role]] for role in _ROLES)
        rows, columns = ("homes", "destinations") if isinstance(patches, Patches) else ("rows", "columns")
        notes.append(
            f'{table.place.file}: took {home!r} for {rows} and {away!r} for {columns}. If not, set origin = "…".'
        )
    return [ends[role] for role in _ROLES]


def _edge_list(
    table: Table, source: MatrixFile, patches: LabelSet, place: Place, notes: list[str], of_people: bool
) -> Edges:
    columns = _ends(table, source, patches, place, notes)
    if source.index_from is None:
        whole = bool(np.strings.isdigit(table.head(1000)[:, columns]).all())
        hint = " If the ends are positions, add index_from = 0 or 1." * whole
        origins, destinations = (patches.matched(table, column, hint) for column in columns)
    else:
        origins, destinations = _by_position(table, columns, patches, source.index_from, place)
    column = table.number_column(source.column, columns, place)
    values = table.numbers([column], signed=not of_people, counts=of_people)[:, 0]
    notes += _repeats(table, origins * len(patches.labels) + destinations, [*columns, column])
    return Edges(origins, destinations, values, table.rows)


def _repeats(table: Table, edges: Array, used: list[int]) -> list[str]:
    """A note on the rows that repeat one of the `edges`, which names the columns that tell them apart."""
    _, firsts, edge = np.unique(edges, return_index=True, return_inverse=True)
    if len(firsts) == len(edges):
        return []
    extra = len(edges) - len(firsts)
    note = f"{table.place.file}: {counted(extra, 'row')} repeat{'s' * (extra == 1)} an edge. Their numbers were added up"
    apart = []
    for i, title in enumerate(table.header):
        cells = table.cells[:, i]
        if i not in used and not table.is_counter(i) and (cells != cells[firsts[edge]]).any():
            values = list(dict.fromkeys(cells.tolist()))
            apart.append(f"column {title or i + 1!r} ({listing(values, 3)})")
    if not apart:
        return [f"{note}."]
    return [
        f"{note}, over {listing(apart, 4)}. That is right for separate groups of people. "
        "For days, years or other counts of the same people, keep one of them or their mean."
    ]


def _by_position(table: Table, columns: list[int], patches: LabelSet, first: int, place: Place) -> Array:
    numbers = table.numbers(columns)
    last = first + len(patches.labels) - 1
    for row, side in np.argwhere((numbers % 1 != 0) | (numbers < first) | (numbers > last))[:1]:
        raise table.error(
            row, f"{numbers[row, side]:g} is not a position from {first} to {last}. Check index_from."
        )
    positions: Array = numbers.T.astype(int) - first
    by_label = np.array([patches.found_in(table, column) for column in columns])
    if (by_label >= 0).all() and (by_label != positions).any():
        raise (place / "index_from").error(
            f"the ends in {table.place.file} are also the names of patches, which stand in another order. "
            "Remove index_from to match them by name, or rename the patches."
        )
    return positions
