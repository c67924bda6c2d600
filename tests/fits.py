"""Sweeps with a [fit] that several test files use. They share few models, so that few kernels are compiled."""

import numpy as np
from scipy import stats

from sweepcore import sweep

# A straight line with normal errors, whose posterior and profile limits have closed forms.
TIMES = np.arange(1.0, 9)
HEIGHTS = 1 + 0.5 * TIMES + np.array([0.3, -0.4, 0.1, 0.5, -0.6, 0.2, -0.1, 0.3])
DESIGN = np.column_stack([np.ones(8), TIMES])
SD = 0.4
LINE = {
    "model": {
        "parameters": {"a": 0, "b": 1, "sd": SD, "boost": 0},
        "states": {"x": {"initial": "a", "rate": "b + boost"}},
    },
    "data": {"y": {"times": TIMES, "values": HEIGHTS}},
    "time": {"stop": 10},
    "outputs": {"last": "final(x)"},
}
NORMAL_PRIORS = {name: {"distribution": "normal", "mean": 0, "sd": 1} for name in "ab"}
WIDE_PRIORS = {name: {"low": -10, "high": 10} for name in "ab"}
NORMAL = {"y": {"distribution": "normal", "mean": "x", "sd": "sd"}}


def line_tables(priors=NORMAL_PRIORS, observe=NORMAL, fit=None, **tables):
    return LINE | {"fit": {"priors": priors, "observe": observe} | (fit or {})} | tables


def line(*arguments, **tables):
    return sweep(**line_tables(*arguments, **tables))


def line_posterior(sd=SD, precision=1):
    """The mean and the covariance of (a, b), for normal priors about 0. With no precision, those of least squares."""
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / sd**2 + precision * np.eye(2))
    return covariance @ DESIGN.T @ HEIGHTS / sd**2, covariance


def are_draws_of(draws, law):
    """Whether the draws pass Kolmogorov's test, if half of them count as independent."""
    return stats.kstwo.sf(stats.kstest(np.ravel(draws), law.cdf).statistic, np.size(draws) // 2) > 1e-4
