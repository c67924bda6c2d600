"""A lazy Dataset gives its own numbers, or says that its file has been replaced."""

import copy
import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import sweepcore
from tests.helpers import DECAY

pytestmark = pytest.mark.usefixtures("here")


def run(scale, out="result.nc", force=True, **more):
    tables = {"parameters": {"scale": scale}, "axes": {"k": [1, 2]}, "outputs": {"y": "k * scale"}}
    return sweepcore.sweep(DECAY, **tables, out=out, force=force, **more)


def closed(result):
    result.close()
    return result


def evicted(result):
    with xr.set_options(file_cache_maxsize=1):
        run(5, "other.nc").load()
    return result


LET_GO = [
    closed,
    evicted,
    lambda result: pickle.loads(pickle.dumps(closed(result))),
    lambda result: copy.deepcopy(closed(result)),
    lambda result: closed(result).chunk(),
]


@pytest.mark.parametrize("let_go", LET_GO)
def test_a_later_run_is_never_shown(let_go):
    first = let_go(run(1))
    assert run(3).y.values.tolist() == [3, 6]
    with pytest.raises(OSError, match=r"result\.nc has been replaced"):
        first.y.load()


@pytest.mark.parametrize("let_go", LET_GO)
@pytest.mark.parametrize("again", [{}, {"force": False, "plots": {"a": {"value": "y"}}}])
def test_the_same_sweep_and_new_plots_spoil_nothing(let_go, again):
    first = let_go(run(1))
    run(1, **again).close()
    assert not first.y.variable._in_memory
    assert first.y.values.tolist() == [1, 2]


def test_another_folder_with_the_same_name_in_it(monkeypatch):
    first = closed(run(1))
    Path("other").mkdir()
    monkeypatch.chdir("other")
    run(3).close()
    assert first.y.values.tolist() == [1, 2]


def test_a_copy_onto_the_open_file():
    readers = run(1), run(1, force=False)
    run(3, "other.nc").close()
    shutil.copyfile("other.nc", "result.nc")
    for reader in readers:
        with pytest.raises(OSError, match="has been replaced"):
            reader.y.load()


def test_a_removed_file():
    first = closed(run(1))
    Path("result.nc").unlink()
    with pytest.raises(OSError, match="replaced or removed"):
        first.y.load()
