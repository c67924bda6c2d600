"""A real dask scheduler and workers, on loopback."""

import asyncio
import os
import pickle
import signal
import socket
import sys
import time
import tomllib
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sweepcore
from tests.distributions import jumps
from tests.processes import (
    BLOCKS,
    ON_CLUSTER,
    SLOW_FILE,
    finish,
    scheduler_address,
    wait_for_blocks,
    wait_until,
)


def listening(pid):
    return {c.laddr.ip for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN}


@pytest.mark.slow
def test_workers_join_late_and_die(processes, scheduler, worker, slow_result):
    run = processes.run(*ON_CLUSTER, pause=0.02)
    assert "no workers" in run.stdout.readline()
    first = worker()
    said = wait_for_blocks(run, 5)
    assert listening(scheduler.pid) == listening(first.pid) == {"127.0.0.1"}
    first.kill()
    worker()
    status, rest, blocks = finish(run)
    assert (status, blocks + said.count("saved")) == (0, BLOCKS), rest
    xr.testing.assert_identical(xr.load_dataset("slow.nc"), slow_result)


@pytest.mark.slow
def test_a_lost_scheduler_loses_nothing(processes, scheduler, worker, slow_result):
    worker()
    run = processes.run("--scheduler", scheduler.address, pause=0.05)
    before = wait_for_blocks(run, 5).count("saved")
    scheduler.kill()
    status, said, blocks = finish(run)
    assert (status, "gone away" in said, "Traceback" in said) == (1, True, False), said
    assert finish(processes.run())[::2] == (0, BLOCKS - before - blocks)
    xr.testing.assert_identical(xr.load_dataset("slow.nc"), slow_result)


@pytest.mark.slow
def test_ctrl_c_frees_the_workers(processes, scheduler, worker):
    from distributed import Client

    worker()
    with Client(scheduler.address) as client:
        client.wait_for_workers(1)
        # Only the sweep's own blocks are endless, and not the trial before them.
        endless = """
from sweepcore.engine.engine import Engine
compute = Engine.compute
Engine.compute = lambda self, *args: self.settings.update({"dt": 1e-13}) or print("saved", flush=True) or compute(self, *args)
"""
        run = processes.run(*ON_CLUSTER, before=endless)
        wait_for_blocks(run, 1)
        wait_until(lambda: sum(map(len, client.processing().values())) > 1)
        run.send_signal(signal.SIGINT)
        assert finish(run)[0] == 130
        assert client.submit(abs, -1).result(timeout=30) == 1


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.slow
def test_replicates_are_the_same_to_the_bit_on_a_cluster(scheduler, worker, keep):
    from distributed import Client

    events = [{"rate": 1, "draw": {"u": "uniform"}, "set": {"X": "X + 9 * u"}}]
    tables = {
        "model": jumps({"X": 30}, events, death=("X", "", "k * X")),
        "axes": {"k": [0.5, 2]},
        "time": {"stop": 1, "method": "gillespie"},
        "replicates": {"n": 3000, "keep": keep},
        "outputs": {"y": "integral(X)"},
        "summaries": {
            name: {"of": "y", "over": "replicate", "take": x} for name, x in (("m", "mean"), ("q", [0.3]))
        },
        "thresholds": {"edge": {"along": "k", "where": "q < 20"}},
    }
    worker()
    with Client(scheduler.address) as client:
        xr.testing.assert_identical(sweepcore.sweep(**tables, client=client), sweepcore.sweep(**tables))


@pytest.mark.slow
def test_a_worker_needs_no_files_and_compiles_once(scheduler, worker, command, here):
    from distributed import Client

    command("init", "tree")
    tables = tomllib.loads((here / "tree.toml").read_text("utf-8"))
    tables |= {
        "axes": {"mobility": [0.1, 0.5, 1]},
        "thresholds": {"edge": {"along": "mobility", "where": "R_star > 0.01"}},
    }
    worker(SWEEPCORE_CACHE=str(here / "tree.toml" / "unwritable"))

    def spy():
        from sweepcore.backend import compiler

        real, compiler.calls = compiler.compile_source, []
        compiler.compile_source = lambda source: compiler.calls.append(1) or real(source)
        sys.addaudithook(lambda event, args: event == "open" and "tree_" in str(args[0]) and 1 / 0)

    with Client(scheduler.address) as client:
        client.wait_for_workers(1)
        client.run(spy)
        for _ in range(2):
            xr.testing.assert_identical(sweepcore.sweep(**tables, client=client), sweepcore.sweep(**tables))
        assert list(client.run(lambda: sys.modules["sweepcore.backend.compiler"].calls).values()) == [[1]]


@pytest.mark.slow
def test_the_client_says_once_that_its_workers_are_compiling(scheduler, worker, here, capsys):
    from distributed import Client

    impatient = "import sweepcore.engine.progress as p; p.SILENT_COMPILE_SECONDS = 0"
    for name in "ab":
        worker("--preload", impatient, SWEEPCORE_CACHE=str(here / name))
    tables = tomllib.loads(SLOW_FILE) | {"time": {"stop": 2, "dt": 0.1}}
    with Client(scheduler.address) as client:
        client.wait_for_workers(2)
        sweepcore.sweep(**tables, client=client, progress=True)
    assert capsys.readouterr().err.count("Compiling") == 1


@pytest.mark.slow
def test_quick_blocks_travel_together(scheduler, worker, monkeypatch):
    from distributed import Client

    from sweepcore.engine import cluster, sizing

    worker()
    batches, pack = [], cluster.Cluster._pack
    monkeypatch.setattr(
        cluster.Cluster, "_pack", lambda self, tasks: batches.append(len(tasks)) or pack(self, tasks)
    )
    monkeypatch.setattr(sizing, "block_size", lambda *_: 4)
    tables = tomllib.loads(SLOW_FILE) | {"time": {"stop": 2, "dt": 0.002}, "outputs": {"y": "final(x)"}}
    with Client(scheduler.address) as client:
        result = sweepcore.sweep(**tables, client=client)
    assert_allclose(result.y, np.exp(-2 * result.k), 1e-10)
    # The last batch is at most a fortieth of the 160 blocks.
    assert max(batches) > 4 >= batches[-1]


@pytest.mark.slow
def test_a_result_is_awaited_over_a_slow_link_and_when_its_worker_dies(scheduler, worker, monkeypatch):
    from distributed import Client

    first, gather, fetches = worker(), Client.gather, []

    async def late(gathering):
        fetches.append(1)
        if len(fetches) == 1:
            first.kill()
            worker()
            await asyncio.sleep(2.5)
        return await gathering

    monkeypatch.setattr(Client, "gather", lambda *args, **options: late(gather(*args, **options)))
    tables = tomllib.loads(SLOW_FILE) | {"time": {"stop": 2, "dt": 0.002}, "outputs": {"y": "final(x)"}}
    with Client(scheduler.address) as client:
        result = sweepcore.sweep(**tables, client=client)
    assert first.poll() == -signal.SIGKILL
    assert_allclose(result.y, np.exp(-2 * result.k), 1e-10)


@pytest.mark.slow
def test_a_block_that_kills_every_worker_ends_the_run(scheduler, worker, monkeypatch):
    from distributed import Client, KilledWorker

    from sweepcore.engine import cluster, engine, sizing

    def fatal():
        raise KilledWorker("block", SimpleNamespace(address="a worker"), 0)

    def is_fatal(task):
        return task.func is engine._values and task.args[0]["k"].max() > 1.5 > task.args[0]["k"].min()

    def submit(self, batches):
        futures = real(self, batches)
        for i, batch in enumerate(batches):
            if any(map(is_fatal, pickle.loads(batch))):
                attempts.append(batch)
                futures[i] = self.client.submit(fatal, pure=False)
        return futures

    worker()
    attempts, real = [], cluster.Cluster._submit
    monkeypatch.setattr(cluster.Cluster, "_submit", submit)
    monkeypatch.setattr(sizing, "block_size", lambda *_: 4)
    tables = tomllib.loads(SLOW_FILE) | {"time": {"stop": 2, "dt": 0.1}}
    with Client(scheduler.address) as client, pytest.raises(sweepcore.RunError, match="keep dying"):
        sweepcore.sweep(**tables, client=client)
    assert len(attempts) == 3


@pytest.mark.slow
def test_another_version_is_reported_before_work_starts(processes, worker):
    worker("--preload", "import sweepcore.base.version as v; v.__version__ = '0.0.1'")
    status, said, blocks = finish(processes.run(*ON_CLUSTER))
    assert (status, blocks, "has sweepcore 0.0.1" in said) == (1, 0, True), said


@pytest.mark.slow
def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_back(monkeypatch):
    from distributed import Client, LocalCluster

    from sweepcore.engine import engine, sizing

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    sizes, values = [], engine._values
    monkeypatch.setattr(sizing, "block_size", lambda *_: 2)
    tables = tomllib.loads(SLOW_FILE) | {"time": {"stop": 2, "dt": 0.002}, "outputs": {"y": "final(x)"}}
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **local
        ) as cluster,
        Client(cluster) as client,
    ):

        def slowly(*arguments):
            sizes.append(len(cluster.workers))
            time.sleep(0.1 * (max(sizes) < 3))
            return values(*arguments)

        slowly.__module__, slowly.__qualname__ = values.__module__, values.__qualname__
        monkeypatch.setattr(engine, "_values", slowly)
        cluster.adapt(minimum=0, maximum=3, interval="50ms")
        result = sweepcore.sweep(**tables, client=client)
        wait_until(lambda: not cluster.workers)
    assert max(sizes) == 3
    assert_allclose(result.y, np.exp(-2 * result.k), 1e-10)


OLD_DASK = """
import distributed.versions
known = distributed.versions.get_package_info
distributed.versions.get_package_info = lambda names, known=known: known(names) | {"dask": "2020.1"}
"""


@pytest.mark.slow
def test_a_worker_with_another_dask_is_named(processes, worker, here):
    (here / "old.py").write_text(OLD_DASK)
    worker("--preload", str(here / "old.py"))
    status, said, _ = finish(processes.run(*ON_CLUSTER, "--set", "time.dt=0.1"))
    assert (status, said.count("has dask 2020.1"), "the worker at" in said) == (0, 1, True), said


def test_a_scheduler_whose_dask_is_too_old_is_named(processes, here):
    # The scheduler of dask 2025.1 does not know an argument that later clients greet it with.
    greeting = "def dask_setup(scheduler): scheduler.handlers['identity'] = lambda: {}"
    (here / "old.py").write_text(OLD_DASK + greeting)
    processes.dask("scheduler", "--port", "0", *ON_CLUSTER, "--preload", "old.py")
    scheduler_address(here)
    status, said, _ = finish(processes.run(*ON_CLUSTER))
    assert (status, "the scheduler has dask 2020.1" in said, "Traceback" in said) == (1, True, False), said


def test_no_workers_and_no_scheduler_are_said_plainly(scheduler, command, monkeypatch):
    monkeypatch.setattr("sweepcore.engine.cluster.FIRST_WORKER_SECONDS", 0)
    monkeypatch.setattr("sweepcore.engine.connection.CONNECT_SECONDS", 1)
    status, said = command("run", "slow.toml", *ON_CLUSTER)
    assert (status, "has no workers" in said) == (1, True)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        status, said = command("run", "slow.toml", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (status, "no scheduler answers" in said) == (1, True)
    assert command("run", "slow.toml", "--scheduler-file", "slow.toml")[0] == 2
    assert command("run", "slow.toml", "--scheduler", "tcp://127.0.0.1:port")[0] == 2


@pytest.mark.slow
def test_a_scheduler_file_is_awaited_until_it_is_whole(processes, scheduler, worker, here):
    worker()
    content, late = (here / "scheduler.json").read_bytes(), here / "late.json"
    run = processes.run("--scheduler-file", "late.json", "--set", "time.dt=0.1")
    assert "for a scheduler to write late.json" in run.stdout.readline()
    late.write_bytes(content)
    assert finish(run)[::2] == (0, BLOCKS)


@pytest.mark.parametrize(
    "content", [None, "", '{\n  "type": "Sched'], ids=["absent", "empty", "half written"]
)
def test_the_wait_for_a_scheduler_file_has_an_end(content, command, here, monkeypatch):
    monkeypatch.setattr("sweepcore.engine.connection.SCHEDULER_FILE_SECONDS", 0.2)
    (here / "slow.toml").write_text(SLOW_FILE)
    if content is not None:
        (here / "scheduler.json").write_text(content)
    status, said = command("run", "slow.toml", *ON_CLUSTER)
    assert (status, "Waiting up to 0.2 s" in said, "no scheduler has written" in said) == (2, True, True), (
        said
    )


@pytest.mark.slow
def test_the_slurm_recipe_with_stand_ins_for_slurm(here, monkeypatch, slow_result, capsys):
    """dask-jobqueue writes its real job script. A stand-in sbatch runs that here, and scancel ends it."""
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    for name, body in (
        ("sbatch", 'cp "$1" job.sh; setsid bash -c "sleep 1; bash job.sh" >job.log 2>&1 & echo $!'),
        ("squeue", 'if kill -0 "$3"; then echo PENDING; fi'),
        # A dask worker can hang while it closes. SLURM ends such a job outright.
        ("scancel", 'kill -KILL -- "-$1"'),
    ):
        (here / name).write_text(f"#!/bin/bash\n{body}\n")
        (here / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{here}{os.pathsep}{os.environ['PATH']}")
    # The job takes longer than this to start, as it would in a queue.
    monkeypatch.setattr("sweepcore.engine.cluster.FIRST_WORKER_SECONDS", 0.7)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    flags = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    recipe = {"cores": 2, "processes": 1, "memory": "4GB", "walltime": "02:00:00"}
    with (
        SLURMCluster(**recipe, scheduler_options=local, worker_extra_args=flags, nanny=False) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum_jobs=0, maximum_jobs=1, interval="200ms", wait_count=10)
        result = sweepcore.sweep(**tomllib.loads(SLOW_FILE), out="slow.zarr", client=client)
        assert listening(*client.run(os.getpid).values()) == {"127.0.0.1"}
        xr.testing.assert_equal(result, slow_result)
        wait_until(lambda: not cluster.requested)
    assert capsys.readouterr().err.count("Still waiting for a worker") == 1
    assert "#SBATCH --cpus-per-task=2" in (here / "job.sh").read_text()


@pytest.mark.slow
def test_the_long_run_and_r0_are_the_same_on_a_cluster(scheduler, worker):
    """Under terms and holidays, an infection that is absent would grow at its mean rate."""
    from distributed import Client

    infection = "b * where(t % 1 < 0.75, 1, 0.2) * exposure(I) * N"
    tables = {
        "model": {
            "states": {
                "I": {"initial": 0, "rate": f"{infection} - I"},
                "x": {"initial": 0, "rate": "cos(t) - 9 * x"},
            },
            "reproduction": {"infected": "I", "new": {"I": infection}},
        },
        "network": {"population": [5, 7, 2, 9], "residence": np.full((4, 4), 0.25)},
        "axes": {"b": [1, 3]},
        "time": {"stop": 40, "dt": 0.01},
        "outputs": {"R0": "R0", "exponent": "lyapunov(30)", "tops": "maxima(x, 3)"},
    }
    worker()
    with Client(scheduler.address) as client:
        result = sweepcore.sweep(**tables, client=client)
    xr.testing.assert_identical(result, sweepcore.sweep(**tables))
    assert_allclose([result.R0, result.exponent], [[1, 3], [-0.2, 1.4]], 1e-6)


@pytest.mark.slow
def test_a_worker_hands_stiff_points_over(scheduler, worker):
    from distributed import Client

    model = {"states": {"x": {"initial": 1, "rate": "k * (cos(t) - x)"}}}
    tables = {"model": model, "axes": {"k": [1, 1e12]}, "time": {"stop": 30}}
    worker()
    with Client(scheduler.address) as client:
        result = sweepcore.sweep(**tables, client=client)
    xr.testing.assert_identical(result, sweepcore.sweep(**tables))
    assert_allclose(result.x, [(np.cos(30) + np.sin(30)) / 2, np.cos(30)], 1e-7)
