"""A damaged Zarr result is never taken for whole, and only its damaged blocks are computed again."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import sweepcore
from sweepcore.base.writing import remove
from sweepcore.engine import sizing
from sweepcore.result.zarr import damage
from tests.helpers import DECAY

pytestmark = [
    pytest.mark.usefixtures("here"),
    pytest.mark.filterwarnings("ignore:.*(failed as|has left out)"),
]
SWEEP = """
axes = { a = [1, 2, 3], k = [-1, 0.5, 1, 2] }
time = { stop = 2, dt = 0.01, save_every = 1 }
outputs = { y = "final(x)", path = "series(x)", above = "a / (k - 1) > 0" }
summaries.m = { of = "y", over = "k", take = "mean" }
thresholds.edge = { along = "k", where = "y < 0.5" }
[model]
require = ["k >= 0"]
parameters = { k = 1, a = 1 }
states.x = { initial = "a", rate = "-k * x" }
"""
RUN = ("run", "a.toml", "-o", "a.zarr", "--no-plots")
HARMS = {
    "removed": remove,
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "the checksum of nothing": lambda path: path.write_bytes(bytes(4)),
}


@pytest.fixture
def whole(here, computed, monkeypatch):
    """The result in a.zarr, in blocks of two points."""
    monkeypatch.setattr(sizing, "block_size", lambda *_: 2)
    (here / "a.toml").write_text(SWEEP)
    result = sweepcore.run("a.toml", out="a.zarr").load()
    computed.clear()
    return result


@pytest.mark.parametrize(
    ("file", "harm", "points"),
    [
        *(("y/c/1/1", harm, 2) for harm in HARMS),
        ("status/c/0/0", "empty", 2),
        ("path/c/2", "removed", 4),
        ("y", "removed", 12),
        ("k/c/0", "cut short", 0),
        ("m/c/0", "empty", 0),
        ("edge", "removed", 0),
        ("y/zarr.json", "removed", 0),
        ("y/zarr.json", "empty", 0),
    ],
)
def test_damage_is_found_and_repaired(file, harm, points, whole, command, computed, here):
    HARMS[harm](here / "a.zarr" / file)
    for reader in ("info", "export", "plot"):
        status, said = command(reader, "a.zarr")
        assert (status, f"{Path('a.zarr', file.split('/')[0])} is damaged" in said) == (1, True), said
    status, said = command(*RUN, "--quiet")
    assert (status, "is damaged" in said, sum(computed)) == (0, True, points), said
    xr.testing.assert_identical(sweepcore.run("a.toml", out="a.zarr").load(), whole)
    assert (sum(computed), xr.open_zarr("a.zarr").y.data.chunksize) == (points, (1, 2))


def test_a_repair_reads_the_damaged_result_once(whole, command, here, monkeypatch):
    HARMS["empty"](here / "a.zarr/y/c/1/1")
    read, is_intact = [], damage.is_intact
    monkeypatch.setattr(damage, "is_intact", lambda chunk: read.append(chunk) or is_intact(chunk))
    assert command(*RUN)[0] == 0
    assert read.count(Path("a.zarr/y/c/0/0")) == 1


def test_a_dry_run_of_an_extension_by_nothing(whole, command):
    assert "of which 0 are new" in command(*RUN, "--dry-run", "--extend")[1]


def test_parts_share_a_repair(whole, command, computed, here):
    for chunk in ("y/c/0/0", "status/c/0/1", "y/c/0/1", "above/c/2/0"):
        (here / "a.zarr" / chunk).write_bytes(b"")
    assert "of which 6 are new" in command(*RUN, "--dry-run")[1]
    computed.clear()
    for part in ("1/2", "2/2"):
        assert "Saved part" in command(*RUN, "--part", part)[1]
    assert sum(computed) == 6
    xr.testing.assert_identical(sweepcore.run("a.toml", out="a.zarr").load(), whole)
    assert sum(computed) == 6


@pytest.mark.parametrize(("k", "points"), [("[-1, 0.5, 1, 2, 3]", 3 + 2), ("[2, 3, 0.5, -1, 1]", 3 + 3)])
def test_an_extension_computes_the_damaged_points_too(k, points, whole, command, computed, here, monkeypatch):
    monkeypatch.setattr(sizing, "most_points", lambda job: 3)
    (here / "a.zarr/y/c/1/1").write_bytes(b"")
    (here / "a.toml").write_text(SWEEP.replace("[-1, 0.5, 1, 2]", k))
    assert (command(*RUN, "--extend")[0], sum(computed)) == (0, points)
    xr.testing.assert_equal(xr.open_zarr("a.zarr").load(), sweepcore.run("a.toml"))


def test_what_cannot_be_mended_is_refused_with_the_reason(whole, command, here, monkeypatch):
    HARMS["cut short"](here / "a.zarr/k/c/0")
    status, said = command(*RUN, "--set", "axes.a=[1, 2]", "--extend")
    assert (status, "run the sweep that it holds again" in said) == (1, True), said
    monkeypatch.setattr("sweepcore.session.extension.earlier.code_version", lambda: "9")
    status, said = command(*RUN)
    assert (status, "cannot be repaired, since it was computed by another version" in said) == (2, True), said


def test_a_chunk_that_is_damaged_after_opening_is_not_read(whole, here):
    opened = sweepcore.run("a.toml", out="a.zarr")
    for name, harm in (("y", "removed"), ("status", "cut short")):
        HARMS[harm](here / f"a.zarr/{name}/c/0/0")
        with pytest.raises(OSError, match=rf"a\.zarr.{name}.* damaged"):
            opened[name].load()


@pytest.mark.parametrize("copy", ["one folder is left", "both names lead to it", "it is there twice"])
@pytest.mark.parametrize("last", ["R", "r"])
def test_names_that_a_copy_has_merged_are_never_read(copy, last, command, here):
    def run():
        with pytest.warns(UserWarning, match="'R' and 'r' differ only in case"):
            return sweepcore.sweep(
                DECAY, axes={"k": [1, 2]}, outputs={"R": "2 * k", "r": "3 * k"}, out="a.zarr"
            )

    right = run().load()
    assert "differ only in case" in command("info", "a.zarr")[1]
    # A disk that ignores case keeps the first folder's name, and the files that are written last.
    shutil.copytree(here / "a.zarr" / last, "files")
    shutil.copytree("files", "a.zarr/R", dirs_exist_ok=True)
    shutil.rmtree("a.zarr/r")
    if copy == "both names lead to it":
        Path("a.zarr/r").symlink_to("R")
    elif copy == "it is there twice":
        shutil.copytree("files", "a.zarr/r")
    with pytest.raises(OSError, match="have become one folder"):
        sweepcore.plot("a.zarr")
    xr.testing.assert_identical(run().load(), right)
