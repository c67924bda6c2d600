"""Where the searches at a point start. The same numbers spread them at every point, so no point depends on another."""

import numpy as np

from sweepcore.language.graph import NAN, ZERO, Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_slices
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.search import FLOOR, Repulsion, Searches
from sweepcore.solver.inner_runs import Points, Vector, by_symbol

# A state that must be present, and whose guess is 0, starts at this share of its scale.
_SEED = 1e-3
# Starts spread over so many powers of ten on each side of a state's scale, and below the top of its box.
_DECADES, _BOX_DECADES = 2.5, 5
# The further searches along the flow start with the present states and the others at these multiples of their scales.
_FLOW_STARTS = ((30, 30), (1e-4, 1), (1, 0.02))
_NEWTON_STARTS, _COSTLY_NEWTON_STARTS = 16, 2
# In each round of the search of a box: the starts for one entry, and the most for any number.
_BOX_STARTS, _MOST_BOX_STARTS = 32, 256


class Starts:
    """Makes the `Searches` of a problem. Each array of those is (entries, searches, points or 1) here."""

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
        self._in_box = problem.by_entry([bool(x.box) for x in unknowns])[:, None, None]
        self._is_species = problem.by_entry([x.is_species for x in unknowns])[:, None, None]

    def limits(self, points: Points) -> tuple[Array, Array]:
        """The least and the greatest value that each entry of an answer may have."""
        low, high, box_low, box_high = (limit(points) for limit in self._limits)
        return np.fmax(low, box_low), np.fmin(high, box_high)

    def scale(self, points: Points) -> Array:
        """Each entry's usual size: that of its box or its guess, or else the greatest in its state or in any."""
        sizes = np.where(
            self._in_box[:, 0], np.maximum(*map(abs, self.limits(points))), abs(self._guess(points))
        )
        greatest = sizes.max(axis=0)
        for span in entry_slices(x.space for x in self._problem.symbols):
            for fallback in (sizes[span].max(axis=0), greatest, 1):
                sizes[span] = np.where(sizes[span] > 0, sizes[span], fallback)
        return sizes

    def _searches(
        self, points: Points, scale: Array, x: Array, repels: Array | bool, *, follows_flow: bool
    ) -> Searches:
        """Searches from x, moved within the states' bounds. The other states keep away from 0 where they `repel`."""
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
        of_present = Repulsion.WHILE_GROWING if follows_flow else Repulsion.ALWAYS
        repulsion = np.where(self._is_present, of_present, repels * 1.0)
        return Searches(
            x[: self._size],
            scale[: self._size],
            repulsion[: self._size],
            np.full((1, 1, 1), float(follows_flow)),
        )

    def from_guess(self, points: Points, scale: Array, *, follows_flow: bool) -> Searches:
        """A state whose guess is 0 stays there if it can, unless it may be needed for another to be present."""
        guess = self._guess(points)[:, None]
        is_needed = self._is_present | (self._is_present.any() & ~self._is_species)
        x = np.where((guess == 0) & is_needed, _SEED * scale[:, None], guess)
        return self._searches(points, scale, x, x != 0, follows_flow=follows_flow)

    def along_flow(self, points: Points, scale: Array, *, is_costly: bool) -> Searches:
        multiples = np.array(_FLOW_STARTS[:1] if is_costly else _FLOW_STARTS).T[..., None]
        x = scale[:, None] * np.where(self._is_present | self._in_box, *multiples)
        return self._searches(points, scale, x, True, follows_flow=True)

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
        """Half of these starts spread widely about the scale, and half stay near it."""
        decades = np.where(np.arange(shares.shape[1]) // 2 % 2, _DECADES, 0.4 * _DECADES)[:, None]
        return np.asarray(scale[:, None] * 10 ** (decades * (2 * shares - 1)))

    def _signs(self, count: int, seed: int) -> Array:
        return np.where(self._shares(count, seed) < 0.5, -1, 1)

    def scattered(self, points: Points, scale: Array, *, is_costly: bool) -> Searches:
        shares = self._shares(_COSTLY_NEWTON_STARTS if is_costly else _NEWTON_STARTS, 0)
        return self._searches(points, scale, self._about(scale, shares), True, follows_flow=False)

    def of_either_sign(self, points: Points, scale: Array, *, is_costly: bool) -> Searches:
        count = _COSTLY_NEWTON_STARTS if is_costly else _NEWTON_STARTS
        x = self._about(scale, self._shares(count, 0)) * self._signs(count, 1)
        return self._searches(points, scale, x, False, follows_flow=False)

    def in_box(self, points: Points, scale: Array, seed: int) -> Searches:
        """Newton's searches from all over the box: evenly, crowded towards its low end, and on its faces."""
        count = min(_BOX_STARTS << min(np.count_nonzero(self._in_box) - 1, 8), _MOST_BOX_STARTS)
        shares, kind = self._shares(count, 3 * seed), np.arange(count)[:, None] // 4 % 4
        low, high = (limit[:, None] for limit in self.limits(points))
        low = np.where(self._is_present, np.maximum(low, 0), low)
        inside = low + (high - low) * np.where(
            (kind == 1) & (low >= 0), 10 ** (-_BOX_DECADES * shares), shares
        )
        has_negatives = (self._in_box & (low < 0)).any(axis=0)
        outside = self._about(scale, shares) * np.where(has_negatives, self._signs(count, 3 * seed + 1), 1)
        x = np.where(self._in_box, inside, outside)
        on_face = (kind == 3) & (self._signs(count, 3 * seed + 2) < 0) & ~self._is_present
        return self._searches(points, scale, np.where(on_face, 0, x), (kind < 2)[None], follows_flow=False)
