"""Whether draws can be trusted: their R-hat and effective size, the ends that they crowd against, and the solver's error."""

import math
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.likelihood import SharedLikelihood
from sweepcore.language.operations import Array
from sweepcore.plan.fit import TOTAL

# The limits that Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) recommend for four runs.
MOST_RHAT, FEWEST_EFFECTIVE = 1.01, 400
# An error that varies between draws with this standard deviation moves a posterior mean by at most as many of its own.
MOST_VARYING_ERROR = 0.05
_MOST_COMMON_ERROR = 0.5
_DRAWS_CHECKED = 256
# On a ridge of k parameters with normal priors, at least one keeps 1 / √k of its spread.
_KEPT_SPREAD = 0.2


class Mixing(NamedTuple):
    """Each fitted value's bulk effective sample size and rank-normalised R-hat."""

    ess: Array
    rhat: Array

    @classmethod
    def of(cls, draws: Array) -> "Mixing":
        """From draws as (fitted values, runs, draws of each)."""
        from arviz_stats.base import array_stats

        with np.errstate(all="ignore"):
            return cls(array_stats.ess(draws), array_stats.rhat(draws))

    @property
    def disagree(self) -> Array:
        return ~(self.rhat <= MOST_RHAT)


def crowded_ends(coordinates: Coordinates, draws: Array) -> Array:
    """The ends of the priors that cut the posterior off, as (fitted values, 2), from `draws` (fitted values, draws).

    The draws' density over the prior's is the likelihood of one value, with the others integrated out. An end is crowded if
    that is twice its mean there and has hardly fallen from the middle of the draws, and if the draws do reach the end.
    """
    quantiles = np.quantile(draws, [0.1, 0.25, 0.75, 0.9], axis=1).T

    def densities(places: Array, ends: Array) -> tuple[Array, Array]:
        """In the tenth of the draws at each end, and in their middle half."""
        with np.errstate(divide="ignore"):
            return 0.1 / abs(places[:, [0, 3]] - ends), 0.5 / (places[:, [2]] - places[:, [1]])

    at_ends, in_middle = densities(coordinates.shares(quantiles), np.array([0, 1]))
    own_at_ends, own_in_middle = densities(quantiles, coordinates.ends)
    is_reached = (own_at_ends >= 0.5 * own_in_middle) | coordinates.are_ranges[:, None]
    return np.asarray(is_reached & (at_ends >= np.maximum(2, 0.7 * in_middle)))


def is_left_to_priors(coordinates: Coordinates, positions: Array) -> Array:
    """Whether each fitted value has kept much of its prior's spread, at the `positions` (runs, fitted values, members)."""
    spreads = np.ptp(np.quantile(positions, [0.25, 0.75], axis=(0, 2)), axis=0)
    return np.asarray(spreads > _KEPT_SPREAD * np.ptp(coordinates.quartiles, axis=1))


class SolverError(NamedTuple):
    """The error in the log likelihood: the part that is `common` to all draws, and the standard deviation of the rest."""

    common: float = 0
    varying: float = 0

    @classmethod
    def at(cls, likelihood: SharedLikelihood, draws: Array) -> "SolverError":
        """From running some `draws` again with shorter steps. They are (fitted values + 1, draws), with the log likelihood last."""
        checked = draws[:, :: math.ceil(draws.shape[1] / _DRAWS_CHECKED)]
        errors = likelihood.outputs([TOTAL], checked[:-1], likelihood.own.finer())[TOTAL] - checked[-1]
        if (is_known := np.isfinite(errors)).mean() < 0.95:
            return cls(math.inf, math.inf)
        return cls(abs(float(errors[is_known].mean())), float(errors[is_known].std()))

    @property
    def is_large(self) -> bool:
        return self.varying > MOST_VARYING_ERROR or self.common > _MOST_COMMON_ERROR
