"""A job's memory limit, from folders that are laid out as Linux lays out its control groups."""

import pytest

import sweepcore
from sweepcore.engine import resources
from tests.helpers import DECAY, plan_of

MB = 10**6


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(own, mounts, files):
        (tmp_path / "cgroup").write_text(own)
        escaped = str(tmp_path / "sys fs").replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text("22 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mounts.format(escaped))
        for name, content in files.items():
            (path := tmp_path / "sys fs" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")

    monkeypatch.setattr(resources, "PROCESS", tmp_path)
    return lay_out


def slurm_job(groups, limit):
    files = {
        "slurm/job_7/memory.max": limit,
        "slurm/job_7/memory.current": 300 * MB,
        "slurm/job_7/memory.stat": f"anon {100 * MB}\nactive_file {50 * MB}\ninactive_file {150 * MB}",
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_8/memory.max": 1,
    }
    groups("0::/slurm/job_7/step_0\n", "30 22 0:26 / {} rw shared:4 - cgroup2 cgroup2 rw\n", files)


def test_the_limit_of_a_group_above_counts_and_cached_files_do_not(groups):
    slurm_job(groups, 500 * MB)
    assert resources.cgroup_memory_left(0) == [400 * MB]


def test_version_1(groups):
    files = {
        "memory/slurm/job_7/memory.limit_in_bytes": 500 * MB,
        "memory/slurm/job_7/memory.usage_in_bytes": 300 * MB,
        "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {100 * MB}",
        "cpu/slurm/job_7/memory.limit_in_bytes": 1,
    }
    mounts = "30 22 0:26 / {0}/memory rw - cgroup cgroup rw,memory\n31 22 0:27 / {0}/cpu rw - cgroup cgroup rw,cpu\n"
    groups("5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n0::/\n", mounts, files)
    assert resources.cgroup_memory_left(0) == [300 * MB]


@pytest.mark.parametrize(
    ("own", "root"), [("/docker/ab", "/docker/ab"), ("/", "/"), ("/elsewhere", "/docker/ab")]
)
def test_a_container_sees_its_group_as_the_root(groups, own, root):
    groups(f"0::{own}\n", f"30 22 0:26 {root} {{}} rw - cgroup2 cgroup2 rw\n", {"memory.max": 500 * MB})
    assert resources.cgroup_memory_left(80 * MB) == [420 * MB]


def test_a_system_without_groups_has_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "PROCESS", tmp_path)
    assert resources.cgroup_memory_left(0) == []


@pytest.mark.parametrize(
    ("allotted", "threads"), [("1", 1), ("2", 2), ("64", 3), ("", 3), ("0", 3), ("x", 3)]
)
def test_slurm_limits_the_default_number_of_threads(allotted, threads, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 3)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", allotted)
    plan = plan_of({"model": DECAY, "outputs": {"y": "k"}})
    assert (resources.checked_threads(plan, 0), resources.checked_threads(plan, 0, 5)) == (threads, 5)


def test_a_sweep_takes_fewer_threads_or_is_refused(groups, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    slurm_job(groups, 600 * MB)
    axes = {"k": {"start": 1, "stop": 2, "num": 10**5}}
    tables = {"model": DECAY, "axes": axes, "time": {"stop": 1, "dt": 0.1, "save_every": 0.001}}
    # 250 MB are left beside the libraries, and a thread takes 67 MB.
    assert resources.checked_threads(plan_of(tables), 0) == 3
    with pytest.raises(sweepcore.InputError, match="500 MB is free"):
        sweepcore.sweep(**tables, workers=64)
    with pytest.raises(sweepcore.InputError, match=r"500 MB is free\. Write to a file"):
        sweepcore.sweep(**tables, outputs={"x": "series(x)"})
