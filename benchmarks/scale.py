"""Growth with the number of points, the cost of checkpoints, and a cluster against threads."""

import contextlib
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import sweepcore
from benchmarks.process import peak_memory
from benchmarks.slices import in_slices
from benchmarks.workloads import with_sweepcore

# As docs/clusters.md advises.
_ADVISED = {
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def _grid(points):
    return {"mu": np.linspace(0, 0.8, max(points // 10_000, 2)), "dtau": np.linspace(1, 100, 2500)}


def _fig4_once(grid, dt, folder=None, **options):
    out = {"out": Path(folder) / "fig4.nc", "force": True} if folder else {}
    with_sweepcore("fig4", {"dt": dt}, grid, **out, **options).close()


def _fig4(points, dt, folder=None, **options):
    """Seconds for about this many points, with the kernels already compiled."""
    _fig4_once(_grid(1), dt, **options)
    began = time.perf_counter()
    _fig4_once(_grid(points), dt, folder, **options)
    return time.perf_counter() - began


def _time_and_peak(points):
    with tempfile.TemporaryDirectory() as folder:
        return _fig4(points, 1, folder, workers=2), peak_memory()


def growth(points):
    """(seconds, peak bytes) at this many points and at ten times as many, each in a fresh process."""
    # The first only fills the compile cache, so that the compiler's memory is in neither peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        _, *runs = pool.map(_time_and_peak, (1, points, points, 10 * points, points, points))
    large = runs.pop(2)
    # The long run averages the machine's noise, so the short ones around it are averaged too.
    return np.mean(runs, axis=0), large


def storage(points):
    """What writing to a file adds to the time outside the kernels, as a share of the time inside them.

    Kernel time is taken apart, as it varies from run to run by more than the whole cost of storage.
    """
    from sweepcore.backend.kernel import Kernel

    inside, call = [], Kernel.__call__

    def timed_call(*args):
        began = time.perf_counter()
        call(*args)
        inside.append(time.perf_counter() - began)

    def outside(folder):
        began = time.perf_counter()
        inside.clear()
        _fig4(points, 0.5, folder, workers=1)
        return time.perf_counter() - began - sum(inside)

    _fig4(1, 0.5)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Kernel, "__call__", timed_call):
        in_memory = outside(None)
        return (outside(folder) - in_memory) / sum(inside)


@contextlib.contextmanager
def _two_workers(settings):
    """The scheduler shares the client's process here, so its time counts as the client's."""
    import dask
    from distributed import Client, LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as made,
        Client(made) as client,
    ):
        yield client


def intake(points):
    """Bytes that the client takes in and stores for each second of its own processor time."""
    ramp = {"parameters": {"a": 1}, "states": {"x": {"initial": 0, "rate": "a"}}}
    with tempfile.TemporaryDirectory() as folder, _two_workers(_ADVISED) as client:
        time_table = {"stop": 1, "dt": 1, "save_every": 0.002}
        sweep = partial(
            sweepcore.sweep, ramp, time=time_table, outputs={"x": "series(x)"}, client=client, progress=False
        )
        sweep(axes={"a": [1, 2]})
        began = time.process_time()
        with sweep(axes={"a": np.arange(points)}, out=Path(folder) / "x.nc") as result:
            return result.nbytes / (time.process_time() - began)


@contextlib.contextmanager
def _long_sweep(points, settings):
    """On two workers with these dask settings, or on two threads if they are None."""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        options = (
            {"workers": 2} if settings is None else {"client": stack.enter_context(_two_workers(settings))}
        )
        _fig4(1, 0.25, folder, **options)
        yield partial(_fig4_once, _grid(points), 0.25, folder, **options)


def cluster(points):
    """Seconds on two threads, on two workers as advised, and with dask's defaults."""
    return in_slices(*(partial(_long_sweep, points, settings) for settings in (None, _ADVISED, {})))
