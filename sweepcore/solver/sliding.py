"""Solutions that slide along a switch, because the rates on both of its sides push towards it.

On such a switch, everything that jumps is a blend (1 - w) f⁻ + w f⁺ of its two sides. The weight that keeps the gap g at
zero is w = g'⁻ / (g'⁻ - g'⁺) (Filippov, 1988, Differential Equations with Discontinuous Righthand Sides, section 4).
Crossing back and forth instead would take ever more stops.
"""

from collections.abc import Mapping
from typing import NamedTuple

from sweepcore.codegen.nodes import Variable
from sweepcore.codegen.writer import Writer
from sweepcore.language.blending import blended, nodes_reading
from sweepcore.language.calculus import derivative
from sweepcore.language.couplings import Coupling
from sweepcore.language.graph import ONE, ZERO, Node, State, T, where
from sweepcore.language.traverse import inherit_names, substitute, walk
from sweepcore.solver.switches import Switch, Switches

# Each switch in a condition doubles that condition's graph. Once the rates have grown by this factor, and by this many
# nodes more, further switches are not blended.
_GROWTH, _ALLOWANCE = 8, 2000
# A sliding solution has left its switch if the gap drifts by this share of the jump in its rate.
DRIFT = 1e-8


class Slide(NamedTuple):
    """A switch whose gap moves at another rate on each side, so that a solution can slide along it.

    Attributes:
        sliding: Whether the solution is on it in this segment. Its sign is then 0.
        below, above: How fast the gap would change on its negative side, and on its positive side.
        weight: The share of the positive side in the blend.
        is_coupled: Whether its weight and another's may depend on each other, which these formulas do not allow for.
    """

    switch: Switch
    sliding: Variable
    below: Node
    above: Node
    weight: Node
    is_coupled: bool


class Level(NamedTuple):
    """A switch that compares just one `state` with a `value` that no rate changes."""

    state: Node
    value: Node


class _Candidate(NamedTuple):
    """A slide whose weight is still a symbol."""

    switch: Switch
    sliding: Variable
    weight: Node


class Sliding:
    """The switches in some held `rates` along which a solution could slide, and the blending of expressions there.

    A state that slides along one of its `levels` is kept exactly on it, so that rounding decides no condition on it.
    """

    def __init__(self, code: Writer, switches: Switches, rates: Mapping[Node, Node]) -> None:
        self._code, self._switches = code, switches
        self._candidates: list[_Candidate] = []
        self.slides: dict[Switch, Slide] = {}
        mixed = list(rates.values())
        largest_size = _GROWTH * len(walk(mixed)) + _ALLOWANCE if switches.all else 0
        for switch in switches.all:
            if switch.side in walk([derivative(switch.gap, {T: ONE, **rates})]):
                sliding = code.variable("sliding", ZERO, switch.gap.space)
                self._candidates.append(_Candidate(switch, sliding, State(sliding.storage, sliding.space)))
                mixed = self._blended(mixed, self._candidates[-1])
                if len(walk(mixed)) > largest_size:
                    break
        if self._candidates:
            self._solve_weights({T: ONE, **dict(zip(rates, switches.with_signs(mixed), strict=True))})
        moving = {state for state, rate in rates.items() if rate is not ZERO}
        self.levels = {
            switch: Level(state, switches.with_signs([value])[0])
            for switch in self.slides
            for state, value in (switch.compared, switch.compared[::-1])
            if state in moving and state.space == switch.gap.space and {T, *moving}.isdisjoint(walk([value]))
        }

    def reads_a_level(self, expression: Node) -> bool:
        """Whether an expression reads a state that may stop on a level."""
        states = {level.state for level in self.levels.values()}
        return bool(states) and not states.isdisjoint(walk([expression]))

    @property
    def stopping(self) -> list[Switch]:
        """The switches that a solution may reach and not pass."""
        switches = self._switches.all
        return [s for s in switches if s in self.slides or (s.has_sides and self.reads_a_level(s.gap))]

    def kept_level(self, state: Node, rate: Node) -> Node:
        """A state's blended rate, without the rounding that is left of it on a level."""
        for slide in (self.slides[switch] for switch, level in self.levels.items() if level.state is state):
            is_rounding = abs(rate) <= DRIFT * (slide.below - slide.above) if slide.is_coupled else ONE
            rate = where(slide.sliding & is_rounding, 0, rate)
        return rate

    def blend(self, roots: list[Node]) -> list[Node]:
        """Held expressions with their sides read from the signs, or blended where the solution slides."""
        for candidate in self._candidates:
            roots = self._blended(roots, candidate)
        weights = {c.weight: self.slides[c.switch].weight for c in self._candidates}
        return self._switches.with_signs(self._code.substitute(roots, weights))

    def _solve_weights(self, rates: dict[Node, Node]) -> None:
        """Takes the switches in an order in which each gap's drift reads only the weights found before it."""
        gaps = self._switches.with_signs(c.switch.gap for c in self._candidates)
        drifts = {c: derivative(gap, rates) for c, gap in zip(self._candidates, gaps, strict=True)}
        reads = {c: set(walk([drift])) for c, drift in drifts.items()}
        weights: dict[Node, Node] = {}
        while drifts:
            depends_on = {c: [o for o in drifts if o is not c and o.weight in reads[c]] for c in drifts}
            c = min(drifts, key=lambda c: len(depends_on[c]))
            drift = drifts.pop(c)
            others = {other.weight: ZERO for other in depends_on[c]} | weights
            below, above = (substitute([drift], others | {c.weight: x})[0] for x in (ZERO, ONE))
            weights[c.weight] = where(c.sliding, below / (below - above), 0)
            self._code.names.setdefault(weights[c.weight], "blend")
            between_patches = c.weight.space and any(
                isinstance(node, Coupling) for node in nodes_reading(c.weight, [drift])
            )
            is_coupled = bool(depends_on[c] or between_patches)
            self.slides[c.switch] = Slide(c.switch, c.sliding, below, above, weights[c.weight], is_coupled)

    def _blended(self, roots: list[Node], candidate: _Candidate) -> list[Node]:
        switch, sliding, weight = candidate
        sides = switch.sign - sliding, switch.sign + sliding
        new = blended(roots, switch.side, sides, lambda lower, upper: lower + weight * (upper - lower))
        return list(map(inherit_names(self._code.names, new).__getitem__, roots))
