"""A result as a Zarr folder: the same dataset, written by the workers, and never read unless it is whole."""

import json
import pickle
import re
import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import sweepcore
from sweepcore.analysis.summaries import large_array
from sweepcore.engine import sizing
from sweepcore.result.zarr import names
from tests.helpers import DECAY, DECAY_FILE, ROOT
from tests.processes import BLOCKS, ON_CLUSTER, finish, wait_for_blocks

pytestmark = pytest.mark.usefixtures("here")
VARIED = """
groups.age = ["young", "=öld"]
axes.case = { slow = { a = 1 }, "-fäst" = { a = "2 * k" } }
axes.k = { start = -1, stop = 2, num = 7 }
time = { stop = 2, dt = 0.01, save_every = 1, origin = 2020-03-01 }
outputs = { z = "series(x)", y = { value = "final(sum(x))", units = "days" }, none = "first_time(sum(x) > 99)" }
thresholds.edge = { along = "k", where = "y < 1" }
summaries.best = { of = "y", over = "case", take = "max" }
summaries.band = { of = "y", over = "k", take = [0.1, 0.9] }
[model]
require = ["k >= 0"]
parameters = { k = 1, a = 1 }
states.x = { initial = "a", rate = "-k * x", by = "age" }
"""


def small(scale=1, **more):
    tables = {"parameters": {"scale": scale}, "axes": {"k": [1, 2]}, "outputs": {"y": "k * scale"}}
    return sweepcore.sweep(DECAY, **tables | {"out": "a.zarr"} | more)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* has left out")
def test_every_reader_and_command_finds_the_same_as_in_netcdf(command, here, monkeypatch):
    monkeypatch.setattr(sizing, "block_size", lambda *_: 3)
    (here / "a.toml").write_text(VARIED, "utf-8")
    said = {}
    for out in ("nc/a.nc", "zarr/a.zarr"):
        assert command("run", "a.toml", "-o", out, "--no-plots")[0] == 0
        assert (command("export", out)[0], command("plot", out)[0]) == (0, 0)
        files = {x.name: x.read_bytes() for x in Path(out).parent.iterdir() if x.suffix in (".csv", ".png")}
        said[out] = command("info", out), command("info", out, "--config"), files
    assert said["nc/a.nc"] == said["zarr/a.zarr"]
    with warnings.catch_warnings(action="error"):
        found = xr.open_zarr("zarr/a.zarr").load()
    xr.testing.assert_equal(found, right := xr.load_dataset("nc/a.nc"))
    assert (found.attrs, found.status.dtype, found.y.attrs) == (right.attrs, "i1", right.y.attrs)
    # R and JavaScript read only strict JSON.
    json.loads((here / "zarr/a.zarr/zarr.json").read_text("utf-8"), parse_constant=pytest.fail)
    with pytest.warns(UserWarning, match="failed as invalid"):
        xr.testing.assert_identical(*(sweepcore.run("a.toml", out=out) for out in said))


def test_the_stored_sample_still_opens(command):
    """It holds x = a exp(-k t) for two ages. The file is never made again."""
    shutil.unpack_archive(ROOT / "tests/data/format1.zarr.zip", "old.zarr")
    assert (command("info", "old.zarr")[0], command("export", "old.zarr")[0]) == (0, 0)
    old = sweepcore.api.open_result(Path("old.zarr")).sel(case="slow", age="=öld", k=[0.5, 2])
    np.testing.assert_allclose(old.z, np.exp(-old.k * old.time), 1e-7)


def test_new_plots_are_stored_without_computing(computed):
    first = small()
    assert json.loads(small(plots={"p": {"value": "y"}}).sweep)["plots"] == {"p": {"value": "y"}}
    assert (sum(computed), first.y.values.tolist()) == (2, [1, 2])
    with warnings.catch_warnings(action="error"):
        assert "plots" in xr.open_zarr("a.zarr").sweep


@pytest.mark.parametrize("carry", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x)), lambda x: x.chunk()])
def test_a_lazy_dataset_never_shows_a_later_run(carry):
    first = carry(small())
    assert small(3, force=True).y.values.tolist() == [3, 6]
    with pytest.raises(OSError, match=r"a\.zarr has been replaced"):
        first.y.load()


@pytest.mark.parametrize(
    "harm",
    [
        Path.unlink,
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(b"?" + path.read_bytes()[1:]),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(bytes(4)),
    ],
    ids=["removed", "cut short", "changed", "empty", "the checksum of nothing"],
)
def test_a_lost_chunk_is_an_error_and_never_ok(harm, command, here):
    small()
    harm(here / "a.zarr/status/c/0")
    status, said = command("export", "a.zarr")
    assert (status, (here / "a.csv").exists()) == (1, False), said
    assert re.search(r"a\.zarr.status(.c.0 is missing or| is) damaged\. Copy the whole folder", said), said
    if harm is Path.unlink:
        assert xr.open_zarr("a.zarr").status.values.tolist() == [-1, -1]


def test_a_copy_by_xarray_is_read(command):
    with warnings.catch_warnings(action="ignore"):
        xr.open_zarr(small().encoding["source"]).drop_encoding().to_zarr("copy.zarr")
    assert "y(k) = k * scale: 1 to 2" in command("info", "copy.zarr")[1]


def test_only_a_zarr_store_is_ever_replaced(here, command):
    (here / "a.zarr").mkdir()
    (here / "a.zarr/thesis.tex").write_text("mine")
    with pytest.raises(sweepcore.InputError, match="not a Zarr store"):
        small(force=True)
    (here / "a.zarr/thesis.tex").unlink()
    small()
    with pytest.raises(sweepcore.InputError, match="holds a different sweep"):
        small(2)
    (here / "a.zarr/a.toml").write_text(DECAY_FILE)
    assert (
        "a.toml in this folder would be lost" in command("run", "a.zarr/a.toml", "-o", "a.zarr", "--force")[1]
    )


def test_a_store_from_inside_and_through_a_link(here, command, monkeypatch):
    (here / "scratch/far").mkdir(parents=True)
    (here / "a.zarr").symlink_to(here / "scratch/far")
    small()
    assert small(axes={"k": [1, 2, 3]}, extend=True).y.values.tolist() == [1, 2, 3]
    assert ((here / "a.zarr").is_symlink(), [x.name for x in (here / "scratch").iterdir()]) == (True, ["far"])
    monkeypatch.chdir("a.zarr")
    assert (command("export", ".")[0], (here / "scratch/far.csv").exists()) == (0, True)
    with pytest.raises(sweepcore.InputError, match="from inside"):
        small(out=here / "a.zarr", force=True)


@pytest.mark.parametrize("size", [7, 100])
def test_a_summary_across_the_chunks_unpacks_each_only_a_few_times(size, monkeypatch):
    reads, get = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore,
        "get",
        lambda self, key, *more, **options: reads.append(key) or get(self, key, *more, **options),
    )
    monkeypatch.setattr(sizing, "block_size", lambda *_: size)
    monkeypatch.setattr(large_array, "VALUES_AT_ONCE", 6)
    monkeypatch.setattr(large_array, "_FEWEST_CELLS", 1)
    axes, summaries = (
        {"scale": np.arange(6), "k": np.arange(20)},
        {"m": {"of": "y", "over": "scale", "take": "mean"}},
    )
    result = small(parameters={}, axes=axes, summaries=summaries)
    assert 1 <= reads.count("y/c/0/0") <= 8
    np.testing.assert_allclose(result.m, 2.5 * result.k)


def test_a_netcdf_file_with_that_suffix_is_still_read_and_replaced(here, computed):
    Path(small(out="a.nc").encoding["source"]).rename("a.zarr")
    assert (small().y.values.tolist(), sum(computed)) == ([1, 2], 2)
    assert (small(2, force=True).y.values.tolist(), (here / "a.zarr").is_dir()) == ([2, 4], True)


def test_names_that_would_share_a_folder_are_refused(monkeypatch):
    with pytest.raises(sweepcore.InputError, match="Zarr cannot hold the name"):
        small(axes={"a\\b": {"one": {"k": 1}}})
    with pytest.warns(UserWarning, match="differ only in case"):
        assert small(outputs={"K": "k * scale"}).K.values.tolist() == [1, 2]
    monkeypatch.setattr(names, "_ignores_case", lambda folder: True)
    with pytest.raises(sweepcore.InputError, match="does not tell 'k' from 'K'"):
        small(outputs={"K": "k * scale"}, force=True)


def test_the_old_result_comes_back_after_a_kill_between_the_two_moves(here, computed):
    small()
    (here / "a.zarr.partial").mkdir()
    (here / "a.zarr").rename(here / "a.zarr.partial/replaced")
    assert (small(axes={"k": [1, 2, 3]}, extend=True).y.values.tolist(), sum(computed)) == ([1, 2, 3], 3)


DIES_WITHIN_A_CHUNK = """
import os, pathlib
replace = pathlib.Path.replace
pathlib.Path.replace = lambda draft, path: os._exit(9) if "chunks" in path.parts else replace(draft, path)
"""


@pytest.mark.slow
def test_a_killed_run_cannot_be_opened_and_resumes(processes, here, slow_result):
    run = processes.run("-o", "slow.zarr", "--workers", "1", pause=0.05)
    wait_for_blocks(run, 8)
    run.send_signal(signal.SIGKILL)
    run.wait()
    assert (not (here / "slow.zarr").exists(), list(here.rglob("zarr.json"))) == (True, [])
    lost, torn, swapped, other, *_ = saved = [x.stem.split("-")[-1] for x in here.glob("*.partial/*/*.block")]
    (chunks,) = here.glob("*.partial/*/chunks")
    (chunks / f"status/c/{lost}").unlink()
    (chunks / f"x/c/{torn}").write_bytes(b"torn")
    shutil.copy(chunks / f"x/c/{other}", chunks / f"x/c/{swapped}")
    assert finish(processes.run("-o", "slow.zarr", before=DIES_WITHIN_A_CHUNK))[::2] == (9, 0)
    assert list(here.glob("*.partial/blocks-*/**/*.tmp"))
    assert finish(processes.run("-o", "slow.zarr"))[::2] == (0, BLOCKS - len(saved) + 3)
    xr.testing.assert_equal(xr.open_zarr("slow.zarr").load(), slow_result)
    assert not [*here.rglob("*.partial"), *here.rglob("*.tmp")]


@pytest.mark.slow
def test_the_clients_traffic_does_not_grow_with_the_result(scheduler, worker, monkeypatch):
    """Neither the values nor the axes travel with each block."""
    from distributed import Client

    from sweepcore.engine.cluster import Cluster

    traffic, fetch, pack = [], Cluster._fetch, Cluster._pack
    monkeypatch.setattr(Cluster, "_fetch", lambda *args: traffic.append(fetch(*args)) or traffic[-1])
    monkeypatch.setattr(Cluster, "_pack", lambda *args: traffic.append(pack(*args)) or traffic[-1])
    monkeypatch.setattr(sizing, "block_size", lambda *_: 100_000)
    worker()
    axes = {"scale": np.arange(1, 11), "k": np.arange(100_000)}
    with Client(scheduler.address) as client:
        result = small(parameters={}, axes=axes, client=client)
        assert len(pickle.dumps(traffic)) < result.nbytes / 200
        traffic.clear()
        result = small(parameters={}, axes=axes | {"scale": np.arange(1, 13)}, client=client, extend=True)
    xr.testing.assert_equal(result.y, (result.scale * result.k).rename("y"))


BLIND = "from sweepcore.engine.partial_folder import FolderMark as M; import pathlib; M.path = property(lambda self: pathlib.Path('.', *self[0].parts[1:]))"


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    ["Cluster.run = None", "Cluster.check_workers = lambda *_: None"],
    ids=["before any task can be run", "when it joins too late to be checked"],
)
def test_a_worker_that_cannot_see_the_folder_is_reported_and_writes_nothing(change, processes, worker, here):
    worker("--preload", BLIND)
    before = f"from sweepcore.engine.cluster import Cluster; {change}"
    status, said, _ = finish(processes.run("-o", "slow.zarr", *ON_CLUSTER, before=before))
    assert (status, "cannot see the folder" in said, list(here.glob("slow.z*"))) == (1, True, []), said
