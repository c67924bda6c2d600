"""Splits delimited text into cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import Place
from sweepcore.tables.preamble import table_start
from sweepcore.tables.recognise import COMMENT, Row

# Such a number leaves no doubt about the decimal mark, and is not a code.
_LONG_DECIMAL = re.compile(r"[-+]?\d*\.\d{5,}([eE][-+]?\d+)?")
_LARGE_BYTES = 100_000
# Cells beyond the header are read so that they can be refused. A line of prose must not widen every row by more.
_MOST_SPARE_COLUMNS = 20
_SPACES = b" \t\v\f\x1c\x1d\x1e\x1f"


class DelimitedText:
    """A text file with its `separator`. `lines` are its first lines as they were written, and `text` has no comments."""

    def __init__(self, text: str, decimal: str | None, place: Place, titles: Collection[str] = ()) -> None:
        """`titles` are the columns that the sweep names."""
        if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
            text = text[declared.end() - 1 :]
        text = _with_header_uncommented(text, titles)
        self.lines = text[:1_000_000].split("\n", 2000)[:2000]
        uncommented = [line for line in self.lines if "#" not in line or not COMMENT.match(line)]
        self.separator = declared[1] if declared else _separator_below_prose(uncommented, titles)
        if "#" in text:
            # Blank the comments, or a quote in one would swallow the rows below. Quoted cells are passed over.
            quoted = rf'(?<![^\n {re.escape(self.separator)}])(?:"[^"]*")+'
            text = re.sub(rf'(?m)^{COMMENT.pattern}.*|(?P<row>(?:[^"\n]+|{quoted}|")++)', r"\g<row>", text)
        self.text, self._decimal, self._place = text, decimal, place

    def rows(self) -> Iterator[Row]:
        """The rows one by one, each with as many cells as it was written with."""
        lines = (found[0] for found in re.finditer(r".*\n|.+", self.text))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield Row(reader.line_num, [cell.strip() for cell in cells])
        except csv.Error as error:
            raise self._place.error(
                f"row {reader.line_num}: {error}. Look for a quote that is not closed."
            ) from None

    def frame(self, after: int, width: int, sample: list[Row]) -> Any:
        """The rows below line number `after`, as a DataFrame of at least `width` columns, indexed by row number.

        Cells stay text, since 007 may be a label and 1.200 may be 1200. For speed, pandas may parse a large
        file's column as floats if the `sample` of its rows has a long decimal there.
        """
        import pandas as pd

        below = self.text.split("\n", after)[-1]
        # A blank row would keep every column text, and Stan's comments leave some above its draws.
        after += len(below) - len(below.lstrip("\n"))
        # pandas takes only a separator of one byte.
        separator = self.separator if self.separator.isascii() else "\x1f"
        body = below.strip("\n").replace(self.separator, separator).encode() + b"\n"
        widths = _line_widths(body, separator)
        columns = range(min(max(widths.max(), width), width + _MOST_SPARE_COLUMNS))
        floats = {i for row in sample for i, cell in enumerate(row.cells) if _LONG_DECIMAL.fullmatch(cell)}
        all_text = len(body) < _LARGE_BYTES or self._decimal == ","
        # Before 3.1, pandas rounds as Python's float does only when asked to. From then on, the option is deprecated.
        exact = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
        # With a made-up header and `usecols`, pandas pads short rows and cuts long ones.
        try:
            frame = pd.read_csv(
                io.BytesIO(f"{separator.join(map(str, columns))}\n".encode() + body),
                sep=separator,
                header=0,
                names=columns,
                usecols=columns,
                index_col=False,
                dtype={i: object for i in columns if all_text or i not in floats},
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **exact,
            )
        except pd.errors.ParserError as error:
            found = re.search(r"starting at row (\d+)", str(error))
            fault = f"row {after + int(found[1])}: the file ends inside this row" if found else error
            raise self._place.error(f"{fault}. Look for a quote that is not closed.") from None
        frame.index += after + 1
        spans_lines = len(frame) < len(widths)
        if spans_lines:
            frame.index += frame.map(lambda cell: str(cell).count("\n")).sum(axis=1).cumsum().to_numpy()
        # Stripping takes a fifth of the time, and most large files have no spaces. A cell can be padded with the
        # separator only if it is quoted.
        padding = _SPACES if b'"' in body else _SPACES.replace(separator.encode(), b"")
        if spans_lines or not body.isascii() or any(x in body for x in padding):
            for i in frame.columns[[dtype.kind != "f" for dtype in frame.dtypes]]:
                frame[i] = pd.Series(list(map(str.strip, frame[i].tolist())), frame.index, object)
        return frame


def _line_widths(body: bytes, separator: str) -> NDArray[np.int64]:
    """One more than the number of separators on each line. The body must end with a line end."""
    marks = body.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")}))
    return np.diff(np.flatnonzero(np.frombuffer(marks, np.uint8) == ord("\n")), prepend=-1)


def _with_header_uncommented(text: str, titles: Collection[str]) -> str:
    """The text without the # of a header that is the last comment above the data, and that alone has the `titles`."""
    found = re.search(r"(?m)^ *#(.*\w.*)\n[\s#]*^ *\d[^a-z\n]*$", text[:100_000]) if titles else None
    if not found or not set(titles) <= set(re.split(r"[\s,;|]+", found[1])):
        return text
    has_other_header = any(
        set(titles) <= set(re.split(r'[\s,;|"]+', line))
        for line in text[: found.start()].split("\n")
        if "#" not in line
    )
    return text if has_other_header else text[: found.start()] + text[found.start(1) :]


def _separator_below_prose(lines: list[str], titles: Collection[str]) -> str:
    """The separator of the lines, or that of the lines of figures among them, if it shows a table below some prose."""
    usual = _separator(lines[:200])
    figures = (
        line for line in lines if sum(map(str.isdigit, line[:200])) > sum(map(str.isalpha, line[:200]))
    )
    sample = list(itertools.islice(figures, 20))
    splitting = [x for x in "\t;|, " if 2 * sum(x in line.strip() for line in sample) >= len(sample)]
    if not splitting or usual in splitting:
        return usual
    own = splitting[0]
    rows = (
        Row(i, [cell.strip() for cell in line.split(None if own == " " else own)])
        for i, line in enumerate(lines, 1)
    )
    return own if table_start((row for row in rows if row.texts), own, titles) else usual


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines alike. Commas lose a tie, as they may be decimal marks."""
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
