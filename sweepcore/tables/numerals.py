"""Numbers as people write them: either decimal mark, thousands marks and percentages."""

import contextlib
import math
import re
from collections.abc import Iterable

_SPACES = "\u00a0\u202f\u2009"
NUMBER = re.compile(rf"[-+−]?[.,]?\d[\d.,'’ {_SPACES}]*([eE][-+]?\d+)?\s?%?")
# The one mark in 1.512 or 1,512 may set off decimals or thousands.
EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "---", "..", "?")


def other_mark(mark: str) -> str:
    """A comma for a point, and a point for a comma."""
    return "," if mark == "." else "."


def certain_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in one way only, such as 0,5 or 1,234,567."""
    for cell in filter(NUMBER.fullmatch, cells):
        last = max(".,", key=cell.rfind)
        if cell.count(last) > 1:
            return other_mark(last)
        if last in cell and not EITHER_MARK.fullmatch(cell):
            return last
    return None


def parse_numbers(cells: list[str], decimal: str) -> list[float]:
    """Each cell's number, or NaN if it is none. A thousands mark out of place makes it none."""
    if decimal == ".":
        with contextlib.suppress(ValueError):
            return list(map(float, cells))
    marks = f"{other_mark(decimal)}'’ {_SPACES}"
    any_mark = re.compile(f"[{marks}]")
    grouped = re.compile(
        rf"[-+−]?[1-9]\d{{0,2}}([{marks}]\d{{2,3}})*[{marks}]\d{{3}}([{decimal}]\d*)?|[^{marks}]+\s%"
    )

    def parse(cell: str) -> float:
        plain = any_mark.sub("", cell)
        if plain != cell and not grouped.fullmatch(cell):
            return math.nan
        try:
            value = float(plain.replace(decimal, ".").replace("−", "-").rstrip("%"))
        except ValueError:
            return math.nan
        return value / 100 if cell.endswith("%") else value

    return list(map(parse, cells))
