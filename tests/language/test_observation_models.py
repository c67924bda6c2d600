"""The densities of observations against SciPy and against sixty-digit arithmetic, and their draws against SciPy."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Column
from sweepcore.language.observation_models import OBSERVATION_MODELS
from tests.distributions import follows

LAWS = [
    ("normal", (3, 0.5), stats.norm(3, 0.5)),
    ("lognormal", (1, 0.7), stats.lognorm(0.7, scale=math.e)),
    ("poisson", (0.3,), stats.poisson(0.3)),
    ("poisson", (40,), stats.poisson(40)),
    ("poisson", (3e4,), stats.poisson(3e4)),
    ("negative_binomial", (12, 0.4), stats.nbinom(0.4, 0.4 / 12.4)),
    ("negative_binomial", (5e4, 30), stats.nbinom(30, 30 / 50030)),
    ("binomial", (25, 0.9), stats.binom(25, 0.9)),
    ("binomial", (10**6, 0.04), stats.binom(10**6, 0.04)),
]


def log_density(name, *values):
    columns = {str(i): np.atleast_1d(np.asarray(x, float)) for i, x in enumerate(values)}
    return Evaluator(columns)(OBSERVATION_MODELS[name].log_density(*map(Column, columns))).ravel()


def log_factorial(x):
    """Stirling's series, after the argument has been raised past 1,000."""
    product = Decimal(1)
    while x < 1000:
        x += 1
        product *= x
    half_log_tau = Decimal("0.91893853320467274178032973640561763986")
    return (
        (x + Decimal("0.5")) * x.ln()
        - x
        + half_log_tau
        + 1 / (12 * x)
        - 1 / (360 * x**3)
        + 1 / (1260 * x**5)
        - product.ln()
    )


def exactly(name, *values):
    with localcontext(prec=60):
        y, first, *second = map(Decimal, values)
        if name == "poisson":
            return float(y * first.ln() - first - log_factorial(y))
        if name == "binomial":
            ways = log_factorial(first) - log_factorial(y) - log_factorial(first - y)
            return float(ways + y * second[0].ln() + (first - y) * (1 - second[0]).ln())
        (size,) = second
        ways = log_factorial(y + size - 1) - log_factorial(y) - log_factorial(size - 1)
        return float(ways + y * (first / (first + size)).ln() + size * (size / (first + size)).ln())


@pytest.mark.parametrize(("name", "keys", "law"), LAWS)
def test_a_density_is_scipys(name, keys, law):
    y = law.ppf([1e-9, 0.001, 0.2, 0.5, 0.9, 1 - 1e-9])
    right = law.logpmf(y) if hasattr(law.dist, "pmf") else law.logpdf(y)
    assert log_density(name, y, *keys) == pytest.approx(right, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("poisson", (1e15, 1e15 + 3e7)),
        ("poisson", (5, 1e-250)),
        ("poisson", (1, 1e18)),
        ("poisson", (14, 14.5)),
        ("poisson", (15, 14.5)),
        ("negative_binomial", (7, 5, 1e13)),
        ("negative_binomial", (1e12, 1.000001e12, 1e14)),
        ("negative_binomial", (1e12, 3e11, 2.5)),
        ("negative_binomial", (300, 2, 1e-9)),
        ("negative_binomial", (0, 1e9, 1e-3)),
        ("negative_binomial", (40, 1e-200, 10)),
        ("binomial", (3e13 + 4e6, 1e14, 0.3)),
        ("binomial", (2, 1e14, 1e-14)),
        ("binomial", (1e14 - 3, 1e14, 1 - 2.0**-45)),
        ("binomial", (20, 20, 1e-200)),
    ],
)
def test_counts_keep_their_digits_in_the_tails_and_at_large_sizes(name, values):
    assert log_density(name, *values).item() == pytest.approx(exactly(name, *values), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "values", "right"),
    [
        ("poisson", (0, 0), 0),
        ("poisson", (0, -1e-12), 0),
        ("poisson", (1, 0), -math.inf),
        ("poisson", (0, -2), math.nan),
        ("negative_binomial", (0, 0, 3), 0),
        ("negative_binomial", (2, 0, 3), -math.inf),
        ("negative_binomial", (2, 3, math.inf), math.log(4.5) - 3),
        ("negative_binomial", (0, 3, -1), math.nan),
        ("binomial", (0, 0, 0.3), 0),
        ("binomial", (4, 4, 1), 0),
        ("binomial", (3, 4, 1), -math.inf),
        ("binomial", (5, 4, 0.5), -math.inf),
        ("binomial", (4, 4, 1.5), math.nan),
        ("normal", (1, 1, -1), math.nan),
    ],
)
def test_the_ends_of_the_ranges(name, values, right):
    assert log_density(name, *values).item() == pytest.approx(right, nan_ok=True, abs=1e-13)


@pytest.mark.parametrize(("name", "keys", "law"), LAWS)
def test_draws_follow_their_distribution(name, keys, law):
    uniforms = np.random.default_rng(0).random((2, 20_000))
    assert follows(OBSERVATION_MODELS[name].draw.evaluate(*uniforms, *np.array(keys, float)[:, None]), law)
