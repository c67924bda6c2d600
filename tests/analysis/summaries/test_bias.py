"""The bias that dt gives to summaries of random runs, and extremes that chance may have chosen."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from sweepcore.analysis.summaries import large_array
from tests.helpers import ode

RELAXING = ode(parameters={"k": 1}, x=(0, "-k * x + w")) | {"noise": {"w": {}}}
TWO_STAGES = ode(A=(1000, 0), B=(0, 0)) | {
    "flows": {"first": {"from": "A", "to": "B", "rate": "A"}, "second": {"from": "B", "rate": "B"}}
}


def over_replicates(of, take="mean"):
    return {"of": of, "over": "replicate", "take": take}


def quietly(model, **tables):
    with warnings.catch_warnings(action="ignore"):
        result = sweep(model, **tables)
    return result, result.attrs.get("warnings", "")


def test_noise_at_half_the_step_shows_the_bias_far_more_closely_than_new_runs_would():
    def variance(h):
        return h / (2 * np.sinh(h))

    tables = {
        "time": {"stop": 8, "dt": 0.8},
        "replicates": {"n": 20_000},
        "outputs": {"y": "final(x^2)", "x": "final(x)"},
    }
    result, said = quietly(
        RELAXING, **tables, summaries={"v": over_replicates("y"), "s": over_replicates("x", "sd")}
    )
    assert abs(result.v_bias - 2 * (variance(0.8) - variance(0.4))) < 3.5 * result.v_bias_se
    assert abs(result.s_bias - 2 * (variance(0.8) ** 0.5 - variance(0.4) ** 0.5)) < 3.5 * result.s_bias_se
    assert result.v_bias_se < result.v_se
    assert f"time.dt biases v by about {result.v_bias.item():+.2g}" in said
    assert "time.dt biases s" in said


def test_an_exact_scheme_has_no_bias_and_no_warning():
    tables = {"time": {"stop": 2.1, "dt": 0.5}, "replicates": {"n": 200}, "parameters": {"k": 0}}
    result, said = quietly(
        RELAXING, **tables, summaries={"m": over_replicates("x"), "q": over_replicates("x", [0.1, 0.9])}
    )
    assert_allclose([result.m_bias, *result.q_bias], 0, atol=1e-14)
    assert not said


def test_binomial_steps_have_about_the_bias_that_is_estimated():
    time = {"stop": 3, "dt": 0.1, "method": "binomial"}
    result, said = quietly(
        TWO_STAGES, time=time, replicates={"n": 4000}, summaries={"m": over_replicates("B")}
    )
    assert_allclose(result.m_bias, result.m - 3000 * np.exp(-3), 0.2)
    assert "time.dt biases m by about +" in said


@pytest.mark.slow
def test_the_estimate_is_the_same_on_any_workers_and_without_keeping_the_runs():
    tables = {"time": {"stop": 2, "dt": 0.2}, "axes": {"k": [0.5, 1, 2]}, "outputs": {"y": "series(x^2)"}}
    tables["summaries"] = {
        "m": over_replicates("y"),
        "all": over_replicates("y") | {"over": ["replicate", "k"]},
    }
    kept, _ = quietly(RELAXING, **tables, replicates={"n": 3000}, workers=1)
    streamed, _ = quietly(RELAXING, **tables, replicates={"n": 3000, "keep": False}, workers=2)
    for name in ("m_bias", "m_bias_se", "all_bias"):
        assert_array_equal(kept[name], streamed[name])
    assert_allclose(kept.all_bias, kept.m_bias.mean("k"), atol=1e-14)


def test_a_users_own_name_wins_and_a_note_says_when_there_is_no_estimate():
    tables = {"replicates": {"n": 40}, "summaries": {"m": over_replicates("x")}}
    result, _ = quietly(
        RELAXING, **tables, time={"stop": 1, "dt": 0.5}, outputs={"x": "final(x)", "m_bias": "7"}
    )
    assert (result.m_bias == 7).all()
    result, _ = quietly(RELAXING, **tables, time={"stop": 1, "dt": 0.5, "estimate_error": False})
    assert "m_bias" not in result
    assert "have a bias" in result.notes


def best_of(shifts, take="mean", **more):
    model = ode(
        [{"at": 1, "draw": {"u": "normal"}, "set": {"x": "u + shift * gap"}}],
        {"shift": 0, "gap": 1},
        x=(0, 0),
    )
    summaries = {"m": over_replicates("x", take), "best": {"of": "m", "over": "shift", "take": "min"}}
    tables = {
        "time": {"stop": 2},
        "replicates": {"n": 100},
        "axes": {**more, "shift": shifts},
        "summaries": summaries,
    }
    return quietly(model, **tables)[1]


@pytest.mark.parametrize("at_once", [None, 2])
def test_an_extreme_says_when_others_lie_within_its_noise(at_once, monkeypatch):
    """Each standard error is about 0.1, so values differ clearly if they are about 0.28 apart."""
    if at_once:
        monkeypatch.setattr(large_array, "VALUES_AT_ONCE", at_once)
    assert not best_of([2, 1, 0, 0.5, 3])
    assert "best: 2 other values of m along shift cannot be told from the least" in best_of(
        [2, 0.1, 0.5, 0, 0.2]
    )
    assert "at 1 of 2 settings, up to 1 other value" in best_of([0, 1, 2], gap=[0.2, 1])


def test_an_extreme_of_values_without_standard_errors_says_that_it_cannot_tell():
    assert "have no standard errors" in best_of([0, 1], "sd")
