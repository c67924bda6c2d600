"""The eigenvalues that decide stability: those of a Jacobian or a monodromy matrix, within the totals and on any switch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweepcore.language.calculus import finite_derivatives
from sweepcore.language.graph import ONE, Node, State
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count, entry_slices
from sweepcore.solver.equilibria.eigenvalues import eigenvalues
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.search import FLOOR
from sweepcore.solver.equilibria.terms import own_terms
from sweepcore.solver.equilibria.totals import Totals, ordered_sum
from sweepcore.solver.inner_runs import Points, Vector, by_symbol, taken


class Growth(NamedTuple):
    """The leading eigenvalue's real part and angular frequency, each as (points,).

    `speed` is the fastest rate in the problem, which the errors of the other two are shares of.
    """

    rate: Array
    frequency: Array
    speed: Array


def _patterns(flags: Array, count: int) -> Iterator[tuple[Array, Array]]:
    """Each distinct column of `flags` (rows, count or 1), with the positions of the points that have it."""
    remaining = np.arange(count)
    while len(remaining):
        own = taken(flags, remaining)
        is_alike = np.broadcast_to((own == own[:, :1]).all(axis=0), len(remaining))
        yield own[:, 0], remaining[is_alike]
        remaining = remaining[~is_alike]


def _within(matrix: Array, rows: Array, sizes: Array) -> Array:
    """A matrix on the subspace that it keeps, in which some `rows` (count, entries, points) give 0.

    Each row eliminates the entry that counts most in it, for entries of these `sizes`.
    """
    while len(rows):
        pivot = (abs(rows[0]) * sizes).argmax(axis=0)[None]
        row = rows[0] / np.take_along_axis(rows[0], pivot, 0)
        kept = np.arange(len(row) - 1)[:, None]
        kept = kept + (kept >= pivot)
        matrix, rows = (
            np.take_along_axis(x - np.take_along_axis(x, pivot[None], 1) * row, kept[None], 1)
            for x in (matrix, rows[1:])
        )
        matrix, sizes = np.take_along_axis(matrix, kept[:, None], 0), np.take_along_axis(sizes, kept, 0)
    return matrix


def _sliding(matrix: Array, states: Array, weights: Array) -> Array:
    """The Jacobian of the `states` while these `weights` keep their gaps at 0 (Filippov, 1988), with the gaps' rows below.

    It is 0 where a weight does not move its gap at once, since the stability then rests on higher terms.
    """
    gaps = matrix[weights][:, states]
    rates = matrix[states][:, np.concatenate([states, weights])]
    has_no_effect = np.zeros(matrix.shape[-1], bool)
    for column, gap in enumerate(gaps, len(states)):
        drift = ordered_sum(gap[:, None] * rates, 0)
        has_no_effect |= drift[column] == 0
        rates = rates - rates[:, column, None] * (drift / drift[column])
    return np.concatenate([np.where(has_no_effect, 0, rates[:, : len(states)]), gaps])


def with_traces(x: Array, is_weight: Array) -> Array:
    """The unknowns with a trace for each state of 0, so that a condition such as I > 0 is read as it is once a few arrive."""
    return np.where((x == 0) & ~is_weight[:, None], FLOOR, x)


def spectra(
    matrix: Array, x: Array, is_weight: Array, totals: Totals
) -> Iterator[tuple[Array, Array, Array]]:
    """For each set of alike points, their positions and their eigenvalues' real and imaginary parts, as (count, points).

    `matrix` is (entries, entries, points), at the unknowns x. `is_weight` is (entries,).
    """
    states = np.flatnonzero(~is_weight)
    flags = (
        np.where(is_weight[:, None], (x > 0) & (x < 1), totals.is_pivot)
        if is_weight.any()
        else totals.is_pivot
    )
    for pattern, chosen in _patterns(flags, x.shape[1]):
        own = matrix if len(chosen) == x.shape[1] else matrix[..., chosen]
        if is_weight.any():
            own = _sliding(own, states, np.flatnonzero(pattern & is_weight))
        if pattern.any():
            weights = taken(totals.weights[pattern & ~is_weight][:, states], chosen)
            rows = np.concatenate(
                [np.broadcast_to(weights, (*weights.shape[:2], len(chosen))), own[len(states) :]]
            )
            own = _within(own[: len(states)], rows, abs(x[states][:, chosen]))
        yield chosen, *eigenvalues(own)


def leading(key: Array, turning: Array) -> tuple[Array, Array]:
    """The greatest `key` among each point's eigenvalues, or NaN if any is, and the magnitude of that one's `turning`."""
    greatest = key.max(axis=0, initial=-np.inf)
    return greatest, (abs(turning) * (key == greatest)).max(axis=0, initial=0)


class DenseStability:
    """The stability of equilibria, from whole Jacobians. `inputs` are the outer run's."""

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        self._problem, symbols = problem, problem.symbols
        # The evaluator's sequence axis carries the unit vectors of a state with several entries.
        self._directions = [State(("direction", x), x.space) if x.space else ONE for x in symbols]
        self._columns = [
            Vector(symbols, finite_derivatives(problem.rates, {x: direction}), inputs)
            for x, direction in zip(symbols, self._directions, strict=True)
        ]
        self._own_terms = Vector(symbols, map(own_terms, problem.rates, symbols), inputs)

    def _jacobian(self, points: Points, given: dict[Node, Array], first: int) -> Array:
        """The Jacobian among the entries from the `first` on."""
        size = self._problem.size
        matrix = np.empty((size, size, points.size))
        spans = entry_slices(x.space for x in self._problem.symbols)
        for span, direction, column in zip(spans, self._directions, self._columns, strict=True):
            if span.start >= first:
                units = (
                    {direction: np.eye(entry_count(direction.space))[..., None]} if direction.space else {}
                )
                matrix[:, span] = column.along_sequence(points, given | units)
        return matrix[first:, first:]

    def __call__(self, points: Points, x: Array, totals: Totals, *, of_absent: bool) -> Growth:
        problem, is_weight = self._problem, self._problem.have(Role.WEIGHT)
        x = with_traces(x, is_weight)
        given, first = by_symbol(problem.symbols, x), problem.sought_size if of_absent else 0
        speed = (self._own_terms(points, given) / abs(x))[first:][~is_weight[first:]].max(axis=0)
        growth = Growth(np.empty(points.size), np.empty(points.size), speed)
        matrix = self._jacobian(points, given, first)
        found = (
            [(np.arange(points.size), *eigenvalues(matrix))]
            if of_absent
            else spectra(matrix, x, is_weight, totals)
        )
        for chosen, real, imaginary in found:
            growth.rate[chosen], growth.frequency[chosen] = leading(real, imaginary)
            speed[chosen] = np.maximum(speed[chosen], (abs(real) + abs(imaginary)).max(axis=0, initial=0))
        return growth
