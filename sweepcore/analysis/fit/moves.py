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
from typing import NamedTuple, TypeAlias

import numpy as np

from sweepcore.analysis.fit.mixture import Mixture
from sweepcore.language.operations import Array

# The share of difference moves that should be accepted, and of those that take a whole difference, to reach another mode.
_ACCEPTANCE, _WHOLE_DIFFERENCES = 0.25, 0.1
_SWEEPS_IN_A_ROUND = 5
# A change of so many standard errors is no chance.
_DRIFT_ERRORS = 3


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
        return bool((abs(changes.mean(axis=(0, 2))) > _DRIFT_ERRORS * error).any())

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
        moves = gain > -self.random.standard_exponential(gain.shape)
        self._log_proposal = np.where(moves, log_proposal, self._log_proposal)
        self.population = Population(
            np.where(moves[:, None], new.positions, old.positions),
            np.where(moves, new.log_prior, old.log_prior),
            np.where(moves, new.log_likelihood, old.log_likelihood),
        )
        return float(moves.mean())
