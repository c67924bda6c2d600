"""The blocks of a sweep that are computed again, because the earlier result's values for them are damaged."""

from collections.abc import Collection

import numpy as np

from sweepcore.inputs.grid import Blocks
from sweepcore.language.operations import Array
from sweepcore.result.format import StoredArray
from sweepcore.session.extension.earlier import NEW, EarlierResult


class Repair:
    """`arrays` are the earlier result's status and outputs.

    Attributes:
        blocks: The new grid, in blocks of the size of the earlier result's chunks.
        damaged: Indices of the blocks that would take a value from a damaged chunk.
        points: How many of the earlier result's points lie in those blocks.
    """

    def __init__(self, earlier: EarlierResult, arrays: Collection[StoredArray]) -> None:
        self._positions = earlier.positions
        self._arrays = [array for array in arrays if array.has_lost_chunks]
        shape = tuple(map(len, earlier.positions))
        self.blocks = Blocks(shape, next(iter(arrays)).chunk[: len(shape)])
        self.damaged: set[int] = set()
        self.points = 0
        for index, block in enumerate(self.blocks if self._arrays else ()):
            old = [
                along[part][along[part] != NEW] for along, part in zip(self._positions, block, strict=True)
            ]
            if any(array.is_lost(old) for array in self._arrays):
                self.damaged.add(index)
                self.points += int(np.prod([len(along) for along in old]))

    def intact(self, points: Array) -> Array:
        """The kept `points` (axes, points) of the new grid whose stored values are all intact."""
        old = np.array([along[i] for along, i in zip(self._positions, points, strict=True)])
        return points[:, [not any(x.is_lost(point[:, None]) for x in self._arrays) for point in old.T]]
