"""Goes on from a summary's best cells to the optimum near each, and finds out whether that can be trusted."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sweepcore.analysis.simplex import minimise
from sweepcore.analysis.statistics import POSITION
from sweepcore.engine.runner import Values
from sweepcore.language.functions import ATAN, SIN
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Grid
from sweepcore.plan.summaries import Refined, Summary

# Gives the summarised value for some of the settings, by their numbers, where some columns have these values.
ValueAt: TypeAlias = Callable[[Array, Values], Array]
# As shares of a parameter's range: how near an edge is on it, and how far from an optimum its surroundings are tried.
_ON_EDGE, _NEARBY = 1e-7, 1e-3
# About how many runs a setting takes, for each square of the number of parameters.
_RUNS = 80


def runs_a_setting(summary: Summary) -> int:
    return _RUNS * len(summary.free) ** 2


def _angles(shares: Array) -> Array:
    """A share of a range is sin² of an angle. So no search can leave its range, and an edge is a smooth minimum."""
    with np.errstate(divide="ignore"):
        return ATAN.evaluate(np.sqrt(shares / (1 - shares)))


def _first_steps(summary: Summary, grid: Grid, start: Array) -> Array:
    """Half the way to the nearest other cell, as a share of each range, and towards its middle."""
    steps = []
    for (name, (dim, span)), shares in zip(summary.free.items(), start.T, strict=True):
        axis = grid.among([dim]).axes[0]
        if axis.is_plain:
            cells = np.sort(span.shares(axis.columns[name]))
            gaps = np.diff(cells, prepend=-np.inf, append=np.inf)
            steps.append(
                np.minimum(gaps[:-1], gaps[1:])[np.searchsorted(cells, shares).clip(0, len(cells) - 1)]
            )
        else:
            steps.append(np.full(len(shares), len(axis.labels) ** (-1 / len(axis.columns))))
    return np.asarray(np.transpose(steps) * np.where(start < 0.5, 0.5, -0.5))


def refine(summary: Summary, grid: Grid, best: Values, value_at: ValueAt) -> Values:
    """The summary's variables at the optimum, from those at the `best` cells. Each has one value for each setting."""
    sign, settings = 1 if summary.take == "min" else -1, np.arange(len(best[POSITION]))
    along = np.unravel_index(best[POSITION], [summary.sizes[dim] for dim in summary.over])
    over = grid.among(summary.over)
    cells = over.scattered(np.array([along[summary.over.index(dim)] for dim in over.names]))
    start = np.transpose([span.shares(cells[name]) for name, (_, span) in summary.free.items()]).clip(0, 1)

    def parameters(shares: Array) -> Values:
        return {
            name: span.quantiles(x)
            for (name, (_, span)), x in zip(summary.free.items(), shares.T, strict=True)
        }

    def at(chosen: Array, shares: Array) -> Array:
        return sign * value_at(chosen, {name: x[chosen] for name, x in cells.items()} | parameters(shares))

    def objective(chosen: Array, angles: Array) -> Array:
        values = at(chosen, SIN.evaluate(angles) ** 2)
        return np.where(np.isnan(values), math.inf, values)

    angles = _angles(start)
    found = minimise(objective, angles, _angles(start + _first_steps(summary, over, start)) - angles)
    shares = SIN.evaluate(found.point) ** 2
    edged = np.where(np.minimum(shares, 1 - shares) < _ON_EDGE, shares.round(), shares)
    shares = np.where(np.isfinite(at(settings, edged))[:, None], edged, shares)
    value = at(settings, shares)
    # A cell that the search did not better is kept as it is, to the last digit.
    moved = value < sign * best[summary.name]
    shares, value = np.where(moved[:, None], shares, start), np.where(moved, value, sign * best[summary.name])
    located = {f"{summary.name}_{name}": x for name, x in parameters(shares).items()}
    return {
        summary.name: sign * value,
        summary.status_name: _status(lambda x: at(settings, x), shares, value, found.settled),
        **{name: np.where(moved, x, best[name]) for name, x in located.items()},
    }


def _status(at: Callable[[Array], Array], shares: Array, value: Array, settled: Array) -> Array:
    """From the values a little way off, along each parameter."""
    size = shares.shape[1]
    around = np.array(
        [[at((shares + step).clip(0, 1)) for step in side * _NEARBY * np.eye(size)] for side in (-1, 1)]
    )
    is_flat = (around == value).all(axis=0)
    tests = {
        Refined.no_value: ~np.isfinite(value),
        Refined.not_settled: ~settled,
        Refined.at_edge: (np.isin(shares.T, (0, 1)) & ~is_flat).any(axis=0),
        Refined.beside_failure: np.isnan(around).any(axis=(0, 1)),
        Refined.flat: is_flat.any(axis=0),
    }
    return np.select(list(tests.values()), list(tests), Refined.settled).astype("i1")
