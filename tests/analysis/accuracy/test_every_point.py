"""A cheap sweep is tried whole, and `estimate_error = "all"` holds every point of any sweep against another method."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import InputError, sweep
from sweepcore.analysis.accuracy.trials import SampleTrials
from tests.helpers import DECAY, ode

# x turns at the frequency w, which is high at one point that no sample has: its neighbours' value is the extreme.
NEEDLE = ode(parameters={"p": 0}, x=(1, "-w * y"), y=(0, "w * x"), q=("p", 0))
NEEDLE |= {"define": {"w": "0.1 + 3 * exp(-(q - 137)^2 * 50)"}}
POINTS = {"p": np.arange(400.0)}
LAST = {"x": "final(x)"}
ALL = {"estimate_error": "all"}


def needle(p):
    return np.cos(10 * (0.1 + 3 * np.exp(-((p - 137) ** 2) * 50)))


def test_a_cheap_sweep_is_tried_whole_and_the_warning_names_its_worst_point():
    with pytest.warns(UserWarning, match=r"It is worst at p = 137\. dt = "):
        x = sweep(NEEDLE, axes=POINTS, time={"stop": 10, "dt": 0.2}, outputs=LAST).x
    assert x.estimated_error == pytest.approx(float(abs(x - needle(x.p)).max() / abs(x).max()), rel=0.3)


def test_a_tolerance_is_then_met_at_that_point():
    x = sweep(
        NEEDLE | {"define": {"w": "0.5 + 1.5 * exp(-(q - 137)^2 * 50)"}},
        axes=POINTS,
        time={"stop": 10, "tolerance": 1e-6},
        outputs=LAST,
    ).x
    assert abs(x.sel(p=137) - np.cos(20)) < 1e-6


@pytest.mark.parametrize(
    ("time", "is_cheap"),
    [({"stop": 10}, True), ({"stop": 1e4}, False), ({"stop": 10, "dt": 1e-4}, False)],
    ids=str,
)
def test_a_sweep_with_many_steps_is_only_sampled(time, is_cheap, monkeypatch):
    answers, widen = [], SampleTrials.widen
    monkeypatch.setattr(SampleTrials, "widen", lambda *args: answers.append(widen(*args)))
    sweep(NEEDLE, axes=POINTS, time=time, outputs=LAST)
    assert answers == [is_cheap]


@pytest.mark.parametrize(
    "time",
    [
        {"dt": 0.05},
        *(
            pytest.param({"method": x, "tolerance": 1e-5}, marks=pytest.mark.slow)
            for x in ("adaptive", "stiff")
        ),
    ],
    ids=str,
)
def test_the_stored_error_is_the_true_one(time):
    model, axes = ode(parameters={"w": 1}, x=(1, "-w * y"), y=(0, "w * x")), {"w": np.linspace(0.5, 2, 7)}
    outputs = {"x": "series(x)", "top": "peak(y)", "fixed": "2 * w"}
    plain, result = (
        sweep(model, axes=axes, time={"stop": 10, "save_every": 2, **time, **x}, outputs=outputs)
        for x in ({}, ALL)
    )
    assert_allclose(result.x_error, abs(result.x - np.cos(result.w * result.time)), 0, 1e-8)
    assert_allclose(result.top_error, abs(result.top - 1), 0, 1e-8)
    assert float(result.x_error.max()) > 1e-8 and "fixed_error" not in result
    assert_array_equal(result.x, plain.x)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["r.nc", "r.zarr"])
def test_a_large_error_is_stored_warned_of_and_marked(name, here, monkeypatch):
    from sweepcore import plot

    monkeypatch.setattr(SampleTrials, "widen", lambda *_: False)
    model = NEEDLE | {"parameters": {"p": 0, "scale": 1}}
    tables = {"axes": POINTS | {"scale": [1, 2]}, "outputs": {"x": "scale * final(x)"}}
    with pytest.warns(
        UserWarning, match=r"other values of x at 2 of 800 .* p = 137, scale = 2; p = 137, scale = 1\."
    ):
        result = sweep(model, time={"stop": 10, "dt": 0.2} | ALL, out=name, **tables)
    assert result.x.estimated_error == pytest.approx(float(result.x_error.max() / abs(result.x).max()))
    (figure,) = plot(result, {"map": {"kind": "heatmap", "value": "x", "x": "p", "y": "scale"}})
    axes = figure.axes[0]
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[137, 1], [137, 2]]]


@pytest.mark.slow
def test_it_works_with_groups_a_baseline_a_threshold_a_summary_and_an_extension(here):
    states = {"x": {"by": "g", "initial": [1, 2], "rate": "-k * x"}}
    tables = {
        "model": {"groups": {"g": 2}, "parameters": {"k": 1}, "states": states},
        "time": {"stop": 2, "dt": 0.05} | ALL,
        "baseline": {"k": 1},
        "outputs": {"gain": "final(x) - baseline(final(x))", "half": "first_time(sum(x) < 1.5)"},
        "thresholds": {"even": {"along": "k", "where": "sum(gain) < 0"}},
        "summaries": {"best": {"of": "gain", "over": "k", "take": "max"}},
    }
    sweep(**tables, axes={"k": [0.1, 2]}, out="r.nc").close()
    result = sweep(**tables, axes={"k": [0.1, 0.7, 2]}, out="r.nc", extend=True)
    right = (np.exp(-2 * result.k) - np.exp(-2)) * xr.DataArray([1, 2], dims="g")
    assert_allclose(result.gain_error, abs(result.gain - right), 0, 1e-10)
    assert np.isnan(result.half[0]) and result.half_error[0] == 0
    assert result.even == pytest.approx(1)


def test_the_users_own_name_wins():
    result = sweep(DECAY, time={"stop": 1, "dt": 0.1} | ALL, outputs={"x": "final(x)", "x_error": "7"})
    assert result.x_error == 7 and "The error of x is not stored" in result.notes


@pytest.mark.slow
def test_a_failure_of_the_other_method_fails_no_point():
    """RK4 steps over a blow-up that comes within its last step."""
    with pytest.warns(UserWarning) as caught:
        model = ode(parameters={"k": 1}, x=(1, "k * x^2"))
        result = sweep(model, axes={"k": [0.5, 1.001]}, time={"stop": 1, "dt": 0.01} | ALL)
    assert any("x_error is NaN at 1 of 2 points" in str(x.message) for x in caught)
    assert not result.status.any() and result.x_error.isnull().values.tolist() == [False, True]


def test_what_it_cannot_check_is_refused():
    births = {"states": {"x": {"initial": 5}}, "flows": {"death": {"from": "x", "rate": "x"}}}
    with pytest.raises(InputError, match=r"time\.estimate_error: .* gillespie"):
        sweep(births, time={"stop": 1, "method": "gillespie"} | ALL)
    summaries = {"m": {"of": "x", "over": "replicate", "take": "mean"}}
    with pytest.raises(InputError, match=r"time\.estimate_error: .* keep = false"):
        sweep(DECAY, time={"stop": 1} | ALL, replicates={"n": 2, "keep": False}, summaries=summaries)
    with pytest.raises(InputError, match=r'time\.estimate_error: .*true, false or "all"'):
        sweep(DECAY, time={"stop": 1, "estimate_error": "every"})
