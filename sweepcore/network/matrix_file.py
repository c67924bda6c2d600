"""A matrix between patches or groups from a file: a labelled square, or an edge list."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from sweepcore.base.errors import Place, counted, listing
from sweepcore.base.labels import normalised_label
from sweepcore.language.operations import Array
from sweepcore.network.patches import Patches
from sweepcore.tables.labelset import LabelSet, one_for_each
from sweepcore.tables.reader import FileKeys
from sweepcore.tables.selection import repeated_rows
from sweepcore.tables.sheet import Sheet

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


class MatrixFile(FileKeys):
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


def likely_labels(sheet: Sheet) -> set[str]:
    """Text that probably includes the patches' names. A column of floats holds the edges' shares."""
    columns = [i for i, dtype in enumerate(sheet.frame.dtypes.iloc[:6]) if dtype.kind != "f"]
    return set(sheet.header).union(*(sheet.factor(i).labels for i in columns))


def square_labels(sheet: Sheet) -> set[str]:
    """The labels of a sheet that has the same along both sides, or else none."""
    titles = set(sheet.header[1:])
    return titles if titles == set(sheet.texts(0, len(titles) + 1)) else set()


def read_edges(
    sheet: Sheet, source: MatrixFile, labels: LabelSet, place: Place, *, of_people: bool = True
) -> Edges:
    """A matrix's entries, from a square or an edge list, whichever the file is.

    A matrix `of_people` holds their numbers or shares, so that no entry is negative.
    """
    if not (source.origin or source.destination or source.column):
        titles = set(labels.respelt(sheet.header[1:]))
        if 2 * len(titles & labels.index.keys()) > min(len(labels), len(titles)) or square_labels(sheet):
            return _square(sheet, labels, of_people)
        if source.index_from is None:
            _refuse_other_titles(sheet, labels)
    return _edge_list(sheet, source, labels, place, of_people)


def _square(sheet: Sheet, labels: LabelSet, of_people: bool) -> Edges:
    titles = labels.respelt(sheet.header)
    titled = [i for i, title in enumerate(titles) if title in labels.index]
    label = max(sheet.other_columns(titled) or [0], key=lambda i: (labels.found_in(sheet, i) >= 0).sum())
    columns = [i for i in titled if i != label]
    source = "the population file, or from network.patches" if isinstance(labels, Patches) else "[groups]"
    origins = labels.matched(sheet, label, f" The names come from {source}.")
    destinations = np.array([labels.index[titles[i]] for i in columns], int)
    one_for_each(sheet, [labels], [origins])
    one_for_each(sheet, [labels], [destinations], "column")
    labels.note_spare_columns(sheet, [label, *columns])
    frame, is_diagonal = sheet.frame.iloc[:, columns].copy(), origins[:, None] == destinations
    if isinstance(labels, Patches):
        # Counts of journeys leave out those who stay at home. A group's contacts with itself cannot be guessed.
        for row, column in np.argwhere(is_diagonal):
            if frame.iat[row, column] in ("", "-", "NA"):
                frame.iat[row, column] = "0"
    values = replace(sheet, frame=frame).numbers(range(len(columns)), signed=not of_people, counts=of_people)
    row, column = np.nonzero((values != 0) | is_diagonal)
    return Edges(origins[row], destinations[column], values[row, column], sheet.row_numbers[row])


def _holds_labels(sheet: Sheet, column: int, labels: LabelSet) -> bool:
    return bool(np.mean(labels.found_in(sheet, column) >= 0) > 0.5)


def _refuse_other_titles(sheet: Sheet, labels: LabelSet) -> None:
    """Refuses a square whose header lacks its rows' labels. Read as an edge list, a number would get the blame."""
    first, *others = sheet.data_columns() or [0]
    is_square = (
        2 <= len(sheet) <= len(labels) + 1
        and len(others) >= min(len(labels), 3)
        and _holds_labels(sheet, first, labels)
        and all(sheet.is_numeric(i) and not _holds_labels(sheet, i, labels) for i in others)
    )
    titles = labels.respelt([sheet.header[i] for i in others])
    strays = [title for title in titles if title not in labels.index]
    if is_square and strays and not any(map(roles, titles)):
        missing = listing((repr(label) for label in labels.labels if label not in titles), 5)
        raise sheet.place.error(
            f"the header has {listing(map(repr, strays), 5)}, which no {labels.noun} is called, and lacks {missing}. "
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


def _paired(sheet: Sheet, columns: list[int]) -> list[int]:
    """The origin and the destination among some columns, if one is titled like a sender and one like a receiver."""
    gives, takes = ([i for i in columns if _direction(sheet.header[i]) == way] for way in (-1, 1))
    return gives + takes if len(gives) == len(takes) == 1 else []


def _ends(sheet: Sheet, source: MatrixFile, labels: LabelSet, place: Place) -> list[int]:
    """The origin and destination columns: as named, or as their titles suggest, or else in order."""
    ends = {role: sheet.column(name, place / role) for role in _ROLES if (name := getattr(source, role))}
    named = [sheet.column(source.column, place / "column")] if source.column else []
    free = sheet.data_columns([*ends.values(), *named])
    head = sheet.take(slice(1000))
    matching = [i for i in free if source.index_from is None and _holds_labels(head, i, labels)]
    is_sure = len(matching) + len(ends) >= 2 and source.index_from is None
    options = matching if is_sure else free
    for role in _ROLES:
        titled = [i for i in options if role in roles(sheet.header[i])]
        if role not in ends and len(titled) == 1:
            ends[role] = titled[0]
            options.remove(titled[0])
    wanted = [role for role in _ROLES if role not in ends]
    # Between groups nothing need move, and the rows of a contact matrix are rightly those who receive.
    between_patches = isinstance(labels, Patches)
    paired = _paired(sheet, options if is_sure else options[:2]) if between_patches and not ends else []
    options = paired or options
    has_rivals = len(sheet.header) > 3 and is_sure and len(options) > len(wanted) > 0
    if has_rivals or len(options) < len(wanted):
        raise place.error(
            f"cannot tell which columns of {sheet.place.file} hold an edge's ends. "
            f'Name them with origin = "…" and destination = "…", from {listing(map(repr, sheet.header))}.'
        )
    ends.update(zip(wanted, options, strict=False))
    # There is no doubt where the titles and their order agree.
    if len(wanted) == len(_ROLES) and not (paired and paired == sorted(paired)):
        first, second = (sheet.header[ends[role]] for role in _ROLES)
        rows = "origins (the matrix's rows)" if between_patches else "rows"
        columns = "destinations" if between_patches else "columns"
        sheet.note(
            f"took {first!r} for {rows} and {second!r} for {columns}, by their "
            f'{"titles" if paired else "order"}. If it is the other way round, set origin = "{second or "…"}".'
        )
    return [ends[role] for role in _ROLES]


def _edge_list(sheet: Sheet, source: MatrixFile, labels: LabelSet, place: Place, of_people: bool) -> Edges:
    ends = _ends(sheet, source, labels, place)
    if source.index_from is None:
        are_whole = all(cell.isdigit() for end in ends for cell in sheet.texts(end, 1000))
        hint = " If the ends are positions, add index_from = 0 or 1." if are_whole else ""
        origins, destinations = (labels.matched(sheet, end, hint) for end in ends)
    else:
        origins, destinations = _by_position(sheet, ends, labels, source.index_from, place)
    column = sheet.number_column(source.column, ends, place)
    values = sheet.numbers([column], signed=not of_people, counts=of_people)[:, 0]
    _note_repeats(sheet, origins * len(labels) + destinations, [*ends, column])
    counts = np.bincount(np.hstack([origins, destinations]), minlength=len(labels))
    if absent := [labels.labels[i] for i in np.flatnonzero(counts == 0)]:
        sheet.notes.append(f"{sheet.place.file} has no edge for {listing(absent, 5)}.")
    return Edges(origins, destinations, values, sheet.row_numbers)


def _note_repeats(sheet: Sheet, edges: Array, used: list[int]) -> None:
    """Notes the rows that repeat one of the `edges`, and names the unused columns that tell them apart."""
    extra, apart, where = repeated_rows(sheet, edges, used)
    if not extra:
        return
    note = f"{counted(extra, 'row')} {'repeats' if extra == 1 else 'repeat'} an edge. Their numbers were added up"
    if apart:
        note += (
            f", over {apart}. That is right for separate groups of people. "
            f"For days, years, totals or other counts of the same people, keep one of them, as with {where}"
        )
    sheet.note(f"{note}.")


def _by_position(sheet: Sheet, ends: list[int], labels: LabelSet, first: int, place: Place) -> Array:
    """The origins and destinations, with shape (2, edges), from ends that are positions counted from `first`."""
    numbers = sheet.numbers(ends)
    last = first + len(labels) - 1
    if len(wrong := np.argwhere((numbers != np.floor(numbers)) | (numbers < first) | (numbers > last))):
        row, end = wrong[0]
        raise sheet.error(
            row, f"{numbers[row, end]:g} is not a position from {first} to {last}. Check index_from."
        )
    positions: Array = numbers.T.astype(int) - first
    # The first row alone spares most files the matching of every label.
    if all(labels.spelt(normalised_label(sheet.texts(end, 1)[0])) in labels.index for end in ends):
        by_label = np.array([labels.found_in(sheet, end) for end in ends])
        if (by_label >= 0).all() and (by_label != positions).any():
            raise (place / "index_from").error(
                f"the ends in {sheet.place.file} are also the names of patches, which stand in another order. "
                "Remove index_from to match them by name, or rename the patches."
            )
    return positions
