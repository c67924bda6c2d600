"""The rows of a delimited text file or a workbook, as text."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweepcore.base.errors import Place, counted
from sweepcore.base.files import decode
from sweepcore.tables.workbook import workbook_rows

Row = tuple[int, list[str]]
WORKBOOK = "xlsx"
TEXT = np.dtypes.StringDType()
# Other text after a # may be a header, a label or a spreadsheet's #N/A, so its row must be seen first.
COMMENT = re.compile(r" *(#+ |#$)")


class FileRows(NamedTuple):
    """Each row with its number as an editor shows it. `lines` are the first lines of a file's `text`, comments and all."""

    separator: str
    rows: Iterator[Row]
    lines: list[str]
    text: str = ""


def read_rows(content: bytes, path: Path, sheet: str | None, decimal: str) -> FileRows:
    """A file's rows. A workbook's numbers get this `decimal`."""
    place = Place(str(path))
    if content.startswith(b"PK\x03\x04"):
        return FileRows(WORKBOOK, workbook_rows(content, path, sheet, decimal), [])
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise place.error("this is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    if 0 < (nuls := content.count(b"\0", 0, 400)) < min(len(content), 400) / 16 and content[:1].isascii():
        # Too few for UTF-16, which they would be taken for.
        raise place.error(
            f"this text holds {counted(nuls, 'NUL character')}. Save it again as UTF-8 without them."
        )
    text = decode(content, place)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        text = text[declared.end() - 1 :]
    lines = text[:1_000_000].split("\n", 2000)[:2000]
    uncommented = (line for line in lines if not COMMENT.match(line))
    separator = declared[1] if declared else _separator(list(itertools.islice(uncommented, 200)))
    return FileRows(separator, _delimited(text, separator, place), lines, text)


def _separator(lines: list[str]) -> str:
    """The one that splits most lines alike. Commas lose a tie, as they may be decimal marks."""
    bare = [line for line in lines if not line.startswith("#")]
    lines = bare if sum(bool(line.strip()) for line in bare) > 1 else lines

    def agreement(separator: str) -> int:
        try:
            rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        # R's write.table leaves its header one cell short.
        return count + (count > 0 and separator == " " and len(rows[0]) == width - 1 and '"' in lines[0])

    filled = sum(bool(line.strip()) for line in lines)
    scores = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    first, *others = [line.strip() for line in lines if line.strip()] or [""]
    # Below a header without any, semicolons are within cells. A title has a space after its comma.
    is_within_cells = scores[best] == filled and not re.search(";|, ", re.sub('"[^"]*"', "", first))
    if scores[";"] > filled / 2 and not is_within_cells:
        return ";"
    if " " not in first and all(re.fullmatch(r"[-+]?\d{1,3}( \d{3})*([.,]\d*)?", line) for line in others):
        # One column, whose spaces mark thousands.
        return best
    spaces = agreement(" ")
    if spaces == filled and re.fullmatch(r'"[^"]+"( "[^"]+")*', first) and '" ' in "".join([first, *others]):
        # R's write.table, whose commas are decimal marks.
        return " " if scores[best] < filled else best
    alone = not scores[best] and spaces >= max(filled - 1, 2)
    return " " if 2 * scores[best] < filled and (spaces > 0.8 * filled or alone) else best


def _delimited(text: str, separator: str, place: Place) -> Iterator[Row]:
    ended = 0

    def lines() -> Iterator[str]:
        # Comments go before they are split, or a quote in one would swallow the rows below.
        for number, line in enumerate(found[0] for found in re.finditer(r".*\n|.+", text)):
            yield "\n" if "#" in line and number == ended and COMMENT.match(line) else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            ended = reader.line_num
            yield ended, row
    except csv.Error as error:
        raise place.error(f"row {reader.line_num}: {error}. Look for a quote that is not closed.") from None
