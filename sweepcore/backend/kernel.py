"""A compiled kernel, loaded and ready to call on arrays. Loading needs LLVM but not Numba."""

import ctypes
import math
import time
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweepcore.backend.processor import processor

_CACHE_LINE = 64
# Numba's calling convention: where to put the result, where to put an exception, then the arguments.
_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64
)


class Interrupted(Exception):
    """A kernel was asked to stop, so its results are not whole."""


class Interrupt:
    """Asks running kernels to stop. Compiled code ignores signals, so kernels read this flag at every step."""

    def __init__(self) -> None:
        self.flag = ctypes.c_int32(0)

    def set(self) -> None:
        self.flag.value = 1

    def check(self) -> None:
        """Raises `Interrupted` if the flag is set."""
        if self.flag.value:
            raise Interrupted


def aligned(*shape: int) -> tuple[NDArray[np.float64], int]:
    """An uninitialised array of doubles that starts on a cache line, and its address."""
    size = math.prod(shape)
    raw = np.empty(size + _CACHE_LINE // 8)
    # This takes a third of the time that `raw.ctypes.data` does.
    first = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))
    skip = -first % _CACHE_LINE // 8
    return raw[skip : skip + size].reshape(shape), first + 8 * skip


class KernelHeader(NamedTuple):
    """What calling object code takes: the name of its entry, a tile's width, and the rows of memory it needs.

    `compile_seconds` is what it cost the back end. Its rings need `ring_rows` for each item that they can hold.
    """

    symbol: str
    width: int
    frame_rows: int
    workspace_rows: int
    compile_seconds: float
    ring_rows: int = 0


class Kernel:
    """Object code, loaded into this process. Calls release the GIL, and may overlap. They add to `seconds_run`."""

    def __init__(self, header: KernelHeader, code: bytes) -> None:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(processor().triple).create_target_machine(jit=True)
        self.header, self.seconds_run = header, 0.0
        # The loader owns the machine code, and reads these bytes for as long as it lives.
        self._code = code
        # The module is in LLVM's global context. The garbage collector could free any other before the loader, and crash.
        self._loader = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._loader.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._loader.finalize_object()
        self._function = _SIGNATURE(self._loader.get_function_address(header.symbol))

    def __call__(self, tiles: int, slots: Sequence[int], interrupt: Interrupt, capacity: int = 0) -> None:
        """Runs tile after tile. `slots` has two numbers for each array from FIRST_ARRAY_SLOT on.

        Those are its address, and the bytes from one tile's part of it to the next, or 0 if all tiles share it.
        Any rings hold `capacity` items.
        """
        header = self.header
        # The frame, the workspace and the rings. The name keeps them alive until the kernel returns.
        first_of_rings = header.frame_rows + header.workspace_rows
        memory, frame = aligned(first_of_rings + 1 + capacity * header.ring_rows, header.width)
        memory[first_of_rings] = capacity
        workspace = frame + 8 * header.frame_rows * header.width
        rings = frame + 8 * first_of_rings * header.width
        table = array("Q", [ctypes.addressof(interrupt.flag), 0, frame, 0, workspace, 0, rings, 0, *slots])
        unused = ctypes.byref(ctypes.c_void_p())
        began = time.perf_counter()
        self._function(unused, unused, table.buffer_info()[0], tiles)
        self.seconds_run += time.perf_counter() - began
        interrupt.check()
