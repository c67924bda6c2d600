"""Chooses the form of a program's kernel, the quick one or the tuned one, and loads it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeAlias

import numpy as np

from sweepcore.backend.cache import is_compiled, kernel_for
from sweepcore.backend.kernel import Kernel
from sweepcore.backend.source import Source
from sweepcore.base import limits
from sweepcore.base.digests import package_digest
from sweepcore.codegen.fingerprint import fingerprint
from sweepcore.codegen.layout import KernelLayout
from sweepcore.engine.packing import Packer
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import replace_points
from sweepcore.solver.program import Batch, KernelProgram, Outcome, Run, kernel_source, tuned_layout

# Surrounds the loading of a kernel, and yields a function to call if that turns out to need compiling.
Loading: TypeAlias = Callable[[], AbstractContextManager[Callable[[], None]]]
# How many items a ring holds at first, and by what factor that grows. Both are powers of 2, which divide exactly.
_FIRST_CAPACITY, _GROWTH = 32, 4


class Launcher:
    """The `Solver` that calls a program's kernel.

    A small job starts with the quick form, unless the cache has the tuned one. Once the quick one has run for as long as it
    took to compile, the tuned one takes over. Both give the same bits, so a clock may decide that.
    """

    def __init__(self, program: KernelProgram, run: Run, loading: Loading, *, is_small: bool) -> None:
        self._program, self._run, self._loading = program, run, loading
        self._layout = layout = tuned_layout(program, run)
        # The solver and what it imports are all the code that has a part in writing a kernel.
        self._fingerprint = package_digest("solver") + fingerprint(program, layout)
        is_quick = is_small and not is_compiled(self._fingerprint + repr(layout.form))
        self._has_final_form = not is_quick or layout.quick().form == layout.form
        self._kernel = self._load(layout.quick() if is_quick else layout)
        self._packer, self._capacity = Packer(layout, run), _FIRST_CAPACITY

    def _load(self, layout: KernelLayout) -> Kernel:
        def write() -> Source:
            compiling()
            return kernel_source(self._program, self._run, layout)

        with self._loading() as compiling:
            return kernel_for(self._fingerprint + repr(layout.form), write)

    def __call__(self, batch: Batch) -> Outcome:
        kernel = self._kernel
        if not self._has_final_form and kernel.seconds_run > kernel.header.compile_seconds:
            kernel = self._kernel = self._load(self._layout)
            self._has_final_form = True
        return (
            self._with_rings(kernel, batch) if kernel.header.ring_rows else self._packer.call(kernel, batch)
        )

    def _with_rings(self, kernel: Kernel, batch: Batch) -> Outcome:
        """Runs the points that fill a ring again with more room, up to the limit. Later batches start with as much."""
        capacity = self._capacity
        causes, results = self._packer.call(kernel, batch, capacity)
        while len(points := np.flatnonzero(causes == Cause.RING_IS_FULL)):
            if (capacity := _GROWTH * capacity) * kernel.header.ring_rows > limits.MAX_REMEMBERED_VALUES:
                break
            results = [np.array(values) for values in results]
            causes[points], found = self._packer.call(kernel, batch.among(points), capacity)
            replace_points(results, points, found, np.ones(len(points), bool))
            if np.any(causes[points] != Cause.RING_IS_FULL):
                self._capacity = capacity
        return causes, results
