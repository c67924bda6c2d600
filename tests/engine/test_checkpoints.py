"""Runs that are stopped, damaged or refused their disk, in real processes."""

import signal

import pytest
import xarray as xr

from tests.processes import BLOCKS, finish, wait_for_blocks


def checkpoints(here):
    return sorted(here.glob("slow.nc.partial/*/*.block"))


def stopped(processes, how=signal.SIGKILL):
    run = processes.run("--workers", "1", pause=0.05)
    wait_for_blocks(run, 6)
    run.send_signal(how)
    return finish(run)


def check_resumes(processes, here, right, missing, *arguments):
    # Another block size must not change the division that the checkpoints have.
    status, said, blocks = finish(processes.run(*arguments, before="sizing.block_size = lambda *_: 64"))
    assert (status, blocks) == (0, missing), said
    found = xr.load_dataset("slow.nc")
    xr.testing.assert_equal(found, right)
    assert found.sweep_digest == right.sweep_digest
    assert sorted(path.name for path in here.glob("*slow.*")) == ["slow.nc", "slow.toml"]


@pytest.mark.parametrize(
    ("how", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
@pytest.mark.slow
def test_a_stopped_run_computes_only_what_is_missing(processes, here, slow_result, how, status):
    found, said, _ = stopped(processes, how)
    assert found == status
    assert "Traceback" not in said
    assert not (here / "slow.nc").exists()
    assert 6 <= len(checkpoints(here)) < BLOCKS
    check_resumes(
        processes,
        here,
        slow_result,
        BLOCKS - len(checkpoints(here)),
        "--workers",
        "3",
        "--set",
        "plots.a.value=x",
    )


def test_damaged_checkpoints_are_redone(processes, here, slow_result):
    stopped(processes)
    cut, flipped, swapped, other, *_ = saved = checkpoints(here)
    cut.write_bytes(cut.read_bytes()[:-8])
    flipped.write_bytes(flipped.read_bytes()[:-1] + b"\0")
    swapped.write_bytes(other.read_bytes())
    check_resumes(processes, here, slow_result, BLOCKS - len(saved) + 3)


@pytest.mark.parametrize(
    ("arguments", "before"),
    [
        (["--set", "model.states.x.initial=2"], ""),
        ([], "from sweepcore.engine import partial_folder; partial_folder.code_version = str"),
    ],
    ids=["model", "kernel version"],
)
@pytest.mark.slow
def test_other_checkpoints_are_never_used(processes, arguments, before):
    stopped(processes)
    status, said, blocks = finish(processes.run(*arguments, before=before))
    assert (status, blocks, "has blocks of another sweep" in said) == (0, BLOCKS, True)


@pytest.mark.parametrize(("limit", "kept"), [(300, 0), (9000, BLOCKS)], ids=["a checkpoint", "the result"])
@pytest.mark.slow
def test_a_failed_write_loses_nothing(processes, here, slow_result, limit, kept):
    before = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    status, said, _ = finish(processes.run(before=before))
    assert (status, "cannot write" in said, "Traceback" in said) == (1, True, False), said
    assert not (here / "slow.nc").exists()
    assert len(checkpoints(here)) == kept
    check_resumes(processes, here, slow_result, BLOCKS - kept if kept else BLOCKS // 4)


@pytest.mark.slow
def test_two_runs_cannot_share_an_output(processes, slow_result):
    first = processes.run(pause=0.02)
    wait_for_blocks(first, 1)
    first.send_signal(signal.SIGSTOP)
    status, said, _ = finish(processes.run("--force"))
    first.send_signal(signal.SIGCONT)
    assert (status, "another run" in said) == (1, True)
    assert finish(first)[0] == 0
    xr.testing.assert_identical(xr.load_dataset("slow.nc"), slow_result)


def test_an_interrupt_reaches_into_a_kernel(processes):
    spy = """
from sweepcore.backend.kernel import Interrupted
from sweepcore.engine.launch import Launcher
call = Launcher.__call__
def spied(*args):
    print("saved nothing yet", flush=True)
    try:
        return call(*args)
    except Interrupted:
        print("stopped inside", flush=True)
        raise
Launcher.__call__ = spied
"""
    run = processes.run("--set", "time.dt=2.5e-9", "--workers", "1", before=spy)
    wait_for_blocks(run, 1)
    run.send_signal(signal.SIGINT)
    status, said, _ = finish(run)
    assert (status, "stopped inside" in said) == (130, True)
