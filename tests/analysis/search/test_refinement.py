"""`refine` against closed forms and SciPy's least squares, and what it says of an optimum that is in doubt."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from sweepcore import sweep
from sweepcore.analysis.optimisers import cma_es, nelder_mead
from tests.helpers import DECAY, ode

STILL = {"groups": {"age": 2}, "states": {"x": {"initial": 0}}}
GRID = {"a": np.linspace(-2, 2, 5), "b": np.linspace(-1, 3, 6)}


def best(text, over=("a", "b"), take="min", summaries=None, **tables):
    summary = {"of": "y", "over": list(over), "take": take, "refine": True}
    return sweep(
        STILL, outputs={"y": text}, summaries=summaries or {"best": summary}, **{"axes": GRID} | tables
    )


def test_a_curved_valley_for_each_setting_and_group_to_the_same_bits():
    text, k = "1 + 100 * (b - a^2)^2 + (k * position(age) - a)^2", np.linspace(-0.8, 0.8, 21)
    result = best(text, axes={"k": k} | GRID)
    assert_allclose(result.best_a, np.outer(k, [1, 2]), atol=1e-6)
    assert_allclose(result.best_b, np.outer(k, [1, 2]) ** 2, atol=1e-6)
    assert not result.best_status.any()
    xr.testing.assert_equal(best(text, axes=GRID | {"k": k[3:5]}).best_a, result.best_a[3:5])


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("max(a + b, 0.3 - a + b, 1 - 2 * b) + abs(a - 0.15) / 9", (0.15, 0.85 / 3)),
        ("abs(a - 0.3) + 50 * abs(a + b - 1.1)", (0.3, 0.8)),
        ("(a - 1)^2 + (b - 2)^2 + 1e6 * (a + b > 2.5)", (0.75, 1.75)),
    ],
)
def test_kinks_and_walls(text, right):
    result = best(text)
    assert_allclose([result.best_a, result.best_b], right, atol=2e-4)
    assert result.best_status == 0


@pytest.mark.slow
def test_a_fit_of_six_parameters_from_samples():
    t = np.arange(12.0)
    seen = 5 * np.exp(-0.9 * t) + 2 * np.exp(-0.1 * t) + 0.5 * np.sin(t + 0.3) + 0.02 * np.cos(7 * t)
    text = " + ".join(
        f"(a * exp(-b * {x}) + c * exp(-d * {x}) + e * sin({x} + f) - {y})^2"
        for x, y in zip(t[:9], seen, strict=False)
    )
    ranges = {"a": (1, 9), "b": (0.5, 3), "c": (0.5, 4), "d": (0.01, 0.3), "e": (0.1, 1), "f": (0.05, 1)}
    samples = {
        "n": 128,
        "ranges": {k: {"low": low, "high": high, "log": k in "bd"} for k, (low, high) in ranges.items()},
    }
    result = best(text, ["sample"], axes={}, samples=samples)

    def residuals(p):
        return (p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) + p[4] * np.sin(t + p[5]) - seen)[:9]

    right = least_squares(residuals, [5, 0.9, 2, 0.1, 0.5, 0.3], xtol=1e-15, ftol=1e-15, gtol=1e-15)
    assert_allclose([result[f"best_{name}"] for name in ranges], right.x, 1e-5)
    assert result.best.item() == pytest.approx(2 * right.cost, rel=1e-9)


def test_the_best_mean_over_draws_and_a_threshold_on_it():
    draws = np.array([0.1, 0.5, 1.2])
    summaries = {
        "best": {"of": "usual", "over": ["plan", "a"], "take": "max", "refine": True},
        "usual": {"of": "y", "over": "draw", "take": "mean"},
    }
    axes = {
        "k": [0.5, 1, 2],
        "plan": {"poor": {"p": 0}, "good": {"p": 1}},
        "a": np.geomspace(0.01, 100, 5),
        "draw": {"d": draws},
    }
    thresholds = {"even": {"along": "k", "where": "best_a > 1"}}
    result = best("p - (a - k * d)^2", summaries=summaries, axes=axes, thresholds=thresholds)
    assert_allclose(result.best_a, result.k * draws.mean(), 1e-6)
    assert_allclose(result.best, 1 - result.k**2 * draws.var(), 1e-12)
    assert set(result.best_plan.values) == {"good"}
    assert result.even.item() == pytest.approx(1 / draws.mean(), rel=1e-6)


def test_a_likelihood_through_the_kernels():
    times, counts = np.arange(1.0, 7), np.array([61, 40, 20, 15, 7, 6])
    result = sweep(
        DECAY,
        data={"seen": {"times": times, "values": counts}},
        axes={"k": [0.1, 0.4, 0.7, 1]},
        time={"stop": 6, "dt": 0.01},
        outputs={"y": "sum_at(seen(t) * log(100 * x) - 100 * x - lgamma(seen(t) + 1), seen)"},
        summaries={"fit": {"of": "y", "over": "k", "take": "max", "refine": True}},
    )
    score = least_squares(lambda k: times @ (counts - 100 * np.exp(-k * times)), [0.5], xtol=1e-15)
    assert result.fit_k.item() == pytest.approx(score.x[0], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        ("(a - 5)^2 + (b - 1)^2", "edge of the range of a\\. .*at_edge", (2, 1)),
        ("a + (b - 1)^2 + 0 * sqrt(a + 0.5) / 1", "beside points that fail.*beside_failure", (-0.5, 1)),
        ("(b - 1)^2 + a - a", "flat along a,", (None, 1)),
    ],
)
@pytest.mark.filterwarnings("ignore:best has left out")
def test_an_optimum_in_doubt_is_flagged(text, words, place):
    with pytest.warns(UserWarning, match=words):
        result = best(text)
    assert result.best_status != 0
    assert result.best_b.item() == pytest.approx(place[1], abs=1e-4)
    assert place[0] is None or result.best_a.item() == pytest.approx(place[0], abs=1e-6)


def test_a_search_that_runs_out_of_rounds_says_so(monkeypatch):
    for search in (nelder_mead, cma_es):
        monkeypatch.setattr(search, "_ROUNDS_PER_DIMENSION", 3)
    with pytest.warns(UserWarning, match="did not settle"):
        result = best("100 * (b - a^2)^2 + (0.7 - a)^2")
    assert result.best <= result.y.min()


@pytest.mark.filterwarnings("ignore:best has left out")
def test_a_setting_without_any_value():
    result = best("sqrt(k) + (a - 0.3)^2 + (b - 1)^2", axes={"k": [-1, 4]} | GRID)
    assert_allclose(
        [result.best, result.best_a, result.best_status], [[np.nan, 2], [np.nan, 0.3], [5, 0]], 1e-6
    )


@pytest.mark.parametrize(
    "text", ["where(a + b <= 1, sqrt(a) + w * sqrt(b), 0)", "sqrt(a) + w * sqrt(b) - 100 * max(a + b - 1, 0)"]
)
def test_a_budget_whose_limit_runs_through_the_best_cell(text):
    w, cells = np.linspace(0.5, 3, 30), np.linspace(0, 1, 5)
    result = best(text, take="max", axes={"w": w, "a": cells, "b": cells})
    assert_allclose(result.best_a, 1 / (1 + w**2), atol=1e-5)
    assert not result.best_status.any()


def test_tolerances_follow_the_cells_near_the_optimum():
    result = best("(a / 4e-8 - 1)^2", ["a"], axes={"a": [0, 1e-8, 1e-7, 1e-4, 1]})
    assert result.best_a.item() == pytest.approx(4e-8, rel=1e-6)
    ranges = {"a": {"distribution": "lognormal", "meanlog": -10, "sdlog": 4}, "b": {"low": 0, "high": 1}}
    result = best("log(a / 4e-8)^2 + (b - 0.3)^2", ["sample"], axes={}, samples={"n": 256, "ranges": ranges})
    assert_allclose([result.best_a, result.best_b, result.best_status], [4e-8, 0.3, 0], 1e-6)


@pytest.mark.slow
def test_what_goes_wrong_only_between_the_cells_is_flagged():
    summaries = {
        "usual": {"of": "y", "over": "draw", "take": "mean"},
        "best": {"of": "usual", "over": "a", "take": "min", "refine": True},
    }
    tables = {"axes": {"a": [0, 1, 2, 3], "draw": {"r": [0, 0.4]}}}
    tables["thresholds"] = {"low": {"along": "a", "where": "usual > 5.1 and a > 1"}}
    with pytest.warns(UserWarning) as caught:
        result = best("(a - 1.2)^2 + 25 * r + 0 * sqrt(abs(a - 1.5) - r)", summaries=summaries, **tables)
    assert result.best_status == 6
    assert "low: at 1 of 1 setting a summary has left out" in str(caught[-1].message)

    summaries["usual"] = {"of": "y", "over": "b", "take": "min", "refine": True}
    text = "(a - 1.5)^2 + 0.1 * (b - 1 - 1.5 * exp(-20 * (a - 1.5)^2))^2"
    with pytest.warns(UserWarning, match="itself an optimum in doubt"):
        best(text, summaries=summaries, axes={"a": [0, 1, 2, 3], "b": [0, 1, 2]})


@pytest.mark.parametrize("stepping", [{"dt": 0.5}, {"method": "adaptive"}])
def test_a_parameter_that_changes_only_the_methods_error(stepping):
    model = ode(x=(0.01, "x * (1 - x) * (1 - cut * (t > day))"))
    axes = {"cut": [0, 0.5], "day": {"start": "2020-03-02", "stop": "2020-03-08", "num": 5}}
    with pytest.warns(
        UserWarning, match="at 1 of 2 settings refine (found the value flat|stopped at an edge)"
    ):
        result = sweep(
            model,
            axes=axes,
            time={"origin": "2020-03-01", "stop": 8, **stepping},
            outputs={"x": "final(x)"},
            summaries={"best": {"of": "x", "over": "day", "take": "min", "refine": True}},
        )
    assert result.best_status.values.tolist() == [4, 1]
    assert result.best_day[1] == 1


def test_a_best_cell_that_lies_just_on_a_wall():
    w, cells = np.linspace(0.5, 3, 30), np.linspace(0, 1, 11)
    result = best(
        "where(a + b <= 0.5, sqrt(a) + w * sqrt(b), -1 / 0)",
        take="max",
        axes={"w": w, "a": cells, "b": cells},
    )
    assert_allclose(result.best_a, 0.5 / (1 + w**2), atol=1e-5)


@pytest.mark.parametrize(
    "text",
    ["1 + (a + 2 * b - 0.7)^2", "(a * b - 0.6)^2", "abs(a - b - 0.3) + 2", "(a^2 + (b - 1)^2 - 1.3)^2"],
)
def test_a_ridge_is_flat_and_its_parameters_are_named(text):
    with pytest.warns(UserWarning, match="flat along a or b, alone or on a ridge"):
        result = best(f"{text} + (c - 0.2)^2", over=("a", "b", "c"), axes=GRID | {"c": [-1, 0, 1]})
    assert result.best_status == 4


@pytest.mark.parametrize(
    "text",
    [
        "(a + b - 0.7)^2 + 1e-5 * (a - 0.3)^2",
        "1e8 * (a + b - 2.3)^2 + (a - 1.2)^2 + 1",
        "abs(a * b - 0.6) + 1e-3 * abs(a - 0.8)",
    ],
)
def test_a_narrow_valley_is_no_ridge(text):
    assert best(text).best_status == 0
