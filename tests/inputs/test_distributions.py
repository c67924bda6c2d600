"""The distributions of samples and priors, whole and truncated, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sweepcore import InputError
from sweepcore.base.errors import Place
from sweepcore.inputs.distributions import read_distribution

LEVELS = np.array([0.001, 0.2, 0.5, 0.9, 0.999])


@pytest.mark.parametrize(
    ("name", "keys", "law"),
    [
        ("uniform", {"low": -1, "high": 3}, stats.uniform(-1, 4)),
        ("uniform", {"low": 0.1, "high": 50, "log": True}, stats.loguniform(0.1, 50)),
        ("normal", {"mean": 2, "sd": 3, "low": 0}, stats.truncnorm(-2 / 3, np.inf, 2, 3)),
        ("normal", {"mean": 0, "sd": 1, "low": 20, "high": 21}, stats.truncnorm(20, 21)),
        ("normal", {"mean": 0, "sd": 1, "high": -15}, stats.truncnorm(-np.inf, -15)),
        ("lognormal", {"meanlog": 1, "sdlog": 2, "low": -5}, stats.lognorm(2, scale=np.e)),
        ("gamma", {"shape": 0.5, "scale": 3}, stats.gamma(0.5, scale=3)),
        ("exponential", {"rate": 5}, stats.expon(scale=0.2)),
        ("exponential", {"rate": 2, "high": 1}, stats.truncexpon(2, scale=0.5)),
        ("cauchy", {"location": 1, "scale": 2}, stats.cauchy(1, 2)),
        ("cauchy", {"location": 0, "scale": 2, "low": 0}, stats.halfcauchy(0, 2)),
        ("beta", {"a": 2, "b": 0.7}, stats.beta(2, 0.7)),
        ("triangular", {"low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
        ("triangular", {"low": 1, "mode": 1, "high": 5}, stats.triang(0, 1, 4)),
    ],
)
def test_quantiles_shares_and_density(name, keys, law):
    own = read_distribution({"distribution": name, **keys}, Place())
    values = law.ppf(LEVELS)
    assert own.support == law.support()
    assert_allclose(own.quantiles(LEVELS), values, 1e-9)
    assert_allclose(own.shares(values), LEVELS, 1e-7)
    assert np.ptp(own.log_density(values) - law.logpdf(values)) < 1e-9
    assert read_distribution(own.keys, Place()) == own


@pytest.mark.parametrize(
    "keys",
    [
        {"distribution": "normal", "mean": 0, "sd": 1, "low": 2, "high": 1},
        {"distribution": "normal", "mean": 0, "sd": 1, "low": 100},
        {"distribution": "gamma", "shape": 2, "scale": 1, "high": -1},
    ],
)
def test_a_truncation_that_leaves_nothing(keys):
    with pytest.raises(InputError, match="no weight between"):
        read_distribution(keys, Place())
