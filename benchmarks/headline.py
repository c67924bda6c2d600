"""Fig. 4 at a million points, thread scaling, and how long a small sweep takes as a whole command."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.compare import error, in_turns
from benchmarks.process import Solver

SMALL_SWEEP = """
model = "impulsive_logistic"
axes = { mu = { start = 0, stop = 0.8, num = 20 }, dtau = { start = 1, stop = 100, num = 20 } }
time = { stop = 200, dt = 0.5 }
baseline = { fragmented = 0 }
outputs = { effect = "mean(total, 150, 200) - baseline(mean(total, 150, 200))" }
"""


def million(*, quick):
    """Seconds a point for one thread, two threads, and the two scalar loops, all at dt = 0.5."""
    large, small = (1, 1) if quick else (89, 12)
    with (
        Solver("rk4", "fig4", cores=2) as ours,
        Solver("plain_numba", "fig4") as plain,
        Solver("scalar_numba", "fig4") as tuned,
    ):
        runs = [
            (ours, (0.5, 1), large),
            (ours, (0.5, 2), large),
            (plain, (0.5,), small),
            (tuned, (0.5,), small),
        ]
        seconds, values = in_turns(runs, 2 if quick else 9)
    gap = max(error(other, values[0]) for other in values[1:])
    assert gap < 1e-9, f"the answers differ by {gap}"
    return seconds, gap


def thread_gain(workload, solver, value, refinement, *, quick):
    with Solver(solver, workload, cores=2) as ours:
        runs = [(ours, (value, workers), 1 if quick else refinement) for workers in (1, 2)]
        (one, two), _ = in_turns(runs, 1 if quick else 5)
    return one / two


def start_up(*, quick):
    """Seconds for a small sweep with the cache warm, and for importing numba, xarray and netCDF4."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.toml").write_text(SMALL_SWEEP)
        commands = (
            [sys.executable, "-m", "sweepcore", "run", "small.toml", "--force", "--no-plots", "--quiet"],
            [sys.executable, "-c", "import numba, xarray, netCDF4"],
        )

        def seconds(command):
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, check=True, env=os.environ | {"SWEEPCORE_CACHE": folder})
            return time.perf_counter() - began

        rounds = [[seconds(command) for command in commands] for _ in range(2 if quick else 8)]
    return [min(column) for column in zip(*rounds, strict=True)]


def scattered(*, quick):
    """Seconds a point for Fig. 4 on a grid, and on as many random samples of its ranges, on one thread."""
    import sweepcore

    side = 8 if quick else 500
    tables = workloads.tables("fig4", {"dt": 0.92})
    ranges = {name: {"low": low, "high": high} for name, (low, high, _) in workloads.RANGES["fig4"].items()}
    grid = {
        "axes": tables["axes"] | {name: np.linspace(*ends.values(), side) for name, ends in ranges.items()}
    }
    samples = {"samples": {"method": "random", "n": side**2, "ranges": ranges}}

    def seconds(design):
        began = time.perf_counter()
        result = sweepcore.sweep(**tables | design, workers=1, progress=False)
        assert not result.status.any()
        return (time.perf_counter() - began) / result.y.size

    rounds = [[seconds(design) for design in (grid, samples)] for _ in range(1 if quick else 7)]
    return [min(column) for column in zip(*rounds, strict=True)]
