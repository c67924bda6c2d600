"""Gives each switch on a state a weight, so that an equilibrium can rest on it, as a solution slides along it.

The rates become (1 - w) f⁻ + w f⁺. The weight w is 0 or 1 by the side of the switch, or else between them with the gap at 0.
"""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from sweepcore.language import operations as op
from sweepcore.language.blending import blended
from sweepcore.language.calculus import derivative
from sweepcore.language.couplings import smallest
from sweepcore.language.graph import ONE, ZERO, Node, State, finite, fold, is_static, where
from sweepcore.language.switches import ChangesContinuously, compared
from sweepcore.language.traverse import rewrite, walk
from sweepcore.solver.equilibria.problem import Role, Unknown

# Each switch in a condition doubles that condition's graph. Any further ones get no weight.
_MOST_SWITCHES = 8


def _mix(weight: Node, lower: Node, upper: Node) -> Node:
    """The blend of two sides. One that has no weight may have no value either."""
    lower, upper = (
        where(finite(lower) | (weight < 1), lower, 0),
        where(finite(upper) | (weight > 0), upper, 0),
    )
    return (1 - weight) * lower + weight * upper


class Weights(NamedTuple):
    """The pair of values a and b of each switch a < b, with its weight."""

    pairs: dict[tuple[Node, Node], Node]

    @classmethod
    def of(cls, rates: list[Node], sought: Collection[Node]) -> "Weights":
        """The weights of the switches in some rates that the `sought` states move."""
        moves = ChangesContinuously(sought)
        pairs: dict[tuple[Node, Node], Node] = {}
        for node in walk(rates, is_static):
            if node.operation in (op.LESS, op.LESS_EQUAL) and any(map(moves, node.args)):
                a, b = compared(node)
                if (b, a) not in pairs and len(pairs) < _MOST_SWITCHES:
                    pairs.setdefault((a, b), State(("weight", len(pairs)), node.space))
        return cls(pairs)

    def blend(self, roots: list[Node]) -> list[Node]:
        """Expressions in which each of these switches is blended by its weight."""
        sides = {pair: State(("side", weight), weight.space) for pair, weight in self.pairs.items()}

        def by_side(node: Node, args: list[Node]) -> Node:
            a, b = compared(node) if node.operation in (op.LESS, op.LESS_EQUAL) else (ZERO, ZERO)
            if (a, b) in sides or (b, a) in sides:
                return sides[a, b] if (a, b) in sides else ~sides[b, a]
            return node.with_args(args)

        roots = list(map(rewrite(roots, by_side, is_static).__getitem__, roots))
        for pair, weight in self.pairs.items():
            roots = list(
                map(blended(roots, sides[pair], (ZERO, ONE), partial(_mix, weight)).__getitem__, roots)
            )
        return roots

    def unknowns(self) -> list[Unknown]:
        pairs, gaps = self.pairs.items(), self.blend([b - a for a, b in self.pairs])
        return [
            Unknown(w, Role.WEIGHT, gap, ZERO, a < b) for ((a, b), w), gap in zip(pairs, gaps, strict=True)
        ]


def rests_are_attracting(unknowns: list[Unknown]) -> Node:
    """The condition that no switch on which an equilibrium rests drives a solution away on both of its sides."""
    rates = {x.symbol: x.rate for x in unknowns if x.role is not Role.WEIGHT}
    holds = []
    for weight, gap in ((x.symbol, x.rate) for x in unknowns if x.role is Role.WEIGHT):
        push = derivative(gap, {x: derivative(rate, {weight: ONE}) for x, rate in rates.items()})
        holds.append(smallest((weight <= 0) | (weight >= 1) | ~(push > 0)))
    return fold(op.AND, holds, ONE)
