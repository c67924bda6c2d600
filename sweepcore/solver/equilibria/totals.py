"""Finds the weighted sums of states that a model conserves at each point.

Which those are can depend on the parameters: a death rate of 0 closes a population. So the rates are sampled at many
states, and a rate that is the same combination of other rates in every sample gives a total.
"""

from typing import Any, NamedTuple

import numpy as np

from sweepcore.language.calculus import rounding_errors
from sweepcore.language.graph import Node, T
from sweepcore.language.operations import Array
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.inner_runs import Points, Vector, by_symbol, taken

# A combination of rates is 0 if it is below this share of their terms in every sample.
_CANCELLED = 1e-13
# A weight this near to a whole number is that number.
_WHOLE = 1e-7
# The samples spread over this many powers of ten on each side of the states' scales.
_DECADES = 1.5


class Totals(NamedTuple):
    """Conserved totals. Each replaces the equation of one of its entries, its *pivot*, which has the weight 1.

    Attributes:
        is_pivot: As (entries, points or 1).
        weights: As (pivot, entry, points or 1), with 0 in the other rows. For one large point, a CSR array.
        amounts: Each total's initial value, as (pivot, points or 1).
    """

    is_pivot: Array
    weights: Any
    amounts: Array

    def among(self, chosen: Array) -> "Totals":
        return Totals(*(taken(x, chosen) for x in self)) if isinstance(self.weights, np.ndarray) else self

    def first(self, count: int) -> "Totals":
        """The totals of the first so many entries, if the others are 0."""
        return Totals(self.is_pivot[:count], self.weights[:count, :count], self.amounts[:count])


def ordered_sum(values: Array, axis: int) -> Array:
    """A sum that is added in order. NumPy's own pairs the terms in a way that depends on the number of points."""
    parts = np.moveaxis(values, axis, 0)
    return np.asarray(sum(parts[1:], parts[0]) if len(parts) else values.sum(axis))


def weighted(weights: Any, x: Array) -> Array:
    """Each total of x, which is (entries, points)."""
    return ordered_sum(weights * x, 1) if isinstance(weights, np.ndarray) else np.asarray(weights @ x)


def dependent_rows(samples: Array, terms: Array) -> tuple[Array, Array]:
    """Which rows are combinations of earlier ones, as (rows, cases), and weights that make each 0, as (rows, rows, cases).

    `samples` is (rows, samples, cases), and `terms` has the magnitudes that each is the sum of. A case with too few
    finite samples has no such rows.
    """
    count, _, cases = samples.shape
    terms = terms + abs(samples)
    if not (is_finite := np.isfinite(terms).all(axis=0)).all():
        samples, terms = np.where(is_finite, samples, 0), np.where(is_finite, terms, 0)
    units = terms.max(axis=1)
    units[units == 0] = 1
    sizes = (terms / units[:, None]).max(axis=0)
    rows = samples / units[:, None] / (sizes + 1e-300)
    weights = np.repeat(np.eye(count)[..., None], cases, axis=2)
    is_dependent = np.empty((count, cases), bool)
    for i, row in enumerate(rows):
        magnitudes = abs(row)
        is_dependent[i] = magnitudes.max(axis=0) <= _CANCELLED * ordered_sum(abs(weights[i, : i + 1]), 0)
        if i + 1 < count:
            column = np.take_along_axis(rows[i:], magnitudes.argmax(axis=0)[None, None], axis=1)
            multiples = np.where(is_dependent[i], 0, column[1:] / column[0])
            rows[i + 1 :] -= multiples * row
            weights[i + 1 :, : i + 1] -= multiples * weights[i, : i + 1]
    is_dependent &= is_finite.sum(axis=0) > count
    if not is_dependent.any():
        return is_dependent[:, :1], np.zeros((count, count, 1))
    weights = (
        np.where(is_dependent[:, None] & (abs(weights) > _CANCELLED), weights, 0) * units[:, None] / units
    )
    whole = np.round(weights)
    # A small weight may be a change of units, so it is 0 only if its row hardly counts.
    is_whole = np.where(
        whole, abs(weights - whole) < _WHOLE, abs(weights) * units < _WHOLE**1.5 * units[:, None]
    )
    return is_dependent, np.where(is_whole, whole, weights)


class TotalsFinder:
    """Samples what the rates and the events of a problem do to its states. `inputs` are the outer run's."""

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        self._problem, symbols = problem, problem.symbols
        self._changes = [
            (Vector(symbols, roots, inputs), Vector(symbols, rounding_errors(list(roots), symbols), inputs))
            for roots in (problem.rates, *problem.jumps)
        ]
        self._initial = Vector(symbols, (x.initial for x in problem.unknowns), inputs)
        self._bounds = [
            Vector(symbols, ends, inputs)
            for ends in zip(*((x.low, x.high) for x in problem.unknowns), strict=True)
        ]
        self._times = (
            Vector([T, T], [problem.start, problem.period], inputs) if problem.period is not None else None
        )
        self._is_weight = problem.have(Role.WEIGHT)
        # A pivot's value is a difference, and has few digits if it is small. The last in this order becomes one.
        ranks = {Role.ABSENT: 0, Role.PRESENT: 1, Role.UNLISTED: 2, Role.WEIGHT: 3}
        rank = problem.by_entry([ranks[x.role] for x in problem.unknowns])
        self.order = np.lexsort((-np.arange(problem.size), rank))[: np.count_nonzero(~self._is_weight)]

    def initial(self, points: Points) -> Array:
        return self._initial(points)

    def samples(self, points: Points, scale: Array, unknowns: int) -> tuple[Array, Array]:
        """Enough samples to find the totals among so many `unknowns`, and their terms, as (entries, samples, points or 1)."""
        problem, count = self._problem, 2 * unknowns + 2
        random = np.random.default_rng(0)
        shares = random.uniform(size=(problem.size, count, 1))
        # In every other sample all states have one scale, so that a small state's terms show beside a large one's.
        scales = np.where(np.arange(count)[:, None] % 2, scale[:, None], scale.max(axis=0))
        x = scales * 10 ** (_DECADES * (2 * shares - 1))
        # Some samples lie below their scales in every entry, in case the rates have no value above.
        x[:, 1 : 2 * unknowns : 4] = scale[:, None] * shares[:, 1 : 2 * unknowns : 4]
        low, high = (bound(points)[:, None] for bound in self._bounds)
        lowest = np.where(low > -np.inf, low, np.minimum(0, 2 * high))
        x = np.where(x > high, lowest + shares * (high - lowest), np.where(x < low, low + x, x))
        given = by_symbol(problem.symbols, np.where(self._is_weight[:, None, None], shares, x))
        if self._times:
            start, period = self._times(points)
            given[T] = (start + period * random.uniform(size=(count, 1)))[None]
        found = [[x.along_sequence(points, given) for x in pair] for pair in self._changes]
        shape = np.broadcast_shapes((1, count, 1), *(x.shape for pair in found for x in pair))
        changes, terms = (
            np.concatenate([np.broadcast_to(x, shape) for x in own], axis=1)
            for own in zip(*found, strict=True)
        )
        return changes, terms

    def __call__(self, points: Points, scale: Array) -> Totals:
        size, order = self._problem.size, self.order
        is_dependent, found = dependent_rows(*(x[order] for x in self.samples(points, scale, len(order))))
        is_pivot, weights = np.zeros((size, found.shape[-1]), bool), np.zeros((size, size, found.shape[-1]))
        is_pivot[order], weights[np.ix_(order, order)] = is_dependent, found
        amounts = weighted(weights, self.initial(points)) if is_pivot.any() else np.zeros((size, 1))
        return Totals(is_pivot, weights, amounts)
