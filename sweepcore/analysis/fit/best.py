"""The best fit, by local searches from the sampler's population, and the parameters that the data cannot tell apart."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.descent import Descent, Goal, surroundings
from sweepcore.analysis.fit.likelihood import Likelihood, possible
from sweepcore.analysis.fit.sampler import RUNS, State
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.language.operations import Array
from sweepcore.plan.fit import TOTAL

# Two optima are as good if their log likelihoods differ by no more than this.
AS_GOOD = 0.05
# The likelihood is flat if it changes by less than this, between the population's median and one of these quantiles.
_FLAT, _LEVELS = 1e-3, (0.15, 0.85)
# A ridge is sought only along the values that have this share in a direction with so little curvature.
_WEAK_CURVATURE, _SHARE_OF_DIRECTION = 0.02, 0.03
# An optimum is on an edge if it would be no worse there, and lies within this share of the population's spread.
_NO_WORSE, _NEAR_EDGE = 1e-6, 1e-3
# An open end is tried at so many times the distance to which the search has gone.
_FURTHER = 10


@dataclass(frozen=True)
class Landscape:
    """The misfit as a function of angles, and the `members` (points, fitted values) that the sampler has left in it."""

    likelihood: Likelihood
    coordinates: Coordinates
    members: Array
    misfits: Array

    @classmethod
    def of(cls, likelihood: Likelihood, coordinates: Coordinates, state: State) -> "Landscape":
        values, _ = coordinates.at_positions(state.population.positions.swapaxes(0, 1))
        members = coordinates.angles(values.reshape(len(values), -1)).T
        return cls(likelihood, coordinates, members, -state.population.log_likelihood.ravel())

    @property
    def widths(self) -> Array:
        low, high = np.quantile(self.members, [0.05, 0.95], axis=0)
        return np.asarray(np.maximum((high - low) / 3, 1e-12 * abs(high) + 1e-300))

    def misfit(self, runner: JobRunner, values: Array) -> Array:
        """At some `values` (fitted values, points)."""
        return -possible(self.likelihood.outputs([TOTAL], values, runner)[TOTAL])

    def goal(self, runner: JobRunner) -> Goal:
        def both(points: Array) -> tuple[Array, Array]:
            misfits = self.misfit(runner, self.coordinates.at_angles(points.T))
            return misfits, misfits

        return both

    def are_on_edges(self, values: Array) -> Array:
        """Whether each of one point's `values` lies on each end of its range, as (fitted values, 2)."""
        spread = np.ptp(self.coordinates.at_angles(np.quantile(self.members, [0.05, 0.95], axis=0).T), axis=1)
        return np.asarray(abs(values[:, None] - self.coordinates.ends) <= _NEAR_EDGE * spread[:, None])


class Optimum(NamedTuple):
    """Where a search has ended: as a `point` of angles, and as `values`.

    `edges` (fitted values, 2) says at which ends of their ranges the values lie. At an open end, that is as far as it went.
    """

    point: Array
    values: Array
    misfit: float
    is_settled: bool
    has_wall: bool
    edges: Array


def _search(landscape: Landscape, start: Array, runner: JobRunner) -> Values:
    goal, widths, coordinates = landscape.goal(runner), landscape.widths, landscape.coordinates
    found = Descent(goal, start, widths).run()
    values, misfit = coordinates.at_angles(found.point[:, None])[:, 0], found.cost
    ends, centre = (
        coordinates.ends,
        coordinates.at_angles(np.median(landscape.members, axis=0)[:, None])[:, 0],
    )
    spread = coordinates.at_angles(landscape.members.T).std(axis=1)
    beyond = values[:, None] + np.array([-_FURTHER, _FURTHER]) * (abs(values - centre) + spread)[:, None]
    edges = np.isinf(ends) | landscape.are_on_edges(values)
    for i, side in np.argwhere(edges):
        moved = values.copy()
        moved[i] = ends[i, side] if np.isfinite(ends[i, side]) else beyond[i, side]
        (there,) = landscape.misfit(runner, moved[:, None])
        if np.isinf(ends[i, side]):
            edges[i, side] = there <= misfit + _NO_WORSE
        elif there <= misfit + _NO_WORSE:
            values, misfit = moved, there
    has_wall = surroundings(goal, found.point, widths).has_wall and not edges.any()
    optimum = Optimum(found.point, values, misfit, found.is_settled, has_wall, edges)
    return {name: np.asarray(x) for name, x in optimum._asdict().items()}


def search_from(landscape: Landscape, starts: Array, scheduler: Scheduler) -> list[Optimum]:
    """The optimum that each of the members with these numbers leads to."""
    found = gather(scheduler, [partial(_search, landscape, landscape.members[i]) for i in starts])
    fields: list[list[Any]] = [
        [x[name] if x[name].ndim else x[name].item() for name in Optimum._fields] for x in found
    ]
    return list(map(Optimum._make, fields))


class Optima(NamedTuple):
    """The `distinct` optima, the best first, and how many of the sampler's runs have `reached` one as good as the best."""

    distinct: list[Optimum]
    reached: int


def find_optima(landscape: Landscape, state: State, scheduler: Scheduler) -> Optima:
    """Searches from the best member of each component of each run's mixture, which leaves out no mode that a run has."""
    positions, _, log_likelihood = state.population
    components, members = state.mixture.memberships(positions).argmax(axis=1), positions.shape[2]
    starts = [
        run * members + np.where(components[run] == own, log_likelihood[run], -np.inf).argmax()
        for run in range(RUNS)
        for own in np.unique(components[run])
    ]
    found = search_from(landscape, np.array(starts), scheduler)
    least = min(x.misfit for x in found)
    reached = {
        start // members for start, x in zip(starts, found, strict=True) if x.misfit <= least + AS_GOOD
    }
    widths, distinct = landscape.widths, list[Optimum]()
    for optimum in sorted(found, key=lambda x: x.misfit):
        own = landscape.coordinates.angles(optimum.values[:, None])[:, 0]
        if all((abs(own - other.point) > 0.3 * widths).any() for other in distinct):
            distinct.append(optimum._replace(point=own))
    return Optima(distinct, len(reached))


def _doubtful_values(landscape: Landscape, best: Array, runner: JobRunner) -> Values:
    shape = surroundings(landscape.goal(runner), best, landscape.widths)
    weak = shape.directions[(shape.curvatures < _WEAK_CURVATURE) | (not shape.is_smooth)]
    return {"doubtful": np.asarray((abs(weak) > _SHARE_OF_DIRECTION).any(axis=0))}


def _is_flat(landscape: Landscape, which: int, least: float, runner: JobRunner) -> Values:
    """Whether the other values can bring the misfit down to `least`, wherever one is held in much of its spread."""
    goal, members = landscape.goal(runner), landscape.members
    order = np.argsort(members[:, which], kind="stable")

    def is_made_up(level: float) -> bool:
        start = members[order[int(level * len(order))]]
        descent = Descent(
            lambda others: goal(np.insert(others, which, start[which], axis=1)),
            np.delete(start, which),
            np.delete(landscape.widths, which),
        )
        return descent.run().cost <= least

    return {"flat": np.array(is_made_up(0.5) and any(map(is_made_up, _LEVELS)))}


def find_flat_values(landscape: Landscape, best: Optimum, error: float, scheduler: Scheduler) -> Array:
    """Which fitted values the data do not fix, be it for lack of any effect or because others can make up for them.

    `error` is how far the solver may move the log likelihood between two points.
    """
    (found,) = gather(scheduler, [partial(_doubtful_values, landscape, best.point)])
    is_flat, least = found["doubtful"].copy(), best.misfit + _FLAT + min(error, 10 * _FLAT)
    doubtful = list(itertools.compress(range(len(is_flat)), is_flat))
    is_flat[doubtful] = [
        x["flat"] for x in gather(scheduler, [partial(_is_flat, landscape, i, least) for i in doubtful])
    ]
    return is_flat
