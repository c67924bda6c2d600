"""Kernels of a few formulas, compiled by the back end alone."""

import numpy as np

from sweepcore.backend.compiler import compile_source
from sweepcore.backend.kernel import Interrupt, Kernel, aligned
from sweepcore.backend.processor import processor
from sweepcore.backend.source import FIRST_ARRAY_SLOT, Source, VectorFunction


def compiled(*formulas, **functions):
    """A function of arrays, which the formulas call x[0], x[1] and so on. It gives a row for each formula."""
    body = [f"{name} = rows(table, {FIRST_ARRAY_SLOT + i}, tile)" for i, name in enumerate("xy")]
    body += [f"y[{i}] = {formula}" for i, formula in enumerate(formulas)]
    text = "def kernel(table, tiles):\n    for tile in range(tiles):\n"
    text += "".join(f"        {line}\n" for line in body)
    functions = {name: VectorFunction(emit, cost=1) for name, emit in functions.items()}
    register_width = processor().register_width
    source = Source(text, functions, registers=2, rows=1, compact=False, register_width=register_width)
    built = compile_source(source)
    width = source.registers * register_width
    kernel = Kernel(built.header, built.code)

    def call(*arguments):
        rows = np.array(np.broadcast_arrays(*map(np.atleast_1d, arguments)), float)
        count = rows.shape[1]
        tiles = -(-count // width)
        x, x_address = aligned(tiles, len(rows), width)
        y, y_address = aligned(tiles, len(formulas), width)
        padded = np.pad(rows, ((0, 0), (0, -count % width)), "edge")
        x[:] = padded.reshape(len(rows), tiles, width).swapaxes(0, 1)
        kernel(tiles, [x_address, x.strides[0], y_address, y.strides[0]], Interrupt())
        return y.swapaxes(0, 1).reshape(len(formulas), -1)[:, :count]

    return call
