"""The key `missing`: the numbers and words by which a file's makers mark a gap."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweepcore.base.errors import Place, brief
from sweepcore.base.schema import as_list, is_number
from sweepcore.tables.numerals import MISSING

# Such as -9.99, -99, 999.9 and 9999. Smaller ones are too often measurements.
_NINES = [float(f"{'9' * whole}.{'9' * decimals}") for whole in range(1, 9) for decimals in range(4)]
_USUAL_CODES = [*(-x for x in _NINES if x > 9), *(x for x in _NINES if x > 99)]


def _are_among(values: NDArray[Any], codes: Sequence[float]) -> NDArray[np.bool_]:
    """Climate data are often held in single precision, where -9999.9 becomes -9999.900390625."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])


class GapCodes(NamedTuple):
    """The `numbers` and the `words`, in lower case, that stand for a gap. `are_given` is whether the user named any."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = MISSING
    are_given: bool = False

    @classmethod
    def read(cls, raw: object, place: Place) -> "GapCodes":
        """The codes from the key `missing` of the table at this place."""
        codes = as_list(raw)
        if not all(is_number(code) or isinstance(code, str) for code in codes):
            raise (place / "missing").error(
                f'found {brief(raw)}, but this must be a number, text, or a list such as [-9999, "M"].'
            )
        words = tuple(code.strip().casefold() for code in codes if isinstance(code, str))
        numbers = [code for code in codes if is_number(code)]
        numbers += [float(word) for word in words if word.removeprefix("-").replace(".", "", 1).isdecimal()]
        return cls(tuple(numbers), MISSING + words, raw is not None)

    def has_word(self, cell: object) -> bool:
        return isinstance(cell, str) and cell.strip().casefold() in self.words

    def has_numbers(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Which of some values are codes."""
        return _are_among(values, self.numbers)

    def doubts(self, values: NDArray[Any]) -> list[str]:
        """A warning about the usual codes among some values, if they lie far from the rest and were not named."""
        # Only the extremes can lie far from the rest, and looking up every value of a large file is slow.
        extremes = [pick.reduce(values, axis=None, initial=0) for pick in (np.fmin, np.fmax)]
        if not _are_among(np.array(extremes), _USUAL_CODES).any() or (self.are_given and not self.numbers):
            return []
        is_code = _are_among(values, _USUAL_CODES)
        others = values[~is_code & ~np.isnan(values)]
        low, high = (others.min(), others.max()) if len(others) else (0, np.inf)
        codes = [
            f"{x:.15g}" for x in np.unique(values[is_code]) if x < 2 * min(low, 0) or x > 3 * max(high, 0)
        ]
        if not codes:
            return []
        listed = ", ".join([*(f"{x:.15g}" for x in self.numbers), *codes])
        key = f"[{listed}]" if "," in listed else listed
        return [
            f"{codes[0]} was read as a number, but it looks like a code for a gap. "
            f"If it is one, add missing = {key}. If not, missing = [] ends this warning."
        ]
