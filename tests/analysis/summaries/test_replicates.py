"""Summaries over replicates, kept or not, and what is said of their noise."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import sweepcore
from sweepcore import InputError, sweep
from sweepcore.analysis.summaries import quantiles, streaming
from sweepcore.engine import checkpoints, sizing
from tests.distributions import jumps

DEATH = jumps({"X": 3}, death=("X", "", "k * X"))
TIME = {"stop": 1, "method": "gillespie", "save_every": 0.5}
TAKES = {"usual": "mean", "spread": "sd", "least": "min", "most": "max", "band": [0.1, 0.5]}


def run(replicates, over="replicate", rates=(0.5, 1, 2), **more):
    summaries = {name: {"of": "y", "over": over, "take": take} for name, take in TAKES.items()}
    tables = {"axes": {"k": list(rates)}, "outputs": {"y": "series(X) + integral(X)"}, "summaries": summaries}
    return sweep(DEATH, time=TIME, replicates=replicates, **(tables | more))


@pytest.fixture
def small_pieces(monkeypatch):
    """So that a few thousand replicates take many chunks, and their quantiles several passes."""
    monkeypatch.setattr(sizing, "BLOCK_BYTES", 2**18)
    monkeypatch.setattr(quantiles, "VALUES_AT_ONCE", 16)
    monkeypatch.setattr(quantiles, "_LEAST_SAMPLE", 64)


@pytest.mark.parametrize("over", ["replicate", ["time", "replicate"], ["replicate", "k"]])
@pytest.mark.parametrize(("n", "parts"), [(20, 1024), (9000, 1), (9000, 20)])
@pytest.mark.slow
def test_summaries_are_the_same_whether_or_not_replicates_are_kept(n, parts, over, small_pieces, monkeypatch):
    monkeypatch.setattr(streaming, "_MOST_PARTS", parts)
    kept, unkept = (run({"n": n, "keep": keep}, over, workers=2) for keep in (True, False))
    by_replicate = kept.y.mean([dim for dim in np.ravel(over) if dim != "replicate"])
    assert_allclose(kept.usual_se, by_replicate.std("replicate", ddof=1) / n**0.5, 1e-10)
    assert_allclose(unkept.band, kept.y.quantile([0.1, 0.5], over).transpose(*kept.band.dims), 1e-14)
    assert "replicate" not in unkept.dims and unkept.status.dims == ("k",)
    names = [name for name in unkept if name != "status"]
    xr.testing.assert_allclose(unkept[names], kept[names], rtol=1e-12)
    assert unkept.equals(run({"n": n, "keep": False}, over, workers=1))


def test_summaries_over_other_axes_and_of_summaries_need_no_replicates_kept():
    summaries = {
        "usual": {"of": "X", "over": "replicate", "take": "mean"},
        "pooled": {"of": "X", "over": ["draw", "replicate"], "take": "sd"},
        "worst": {"of": "usual", "over": "draw", "take": "min"},
    }
    tables = {"axes": {"draw": {"k": [1, 3, 2]}}, "time": TIME, "summaries": summaries}
    kept, unkept = (sweep(DEATH, replicates={"n": 500, "keep": keep}, **tables) for keep in (True, False))
    assert_allclose([unkept.pooled, unkept.worst, unkept.worst_k], [kept.X.std(ddof=1), kept.X[1].mean(), 3])


@pytest.mark.parametrize("n", [10, 2000])
def test_a_failed_replicate_flags_its_setting(n):
    model = jumps({"X": 0}, arrival=("", "X", "k * (2.5 - X)"))
    tables = {
        "axes": {"k": [0, 50]},
        "time": TIME,
        "summaries": {"usual": {"of": "X", "over": "replicate", "take": "mean"}},
    }
    with pytest.warns(UserWarning):
        kept, unkept = (sweep(model, replicates={"n": n, "keep": keep}, **tables) for keep in (True, False))
    assert unkept.status.values.tolist() == [0, 1]
    assert unkept.attrs["warnings"] == kept.attrs["warnings"] and unkept.attrs["failed_points"] == n
    assert f"leaves out {n:,} failed" in sweepcore.plot(unkept)[0].get_suptitle()


def test_unkept_replicates_resume_from_checkpoints_that_do_not_grow(here, monkeypatch, capsys):
    monkeypatch.setattr(streaming, "_MOST_PARTS", 16)
    monkeypatch.setattr(sizing, "block_size", lambda *_: 1)
    save, sizes = checkpoints.Checkpoints.save, []
    tables = {"summaries": {"usual": {"of": "y", "over": "replicate", "take": "mean"}}, "workers": 1}

    def until_the_ninth(self, index, values):
        if index == 8:
            raise KeyboardInterrupt
        save(self, index, values)

    for n in (4096, 131_072):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(checkpoints.Checkpoints, "save", until_the_ninth)
            run({"n": n, "keep": False}, out=f"{n}.nc", **tables)
        sizes.append(max(path.stat().st_size for path in here.glob(f"{n}.nc.partial/*/*.block")))
    with run({"n": n, "keep": False}, out=f"{n}.nc", progress=True, **tables) as resumed:
        assert "of 16 blocks done" in capsys.readouterr().err
        assert resumed.equals(run({"n": n, "keep": False}, **tables))
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.slow
def test_results_plot_and_export(keep, command, here):
    run({"n": 40, "keep": keep}, out="r.nc").close()
    assert all(command(name, "r.nc")[0] == 0 for name in ("info", "plot", "export"))
    assert list(pd.read_csv(here / "r_usual.csv")) == ["k", "time", "usual", "usual_se"]
    assert ("replicate" in pd.read_csv(here / "r.csv")) == keep
    with sweepcore.api.open_result(here / "r.nc") as result:
        assert json.loads(result.attrs["sweep"])["replicates"] == {"n": 40, "keep": keep}


def survival(seed, n=400, **tables):
    """The mean of X is 3 exp(-k)."""
    summaries = {"usual": {"of": "X", "over": "replicate", "take": "mean"}} | tables.pop("summaries", {})
    replicates = {"n": n, "seed": seed, "keep": False}
    return sweep(
        DEATH,
        axes={"k": [0.1, 0.5, 1, 1.5, 3]},
        time=TIME,
        replicates=replicates,
        summaries=summaries,
        **tables,
    )


def test_a_noisy_threshold_has_a_standard_error_that_holds():
    results = [
        survival(seed, thresholds={"half": {"along": "k", "where": "usual < 1.5"}}) for seed in range(20)
    ]
    found, errors = np.array([(x.half, x.half_se) for x in results]).T
    # The mean's own error, over its slope.
    assert_allclose(errors.mean(), np.sqrt(0.75 / 400) / 1.5, 0.15)
    assert stats.chi2.sf((((found - np.log(2)) / errors) ** 2).sum(), 20) > 1e-3
    assert "half_se" in results[0].attrs["notes"]


def test_the_noise_of_other_summaries_is_measured_from_halves():
    spread = {"spread": {"of": "X", "over": "replicate", "take": "sd"}}
    result = survival(
        1, 20_000, summaries=spread, thresholds={"wide": {"along": "k", "where": "spread > 0.75"}}
    )
    # The variance is 3 p (1 - p), where p = exp(-k).
    assert abs(result.wide + np.log(0.75)) < 4 * result.wide_se < 0.03


@pytest.mark.slow
def test_a_threshold_on_a_quantile_of_counts_has_an_error_that_holds():
    high = {"high": {"of": "X", "over": "replicate", "take": [0.9]}}
    results = [
        survival(seed, summaries=high, thresholds={"k9": {"along": "k", "where": "high < 1.5"}})
        for seed in range(12)
    ]
    found, errors = np.array([(x.k9, x.k9_se) for x in results]).T
    right = optimize.brentq(lambda k: stats.binom.cdf(1, 3, np.exp(-k)) - 0.9, 0.1, 3)
    assert 0.5 < np.sqrt(np.mean((found - right) ** 2)) / errors.mean() < 2


@pytest.mark.parametrize(
    "axes", [{}, {"k": [1, 2]}, {"case": {"a": {"k": 1}, "b": {"k": 2}}}, {"k": range(5), "j": range(5)}]
)
def test_kept_replicates_have_default_plots_with_errors(axes):
    outputs = {"X": "final(X)", "path": "series(X) + 0 * j"}
    model = DEATH | {"parameters": {"k": 1, "j": 0}}
    result = sweep(model, axes=axes, time=TIME, replicates={"n": 4}, outputs=outputs, summaries=MEAN)
    figures = {figure.get_label(): figure for figure in sweepcore.plot(result)}
    assert {"X", "path"} < figures.keys()
    if len(axes) == 1:
        drawn = np.concatenate(
            [x.vertices[:, 1] for x in figures["usual"].axes[0].collections[0].get_paths()]
        )
        assert_allclose(drawn.max(), (result.usual + 2 * result.usual_se).max())


def test_notes_on_what_chance_may_hide():
    tables = {"parameters": {"k": 1}, "outputs": {"X": "final(X)", "twice": "2 * X", "lost": "peak(X)"}}
    assert "add [replicates]" in sweep(DEATH, time=TIME, **tables).attrs["notes"]
    summaries = {"usual": {"of": "twice", "over": "replicate", "take": "mean"}}
    result = sweep(
        DEATH, time=TIME | {"method": "binomial", "dt": 0.1}, replicates=UNKEPT, summaries=summaries, **tables
    )
    assert (
        "nothing is stored of lost." in result.attrs["notes"]
        and "a bias that grows with dt" in result.attrs["notes"]
    )


def test_a_threshold_that_noise_could_move_anywhere_says_so():
    with pytest.warns(UserWarning, match="edge_se is infinite"):
        assert survival(2, 64, thresholds={"edge": {"along": "k", "where": "usual < 0.15"}}).edge_se == np.inf
    with pytest.warns(UserWarning, match="at least 32 replicates"):
        assert "half_se" not in survival(1, 10, thresholds={"half": {"along": "k", "where": "usual < 1.5"}})
    most = {"most": {"of": "X", "over": "replicate", "take": "max"}}
    with pytest.warns(UserWarning, match="a mean, sd or quantile"):
        assert "all_se" not in survival(
            1, summaries=most, thresholds={"all": {"along": "k", "where": "most < 3"}}
        )


@pytest.mark.slow
def test_a_noisy_optimum_is_flagged_with_errors_that_cover_it():
    best = {"best": {"of": "usual", "over": "k", "take": "max", "refine": True}}
    with warnings.catch_warnings(action="ignore"):
        results = [survival(seed, 2000, outputs={"X": "k * final(X)"}, summaries=best) for seed in range(6)]
    for result in results:
        assert result.best_status == 7 and "best_k_se" in result.attrs["warnings"]
        assert abs(result.best_k - 1) < 2 * result.best_k_se < 1
        assert abs(result.best - 3 / np.e) < 4 * result.best_se < 0.15


def test_prcc_of_a_mean_over_replicates():
    samples = {
        "n": 64,
        "ranges": {"k": {"low": 0.1, "high": 2}, "idle": {"low": 0, "high": 1}},
        "prcc": ["usual", "y"],
    }
    summaries = {"usual": {"of": "y", "over": "replicate", "take": "mean"}}
    result = sweep(
        DEATH,
        samples=samples,
        time=TIME,
        replicates={"n": 100},
        outputs={"y": "final(X) + 0 * idle"},
        summaries=summaries,
    )
    assert result.y_PRCC.dims == ("factor", "replicate")
    assert result.usual_PRCC.sel(factor="k") < -0.95 and abs(result.usual_PRCC.sel(factor="idle")) < 0.4
    assert_array_equal(result.replicate, np.arange(1, 101))


MEAN = {"usual": {"of": "X", "over": "replicate", "take": "mean"}}
UNKEPT = {"n": 5, "keep": False}
RANGES = {"n": 4, "ranges": {"k": {"low": 0, "high": 1}}}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"replicates": {"n": 0}}, r"replicates\.n"),
        ({"replicates": 100}, "n = 100"),
        ({"summaries": MEAN}, "Add a .replicates. table"),
        ({"replicates": UNKEPT}, "there are none"),
        (
            {"replicates": UNKEPT, "summaries": {"m": {"of": "X", "over": "k", "take": "max"}}},
            "for each replicate",
        ),
        (
            {"replicates": UNKEPT, "summaries": MEAN, "thresholds": {"x": {"along": "k", "where": "X > 1"}}},
            "stores none",
        ),
        ({"replicates": {"n": 2}, "axes": {"replicate": [1], "k": [1]}}, "makes an axis of this name"),
        ({"axes": None, "samples": RANGES | {"sensitivity": ["X"]}}, "Sobol indices are not offered"),
        (
            {
                "replicates": {"n": 2},
                "summaries": {"m": {"of": "X", "over": ["k", "replicate"], "take": "max", "refine": True}},
            },
            "luckiest",
        ),
    ],
)
def test_what_replicates_cannot_do_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        sweep(DEATH, time=TIME, **({"axes": {"k": [1, 2]}} | tables))
