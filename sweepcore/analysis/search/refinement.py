"""Searches from a summary's best grid point to the optimum near it, and tests whether that can be trusted.

Each setting is one problem. A point is given by `shares` (settings, free parameters): where each lies in its range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sweepcore.analysis.optimisers.objective import Objective
from sweepcore.analysis.optimisers.restarts import minimise
from sweepcore.analysis.point_evaluator import PointEvaluator
from sweepcore.analysis.search.ridges import other_places
from sweepcore.analysis.summaries.statistics import POSITION
from sweepcore.engine.runner import Values
from sweepcore.inputs.grid import Grid
from sweepcore.language.functions import ATAN, SIN
from sweepcore.language.operations import Array
from sweepcore.plan.summaries import Refined, Summary

# An evaluator's `values` or `in_doubt`.
_Query: TypeAlias = Callable[[str, Values, int], Array]
# Keys beside the summary's variables, as (settings, parameters): which are at an edge, and which have no effect
# or can make up for each other.
AT_EDGE, FLAT = "#at_edge", "#flat"
# As shares of the grid's spacing there: how near an edge is on it, and how far from an optimum its surroundings are tried.
_ON_EDGE, _NEARBY = 1e-6, 1e-2
# A parameter has no effect if its effect is within so many times the method's error.
_FLAT_ERRORS = 4


def best_columns(summary: Summary, grid: Grid, best: Values) -> Values:
    """The columns of the axes that a summary is over, at each setting's `best` grid point."""
    along = np.unravel_index(best[POSITION], summary.over_shape)
    over = grid.among(summary.over)
    return over.scattered(np.array([along[summary.over.index(x)] for x in over.names]))


def at_entries(values: Array, entry: Array) -> Array:
    """One `entry` (settings,) of each row of `values` (settings, …). A row with a single value gives that."""
    rows = values.reshape(len(entry), -1)
    return np.asarray(rows[np.arange(len(entry)), entry % rows.shape[1]])


def _angles(shares: Array) -> Array:
    """The θ with share = sin² θ. A search in θ cannot leave the range, and finds an edge as a smooth minimum."""
    with np.errstate(divide="ignore"):
        return ATAN.evaluate(np.sqrt(shares / (1 - shares)))


@dataclass(frozen=True)
class _Problems:
    """One minimisation for each setting. Parameters that are not free keep their values in `columns`."""

    evaluator: PointEvaluator
    summary: Summary
    columns: Values
    entry: Array

    def parameters(self, shares: Array) -> Values:
        pairs = zip(self.summary.free.items(), shares.T, strict=True)
        return {name: free.span.quantiles(x) for (name, free), x in pairs}

    def at(self, query: _Query, shares: Array, chosen: Array | slice = slice(None)) -> Array:
        """Queries what the summary is of, for the `chosen` settings. It is signed so that less is better."""
        columns = {name: x[chosen] for name, x in self.columns.items()} | self.parameters(shares)
        found = query(self.summary.of, columns, len(shares))
        return self.summary.sign * at_entries(found, self.entry[chosen])

    def spacing(self, shares: Array) -> Array:
        """The grid's spacing near each point, in shares. N samples of k parameters count as a grid of N^(1/k) a side."""
        found = []
        for (name, (dim, span)), x in zip(self.summary.free.items(), shares.T, strict=True):
            (axis,) = self.evaluator.grid.among([dim]).axes
            knots = np.unique(np.append(span.shares(axis.columns[name]).clip(0, 1), [0, 1]))
            reach = math.ceil(len(knots) ** (1 - 1 / len(axis.places)))
            nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, x)
            gaps = abs(knots[np.clip([nearest - reach, nearest + reach], 0, len(knots) - 1)] - knots[nearest])
            found.append(np.where(gaps > 0, gaps, np.inf).min(axis=0))
        return np.transpose(found)

    def frame(self, shares: Array) -> Callable[[Array, Array], Array]:
        """What gives the shares at some settings' points, which count from these `shares` in steps of half the spacing."""
        angles = _angles(shares)
        steps = _angles(shares + self.spacing(shares) * np.where(shares < 0.5, 0.5, -0.5)) - angles
        return lambda chosen, points: SIN.evaluate(angles[chosen] + steps[chosen] * points) ** 2

    def objective(self, query: _Query, frame: Callable[[Array, Array], Array]) -> Objective:
        def values_at(chosen: Array, points: Array) -> Array:
            values = self.at(query, frame(chosen, points), chosen)
            return np.where(np.isnan(values), math.inf, values)

        return values_at

    def on_edge(self, shares: Array) -> Array:
        return np.asarray(np.minimum(shares, 1 - shares) < _ON_EDGE * self.spacing(shares))


def refine(
    evaluator: PointEvaluator, summary: Summary, columns: Values, entry: Array, best: Values
) -> Values:
    """The summary's variables at the optimum, as (settings,), from those at the `best` grid points.

    A setting is one point of `columns`, and one `entry` along the value's own dimensions, such as patches, flattened.
    """
    columns = columns | best_columns(summary, evaluator.grid, best)
    problems = _Problems(evaluator, summary, columns, entry)
    start = np.transpose([free.span.shares(columns[name]) for name, free in summary.free.items()]).clip(0, 1)
    frame = problems.frame(start)
    objective = problems.objective(evaluator.values, frame)
    # A grid point on a wall could fall beyond it by rounding, if it were computed again from its angles.
    on_grid = summary.sign * best[summary.name]
    found = minimise(objective, np.where(np.isnan(on_grid), math.inf, on_grid), start.shape[1])
    shares = frame(np.arange(len(start)), found.point)
    snapped = np.where(problems.on_edge(shares), shares.round(), shares)
    snapped_value = problems.at(evaluator.values, snapped)
    snaps = snapped_value <= found.value + 1e-9 * abs(np.nan_to_num(found.value))
    shares, value = np.where(snaps[:, None], snapped, shares), np.where(snaps, snapped_value, found.value)
    # A grid point that the search did not better is kept as it is, to the last digit.
    moved = value < on_grid
    shares, value = np.where(moved[:, None], shares, start), np.where(moved, value, on_grid)
    located = {f"{summary.name}_{name}": x for name, x in problems.parameters(shares).items()}
    located = {name: np.where(moved, x, best[name]) for name, x in located.items()}
    return {summary.name: summary.sign * value} | located | _status(problems, shares, value, found.converged)


def _ridges(
    problems: _Problems, shares: Array, value: Array, rows: Array, finer: _Query
) -> tuple[Array, Array]:
    """Which parameters make up for each other, as (settings, parameters), and which settings have a better place nearby.

    Only the settings in `rows` are tried.
    """
    on_ridge, is_bettered = np.zeros(shares.shape, bool), np.zeros(len(shares), bool)
    if shares.shape[1] < 2 or not len(rows):
        return on_ridge, is_bettered
    frame = problems.frame(shares)
    usual, fine = (problems.objective(query, frame) for query in (problems.evaluator.values, finer))

    def error(chosen: Array, points: Array) -> Array:
        first, second = (f(chosen, points) - f(chosen, 0 * points) for f in (usual, fine))
        return np.asarray(_FLAT_ERRORS * abs(first - second))

    chosen, points, is_level, is_lower = other_places(usual, error, rows, value[rows], shares.shape[1])
    distances = abs(frame(chosen, points) - shares[chosen]) / problems.spacing(shares)[chosen]
    furthest = distances.max(axis=1, keepdims=True, initial=0)
    np.logical_or.at(
        on_ridge, chosen, is_level[:, None] & (furthest > _NEARBY) & (distances > _NEARBY * furthest)
    )
    is_bettered[chosen[is_lower]] = True
    return on_ridge, is_bettered


def _status(problems: _Problems, shares: Array, value: Array, converged: Array) -> Values:
    """Each optimum's status, AT_EDGE and FLAT, from values a little way off along each parameter, and at its range's ends."""
    evaluator = problems.evaluator
    spacing = problems.spacing(shares)
    usual, finer = evaluator.values, replace(evaluator, settings=evaluator.finer_settings).values

    def around(query: _Query, distance: Array | float) -> Array:
        """The values to either side, as (2, parameters, settings)."""
        offsets = ([side * distance * axis for axis in np.eye(shares.shape[1])] for side in (-1, 1))
        return np.array([[problems.at(query, (shares + x).clip(0, 1)) for x in side] for side in offsets])

    near, far = around(usual, _NEARBY * spacing), around(usual, 1)
    with np.errstate(invalid="ignore"):
        error = np.fmax(abs(around(finer, 1) - far), abs(problems.at(finer, shares) - value))
        rounding = 1e-13 * abs(value)
        is_level = abs(far - value) <= _FLAT_ERRORS * error.max(axis=0) + rounding
        # A large error at the ends of the range says nothing of the optimum's own surroundings.
        is_level &= abs(around(usual, spacing) - value) <= _FLAT_ERRORS * error.min(axis=0) + rounding
    is_flat = (is_level.all(axis=0) | (near == value).all(axis=0)).T
    noise, is_incomplete = problems.summary.noise, problems.at(evaluator.in_doubt, shares) != 0
    is_plain = np.isfinite(value) & ~is_incomplete & ~is_flat.any(axis=1) & (not noise)
    on_ridge, is_bettered = _ridges(problems, shares, value, np.flatnonzero(is_plain), finer)
    # Along a ridge, or where nothing has any effect, a search may wander for ever.
    is_unsettled = (~converged | is_bettered) & ~is_flat.all(axis=1) & ~on_ridge.any(axis=1)
    is_flat = is_flat | on_ridge
    at_edge = problems.on_edge(shares) & ~is_flat
    tests = {
        Refined.no_value: ~np.isfinite(value),
        Refined.incomplete: is_incomplete,
        # Noise makes a value jagged, so that it seems flat in one place and never settles in another.
        Refined.not_settled: is_unsettled & (not noise),
        Refined.at_edge: at_edge.any(axis=1),
        Refined.beside_failure: np.isnan(near).any(axis=(0, 1)),
        Refined.flat: is_flat.any(axis=1) & (not noise),
    }
    status = np.select(list(tests.values()), list(tests), Refined.noisy if noise else Refined.settled)
    return {problems.summary.status_name: status.astype("i1"), AT_EDGE: at_edge, FLAT: is_flat}
