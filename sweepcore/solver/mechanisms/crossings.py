"""Lands steps on the switches whose times are not known beforehand, and chooses the side of each that is then held.

A step that goes past a switch is taken again, up to where its interpolant crosses. That is repeated until a step
ends past the switch by no more than rounding. Its end then becomes a stop. Reading the states off the interpolant
would be cheaper, but less accurate than a step.
"""

from typing import NamedTuple

from sweepcore.codegen.nodes import Variable, at_least, at_most
from sweepcore.language import operations as op
from sweepcore.language.calculus import derivative, rounding_errors
from sweepcore.language.couplings import largest, smallest
from sweepcore.language.graph import INF, ONE, ZERO, Node, T, equal, finite, fold, signum, unequal, where
from sweepcore.language.traverse import walk
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import Observable, Step, falling_root, lowest_turn, value_at
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop, StopLocator
from sweepcore.solver.mechanisms.zeno import ZenoGuard
from sweepcore.solver.sliding import DRIFT, Level
from sweepcore.solver.switches import HeldValue, Switch, chooses

# A gap is zero but for rounding if it is within this share of its terms, or if time closes it in this many roundoffs.
_GAP_ROUNDING, _GAP_ROUNDOFFS = 2.0**-48, 8
# A crossing that is due within this many roundoffs of a stop comes at that stop. A state that is a timer drifts by
# some at each reset.
_DUE_ROUNDOFFS = 4096
# After this many steps in a row have gone too far, the interpolant is not trusted to say by how much.
_TRUSTED_RETAKES = 6


class _Watch(NamedTuple):
    """An observable that must keep its `sign` in the lanes that are `active`.

    A side that was chosen at a stop by where the gap is heading may begin up to `margin` short of its switch.
    `crossed` is set once a step has ended past it.
    """

    observable: Observable
    sign: Node
    active: Node
    margin: Node
    crossed: Variable

    @property
    def orientation(self) -> Node:
        """The sign that makes the observable positive where it should be. From exactly zero, any move is a crossing."""
        return where(equal(self.sign, 0), -signum(self.observable.after.value), self.sign)

    def distances(self) -> tuple[Node, Node]:
        """How far from crossing the step began, and how far it ended."""
        before = self.orientation * self.observable.before.value
        after = self.orientation * self.observable.after.value
        level = at_least(at_most(before, 0), -self.margin)
        return before - level, after - level

    def ends_past(self) -> Node:
        """Whether the step ended past the switch, or the gap has turned from a number to NaN or back."""
        before, after = self.distances()
        value = self.observable.after.value
        lost = unequal(equal(value, value), equal(self.sign, self.sign))
        return self.active & ((after < 0) | (equal(after, 0) & (before > 0)) | lost)

    def may_dip(self, step: Step) -> Node:
        """Whether the gap may have crossed and come back within the step."""
        return self.active & (at_most(*self.distances()) < step.bulge(self.observable))


class Crossings(StopLocator):
    """Watches the gap of each of the system's switches, and the end of each slide.

    `_rate_jumps` has, for each coupled slide, by how much its gap's rate jumps across the switch.
    """

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        # The stepper is created later, so this adds the switches of its flows to the system's.
        loop.system.within_segment(loop.flow_rates)
        return [cls(loop)] if loop.system.switches.all else []

    def __init__(self, loop: StepLoop) -> None:
        super().__init__(loop)
        system, code, slides = self.system, self.code, self.system.sliding.slides
        self._gaps: dict[Switch, _Watch] = {}
        self._watches: list[_Watch] = []
        for switch in system.switches.all:
            (gap,) = system.switches.with_signs([switch.gap])
            sliding = slides[switch].sliding if switch in slides else ZERO
            self._gaps[switch] = self._watch(gap, switch.sign, ~sliding, switch.margin)
            if slide := slides.get(switch):
                # The watched value is positive for as long as both sides push towards the switch.
                self._watch(where(sliding, -slide.below * slide.above, 1), ONE, sliding, ZERO)
        coupled = (slide for slide in slides.values() if slide.is_coupled)
        self._rate_jumps = {slide: code.variable("jump", ZERO, slide.sliding.space) for slide in coupled}
        self.distance = code.variable("step_limit", INF)
        self.is_aiming = code.variable("aiming", ZERO)
        self.has_found_stop = code.variable("crossed", ZERO)
        self._retakes = code.variable("retakes", ZERO)

    def _watch(self, value: Node, sign: Node, active: Node, margin: Node) -> _Watch:
        self.code.names.setdefault(value, "gap")
        crossed = self.code.variable("past", ZERO, value.space)
        self._watches.append(_Watch(self.system.observe(value), sign, active, margin, crossed))
        return self._watches[-1]

    def _rounding(self, expression: Node, time: Node, values: list[Variable]) -> Node:
        """How far from zero rounding could leave a gap, with the states at any `values` that are given."""
        system = self.system
        (terms,) = rounding_errors([expression], [state.symbol for state in system.states])
        rounding = _GAP_ROUNDING * terms
        if (speed := derivative(expression, {T: ONE})) is not ZERO:
            rounding += _GAP_ROUNDOFFS * self.clock.roundoff * abs(speed)
        return system.at([where(finite(rounding), rounding, 0)], time, values)[0]

    def _is_due(self, watch: _Watch) -> Node:
        """Whether a gap is about to close, so soon after the stop that the two count as one time."""
        gap, slope = watch.observable.before
        soon = gap + _DUE_ROUNDOFFS * self.clock.roundoff * slope
        return watch.active & (watch.sign * gap > 0) & (watch.sign * soon < 0) & ~watch.crossed

    def gap(self, switch: Switch) -> Observable:
        return self._gaps[switch].observable

    def is_passed(self, switch: Switch) -> Node:
        """At a stop, before `arrive`: whether the solution has come to this switch just now."""
        return self._gaps[switch].crossed | self._is_due(self._gaps[switch])

    def arrive(self) -> None:
        """Notes which switches the solution is on."""
        self.loop.the(ZenoGuard).count(self.has_found_stop)
        values: dict[Variable, Node] = {self.distance: INF}
        stopping = self.system.sliding.stopping
        for switch, watch in self._gaps.items():
            gap = watch.observable.before.value
            lags = unequal(switch.sign, 0) & (switch.sign * gap <= 0) & ~watch.crossed
            due = self._is_due(watch)
            keeps_side = ~watch.active | lags
            # A switch that may stop the solution is reached when it is due, and is not known to be passed.
            overrules = keeps_side if switch in stopping else keeps_side | due
            margin = 2 * abs(gap) + self._rounding(watch.observable.expression, self.clock.t, [])
            on_switch = (watch.crossed | (keeps_side | due)) & finite(gap)
            values |= {switch.overrules: overrules, switch.margin: where(on_switch, margin, 0)}
            values[switch.sign] = where(due, -switch.sign, switch.sign)
        self.code.set(values | {watch.crossed: ZERO for watch in self._watches})

    def choose_sides(self) -> None:
        """A solution that is on a switch takes the side to which it is heading, or slides if both sides push it back."""
        held = self.system.switches.held
        on_switch = {x: self._read_side(x) for x in held}
        changed = {node for switch in self.system.switches.all for node in (switch.sign, switch.side)}
        for x, near in on_switch.items():
            # A switch within this one may have just been put on a side that rounding has yet to give it.
            if not changed.isdisjoint(walk([x.value if isinstance(x, HeldValue) else x.gap])):
                self._read_side(x)
                if isinstance(x, HeldValue):
                    changed.add(x.variable)
            if isinstance(x, Switch) and x.has_sides:
                with self.code.when(near & self.clock.at_stop):
                    self._choose_side(x, self.code.variable("on_switch", near))

    def _read_side(self, held: Switch | HeldValue) -> Node:
        """Sets a sign or a held value from the states. It returns the condition that they are on the switch."""
        code, system = self.code, self.system
        if isinstance(held, HeldValue):
            code.set({held.variable: self._after_stop(*system.switches.with_signs([held.value]))})
            return ZERO
        gap = self._after_stop(self.gap(held).expression)
        near = abs(gap) <= held.margin
        code.set({held.sign: signum(gap)})
        if slide := system.sliding.slides.get(held):
            code.set({slide.sliding: slide.sliding & near})
            code.set({held.sign: ZERO}, only=slide.sliding)
        return near

    def _choose_side(self, switch: Switch, near: Node) -> None:
        code, gap = self.code, self.gap(switch)
        values: dict[Variable, Node] = {}
        if slide := self.system.sliding.slides.get(switch):
            # The drift on each side is defined for a solution that slides, so suppose that it does.
            code.set({slide.sliding: ONE, switch.sign: ZERO}, only=near)
            drifts = slide.below, slide.above
            below, above = (self._heading(gap, x, may_be_lost=chooses(gap.expression)) for x in drifts)
            slides = (below > 0) & (above < 0)
            values = {slide.sliding: slides, switch.overrules: slides | switch.overrules}
            if slide in self._rate_jumps:
                values[self._rate_jumps[slide]] = below - above
        else:
            below = above = self._heading(
                gap, gap.rate, may_be_lost=self.system.is_stiff or chooses(gap.expression)
            )
            slides = ZERO
        rises, falls = (below > 0) & (above > 0), (below < 0) & (above < 0)
        actual = signum(self._after_stop(gap.expression))
        values[switch.sign] = where(slides, 0, where(rises, 1, where(falls, -1, actual)))
        code.set(values, only=near)
        if slide and (level := self.system.sliding.levels.get(switch)):
            self._come_to_rest(switch, level, near)

    def _heading(self, gap: Observable, rate: Node, *, may_be_lost: bool) -> Node:
        """A value with the sign that a gap has just after the stop.

        That is the gap's `rate`, unless rounding swamps it, as in the net flux of a fast process, or between a value and
        the `max` that is that value. Then it is the gap itself.
        """
        if not may_be_lost:
            return self._after_stop(rate)
        is_lost = abs(self._after_stop(rate)) < self._rounding(rate, self.clock.segment_start, [])
        return where(is_lost, self.system.at([gap.expression], self.clock.t)[0], self._after_stop(rate))

    def _come_to_rest(self, switch: Switch, level: Level, near: Node) -> None:
        """Puts a state exactly on its level if it has no rate there, like a stock that has run out."""
        code = self.code
        sign = code.variable("side_taken", switch.sign)
        (state,) = (c.value for c in self.system.states if c.symbol is level.state)
        code.set({switch.sign: ZERO}, only=near)
        rests = near & equal(self._after_stop(self.gap(switch).rate), 0)
        value = where(rests, self._after_stop(level.value), state)
        code.set({switch.sign: where(rests, 0, sign), state: value})

    def _after_stop(self, expression: Node) -> Node:
        return self.system.at([expression], self.clock.segment_start)[0]

    def expects_stop_within(self, h: Node) -> Node:
        """Whether some gap would close within this time, at its present rate."""
        gaps = [(watch, watch.observable.before) for watch in self._gaps.values()]
        return fold(op.OR, (largest(w.active & (w.sign * (x.value + h * x.slope) < 0)) for w, x in gaps))

    def shorten_step(self, time: Node, h: Variable, lands: Variable) -> None:
        aiming = self.distance < h
        shortened = {h: at_most(h, self.distance), lands: lands & ~aiming}
        self.code.assign({self.is_aiming: aiming, **shortened, self.has_found_stop: ZERO})

    def needs_search(self, step: Step) -> Node:
        near = (largest(watch.ends_past() | watch.may_dip(step)) for watch in self._watches)
        return fold(op.OR, near) | self.is_aiming

    def reject_overshoot(self, step: Step, new: list[Variable], accepted: Variable) -> None:
        """Rejects a step that went past a switch by more than rounding, and sets the `distance` at which the next aims."""
        code, clock, h = self.code, self.clock, step.h
        # The other lanes are here only for their neighbours' sake.
        searched = code.variable("searched", accepted & self.needs_search(step))
        share, ahead = code.variable("share", INF), code.variable("ahead", INF)
        for watch in self._watches:
            wanted = (watch.ends_past() | watch.may_dip(step) | (watch.active & self.is_aiming)) & accepted
            with code.when(wanted):
                short_of, distance = map(smallest, self._aim(watch, step, new, wanted))
                code.assign({share: at_most(share, short_of), ahead: at_most(ahead, distance)})
        again = code.variable("again", (share < INF) & (h > clock.roundoff))
        shorter = where(self._retakes < _TRUSTED_RETAKES, share, at_most(share, 0.25)) * h
        # A step that fell short is followed by a Newton step. If the switch was not there, steps grow back.
        limit = where(again, shorter, where(self.is_aiming, where(ahead < h, ahead, 4 * h), INF))
        past = {watch.crossed: watch.ends_past() & ~again for watch in self._watches}
        values = {
            self.distance: at_least(limit, clock.roundoff * 2.0**-60),
            self._retakes: where(again, self._retakes + 1, 0),
            self.has_found_stop: fold(op.OR, map(largest, past.values())),
            accepted: ~again,
        }
        code.set(values | past, only=searched)

    def _aim(self, watch: _Watch, step: Step, new: list[Variable], wanted: Node) -> tuple[Node, Node]:
        """The share of the step to take instead, and how soon after it the switch lies ahead. Either may be infinite."""
        observable = watch.observable
        before, after = watch.distances()
        time = at_most(step.end, self.clock.segment_end)
        rounding = self._rounding(observable.expression, time, new)
        rounding += _GAP_ROUNDING * abs(observable.before.value)
        # The aim is the middle of the range that rounding allows past the switch.
        polynomial = [watch.orientation * coefficient for coefficient in step.polynomial(observable)]
        polynomial[0] = before + 0.5 * rounding
        # A dip may be the interpolant's own. A step that ends at its bottom shows whether it is.
        turn = lowest_turn(polynomial, wanted & watch.may_dip(step))
        dips = wanted & (turn < 1) & (value_at(polynomial, turn) < -0.5 * rounding)
        too_far = wanted & watch.ends_past() & ~(after >= -rounding)
        root = where(finite(before + after), falling_root(polynomial, too_far & ~dips), 0.5)
        closing = -watch.orientation * observable.after.slope
        ahead = where(wanted & (closing > 0) & (after > 0), (after + 0.5 * rounding) / closing, INF)
        return where(dips, turn, where(too_far, root, INF)), ahead

    def end_step(self, step: Step) -> None:
        """Makes a stop of a step's end on a switch, and fails the lanes that have drifted off one that they slide on."""
        code, clock = self.code, self.clock
        for slide, jump in self._rate_jumps.items():
            drift = abs(self._gaps[slide.switch].observable.after.slope)
            has_left = slide.sliding & (drift > DRIFT * jump)
            clock.fail(step.accepted & largest(has_left), Cause.SLIDES_ON_SEVERAL)
        time = clock.as_next_stop(step.end)
        code.set({clock.next_stop: time, clock.at_stop: ONE}, only=self.has_found_stop & clock.running)
