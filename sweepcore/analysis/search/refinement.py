"""Searches from a summary's best grid point to the optimum near it, and tests whether that can be trusted.

Each setting is one problem. A point is given by `shares` (settings, free parameters): where each lies in its range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from sweepcore.analysis.optimisers.restarts import minimise
from sweepcore.analysis.point_evaluator import PointEvaluator
from sweepcore.analysis.search.ridges import on_ridges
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
    angles = _angles(start)
    steps = _angles(start + problems.spacing(start) * np.where(start < 0.5, 0.5, -0.5)) - angles

    def objective(chosen: Array, points: Array) -> Array:
        shares = SIN.evaluate(angles[chosen] + steps[chosen] * points) ** 2
        values = problems.at(evaluator.values, shares, chosen)
        return np.where(np.isnan(values), math.inf, values)

    # A grid point on a wall could fall beyond it by rounding, if it were computed again from its angles.
    on_grid = summary.sign * best[summary.name]
    found = minimise(objective, np.where(np.isnan(on_grid), math.inf, on_grid), start.shape[1])
    shares = SIN.evaluate(angles + steps * found.point) ** 2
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


def _ridges(problems: _Problems, shares: Array, value: Array, rows: Array, finer: _Query) -> Array:
    """Which parameters can make up for each other at the settings in `rows`, as (rows, parameters)."""
    spacing, usual = problems.spacing(shares), problems.evaluator.values

    def at(query: _Query, chosen: Array, points: Array) -> Array:
        moved = shares[chosen] + spacing[chosen] * points
        found = problems.at(query, moved.clip(0, 1), chosen)
        return np.where(np.isnan(found) | (moved != moved.clip(0, 1)).any(axis=1), math.inf, found)

    def error(chosen: Array, first: Array, second: Array) -> Array:
        coarse, fine = (at(query, chosen, second) - at(query, chosen, first) for query in (usual, finer))
        return np.asarray(_FLAT_ERRORS * abs(coarse - fine))

    return on_ridges(partial(at, usual), error, rows, value[rows], shares.shape[1])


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
    at_edge = problems.on_edge(shares) & ~is_flat
    noise = problems.summary.noise
    tests = {
        Refined.no_value: ~np.isfinite(value),
        Refined.incomplete: problems.at(evaluator.in_doubt, shares) != 0,
        # Noise makes a value jagged, so that it seems flat in one place and never settles in another.
        Refined.not_settled: ~converged & ~is_flat.all(axis=1) & (not noise),
        Refined.at_edge: at_edge.any(axis=1),
        Refined.beside_failure: np.isnan(near).any(axis=(0, 1)),
        Refined.flat: is_flat.any(axis=1) & (not noise),
    }
    if not noise:
        # Along a ridge a search may wander for ever, so that is the truer reason why it has not settled.
        rows = np.flatnonzero(np.isfinite(value) & ~tests[Refined.incomplete] & ~is_flat.any(axis=1))
        is_flat[rows] = _ridges(problems, shares, value, rows, finer)
        has_ridge = np.isin(np.arange(len(value)), rows) & is_flat.any(axis=1)
        for other in (Refined.not_settled, Refined.at_edge):
            tests[other] &= ~has_ridge
        tests[Refined.flat] |= has_ridge
    status = np.select(list(tests.values()), list(tests), Refined.noisy if noise else Refined.settled)
    return {problems.summary.status_name: status.astype("i1"), AT_EDGE: at_edge, FLAT: is_flat}
