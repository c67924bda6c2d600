"""Finds a value's local maxima, in memory that does not grow with the run.

A maximum counts once the value has risen to it, and has fallen from it, by more than a ripple of the method's own.

In a tile, some lane passes a maximum at nearly every step, and to look inside a step costs several steps. So such a
step is only held. All lanes' held steps are searched together, once one of them needs the room again.
"""

from abc import ABC, abstractmethod

from sweepcore.codegen.nodes import Variable, at_least, at_most
from sweepcore.language.calculus import rounding_errors
from sweepcore.language.graph import INF, ONE, ZERO, Node, Setting, finite, where
from sweepcore.solver.interpolant import Step, differentiated, falling_root, lowest_turn, value_at
from sweepcore.solver.reductions.reducer import Reads, Reducer, Reduction, ReductionCall
from sweepcore.solver.system import Endpoint

# The share of a value by which the method may make it waver on a steady state.
RIPPLE = Setting("ripple")
# A value near 0 wavers with the terms of its rate. Those are looked at if it rises by fewer ripples of the system's size.
_DOUBT = 1e4
# On a plateau, the time of the maximum is the first. A later value must be higher by this share to move it.
_CREEP = 1e-12
# A cubic whose ends slope the same way can turn only if its mean slope is below a third of the sum of theirs.
_FLAT = 0.4


class MaximumFinder(Reducer, ABC):
    """A subclass says what to do with each maximum. Its one parameter is `RIPPLE`.

    Attributes:
        low: The least value since the last step that was held.
        base: The least value since the last maximum.
        top: The height of a maximum from which the value has yet to fall, or -inf.
    """

    reads, may_be_missing = Reads.WITHIN_STEPS, True

    @abstractmethod
    def found(self, where_found: Node, height: Node, time: Node) -> None:
        """Takes in a maximum. They come in order."""

    @abstractmethod
    def finish(self, due: Node) -> None:
        """At the window's end."""

    def prepare(self) -> None:
        system, (self._ripple,) = self.system, self.reduction.parameters
        self._observable = system.observe(system.within_segment([self.reduction.value])[0])
        self.low, self.base, self.top, self._top_time, self._top_noise = map(
            self._variable, ("low", "base", "top", "top_time", "top_noise")
        )
        self._watching, self._is_held, self._held_low, self._held_noise, self._longest_h = map(
            self._variable, ("watching", "is_held", "held_low", "held_noise", "longest_h")
        )
        before, after = (Endpoint(self._variable("held"), self._variable("held_slope")) for _ in range(2))
        self._held = self._observable._replace(before=before, after=after)
        self._held_end, self._held_h = self._variable("held_end"), self._variable("held_h")
        self._held_terms = [self._variable("held_term") for _ in range(system.higher_terms)]

    def _variable(self, name: str) -> Variable:
        return self.code.variable(name, ZERO, self.reduction.space)

    def at_stop(self) -> None:
        """Both sides of an event are candidates, except the side before the window opens."""
        code, clock = self.code, self.clock
        opening = {self._watching: ONE, self._is_held: ZERO, self.low: INF, self.base: INF, self.top: -INF}
        code.set(opening, only=self.opens)
        here = code.variable("watched", self._watching & clock.at_stop)
        with code.when(here), code.only(here):
            self._search_held(here)
            right = code.variable("value_here", self.system.reading(self.reduction.value), here.space)
            noise = code.variable("noise", self._noise(clock.segment_start), here.space)
            height = where(self.opens, right, at_least(right, self._observable.before.value))
            self._fall(here, self.low, noise)
            self._rise(height, clock.t, noise)
            self._fall(here, right, noise)
            code.set({self.low: INF})
            with code.when(here & self.closes):
                self.finish(here & self.closes)
                code.set({self._watching: ZERO}, only=self.closes)

    def needs_search(self, step: Step) -> Node:
        (g0, d0), (g1, d1) = self._observable.before, self._observable.after
        turns = (d0 > 0) & (d1 <= 0)
        if self._held_terms:
            # Steps of a high order are long enough to hide a maximum and a minimum together.
            turns |= (d0 * d1 > 0) & ((g1 - g0) * d0 < _FLAT * step.h * (d0 + d1) * d0)
        is_whole = self.reduction.begin is self.clock.start and self.reduction.end is self.clock.stop
        return turns if is_whole else turns & self._watching

    def search(self, step: Step) -> None:
        code, seen, held = self.code, self._observable, self._held
        wanted = code.variable("turns", self.needs_search(step) & step.accepted & self._watching)
        with code.when(wanted & self._is_held):
            self._search_held(ONE)
        copies = zip(
            (*held.before, *held.after, *self._held_terms, self._held_end, self._held_h, self._held_low),
            (*seen.before, *seen.after, *step.higher_terms.get(seen, ()), step.end, step.h, self.low),
            strict=True,
        )
        low = at_most(self.low, seen.before.value)
        reset = {self._is_held: ONE, self._held_noise: INF, self._held_low: low, self.low: INF}
        code.set(dict(copies) | reset, only=wanted)
        size, rise = self.system.size, at_least(seen.before.value, seen.after.value) - self._held_low
        doubtful = wanted & ~((rise > _DOUBT * self._ripple * size) & (size > 0))
        with code.when(doubtful):
            code.set({self._longest_h: at_least(self._longest_h, step.h)}, only=doubtful)
            code.set(
                {self._held_noise: self._noise(at_most(step.end, self.clock.segment_end))}, only=doubtful
            )

    def after_step(self, step: Step) -> None:
        self.code.set({self.low: at_most(self.low, self._observable.after.value)})

    def _noise(self, time: Node) -> Node:
        """How far the value could waver through its own terms, and through those of its rate over one step."""
        system, seen = self.system, self._observable
        own, of_rate = rounding_errors([seen.expression, seen.rate], [c.symbol for c in system.solution])
        noise = system.at([self._ripple * (own + self._longest_h * of_rate)], time)[0]
        return where(finite(noise), noise, 0)

    def _search_held(self, lanes: Node) -> None:
        code, held = self.code, self._held
        chosen = code.variable("searched", self._is_held & lanes)
        step = Step(self._held_end, self._held_h, chosen, {held: self._held_terms})
        polynomial = step.polynomial(held)
        with code.when(chosen), code.only(chosen):
            if self._held_terms:
                theta = code.variable("theta", lowest_turn([-c for c in polynomial], chosen))
                lowest = code.variable("theta_low", lowest_turn(polynomial, chosen))
                dip = value_at(polynomial, lowest)
                code.set({self._held_low: at_most(self._held_low, dip)}, only=lowest < theta)
                code.set({self.low: at_most(self.low, dip)}, only=lowest > theta)
            else:
                theta = code.variable("theta", falling_root(differentiated(polynomial), chosen))
            self._fall(chosen, self._held_low, self._held_noise)
            self._rise(value_at(polynomial, theta), step.time(theta), self._held_noise)
            code.set({self._is_held: ZERO})

    def _margin(self, height: Node, noise: Node) -> Node:
        """A noise that was not worth computing is infinite."""
        return self._ripple * abs(height) + where(noise < INF, noise, 0)

    def _fall(self, lanes: Node, low: Node, noise: Node) -> None:
        code, margin = self.code, self._margin(self.top, at_most(noise, self._top_noise))
        fallen = code.variable("fallen", lanes & (low < self.top - margin))
        with code.when(fallen):
            self.found(fallen, self.top, self._top_time)
        base = where(fallen, low, at_most(self.base, low))
        code.set({self.base: base, self.top: where(fallen, -INF, self.top)})

    def _rise(self, height: Node, time: Node, noise: Node) -> None:
        top = self.top
        higher = (height > top) & ((top > -INF) | (height > self.base + self._margin(height, noise)))
        when = where(height <= top + _CREEP * abs(top), self._top_time, time)
        self.code.set({top: height, self._top_time: when, self._top_noise: noise}, only=higher)


def local_maxima(
    call: ReductionCall, reducer: type[MaximumFinder], times: list[Node], length: int | None = None
) -> Node:
    """The result of a reducer that finds maxima between these `times`, or in the whole run."""
    call.refuse_jumps("there every birth that a death follows is a maximum. Use strobe, series or peak")
    return call.result(Reduction(reducer, call.value, *call.window(*times), (RIPPLE,), length))
