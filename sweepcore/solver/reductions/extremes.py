"""`peak(x)`, `trough(x)` and their times, found between steps too. A trough is the peak of -x."""

from sweepcore.codegen.nodes import Variable, at_least, at_most
from sweepcore.language.couplings import largest
from sweepcore.language.graph import INF, NAN, ONE, ZERO, Node, equal, finite, fold, maximum, unequal, where
from sweepcore.language.operations import OR
from sweepcore.solver.interpolant import Step, differentiated, falling_root, lowest_turn, value_at
from sweepcore.solver.mechanisms.bridges import Bridge
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions import ties
from sweepcore.solver.reductions.reducer import Reducer, over_window, windowed

# While a solution slides, a later value must be higher by this share of the range to move the time of the peak.
_CREEP = 1e-12


class Peak(Reducer):
    """The greatest value in the window. `answer` becomes the result."""

    reads = Reads.WITHIN_STEPS

    def prepare(self) -> None:
        space = self.reduction.space
        self.observable = self.system.observe(self.system.within_segment([self.reduction.value])[0])
        self._turns_once = (self.observable.before.slope >= 0) & (self.observable.after.slope < 0)
        self.best = self.code.variable("best", -INF, space)
        self.answer: Node = self.best
        self.in_window = self.code.variable("in_window", ZERO, space)
        self._bridge = Bridge.of(self.loop, self.reduction.value)

    def updated(self, height: Node, time: Node) -> dict[Variable, Node]:
        """What to assign, once the value has been seen to have this height at this time."""
        return {self.best: maximum(self.best, height)}

    def before_kick(self) -> None:
        if self._bridge:
            self._bridge.begin()

    def after_kick(self, due: Node) -> None:
        if bridge := self._bridge:
            bridge.end()
            with bridge.when_it_may_pass(1, self.best, due & self.in_window):
                highest = self.code.variable("highest", bridge.highest(1))
                self.code.set(self.updated(highest, self.clock.t), only=highest > self.best)

    def at_stop(self) -> None:
        self.code.set({self.best: -INF, self.in_window: ONE}, only=self.opens)
        self.code.set(self.updated(self.system.reading(self.reduction.value), self.clock.t))
        answer = where(equal(self.best, self.best), self.answer, NAN)
        self.code.set({self.result: answer, self.in_window: ZERO}, only=self.closes)

    def after_jump(self, time: Node) -> None:
        self.code.set(self.updated(self.observable.before.value, time))

    def needs_search(self, step: Step) -> Node:
        may_be_higher = self.observable.before.value + step.excursion(self.observable) > self.best
        return (self._turns_once | step.may_turn_twice(self.observable)) & may_be_higher & self.in_window

    def search(self, step: Step) -> None:
        polynomial, wanted = step.polynomial(self.observable), self.needs_search(step) & step.accepted
        once, twice = wanted & self._turns_once, wanted & ~self._turns_once
        hidden = lowest_turn([-c for c in polynomial], twice)
        theta = where(twice, hidden, falling_root(differentiated(polynomial), once))
        height = value_at(polynomial, theta)
        found = once | (twice & (hidden < 1) & (height > self.observable.after.value))
        self.code.set(self.updated(height, step.time(theta)), only=found & finite(height))

    def after_step(self, step: Step) -> None:
        self.code.set(self.updated(self.observable.after.value, step.end))


class PeakTime(Peak):
    """The first time at which the greatest value is reached. The planner gives it `Ties` as parameters.

    `best` is the height at that time. Once the value has `fallen` from there, it must pass that by a margin.
    `range` is the value's greatest magnitude so far.
    """

    gives_a_time = True

    def prepare(self) -> None:
        super().prepare()
        space, self.ties = self.reduction.space, ties.Ties(*self.reduction.parameters)
        self.time = self.code.variable("best_time", NAN, space)
        self.fallen = self.code.variable("fallen", ZERO, space)
        self.range = self.code.variable("range", ZERO, space)
        height = self.best / where(equal(self.ties.report, ties.HEIGHT), 1, self.range)
        self.answer = where(equal(self.ties.report, ties.TIME), self.time, height)

    def updated(self, height: Node, time: Node) -> dict[Variable, Node]:
        margin = at_most(self.ties.of_range * self.range, self.ties.of_height * abs(self.best))
        # Rounding makes a level creep while the solution slides along it.
        sliding = fold(OR, (largest(slide.sliding) for slide in self.system.sliding.slides.values()), ZERO)
        higher = height > self.best + where(self.fallen, margin, where(sliding, _CREEP * self.range, 0))
        return {
            self.best: where(higher | unequal(height, height), height, self.best),
            self.time: where(higher, time, self.time),
            self.fallen: ~higher & (self.fallen | (height < self.best)),
            self.range: at_least(self.range, where(finite(height), abs(height), 0)),
        }

    def at_stop(self) -> None:
        self.code.set({self.fallen: ZERO, self.range: ZERO}, only=self.opens)
        super().at_stop()


PEAK = windowed(lambda call: over_window(call, Peak, call.value), keeps_units=True)
TROUGH = windowed(lambda call: -over_window(call, Peak, -call.value), keeps_units=True)
PEAK_TIME = windowed(lambda call: over_window(call, PeakTime, call.value))
TROUGH_TIME = windowed(lambda call: over_window(call, PeakTime, -call.value))
