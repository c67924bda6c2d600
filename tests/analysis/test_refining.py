"""`refine` against closed forms and SciPy's least squares, and what it says of an optimum that is in doubt."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from sweepcore import sweep
from sweepcore.analysis import simplex
from tests.helpers import DECAY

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
        ("(a - 5)^2 + (b - 1)^2", "edge.*at_edge", (2, 1)),
        ("a + (b - 1)^2 + 0 * sqrt(a + 0.5) / 1", "beside points that fail.*beside_failure", (-0.5, 1)),
        ("(b - 1)^2 + a - a", "flat", (None, 1)),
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
    monkeypatch.setattr(simplex, "_ROUNDS_A_DIMENSION", 3)
    with pytest.warns(UserWarning, match="did not settle"):
        result = best("100 * (b - a^2)^2 + (0.7 - a)^2")
    assert result.best <= result.y.min()


@pytest.mark.filterwarnings("ignore:best has left out")
def test_a_setting_without_any_value():
    result = best("sqrt(k) + (a - 0.3)^2 + (b - 1)^2", axes={"k": [-1, 4]} | GRID)
    assert_allclose(
        [result.best, result.best_a, result.best_status], [[np.nan, 2], [np.nan, 0.3], [5, 0]], 1e-6
    )
