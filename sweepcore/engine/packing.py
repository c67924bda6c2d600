"""Packs a batch into tiles, calls a kernel on them and unpacks its results. `KernelLayout` has the order of the arrays."""

import operator
from typing import NamedTuple

import numpy as np

from sweepcore.backend.kernel import Kernel, aligned
from sweepcore.backend.matrices import pack_matrix
from sweepcore.codegen.layout import KernelLayout
from sweepcore.language.graph import is_fixed
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count
from sweepcore.solver.program import Batch, Outcome, Run


class _Common(NamedTuple):
    """The `inputs` that all points share, as the `lanes` of one tile, and a kernel's `slots` with their addresses."""

    inputs: list[Array]
    lanes: Array
    slots: list[int]


class Packer:
    """Calls kernels that have one layout's arrays, in tiles of any width. Several threads may use it at once.

    A tile has a row of causes, then the rows of each result, and then those of each input that varies.
    """

    def __init__(self, layout: KernelLayout, run: Run) -> None:
        packed = (pack_matrix(m.csr, dense=m.dense, sorts_rows=layout.sorts_rows) for m in layout.matrices)
        self._shared = [
            *(array for arrays in packed for array in arrays),
            *(lookup.values for lookup in layout.lookups),
            np.array(run.literals, float),
        ]
        *firsts, self._result_rows = layout.result_rows
        shapes = [(entry_count(space), length) for space, length in layout.results]
        self._results = [
            (slice(first, first + a * b), (a, b, -1)) for first, (a, b) in zip(firsts, shapes, strict=True)
        ]
        self._first_input_slot = 1 + len(firsts)
        # The position of each slot that points into the tiles, and its first row there.
        self._tiled_slots = list(enumerate([0, *firsts]))
        self._fixed: list[int] = []
        # The position of each input that varies, and its rows among theirs.
        self._varying: list[tuple[int, slice]] = []
        self._input_rows = 0
        for position, node in enumerate(run.inputs):
            if is_fixed(node):
                self._fixed.append(position)
                continue
            first = self._input_rows
            self._input_rows += entry_count(node.space)
            self._varying.append((position, slice(first, self._input_rows)))
            self._tiled_slots.append((self._first_input_slot + position, self._result_rows + first))
        self._common: _Common | None = None

    def call(self, kernel: Kernel, batch: Batch, capacity: int = 0) -> Outcome:
        """The outcome of a batch. Any rings that the kernel has hold `capacity` items."""
        skip, points, width = batch.skip, len(batch.skip), kernel.header.width
        tiles, common = -(-points // width), self._common_part(batch.inputs, width)
        flat = np.empty((self._input_rows + 1, tiles * width))
        for position, rows in self._varying:
            flat[rows, :points] = batch.inputs[position]
        flat[-1, :points] = skip
        if points % width:
            # The last point fills the last tile. The kernel skips a lane that starts with a cause.
            flat[:, points:] = flat[:, points - 1 : points]
            flat[-1, points:] = 1
        # A kernel that refills its lanes works in a spare tile.
        memory, address = aligned(tiles + 1, self._result_rows + self._input_rows, width)
        by_row, given = memory[:tiles].swapaxes(0, 1), flat.reshape(-1, tiles, width)
        by_row[0], by_row[self._result_rows :] = given[-1], given[:-1]
        slots, stride = common.slots.copy(), memory.strides[0]
        for slot, row in self._tiled_slots:
            slots[2 * slot : 2 * slot + 2] = address + 8 * width * row, stride
        kernel(tiles, slots, batch.interrupt, capacity)
        found = by_row[: self._result_rows].reshape(self._result_rows, -1)[:, :points]
        causes = found[0].astype(np.int16)
        causes[skip] = 0
        return causes, [found[rows].reshape(shape) for rows, shape in self._results]

    def _common_part(self, inputs: list[Array], width: int) -> _Common:
        """The fixed inputs, packed. One call after another usually has the very same arrays for them."""
        fixed, common = [inputs[position] for position in self._fixed], self._common
        if common and common.lanes.shape[1] == width and all(map(operator.is_, fixed, common.inputs)):
            return common
        lanes, address = aligned(sum(map(len, fixed)), width)
        lanes[:] = np.concatenate([np.empty((0, 1)), *fixed])
        slots = [0] * 2 * (self._first_input_slot + len(inputs))
        for position, values in zip(self._fixed, fixed, strict=True):
            slots[2 * (self._first_input_slot + position)] = address
            address += 8 * width * len(values)
        slots += [x for array in self._shared for x in (array.ctypes.data, 0)]
        self._common = common = _Common(fixed, lanes, slots)
        return common
