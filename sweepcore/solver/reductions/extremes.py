"""`peak(x)`, `trough(x)` and their times, found between steps too. A trough is the peak of -x."""

from sweepcore.codegen.nodes import Variable
from sweepcore.language.graph import INF, NAN, ONE, ZERO, Node, equal, finite, maximum, where
from sweepcore.solver.interpolant import Step, differentiated, falling_root, value_at
from sweepcore.solver.reductions.reducer import Reads, Reducer, Reduction, ReductionCall, windowed


class Peak(Reducer):
    """The greatest value in the window. `answer` is the variable that becomes the result."""

    reads = Reads.WITHIN_STEPS

    def prepare(self) -> None:
        space = self.reduction.space
        self.observable = self.system.observe(self.system.within_segment([self.reduction.value])[0])
        self.answer = self.best = self.code.variable("best", -INF, space)
        self.in_window = self.code.variable("in_window", ZERO, space)

    def taking_in(self, height: Node, time: Node) -> dict[Variable, Node]:
        """What to assign, once the value has been seen to have this height at this time."""
        return {self.best: maximum(self.best, height)}

    def at_stop(self) -> None:
        self.code.set({self.best: -INF, self.in_window: ONE}, only=self.opens)
        self.code.set(self.taking_in(self.system.reading(self.reduction.value), self.clock.t))
        answer = where(equal(self.best, self.best), self.answer, NAN)
        self.code.set({self.result: answer, self.in_window: ZERO}, only=self.closes)

    def start_segment(self) -> None:
        self.code.set(self.taking_in(self.observable.before.value, self.clock.t))

    def needs_search(self, step: Step) -> Node:
        before, after = self.observable.before, self.observable.after
        may_be_higher = before.value + step.excursion(self.observable) > self.best
        return (before.slope >= 0) & (after.slope < 0) & may_be_higher & self.in_window

    def search(self, step: Step) -> None:
        polynomial, wanted = step.polynomial(self.observable), self.needs_search(step) & step.accepted
        theta = falling_root(differentiated(polynomial), wanted)
        height = value_at(polynomial, theta)
        self.code.set(self.taking_in(height, step.time(theta)), only=wanted & finite(height))

    def after_step(self, step: Step) -> None:
        self.code.set(self.taking_in(self.observable.after.value, step.end))


class PeakTime(Peak):
    """The first time at which the greatest value is reached."""

    def prepare(self) -> None:
        super().prepare()
        self.answer = self.code.variable("best_time", NAN, self.reduction.space)

    def taking_in(self, height: Node, time: Node) -> dict[Variable, Node]:
        return super().taking_in(height, time) | {self.answer: where(height > self.best, time, self.answer)}


def _extreme(call: ReductionCall, reducer: type[Peak], value: Node) -> Node:
    return call.result(Reduction(reducer, value, *call.window(*call.arguments)))


PEAK = windowed(lambda call: _extreme(call, Peak, call.value), keeps_units=True)
TROUGH = windowed(lambda call: -_extreme(call, Peak, -call.value), keeps_units=True)
PEAK_TIME = windowed(lambda call: _extreme(call, PeakTime, call.value))
TROUGH_TIME = windowed(lambda call: _extreme(call, PeakTime, -call.value))
