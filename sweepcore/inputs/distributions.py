"""What a sampled or fitted parameter is drawn from: a range, or a named distribution, which may be truncated."""

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.base.schema import Finite, Positive, Schema, unknown_choice, validate
from sweepcore.language.functions import LOG, POWER
from sweepcore.language.operations import Array

# A design may hold 0 itself, at which an unbounded distribution has no finite value.
_LEAST_PROBABILITY = 2.0**-53


class Distribution(Schema):
    """A distribution to sample from, or a prior. Its keys are its fields."""

    # The ends that it has of itself, and not by the user's choice.
    natural_ends: ClassVar[tuple[float, ...]] = ()

    @property
    def keys(self) -> dict[str, Any]:
        """The table that `read_distribution` would make it from."""
        name = next(name for name, kind in _DISTRIBUTIONS.items() if kind is type(self))
        return {"distribution": name} | self.model_dump(exclude_defaults=True)

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Its least and greatest values, which may be infinite."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """The logarithm of its density within its support, but for a constant.

        A sampler asks for this thousands of times, and SciPy's own takes longer to call than a model does to run.
        """

    @abstractmethod
    def shares(self, values: Array) -> Array:
        """The distribution function."""

    def check(self, place: Place) -> None:
        """Refuses values that their types let through."""

    @abstractmethod
    def quantiles(self, probabilities: Array) -> Array:
        """The inverse of the distribution function."""


class Bounded(Distribution):
    """Uniform from `low` to `high`, or uniform in its logarithm."""

    low: Finite
    high: Finite
    log: bool = False

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, x: Array) -> Array:
        return -np.log(x) if self.log else np.zeros_like(x)

    def check(self, place: Place) -> None:
        if self.low >= self.high:
            raise place.error(f"low ({self.low:g}) must be below high ({self.high:g}).")
        if self.log and self.low <= 0:
            raise place.error("a log range needs low above 0.")

    def quantiles(self, probabilities: Array) -> Array:
        if self.log:
            values = self.low * POWER.evaluate(np.array(self.high / self.low), probabilities)
        else:
            values = self.low + (self.high - self.low) * probabilities
        return np.where(probabilities == 1, self.high, np.clip(values, self.low, self.high))

    def shares(self, values: Array) -> Array:
        if self.log:
            return np.asarray(LOG.evaluate(values / self.low) / LOG.evaluate(np.array(self.high / self.low)))
        return (values - self.low) / (self.high - self.low)


class _Named(Distribution):
    """One of SciPy's distributions, which `low` and `high` may truncate."""

    # Its support if it is not truncated.
    whole: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    low: Finite | None = None
    high: Finite | None = None

    @abstractmethod
    def in_scipy(self, stats: Any) -> Any: ...

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.whole
        return (
            low if self.low is None else max(self.low, low),
            high if self.high is None else min(self.high, high),
        )

    def check(self, place: Place) -> None:
        if self.low is None and self.high is None:
            return
        _, _, first, last = _nearer_tail(self)
        if not (self.support[0] < self.support[1] and abs(last - first) > 1e-9 * max(first, last) + 1e-290):
            low, high = self.support
            raise place.error(
                f"the distribution has no weight between {low:g} and {high:g}. Change low or high."
            )

    def quantiles(self, probabilities: Array) -> Array:
        _, inverse, first, last = _nearer_tail(self)
        inside = np.clip(probabilities, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return np.asarray(np.clip(inverse(first + (last - first) * inside), *self.support))

    def shares(self, values: Array) -> Array:
        tail, _, first, last = _nearer_tail(self)
        return np.asarray((tail(values) - first) / (last - first))


@lru_cache(256)
def _nearer_tail(distribution: _Named) -> tuple[Any, Any, float, float]:
    """The probability of one tail as a function, its inverse, and its values at the ends of a distribution's support.

    The other tail's would round to 1 if the support lay far out. SciPy takes a millisecond to make a distribution.
    """
    from scipy import stats

    whole, (low, high) = distribution.in_scipy(stats), distribution.support
    tail, inverse = (whole.sf, whole.isf) if whole.cdf(low) > 0.5 else (whole.cdf, whole.ppf)
    return tail, inverse, *tail([low, high])


class _Normal(_Named):
    mean: Finite
    sd: Positive

    def in_scipy(self, stats: Any) -> Any:
        return stats.norm(self.mean, self.sd)

    def log_density(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sd) ** 2


class _Lognormal(_Named):
    whole: ClassVar = (0.0, math.inf)

    meanlog: Finite
    sdlog: Positive

    def in_scipy(self, stats: Any) -> Any:
        return stats.lognorm(self.sdlog, scale=np.exp(self.meanlog))

    def log_density(self, x: Array) -> Array:
        logarithm = np.log(x)
        return np.asarray(-0.5 * ((logarithm - self.meanlog) / self.sdlog) ** 2 - logarithm)


class _Gamma(_Named):
    whole: ClassVar = (0.0, math.inf)

    shape: Positive
    scale: Positive

    def in_scipy(self, stats: Any) -> Any:
        return stats.gamma(self.shape, scale=self.scale)

    def log_density(self, x: Array) -> Array:
        return np.asarray((self.shape - 1) * np.log(x) - x / self.scale)


class _Exponential(_Named):
    whole: ClassVar = (0.0, math.inf)

    rate: Positive

    def in_scipy(self, stats: Any) -> Any:
        return stats.expon(scale=1 / self.rate)

    def log_density(self, x: Array) -> Array:
        return -self.rate * x


class _Cauchy(_Named):
    location: Finite
    scale: Positive

    def in_scipy(self, stats: Any) -> Any:
        return stats.cauchy(self.location, self.scale)

    def log_density(self, x: Array) -> Array:
        return np.asarray(-np.log1p(((x - self.location) / self.scale) ** 2))


class _Beta(_Named):
    whole: ClassVar = (0.0, 1.0)
    natural_ends: ClassVar = whole

    a: Positive
    b: Positive

    def in_scipy(self, stats: Any) -> Any:
        return stats.beta(self.a, self.b)

    def log_density(self, x: Array) -> Array:
        return np.asarray((self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x))


class _Triangular(_Named):
    low: Finite
    mode: Finite
    high: Finite

    def check(self, place: Place) -> None:
        if not (self.low <= self.mode <= self.high and self.low < self.high):
            corners = f"low ({self.low:g}), mode ({self.mode:g}) and high ({self.high:g})"
            raise place.error(f"{corners} must rise in that order.")

    def in_scipy(self, stats: Any) -> Any:
        width = self.high - self.low
        return stats.triang((self.mode - self.low) / width, self.low, width)

    def log_density(self, x: Array) -> Array:
        corner = np.where(x < self.mode, self.low, self.high)
        return np.asarray(np.log((x - corner) / (self.mode - corner)))


_DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Bounded,
    "normal": _Normal,
    "lognormal": _Lognormal,
    "gamma": _Gamma,
    "exponential": _Exponential,
    "cauchy": _Cauchy,
    "beta": _Beta,
    "triangular": _Triangular,
}


def read_distribution(raw: object, place: Place) -> Distribution:
    """One entry of `ranges`, or a prior."""
    kind: type[Distribution] = Bounded
    if isinstance(raw, dict) and "distribution" in raw:
        name = raw["distribution"]
        if not isinstance(name, str) or name not in _DISTRIBUTIONS:
            raise unknown_choice(name, _DISTRIBUTIONS, place / "distribution")
        kind = _DISTRIBUTIONS[name]
        raw = {key: value for key, value in raw.items() if key != "distribution"}
        # The nearest key would mislead: a lognormal's mean is not its meanlog.
        if unknown := [key for key in raw if key not in kind.model_fields]:
            keys = ", ".join(
                sorted(kind.model_fields, key=lambda key: not kind.model_fields[key].is_required())
            )
            raise (place / unknown[0]).error(f"unknown key. A {name} distribution takes {keys}.")
    distribution = validate(kind, raw, place)
    distribution.check(place)
    return distribution
