"""Bifurcation diagrams, bands, histograms, rank correlations, and data beside a series."""

import numpy as np
import pytest
import xarray

from sweepcore import InputError, plot, sweep
from sweepcore.plots import view
from sweepcore.plots.figures import save
from sweepcore.result import observations
from tests.helpers import DECAY, ode
from tests.plots.test_appearance import drawn, texts

MAP = ode([{"every": 1, "set": {"x": "r * x * (1 - x)"}}], x=(0.3, 0))
TIME = {"stop": 2, "dt": 0.01, "save_every": 0.5}


@pytest.mark.slow
def test_a_diagram_has_every_cycle_and_stays_small(here):
    plots = {"p": {"kind": "bifurcation", "value": ["y", "e"], "format": ["pdf", "svg"]}}
    outputs = {"y": "strobe(x, 1, 450)", "e": "lyapunov(100)"}
    result = sweep(
        MAP, axes={"r": np.linspace(4, 2.9, 1500)}, time={"stop": 600, "dt": 1}, outputs=outputs, plots=plots
    )
    (figure,) = plot(result)
    (dots,), (line,) = (axes.lines for axes in figure.axes)
    ordered = result.sortby("r")
    assert np.array_equal(dots.get_ydata(), ordered.y[:, -400:].values.ravel())
    assert np.array_equal(dots.get_xdata(), np.repeat(ordered.r.values, 400))
    assert np.array_equal(line.get_ydata(), ordered.e)
    assert figure.get_suptitle() == "400 of 450 values of cycle"
    assert all(path.stat().st_size < 500_000 for path in save(result, here / "r.nc"))
    assert drawn(result).axes[0].lines[0].get_linestyle() == "None"
    assert drawn(result.isel(r=0)).axes[0].get_xlabel() == "cycle"


def test_bands_pair_the_quantiles_that_a_summary_has():
    summaries = {
        "y": {"of": "x", "over": "k", "take": [0.9, 0.25, 0.5, 0.75, 0.1]},
        "other": {"of": "x", "over": "k", "take": [0.01]},
    }
    k = np.linspace(0, 2, 21)
    figure = drawn(sweep(DECAY, axes={"k": k}, time=TIME, outputs={"x": "series(x)"}, summaries=summaries))
    ends = [
        np.unique(y[x == 2])
        for x, y in (band.get_paths()[0].vertices.T for band in figure.axes[0].collections)
    ]
    assert np.allclose(ends, np.quantile(np.exp(-2 * k), [[0.1, 0.9], [0.25, 0.75]]), 1e-7, 0)
    assert np.allclose(figure.axes[0].lines[0].get_ydata(), np.exp(-np.arange(5) / 2), 1e-7, 0)
    assert {"10 to 90%", "25 to 75%", "median"} <= set(texts(figure))


def test_a_histogram_counts_every_value(monkeypatch):
    monkeypatch.setattr(view, "_VALUES_AT_ONCE", 1000)
    samples = {"n": 8192, "ranges": {"k": {"low": 0, "high": 1}}}
    result = sweep(
        DECAY, axes={"a": [1, 2]}, samples=samples, outputs={"y": "a * k^2", "n": "floor(5 * k) / (k > 0.1)"}
    )
    figure = drawn(result, kind="histogram", bins=7)
    for stairs, values in zip(figure.axes[0].patches, result.y.values, strict=True):
        assert np.array_equal(
            stairs.get_data().values,
            np.histogram(values, 7, (result.y.min().item(), result.y.max().item()))[0],
        )
    assert not figure.get_suptitle()
    figure = drawn(result, kind="histogram", value="n", select={"a": 1})
    assert figure.axes[0].patches[0].get_data().edges.tolist() == [-0.5, 0.5, 1.5, 2.5, 3.5, 4.5]
    assert f"{(result.k <= 0.1).sum().item()} of 8,192 not shown" in texts(figure)


def test_rank_correlations_are_hollow_unless_significant():
    ranges = {name: {"low": 0, "high": 1} for name in ("k", "a", "b")}
    result = sweep(
        DECAY, samples={"n": 64, "ranges": ranges, "prcc": ["y"]}, outputs={"y": "a - 0.8 * b + 0 * k"}
    )
    bars = plot(result)[-1].axes[0].patches
    assert [bar.get_height() for bar in bars] == result.y_PRCC.values.tolist()
    assert [bar.get_facecolor() == (1, 1, 1, 1) for bar in bars] == [True, False, False]


BY_AGE = {"groups": {"age": ["young", "old"]}, "states": {"x": {"by": "age", "initial": 1, "rate": "-x"}}}
DATA = {
    "cases": {"times": [0.5, 1, 7], "values": [3, 4, 5]},
    "tides": {"times": [0, 0.4], "values": [1, 2], "period": 1},
    "ages": {"by": "age", "times": [0, 1], "values": {"old": [8, 9], "young": [6, 7]}},
}


def test_a_months_count_is_drawn_across_that_month():
    data = {"cases": {"times": ["2024-01", "2024-02"], "values": [3, 4], "interval": "month"}}
    time = {"origin": "2024-01-01", "stop": 60, "dt": 1}
    result = sweep(BY_AGE, data=data, time=time, outputs={"y": "series(sum(x))"})
    (bars,) = drawn(result, observed="cases").axes[0].collections
    assert np.array(bars.get_segments()).tolist() == [[[0, 3], [31, 3]], [[31, 4], [60, 4]]]


def test_data_are_drawn_from_the_file_alone(here):
    sweep(
        BY_AGE, data=DATA, time=TIME, outputs={"y": "series(x)", "all": "series(sum(x))"}, out="a.nc"
    ).close()
    result = xarray.load_dataset("a.nc")

    def dots(result, **table):
        return [
            x.get_xydata().T.tolist()
            for x in drawn(result, **table).axes[0].lines
            if x.get_linestyle() == "None"
        ]

    assert dots(result, observed=["cases", "tides"]) == [
        [[0.5, 1], [3, 4]],
        [[0, 0.4, 1, 1.4, 2], [1, 2, 1, 2, 1]],
    ]
    assert dots(result, observed="ages") == [[[0, 1], [6, 7]], [[0, 1], [8, 9]]]
    assert dots(result, observed="ages", select={"age": "old"}) == [[[0, 1], [8, 9]]]
    assert dots(result.sel(age="old"), observed="ages") == [[[0, 1], [8, 9]]]
    for table, said in (
        ({"observed": "case"}, "Did you mean 'cases'"),
        ({"observed": "ages", "value": "all"}, "is by age"),
    ):
        with pytest.raises(InputError, match=said):
            drawn(result, **table)


def test_a_long_data_series_is_not_kept(monkeypatch):
    monkeypatch.setattr(observations, "MOST_OBSERVED", 4)
    with pytest.raises(InputError, match="a result keeps no more"):
        sweep(
            BY_AGE,
            data=DATA,
            time=TIME,
            outputs={"y": "series(x)"},
            plots={"p": {"value": "y", "observed": "tides"}},
        )


def test_samples_without_a_value_are_marked():
    result = sweep(
        DECAY, samples={"n": 16, "ranges": {"k": {"low": -1, "high": 1}}}, outputs={"y": "sqrt(k)"}
    )
    assert (drawn(result).axes[0].lines[1].get_xdata() < 0).sum() == 8
