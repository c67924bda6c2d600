"""What a value does within a kick of noise: it follows a Brownian bridge from before the kick to after it.

The highest point of a bridge that rises by d, with the variance v, lies (d + √(d² + 2 v E)) / 2 above its start, where E is
an exponential variate (Glasserman, 2004, Monte Carlo Methods in Financial Engineering, section 6.4). Where the noise fades
out at a level, the bridge is that of the logarithm of the distance from it, and so cannot pass it.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Self

from sweepcore.codegen.nodes import entry_number, verbatim
from sweepcore.language.calculus import derivative, rounding_errors
from sweepcore.language.couplings import Largest, Sum, largest, summed_to, total
from sweepcore.language.functions import EXPM1, LOG1P, SQRT
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Node,
    Value,
    broadcast,
    equal,
    finite,
    fold,
    is_static,
    maximum,
    signum,
    unequal,
    where,
)
from sweepcore.language.noise import couplings_of
from sweepcore.language.operations import MINIMUM
from sweepcore.language.traverse import rewrite, states_in, substitute
from sweepcore.solver.mechanisms.kicks import Kicks, Source
from sweepcore.solver.mechanisms.mechanism import StepLoop

# An exponential variate exceeds this with a chance of 1e-16.
_LARGEST_VARIATE = 37


def _as_sums(value: Node) -> Node:
    """A value with each `largest` as a sum that picks one entry. Its change is then linear in theirs, even at a tie."""

    def rule(node: Node, args: list[Node]) -> Node:
        node = node.with_args(args)
        if not isinstance(node, Largest):
            return node
        entries, position = node.args[0], entry_number(node.source)
        last = largest(where(equal(entries, node), position, -1), node.along)
        return total(where(equal(position, last), entries, 0), node.along)

    return rewrite([value], rule, is_static)[value]


def _distances(levels: Mapping[Node, list[Node]]) -> list[dict[Node, Node]]:
    """How far some states lie above their levels: one set of distances, or else one to those below and one to those above."""
    if not all(levels.values()):
        return []
    if all(len(own) == 1 for own in levels.values()):
        return [{x: x - level for x, (level,) in levels.items()}]

    def nearest(x: Node, side: int) -> Node:
        gaps = (side * (x - level) for level in levels[x])
        return side * fold(MINIMUM, (where(gap >= 0, gap, INF) for gap in gaps))

    return [{x: nearest(x, side) for x in levels} for side in (1, -1)]


class Bridge:
    """Follows one value through each kick. A mechanism calls `begin` from `before_kick`, and `end` from `after_kick`."""

    @classmethod
    def of(cls, loop: StepLoop, value: Node) -> Self | None:
        """The bridge of a value, or None if no noise moves it."""
        kicked = (x for x in loop.every(Kicks) if derivative(value, dict(x.noises.terms)) is not ZERO)
        return next((cls(kicks, value) for kicks in kicked), None)

    def __init__(self, kicks: Kicks, value: Node) -> None:
        self._kicks, self._value, self._code = kicks, value, kicks.code
        self.before, self._rise, self._variance = (
            self._code.declare(name, value.space) for name in ("unkicked", "rise", "variance")
        )
        noises, read = kicks.noises, states_in(value)
        change = derivative(_as_sums(value), dict(noises.terms))
        changes = {
            source: derivative(change, {source.variates: source.variates}) for source in noises.sources
        }
        self._changes = {source: own for source, own in changes.items() if own is not ZERO}
        levels = {
            x: [level for own, level in noises.levels if own is x] for x, _ in noises.terms if x in read
        }
        # The part of the value that each set of distances makes up. It counts only if no terms cancel in it.
        self._scales = [(self._code.declare("scale", value.space), own) for own in _distances(levels)]

    def _now(self, root: Node) -> Node:
        return self._kicks.system.at([root], self._kicks.clock.t)[0]

    def begin(self) -> None:
        code, value = self._code, _as_sums(self._value)
        code.assign({self.before: self._now(self._value), self._variance: ZERO})
        for source, change in self._changes.items():
            self._add_variance(change, source)
        for scale, distances in self._scales:
            part = derivative(value, distances)
            (terms,) = rounding_errors([value], {x: abs(gap) for x, gap in distances.items()})
            code.assign({scale: self._now(where(finite(part) & (abs(part) > 0.999 * terms), part, 0))})

    def _scale(self, sign: Value) -> Node:
        """How far `sign` times the value lies above a level: one that is in its way if there is any, and else one behind it."""
        first, *others = (sign * scale for scale, _ in self._scales)
        return where(first < 0, first, others[0]) if others else first

    def _add_variance(self, change: Node, source: Source) -> None:
        """Adds the variance of a `change` that is linear in one source's variates."""
        code, variates, variance = self._code, source.variates, self._variance

        def given(root: Node, values: Node) -> Node:
            return self._now(substitute([root], {variates: broadcast(values, variates.space)})[0])

        couplings = couplings_of(change, variates)
        if not (variates.space and couplings):
            code.assign({variance: variance + given(change, ONE) * given(change, ONE)})
            return
        weights = code.variable("weights", ZERO, variates.space)
        if len(couplings) == 1 and isinstance(couplings[0], Sum) and not change.space:
            terms = substitute([change], {couplings[0]: ONE})[0] * couplings[0].args[0]
            code.assign({weights: summed_to(given(terms, ONE), variates.space)})
        else:
            with code.counting("source", variates.space.size) as position:
                unit = equal(entry_number(variates.space), verbatim(f"lanes({position})"))
                if change.space:
                    column = given(change, source.correlate(unit))
                    code.assign({variance: variance + column * column})
                else:
                    code.assign({weights: where(unit, given(change, unit), weights)})
        # The square root of the correlation matrix is symmetric, so it serves as its own transpose.
        if not change.space:
            spread = source.correlate(weights)
            code.assign({variance: variance + total(spread * spread)})

    def end(self) -> None:
        variance = where(finite(self._variance), self._variance, 0)
        self._code.assign({self._rise: self._now(self._value) - self.before, self._variance: variance})

    def when_it_may_pass(self, sign: Value, level: Node, lanes: Node) -> AbstractContextManager[None]:
        """Skips a block unless `sign` times the value may have reached a level. That spares most of the variates."""
        rise, most = sign * self._rise, 2 * _LARGEST_VARIATE * self._variance
        reach = rise + SQRT(rise * rise + most)
        if self._scales:
            # This bound holds for the logarithm's bridge too, unless that can more than double the value.
            lanes_with_more = reach > abs(self._scale(sign))
            return self._code.when(
                lanes & ((sign * self.before + reach + abs(rise) >= level) | lanes_with_more)
            )
        return self._code.when(lanes & (sign * self.before + reach >= level))

    def _variate(self) -> Node:
        """The exponential variate of each entry, which all its bridges share. Entries whose noise is alike get like ones."""
        key, count, space = self._kicks.noises.random_key, self._kicks.count, self._value.space
        own = [source for source in self._changes if source.variates.space]
        if not (space and own):
            return key.variate("exponential", count)
        if own[0].variates.space != space or own[0].correlated is own[0].independent:
            return key.variate("exponential", count, entry_number(space))
        first, second = map(own[0].correlate, key.normal_pair(count, entry_number(space)))
        return 0.5 * (first * first + second * second)

    def highest(self, sign: Value) -> Node:
        """The greatest value of `sign` times the value, within the kick."""
        rise, spread = sign * self._rise, 2 * self._variate() * self._variance
        gain = 0.5 * (rise + SQRT(rise * rise + spread))
        if self._scales:
            scale = self._scale(sign)
            growth = LOG1P(maximum(rise / scale, -1))
            most = 0.5 * (growth + signum(scale) * SQRT(growth * growth + spread / scale / scale))
            gain = where(unequal(scale, 0) & (most < INF), scale * EXPM1(most), gain)
        return sign * self.before + gain
