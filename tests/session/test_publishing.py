"""A result is whole or absent, whenever its run is killed and whoever else gets the lock."""

import contextlib
import errno
import json
import os
import shutil
import stat
import threading
from pathlib import Path

import pytest
import xarray as xr

import sweepcore
from sweepcore.engine import partial_folder, resources, sizing
from sweepcore.engine.progress import Progress
from sweepcore.result.formats import open_result
from sweepcore.session.execution import SweepExecution
from tests.helpers import DECAY, DECAY_FILE

pytestmark = pytest.mark.usefixtures("here")
either_format = pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
WIDER = {"axes": {"k": [1, 2, 3]}, "extend": True}
CHANGES = {
    "first run": {},
    "force": {"outputs": {"y": "3 * k"}, "force": True},
    "extend": WIDER,
    "plots": {"plots": {"p": {"value": "y"}}},
}


def run(out, **more):
    summaries = {"m": {"of": "y", "over": "k", "take": "mean"}}
    tables = {"axes": {"k": [1, 2]}, "outputs": {"y": "2 * k"}, "summaries": summaries}
    with sweepcore.sweep(DECAY, **tables | more, out=out, workers=1) as result:
        return result.load()


def stored(out):
    with open_result(Path(out)) as result:
        return result.load()


@contextlib.contextmanager
def before_each_rename_or_removal(act):
    """Calls `act` before each, but not before those that `act` makes itself."""
    lock, acting = threading.RLock(), []

    def preceded(real):
        def call(*arguments, **options):
            with lock:
                if not acting:
                    acting.append(True)
                    act()
                    acting.clear()
                return real(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, preceded(getattr(os, name)))
        yield


@either_format
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.slow
def test_a_kill_before_any_rename_or_removal(out, change, here, computed):
    """A copy of the folder at that moment is what a kill would leave."""
    (live := here / "live").mkdir()
    old = None if change == "first run" else run(live / out)
    kills = []
    with before_each_rename_or_removal(lambda: kills.append(shutil.copytree(live, here / str(len(kills))))):
        new = run(live / out, **CHANGES[change])
    seen, work = set(), []
    for folder in kills:
        if old is not None or (folder / out).exists():
            found = stored(folder / out)
            assert found.identical(new) or found.identical(old), folder
            seen.add(found.identical(new))
        computed.clear()
        xr.testing.assert_identical(run(folder / out, **CHANGES[change]), new)
        work.append(sum(computed))
        assert [x.name for x in folder.iterdir()] == [out], folder
        assert not [*folder.rglob("*.partial"), *folder.rglob("*.tmp")]
    assert seen == ({True} if old is None else {True, False})
    if change != "force":
        assert work == sorted(work, reverse=True), "a later kill has lost blocks that were saved"


@pytest.mark.parametrize(
    "words", [["info", "a.zarr"], ["run", "a.toml", "-o", "a.zarr", "--part", "1/1"]], ids=["info", "part"]
)
@pytest.mark.parametrize("place", ["a.zarr", "far"], ids=["plain", "through a link"])
def test_any_command_puts_back_a_result_that_was_moved_aside(words, place, command, here):
    (here / "a.toml").write_text(DECAY_FILE)
    if place == "far":
        (here / place).mkdir()
        (here / "a.zarr").symlink_to(place)
    right = sweepcore.run("a.toml", out="a.zarr").load()
    (here / f"{place}.partial").mkdir()
    (here / place).rename(here / f"{place}.partial/replaced")
    assert command(*words)[0] == 0
    xr.testing.assert_equal(xr.open_zarr("a.zarr").load(), right)


def test_a_reader_between_the_two_moves_does_not_stop_the_run(here):
    old, read = run("a.zarr"), []

    def look():
        if not (read or (here / "a.zarr").exists()):
            read.append(partial_folder.restore_replaced(here / "a.zarr") or (here / "a.zarr").exists())

    with before_each_rename_or_removal(look):
        assert run("a.zarr", **WIDER).y.values.tolist() == [*old.y.values, 6]
    assert read == [True]


def test_running_a_finished_sweep_keeps_the_work_of_another(command, here, computed):
    (here / "a.toml").write_text(DECAY_FILE)
    wider = ["run", "a.toml", "--no-plots", "--set", "axes.k=[0.5,1,2,3]", "--extend"]
    assert command("run", "a.toml", "--no-plots")[0] == command(*wider, "--part", "1/1")[0] == 0
    for plots in ([], ["--set", "plots.p.value=x"]):
        assert "nothing was computed" in command("run", "a.toml", "--no-plots", *plots)[1]
    assert (command(*wider)[0], sum(computed)) == (0, 4)


def test_running_a_finished_sweep_keeps_the_parts_that_compute_it_again(command, here, computed):
    (here / "a.toml").write_text(DECAY_FILE)
    plain = ["run", "a.toml", "--no-plots"]
    assert command(*plain)[0] == command(*plain, "--force", "--part", "1/1")[0] == 0
    computed.clear()
    for plots in ([], ["--set", "plots.p.value=x"]):
        assert "nothing was computed" in command(*plain, *plots)[1]
    assert (command(*plain, "--force")[0], sum(computed)) == (0, 0)


def test_a_folder_of_the_users_that_looks_like_a_variable_is_not_replaced(here):
    run("a.zarr")
    (here / "a.zarr/notes/c").mkdir(parents=True)
    with pytest.raises(sweepcore.InputError, match="notes in this folder would be lost"):
        run("a.zarr", force=True)


@pytest.fixture
def lock_for_all(monkeypatch):
    """Every run gets the lock, as runs on different nodes do where it holds on one node only."""
    monkeypatch.setattr(partial_folder, "locked", lambda *_: contextlib.nullcontext())


@either_format
@pytest.mark.parametrize("rival", ["is killed", "finishes another sweep"])
@pytest.mark.usefixtures("lock_for_all")
def test_a_run_that_is_taken_over_publishes_nothing(out, rival, here, monkeypatch):
    fill = SweepExecution.fill

    def overtaken(self, store):
        fill(self, store)
        monkeypatch.setattr(SweepExecution, "fill", fill)
        if rival == "is killed":
            partial_folder._take_over(partial_folder.PartialFolder(here / f"{out}.partial", "", "rival"))
        else:
            run(out, outputs={"y": "3 * k"})

    monkeypatch.setattr(SweepExecution, "fill", overtaken)
    with pytest.raises(sweepcore.RunError, match="another run has taken over"):
        run(out)
    if rival == "is killed":
        assert (not (here / out).exists(), run(out).m) == (True, 3)
    else:
        assert stored(out).m == 4.5
    assert [x.name for x in here.iterdir()] == [out]


@either_format
@pytest.mark.usefixtures("lock_for_all")
@pytest.mark.slow
def test_a_takeover_before_any_rename_or_removal(out, here):
    old, new = run(out), run(out, **WIDER)
    outcomes = []
    while not outcomes or outcomes[-1] != "undisturbed":
        (folder := here / str(len(outcomes))).mkdir()
        run(folder / out)
        steps = []

        def rival(folder=folder, steps=steps):
            steps.append(1)
            if len(steps) == len(outcomes) + 1 and (partial := folder / f"{out}.partial").exists():
                partial_folder._take_over(partial_folder.PartialFolder(partial, "", "rival"))

        try:
            with before_each_rename_or_removal(rival):
                run(folder / out, **WIDER)
            outcomes.append("undisturbed" if len(steps) <= len(outcomes) else "finished")
        except sweepcore.RunError:
            outcomes.append("stopped")
        xr.testing.assert_identical(stored(folder / out), old if outcomes[-1] == "stopped" else new)
    assert set(outcomes) == {"stopped", "finished", "undisturbed"}


@either_format
def test_plots_are_not_stored_while_another_run_writes(out):
    run(out)
    with partial_folder.hold_partial_folder(Path(out), "another sweep", Progress(False)):
        assert run(out).m == 3
        with pytest.raises(sweepcore.RunError, match="another run is writing"):
            run(out, **CHANGES["plots"])
    assert "plots" not in json.loads(stored(out).sweep)


HARMS = {"lost": Path.unlink, "emptied": lambda path: path.write_bytes(b"")}


@pytest.mark.parametrize(
    ("after", "chunk", "harm", "points"),
    [
        *(("_write_on_workers", "blocks-*/chunks/y/c/1", harm, 1) for harm in HARMS),
        *(("_record_errors", ".*.tmp/m/c", harm, 0) for harm in HARMS),
        # A draft's chunk is a link to its checkpoint, so emptying the one empties the other.
        ("_record_errors", ".*.tmp/y/c/1", "lost", 0),
        ("_record_errors", ".*.tmp/y/c/1", "emptied", 1),
    ],
)
def test_a_draft_that_is_damaged_is_not_published(after, chunk, harm, points, here, computed, monkeypatch):
    step = getattr(SweepExecution, after)

    def harming(*arguments):
        found = step(*arguments)
        HARMS[harm](*here.glob(f"*.partial/{chunk}"))
        return found

    monkeypatch.setattr(sizing, "block_size", lambda *_: 1)
    with monkeypatch.context() as patch, pytest.raises(sweepcore.RunError, match="damaged during the run"):
        patch.setattr(SweepExecution, after, harming)
        run("a.zarr")
    assert not (here / "a.zarr").exists()
    computed.clear()
    assert (run("a.zarr").m, sum(computed)) == (3, points)


@either_format
def test_every_file_and_folder_is_synced_before_a_checkpoint_goes(out, here, monkeypatch):
    synced, fsync, checked = set(), os.fsync, []

    def spy(descriptor):
        inode = os.fstat(descriptor).st_ino
        # The folder that holds the result counts only once it has the result's name.
        if inode != here.stat().st_ino or (here / out).exists():
            synced.add(inode)
        fsync(descriptor)

    def check(*_):
        assert list(here.glob("*.partial/*/*.block"))
        checked.extend(x.stat().st_ino in synced for x in (here, here / out, *(here / out).glob("**/*")))

    monkeypatch.setattr(os, "fsync", spy)
    monkeypatch.setattr(partial_folder, "_clear", check)
    run(out)
    assert set(checked) == {True}


def test_a_disk_without_hard_links_or_syncing_of_folders(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EINVAL, "not on this disk")

    fsync, link = os.fsync, os.link
    monkeypatch.setattr(
        os, "link", lambda source, target: refuse() if "chunks" in str(source) else link(source, target)
    )
    monkeypatch.setattr(os, "fsync", lambda x: refuse() if stat.S_ISDIR(os.fstat(x).st_mode) else fsync(x))
    assert run("a.zarr").y.values.tolist() == [2, 4]


@pytest.mark.parametrize("has_links", [True, False])
def test_the_disk_must_hold_a_copy_of_the_chunks_where_they_cannot_be_linked(has_links, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "not on this disk")

    asked = []
    monkeypatch.setattr(resources, "check_disk", lambda plan, out, result, more: asked.append(more / result))
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    run("a.zarr", summaries={})
    assert asked == [0 if has_links else 1]


@pytest.mark.parametrize(
    "url", ["s3://bucket/a.zarr", "file:///a.nc", "gs://a.nc", "simplecache::s3://b/a.zarr"]
)
def test_a_url_is_refused(url, command, here):
    (here / "a.toml").write_text(DECAY_FILE)
    sweepcore.run("a.toml", out="a.nc").close()
    runs = [["run", "a.toml", "-o", url, *more] for more in ([], ["--dry-run"], ["--part", "1/2"])]
    others = [
        ["export", "a.nc", "-o", url],
        ["reproduce", "-o", url],
        ["run", "a.toml", "--force", "--scheduler-file", url],
    ]
    for words in (*runs, *others, *([name, url] for name in ("info", "plot", "export"))):
        status, said = command(*words)
        assert (status, "this is a URL" in said) == (2, True), (words, said)
    for call in (run, sweepcore.plot):
        with pytest.raises(sweepcore.InputError, match="this is a URL"):
            call(url)
    assert sorted(x.name for x in here.iterdir()) == ["a.nc", "a.toml"]


@pytest.mark.parametrize("out", ["run:1.nc", "12:30/a.nc"])
def test_a_colon_alone_makes_no_url(out):
    assert run(out).m == 3
