"""A small perturbation of the states, which follows the model's tangent equations v' = J v.

Its entries are stepped as states are. It is scaled back to length 1 now and then, and the logarithms of those factors add
up to its growth (Benettin, Galgani, Giorgilli and Strelcyn, 1980). `saltation` takes it across switches.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from sweepcore.codegen.nodes import Variable
from sweepcore.language.calculus import derivative, derivatives
from sweepcore.language.couplings import anywhere, grand_total
from sweepcore.language.functions import LOG, SQRT
from sweepcore.language.graph import ZERO, Node, T, finite, fold, where
from sweepcore.language.operations import OR
from sweepcore.solver.clock import Clock
from sweepcore.solver.component import Component
from sweepcore.solver.faults import Cause
from sweepcore.solver.sliding import Sliding

# Gives expressions their values at a time, with the states as they are.
At: TypeAlias = Callable[[Iterable[Node], Node], list[Node]]
# It is scaled back once it has grown or shrunk by this factor.
_RANGE = 1e30
# The share of a fresh direction that is added as a window opens. The fastest one may have died out before then.
_FRESH = 1e-6
# A sum that is this small beside its first term is what rounding leaves of 0.
_CANCELLED = 1e-10


def cancelling(x: Node, change: Node) -> Node:
    """x + change. What is left by rounding would outlast all parts of the perturbation that shrink."""
    return where(abs(x + change) < _CANCELLED * abs(x), 0, x + change)


class Tangent:
    """The perturbation's variables.

    Attributes:
        parts: For each perturbed state, its perturbation.
        symbols: The same, as it stands in expressions.
        delay: At a stop on a switch, how much later the perturbed solution gets there.
    """

    def __init__(
        self,
        clock: Clock,
        sliding: Sliding,
        at: At,
        parts: Mapping[Node, Component],
        rates: Mapping[Node, Node],
    ) -> None:
        """The parts hold their first values. `rates` are the states', before any is kept on its level."""
        self._code, self._clock, self._sliding, self._at, self._rates = clock.code, clock, sliding, at, rates
        self.parts, self.symbols = parts, {state: part.symbol for state, part in parts.items()}
        self.delay = self._code.variable("delay", ZERO)
        self._seeds = {c.value: self._code.variable(f"seed_{c.name}", c.value) for c in parts.values()}
        self._growths: dict[Variable, Node] = {}

    def growth_from(self, time: Node) -> Variable:
        """A variable to which each logarithm is added. It will be read for a window that opens at this time."""
        growth = self._code.variable("log_growth", ZERO)
        self._growths[growth] = time
        return growth

    def fail(self, condition: Node) -> None:
        """Ends the runs that have no tangent here, if a window is open."""
        is_open = fold(OR, (time + self._clock.roundoff < self._clock.t for time in self._growths.values()))
        self._clock.fail(condition & is_open, Cause.NO_TANGENT)

    def through(self, changes: Iterable[tuple[Node, Node]]) -> dict[Variable, Node]:
        """Its new values at an event that makes these changes."""
        chosen = {self.parts[state].value: value for state, value in changes if state in self.parts}
        return dict(zip(chosen, derivatives([*chosen.values()], self.symbols | {T: self.delay}), strict=True))

    @property
    def _size(self) -> Node:
        return grand_total(abs(x) for x in self._seeds)

    def normalise(self, lanes: Node, *, counts: bool = True) -> None:
        """Scales it to length 1, which usually `counts` as growth. If an event has made it 0, it stays so, and its growth is -inf."""
        code = self._code
        size = code.variable("tangent_size", self._size)
        scaled = (x / size for x in self._seeds)
        length = code.variable(
            "tangent_length", where(size > 0, size * SQRT(grand_total(x * x for x in scaled)), 0)
        )
        factor = where(length > 0, 1 / length, 0)
        values: dict[Variable, Node] = {
            x: factor * x for c in self.parts.values() for x in (c.value, c.slope)
        }
        code.set(values | {growth: growth + LOG(length) for growth in self._growths if counts}, only=lanes)
        self.fail(lanes & ~finite(size))

    def refresh(self, lanes: Node) -> None:
        """At a stop, with length 1: gives it a little of every direction."""
        fresh = {x: where(finite(self._size), x, 0) + _FRESH * seed for x, seed in self._seeds.items()}
        self._code.set(fresh, only=lanes)
        self.keep_on_switches(self._clock.segment_start, lanes)
        self.normalise(lanes, counts=False)

    def keep_on_switches(self, time: Node, lanes: Node) -> None:
        """Where the solution slides along a switch, so does its neighbour. What points off the switch is pushed back."""
        for slide in self._sliding.slides.values():
            off = derivative(self._sliding.gap_of(slide), self.symbols)
            push = {slide.weight: where(slide.sliding, off / (slide.below - slide.above), 0)}
            with self._code.when(slide.sliding & lanes):
                pushes = self._at(derivatives([self._rates[state] for state in self.parts], push), time)
                pairs = zip(self._seeds, pushes, strict=True)
                values = {x: cancelling(x, change) for x, change in pairs if change is not ZERO}
                self._code.set(values, only=anywhere([slide.sliding]) & lanes)

    def after_step(self, time: Node, lanes: Node) -> Node:
        """Once the components hold a step's end. Gives the lanes in which it was scaled."""
        self.keep_on_switches(time, lanes)
        size = self._size
        due = self._code.variable("rescaled", ((size > _RANGE) | ((size < 1 / _RANGE) & (size > 0))) & lanes)
        with self._code.when(due):
            self.normalise(due)
        return due
