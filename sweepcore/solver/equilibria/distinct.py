"""Collects the distinct roots that many searches at each point have ended on."""

import numpy as np

from sweepcore.language.operations import Array

# Two roots are one if they differ by no more than this many times their errors.
_SAME = 16
# A root is rare if it has been reached from fewer starts than this.
_ENOUGH_STARTS = 3


class DistinctRoots:
    """The roots so far, in the order in which they were found.

    Attributes:
        x, error: As (entries, roots, points), with NaN where a point has fewer.
        starts, fits: From how many starts each has been reached, and whether it is what was asked for, as (roots, points).
    """

    def __init__(self, entries: int, points: int) -> None:
        self.x, self.error = np.full((2, entries, 1, points), np.nan)
        self.starts, self.fits = np.zeros((1, points), int), np.zeros((1, points), bool)

    @property
    def has_rare_root(self) -> Array:
        """Where one root is seldom reached, others may have been missed (Good, 1953)."""
        return np.asarray((self.fits & (self.starts < _ENOUGH_STARTS)).any(axis=0))

    def _make_room(self) -> None:
        self.x, self.error = (
            np.concatenate([x, np.full_like(x, np.nan)], axis=1) for x in (self.x, self.error)
        )
        self.starts, self.fits = (np.concatenate([x, np.zeros_like(x)]) for x in (self.starts, self.fits))

    def add(self, points: Array, x: Array, error: Array, is_root: Array, *, fit: bool) -> None:
        """Adds the ends x (entries, searches, points) of some searches at these points, where each `is_root`. All or none `fit`."""
        position = 0
        while len(waiting := np.flatnonzero(is_root.any(axis=0))):
            if len(waiting) < len(points):
                points, x, error, is_root = (values[..., waiting] for values in (points, x, error, is_root))
            if position == len(self.starts):
                self._make_room()
            own, own_error = self.x[:, position], self.error[:, position]
            new = np.flatnonzero(self.starts[position, points] == 0)
            first = is_root.argmax(axis=0)[new]
            own[:, points[new]], own_error[:, points[new]] = x[:, first, new], error[:, first, new]
            self.fits[position, points[new]] = fit
            root, root_error = own[:, None, points], own_error[:, None, points]
            is_other = abs(x - root) > _SAME * (abs(error) + abs(root_error)) + 1e-12 * abs(root)
            is_same = is_root & ~is_other.any(axis=0) & (self.fits[position, points] == fit)
            self.starts[position, points] += is_same.sum(axis=0)
            is_root, position = is_root & ~is_same, position + 1
