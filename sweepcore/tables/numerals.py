"""Numbers as people write them: either decimal mark, thousands marks and percentages."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[Any]
_SPACES = "\u00a0\u202f\u2009"
NUMBER = re.compile(rf"[-+−]?[.,]?\d[\d.,'’ {_SPACES}]*([eE][-+]?\d+)?\s?%?")
# The one mark in 1.512 or 1,512 may set off decimals or thousands.
EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "..", "?")


def certain_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only, such as 0,5 or 1,234,567."""
    for cell in cells:
        last = max(".,", key=cell.rfind)
        if last in cell and NUMBER.fullmatch(cell):
            if cell.count(last) > 1:
                return ".,".replace(last, "")
            if not EITHER_MARK.fullmatch(cell):
                return last
    return None


def as_written(cells: Cells) -> NDArray[np.float64] | None:
    """Cells as numbers, if all are written as Python writes them."""
    try:
        return cells.astype(float)
    except ValueError:
        return None


def converted(cells: Cells, decimal: str) -> NDArray[np.float64]:
    """Cells as numbers, with NaN for what is not one. `decimal` is the decimal mark."""
    if decimal == "." and (found := as_written(cells)) is not None:
        return found
    plain = _plain_numbers(cells, decimal)
    numbers = np.fromiter(map(_float, np.strings.rstrip(plain, "%").flat), float).reshape(plain.shape)
    numbers[np.strings.endswith(plain, "%")] /= 100
    return numbers


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float("nan")


def _plain_numbers(cells: Cells, decimal: str) -> Cells:
    """With a decimal point and no thousands marks. A mark out of place is left, to be refused."""
    marks = f"{'.,'.replace(decimal, '')}'’ {_SPACES}"
    grouped = re.compile(
        rf"[-+−]?[1-9]\d{{0,2}}([{marks}]\d{{2,3}})*[{marks}]\d{{3}}([{decimal}]\d*)?|[^{marks}]+\s%"
    )
    cells = cells.copy()
    for index in map(
        tuple, np.argwhere(np.any([np.strings.find(cells, mark) >= 0 for mark in marks], axis=0))
    ):
        cells[index] = re.sub(f"[{marks}]", "", cells[index]) if grouped.fullmatch(cells[index]) else "?"
    return np.strings.replace(np.strings.replace(cells, decimal, "."), "−", "-")
