"""Each reason not to trust a fit, with its status and its words."""

import re

import numpy as np
import pytest

from sweepcore import InputError, sweep
from sweepcore.analysis.fit import moves
from sweepcore.plan.fit import FitStatus
from tests.fits import HEIGHTS, LINE, NORMAL_PRIORS, TIMES, WIDE_PRIORS, line

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
EITHER = pytest.mark.parametrize("method", ["draws", "best"])


def doubts(result, status, words):
    return FitStatus(result.fit_status.item()).name == status and re.search(words, result.attrs["warnings"])


def normal_about(mean):
    return {"y": {"distribution": "normal", "mean": mean, "sd": "sd"}}


@EITHER
def test_a_ridge_is_named_and_what_the_data_fix_is_not(method):
    priors = WIDE_PRIORS | {"b": {"low": 0.1, "high": 5}, "share": {"low": 0.1, "high": 1}}
    result = line(priors, normal_about("a + share * (x - a)"), fit={"method": method})
    assert doubts(result, "flat", "cannot determine b, share:")


@EITHER
def test_a_parameter_without_effect_is_named(method):
    result = line(
        NORMAL_PRIORS | {"cost": {"low": 1, "high": 2}}, fit={"method": method}, outputs={"spent": "2 * cost"}
    )
    assert doubts(result, "flat", "cannot determine cost:")


@EITHER
def test_a_narrow_valley_is_no_ridge(method):
    """With times near 1,000, the correlation of a and b is within 1e-5 of -1."""
    data = {"y": LINE["data"]["y"] | {"times": LINE["data"]["y"]["times"] + 1000}}
    priors = WIDE_PRIORS | {"a": {"low": -2000, "high": 2000}}
    result = line(priors, fit={"method": method}, data=data, time={"stop": 1010})
    assert result.fit_status == 0
    assert result.b.mean() == pytest.approx(np.polyfit(*data["y"].values(), 1)[0], abs=0.006)


@EITHER
def test_an_edge(method):
    result = line(WIDE_PRIORS | {"b": {"low": 0.1, "high": 0.4}}, fit={"method": method})
    assert doubts(result, "at_edge", "of b .* an edge")
    assert result.b.max() == pytest.approx(0.4, abs=1e-3 if method == "draws" else 0)


def test_draws_may_crowd_against_zero():
    assert line(WIDE_PRIORS | {"b": {"low": -1, "high": 0}}).fit_status == 0


def test_a_best_value_beyond_every_bound():
    observe = {"y": {"log_density": "0 * y(t) - 5 / b"}}
    result = line({"b": {"distribution": "exponential", "rate": 0.1}}, observe, fit={"method": "best"})
    assert doubts(result, "at_edge", "of b is at an edge")


def test_two_optima_that_are_as_good():
    result = line(WIDE_PRIORS, normal_about("a + b^2 * t"), fit={"method": "best"})
    assert doubts(result, "runs_disagree", "disagree on b:")


def test_runs_that_do_not_mix(monkeypatch):
    monkeypatch.setattr(moves.Mover, "_try", lambda *_, **__: 0.0)
    assert doubts(line(WIDE_PRIORS), "runs_disagree", "disagree on a, b, with an R-hat")


def test_few_draws():
    result = line(fit={"draws": 101})
    assert doubts(result, "few_draws", "Raise fit.draws") and result.sizes["draw"] == 101


@EITHER
def test_a_step_that_is_too_long_for_the_likelihood(method):
    def fitted(dt):
        times = np.arange(1.0, 7)
        return sweep(
            {"states": {"x": {"initial": 1, "rate": "r * x"}}},
            data={"y": {"times": times, "values": np.exp(times)}},
            time={"stop": 6, "dt": dt},
            fit={
                "method": method,
                "priors": {"r": {"low": 0, "high": 2}},
                "observe": {"y": {"distribution": "normal", "mean": "x", "sd": 2}},
            },
            outputs={"doubling": "log(2) / r"},
        )

    assert doubts(fitted(1), "inaccurate", "shorten time.dt") and fitted(0.1).fit_status == 0


def line_below(most, method):
    model = {
        "parameters": LINE["model"]["parameters"] | {"most": most},
        "states": {"x": {"initial": "a", "rate": "b", "max": "most"}},
    }
    return line(model=model, fit={"method": method}, time={"stop": 8})


@pytest.mark.parametrize("most", [4.6, 4.7, 4.8, 4.85, 4.9, 4.95])
def test_a_best_fit_beside_runs_that_fail_has_its_outputs(most):
    result = line_below(most, "best")
    # The line of least squares among those that end at the bound.
    (slope,), *_ = np.linalg.lstsq((TIMES - 8)[:, None], HEIGHTS - most)
    assert result.status == 0 and result["last"].item() == pytest.approx(most, abs=2e-5)
    assert result.b.item() == pytest.approx(slope, abs=1e-3)


@EITHER
def test_failed_runs_are_counted_and_matter_beside_the_fit(method):
    harmless, cut = line_below(10, method), line_below(4.9, method)
    failed, runs = (harmless.fit_status.attrs[key] for key in ("failed_runs", "runs"))
    assert harmless.fit_status == 0 < failed
    assert f"{failed:,} of the fit's {runs:,} runs failed" in harmless.attrs["notes"]
    assert doubts(cut, "beside_failure", "fail") and cut["last"].max() < 4.9 + 1e-5


def test_a_setting_at_which_nothing_fits():
    result = line(axes={"sd": [0.4, -1]})
    assert result.fit_status.values.tolist() == [0, FitStatus.no_value]
    assert result.b[1].isnull().all() and (result.status[1] == 1).all() and not result.status[0].any()


def test_a_first_count_at_the_start():
    observe = {"y": {"distribution": "poisson", "mean": "change(x)"}}
    with pytest.raises(InputError, match="first row of y lies at the start"):
        line({"b": {"low": 0, "high": 9}}, observe, data={"y": {"times": [0, 1], "values": [2, 3]}})


def test_an_optimum_that_the_priors_make_unlikely_is_found():
    priors = WIDE_PRIORS | {"b": {"distribution": "lognormal", "meanlog": -0.7, "sdlog": 0.3}}
    result = line(priors, normal_about("a + min(b, 8 / b) * t"), fit={"method": "best", "intervals": "b"})
    assert doubts(result, "runs_disagree", "disagree on b:") and result.b_low < 0.5 and result.b_high > 16


def test_a_time_that_the_data_confine_between_two_rows_is_no_ridge():
    result = line({"when": {"low": 0, "high": 20}}, normal_about("2.4 + 2 * (t > when)"))
    assert (
        result.fit_status == 0 and 3 <= result.when.min() < 5 < result.when.median() < result.when.max() <= 6
    )


def test_a_posterior_that_falls_to_zero_at_an_edge_is_not_crowded():
    triangle = {"distribution": "triangular", "low": 0, "mode": 0.1, "high": 0.58}
    assert line({"b": triangle}, parameters={"a": 1}).fit_status == 0
