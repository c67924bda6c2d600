"""Reads a file into a `Sheet`, and keeps what a result must record of the files that were read."""

import hashlib
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from sweepcore.base.errors import Place, counted
from sweepcore.base.files import decode, read_bytes
from sweepcore.base.labels import normalised_label
from sweepcore.base.schema import Schema, as_list
from sweepcore.tables.alignment import with_blanks_in_place
from sweepcore.tables.delimited import DelimitedText
from sweepcore.tables.gaps import GapCodes
from sweepcore.tables.headers import Expected, find_header, first_footnote
from sweepcore.tables.numerals import NUMBER
from sweepcore.tables.preamble import table_start
from sweepcore.tables.recognise import Row, is_word
from sweepcore.tables.selection import selected
from sweepcore.tables.sheet import Sheet
from sweepcore.tables.widths import has_row_names
from sweepcore.tables.workbook import Worksheet, is_workbook

OpenFile = DelimitedText | Worksheet
_HEAD_ROWS = 60
# The keys that name columns, in any role of a file.
_COLUMN_KEYS = ("time", "column", "label", "patch", "origin", "destination")


class RowKeys(Schema):
    """The keys that choose among the rows and cells of a file or a DataFrame."""

    where: dict[str, Any] | None = None
    missing: Any = None


class FileKeys(RowKeys):
    """The keys that every `{ file = … }` may have. With its `text`, the file is not opened, and `file` only names it."""

    file: str
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    text: str | None = None

    @property
    def titles(self) -> list[str]:
        """The titles of columns that a subclass's keys name."""
        return [
            title
            for key, value in self
            if key in _COLUMN_KEYS
            for title in as_list(value)
            if isinstance(title, str)
        ]


@dataclass
class Reader:
    """Reads each of a sweep's data files once, and keeps their checksums and the notes and warnings for the user."""

    checksums: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _contents: dict[str, bytes] = field(default_factory=dict)
    _opened: dict[tuple[object, ...], OpenFile] = field(default_factory=dict)
    _sheets: dict[tuple[object, ...], Sheet] = field(default_factory=dict)

    def sheet(
        self,
        source: FileKeys,
        place: Place,
        names: Collection[str] = (),
        labels: Collection[str] = (),
        *,
        header_optional: bool = False,
        kept: Collection[str] = (),
    ) -> Sheet:
        """A file's rows of data that `where` keeps, under their header.

        `place` is where the sweep names the file. A column that `where` holds to one of the labels that are `kept`
        stays in the sheet. The other arguments are as in `Expected`.
        """
        key = (source.file, source.text, source.sheet, source.decimal, header_optional)
        if key not in self._sheets:
            named = [*source.titles, *(source.where or ())]
            expected = Expected([*names, *named], () if source.where else labels, header_optional)
            self._sheets[key] = _read(self.open(source, place), source, expected, self)
            _note_warmup(self._contents.get(source.file, b""), self._sheets[key])
        sheet = self._sheets[key]
        if source.missing is not None:
            sheet = replace(sheet, gaps=GapCodes.read(source.missing, place))
        return selected(sheet, source.where, place, [*names, *source.titles, *labels, *kept])

    def frame_sheet(self, frame: Any, place: Place) -> Sheet:
        """A user's DataFrame, whose titles are text."""
        return Sheet(frame, place, self.notes, self.warnings)

    def open(self, source: FileKeys, place: Place) -> OpenFile:
        """A file's cells, with no search for a header. Its format is told from its first bytes."""
        key = (source.file, source.text, source.sheet, source.decimal, *source.titles)
        if key not in self._opened:
            # A file is often opened several times in a row. Only the last is kept, since its text may be large.
            self._opened = {key: self._open(source, place)}
        return self._opened[key]

    def _open(self, source: FileKeys, place: Place) -> OpenFile:
        if source.text is not None:
            return DelimitedText(source.text, source.decimal, Place(source.file))
        if source.file not in self._contents:
            self._contents[source.file] = read_bytes(Path(source.file), place / "file")
            self.checksums[source.file] = hashlib.sha256(self._contents[source.file]).hexdigest()
        content, place = self._contents[source.file], Place(source.file)
        if is_workbook(content):
            return Worksheet(content, source.sheet, source.decimal, place)
        return DelimitedText(decode(content, place), source.decimal, place, source.titles)


def _filled_rows(file: OpenFile) -> Iterator[Row]:
    return (row for row in file.rows() if row.texts and not row.is_comment(below_header=False))


def first_rows(file: OpenFile, count: int) -> list[Row]:
    """The first `count` rows that are neither blank nor comments."""
    return list(itertools.islice(_filled_rows(file), count))


def _head(file: OpenFile, source: FileKeys, notes: list[str]) -> list[Row]:
    """The first rows of a file's table, below any description."""
    start = table_start(_filled_rows(file), file.separator, [*source.titles, *(source.where or ())]) or 0
    head = list(itertools.islice((row for row in _filled_rows(file) if row.number >= start), _HEAD_ROWS))
    above = itertools.takewhile(lambda row: row.number < start, _filled_rows(file))
    # A lone cell is plainly a title.
    if any(len(row.texts) > 1 for row in above):
        notes.append(f"{source.file}: took the text above row {start} for a description.")
    return head


def _read(file: OpenFile, source: FileKeys, expected: Expected, reader: Reader) -> Sheet:
    """Finds the header among a file's first rows, reads the rest at once, and leaves out what is not data."""
    place, notes, head = Place(source.file), reader.notes, _head(file, source, reader.notes)
    header = find_header(head, file.lines, file.separator, expected, place, notes)
    below = [row for row in head if row.number > header.end]
    # Where the first column holds numbers, #1 is a row that was commented out. Elsewhere it may be a label.
    is_numeric = 2 * sum(bool(NUMBER.fullmatch(row.cells[0])) for row in below) > len(below)

    def is_data(row: Row) -> bool:
        is_hidden = is_numeric and row.cells[0].startswith("#") and NUMBER.fullmatch(row.cells[0][1:])
        # The header comes again where files were joined end to end.
        is_header = not header.is_made_up and row.texts == header.row.texts
        return bool(row.texts) and not (is_hidden or is_header or row.is_comment(below_header=True))

    if not (sample := list(filter(is_data, below))):
        raise place.error("there are no rows of data. The file needs a header and at least one row.")
    titles = _titles(header.row.cells, file.separator)
    width = max(len(titles), *(len(row.cells) for row in sample))
    if has_row_names(titles, sample, file.lines, file.separator, place, notes):
        titles.insert(0, "")

    frame = file.frame(header.end, width, sample)
    if frame[0].dtype.kind != "f":
        # Only a row that begins with one of these can be anything but data.
        starts = [x for x in frame[0].unique() if x[:1] in ("", "#", "`") or x == header.row.cells[0]]
        if starts:
            suspects = rows_of(frame[frame[0].isin(starts)])
            frame = frame.drop([row.number for row in suspects if not is_data(row)])
    if footnote := first_footnote(rows_of(frame[::-1]), width, begin_with_numbers=is_numeric):
        notes.append(f"{place.file}: took the text from row {footnote} on for footnotes.")
        frame = frame.loc[: footnote - 1]
    if frame.empty:
        raise place.error("there are no rows of data below the header.")
    if isinstance(file, DelimitedText):
        _refuse_long_rows(frame, len(titles), file.separator, place)
        width = min(width, len(titles))
        if file.separator == " ":
            frame = with_blanks_in_place(frame, width, file.text, place, reader.warnings)

    titles += [""] * (width - len(titles))
    kept = [i for i in range(width) if (titles[i] and not header.is_made_up) or (frame[i] != "").any()]
    frame = frame[kept].set_axis([titles[i] for i in kept], axis=1)
    hint = f" If row {header.row.number} is a title and this is the header, remove the title."
    hint = hint if header.in_doubt else ""
    return Sheet(
        frame, place, notes, reader.warnings, file.separator, source.decimal, hint, header.is_made_up
    )


def rows_of(frame: Any) -> Iterator[Row]:
    """The rows of a frame that is indexed by row number."""
    return (Row(number, list(map(str, cells))) for number, *cells in frame.itertuples(name=None))


def _titles(cells: list[str], separator: str) -> list[str]:
    """The columns' titles from a header's cells. Sigma[1,2] is one title, even if it was written without quotes."""
    titles: list[str] = []
    for cell in map(normalised_label, cells):
        is_split = titles and re.search(r"\[[\d,]+$", titles[-1]) and re.fullmatch(r"\d+\]?", cell)
        if is_split and separator == ",":
            titles[-1] += f",{cell}"
        else:
            titles.append(cell)
    return titles


def _refuse_long_rows(frame: Any, width: int, separator: str, place: Place) -> None:
    is_long = (frame.iloc[:, width:] != "").to_numpy().any(axis=1)
    for row in rows_of(frame[is_long]):
        # Between spaces, words after a row of numbers are a remark on it, such as "Provisional".
        is_remark = separator == " " and all(map(is_word, row.texts[width:]))
        if not is_remark or any(map(is_word, row.cells[:width])):
            count = max(i + 1 for i, cell in enumerate(row.cells) if cell)
            raise place.error(
                f"row {row.number} has {count} cells, and the header has {width}. Put quotes around any cell that "
                f'holds {separator!r}. If the true header is further down, name one of its columns with column = "…".'
            )


def _note_warmup(content: bytes, sheet: Sheet) -> None:
    """Stan can save its warm-up too, and marks the end of it only with a comment."""
    end = content.find(b"\n# Adaptation terminated")
    if end >= 0 and (count := int((sheet.row_numbers <= content.count(b"\n", 0, end + 1)).sum())):
        sheet.note(
            f"the sampler's warm-up was read too ({counted(count, 'row')} above the first "
            "'# Adaptation terminated'). Remove each chain's warm-up to use the posterior alone."
        )
