"""The best fit and its profile limits, against least squares, closed forms and SciPy's searches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from sweepcore import sweep
from tests.fits import DESIGN, HEIGHTS, WIDE_PRIORS, line, line_posterior

Z = stats.norm.ppf(0.975)


def best(*intervals, **more):
    return {"method": "best", "intervals": list(intervals)} | more


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "priors", [WIDE_PRIORS, {name: {"distribution": "normal", "mean": 3, "sd": 0.1} for name in "ab"}]
)
def test_a_line_is_that_of_least_squares_whatever_the_priors_shapes(priors):
    result = line(priors, fit=best("b"))
    mean, covariance = line_posterior(precision=0)
    assert_allclose([result.a, result.b, result["last"]], [*mean, mean @ [1, 10]], atol=1e-5)
    assert_allclose(
        [result.b_low, result.b_high], mean[1] + Z * covariance[1, 1] ** 0.5 * np.array([-1, 1]), atol=1e-5
    )
    assert_allclose(result.log_likelihood, stats.norm.logpdf(HEIGHTS, DESIGN @ mean, 0.4).sum(), 1e-9)
    assert "draw" not in result.dims and result.fit_status == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_limits_of_a_series_in_each_scenario_and_each_fit():
    result = line(
        WIDE_PRIORS,
        fit=best("curve", "gain", parameters={"boost": 0}),
        axes={"boost": [0, 1], "idle": [1, 2], "sd": [0.4, 0.8]},
        baseline={"boost": 0},
        time={"stop": 10, "save_every": 2},
        outputs={"curve": "series(x)", "gain": "final(x) - baseline(final(x))", "other": "idle"},
    )
    _, covariance = line_posterior(1, 0)
    half = (
        Z
        * result.sd
        * np.sqrt(covariance[0, 0] + result.time * (2 * covariance[0, 1] + result.time * covariance[1, 1]))
    )
    assert result.curve_low.dims == result.curve.dims
    assert (
        abs(result.curve_low - (result.curve - half)).max()
        < 1e-4
        > abs(result.curve_high - (result.curve + half)).max()
    )
    assert abs(result.gain_low - 10 * result.boost).max() < 1e-8 and not result.fit_status.any()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_likelihood_with_kinks_against_linear_programming():
    result = line(WIDE_PRIORS, {"y": {"log_density": "-abs(y(t) - x) / sd"}}, fit=best("b"))
    # The unknowns are a, b and a bound on each residual.
    sides = np.block([[DESIGN, -np.eye(8)], [-DESIGN, -np.eye(8)]]), np.r_[HEIGHTS, -HEIGHTS]
    misfit = np.r_[0, 0, np.full(8, 2.5)]
    least = optimize.linprog(misfit, *sides, bounds=(None, None)).fun
    within = np.vstack([sides[0], misfit]), np.append(sides[1], least + Z * Z / 2)
    limits = [optimize.linprog(sign * np.eye(10)[1], *within, bounds=(None, None)).x[1] for sign in (1, -1)]
    assert_allclose([result.log_likelihood, result.b_low, result.b_high], [-least, *limits], atol=1e-4)


def counts(prior, *intervals, outputs=None):
    """Two successes in ten trials and none in three, at the chance p."""
    return sweep(
        {"states": {"x": {"initial": "p"}}},
        data={"y": {"times": [1, 1], "values": [2, 0]}, "tried": {"times": [1, 1], "values": [10, 3]}},
        time={"stop": 1},
        fit=best(
            *intervals,
            priors={"p": prior},
            observe={"y": {"distribution": "binomial", "n": "tried(t)", "p": "x"}},
        ),
        outputs=outputs,
    )


@pytest.mark.slow
def test_limits_that_are_not_symmetric_and_one_that_the_prior_sets():
    def drop(p):
        return stats.binom.logpmf(2, 13, 2 / 13) - stats.binom.logpmf(2, 13, p) - Z * Z / 2

    low, high = (optimize.brentq(drop, 2 / 13, end) for end in (1e-9, 0.999))
    result = counts({"low": 0, "high": 1}, "p", "odds", outputs={"odds": "(1 - p) / p"})
    assert_allclose(
        [result.p, result.p_low, result.p_high, result.odds_high], [2 / 13, low, high, 1 / low - 1], 1e-4
    )
    with pytest.warns(UserWarning, match="p_high reaches an edge"):
        result = counts({"low": 0, "high": 0.3}, "p")
    assert_allclose([result.p_low, result.p_high, result.fit_status], [low, 0.3, 1], 1e-4)


@pytest.mark.slow
def test_limits_span_a_second_mode_that_is_nearly_as_good():
    observe = {"y": {"log_density": "-0.5 * ((y(t) - b^2 * t) / sd)^2 - (b < 0) / 8"}}
    result = line({"b": {"low": -3, "high": 3}}, observe, fit=best("b"))
    slope, error = HEIGHTS @ DESIGN[:, 1] / 204, 0.4 / 204**0.5
    right = np.sqrt([slope, slope + error * (Z * Z - 2) ** 0.5, slope + error * Z]) * [1, -1, 1]
    assert_allclose([result.b, result.b_low, result.b_high], right, 1e-4)


@pytest.mark.slow
def test_a_limit_that_the_data_do_not_bound_is_infinite():
    observe = {"y": {"log_density": "0 * y(t) - 8 * (1 / b - 0.1)^2"}}
    with pytest.warns(UserWarning, match="b_high reaches an edge"):
        result = line({"b": {"distribution": "lognormal", "meanlog": 2, "sdlog": 1}}, observe, fit=best("b"))
    assert_allclose([result.b, result.b_low, result.b_high], [10, 1 / (0.1 + Z / 128**0.5), np.inf], 1e-3)
