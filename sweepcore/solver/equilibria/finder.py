"""Runs searches in rounds, and decides from their ends what each point has.

A point has none only if every search along the flow has come to an end elsewhere, and none of Newton's has found one.
A search along the flow that is stuck makes the point fail.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.language.graph import ONE, T
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_slices
from sweepcore.solver.equilibria.distinct import DistinctRoots
from sweepcore.solver.equilibria.equations import Equations
from sweepcore.solver.equilibria.problem import Role
from sweepcore.solver.equilibria.search import VANISHED, End, Manner, Searches
from sweepcore.solver.equilibria.starts import Round, Starts
from sweepcore.solver.equilibria.totals import Totals, ordered_sum
from sweepcore.solver.faults import Cause
from sweepcore.solver.inner_runs import Points, Vector, as_slice, by_symbol, taken

# An entry that rounding could change by more than this share is not determined.
_UNDETERMINED = 0.01
# Such an entry is 0 if it is within this many residuals of the greatest. Otherwise the root is one of a continuum.
_NEGLIGIBLE = 1e5
# Where a search along the flow has ended, a state below this share of its scale was dying out.
_DYING = 1e-10
# A root whose entries rounding changes by less than this share shows that there is no total.
_SURELY_DETERMINED = 1e-6
# Among fewer points than this, it takes no longer to look for totals at all of them.
_WORTH_A_TRY = 256
# A box is searched up to so many times while it has a rare root, and then between each two of so many roots.
_BOX_ROUNDS, _PAIRED_ROOTS = 8, 12
# How many values the searches that run at once may hold in their matrices.
_VALUES_AT_ONCE = 2**19


class Roots(NamedTuple):
    """What some points have.

    Attributes:
        x, error: The roots and the change that rounding could make, as (entries, branches, points). Spare ones are NaN.
        number: How many roots each point has, which may be more than the branches.
        causes: Each point's `Cause` of failure.
        scale: Each entry's usual size, as (entries, points or 1).
    """

    x: Array
    error: Array
    number: Array
    causes: Array
    scale: Array
    totals: Totals


class _Ended(NamedTuple):
    """The ends of some searches at each point: `x` and `error` as (entries, searches, points), and the rest as (searches, points)."""

    x: Array
    error: Array
    end: Array
    fits: Array
    is_isolated: Array


class _Flows:
    """What the searches along the flow have shown at some points, whose states have this `scale`.

    `rests` is (entries, points). It has where the first search that came to an end did so, with 0 for the states that were
    dying out. Along a continuum nothing holds a search back, so a state that has run away is given its usual size.
    """

    def __init__(self, is_state: Array, scale: Array, count: int) -> None:
        self._is_state, self._scale = is_state, scale
        self._is_stuck, self._has_concluded = np.zeros((2, count), bool)
        self.rests = np.full((len(is_state), count), np.nan)

    @property
    def has_failed(self) -> Array:
        return np.asarray(self._is_stuck | ~self._has_concluded)

    def add(self, chosen: Array, ended: _Ended) -> None:
        self._is_stuck[chosen] |= (ended.end == End.STUCK).any(axis=0)
        self._has_concluded[chosen] |= (ended.end <= End.LEFT).any(axis=0)
        x, scale = ended.x[:, 0], taken(self._scale, chosen)
        is_dying, has_run_away = self._is_state & (abs(x) < _DYING * scale), _DYING * abs(x) > scale
        is_first = np.isnan(self.rests[0, chosen]) & (ended.end[0] <= End.LEFT)
        self.rests[:, chosen[is_first]] = np.where(is_dying, 0, np.where(has_run_away, scale, x))[:, is_first]


class Finder:
    """Gives the `Roots` of some equations at any points."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._problem = equations, equations.problem
        self._starts = Starts(equations.problem, equations.inputs)
        self._admits = Vector([T], [self._problem.admits], equations.inputs)
        self._is_state = ~self._problem.have(Role.WEIGHT)[:, None]

    def __call__(self, points: Points) -> Roots:
        """Looking for totals takes longer than a search that succeeds. So if one point has none, all first try without."""
        problem, scale = self._problem, self._starts.scale(points)
        one = np.arange(1)
        if problem.most or points.size < _WORTH_A_TRY or not problem.sought:
            return self._with_totals(points, scale)
        if (totals := self._equations.totals(points.among(one), taken(scale, one))).is_pivot.any():
            return self._with_totals(points, scale)
        roots = self._blank(points, scale, totals)
        self._find_one(points, roots, self._starts.rounds_for_one(is_costly=False)[:1])
        # A total would have left the root undetermined, unless it kept some state from 0.
        x, error = roots.x[: problem.sought_size, 0], roots.error[: problem.sought_size, 0]
        is_sure = (abs(error) < _SURELY_DETERMINED * abs(x)) | ~self._is_state[: len(x)]
        if not len(rest := np.flatnonzero(~is_sure.all(axis=0) | (roots.number == 0))):
            return roots
        others = self._with_totals(points.among(rest), taken(scale, rest))
        if others.totals.is_pivot.any():
            roots = roots._replace(totals=Totals(*(np.repeat(x, points.size, axis=-1) for x in totals)))
            for values, new in zip(roots.totals, others.totals, strict=True):
                values[..., rest] = new
        for values, new in zip(roots[:4], others[:4], strict=True):
            values[..., rest] = new
        return roots

    def _blank(self, points: Points, scale: Array, totals: Totals) -> Roots:
        shape = self._problem.size, max(self._problem.most, 1), points.size
        causes = np.zeros(points.size, np.int16)
        return Roots(np.full(shape, np.nan), np.zeros(shape), np.zeros(points.size), causes, scale, totals)

    def _with_totals(self, points: Points, scale: Array) -> Roots:
        roots = self._blank(points, scale, self._equations.totals(points, scale))
        if not self._problem.sought:
            x = np.zeros((self._problem.size, points.size))
            roots.number[:] = self._fits(points, x, x)
            roots.x[..., roots.number > 0] = 0
            return roots
        if self._problem.most:
            rests = self._find_all(points, roots)
        else:
            rounds = self._starts.rounds_for_one(is_costly=self._equations.is_costly)
            rests = self._find_one(points, roots, rounds)
            rests = np.where(roots.number, roots.x[:, 0], rests)
        self._look_along_edges(points, roots, rests)
        return roots

    def _look_along_edges(self, points: Points, roots: Roots, rests: Array) -> None:
        """Fails the points at which a state that rests at 0 could rest at any other value too."""
        has_zero = ((rests == 0) & self._is_state)[: self._problem.sought_size].any(axis=0)
        chosen = np.flatnonzero(has_zero & (roots.causes == Cause.NONE))
        for own, ended, _ in self._run(points, roots, chosen, self._starts.on_edges, rests):
            roots.causes[own[(ended.fits & ~ended.is_isolated).any(axis=0)]] = Cause.CONTINUUM

    def _find_one(self, points: Points, roots: Roots, rounds: list[Round]) -> Array:
        """Takes the first root that fits, in the order of the rounds and of their searches. Returns where the flow rests."""
        flows = _Flows(self._is_state, roots.scale, points.size)
        for make in rounds:
            for chosen, ended, follows_flow in self._run(
                points, roots, np.flatnonzero(roots.number == 0), make
            ):
                if follows_flow:
                    flows.add(chosen, ended)
                found = np.flatnonzero(ended.fits.any(axis=0))
                # The first search that fits at each of those points, among all the round's.
                searches = ended.fits.argmax(axis=0)[found] * len(chosen) + found
                x, error, is_isolated = (
                    y.reshape(*y.shape[:-2], -1).take(searches, axis=-1)
                    for y in (ended.x, ended.error, ended.is_isolated)
                )
                own = as_slice(chosen[found])
                roots.x[:, 0, own], roots.error[:, 0, own], roots.number[own] = x, error, 1
                roots.causes[own] = np.where(is_isolated, Cause.NONE, Cause.CONTINUUM)
        roots.causes[(roots.number == 0) & flows.has_failed] = Cause.SEARCH_FAILED
        return flows.rests

    def _find_all(self, points: Points, roots: Roots) -> Array:
        """Takes every root that fits. Returns where the flow rests."""
        flows = _Flows(self._is_state, roots.scale, points.size)
        starts, everywhere = self._starts, np.arange(points.size)
        found = DistinctRoots(self._problem.size, points.size)
        is_continuum = np.zeros(points.size, bool)

        def add(chosen: Array, make: Round, *more: Array) -> None:
            for own, ended, follows_flow in self._run(
                points, roots, chosen[~is_continuum[chosen]], make, *more
            ):
                is_continuum[own] |= (ended.fits & ~ended.is_isolated).any(axis=0)
                found.add(own, ended.x, ended.error, ended.fits & ~is_continuum[own], fit=True)
                if follows_flow:
                    flows.add(own, ended)
                    # An attractor that does not fit, such as the disease-free state, may have a saddle beside it that does.
                    others = (ended.end == End.ROOT) & ~ended.fits
                    found.add(own, ended.x, ended.error * ended.is_isolated, others, fit=False)

        for make in (*starts.flow_rounds(), *starts.feature_rounds()):
            add(everywhere, make)
        chosen = everywhere
        for seed in range(_BOX_ROUNDS):
            add(chosen, partial(starts.in_box, seed=seed))
            chosen = np.flatnonzero(found.has_rare_root)
        for second in range(1, _PAIRED_ROOTS):
            for first in range(second if second < len(found.starts) else 0):
                add(
                    np.flatnonzero(found.starts[second]),
                    starts.between,
                    found.x[:, first],
                    found.x[:, second],
                )
        roots.causes[flows.has_failed] = Cause.SEARCH_FAILED
        roots.causes[is_continuum] = Cause.CONTINUUM
        roots.number[:] = found.fits.sum(axis=0)
        x = np.where(found.fits, found.x, np.nan)
        order = self._order(x)[: self._problem.most]
        for kept, values in ((roots.x, x), (roots.error, found.error)):
            kept[:, : len(order)] = np.take_along_axis(values, order[None], axis=1)
        return flows.rests

    def _order(self, x: Array) -> Array:
        """The positions of each point's roots in rising order, as (roots, points). Later states decide between equal ones."""
        spans = entry_slices(symbol.space for symbol in self._problem.symbols)
        positions = dict.fromkeys([*self._problem.order, *range(len(spans))])
        keys = [ordered_sum(x[spans[i]], 0) for i in positions] + list(x)
        # In single precision, values that differ only by rounding are equal.
        return np.lexsort(np.array(keys[::-1], np.float32), axis=0)

    def _run(
        self, points: Points, roots: Roots, chosen: Array, make: Round, *more: Array
    ) -> Iterator[tuple[Array, _Ended, bool]]:
        """Runs one round at the `chosen` points, a few at a time. It yields those, their ends, and whether it follows the flow.

        The round is given its points' part of any `more` arrays.
        """

        def searches_at(own: Array) -> Searches:
            return make(points.among(own), *(taken(x, own) for x in (roots.scale, *more)))

        if not len(chosen):
            return
        size, each = self._problem.sought_size, searches_at(chosen[:1]).start.shape[1]
        at_once = max(_VALUES_AT_ONCE // (each * size * (size + 8)), 1)
        for own in np.split(chosen, range(at_once, len(chosen), at_once)):
            searches = searches_at(own)
            shape = searches.start.shape[1], len(own)
            # Neighbouring lanes have one start at neighbouring points, and so take about as many steps.
            lanes = np.tile(own, shape[0])
            flat = (
                x[:, 0] if x.shape[1:] == (1, 1) else np.broadcast_to(x, (len(x), *shape)).reshape(len(x), -1)
                for x in searches
            )
            at_lanes, scale = points.among(lanes), taken(roots.scale, lanes)
            ends = self._equations.search(at_lanes, Searches(*flat), roots.totals.first(size).among(lanes))
            x, error = np.zeros((2, self._problem.size, len(lanes)))
            x[:size], error[:size] = ends.x, ends.error
            is_isolated = self._round_to_zero(x, error, scale)
            fits = (ends.end == End.ROOT) & self._fits(at_lanes, x, error)
            ended = (
                values.reshape(*values.shape[:-1], *shape)
                for values in (x, error, ends.end, fits, is_isolated)
            )
            yield own, _Ended(*ended), bool((searches.manner == Manner.FLOW).all())

    def _round_to_zero(self, x: Array, error: Array, scale: Array) -> Array:
        """Sets the entries to 0 that cannot be told from it, and says which roots have no other that is undetermined."""
        sizes = abs(x)
        is_undetermined = ~(abs(error) <= _UNDETERMINED * sizes) & self._is_state
        negligible = _NEGLIGIBLE * self._equations.accuracy.target * np.maximum(sizes, scale).max(axis=0)
        is_zero = (is_undetermined & (sizes <= negligible)) | (sizes < VANISHED * scale)
        x[is_zero] = 0
        return np.asarray(~(is_undetermined & ~is_zero).any(axis=0))

    def _fits(self, points: Points, x: Array, error: Array) -> Array:
        """Whether each root is what was asked for."""
        problem = self._problem
        low, high = self._starts.limits(points)
        slack = abs(error) + 1e-12 * abs(x)
        fits = ~((x < low - slack) | (x > high + slack)).any(axis=0)
        given = by_symbol(problem.symbols, x)
        for unknown in problem.unknowns:
            if unknown.role is Role.PRESENT:
                is_there = given[unknown.symbol] > 0
                fits &= is_there.all(axis=0) if unknown.is_species else is_there.any(axis=0)
        return np.asarray(fits if problem.admits is ONE else fits & (self._admits(points, given)[0] != 0))
