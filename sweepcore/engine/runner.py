"""Computes a job's outputs for one block of points: NumPy before and after, kernels between."""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from sweepcore.backend.kernel import Interrupt
from sweepcore.engine.arrangement import Arrangement, Sorter
from sweepcore.engine.launch import Launcher
from sweepcore.engine.progress import announcing_compile
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count, shape_of, widened
from sweepcore.language.traverse import columns_of, nodes_in, walk
from sweepcore.plan.checks import first_failures
from sweepcore.plan.job import HiddenResult, Job
from sweepcore.solver.program import Batch, KernelProgram, Outcome, Run, Settings, Solver
from sweepcore.solver.reductions.probe import PROBING

# Among a block's values, each point's cause of failure. No output can have this name.
CAUSE = "#cause"
_CACHE_BYTES = 2**26
Values = dict[str, Array]
Task = Callable[["JobRunner"], Values]


class JobRunner:
    """Computes one job in one process. Creating it loads or compiles the kernels, and `say` is told if that is slow."""

    def __init__(self, job: Job, say: Callable[[str], None]) -> None:
        self.job, self.outputs, self._say = job, dict(job.outputs), say
        self.interrupt = Interrupt()
        self._lock, self._thread = threading.Lock(), threading.local()
        with announcing_compile(say) as compiling:
            self._compiling: Callable[[], None] | None = compiling
            self._solvers = [run.program.solver(run.inputs, partial(self._kernel, run)) for run in job.runs]
        self._compiling = None
        self._shapes = [run.program.layout().results for run in job.runs]
        # A run that reads only some of the columns, as a baseline may, can recur in several blocks.
        everything = columns_of(nodes_in(job))
        self._may_recur = [bool(everything - columns_of(run.inputs)) for run in job.runs]
        self._cache: dict[bytes, Outcome] = {}

    def solve(self, columns: Mapping[str, Array], settings: Settings) -> tuple[Evaluator, Array]:
        """An evaluator that knows the kernels' results at these points, and each point's cause of failure."""
        evaluate = Evaluator(columns, settings)
        causes = first_failures(self.job.checks, evaluate)
        invalid = causes != 0
        sorter = Sorter(columns)
        for index, run in enumerate(self.job.runs):
            if not run.own_settings:
                failed = self._run(index, run, evaluate, invalid, sorter)
                causes = np.where(causes, causes, failed)
        return evaluate, np.broadcast_to(causes, evaluate.shape)

    def values(self, columns: Mapping[str, Array], settings: Settings, names: Iterable[str]) -> Values:
        """Outputs as (*points, patch, *groups, time or cycle), without the dimensions that they lack, and the causes."""
        evaluate, causes = self.solve(columns, settings)
        names = list(names)
        for index, run in enumerate(self.job.runs):
            if run.own_settings and not set(run.results).isdisjoint(walk(self.outputs[x] for x in names)):
                self._check(index, run, evaluate, causes != 0)
        return {CAUSE: causes} | {name: _stored(self.outputs[name], evaluate, causes) for name in names}

    def _check(self, index: int, run: Run, evaluate: Evaluator, failed: Array) -> None:
        """Gives `evaluate` the results of a run that checks another with settings of its own."""
        second = Evaluator(evaluate.columns, {**evaluate.settings, **dict(run.own_settings)})
        *results, has_failed = run.results
        causes = self._run(
            index, run._replace(results=tuple(results)), second, failed, Sorter(evaluate.columns)
        )
        evaluate.values |= {x: second(x) for x in results} | {
            has_failed: (causes != 0).astype(float)[None, None]
        }

    def _run(self, index: int, run: Run, evaluate: Evaluator, invalid: Array, sorter: Sorter) -> Array:
        """Gives `evaluate` a run's results, and returns its causes. Points with the same inputs are solved once."""
        inputs = list(map(evaluate, run.inputs))
        shape = np.broadcast_shapes((1,) * invalid.ndim, *(values.shape[2:] for values in inputs))
        skip = invalid.all(axis=tuple(i for i, size in enumerate(shape) if size == 1), keepdims=True)
        arrangement = Arrangement(shape, run.timing, sorter)
        flat, shaped = arrangement.flat, arrangement.shaped
        arguments = [flat(values[:, 0]) for values in inputs]
        began = time.perf_counter()
        skip = np.broadcast_to(flat(np.asarray(skip)[None])[0], math.prod(shape))
        causes, results = self._cached_solve(index, Batch(arguments, skip, evaluate.settings, self.interrupt))
        self._thread.seconds = self.kernel_seconds + time.perf_counter() - began
        for node, (space, _), values in zip(run.results, self._shapes[index], results, strict=True):
            if isinstance(node, HiddenResult) and not evaluate.settings[PROBING.name]:
                continue
            # Simplifying may have left the kernel a result with fewer dimensions.
            values = widened(values, space, node.space)
            values = np.broadcast_to(values, (entry_count(node.space), *values.shape[1:]))
            evaluate.values[node] = shaped(values)
        return shaped(causes)

    def _kernel(self, run: Run, program: KernelProgram) -> Solver:
        """Loads or compiles a kernel. The kernels that the job starts with share one announcement."""
        if self._compiling:
            return Launcher(program, run, self._compiling)
        began = time.perf_counter()
        try:
            with announcing_compile(self._say) as compiling:
                return Launcher(program, run, compiling)
        finally:
            # Compiling is no part of what a point costs.
            self._thread.seconds = self.kernel_seconds - (time.perf_counter() - began)

    def _cached_solve(self, index: int, batch: Batch) -> Outcome:
        """Solves a batch, unless the same one has been solved for another block."""
        if not self._may_recur[index]:
            return self._solvers[index](batch)
        header = (index, batch.settings, [x.shape for x in batch.inputs])
        digest = hashlib.sha1(repr(header).encode(), usedforsecurity=False)
        for values in (*batch.inputs, batch.skip):
            digest.update(np.ascontiguousarray(values).data)
        key = digest.digest()
        causes, results = self._cache.get(key) or self._solvers[index](batch)
        with self._lock:
            self._cache[key] = causes, results
            size = sum(values.nbytes for values in (causes, *results))
            while self._cache and len(self._cache) * max(size, 2**14) > _CACHE_BYTES:
                del self._cache[next(iter(self._cache))]
        return causes, results

    @property
    def kernel_seconds(self) -> float:
        """The calling thread's time in kernels so far. For a few points, the fixed costs around them would swamp it."""
        return getattr(self._thread, "seconds", 0.0)

    def forget(self) -> None:
        """Drops the cached baselines, so that a timing includes them."""
        with self._lock:
            self._cache.clear()


def _stored(node: Node, evaluate: Evaluator, causes: Array) -> Array:
    """An output in the result's layout, with NaN where the point failed."""
    values = evaluate(node)
    if causes.any():
        values = np.where(causes, np.nan, values)
    values = np.moveaxis(np.broadcast_to(values, (*values.shape[:2], *causes.shape)), (0, 1), (-2, -1))
    own = shape_of(node.space) + (values.shape[-1:] if node.sequences else ())
    return np.ascontiguousarray(values).reshape(*causes.shape, *own)
