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
# Words of trade, travel and dispersal. Each has other uses, so they count only when both ends have one.
_GIVES = re.compile(
    r"send|sell|don[oa]|depart|export|suppl|vendor|shipper|consignor|dispatch|lender|emigr|releas|pickup|boarding"
    r"|(start|dep)$"
)
_TAKES = re.compile(
    r"rec(ei|ip)|buy|purchas|arriv|import|customer|consignee|borrower|immigr|recapt|dropoff|alight|(end|arr)$"
)
# Animals move off one holding and on to another, but passengers get on at one stop and off at another.
_HOLDING = re.compile(r"cph|holding|farm|premis|herd|flock|move")
_STOP = re.compile(r"stop|station|bus|tap")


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
    if not named and source.index_from is None:
        _refuse_other_titles(table, patches)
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


def _refuse_other_titles(table: Table, patches: LabelSet) -> None:
    """Refuses a square table whose header lacks its rows' labels. As a list of edges, a number would get the blame."""
    first, *others = [i for i in range(len(table.header)) if not table.is_counter(i)] or [0]
    count = len(patches.labels)
    if not (2 <= len(table.rows) <= count + 1 and len(others) >= min(count, 3)):
        return
    is_labels = [np.mean(patches.found_in(table, i) >= 0) > 0.5 for i in (first, *others)]
    if not is_labels[0] or any(is_labels[1:]) or not all(map(table.is_numeric, others)):
        return
    titles = [table.header[i] for i in others]
    strays = [title for title in titles if title not in patches.index]
    if strays and not any(map(roles, titles)):
        missing = listing((repr(label) for label in patches.labels if label not in titles), 5)
        raise table.place.error(
            f"the header has {listing(map(repr, strays), 5)}, which no {patches.noun} is called, and lacks {missing}. "
            "Give the columns the same labels as the rows."
        )


def _words(title: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)]


def roles(title: str) -> set[str]:
    """Which of "origin" and "destination" a title suggests."""
    return {role for role, pattern in _ROLES.items() if any(map(pattern.match, _words(title)))}


def _direction(title: str) -> int:
    """-1 if a title suggests the end that something leaves, 1 for the end that it reaches, and otherwise 0."""
    words = _words(title)
    gives, takes, holding, stop = (any(map(x.match, words)) for x in (_GIVES, _TAKES, _HOLDING, _STOP))
    return takes - gives or (("on" in words) - ("off" in words)) * (holding - stop)


def _paired(table: Table, columns: list[int]) -> list[int]:
    """The origin and the destination among these columns, if one is titled like a sender and one like a receiver."""
    gives, takes = ([i for i in columns if _direction(table.header[i]) == way] for way in (-1, 1))
    return gives + takes if len(gives) == len(takes) == 1 else []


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
    # Between groups nothing need move, and the rows of a contact matrix are rightly those who receive.
    may_pair = not ends and isinstance(patches, Patches)
    paired = _paired(table, options if sure else options[:2]) if may_pair else []
    options = paired or options
    if wanted and (
        len(options) < len(wanted) or (len(table.header) > 3 and sure and len(options) > len(wanted))
    ):
        raise place.error(
            f"cannot tell which columns of {table.place.file} hold an edge's ends. "
            f'Name them with origin = "…" and destination = "…", from {listing(map(repr, table.header))}.'
        )
    ends.update(zip(wanted, options, strict=False))
    # There is no doubt where the titles and their order agree.
    if len(wanted) == len(_ROLES) and not (paired and paired == sorted(paired)):
        first, second = (table.header[ends[role]] for role in _ROLES)
        rows, columns = "rows", "columns"
        if isinstance(patches, Patches):
            rows, columns = "origins (the matrix's rows)", "destinations"
        notes.append(
            f"{table.place.file}: took {first!r} for {rows} and {second!r} for {columns}, by their "
            f'{"titles" if paired else "order"}. If it is the other way round, set origin = "{second or "…"}".'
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
