"""Metropolis-Hastings moves of a whole population, which leave prior × likelihood^power as it is.

Two kinds take turns. One draws afresh from a mixture that has been fitted to the population. Where that is accepted, the
new point is independent of the old, in whichever mode. The other adds a multiple of the difference between two members, as
in differential evolution (ter Braak 2006). That needs no fit, and so works where the mixture is a poor one. Both stay fixed
while the population moves.

Positions are (runs, dimensions, members).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import numpy as np

from sweepcore.analysis.fit.mixture import Mixture
from sweepcore.language.operations import Array

# The share of difference moves that should be accepted, and of those that take a whole difference, to reach another mode.
_ACCEPTANCE, _WHOLE_DIFFERENCES = 0.25, 0.1
_SWEEPS_IN_A_ROUND = 5
# How often chance alone may pass for a drift.
_FALSE_DRIFTS = 0.02
# After so many sweeps, no more than this share of the members may be where they were.
_MANY_SWEEPS, _MOST_STUCK = 20, 0.005
# The heaviest members make up the first share, and draws as heavy as they may have up to the second share of all weight.
_HEAVY_SHARE, _MOST_HEAVY_SHARE = 0.01, 0.03


class Population(NamedTuple):
    """Members' `positions`, with their log densities as (runs, members)."""

    positions: Array
    log_prior: Array
    log_likelihood: Array

    def taken(self, members: Array) -> "Population":
        """The population with these `members` (runs, members) of each run."""
        positions = np.take_along_axis(self.positions, members[:, None], axis=2)
        return Population(positions, *(np.take_along_axis(x, members, axis=1) for x in self[1:]))


# Gives the population at some positions.
Posterior: TypeAlias = Callable[[Array], Population]


@dataclass
class Mover:
    """Moves a `population`. `step` scales the differences, and `acceptance` is that of the last draws from the mixture."""

    posterior: Posterior
    population: Population
    power: float
    mixture: Mixture
    random: np.random.Generator
    step: float
    acceptance: float

    def __post_init__(self) -> None:
        self._first, self._start = self.population, self.population.positions
        self._log_proposal = self.mixture.log_density(self._start)
        self._fresh_sweeps = 1 + sum(self.acceptance > level for level in (0.03, 0.1, 0.2))
        self.sweeps = 0
        # The weight, prior × likelihood^power / mixture, that few of a run's members exceed, as a logarithm.
        self._heavy = np.quantile(
            self._log_weights(self.population, self._log_proposal), 1 - _HEAVY_SHARE, axis=1, keepdims=True
        )
        # In that unit, the total weight of each run's draws from the mixture: of the heavy ones, and of all.
        self._drawn_weights = np.zeros((2, len(self._start)))

    def _log_weights(self, population: Population, log_proposal: Array) -> Array:
        return np.asarray(population.log_prior + self.power * population.log_likelihood - log_proposal)

    @property
    def lacks_weight(self) -> bool:
        """Whether the mixture's draws, as an importance sample, show a region that holds more weight than members.

        The neck of a funnel is such a region. Members enter it so seldom that no drift shows, and all runs lack it alike.
        """
        heavy, total = self._drawn_weights
        return bool(np.median(heavy / (total + 1e-300)) > _MOST_HEAVY_SHARE)

    @property
    def has_stuck_members(self) -> bool:
        """Whether some members have not moved in many sweeps. A place that is so hard to leave is as hard to enter."""
        unmoved = (self.population.positions == self._start).all(axis=1)
        return self.sweeps >= _MANY_SWEEPS and bool(unmoved.mean() > _MOST_STUCK)

    def _traits(self) -> list[Array]:
        """The members' positions and log likelihoods, as (runs, dimensions + 1, members): at the start, and now."""
        return [np.hstack([x.positions, x.log_likelihood[:, None]]) for x in (self._first, self.population)]

    @property
    def memory(self) -> float:
        """The correlation of the members with where they started, in the trait that has changed least."""
        before, now = self._traits()
        with np.errstate(over="ignore", invalid="ignore"):
            moved = ((now - before) ** 2).mean(axis=2) / (before.var(axis=2) + now.var(axis=2))
        # What does not vary has nothing to forget.
        return float(1 - np.nan_to_num(moved, nan=1).mean(axis=0).min())

    @property
    def is_drifting(self) -> bool:
        """Whether the mean or the spread of a trait has changed by more than chance would make it."""
        before, now = self._traits()
        centre = (before + now).mean(axis=2, keepdims=True) / 2
        changes = np.hstack([now - before, abs(now - centre) - abs(before - centre)])
        error = changes.std(axis=(0, 2)) / math.sqrt(changes[:, 0].size)
        errors = -NormalDist().inv_cdf(_FALSE_DRIFTS / 2 / len(error))
        return bool((abs(changes.mean(axis=(0, 2))) > errors * error).any())

    def until_forgotten(self, memory: float, most_sweeps: int) -> None:
        while self.sweeps < most_sweeps and (self.sweeps < 2 or self.memory > memory):
            self.sweep()

    def sweep(self) -> None:
        """Proposes one move for each member."""
        if self.sweeps % _SWEEPS_IN_A_ROUND < self._fresh_sweeps:
            drawn = self.mixture.draw(self.random, self._start.shape[2])
            self.acceptance = self._try(drawn, is_symmetric=False)
        else:
            accepted = self._try(self.population.positions + self._differences(), is_symmetric=True)
            self.step = min(self.step * 2 ** np.clip(4 * (accepted - _ACCEPTANCE), -1, 1), 1)
        self.sweeps += 1

    def _differences(self) -> Array:
        runs, _, count = self._start.shape
        first, second = (
            np.take_along_axis(self._start, x, axis=2)
            for x in self.random.integers(count, size=(2, runs, 1, count))
        )
        multiples = self.step * np.exp(0.7 * self.random.standard_normal((runs, 1, count)))
        return np.asarray(
            (first - second)
            * np.where(self.random.random((runs, 1, count)) < _WHOLE_DIFFERENCES, 1, multiples)
        )

    def _try(self, positions: Array, *, is_symmetric: bool) -> float:
        """Accepts some of these positions, and gives their share."""
        old, new, log_proposal = (
            self.population,
            self.posterior(positions),
            self.mixture.log_density(positions),
        )
        gain = new.log_prior - old.log_prior + self.power * (new.log_likelihood - old.log_likelihood)
        if not is_symmetric:
            gain += self._log_proposal - log_proposal
            weights = np.exp(np.minimum(self._log_weights(new, log_proposal) - self._heavy, 50))
            self._drawn_weights += (weights * (weights > 1)).sum(axis=1), weights.sum(axis=1)
        moves = gain > -self.random.standard_exponential(gain.shape)
        self._log_proposal = np.where(moves, log_proposal, self._log_proposal)
        self.population = Population(
            np.where(moves[:, None], new.positions, old.positions),
            np.where(moves, new.log_prior, old.log_prior),
            np.where(moves, new.log_likelihood, old.log_likelihood),
        )
        return float(moves.mean())
