"""Runs the rules of a search with NumPy, for equations that a search kernel cannot hold: a period's map, or a large network."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sweepcore.language.graph import Node, broadcast
from sweepcore.language.operations import Array
from sweepcore.solver.equilibria.equations import Equations
from sweepcore.solver.equilibria.problem import SteadyProblem
from sweepcore.solver.equilibria.search import End, Ends, Searches, Symbols, search_rules
from sweepcore.solver.equilibria.totals import Totals, weighted
from sweepcore.solver.inner_runs import Points, recipe_for, taken


class LinearSystem(NamedTuple):
    """The values of the `Rules` of these names, as (entries, searches), and the `totals` that replace some rows."""

    sizes: Array
    row_factors: Array
    diagonal: Array
    right_sides: list[Array]
    totals: Totals


class Linearised(NamedTuple):
    """The values of the `Symbols` of these names at one iterate. `solve` gives their `solutions` and their `sign`."""

    rates: Array
    terms: Array
    own_terms: Array
    leaks: Array
    solve: Callable[[LinearSystem], tuple[Sequence[Array], Array]]


class _Stage:
    """Computes some of the rules, each as (entries, searches or 1)."""

    def __init__(self, *roots: Node) -> None:
        self._roots, self._recipe = roots, recipe_for(roots, ())

    def __call__(self, points: Points, values: dict[Node, Array]) -> list[Array]:
        found = self._recipe(points.evaluator(values), np.asarray)
        return [found[root][:, 0] for root in self._roots]


class IteratedEquations(Equations):
    """Equations whose searches are run from Python, an iteration at a time. Those that have ended are dropped."""

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        super().__init__(problem, inputs)
        self._symbols, rules = Symbols(problem.sought_size), search_rules(problem, self.accuracy)
        self._first, self._following = (
            ([x for x, _ in pairs], _Stage(*(broadcast(value, x.space) for x, value in pairs)))
            for pairs in (rules.first, rules.following)
        )
        self._sizes = _Stage(rules.sizes, rules.magnitudes)
        self._system = _Stage(rules.row_factors, rules.diagonal, *rules.right_sides)

    @abstractmethod
    def linearised(self, points: Points, searches: Searches, x: Array, magnitudes: Array) -> Linearised:
        """The equations at the iterates x of some searches."""

    def search(self, points: Points, searches: Searches, totals: Totals) -> Ends:
        s, shape = self._symbols, (self.problem.sought_size, points.size)
        ends, running = Ends(np.empty(shape), np.empty(shape), np.empty(points.size)), np.arange(points.size)
        values = dict(zip(s.given, (*searches, totals.is_pivot.astype(float)), strict=True))
        symbols, first = self._first
        values |= zip(symbols, first(points, values), strict=True)
        while len(running):
            points.interrupt.check()
            values |= self._iteration(points, values, totals)
            if (has_ended := values[s.end][0] != End.RUNNING).any():
                for found, symbol in zip(ends, (s.x, s.error, s.end), strict=True):
                    found[..., running[has_ended]] = values[symbol][:, has_ended]
                kept = np.flatnonzero(~has_ended)
                running, points, totals = running[kept], points.among(kept), totals.among(kept)
                values = {symbol: taken(x, kept) for symbol, x in values.items()}
        return ends

    def _iteration(self, points: Points, carried: dict[Node, Array], totals: Totals) -> dict[Node, Array]:
        s, shape = self._symbols, (self.problem.sought_size, points.size)
        x, sizes, magnitudes = (
            np.broadcast_to(x, shape) for x in (carried[s.x], *self._sizes(points, carried))
        )
        *found, solve = self.linearised(points, Searches(*(carried[x] for x in s.given[:-1])), x, magnitudes)
        values = carried | dict(zip((s.rates, s.terms, s.own_terms, s.leaks), found, strict=True))
        values[s.total_gap] = values[s.total_terms] = np.zeros((len(x), 1))
        if totals.is_pivot.any():
            values[s.total_gap] = totals.amounts - weighted(totals.weights, x)
            values[s.total_terms] = weighted(abs(totals.weights), sizes)
        factors, diagonal, *right_sides = (np.broadcast_to(x, shape) for x in self._system(points, values))
        solutions, sign = solve(LinearSystem(sizes, factors, diagonal, right_sides, totals))
        values |= dict(zip(s.solutions, solutions, strict=True)) | {s.sign: sign[None]}
        symbols, following = self._following
        return dict(zip(symbols, following(points, values), strict=True))
