"""Computes a job's outputs for one block of points: NumPy before and after, kernels between."""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.backend.kernel import Interrupt
from sweepcore.engine.arrangement import Arrangement, Sorter
from sweepcore.engine.launch import Launcher
from sweepcore.engine.progress import announcing_compile
from sweepcore.language.evaluate import Evaluator, joint_shape
from sweepcore.language.graph import Node, is_fixed
from sweepcore.language.operations import Array
from sweepcore.language.recipe import Recipe
from sweepcore.language.spaces import entry_count, shape_of, widened
from sweepcore.language.traverse import columns_of, nodes_in, walk
from sweepcore.plan.checks import Checker
from sweepcore.plan.job import HiddenResult, Job
from sweepcore.solver.program import Batch, KernelProgram, Outcome, Run, Settings, Solver
from sweepcore.solver.reductions.probe import PROBING

# Among a block's values, each point's cause of failure. No output can have this name.
CAUSE = "#cause"
_CACHE_BYTES = 2**26
# Holds the place of an input that varies, in the list of the fixed ones.
_ABSENT = np.empty((0, 0))
Values = dict[str, Array]
Task = Callable[["JobRunner"], Values]


class _Inputs:
    """A run's inputs. `varying` has the position of each one that differs between points."""

    def __init__(self, nodes: tuple[Node, ...]) -> None:
        self._nodes, self.varying = nodes, {node: i for i, node in enumerate(nodes) if not is_fixed(node)}
        self._recipe = Recipe(self.varying)
        self._fixed: tuple[Settings | None, list[Array]] = None, []

    def at(self, evaluate: Evaluator) -> tuple[list[Array], dict[int, Array]]:
        """A new list with each fixed input as (entries, 1), and by their positions in it, the values of the others."""
        settings, fixed = self._fixed
        if settings != evaluate.settings:
            fixed = [_ABSENT if x in self.varying else evaluate(x).reshape(-1, 1) for x in self._nodes]
            self._fixed = dict(evaluate.settings), fixed
        return fixed.copy(), {self.varying[node]: x for node, x in self._recipe(evaluate, np.asarray).items()}


class _PreparedRun(NamedTuple):
    """A run with its solver. One that reads only some of the columns, as a baseline may, `may_recur` in several blocks.

    It `is_optional` if it is made on demand, and no other run starts from its results.
    """

    run: Run
    solver: Solver
    inputs: _Inputs
    may_recur: bool
    is_optional: bool


class JobRunner:
    """Computes one job in one process. Creating it loads or compiles the kernels, and `say` is told if that is slow."""

    def __init__(self, job: Job, say: Callable[[str], None]) -> None:
        self.job, self.outputs, self._say = job, dict(job.outputs), say
        self.interrupt = Interrupt()
        self._lock, self._thread = threading.Lock(), threading.local()
        with announcing_compile(say) as compiling:
            self._compiling: Callable[[], None] | None = compiling
            all_columns = columns_of(nodes_in((*(x.inputs for x in job.runs), job.outputs, job.checks)))
            self._runs = [self._prepared(run, all_columns) for run in job.runs]
        self._compiling = None
        self._checker = Checker(job.checks)
        self._recipes: dict[tuple[str, ...], Recipe] = {}
        self._cache: dict[tuple[object, ...], Outcome] = {}

    def _prepared(self, run: Run, all_columns: set[str]) -> _PreparedRun:
        solver = run.program.solver(run.inputs, partial(self._kernel, run=run))
        may_recur = bool(all_columns - columns_of(run.inputs))
        others_inputs = (x for other in self.job.runs for x in other.inputs)
        is_optional = run.is_on_demand and set(walk(others_inputs, is_fixed)).isdisjoint(run.results)
        return _PreparedRun(run, solver, _Inputs(run.inputs), may_recur, is_optional)

    def solve(
        self, columns: Mapping[str, Array], settings: Settings, wanted: Set[Node] | None = None
    ) -> tuple[Evaluator, Array]:
        """An evaluator that knows the kernels' results at these points, and each point's cause of failure.

        A run that is made on demand is left out if none of its results are `wanted`.
        """
        evaluate, sorter = Evaluator(columns, settings), Sorter(columns)
        checked = self._checker(evaluate)
        causes, invalid = np.empty(evaluate.shape, np.int16), checked.astype(bool)
        causes[...] = checked
        for prepared in self._runs:
            is_idle = prepared.is_optional and wanted is not None and wanted.isdisjoint(prepared.run.results)
            if not (is_idle or prepared.run.own_settings):
                failed = self._run(prepared, evaluate, invalid, sorter)
                if np.count_nonzero(failed):
                    causes = np.where(causes, causes, failed)
        return evaluate, causes

    def values(self, columns: Mapping[str, Array], settings: Settings, names: Iterable[str]) -> Values:
        """Outputs as (*points, patch, *groups, time or cycle), without the dimensions that they lack, and the causes."""
        names = tuple(names)
        if (recipe := self._recipes.get(names)) is None:
            recipe = self._recipes[names] = Recipe(self.outputs[name] for name in names)
        evaluate, causes = self.solve(columns, settings, recipe.results)
        failed = causes != 0 if np.count_nonzero(causes) else None
        for prepared in self._runs:
            if prepared.run.own_settings and not recipe.results.isdisjoint(prepared.run.results):
                self._check(prepared, evaluate, causes != 0)
        found = recipe(evaluate, np.asarray)
        stored = {CAUSE: causes}
        for name in names:
            stored[name] = _stored(node := self.outputs[name], found[node], causes.shape, failed)
        return stored

    def _check(self, prepared: _PreparedRun, evaluate: Evaluator, failed: Array) -> None:
        """Gives `evaluate` the results of a run that checks another with settings of its own."""
        run = prepared.run
        second = Evaluator(evaluate.columns, {**evaluate.settings, **dict(run.own_settings)})
        # It may start from another run's results, such as an equilibrium.
        found = (x for other in self.job.runs if not other.own_settings for x in other.results)
        second.values |= {x: evaluate.values[x] for x in found if x in evaluate.values}
        *results, has_failed = run.results
        prepared = prepared._replace(run=run._replace(results=tuple(results)))
        causes = self._run(prepared, second, failed, Sorter(evaluate.columns))
        evaluate.values |= {x: second(x) for x in results} | {
            has_failed: (causes != 0).astype(float)[None, None]
        }

    def _run(self, prepared: _PreparedRun, evaluate: Evaluator, invalid: Array, sorter: Sorter) -> Array:
        """Gives `evaluate` a run's results, and returns its causes. Points with the same inputs are solved once."""
        run = prepared.run
        arguments, found = prepared.inputs.at(evaluate)
        shape = joint_shape((1,) * invalid.ndim, *[values.shape[2:] for values in found.values()])
        arrangement = Arrangement(shape, run.timing, sorter)
        for position, values in found.items():
            arguments[position] = arrangement.flat(values)
        began = time.perf_counter()
        skip = np.zeros(math.prod(shape), bool)
        if np.count_nonzero(invalid):
            shared = tuple(i for i, size in enumerate(shape) if size == 1)
            skip[:] = arrangement.flat(np.asarray(invalid.all(axis=shared, keepdims=True))[None, None])[0]
        batch = Batch(arguments, skip, evaluate.settings, self.interrupt)
        causes, results = (
            self._cached_solve(prepared, batch) if prepared.may_recur else prepared.solver(batch)
        )
        self._thread.seconds = self.kernel_seconds + time.perf_counter() - began
        for position, (node, values) in enumerate(zip(run.results, results, strict=True)):
            if isinstance(node, HiddenResult) and not evaluate.settings[PROBING.name]:
                continue
            if len(values) < entry_count(node.space):
                # Simplifying has left the kernel a result with fewer dimensions.
                values = widened(values, run.program.layout().results[position].space, node.space)
                values = np.broadcast_to(values, (entry_count(node.space), *values.shape[1:]))
            evaluate.values[node] = arrangement.shaped(values)
        return arrangement.shaped(causes)

    def _kernel(self, program: KernelProgram, *, run: Run) -> Solver:
        return Launcher(program, run, self._loading, is_small=self.job.is_small)

    @contextmanager
    def _loading(self) -> Iterator[Callable[[], None]]:
        """Surrounds the loading of a kernel. The kernels that the job starts with share one announcement."""
        if self._compiling:
            yield self._compiling
            return
        began = time.perf_counter()
        try:
            with announcing_compile(self._say) as compiling:
                yield compiling
        finally:
            # Compiling is no part of what a point costs.
            self._thread.seconds = self.kernel_seconds - (time.perf_counter() - began)

    def _cached_solve(self, prepared: _PreparedRun, batch: Batch) -> Outcome:
        """Solves a batch, unless the same one has been solved for another block."""
        digest = hashlib.sha1(batch.skip.data, usedforsecurity=False)
        varying = [batch.inputs[i] for i in prepared.inputs.varying.values()]
        for values in varying:
            digest.update(np.ascontiguousarray(values).data)
        key = prepared.solver, digest.digest(), *batch.settings.items(), *[x.shape for x in varying]
        causes, results = self._cache.get(key) or prepared.solver(batch)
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


def _stored(node: Node, values: Array, shape: tuple[int, ...], failed: Array | None) -> Array:
    """An output's values as a new array in the result's layout, with NaN at any points that `failed`."""
    stored = np.empty((*shape, *values.shape[:2]))
    stored[...] = values.transpose(*range(2, values.ndim), 0, 1)
    if failed is not None:
        stored[failed] = np.nan
    return stored.reshape(shape + shape_of(node.space) + (values.shape[1:2] if node.sequences else ()))
