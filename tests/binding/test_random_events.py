"""Events that fall at random, and their draws, by every method."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sweepcore import InputError, sweep
from tests.distributions import fits, follows, has_mean, jumps, master_equation, replicated, uncorrelated
from tests.helpers import FIG4, ROOT, ode

METHODS = [{"dt": 0.05}, {"method": "adaptive"}, {"method": "gillespie"}, {"method": "binomial", "dt": 0.5}]


@pytest.mark.parametrize("time", METHODS, ids=lambda keys: keys.get("method", "rk4"))
@pytest.mark.slow
def test_times_and_draws_by_every_method(time):
    events = [
        {"name": "fixed", "rate": 1.5, "draw": {"z": "normal"}, "set": {"walk": "walk + z"}},
        {"name": "guarded", "rate": 1.5, "when": "t > 3"},
        {"name": "rising", "rate": "0.3 * t", "when": "t < 3"},
        {"name": "birth", "rate": "0.2 * n", "set": {"n": "n + 1"}},
        {"name": "single", "rate": 0.2, "once": True},
        {
            "at": [1, 2],
            "draw": {"u": "uniform", "e": "exponential"},
            "set": {"share": "u", "wait": "wait + e"},
        },
    ]
    model = jumps({"walk": 0, "n": 1, "share": 0, "wait": 0}, events)
    outputs = {name: f"count({name})" for name in ("fixed", "guarded", "rising", "single")}
    result = replicated(
        model, 4, 10_000, time, outputs=outputs | {name: f"final({name})" for name in model["states"]}
    )
    laws = {
        "fixed": stats.poisson(6),
        "guarded": stats.poisson(1.5),
        "rising": stats.poisson(1.35),
        "n": stats.geom(np.exp(-0.8)),
    }
    laws |= {"single": stats.bernoulli(-np.expm1(-0.8)), "share": stats.uniform(), "wait": stats.gamma(2)}
    assert [name for name, law in laws.items() if not follows(result[name], law)] == []
    assert follows((result.walk / np.sqrt(result.fixed)).dropna("replicate"), stats.norm())
    assert uncorrelated(result.fixed, result.guarded) and uncorrelated(result.share, result.wait)


def test_a_rate_may_follow_a_smooth_state(stepping):
    model = ode([{"name": "crash", "rate": "x", "set": {"x": 0}}], x=(0, 1))
    outputs = {"first": "first_time(count_ > 0)"}
    model["states"]["count_"], model["events"][0]["set"]["count_"] = {"initial": 0}, "count_ + 1"
    result = replicated(model, 6, 2000, stepping, outputs=outputs)
    assert follows(result.first, stats.rayleigh())


@pytest.mark.slow
def test_methods_and_baselines_share_the_times():
    model = ode(
        [{"rate": "0.5 + 0.1 * x", "draw": {"u": "uniform"}, "set": {"x": "u * x"}}],
        x=(1, "r * x * (1 - x / 5)"),
    )
    tables = {
        "parameters": {"r": 1},
        "baseline": {"r": 1},
        "outputs": {"x": "final(x)", "gap": "x - baseline(x)"},
    }
    first, second = (
        replicated(model, 10, 200, time, **tables) for time in ({"tolerance": 1e-8}, {"method": "adaptive"})
    )
    assert_allclose(first.x, second.x, 1e-5)
    assert_array_equal(first.gap, 0)
    assert first.x.std() > 0.5


@pytest.mark.slow
def test_catastrophes_among_births_and_deaths():
    events = [
        {"rate": "0.05 * X", "set": {"X": "floor(X / 2)"}},
        {"rate": 0.3, "set": {"X": "min(X + 3, 12)"}},
    ]
    model = jumps({"X": 6}, events, birth=("", "X", "X * (X < 12)"), death=("X", "", "0.7 * X"))

    def transitions(t, x):
        return [
            (0.05 * x, (x // 2,)),
            (0.3, (min(x + 3, 12),)),
            (x, (min(x + 1, 12),)),
            (0.7 * x, (max(x - 1, 0),)),
        ]

    assert fits(replicated(model, 3).X.values[:, None], master_equation((6,), transitions, 3))


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.slow
def test_an_event_falls_in_each_patch_by_itself_if_its_rate_or_guard_is_by_patch(count):
    rates = {
        "all": {"rate": 2},
        "each": {"rate": "N"},
        "guarded": {"rate": 2, "when": "N > 0"},
        "changing": {"rate": "N * t"},
    }
    events = [
        {**keys, "draw": {"u": "uniform"}, "set": {name: f"{name} + u"}} for name, keys in rates.items()
    ]
    result = replicated(
        jumps(dict.fromkeys(rates, 0), events), 2, 4000, {"dt": 0.5}, network={"population": [2] * count}
    )
    assert_array_equal(result["all"][:, 0], result["all"][:, 1])
    assert all(has_mean(result[name][:, -1], 2) for name in rates)
    assert all(uncorrelated(result[name][:, 0], result[name][:, 1]) for name in list(rates)[1:])


@pytest.mark.parametrize("rate", ["k", "k + 0 * t", "k * x"])
@pytest.mark.slow
def test_a_negative_rate_fails_its_point(rate):
    with pytest.warns(UserWarning, match="1 of 3 points failed as invalid"):
        result = sweep(
            ode([{"rate": rate, "set": {"x": "x + 1"}}], x=(1, 0)),
            axes={"k": [-1, 0, 1]},
            time={"stop": 1, "dt": 0.1},
        )
    assert result.status.values.tolist() == [1, 0, 0] and result.x[1] == 1


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"rate": 1, "every": 1}, "either at random or at given times"),
        ({"rate": 1e9}, "limit is 10,000,000"),
        ({"at": 1, "draw": {"u": "gamma"}}, "'uniform', 'normal'"),
        ({"at": 1, "draw": {"x": "normal"}}, "another 'x'"),
        ({"at": 1, "draw": {"z": "normal"}}, "does not use it"),
        ({"when": "x > u", "draw": {"u": "normal"}, "set": {"x": "u"}}, "unknown name 'u'"),
    ],
)
def test_a_faulty_random_event_is_refused(event, words):
    with pytest.raises(InputError, match=words):
        sweep(ode([{"set": {"x": 0}} | event], x=(1, 0)), time={"stop": 1, "dt": 0.1})


@pytest.mark.slow
def test_the_periodic_case_of_the_random_disturbance_example_is_fig_4():
    tables = tomllib.loads((ROOT / "configs" / "random_disturbance.toml").read_text("utf-8"))
    axes = {"mu": [0.1, 0.6], "dtau": [4, 30]}
    tables["axes"] |= axes
    result = sweep(**tables)
    assert_allclose(
        result.effect.sel(disturbances="periodic, as in Fig. 4"), sweep(**FIG4, axes=axes).effect, 1e-3
    )
    assert (result.effect_se.sel(disturbances="at random times") > 0).all()
