"""What a Zarr sweep of 10¹⁰ points costs its client and its scheduler, on a cluster of 1,000 threads.

The client and the scheduler are real, and handle every block of the whole sweep. The client is told that there are
1,000 threads. Two real workers stand in for those: they skip each block, and say that it took its usual time.
"""

import contextlib
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil

from benchmarks.workloads import with_sweepcore

THREADS = 1000
_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


class Costs(NamedTuple):
    """Processor seconds for the whole sweep, and the bytes of its result on disk."""

    points: int
    blocks: int
    tasks: int
    computing: float
    client: float
    scheduler: float
    stored: float


def _fig4(rows, columns, out, **options):
    grid = {"mu": np.linspace(0, 0.8, rows), "dtau": np.linspace(1, 100, columns)}
    return with_sweepcore("fig4", {"dt": 0.25}, grid, out=out, force=True, **options).size


def _a_point(rows, columns, out):
    """The seconds to compute and write one, and its bytes on disk, from some whole rows of the grid."""
    _fig4(2, 2, out)
    began = time.process_time()
    points = _fig4(rows, columns, out, workers=1)
    return (time.process_time() - began) / points, sum(
        x.stat().st_size for x in out.glob("[sy]*/**/*")
    ) / points


def _skip_blocks(seconds_per_point):
    """Runs on a worker."""
    from sweepcore.engine import engine, worker
    from sweepcore.result.zarr import collecting

    work = worker.work

    def skipped(mark, saver, index, task, runner):
        return {"points": math.prod(part.stop - part.start for part in saver.blocks[index])}

    def as_if_computed(*arguments):
        results, seconds = work(*arguments)
        if "points" not in results[0]:
            return results, seconds
        return [{} for _ in results], seconds_per_point * sum(x["points"] for x in results)

    engine._save_on_worker, worker.work = skipped, as_if_computed
    collecting._collect_blocks = lambda *_: {}


@contextlib.contextmanager
def _cluster(folder):
    """A client, and its scheduler's process."""
    from distributed import Client

    file = folder / "scheduler.json"
    with contextlib.ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, "--scheduler-file", file, *_LOOPBACK]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        scheduler = start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1")
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        client = stack.enter_context(Client(json.loads(file.read_text())["address"]))
        client.wait_for_workers(2)
        yield client, scheduler


def costs(*, quick):
    from sweepcore.engine import cluster, resources
    from sweepcore.result.zarr import collecting

    rows, columns = (250, 1000) if quick else (25_000, 100_000)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        out = Path(name) / "fig4.zarr"
        seconds, size = _a_point(max(rows // 1000, 2), columns, out)
        client, scheduler = stack.enter_context(_cluster(Path(name)))
        _fig4(2, 2, out, client=client)
        client.run(_skip_blocks, seconds)
        batches, pack = [], cluster.Cluster._pack

        def counted(self, tasks):
            batches.append(sum(getattr(x, "func", None) is not collecting._collect_blocks for x in tasks))
            return pack(self, tasks)

        for owner, key, stand_in in (
            (cluster.Cluster, "_count_threads", lambda self: THREADS),
            (cluster.Cluster, "_pack", counted),
            (resources, "check_disk", lambda *_: None),
        ):
            stack.enter_context(mock.patch.object(owner, key, stand_in))
        before = np.array([time.process_time(), sum(scheduler.cpu_times()[:2])])
        points = _fig4(rows, columns, out, client=client)
        spent = [time.process_time(), sum(scheduler.cpu_times()[:2])] - before
    return Costs(points, sum(batches), len(batches), points * seconds, *spent, points * size)
