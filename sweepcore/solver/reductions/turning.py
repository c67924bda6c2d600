"""Finds a value's local maxima, in memory that does not grow with the run.

A maximum counts once the value has risen to it, and has fallen from it, by more than a ripple of the method's own.

In a tile, some lane passes a maximum at nearly every step, and to look inside a step costs several steps. So such a
step is only held. All lanes' held steps are searched together, once one of them needs the room again.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from sweepcore.codegen.nodes import Variable, at_least, at_most
from sweepcore.language.calculus import derivative, rounding_errors
from sweepcore.language.graph import INF, ONE, ZERO, Node, Setting, finite, fold, where
from sweepcore.language.operations import ADD
from sweepcore.solver.interpolant import Endpoint, Step, differentiated, falling_root, lowest_turn, value_at
from sweepcore.solver.linear.jacobian import jacobian_diagonal
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import Reducer, Reduction, ReductionCall

# The share of a value by which the method may make it waver on a steady state.
RIPPLE = Setting("ripple")
# A value near 0 wavers with the terms of its rate. Their noise is estimated if the value rises by fewer than this many
# ripples of the system's size.
_SURE_RISE = 1e4
# The share of its rate's terms by which a stiff method's state may waver.
_STIFF_RIPPLE = 1e-13
# On a plateau, the time of the maximum is the first. A later value must be higher by this share to move it.
_CREEP = 1e-12


class MaximumFinder(Reducer, ABC):
    """Finds local maxima. A subclass says what to do with each. The one parameter is `RIPPLE`.

    Attributes:
        low: The least value since the last step that was held.
        base: The least value since the last maximum.
        top: The height of a maximum from which the value has yet to fall, or -inf.
    """

    reads = Reads.WITHIN_STEPS
    may_be_missing = True
    # Whether `found` reads the time. To hold it slows a quick model by a few percent.
    needs_times: ClassVar[bool]

    @abstractmethod
    def found(self, where_found: Node, height: Node, time: Node) -> None:
        """Takes in a maximum. They come in order."""

    @abstractmethod
    def finish(self, due: Node) -> None:
        """Sets the result, in the lanes that are `due` because their window has ended."""

    def prepare(self) -> None:
        system = self.system
        (self._ripple,) = self.reduction.parameters
        self._observable = system.observe(system.within_segment([self.reduction.value])[0])
        self.low, self.base, self.top = map(self._variable, ("low", "base", "top"))
        self._top_time, self._top_noise = map(self._variable, ("top_time", "top_noise"))
        self._watching, self._longest_h = map(self._variable, ("watching", "longest_h"))
        self._held_low, self._held_noise = (self._variable(name, INF) for name in ("held_low", "held_noise"))
        self._is_held = self._held_low < INF
        self._sure_rise = self.code.in_memory("sure_rise", INF)
        before, after = (Endpoint(self._variable("held"), self._variable("held_slope")) for _ in range(2))
        self._held = self._observable._replace(before=before, after=after)
        self._held_end, self._held_h = self._variable("held_end"), self._variable("held_h")
        self._held_terms = [self._variable("held_term") for _ in range(system.higher_terms)]

    def _variable(self, name: str, value: Node = ZERO) -> Variable:
        return self.code.in_memory(name, value, self.reduction.space)

    def at_stop(self) -> None:
        """Where the value has been rising or jumps up, the higher side of the stop is held as if it were a step."""
        code, clock, size = self.code, self.clock, self.system.size
        left, slope = self._observable.before
        code.set({self._sure_rise: where(size > 0, _SURE_RISE * self._ripple * size, INF)})
        here = code.variable("watched", self._watching & clock.at_stop)
        right = code.variable("value_here", self.system.reading(self.reduction.value), here.space)
        waiting = code.variable("waiting", here & ((slope > 0) | (right > left)))
        closing = code.variable("closing", here & self.closes)
        with code.loop():
            with code.when(self._is_held & (waiting | closing)):
                self._search_held()
            code.leave_unless(waiting)
            height = at_least(right, left)
            self._hold(waiting, [height, ZERO, height, ZERO, *[ZERO] * len(self._held_terms), clock.t, ZERO])
            code.set({waiting: ZERO})
        code.set({self.low: at_most(self.low, right)})
        with code.when((self.opens | self.closes) & clock.at_stop):
            code.set({self._watching: ONE, self.low: right, self.base: INF, self.top: -INF}, only=self.opens)
            ending = code.variable("ending", self._watching & self.closes & clock.at_stop)
            with code.only(ending):
                self._fall(ending, self.low, self._noise(clock.t))
                self.finish(ending)
                code.set({self._watching: ZERO})

    def _turns(self, step: Step) -> Node:
        """Whether a step may hold a maximum."""
        turns = (self._observable.before.slope > 0) & (self._observable.after.slope <= 0)
        # Steps of a high order are long enough to hide a maximum and a minimum together.
        return turns | step.may_turn_twice(self._observable) if self._held_terms else turns

    def _dips(self) -> Node:
        """Whether a step holds a minimum that matters. Next to a jump or a kink, no step's end need show the fall."""
        system, seen = self.system, self._observable
        has_jumps = system.problem.events or system.clock.sides or system.switches.all
        return (seen.before.slope < 0) & (seen.after.slope > 0) if has_jumps else ZERO

    def needs_search(self, step: Step) -> Node:
        turns = self._turns(step) if self._dips() is ZERO else self._turns(step) | self._dips()
        return turns if self.is_whole_run else turns & self._watching

    def search(self, step: Step) -> None:
        code, seen = self.code, self._observable
        if self._dips() is not ZERO:
            dips = self._dips() & step.accepted & self._watching
            with code.when(dips):
                polynomial = step.polynomial(seen)
                theta = falling_root([-c for c in differentiated(polynomial)], dips)
                code.set({self.low: at_most(self.low, value_at(polynomial, theta))}, only=dips)
        wanted = code.variable("turns", self._turns(step) & step.accepted & self._watching)
        with code.when(wanted & self._is_held):
            self._search_held()
        self._hold(wanted, [*seen.before, *seen.after, *step.higher_terms.get(seen, ()), step.end, step.h])

    def _hold(self, lanes: Node, values: list[Node]) -> None:
        """Holds a step's `values`: the value and slope at both ends, any higher terms, the time at its end, and h."""
        code = self.code
        g0, _, g1, *_, end, h = values
        places = (*self._held.before, *self._held.after, *self._held_terms, self._held_end, self._held_h)
        held = dict(zip(places, values, strict=True))
        if not self.needs_times:
            del held[self._held_end]
        code.set(held | {self._held_low: self.low, self.low: INF}, only=lanes)
        needs_noise = lanes & (at_least(g0, g1) - self._held_low <= self._sure_rise)
        with code.when(needs_noise):
            code.set({self._longest_h: at_least(self._longest_h, h)}, only=needs_noise)
            code.set({self._held_noise: self._noise(end)}, only=needs_noise)

    def after_step(self, step: Step) -> None:
        self.code.set({self.low: at_most(self.low, self._observable.after.value)})

    def _noise(self, time: Node) -> Node:
        """How far the value could waver through its own terms, and through those of its rate over one step."""
        system, seen = self.system, self._observable
        own, of_rate = rounding_errors([seen.expression, seen.rate], [c.symbol for c in system.solution])
        noise = self._ripple * (own + self._longest_h * of_rate)
        if system.is_stiff:
            noise = self._ripple * own + _STIFF_RIPPLE * self._rounding_of_states()
        (noise,) = system.at([noise], time)
        return where(finite(noise), noise, 0)

    def _rounding_of_states(self) -> Node:
        """How far the rates' rounding could move the value in one step.

        A stiff method damps all wavering but the rates' rounding, and a state that decays quickly forgets that too.
        """
        states, h = self.system.solution, self._longest_h
        terms = rounding_errors([c.rate for c in states], [c.symbol for c in states])
        moves = []
        for c, rounding in zip(states, terms, strict=True):
            wavering = h * rounding / (1 + h * abs(jacobian_diagonal(c.rate, c.symbol)))
            moves.append(abs(derivative(self._observable.expression, {c.symbol: wavering})))
        return fold(ADD, moves)

    def _search_held(self) -> None:
        """Finds the turning point within each lane's held step, and frees the room."""
        code, held = self.code, self._held
        chosen = code.variable("searched", self._is_held)
        step = Step(self._held_end, self._held_h, chosen, {held: self._held_terms})
        polynomial, d0, d1 = step.polynomial(held), held.before.slope, held.after.slope
        with code.only(chosen):
            turns_once = chosen & (d0 > 0) & (d1 <= 0)
            theta = code.variable("theta", falling_root(differentiated(polynomial), turns_once))
            if self._held_terms:
                is_flat = code.variable("is_flat", chosen & (d0 * d1 > 0))
                with code.when(is_flat), code.only(is_flat):
                    code.set({theta: lowest_turn([-c for c in polynomial], is_flat)})
                    lowest = code.variable("theta_low", lowest_turn(polynomial, is_flat))
                    dip = value_at(polynomial, lowest)
                    code.set({self._held_low: at_most(self._held_low, dip)}, only=lowest < theta)
                    code.set({self.low: at_most(self.low, dip)}, only=lowest > theta)
            self._fall(chosen, self._held_low, self._held_noise)
            self._rise(value_at(polynomial, theta), step.time(theta), self._held_noise)
            code.set({self._held_low: INF, self._held_noise: INF})

    def _margin(self, height: Node, noise: Node) -> Node:
        """How far a maximum of this height must stand out. An infinite `noise` means one that was not worth computing."""
        return self._ripple * abs(height) + where(noise < INF, noise, 0)

    def _fall(self, lanes: Node, low: Node, noise: Node) -> None:
        """Takes in a `low` value, which confirms `top` as a maximum if it is far enough below."""
        code, margin = self.code, self._margin(self.top, at_most(noise, self._top_noise))
        fallen = code.variable("fallen", lanes & (low < self.top - margin))
        with code.when(fallen):
            self.found(fallen, self.top, self._top_time)
        base = where(fallen, low, at_most(self.base, low))
        code.set({self.base: base, self.top: where(fallen, -INF, self.top)})

    def _rise(self, height: Node, time: Node, noise: Node) -> None:
        """Takes in a turning point, which becomes `top` if it is higher, or else far enough above `base`."""
        top = self.top
        higher = (height > top) & ((top > -INF) | (height > self.base + self._margin(height, noise)))
        when = where(height <= top + _CREEP * abs(top), self._top_time, time)
        self.code.set({top: height, self._top_time: when, self._top_noise: noise}, only=higher)


def local_maxima(
    call: ReductionCall, reducer: type[MaximumFinder], times: list[Node], length: int | None = None
) -> Node:
    """The result of a reducer that finds maxima between these `times`, or in the whole run."""
    call.refuse_jumps("there every birth that a death follows is a maximum. Use strobe, series or peak")
    call.refuse_noise("a noisy path has maxima everywhere. Use strobe, series or peak")
    return call.result(Reduction(reducer, call.value, *call.window(*times), (RIPPLE,), length))
