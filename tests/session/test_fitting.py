"""A fit on any workers, in either format, after a kill and in parts; and what the commands say of it."""

import json
import re
import tracemalloc

import pandas as pd
import pytest
import xarray as xr

from sweepcore import sweep
from sweepcore.analysis.fit import likelihood, sampler
from sweepcore.result.config import config
from tests.fits import WIDE_PRIORS, line, line_tables
from tests.helpers import plan_of
from tests.processes import finish, wait_for_blocks

pytestmark = pytest.mark.slow
TABLES = line_tables(axes={"sd": [0.4, 0.6]}, outputs={"last": "final(x)", "seen": "final(predicted(y))"})
BEST = line_tables(WIDE_PRIORS, fit={"method": "best", "intervals": ["b", "last"]})


def as_file(path, tables):
    path.write_text(config({"input_checksums": "{}", "sweep": json.dumps(plan_of(tables).record.tables)}))
    return path.name


def same(first, second):
    xr.testing.assert_equal(first, second)
    return first.fit_status.attrs["runs"] == second.fit_status.attrs["runs"]


@pytest.mark.parametrize("tables", [TABLES, BEST])
def test_the_same_bits_on_any_workers_and_in_either_format(tables, here, monkeypatch):
    from distributed import Client

    alone = sweep(**tables, workers=1)
    monkeypatch.setattr(likelihood, "_SHORTEST_TASK", 1e-5)
    assert same(sweep(**tables, workers=3, out="fit.zarr"), alone)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        assert same(sweep(**tables, client=client, out="fit.nc"), alone)


def test_another_seed_gives_other_draws():
    assert not set(line().b.values) & set(line(fit={"seed": 1}).b.values)


def test_a_fit_that_is_killed_resumes_within_its_sampling(processes, here):
    as_file(here / "slow.toml", TABLES)
    each_stage = "from sweepcore.analysis.fit import sampling; sampling._SECONDS_BETWEEN_SAVES = 0"
    whole = finish(processes.run("-o", "whole.nc", before=each_stage))[2]
    run = processes.run(pause=0.2, before=each_stage)
    wait_for_blocks(run, 3)
    run.kill()
    run.wait()
    status, said, saved = finish(processes.run(before=each_stage))
    assert status == 0 and "Fit: resuming with 1 of 2 fits" in said and saved <= whole - 3
    assert same(xr.load_dataset("slow.nc"), xr.load_dataset("whole.nc"))
    assert not (here / "slow.nc.partial").exists()


def test_parts_share_the_first_ones_fit(command, here, monkeypatch):
    right, file = sweep(**TABLES), as_file(here / "fit.toml", TABLES)
    assert command("run", file, "--part", "1/2")[0] == 0
    monkeypatch.delattr(sampler.Sampler, "start")
    assert command("run", file, "--part", "2/2")[0] == command("run", file, "--no-plots")[0] == 0
    assert same(xr.load_dataset("fit.nc"), right)


def test_a_long_fit_says_how_far_it_has_come(capsys, monkeypatch):
    monkeypatch.setattr("sweepcore.engine.progress._SECONDS_BETWEEN_LINES", 0)
    sweep(**TABLES, progress=True)
    assert re.search(
        r"Fit: 2 of 2, stage 1, likelihood at the power 0\.\d+ of 1, [\d,]+ runs", capsys.readouterr().err
    )


def test_memory_does_not_grow_with_the_stages(monkeypatch):
    def peak_and_runs():
        tracemalloc.start()
        runs = line().fit_status.attrs["runs"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, runs

    line()
    peak, runs = peak_and_runs()
    monkeypatch.setattr(sampler, "_KEPT_WEIGHT", 0.9995)
    later_peak, more_runs = peak_and_runs()
    # One number for each run would take 8 bytes. What Python keeps for reuse takes up to a megabyte.
    assert more_runs > 10**6 and later_peak - peak < 2 * (more_runs - runs)


def test_the_commands_tell_of_the_estimates(command, here):
    file = as_file(here / "fit.toml", TABLES)
    assert "Fit:     2 fits of roughly" in command("run", file, "--dry-run")[1]
    said = command("run", file)[1]
    result = xr.load_dataset("fit.nc").sel(sd=0.6)
    row = rf"b \(sd = 0.6\) +{result.b.mean():.4g} +{result.b.std(ddof=1):.4g} .* {result.b_ess:.0f} +{result.b_rhat:.3f}\n"
    assert re.search(row, said) and re.search(row, command("info", "fit.nc")[1]) and "Fit: 2 ok" in said
    assert (here / "fit_pairs.png").exists()
    command("export", "fit.nc")
    assert list(pd.read_csv("fit.csv")) == [
        "sd",
        "draw",
        "last",
        "seen",
        "a",
        "b",
        "log_likelihood",
        "status",
    ]
    assert pd.read_csv("fit_fit.csv").fit_status.tolist() == ["ok", "ok"]
    said = command("run", as_file(here / "best.toml", BEST))[1]
    best = xr.load_dataset("best.nc")
    assert re.search(rf"last +{best['last']:.6g} +{best.last_low:.6g} +{best.last_high:.6g}\n", said)
