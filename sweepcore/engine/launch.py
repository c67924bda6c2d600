"""Packs arrays into tiles, calls a kernel on them and unpacks its results."""

from collections.abc import Callable, Sequence

import numpy as np

from sweepcore.backend import matrices
from sweepcore.backend.cache import kernel_for
from sweepcore.backend.kernel import Interrupt, aligned
from sweepcore.backend.source import Source
from sweepcore.codegen.fingerprint import fingerprint
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entries
from sweepcore.solver.runs import Run


class Launcher:
    """A run's kernel, from the cache or else compiled after a call of `compiling`. Calls of it may overlap."""

    def __init__(self, run: Run, compiling: Callable[[], None]) -> None:
        def write() -> Source:
            compiling()
            return run.source()

        self.layout = run.program.layout()
        self.kernel = kernel_for(fingerprint(run.program, self.layout), write)
        self.shared = [
            *(array for m in self.layout.matrices for array in matrices.packed(m.csr, dense=m.dense)),
            *(lookup.values for lookup in self.layout.lookups),
        ]

    def __call__(
        self, inputs: Sequence[Array], skip: Array, interrupt: Interrupt
    ) -> tuple[Array, list[Array]]:
        """Each point's cause of failure, and each result as (space, time, points).

        An input is (space, points), or (space, 1) if all points share it. Points marked in `skip` are not run.
        """
        points, width = len(skip), self.layout.width
        tiles = -(-points // width)
        causes = aligned(tiles, 1, width)
        causes.reshape(-1)[:points], causes.reshape(-1)[points:] = skip, 1
        results = [aligned(tiles, entries(space), length, width) for space, length in self.layout.results]
        self.kernel(
            tiles, [causes, *results, *(self._tiled(x, tiles) for x in inputs)], self.shared, interrupt
        )
        untiled = [np.moveaxis(r, 0, 2).reshape(*r.shape[1:3], -1)[..., :points] for r in results]
        return np.where(skip, 0, causes.reshape(-1)[:points]).astype(np.int16), untiled

    def _tiled(self, values: Array, tiles: int) -> Array:
        """An input as (tile, space, lane). The last point fills the last tile."""
        rows, points = values.shape
        width = self.layout.width
        tiled = aligned(tiles if points > 1 else 1, rows, width)
        whole = points // width
        tiled[:whole] = values[:, : whole * width].reshape(rows, whole, width).swapaxes(0, 1)
        if whole < len(tiled):
            tiled[whole] = values[:, -1:]
            tiled[whole, :, : points % width] = values[:, whole * width :]
        return tiled
