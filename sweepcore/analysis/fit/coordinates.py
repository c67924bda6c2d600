"""Two ways to map a prior's range onto all the real numbers, so that no move of a search can leave it.

The sampler moves in *positions*: a logarithm beside one end, or a logit between two. Posteriors are often nearly normal in
those. But they put each end infinitely far away, where an optimiser would find no slope. So that moves in *angles*, with the
distance from an end as sin² or sinh², in which an end is a smooth extreme like any other.

Arrays have the fitted values along their first dimension.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from sweepcore.inputs.distributions import Bounded, Distribution
from sweepcore.language.operations import Array
from sweepcore.plan.fit import FittedParameter

# A widened prior's standard deviation is so many times the prior's range between quartiles. For a logarithm or a logit
# it is kept within these two, since a model is seldom meant for rates that are thousands of times its usual ones.
_WIDER, _WIDTHS_OF_LOGARITHMS = 3, (2, 3)


class _Unbounded:
    """The maps for one prior. Here it has no end, and both are the identity."""

    def __init__(self, prior: Distribution) -> None:
        self.prior = prior

    def at_position(self, position: Array) -> tuple[Array, Array | float]:
        """The value, and the logarithm of its derivative but for a constant."""
        return position, 0

    def position(self, value: Array) -> Array:
        return value

    def at_angle(self, angle: Array) -> Array:
        return angle

    def angle(self, value: Array) -> Array:
        return value


class _OneEnd(_Unbounded):
    def __init__(self, prior: Distribution) -> None:
        super().__init__(prior)
        low, high = prior.support
        self._end = low if math.isfinite(low) else high
        # From the end to a usual value, with its sign.
        self._reach = float(prior.quantiles(np.array(0.75 if math.isfinite(low) else 0.25))) - self._end

    def at_position(self, position: Array) -> tuple[Array, Array]:
        return self._end + self._reach * np.exp(position), position

    def position(self, value: Array) -> Array:
        return np.log((value - self._end) / self._reach)

    def at_angle(self, angle: Array) -> Array:
        return np.asarray(self._end + self._reach * np.sinh(angle) ** 2)

    def angle(self, value: Array) -> Array:
        return np.arcsinh(np.sqrt((value - self._end) / self._reach))


class _TwoEnds(_Unbounded):
    def __init__(self, prior: Distribution) -> None:
        super().__init__(prior)
        low, high = prior.support
        self._range = prior if isinstance(prior, Bounded) else Bounded(low=low, high=high)

    def at_position(self, position: Array) -> tuple[Array, Array]:
        odds = np.exp(-abs(position))
        value = self._range.quantiles(np.where(position > 0, 1, odds) / (1 + odds))
        return value, -abs(position) - 2 * np.log1p(odds) - self._range.log_density(value)

    def position(self, value: Array) -> Array:
        share = self._range.shares(value)
        return np.asarray(np.log(share / (1 - share)))

    def at_angle(self, angle: Array) -> Array:
        return self._range.quantiles(np.sin(angle) ** 2)

    def angle(self, value: Array) -> Array:
        return np.asarray(np.arcsin(np.sqrt(self._range.shares(value).clip(0, 1))))


def _by_row(functions: Iterable[Callable[[Array], Array]], rows: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.array([function(row) for function, row in zip(functions, rows, strict=True)])


class Coordinates:
    """The maps for all the fitted values. `ends` has the range of each, as (values, 2).

    `are_ranges` says which priors are plain ranges, with no shape of their own.
    """

    def __init__(self, parameters: Iterable[FittedParameter]) -> None:
        self._maps: list[_Unbounded] = []
        for parameter in parameters:
            kind = (_Unbounded, _OneEnd, _TwoEnds)[sum(map(math.isfinite, parameter.prior.support))]
            self._maps += [kind(parameter.prior)] * len(parameter.columns)
        self.ends = np.array([x.prior.support for x in self._maps])
        self.are_ranges = np.array([isinstance(x.prior, Bounded) for x in self._maps])

    def __len__(self) -> int:
        return len(self._maps)

    def _quantile_positions(self, probabilities: Array) -> Array:
        values = _by_row((x.prior.quantiles for x in self._maps), probabilities)
        return _by_row((x.position for x in self._maps), values)

    @cached_property
    def quartiles(self) -> Array:
        """The positions of each prior's lower quartile, median and upper quartile, as (values, 3)."""
        return self._quantile_positions(np.tile([0.25, 0.5, 0.75], (len(self), 1)))

    def widened(self) -> "Coordinates":
        return _Widened(self)

    def from_priors(self, random: np.random.Generator, count: int) -> Array:
        """The positions of so many draws from the priors."""
        return self._quantile_positions(random.random((len(self), count)))

    def at_positions(self, positions: Array) -> tuple[Array, Array]:
        """The values, and the priors' log density of the positions. That is -inf where a value has rounded to a pole or overflowed."""
        values, log_prior = np.empty_like(positions), np.zeros(positions.shape[1:])
        with np.errstate(all="ignore"):
            for i, own in enumerate(self._maps):
                values[i], stretch = own.at_position(positions[i])
                log_prior += own.prior.log_density(values[i]) + stretch
        return values, np.where(np.isfinite(log_prior), log_prior, -np.inf)

    def at_angles(self, angles: Array) -> Array:
        return _by_row((x.at_angle for x in self._maps), angles)

    def angles(self, values: Array) -> Array:
        return _by_row((x.angle for x in self._maps), values)

    def shares(self, values: Array) -> Array:
        """The priors' distribution functions."""
        return _by_row((x.prior.shares for x in self._maps), values)


class _Widened(Coordinates):
    """The same maps, with a wide normal distribution of each position in the place of its prior."""

    def __init__(self, narrow: Coordinates) -> None:
        self._maps, self.ends, self.are_ranges = narrow._maps, narrow.ends, narrow.are_ranges
        lower, self._centres, upper = np.nan_to_num(narrow.quartiles, posinf=0, neginf=0).T
        widths = _WIDER * abs(upper - lower)
        self._widths = np.where(
            np.isfinite(self.ends).any(axis=1), widths.clip(*_WIDTHS_OF_LOGARITHMS), widths
        )

    def from_priors(self, random: np.random.Generator, count: int) -> Array:
        return np.asarray(random.normal(self._centres, self._widths, (count, len(self))).T)

    def at_positions(self, positions: Array) -> tuple[Array, Array]:
        values, log_prior = super().at_positions(positions)
        squares = (((positions.T - self._centres) / self._widths) ** 2).T.sum(axis=0)
        return values, np.where(log_prior > -np.inf, -0.5 * squares, -np.inf)
