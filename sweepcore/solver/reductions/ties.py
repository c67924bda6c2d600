"""Which peaks count as equal: those that differ by no more than the run's own error in their heights."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sweepcore.language.graph import Node, Setting
from sweepcore.language.operations import Array

# Other points and peaks may have a larger error than any that a trial saw.
_SAFETY = 8
_ROUNDING, _WIDEST, _ANY = 1e-12, 1e-3, 1e100
TIME, HEIGHT, SHARE_OF_RANGE = range(3)


class Ties(NamedTuple):
    """A later peak must be higher by this share `of_height`, or by this share `of_range`, the value's greatest size.

    Trials can ask a kernel to `report` the chosen peak's height in place of its time.
    """

    of_height: Node
    of_range: Node
    report: Node


SETTINGS = Ties(*(Setting(f"tie_{field}") for field in Ties._fields))


def _settings(of_height: float, of_range: float, report: int = TIME) -> dict[str, float]:
    return {f"tie_{field}": x for field, x in zip(Ties._fields, (of_height, of_range, report), strict=True)}


NONE = _settings(0, 0)


def calibrated(heights: Callable[[Mapping[str, float]], tuple[Array, Array]]) -> dict[str, float]:
    """The settings for a sweep. `heights` runs a sample with the ones given, as the sweep will and more finely."""

    def margin(report: int) -> float:
        # The highest peak tends to be the one with the kindest error, so the first one is measured as well.
        runs = [heights(_settings(_ANY, of_range, report)) for of_range in (0, _WIDEST)]
        coarse, fine = np.concatenate(runs, axis=1)
        with np.errstate(all="ignore"):
            errors = abs(coarse - fine) / (abs(fine) if report == HEIGHT else 1)
        return max(_SAFETY * float(np.fmax.reduce(errors, None, initial=0)), _ROUNDING)

    if (of_height := margin(HEIGHT)) <= _WIDEST:
        return _settings(of_height, _WIDEST)
    # A peak near zero has no relative accuracy.
    return _settings(_ANY, min(margin(SHARE_OF_RANGE), _WIDEST))
