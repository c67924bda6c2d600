"""Sequential Monte Carlo from the priors to the posterior (Del Moral, Doucet and Jasra 2006), in four runs side by side.

Each run has a population, which is first drawn from the priors. The runs are in two pairs, which share only the power. A
*stage* raises the power of the likelihood as far as leaves most of the members' weight, resamples the members by their
weights, and moves them until they have forgotten where they were. The power grows slowly from 0, so every mode is populated
before the valleys between the modes grow deep. Once it is 1, further stages only move the members: first until they have
settled, and then to give a draw from each.

A stage's random numbers follow from the seed and the stage's number, so a `State` is all that is needed to resume.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.mixture import Mixture, fit_mixture
from sweepcore.analysis.fit.moves import Mover, Population
from sweepcore.engine.runner import Values
from sweepcore.language.operations import Array

RUNS = 4
# Each run draws from its partner's mixture. Its own would fit its members too well, and so draw the population together.
_PARTNERS = np.arange(RUNS) ^ 1
_KEPT_WEIGHT = 0.6
# How much a population may remember of where it was: after a stage of tempering, and between two draws.
_STAGE_MEMORY, _DRAW_MEMORY = 0.25, 0.1
# The most sweeps in a stage of tempering, and between two draws, with one more for each fitted value in either.
_STAGE_SWEEPS, _DRAW_SWEEPS = 15, 60
# How many populations are drawn from the priors in search of possible members: if there are some, and if none.
_MOST_TRIES, _TRIES_FOR_ANY = 50, 10
# With a likelihood that has no bound, the power never reaches 1.
_MOST_TEMPERING = 500
# The most stages at the power 1 before the first draw, and the number of draws after which the mixtures stay as they are.
_MOST_SETTLING, _DRAWS_WITH_REFITS = 15, 2


class State(NamedTuple):
    """A sampler between two stages. `step` and `acceptance` are its `Mover`'s.

    Attributes:
        settling: How many stages there have been at the power 1, up to that of the first draws.
        calm: How many of the last of those have shown nothing amiss.
        sweeps: How many sweeps lie between two draws, once that is known.
        kept: The draws so far, as (fitted values + 1, runs, members, draws of each), with the log likelihood last.
        filled: How many draws of each member have been kept.
    """

    population: Population
    mixture: Mixture
    kept: Array
    stage: int = 1
    power: float = 0
    step: float = 0.5
    acceptance: float = 1
    settling: int = 0
    calm: int = 0
    sweeps: int = 0
    filled: int = 0

    @property
    def is_done(self) -> bool:
        return bool(self.filled == self.kept.shape[-1])

    @property
    def is_calm(self) -> bool:
        """One stage may seem calm by chance. So the longer that settling has taken, the more such stages are needed."""
        return self.calm > 0 and 3 * self.calm >= self.settling

    @property
    def has_settled(self) -> bool:
        """Whether the populations had reached the posterior, as far as can be seen, when the first draws were taken."""
        return self.is_calm and self.stage < _MOST_TEMPERING + self.filled

    def packed(self) -> Values:
        numbers = {name: np.asarray(x) for name, x in self._asdict().items() if not isinstance(x, tuple)}
        return numbers | self.population._asdict() | self.mixture._asdict()

    @classmethod
    def unpacked(cls, saved: Values) -> "State":
        population = Population(*(saved[name] for name in Population._fields))
        mixture = Mixture(*(saved[name] for name in Mixture._fields))
        return cls(population, mixture, saved["kept"], *(saved[name].item() for name in cls._fields[3:]))


@dataclass(frozen=True)
class Sampler:
    """Gives at least so many `draws`, from so many `members` in each run. `log_likelihood` takes (fitted values, points)."""

    log_likelihood: Callable[[Array], Array]
    coordinates: Coordinates
    members: int
    draws: int
    seed: int

    def _random(self, stage: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.members, stage])

    def _posterior(self, positions: Array) -> Population:
        values, log_prior = self.coordinates.at_positions(positions.swapaxes(0, 1))
        log_likelihood = np.full(log_prior.shape, -np.inf)
        if (is_possible := log_prior > -np.inf).all():
            log_likelihood = self.log_likelihood(values.reshape(len(values), -1)).reshape(log_prior.shape)
        elif is_possible.any():
            log_likelihood[is_possible] = self.log_likelihood(values[:, is_possible])
        return Population(positions, log_prior, log_likelihood)

    def start(self) -> State | None:
        """Populations of those draws from the priors under which the data are possible. None if too few can be found."""
        random, size, dimensions = self._random(0), RUNS * self.members, len(self.coordinates)
        found: list[Population] = []
        count = 0
        while count < size and len(found) < (_MOST_TRIES if count else _TRIES_FOR_ANY):
            drawn = self._posterior(self.coordinates.from_priors(random, size)[None])
            found.append(drawn.taken(np.flatnonzero(drawn.log_likelihood > -np.inf)[None]))
            count += found[-1].log_prior.size
        if (each := min(count // RUNS, self.members)) <= dimensions + 1:
            return None
        # Where there are too few, copies lie side by side, as they do after resampling.
        members = np.arange(RUNS)[:, None] * each + np.arange(self.members) * each // self.members
        positions, *densities = (
            np.concatenate(x, axis=-1)[0][..., members] for x in zip(*found, strict=True)
        )
        population = Population(np.ascontiguousarray(positions.swapaxes(0, 1)), *densities)
        mixture = fit_mixture(population.positions, np.ones(members.shape), None, random)
        return State(
            population, mixture, np.zeros((dimensions + 1, RUNS, self.members, math.ceil(self.draws / size)))
        )

    def advance(self, state: State) -> State:
        """The state one stage later."""
        random, dimensions = self._random(state.stage), len(self.coordinates)
        population, weights = state.population, np.ones(state.population.log_prior.shape)
        if is_tempering := state.power < 1:
            power = (
                _next_power(population.log_likelihood, state.power) if state.stage < _MOST_TEMPERING else 1
            )
            weights = _weights(population.log_likelihood, power - state.power)
            state = state._replace(power=power, population=population.taken(_resampled(weights, random)))
        if state.filled < _DRAWS_WITH_REFITS:
            state = state._replace(mixture=fit_mixture(population.positions, weights, state.mixture, random))
        proposals = Mixture(*(x[_PARTNERS] for x in state.mixture))
        mover = Mover(
            self._posterior, state.population, state.power, proposals, random, state.step, state.acceptance
        )
        if is_tempering:
            mover.until_forgotten(_STAGE_MEMORY, _STAGE_SWEEPS + dimensions)
        elif not state.filled:
            mover.until_forgotten(_DRAW_MEMORY, _DRAW_SWEEPS + dimensions)
            is_calm = not (mover.is_drifting or mover.lacks_weight or mover.has_stuck_members)
            state = state._replace(
                settling=state.settling + 1, calm=state.calm + 1 if is_calm else 0, sweeps=mover.sweeps
            )
        else:
            for _ in range(state.sweeps):
                mover.sweep()
        state = state._replace(
            population=mover.population, stage=state.stage + 1, step=mover.step, acceptance=mover.acceptance
        )
        return self._with_draws(state) if state.is_calm or state.settling >= _MOST_SETTLING else state

    def _with_draws(self, state: State) -> State:
        values, _ = self.coordinates.at_positions(state.population.positions.swapaxes(0, 1))
        state.kept[:-1, ..., state.filled], state.kept[-1, ..., state.filled] = (
            values,
            state.population.log_likelihood,
        )
        return state._replace(filled=state.filled + 1)


def _weights(log_likelihood: Array, rise: float) -> Array:
    return np.asarray(np.exp(rise * (log_likelihood - log_likelihood.max(axis=1, keepdims=True))))


def _next_power(log_likelihood: Array, power: float) -> float:
    """The greatest power at which the weights are worth `_KEPT_WEIGHT` of the members in every run, by Kish's measure."""
    from scipy.optimize import brentq

    def excess(log_rise: float) -> float:
        weights = _weights(log_likelihood, math.exp(log_rise))
        return float((weights.mean(axis=1) ** 2 / (weights * weights).mean(axis=1)).min() - _KEPT_WEIGHT)

    if excess(most := math.log1p(-power)) >= 0:
        return 1
    # No two members' weights differ much at the lower end.
    least = -math.log(np.ptp(log_likelihood / 2)) - 3
    return min(power + math.exp(brentq(excess, least, most, xtol=0.01)), 1)


def _resampled(weights: Array, random: np.random.Generator) -> Array:
    """Systematic resampling. It keeps the members in order, so relatives stay neighbours, where an effective size sees them."""
    count = weights.shape[1]
    marks = (np.arange(count) + random.random((len(weights), 1))) / count
    totals = weights.cumsum(axis=1)
    return np.array([np.searchsorted(row / row[-1], own) for row, own in zip(totals, marks, strict=True)])
