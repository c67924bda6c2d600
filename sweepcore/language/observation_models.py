"""The distributions that an observation may have about a model: their log densities as graphs, and random draws.

A density of counts, written with log-gamma functions, is a small difference of terms as large as y log y. It would lose
every digit for large counts, or for a negative binomial that is nearly Poisson. So those here are in the saddle-point form
of Loader (2000, Fast and accurate computation of binomial probabilities), whose terms are no larger than the result.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweepcore.language.functions import LGAMMA, LOG, LOG1P
from sweepcore.language.graph import INF, NAN, Node, maximum, minimum, where
from sweepcore.language.operations import Array, Operation

_HALF_LOG_TAU = 0.5 * math.log(math.tau)
# From here on, five terms of Stirling's series are exact to rounding.
_STIRLING_FROM = 15
# A mean count may lie this far below 0 through the solver's error, and is then 0.
_NEGLIGIBLE_COUNT = 1e-6
# A negative binomial of this size is Poisson to rounding, and an infinite size would give NaN.
_LARGEST_SIZE = 1e100
# SciPy's quantiles grow slow with the variance. Above this one, the Cornish-Fisher expansion is within a hundredth of a count.
_LARGE_VARIANCE = 1e4


def _stirling_remainder(x: Node) -> Node:
    """log x! - x log x + x, which is 0 at 0 and about log √(2π x) for a large x."""
    logarithm, inverse = LOG(x), 1 / x
    square = inverse * inverse
    series = inverse * (
        1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    )
    direct = where(x > 0, LGAMMA(x + 1) - x * logarithm + x, 0)
    return where(x < _STIRLING_FROM, direct, _HALF_LOG_TAU + 0.5 * logarithm + series)


def _deviance(x: Node, mean: Node, excess: Node) -> Node:
    """x log(x / mean) - `excess`, which is x - mean. The caller may know that to more digits than a subtraction gives."""
    log_ratio = LOG1P(abs(excess) / minimum(x, mean))
    return where(x > 0, x * where(excess < 0, -log_ratio, log_ratio), 0) - excess


def _count(mean: Node) -> Node:
    return where(mean < -_NEGLIGIBLE_COUNT, NAN, maximum(mean, 0))


def _normal(y: Node, mean: Node, sd: Node) -> Node:
    z = (y - mean) / sd
    return -0.5 * z * z - (LOG(sd) + _HALF_LOG_TAU)


def _lognormal(y: Node, meanlog: Node, sdlog: Node) -> Node:
    return _normal(LOG(y), meanlog, sdlog) - LOG(y)


def _poisson(y: Node, mean: Node) -> Node:
    mean = _count(mean)
    return -_deviance(y, mean, y - mean) - _stirling_remainder(y)


def _binomial_terms(y: Node, rest: Node, mean: Node, mean_of_rest: Node, excess: Node) -> Node:
    """The log probability of y successes and `rest` failures, which have these means. `excess` is y - mean."""
    remainders = _stirling_remainder(y + rest) - _stirling_remainder(rest) - _stirling_remainder(y)
    return remainders - _deviance(y, mean, excess) - _deviance(rest, mean_of_rest, -excess)


def _binomial(y: Node, n: Node, p: Node) -> Node:
    mean, mean_of_rest = _count(n * p), _count(n * (1 - p))
    excess = where(p > 0.5, mean_of_rest - (n - y), y - mean)
    return where(y > n, -INF, _binomial_terms(y, n - y, mean, mean_of_rest, excess))


def _negative_binomial(y: Node, mean: Node, size: Node) -> Node:
    """size / (size + y) times the binomial probability of y successes and `size` failures, at odds of mean to size."""
    mean, size = _count(mean), where(size > 0, minimum(size, _LARGEST_SIZE), NAN)
    scale = (size + y) / (size + mean)
    excess = (y - mean) * (size / (size + mean))
    return _binomial_terms(y, size, mean * scale, size * scale, excess) - LOG1P(y / size)


def _normal_draw(u: Array, v: Array, mean: Array, sd: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(mean + np.where(sd >= 0, sd, np.nan) * ndtri(u))


def _lognormal_draw(u: Array, v: Array, meanlog: Array, sdlog: Array) -> Array:
    from scipy.special import exp2

    # Unlike NumPy's exponential, this one rounds alike for arrays of any shape.
    return np.asarray(exp2(_normal_draw(u, v, meanlog, sdlog) / math.log(2)))


def _count_quantile(
    exact: Callable[..., Array], u: Array, mean: Array, failure: Array, *keys: Array
) -> Array:
    """A quantile of a binomial with this chance of `failure`, which is 1 for a Poisson. `exact` takes u and the `keys`."""
    from scipy.special import ndtri

    u, mean, failure, *others = np.broadcast_arrays(u, mean, failure, *keys)
    z, variance = ndtri(u), mean * failure
    found = np.rint(mean + np.sqrt(variance) * z + (2 * failure - 1) * (z * z - 1) / 6)
    is_small = variance <= _LARGE_VARIANCE
    found[is_small] = exact(u[is_small], *(x[is_small] for x in others))
    return np.asarray(found)


def _not_below_zero(mean: Array) -> Array:
    return np.where(mean < -_NEGLIGIBLE_COUNT, np.nan, np.maximum(mean, 0))


def _poisson_draw(u: Array, v: Array, mean: Array) -> Array:
    from scipy.stats import poisson

    mean = _not_below_zero(mean)
    return _count_quantile(poisson.ppf, u, mean, np.ones(1), mean)


def _negative_binomial_draw(u: Array, v: Array, mean: Array, size: Array) -> Array:
    """A Poisson draw whose mean has a gamma distribution."""
    from scipy.special import gammaincinv

    size = np.minimum(size, 1 / np.finfo(float).eps ** 2)
    return _poisson_draw(u, v, _not_below_zero(mean) * (gammaincinv(size, v) / size))


def _binomial_draw(u: Array, v: Array, n: Array, p: Array) -> Array:
    from scipy.stats import binom

    is_valid = np.minimum(n * p, n * (1 - p)) >= -_NEGLIGIBLE_COUNT
    n, p = np.rint(n), np.where(is_valid, np.clip(p, 0, 1), np.nan)
    return _count_quantile(binom.ppf, u, n * p, 1 - p, n, p)


class ObservationModel(NamedTuple):
    """One distribution of observations.

    Attributes:
        keys: The names of its parameters, in the order in which the two functions take them.
        log_density: Takes the observed value first. It is NaN for parameters outside their ranges.
        draw: Takes two independent uniform numbers first. Only NumPy computes it.
        can_give: Tells which observed values it could give with some parameters, as `support` says in words.
    """

    keys: tuple[str, ...]
    log_density: Callable[..., Node]
    draw: Operation
    can_give: Callable[[Array], Array] = np.isfinite
    support: str = "finite numbers"


def _are_counts(y: Array) -> Array:
    return np.asarray((y >= 0) & (y == np.rint(y)))


_COUNTS = _are_counts, "whole numbers, 0 or more"
OBSERVATION_MODELS = {
    "normal": ObservationModel(("mean", "sd"), _normal, Operation("normal_draw", _normal_draw)),
    "lognormal": ObservationModel(
        ("meanlog", "sdlog"),
        _lognormal,
        Operation("lognormal_draw", _lognormal_draw),
        lambda y: y > 0,
        "numbers above 0",
    ),
    "poisson": ObservationModel(("mean",), _poisson, Operation("poisson_draw", _poisson_draw), *_COUNTS),
    "negative_binomial": ObservationModel(
        ("mean", "size"),
        _negative_binomial,
        Operation("negative_binomial_draw", _negative_binomial_draw),
        *_COUNTS,
    ),
    "binomial": ObservationModel(("n", "p"), _binomial, Operation("binomial_draw", _binomial_draw), *_COUNTS),
}
DRAWS = frozenset(model.draw for model in OBSERVATION_MODELS.values())
