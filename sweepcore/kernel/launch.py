"""Packs arrays into tiles, calls a kernel on them and unpacks its results."""

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from sweepcore.kernel.cache import kernel_for
from sweepcore.kernel.layout import DENSE_ROWS, SPARSE_RUN, lay_out
from sweepcore.language.functions import Array
from sweepcore.language.graph import Matrix, entries
from sweepcore.plan.program import Program

_CACHE_LINE = 64


class Stopped(Exception):
    """The kernel was asked to stop, so its results are not whole."""


class StopFlag:
    """Compiled code ignores signals, so kernels look at this at every step."""

    def __init__(self) -> None:
        self.cell = np.zeros(1, np.int32)

    def set(self) -> None:
        self.cell[0] = 1

    def check(self) -> None:
        if self.cell[0]:
            raise Stopped


def _aligned(*shape: int) -> Array:
    raw = np.empty(math.prod(shape) + _CACHE_LINE // 8)
    skip = -raw.ctypes.data % _CACHE_LINE // 8
    return raw[skip : skip + math.prod(shape)].reshape(shape)


def _packed(matrix: Matrix) -> list[Array]:
    """Row starts, columns and values, as `routines` reads them."""
    csr = matrix.csr
    if matrix.dense:
        padded = np.pad(csr.toarray(), ((0, -matrix.rows.size % DENSE_ROWS), (0, 0)))
        values = padded.reshape(-1, DENSE_ROWS, matrix.columns.size).transpose(0, 2, 1)
        return [csr.indptr, csr.indices, np.ascontiguousarray(values)]
    # A row is padded by repeating its last column with no weight, which brings in no other patch's NaN.
    extra = -np.diff(csr.indptr) % SPARSE_RUN
    ends = np.repeat(csr.indptr[1:], extra)
    starts = csr.indptr + np.concatenate([[0], np.cumsum(extra)])
    columns = np.insert(csr.indices, ends, csr.indices[ends - 1])
    return [starts.astype(np.int32), columns.astype(np.int32), np.insert(csr.data, ends, 0)]


class Launcher:
    """A compiled program. Calls from several threads may overlap."""

    def __init__(self, program: Program) -> None:
        self.layout = lay_out(program)
        self.kernel = kernel_for(program, self.layout)
        self.matrices = [array for matrix in self.layout.matrices for array in _packed(matrix)]

    def __call__(self, inputs: Sequence[Array], skip: Array, stop: StopFlag) -> tuple[Array, list[Array]]:
        """Each point's cause of failure, and each result as (space, time, points).

        An input is (space, points), or (space, 1) if all points share it. Skipped points are not run.
        """
        points, width = len(skip), self.layout.width
        tiles = -(-points // width)
        causes = _aligned(tiles, 1, width)
        causes.reshape(-1)[:points], causes.reshape(-1)[points:] = skip, 1
        shapes = [(entries(space), times) for space, times in self.layout.results]
        results = [_aligned(tiles, *shape, width) for shape in shapes]
        work = _aligned(self.kernel.rows, width)
        tiled = [causes, *results, *(self._tiled(values, tiles) for values in inputs)]
        table = np.array(
            [
                *((array.ctypes.data, 0) for array in (stop.cell, work)),
                *((array.ctypes.data, array.strides[0] if len(array) > 1 else 0) for array in tiled),
                *((array.ctypes.data, 0) for array in self.matrices),
            ],
            np.uint64,
        )
        unused = ctypes.byref(ctypes.c_void_p())
        self.kernel.function(unused, unused, table.ctypes.data, tiles)
        stop.check()
        untiled = [np.moveaxis(r, 0, 2).reshape(*r.shape[1:3], -1)[..., :points] for r in results]
        return np.where(skip, 0, causes.reshape(-1)[:points]).astype(np.int16), untiled

    def _tiled(self, values: Array, tiles: int) -> Array:
        rows, points = values.shape
        width = self.layout.width
        tiled = _aligned(tiles if points > 1 else 1, rows, width)
        whole = points // width
        tiled[:whole] = values[:, : whole * width].reshape(rows, whole, width).swapaxes(0, 1)
        if whole < len(tiled):
            tiled[whole] = values[:, -1:]
            tiled[whole, :, : points % width] = values[:, whole * width :]
        return tiled
