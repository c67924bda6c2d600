"""Blank cells in a table whose columns are set apart by spaces. Splitting such a row would move its later cells left."""

import re
from typing import Any

from sweepcore.base.errors import Place

_CELL = re.compile(r'"[^"]*"|\S+')


def with_blanks_in_place(frame: Any, width: int, text: str, place: Place, warnings: list[str]) -> Any:
    """The frame, with each short row's cells under the columns that they stand under in the file's `text`.

    The frame is indexed by row number. A row that does not show which of its cells are blank gets a warning.
    """
    counts = (frame.iloc[:, :width] != "").sum(axis=1)
    short, full = frame.index[counts < width], frame.index[counts == width]
    if short.empty or full.empty:
        return frame
    lines, moved, in_doubt = text.split("\n"), {}, []
    for number, nearest in zip(short, full[full.searchsorted(short).clip(max=len(full) - 1)], strict=True):
        line = lines[number - 1]
        if len(_CELL.findall(line)) >= width:
            # Its blank cells are written as "".
            continue
        columns = [cell.span() for cell in _CELL.finditer(lines[nearest - 1])][:width]
        filled = [i for i, (start, end) in enumerate(columns) if line[max(start - 1, 0) : end + 1].strip()]
        if len(filled) != counts[number]:
            in_doubt.append(number)
        elif filled != list(range(len(filled))):
            moved[number] = dict(zip(filled, map(str, frame.loc[number]), strict=False))
    if in_doubt:
        warnings.append(
            f"{place.file}: row {in_doubt[0]} has too few cells, and its spaces do not show which are blank. "
            "The last were taken to be. If that is wrong, write NA in each blank cell."
        )
    frame = frame.astype(str).astype(object) if moved else frame
    for number, cells in moved.items():
        frame.loc[number] = [cells.get(i, "") for i in frame.columns]
    return frame
