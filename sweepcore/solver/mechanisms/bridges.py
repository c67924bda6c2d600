"""What a value does within a kick of noise: it follows a Brownian bridge from before the kick to after it.

The highest point of a bridge that rises by d, with the variance v, lies (d + √(d² + 2 v E)) / 2 above its start, where E is
an exponential variate (Glasserman, 2004, Monte Carlo Methods in Financial Engineering, section 6.4). Where the noise is a
multiple of the value, the bridge is that of its logarithm, and so cannot reach 0.
"""

from contextlib import AbstractContextManager
from typing import Self

from sweepcore.codegen.nodes import entry_number, verbatim
from sweepcore.language.calculus import derivative, rounding_errors
from sweepcore.language.couplings import Sum, summed_to, total
from sweepcore.language.functions import EXPM1, LOG1P, SQRT
from sweepcore.language.graph import ONE, ZERO, Node, Value, broadcast, equal, finite, signum, where
from sweepcore.language.noise import couplings_of
from sweepcore.language.traverse import states_in, substitute
from sweepcore.solver.mechanisms.kicks import Kicks, Source
from sweepcore.solver.mechanisms.mechanism import StepLoop

# The generator gives no exponential variate above this.
_LARGEST_VARIATE = 37


class Bridge:
    """Follows one value through each kick. A mechanism calls `begin` from `before_kick`, and `end` from `after_kick`."""

    @classmethod
    def of(cls, loop: StepLoop, value: Node) -> Self | None:
        """The bridge of a value, or None if no noise moves it."""
        kicked = (x for x in loop.every(Kicks) if derivative(value, dict(x.noises.terms)) is not ZERO)
        return next((cls(kicks, value) for kicks in kicked), None)

    def __init__(self, kicks: Kicks, value: Node) -> None:
        self._kicks, self._value, self._code = kicks, value, kicks.code
        self.before, self._rise, self._variance, self._scale = (
            self._code.declare(name, value.space) for name in ("unkicked", "rise", "variance", "scale")
        )
        kicked = states_in(value) & dict(kicks.noises.terms).keys()
        self._may_be_proportional = kicked <= set(kicks.noises.positive)

    def _now(self, root: Node) -> Node:
        return self._kicks.system.at([root], self._kicks.clock.t)[0]

    def begin(self) -> None:
        code, value, noises = self._code, self._value, self._kicks.noises
        code.assign({self.before: self._now(value), self._variance: ZERO})
        change = derivative(value, dict(noises.terms))
        for source in noises.sources:
            if (own := derivative(change, {source.variates: source.variates})) is not ZERO:
                self._add_variance(own, source)
        if self._may_be_proportional:
            # The part of the value that is in proportion to the states. It counts only if no terms cancel in it.
            part = derivative(value, {x: x for x in noises.positive})
            (terms,) = rounding_errors([value], noises.positive)
            code.assign({self._scale: self._now(where(abs(part) > 0.999 * terms, part, 0))})

    def _add_variance(self, change: Node, source: Source) -> None:
        """Adds the variance of a `change` that is linear in one source's variates."""
        code, variates, variance = self._code, source.variates, self._variance

        def given(root: Node, values: Node) -> Node:
            return self._now(substitute([root], {variates: broadcast(values, variates.space)})[0])

        def correlated(values: Node) -> Node:
            return substitute([source.correlated], {source.independent: values})[0]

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
                    column = given(change, correlated(unit))
                    code.assign({variance: variance + column * column})
                else:
                    code.assign({weights: where(unit, given(change, unit), weights)})
        # The square root of the correlation matrix is symmetric, so it serves as its own transpose.
        if not change.space:
            code.assign({variance: variance + total(correlated(weights) * correlated(weights))})

    def end(self) -> None:
        variance = where(finite(self._variance), self._variance, 0)
        self._code.assign({self._rise: self._now(self._value) - self.before, self._variance: variance})

    def when_it_may_pass(self, sign: Value, level: Node, lanes: Node) -> AbstractContextManager[None]:
        """Skips a block unless `sign` times the value may have reached a level. That spares most of the variates."""
        rise, most = sign * self._rise, 2 * _LARGEST_VARIATE * self._variance
        reach = rise + SQRT(rise * rise + most)
        if self._may_be_proportional:
            # This bound holds for the logarithm's bridge too, unless that can more than double the value.
            lanes_with_more = reach > abs(self._scale)
            return self._code.when(
                lanes & ((sign * self.before + reach + abs(rise) >= level) | lanes_with_more)
            )
        return self._code.when(lanes & (sign * self.before + reach >= level))

    def highest(self, sign: Value) -> Node:
        """The greatest value of `sign` times the value, within the kick. All bridges of one entry share their variate."""
        kicks, space = self._kicks, self._value.space
        has_own = space and any(source.variates.space for source in kicks.noises.sources)
        entry = entry_number(space) if space and has_own else ZERO
        variate = kicks.noises.random_key.variate("exponential", kicks.count, entry)
        rise, spread = sign * self._rise, 2 * variate * self._variance
        gain = 0.5 * (rise + SQRT(rise * rise + spread))
        if self._may_be_proportional:
            scale = sign * self._scale
            growth = LOG1P(rise / scale)
            most = 0.5 * (growth + signum(scale) * SQRT(growth * growth + spread / scale / scale))
            gain = where(finite(most), scale * EXPM1(most), gain)
        return sign * self.before + gain
