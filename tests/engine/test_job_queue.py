"""A dask-jobqueue cluster whose jobs never become workers, with stand-ins for SLURM's commands."""

import contextlib
import os

import pytest

import sweepcore
from sweepcore.engine.job_queue import why_no_job_is_left
from tests.helpers import DECAY

pytestmark = pytest.mark.slow
# This job dies at once, and leaves its log where SLURM would.
DIES = """log=$(sed -n 's/^#SBATCH \\(-e \\|--output=\\)//p' "$1" | sed 's/%[jJ]/41/; s/%x/dask-worker/')
(seq 100; echo 'No module named distributed') > "${log:-slurm-41.out}"; echo 'Submitted batch job 41'"""
FORGOTTEN = "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1"


@pytest.fixture
def slurm(here, monkeypatch):
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    monkeypatch.setenv("PATH", f"{here}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("sweepcore.engine.cluster.FIRST_WORKER_SECONDS", 1)
    with contextlib.ExitStack() as stack:

        def start(sbatch=DIES, squeue="", **options):
            for name, body in (("sbatch", sbatch), ("squeue", squeue), ("scancel", "")):
                (here / name).write_text(f"#!/bin/bash\n{body}\n")
                (here / name).chmod(0o755)
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            cluster = SLURMCluster(cores=1, memory="1GB", scheduler_options=local, **options)
            return stack.enter_context(Client(stack.enter_context(cluster)))

        yield start


def sweep_on(client):
    return sweepcore.sweep(DECAY, outputs={"y": "2 * k"}, client=client)


@pytest.mark.parametrize(
    ("squeue", "options"),
    [
        ("", {}),
        (FORGOTTEN, {"log_directory": "logs [1]"}),
        ("echo FAILED", {"job_extra_directives": ["--output=%x.%j.log"]}),
    ],
)
def test_jobs_that_die_at_their_start_stop_the_run_with_their_log(squeue, options, slurm):
    client = slurm(squeue=squeue, n_workers=1, **options)
    with pytest.raises(
        sweepcore.RunError, match=r"(?s)log of job 41.*ends:\n87\n.*No module named distributed"
    ):
        sweep_on(client)


def test_an_adaptive_clusters_job_is_awaited_for_as_long_as_it_is_queued(slurm, here):
    client = slurm("echo 41", "echo >> asked; if [ $(wc -l < asked) -lt 4 ]; then echo PENDING; fi")
    client.cluster.adapt(maximum_jobs=1, interval="20ms")
    with pytest.raises(sweepcore.RunError, match="sacct -j 41"):
        sweep_on(client)
    assert (here / "asked").read_text().count("\n") == 4


@pytest.mark.parametrize(
    ("squeue", "options"),
    [
        ("echo FAILED; echo RUNNING", {}),
        ("echo 'Unable to contact slurm controller' >&2; exit 1", {}),
        ('[ -n "$SQUEUE_STATES" ] || echo PENDING', {}),
        ("", {"job_extra_directives": ["--clusters=other"]}),
    ],
    ids=["one still runs", "no answer", "the user's filter", "another cluster"],
)
def test_a_job_that_may_be_alive_is_not_given_up(squeue, options, slurm, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    cluster = slurm(squeue=squeue, n_workers=1, **options).cluster
    assert (len(cluster.requested), why_no_job_is_left(cluster)) == (1, "")


def test_jobs_that_the_queue_refuses_stop_the_run(slurm):
    from distributed import Status

    client = slurm("exit 1")
    client.cluster.scale(jobs=1)
    with pytest.raises(sweepcore.RunError, match="`sbatch` has refused"):
        sweep_on(client)
    # dask cannot close a cluster with a job that never started.
    for job in client.cluster.workers.values():
        job.status = Status.failed
