"""The best fit, by local searches from the sampler's population, and the parameters that the data cannot tell apart."""

from dataclasses import dataclass
from functools import cached_property, partial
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
_AS_GOOD = 0.05
# They lie apart if they differ by this share of the population's spread.
_APART = 0.3
# The likelihood is flat if it changes by less than this, between the population's median and one of these quantiles.
_FLAT, _LEVELS = 1e-3, (0.15, 0.85)
# A ridge is sought only along the values that have this share in a direction with so little curvature.
_WEAK_CURVATURE, _SHARE_OF_DIRECTION = 0.02, 0.03
# An optimum is on an edge if it would be no worse there, and lies within this share of the population's spread.
_NO_WORSE, _NEAR_EDGE = 1e-6, 1e-3
# An open end is tried at so many times the distance to which the search has gone.
_FURTHER = 10
# An optimum is moved away from points without a value by the largest of these shares that costs so little log likelihood.
_RETREATS, _COST_OF_RETREAT = 2.0 ** -np.arange(4, 40), 1e-5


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

    @cached_property
    def widths(self) -> Array:
        low, high = np.quantile(self.members, [0.05, 0.95], axis=0)
        return np.asarray(np.maximum((high - low) / 3, 1e-12 * abs(high) + 1e-300))

    def differ(self, first: "Optimum", second: "Optimum") -> Array:
        """The fitted values in which two optima lie further apart than searches for one optimum would end."""
        return np.asarray(abs(first.point - second.point) > _APART * self.widths)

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


def _clear_of_wall(landscape: Landscape, optimum: Optimum, start: Array, runner: JobRunner) -> Optimum:
    """The `optimum`, moved a little towards the `start` of its search.

    A search ends within rounding of the points that fail. The run that gives the outputs rounds differently, and could fail.
    """
    points = optimum.point + _RETREATS[:, None] * (start - optimum.point)
    values = landscape.coordinates.at_angles(points.T)
    misfits = landscape.misfit(runner, values)
    if not (are_as_good := misfits <= optimum.misfit + _COST_OF_RETREAT).any():
        return optimum
    furthest = are_as_good.argmax()
    return optimum._replace(point=points[furthest], values=values[:, furthest], misfit=misfits[furthest])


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
    optimum = Optimum(
        coordinates.angles(values[:, None])[:, 0], values, misfit, found.is_settled, has_wall, edges
    )
    if has_wall:
        optimum = _clear_of_wall(landscape, optimum, start, runner)
    return {name: np.asarray(x) for name, x in optimum._asdict().items()}


def search_from(landscape: Landscape, starts: Array, scheduler: Scheduler) -> list[Optimum]:
    """The optimum that each of the members with these numbers leads to."""
    found = gather(scheduler, [partial(_search, landscape, landscape.members[i]) for i in starts])
    fields: list[list[Any]] = [
        [x[name] if x[name].ndim else x[name].item() for name in Optimum._fields] for x in found
    ]
    return list(map(Optimum._make, fields))


class Optima(NamedTuple):
    """The `distinct` optima, the best first, with the `landscape` and the sampler's `state` from which the best was found.

    So many of that sampler's runs have `reached` an optimum as good.
    """

    distinct: list[Optimum]
    reached: int
    landscape: Landscape
    state: State

    @property
    def is_rare(self) -> bool:
        """Whether the runs that have reached the best may all be of one pair."""
        return self.reached <= RUNS // 2

    @property
    def rivalled(self) -> Array:
        """The fitted values in which another optimum that is as good differs from the best."""
        best, *others = self.distinct
        rivals = [self.landscape.differ(x, best) for x in others if x.misfit <= best.misfit + _AS_GOOD]
        return np.asarray(np.any(rivals, axis=0))

    def joined(self, other: "Optima") -> "Optima":
        leader = other if other.distinct[0].misfit < self.distinct[0].misfit - _AS_GOOD else self
        return leader._replace(distinct=_distinct(self.distinct + other.distinct, leader.landscape))


def _distinct(optima: list[Optimum], landscape: Landscape) -> list[Optimum]:
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda x: x.misfit):
        if all(landscape.differ(optimum, other).any() for other in kept):
            kept.append(optimum)
    return kept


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
        start // members for start, x in zip(starts, found, strict=True) if x.misfit <= least + _AS_GOOD
    }
    return Optima(_distinct(found, landscape), len(reached), landscape, state)


def _doubtful_values(landscape: Landscape, best: Array, runner: JobRunner) -> Values:
    shape = surroundings(landscape.goal(runner), best, landscape.widths)
    if not shape.is_smooth:
        return {"doubtful": np.full(len(best), True)}
    is_weak = (abs(shape.directions[shape.curvatures < _WEAK_CURVATURE]) > _SHARE_OF_DIRECTION).any(axis=0)
    # A clear curvature that accounts for the population's spread is that of a valley.
    is_explained = np.linalg.norm(shape.frame, axis=0) < 2 * landscape.widths
    return {"doubtful": is_weak & ~(is_explained & (shape.curvatures[0] > _WEAK_CURVATURE / 10))}


def _is_flat(landscape: Landscape, which: int, least: float, allowance: float, runner: JobRunner) -> Values:
    """Whether the other values can bring the misfit to its `least`, wherever one is held in much of its spread."""
    goal, members = landscape.goal(runner), landscape.members
    order = np.argsort(members[:, which], kind="stable")

    def is_made_up(level: float) -> bool:
        start = members[order[int(level * len(order))]]
        descent = Descent(
            lambda others: goal(np.insert(others, which, start[which], axis=1)),
            np.delete(start, which),
            np.delete(landscape.widths, which),
        )
        return abs(descent.run().cost - least) <= allowance

    return {"flat": np.array(is_made_up(0.5) and any(map(is_made_up, _LEVELS)))}


def find_flat_values(landscape: Landscape, best: Optimum, error: float, scheduler: Scheduler) -> Array:
    """Which fitted values the data do not fix, be it for lack of any effect or because others can make up for them.

    `error` is how far the solver may move the log likelihood between two points.
    """
    (found,) = gather(scheduler, [partial(_doubtful_values, landscape, best.point)])
    is_flat, allowance = found["doubtful"].copy(), _FLAT + min(error, 10 * _FLAT)
    doubtful = np.flatnonzero(is_flat).tolist()
    is_flat[doubtful] = [
        x["flat"]
        for x in gather(
            scheduler, [partial(_is_flat, landscape, i, best.misfit, allowance) for i in doubtful]
        )
    ]
    return is_flat
