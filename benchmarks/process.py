"""A solver in a process of its own, so that its compile time and memory are its alone."""

import importlib
import multiprocessing
import os
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks import workloads

OURS = ("rk4", "adaptive", "stiff", "analysis")
# An environment variable that is set while sections only check their answers, side by side.
UNTIMED = "BENCHMARKS_UNTIMED"


def peak_memory():
    """This process's own peak, in bytes. getrusage would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


def _built(solver, workload, setting):
    if solver not in OURS:
        return getattr(importlib.import_module(f"benchmarks.rivals.{solver}"), workload)(*setting)
    value, workers = (*setting, 1)[:2]
    stepping = {"dt": value} if solver == "rk4" else {"method": solver, "tolerance": value}
    return lambda **grid: workloads.with_sweepcore(workload, stepping, grid, workers=workers).values


def hold_to_cores(count):
    """Keeps this process on the last cores, unless nothing is being measured."""
    if UNTIMED not in os.environ:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-count:])


def in_a_fresh_process(function, *args):
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def _held_to_one_core(function, *args):
    hold_to_cores(1)
    return function(*args)


def on_one_core(function, *args):
    """What a function gives in a fresh process that has one core."""
    return in_a_fresh_process(_held_to_one_core, function, *args)


def _serve(pipe, solver, workload, cores):
    hold_to_cores(cores)
    warnings.filterwarnings("ignore", "The estimated error")
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(SWEEPCORE_CACHE=cache, XDG_CACHE_HOME=cache)
        built = {}
        while request := pipe.recv():
            setting, refinement = request
            began = time.perf_counter()
            if setting not in built:
                built[setting] = _built(solver, workload, setting)
            values = built[setting](**workloads.axes(workload, refinement))
            seconds = time.perf_counter() - began
            peak = peak_memory()
            pipe.send((seconds, values.size, workloads.at_reference(workload, values, refinement), peak))


class Solver:
    """It starts with an empty compile cache, and is held to this many cores."""

    def __init__(self, solver, workload, cores=1):
        os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, solver, workload, cores), daemon=True)
        self._process.start()
        far_end.close()
        self.peak = 0

    def run(self, setting, refinement=1):
        """Seconds, points, and the values on the reference's grid."""
        self._pipe.send((setting, refinement))
        *answer, self.peak = self._pipe.recv()
        return answer

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self._process.is_alive():
            self._pipe.send(None)
        self._process.join()
