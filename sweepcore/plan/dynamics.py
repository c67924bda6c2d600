"""Binds a model's equations, events and time span into a program, with the checks that make it safe to run."""

import math
from functools import cached_property

from sweepcore.base import limits
from sweepcore.base.errors import Place, suggest
from sweepcore.language.checks import Check, Status, quoted
from sweepcore.language.graph import (
    INF,
    ZERO,
    Node,
    Number,
    T,
    equal,
    finite,
    fixed_array,
    maximum,
    minimum,
    spread,
)
from sweepcore.language.operations import Array
from sweepcore.language.periodic import quarter_period
from sweepcore.language.switches import Changing
from sweepcore.language.syntax import Expression, UnboundName
from sweepcore.language.traverse import nodes_in
from sweepcore.model.model import EventDefinition, StateDefinition
from sweepcore.plan.axes import decimal, progression
from sweepcore.plan.pruning import pruned
from sweepcore.plan.scope import Scope
from sweepcore.solver.events import times_space
from sweepcore.solver.problem import SAME_TIME, Equation, Event, Firing, Period, Problem
from sweepcore.solver.reductions.reducer import Reduction
from sweepcore.solver.stepping import SteppingProgram

_DEFAULT_SAVES = 200
_LONGEST_WRITTEN_LIST = 8


class Dynamics:
    """A model's equations, events and span, in one scope.

    Everything is bound at once, so that a mistake shows even in a part that no output needs.
    """

    def __init__(self, scope: Scope) -> None:
        sweep = scope.context.sweep
        self.scope, self.method, self.place = scope, sweep.method, sweep.place / "time"
        self.checks: list[Check] = []
        self.start = self._end("start", self.method.start)
        self._stop = None if self.method.stop is None else self._end("stop", self.method.stop)
        self.bounds: list[Node] = []
        self.equations = [self._equation(name, state) for name, state in scope.model.states.items()]
        # The times in each event's `at`, one by one.
        self.listed_times: list[list[Node]] = []
        self.events = [self._event(*numbered) for numbered in enumerate(scope.model.events)]
        self.breaks = tuple(map(scope.static, scope.model.breaks))

    def _equation(self, name: str, state: StateDefinition) -> Equation:
        """A state's equation. It adds the state's bounds, and the checks of its initial value."""
        scope = self.scope
        place, symbol = scope.model.place / "states" / name, scope.states[name]
        initial = scope.called(f"initial_{name}", scope.fixed(state.initial, place / "initial"))
        equation = Equation(symbol, initial, scope.bind(state.rate))
        self.checks.append(
            Check(finite(initial), place, f"{name} starts at {{}}", "Check its initial value.", (initial,))
        )
        for bound, sign, side in ((state.low, 1, "min"), (state.high, -1, "max")):
            if bound:
                limit = scope.static(bound)
                self.bounds.append(symbol - limit if sign > 0 else limit - symbol)
                holds = sign * (initial - limit) >= -1e-12 * maximum(abs(limit), 1e-3)
                cause = f"{name} starts at {{}}, beyond its {side} of {{}}"
                self.checks.append(
                    Check(
                        holds,
                        place,
                        cause,
                        "Change one of them.",
                        (initial, limit),
                        status=Status.out_of_bounds,
                    )
                )
        return equation

    def _end(self, key: str, raw: object) -> Node:
        node = self.scope.fixed(raw, self.place / key)
        if node.space:
            raise (self.place / key).error("all patches share one clock. Give one value for all of them.")
        return self.scope.called(key, node)

    @property
    def stop(self) -> Node:
        """The end of the run. Asking for it is an error if the sweep gives none."""
        if self._stop is None:
            raise (self.place / "stop").error("this key is missing. Add a [time] table with stop and dt.")
        return self._stop

    @property
    def roundoff(self) -> Node:
        """Times that differ by no more than this are one time."""
        return maximum(abs(self.start), abs(self.stop)) * SAME_TIME

    def _event(self, position: int, event: EventDefinition) -> Event:
        scope = self.scope
        changes = tuple((scope.states[name], scope.bind(value)) for name, value in event.changes.items())
        period = None
        if event.every:
            every = scope.static(event.every)
            first = scope.static(event.first) if event.first else self.start + every
            period = Period(first, every, scope.static(event.until) if event.until else INF)
        times = self._times(event.at)
        if not (period or times or event.is_triggered):
            # An empty list of times is an event that never fires.
            times = (INF,)
        condition = self._condition(event.when) if event.when else None
        by_patch = any(
            node.space and node.space == scope.space for node in nodes_in((times, period, condition))
        )
        firing = Firing(position, scope.space if by_patch else None)
        return Event(
            times, period, changes, condition, event.once, scope.called(event.name or "event", firing)
        )

    def _times(self, listed: list[Expression]) -> tuple[Node, ...]:
        times = list(map(self.scope.static, listed))
        self.listed_times.append(times)
        for time, expression in zip(times, listed, strict=True):
            self.checks.append(
                Check(equal(time, time), expression.place, "the time is NaN", "Check its expression.")
            )
        numbers = [time.value for time in times if isinstance(time, Number)]
        if len(numbers) <= _LONGEST_WRITTEN_LIST:
            return tuple(times)
        return (
            fixed_array(numbers, times_space(len(numbers))),
            *(time for time in times if not isinstance(time, Number)),
        )

    def _condition(self, expression: Expression) -> Node:
        condition = self.scope.bind(expression)
        if isinstance(expression.tree, Number) and expression.tree.value not in (0, 1):
            raise expression.error("this must be a condition, such as pest >= 100. A time is given as at.")
        if Changing([T, *(e.state for e in self.equations if e.rate is not ZERO)])(condition):
            raise expression.error("this must be a condition, such as pest >= 100.")
        return condition

    def firing(self, expression: Expression, part: Node) -> Node:
        """What stands for the event that a part of an output names."""
        named = {
            written.name: event.firing
            for written, event in zip(self.scope.model.events, self.events, strict=True)
            if written.name
        }
        name = part.name if isinstance(part, UnboundName) else ""
        if name not in named:
            hint = suggest(name, named) if named else 'Give the event one, with name = "…".'
            raise expression.error(
                f"this counts an event's firings, and takes its name. {hint} "
                "For the time during which a condition holds, write integral(condition).",
                name,
            )
        return named[name]

    def _check_period(self, expression: Expression, first: Node, every: Node, until: Node) -> None:
        place, text = expression.place, quoted(expression.text)
        holds = (every > 0) & equal(first, first) & equal(until, until)
        cause = f"the period {text} is {{}}, from {{}} until {{}}"
        self.checks.append(Check(holds, place, cause, "It must be above 0.", (every, first, until)))
        last = minimum(until, self.stop) + self.roundoff
        count = (last - maximum(first, self.start)) / every
        holds = (count <= limits.EVENTS) & ((last - first) / every < 2.0**50) | equal(every, INF)
        cause = f"the period {text} is {{}}, which makes {{}} events, and the limit is {limits.EVENTS:,}"
        self.checks.append(Check(holds, place, cause, "Lengthen it.", (every, count)))

    def check_window(self, begin: Node, end: Node, place: Place, *, wide: bool) -> None:
        """Check that the times which a reduction reads are within the run."""
        holds = (begin >= self.start - self.roundoff) & (end <= self.stop + self.roundoff)
        span = (begin,) if begin is end else (begin, end)
        what = "the time {}" if begin is end else "the window from {} to {}"
        cause = what + " is outside the run, from {} to {}"
        self.checks.append(
            Check(holds, place, cause, "Move it, or change [time].", (*span, self.start, self.stop))
        )
        ordered = end > begin + self.roundoff if wide else end >= begin - self.roundoff
        self.checks.append(
            Check(
                ordered,
                place,
                "the window from {} to {} is empty",
                "Put the earlier time first.",
                (begin, end),
            )
        )

    @cached_property
    def saved_times(self) -> Array:
        """The times of a series, each the double nearest to its decimal."""
        start, stop = self.start.known, self.stop.known
        if start is None or stop is None:
            raise self.place.error("a series needs one start and stop for all points. Make them numbers.")
        if not -math.inf < start < stop < math.inf:
            raise (self.place / "stop").error(
                f"the run goes from {start:g} to {stop:g}. Put stop after start."
            )
        span = decimal(stop) - decimal(start)
        every = span / _DEFAULT_SAVES if self.method.save_every is None else decimal(self.method.save_every)
        count = int((span + decimal(max(abs(start), abs(stop)) * SAME_TIME / 2)) / every) + 1
        if count > limits.SAVED_TIMES:
            raise (self.place / "save_every").error(
                f"this saves {count:,} times a point, and the limit is {limits.SAVED_TIMES:,}. Save less often."
            )
        return progression(decimal(start), every, count)

    @property
    def save_every(self) -> float:
        """The spacing of a series."""
        return self.method.save_every or float(self.saved_times[-1] - self.saved_times[0]) / _DEFAULT_SAVES

    def _check_time(self) -> None:
        span = self.stop - self.start
        holds = finite(span) & (span > 4 * self.roundoff)
        ordered = Check(
            holds,
            self.place / "stop",
            "the run goes from {} to {}",
            "Put stop after start.",
            (self.start, self.stop),
        )
        self.checks[:0] = [ordered, *self.method.checks(span, self.place)]
        for event, written in zip(self.events, self.scope.model.events, strict=True):
            if written.every and event.period:
                self._check_period(written.every, *event.period)

    def program(self, reductions: tuple[Reduction, ...]) -> SteppingProgram:
        """The program that computes these reductions. It adds the checks of the time span."""
        self._check_time()
        scope, method = self.scope, self.method
        problem = Problem(
            equations=tuple(self.equations),
            events=tuple(self.events),
            breaks=self.breaks,
            bounds=tuple(spread(bound, scope.space) for bound in self.bounds),
            overshoot=scope.called("overshoot", method.overshoot),
            shares=scope.mixing.shares if scope.space else (),
            start=self.start,
            stop=self.stop,
        )
        program = pruned(SteppingProgram(problem, reductions, method.stepper), scope.names, scope.model.place)
        settings = method.settings(program.stepped)
        periods = (self.stop - self.start) / (4 * quarter_period(program.stepped))
        cause = f"a sine or cosine of time has {{}} periods in the run, and the limit is {limits.PERIODS:,}"
        self.checks.append(
            Check(~(periods > limits.PERIODS), self.place, cause, "Lengthen them.", (periods,))
        )
        return program._replace(
            settings=tuple((name, scope.called(name, node)) for name, node in settings.items())
        )
