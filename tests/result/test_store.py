"""The result's file, and the commands that read it."""

import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweepcore
from sweepcore.engine.runner import JobRunner
from tests.helpers import DECAY, DECAY_FILE, ROOT

RICH = {
    "model": "metapopulation_sir",
    "network": {
        "patches": ["=1+1", "Skåne"],
        "population": [100, 200],
        "residence": [["1 - P12", "P12"], [0, 1]],
    },
    "axes": {"case": {"slow": {"gamma": 1}, "-fast": {"gamma": 2}}, "P12": [0.1, 0.5, 1.5]},
    "time": {"stop": 2, "dt": 0.01, "save_every": 1},
    "outputs": {"I": "series(I)", "R0": "R0"},
}


@pytest.fixture
def decay(here):
    (here / "decay.toml").write_text(DECAY_FILE)
    return "decay.toml"


@pytest.fixture
def rich(here):
    with pytest.warns(UserWarning, match="invalid"):
        return sweepcore.sweep(**RICH, out="rich.nc")


def test_the_file_holds_what_memory_does(rich):
    with pytest.warns(UserWarning, match="invalid"):
        xr.testing.assert_identical(xr.load_dataset("rich.nc"), sweepcore.sweep(**RICH))
    assert not rich.I.variable._in_memory
    assert rich.I.dims == ("case", "P12", "patch", "time")
    assert rich.gamma.values.tolist() == [1, 2]
    assert rich.I.units == "individuals"
    assert rich.status.flag_meanings == "ok invalid diverged out_of_bounds not_converged"


def test_a_result_opens_again_while_it_is_open(rich):
    for _ in range(3):
        with pytest.warns(UserWarning, match="invalid"):
            assert sweepcore.sweep(**RICH, out="rich.nc").patch.values.tolist() == ["=1+1", "Skåne"]
        assert xr.load_dataset("rich.nc").equals(rich)


def test_format_1_still_opens(command, here):
    shutil.copy(ROOT / "tests" / "data" / "format1.nc", here)
    with xr.open_dataset("format1.nc") as old:
        assert old.format_version == 1
        np.testing.assert_allclose(old.R0.sel(P12=0.5), [1.2, 0.6])
        assert old.status.values.tolist() == [[0, 0, 1]] * 2
        assert "4 ok, 2 invalid" in command("info", "format1.nc")[1]
        assert command("plot", "format1.nc")[0] == command("export", "format1.nc")[0] == 0
        (here / "again.toml").write_text(command("info", "format1.nc", "--config")[1], encoding="utf-8")
        assert command("run", "again.toml", "--no-plots")[0] == 0
        xr.testing.assert_allclose(xr.load_dataset("again.nc"), old, rtol=1e-12)


def test_a_newer_format_is_refused(command, rich):
    shutil.copy("rich.nc", "new.nc")
    with netCDF4.Dataset("new.nc", "a") as file:
        file.format_version = 99
    status, said = command("info", "new.nc")
    assert (status, "Upgrade" in said) == (2, True)


def test_the_config_reproduces_a_result_from_anywhere(command, here):
    assert (
        command("init", "tree")[0]
        == command("run", "tree.toml", "--no-plots", "--set", "axes.mobility=[0.5]")[0]
        == 0
    )
    (here / "far").mkdir()
    (here / "far" / "again.toml").write_text(command("info", "tree.nc", "--config")[1], encoding="utf-8")
    first, second = xr.load_dataset("tree.nc"), sweepcore.run("far/again.toml")
    assert second.equals(first)
    assert second.sweep_digest == first.sweep_digest


def test_a_long_listed_axis_is_recorded_exactly(command, here):
    k = np.random.default_rng(0).random(10_001)
    sweepcore.sweep(DECAY, axes={"k": k}, time={"stop": 1, "dt": 0.1}, out="long.nc").close()
    with pytest.raises(sweepcore.InputError, match=r"axes.k\[10002\]: found nan"):
        sweepcore.sweep(DECAY, axes={"k": np.append(k, np.nan)})
    (here / "again.toml").write_text(command("info", "long.nc", "--config")[1], encoding="utf-8")
    assert sweepcore.run("again.toml").k.values.tolist() == k.tolist()
    assert "nothing was computed" in command("run", "again.toml", "-o", "long.nc")[1]


def test_a_finished_sweep_is_not_run_again_even_with_new_plots(command, decay, here, monkeypatch):
    assert command("run", decay)[0] == 0
    monkeypatch.delattr(JobRunner, "solve")
    status, said = command("run", decay, "--set", 'plots.new={value = "x", format = "svg"}')
    assert (status, "nothing was computed" in said) == (0, True)
    (here / "decay_new.svg").unlink()
    command("plot", "decay.nc")
    assert (here / "decay_new.svg").exists()


def test_only_force_replaces_a_result_and_a_reader_keeps_the_old_one(command, decay):
    old = sweepcore.run(decay, out="decay.nc")
    status, said = command("run", decay, "--set", "time.stop=1")
    assert (status, "--force" in said) == (2, True)
    new = sweepcore.sweep(DECAY, axes={"k": [1]}, time={"stop": 1, "dt": 0.01}, out="decay.nc", force=True)
    np.testing.assert_allclose([old.x.sel(k=1), new.x.sel(k=1)], np.exp([-2, -1]), 1e-9)


def test_a_changed_data_file_is_a_different_sweep(command, here):
    command("init", "tree")
    assert command("run", "tree.toml", "--no-plots")[0] == 0
    people = here / "data" / "tree_population.csv"
    people.write_text(people.read_text().replace("10000", "9000", 1))
    assert command("run", "tree.toml")[0] == command("init", "tree")[0] == 2


def test_another_order_of_patches_is_a_different_sweep(here):
    def run(population):
        network = {"population": population, "residence": [[0.9, 0.1], [0, 1]]}
        sweepcore.sweep(
            "metapopulation_sir", network=network, outputs={"W": "present(N)"}, out="x.nc"
        ).close()

    run({"A": 10, "B": 20})
    with pytest.raises(sweepcore.InputError, match="different sweep"):
        run({"B": 20, "A": 10})


def test_no_point_succeeding_is_a_failure(command, decay):
    status, said = command("run", decay, "--set", "model.states.x.rate=9 * k * x^2")
    assert (status, "diverged" in said) == (1, True)


def test_a_dry_run_writes_nothing(command, decay, here):
    status, said = command("run", decay, "--dry-run")
    assert status == 0
    assert all(word in said for word in ("3 k", "200 a run", "51 bytes", "Memory", "Time"))
    assert [path.name for path in here.iterdir()] == [decay]


def test_export(command, rich, monkeypatch):
    monkeypatch.setattr("sweepcore.result.export._ROWS_AT_ONCE", 5)
    assert command("export", "rich.nc", "-o", "rich.csv")[0] == 0
    table = pd.read_csv("rich.csv")
    assert table.columns.tolist() == ["case", "P12", "patch", "time", "gamma", "I", "R0", "status"]
    np.testing.assert_allclose(table["I"], rich.I.values.ravel(), 1e-15)
    assert set(table["case"]) | set(table.patch) == {"slow", "'-fast", "'=1+1", "Skåne"}
    assert set(table.status[table.P12 == 1.5]) == {"invalid"}
    assert command("export", "rich.nc")[0] == 2


def test_one_point_without_axes(command, here):
    sweepcore.sweep(DECAY, time={"stop": 2, "dt": 0.01}, out="one.nc")
    assert "x() = final(x): 0.1353353" in command("info", "one.nc")[1]
    assert command("export", "one.nc")[0] == command("plot", "one.nc")[0] == 0
    assert pd.read_csv("one.csv").x.tolist() == pytest.approx([np.exp(-2)])
