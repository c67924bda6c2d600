"""Where the searches at a point start. The same numbers spread them at every point, so no point depends on another."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from sweepcore.language.graph import NAN, ZERO, Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_slices
from sweepcore.solver.equilibria.features import Features
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.search import FLOOR, Manner, Repulsion, Searches
from sweepcore.solver.inner_runs import Points, Vector, by_symbol

# Makes the searches of one round from some points and their scales. Each array is (entries, searches, points or 1).
Round: TypeAlias = Callable[..., Searches]
# A state that must be present, and whose guess is 0, starts at this share of its scale.
_SEED = 1e-3
# On an edge of the states' region, a state is raised from 0 to this share of its scale.
_RAISED = 0.37
# Starts crowd over so many powers of ten below the top of a box.
_BOX_DECADES = 5
# Starts lie at these shares of the way from one root to another, and their first steps are this short.
_BETWEEN, _FIRST_REACH = (1e-3, 0.1, 0.5, 0.9, 0.999), 0.05
# Searches creep outwards from this relative distance on each side of a sharp change in a rate.
_BESIDE = 1e-7
# In each round of the search of a box: the starts for one entry, and the most for any number.
_BOX_STARTS, _MOST_BOX_STARTS = 32, 256


class _Spread(NamedTuple):
    """So many `scattered` starts lie within so many `decades` of the scales. Others lie these powers of ten `above` them."""

    scattered: int
    decades: float
    above: tuple[float, ...]


_OF_EQUILIBRIA = _Spread(16, 2.5, (3, 4.5, 6, 8))
# Far from its usual sizes a model is stiff, and a period takes a hundred times the steps.
_OF_ORBITS = _Spread(8, 1.5, ())


def _in_both_directions(count: int) -> Array:
    """The manners of so many searches, of which each two have one start."""
    return np.resize([Manner.TO_NEGATIVE_INDEX, Manner.TO_POSITIVE_INDEX], count)


class Starts:
    """The rounds of searches of a problem. `inputs` are the outer run's."""

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        self._problem, unknowns = problem, problem.unknowns
        self._size, symbols = problem.sought_size, problem.symbols
        self._guess = Vector(symbols, (ZERO if x.role is Role.WEIGHT else x.guess for x in unknowns), inputs)
        self._sides = Vector(
            symbols, (x.guess if x.role is Role.WEIGHT else x.symbol for x in unknowns), inputs
        )
        ends = [(x.low, x.high, *(x.box or (NAN, NAN))) for x in unknowns]
        self._limits = [Vector(symbols, roots, inputs) for roots in zip(*ends, strict=True)]
        self._is_present, self._is_weight, self._is_absent = (
            problem.have(role)[:, None, None] for role in (Role.PRESENT, Role.WEIGHT, Role.ABSENT)
        )
        self._is_fed = Vector(symbols, (x.is_fed for x in unknowns), inputs)
        self._spread = _OF_EQUILIBRIA if problem.period is None else _OF_ORBITS
        self._features = Features(problem, inputs)
        self._in_box = problem.by_entry([bool(x.box) for x in unknowns])[:, None, None]
        self._is_species = problem.by_entry([x.is_species for x in unknowns])[:, None, None]

    def rounds_for_one(self, *, is_costly: bool) -> list[Round]:
        """The rounds that look for any one root, in the order in which they are tried."""
        newton, flow = (partial(self._from_guess, manner=x) for x in (Manner.NEWTON, Manner.FLOW))
        if is_costly:
            # From a few infected on a large network, so many modes grow that Newton's steps are dear and lead nowhere.
            is_guessed = any(
                x.guess is not x.initial for x in self._problem.sought if x.role is not Role.WEIGHT
            )
            first = [newton] if is_guessed or not self._is_present.any() else []
            return [*first, self._from_many, flow]
        rounds: list[Round] = [newton, flow, self._along_flow, self._scattered, *self.feature_rounds()]
        # A state may be negative unless the entry speaks of populations.
        return rounds if (self._is_present | self._is_absent).any() else [*rounds, self._of_either_sign]

    def flow_rounds(self) -> list[Round]:
        return [partial(self._from_guess, manner=Manner.FLOW), self._along_flow]

    def feature_rounds(self) -> list[Round]:
        return [partial(self._beside_feature, position=i) for i in range(len(self._features))]

    def limits(self, points: Points) -> tuple[Array, Array]:
        """The least and the greatest value that each entry of an answer may have."""
        low, high, box_low, box_high = (limit(points) for limit in self._limits)
        return np.fmax(low, box_low), np.fmin(high, box_high)

    def _greatest(self, sizes: Array) -> Array:
        """For each entry, the greatest size of any state in its patch."""
        greatest, by_patch = np.zeros_like(sizes), self._problem.by_patch()
        greatest[by_patch] = sizes[by_patch].max(axis=0)
        return greatest

    def scale(self, points: Points) -> Array:
        """Each entry's usual size: that of its box or its guess, or else the greatest in its state, its patch or any."""
        sizes = np.where(
            self._in_box[:, 0], np.maximum(*map(abs, self.limits(points))), abs(self._guess(points))
        )
        in_patch, overall = self._greatest(sizes), sizes.max(axis=0)
        for span in entry_slices(x.space for x in self._problem.symbols):
            for fallback in (sizes[span].max(axis=0), in_patch[span], overall, 1):
                sizes[span] = np.where(sizes[span] > 0, sizes[span], fallback)
        return sizes

    def _searches(
        self,
        points: Points,
        scale: Array,
        x: Array,
        repulsion: Array | int,
        manner: Array | Manner,
        reach: float = 1,
    ) -> Searches:
        """Searches from x, moved within the states' bounds. The `repulsion` is that of the states that need not be present."""
        low, high = (limit(points)[:, None] for limit in self._limits[:2])
        low = np.where(self._is_present, np.maximum(low, 0), low)
        scale = scale[:, None]
        x = np.where(self._is_present, abs(x), x)
        if np.isfinite(high).any():
            bottom = np.where(low > -np.inf, low, np.minimum(0, 2 * high))
            x = np.where(x > high, high - (high - bottom) / (1 + abs(x) / scale), x)
        x = np.where(x < low, low + abs(x), x)
        x = np.where(self._is_absent, 0, np.where(x == 0, FLOOR * scale, x))
        if self._is_weight.any():
            x = self._sides.along_sequence(points, by_symbol(self._problem.symbols, x))
        of_present = Repulsion.WHILE_GROWING if manner is Manner.FLOW else Repulsion.ALWAYS
        repulsion = np.where(self._is_present, of_present, repulsion).astype(float)
        if self._problem.most:
            # A box that holds negative values is not one of populations.
            may_be_negative = (self.limits(points)[0][:, None] < 0) & ~(self._is_present | self._is_weight)
            is_signed = may_be_negative & (may_be_negative & self._in_box).any(axis=0)
            repulsion = np.where(is_signed, Repulsion.SIGNED, repulsion)
        manners = np.reshape(manner, (1, -1, 1)).astype(float)
        return Searches(
            x[: self._size], scale[: self._size], repulsion[: self._size], manners, np.full((1, 1, 1), reach)
        )

    def _from_guess(self, points: Points, scale: Array, manner: Manner) -> Searches:
        """A state whose guess is 0 stays there if it can, unless it may be needed for another to be present."""
        guess = self._guess(points)[:, None]
        is_needed = self._is_present | ((self._is_present.any() or manner is Manner.FLOW) & ~self._is_species)
        x = np.where((guess == 0) & is_needed, _SEED * scale[:, None], guess)
        repels = (x != 0) & ((self._is_fed(points)[:, None] == 0) | (manner is Manner.FLOW))
        return self._searches(points, scale, x, repels * Repulsion.WHILE_GROWING, manner)

    def _many(self, scale: Array) -> Array:
        """The start at which each present state is a good part of its patch, however few it began with."""
        return np.where(self._is_present, 0.3 * self._greatest(scale)[:, None], scale[:, None])

    def _from_many(self, points: Points, scale: Array) -> Searches:
        return self._searches(points, scale, self._many(scale), Repulsion.WHILE_GROWING, Manner.FLOW)

    def _along_flow(self, points: Points, scale: Array) -> Searches:
        """From many of the present states, from few of them, from few of the others, and from far above."""
        named, own = self._is_present | self._in_box, scale[:, None]
        above = 1e6 if self._spread.above else np.where(named, 30, 1)
        starts = (
            self._many(scale),
            *(own * x for x in (np.where(named, 1e-10, 1), np.where(named, 1, 0.02), above)),
        )
        return self._searches(
            points, scale, np.concatenate(starts, axis=1), Repulsion.WHILE_GROWING, Manner.FLOW
        )

    def _shares(self, count: int, seed: int) -> Array:
        """Numbers from 0 to 1, as (entries, count, 1). Each unknown has one in each of `count` equal parts.

        Half the searches have one number for all entries of an unknown, and the others one for each.
        """
        random, problem = np.random.default_rng(seed), self._problem

        def spread(rows: int) -> Array:
            parts = random.permuted(np.tile(np.arange(count), (rows, 1)), axis=1)
            return np.asarray((parts + random.uniform(size=parts.shape)) / count)

        alike = spread(len(problem.unknowns))[problem.by_entry(list(range(len(problem.unknowns))))]
        has_entries = problem.by_entry([bool(x.space) for x in problem.symbols])[:, None]
        return np.where(has_entries & (np.arange(count) % 2 == 1), spread(problem.size), alike)[..., None]

    def _about(self, scale: Array, shares: Array) -> Array:
        """Starts about the states' own scales, and as many about the greatest. Half of each spread widely."""
        position = np.arange(shares.shape[1])[:, None]
        decades = self._spread.decades * np.where(position // 2 % 2, 1, 0.4)
        middle = np.where(position // 4 % 2, 0.1 * self._greatest(scale)[:, None], scale[:, None])
        return np.asarray(middle * 10 ** (decades * (2 * shares - 1)))

    def _signs(self, count: int, seed: int) -> Array:
        return np.where(self._shares(count, seed) < 0.5, -1, 1)

    def _scattered(self, points: Points, scale: Array) -> Searches:
        far_above = scale[:, None] * 10.0 ** np.array(self._spread.above)[:, None]
        x = np.concatenate([self._about(scale, self._shares(self._spread.scattered, 0)), far_above], axis=1)
        return self._searches(points, scale, x, Repulsion.WHILE_GROWING, Manner.NEWTON)

    def _of_either_sign(self, points: Points, scale: Array) -> Searches:
        x = self._about(scale, self._shares(self._spread.scattered, 0)) * self._signs(
            self._spread.scattered, 1
        )
        return self._searches(points, scale, x, Repulsion.NEVER, Manner.NEWTON)

    def _beside_feature(self, points: Points, scale: Array, *, position: int) -> Searches:
        span, middle = self._features.locate(points, scale, position)
        shares = _BESIDE * np.array([-1, -1, 1, 1])[:, None]
        x = np.empty((len(scale), len(shares), max(scale.shape[1], middle.shape[1])))
        x[:], x[span] = scale[:, None], middle[:, None] * (1 + shares)
        return self._searches(points, scale, x, Repulsion.ALWAYS, _in_both_directions(len(shares)), _BESIDE)

    def in_box(self, points: Points, scale: Array, *, seed: int) -> Searches:
        """Newton's searches from all over the box: evenly, crowded towards its low end, and on its faces."""
        count = min(_BOX_STARTS << min(int(self._in_box.sum()) - 1, 8), _MOST_BOX_STARTS)
        shares, kind = self._shares(count, 3 * seed), np.arange(count)[:, None] // 8 % 4
        low, high = (limit[:, None] for limit in self.limits(points))
        low = np.where(self._is_present, np.maximum(low, 0), low)
        inside = low + (high - low) * np.where(
            (kind == 1) & (low >= 0), 10 ** (-_BOX_DECADES * shares), shares
        )
        has_negatives = (self._in_box & (low < 0)).any(axis=0)
        outside = self._about(scale, shares) * np.where(has_negatives, self._signs(count, 3 * seed + 1), 1)
        x = np.where(self._in_box, inside, outside)
        x = np.where((kind >= 2) & (self._signs(count, 3 * seed + 2) < 0) & ~self._is_present, 0, x)
        repulsion = np.array([Repulsion.ALWAYS, Repulsion.WHILE_GROWING, Repulsion.ALWAYS, Repulsion.NEVER])[
            kind
        ]
        return self._searches(points, scale, x, (x != 0) * repulsion, Manner.NEWTON)

    def between(self, points: Points, scale: Array, first: Array, second: Array) -> Searches:
        """Newton's searches from the line between two roots, where a third with a small basin tends to lie."""
        x = first[:, None] + (second - first)[:, None] * np.repeat(_BETWEEN, 2)[:, None]
        return self._searches(
            points, scale, x, (x != 0) * Repulsion.ALWAYS, _in_both_directions(x.shape[1]), _FIRST_REACH
        )

    def on_edges(self, points: Points, scale: Array, rest: Array) -> Searches:
        """Newton's searches from a `rest` with states at 0. Each raises one of those, and has the others at exactly 0.

        A trace of the infected is enough to drain the susceptible, which would hide that any number of them is at rest.
        """
        problem = self._problem
        unknown = problem.by_entry(list(range(len(problem.unknowns))))[:, None, None]
        is_raised = unknown == np.arange(len(problem.sought))[:, None]
        x = np.where(is_raised & (rest[:, None] == 0), _RAISED * scale[:, None], rest[:, None])
        searches = self._searches(points, scale, x, Repulsion.NEVER, Manner.NEWTON)
        return searches._replace(
            start=np.where(((x == 0) & ~self._is_weight)[: self._size], 0, searches.start)
        )
