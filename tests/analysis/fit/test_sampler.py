"""The sampler on likelihoods that NumPy computes: conjugate ones, separate modes, a curved ridge, and calibration."""

import numpy as np
import pytest
from scipy import integrate, stats

from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.sampler import Sampler
from sweepcore.base.errors import Place
from sweepcore.inputs.distributions import read_distribution
from sweepcore.plan.fit import FittedParameter
from tests.fits import are_draws_of

STANDARD = {"distribution": "normal", "mean": 0, "sd": 1}


def sampler_of(log_likelihood, *priors, draws=4000, seed=0, members=500):
    parameters = [FittedParameter(read_distribution(x, Place()), None, [""], (), Place()) for x in priors]
    return Sampler(log_likelihood, Coordinates(parameters), members, draws, seed)


def drawn(*arguments, **options):
    sampler = sampler_of(*arguments, **options)
    state = sampler.start()
    while not state.is_done:
        state = sampler.advance(state)
    assert state.has_settled
    return state.kept[:-1].reshape(len(state.kept) - 1, -1)


@pytest.mark.parametrize(
    ("prior", "log_likelihood", "posterior"),
    [
        (
            {"distribution": "gamma", "shape": 2, "scale": 5},
            lambda x: 30 * np.log(x) - 4 * x,
            stats.gamma(32, scale=1 / 4.2),
        ),
        (
            {"distribution": "gamma", "shape": 0.001, "scale": 1000},
            lambda x: 3 * np.log(x) - x,
            stats.gamma(3.001, scale=1 / 1.001),
        ),
        ({"distribution": "exponential", "rate": 2}, lambda x: -9 * x, stats.expon(scale=1 / 11)),
        ({"distribution": "beta", "a": 0.5, "b": 0.5}, lambda x: 12 * np.log1p(-x), stats.beta(0.5, 12.5)),
        ({"low": 1e-3, "high": 1e3, "log": True}, lambda x: 6 * np.log(x) - 2 * x, stats.gamma(6, scale=0.5)),
        ({"low": -1e6, "high": 1e6}, lambda x: -0.5e6 * (x - 3) ** 2, stats.norm(3, 1e-3)),
        (STANDARD | {"high": 0}, lambda x: x, stats.truncnorm(-np.inf, -1, 1)),
        ({"distribution": "cauchy", "location": 0, "scale": 1}, np.zeros_like, stats.cauchy()),
        # The data lie thirty of the prior's standard deviations out.
        (STANDARD, lambda x: -49.5 * (x - 30) ** 2, stats.norm(29.7, 0.1)),
    ],
)
def test_a_conjugate_posterior(prior, log_likelihood, posterior):
    with np.errstate(divide="ignore", over="ignore"):
        assert are_draws_of(drawn(lambda x: log_likelihood(x[0]), prior), posterior)


@pytest.mark.parametrize("seed", range(3))
def test_modes_of_unlike_widths_get_their_weights(seed):
    def log_likelihood(x):
        return np.logaddexp(
            stats.norm.logpdf(x, -1, 0.01).sum(axis=0), stats.norm.logpdf(x, 1.5, 0.1).sum(axis=0)
        )

    left, right = (stats.norm.pdf(mean, 0, np.hypot(1, sd)) ** 2 for mean, sd in ((-1, 0.01), (1.5, 0.1)))
    draws = drawn(log_likelihood, STANDARD, STANDARD, seed=seed)
    assert (draws[0] < 0).mean() == pytest.approx(left / (left + right), abs=0.03)


def test_a_curved_ridge_against_quadrature():
    x, _ = drawn(lambda x: -0.5 * ((x[1] - x[0] ** 2) / 0.05) ** 2, STANDARD, STANDARD)
    grid = np.linspace(-4, 4, 4001)
    total = integrate.cumulative_trapezoid(
        stats.norm.pdf(grid) * stats.norm.pdf(grid**2, 0, np.hypot(1, 0.05)), initial=0
    )
    assert are_draws_of(np.interp(x, grid, total / total[-1]), stats.uniform())


def test_what_is_impossible_is_left_out_even_if_that_is_nearly_all():
    draws = drawn(lambda x: np.where(x[0] > 2.7, 0, -np.inf), STANDARD)
    assert are_draws_of(draws, stats.truncnorm(2.7, np.inf))
    assert sampler_of(lambda x: np.where(x[0] > 6, 0, -np.inf), STANDARD).start() is None


@pytest.mark.slow
def test_thirty_correlated_parameters():
    design = np.random.default_rng(1).standard_normal((40, 30)) + 2
    covariance = np.linalg.inv(design.T @ design + np.eye(30))
    draws = drawn(lambda x: -0.5 * ((design @ x - 1) ** 2).sum(axis=0), *[STANDARD] * 30, members=1500)
    centred = draws.T - covariance @ design.sum(axis=0)
    assert are_draws_of((centred @ np.linalg.inv(covariance) * centred).sum(axis=1), stats.chi2(30))


@pytest.mark.slow
@pytest.mark.parametrize("spread_values", [1, 3, 6])
def test_a_funnel_is_drawn_whole_or_has_not_settled(spread_values):
    """The values are normal about 0 with a fitted sd, whose posterior is therefore its prior."""
    priors = [{"low": 0, "high": 2}] + [{"low": -50, "high": 50}] * spread_values
    sampler = sampler_of(lambda x: stats.norm.logpdf(x[1:], 0, x[0]).sum(axis=0), *priors, draws=2000)
    state = sampler.start()
    while not state.is_done:
        state = sampler.advance(state)
    assert are_draws_of(state.kept[0], stats.uniform(0, 2)) if state.has_settled else spread_values > 1


def test_a_state_that_has_been_saved_goes_on_to_the_same_bits():
    sampler = sampler_of(lambda x: -50 * (x[0] - 1) ** 2, STANDARD)
    state = sampler.start()
    while not state.is_done:
        state = sampler.advance(state.unpacked({name: x.copy() for name, x in state.packed().items()}))
    assert (state.kept[0].ravel() == drawn(sampler.log_likelihood, STANDARD)[0]).all()
