"""Binds a model's equations, events and time span into a program, with the checks that make it safe to run."""

import math
from functools import cached_property

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.language.checks import Check, quoted
from sweepcore.language.functions import Array
from sweepcore.language.graph import (
    INF,
    MOVING,
    ONE,
    TIME,
    ZERO,
    Node,
    Space,
    data,
    equal,
    finite,
    fixed,
    intern,
    largest,
    maximum,
    minimum,
    nodes_in,
    spread,
    walk,
)
from sweepcore.language.rhythm import waves, with_seasons
from sweepcore.language.simplify import regroup, specialise
from sweepcore.language.syntax import Expression
from sweepcore.model import model
from sweepcore.plan.axes import decimal, progression
from sweepcore.plan.program import SAME_TIME, Equation, Event, Reduction, Stepping
from sweepcore.plan.scope import Scope

# The stepper's settings reach a kernel as columns do, so trying another step compiles nothing.
DT, REFINE, TOLERANCE = "@dt", "@refine", "@tolerance"
_DEFAULT_SAVES = 200
_LONGEST_WRITTEN_LIST = 8


class Dynamics:
    """Everything is bound at once, so that a mistake shows even in a part that no output needs."""

    def __init__(self, scope: Scope) -> None:
        self.scope, self.time, self.place = scope, scope.context.spec.time, scope.context.spec.place / "time"
        self.checks: list[Check] = []
        self.start = self._end("start", self.time.start)
        self._stop = None if self.time.stop is None else self._end("stop", self.time.stop)
        self.equations, self.bounds = [], []
        for name, state in scope.model.states.items():
            place, symbol = scope.model.place / "states" / name, scope.states[name]
            initial = scope.fixed(state.initial, place / "initial")
            self.equations.append(Equation(symbol, initial, scope.bind(state.rate)))
            self.checks.append(
                Check(
                    finite(initial), place, f"{name} starts at {{}}", "Check its initial value.", (initial,)
                )
            )
            for bound, sign, side in ((state.low, 1, "min"), (state.high, -1, "max")):
                if bound:
                    limit = scope.static(bound)
                    self.bounds.append(symbol - limit if sign > 0 else limit - symbol)
                    holds = sign * (initial - limit) >= -1e-12 * maximum(abs(limit), 1e-3)
                    cause = f"{name} starts at {{}}, beyond its {side} of {{}}"
                    remedy = "Change one of them."
                    self.checks.append(
                        Check(holds, place, cause, remedy, (initial, limit), status="out_of_bounds")
                    )
        self.events = [self._event(event) for event in scope.model.events]
        self.breaks = tuple(map(scope.static, scope.model.breaks))

    def _end(self, key: str, raw: object) -> Node:
        node = self.scope.fixed(raw, self.place / key)
        if node.space:
            raise (self.place / key).error("all patches share one clock. Give one value for all of them.")
        return node

    @property
    def stop(self) -> Node:
        if self._stop is None:
            raise (self.place / "stop").error("this key is missing. Add a [time] table with stop and dt.")
        return self._stop

    @property
    def slack(self) -> Node:
        return maximum(abs(self.start), abs(self.stop)) * SAME_TIME

    def _event(self, event: model.Event) -> Event:
        static = self.scope.static
        changes = tuple(
            (self.scope.states[name], self.scope.bind(value)) for name, value in event.changes.items()
        )
        if event.every:
            every = static(event.every)
            first = static(event.first) if event.first else self.start + every
            return Event((), (first, every, static(event.until) if event.until else INF), changes)
        times = list(map(static, event.at))
        for time, expression in zip(times, event.at, strict=True):
            self.checks.append(
                Check(equal(time, time), expression.place, "the time is NaN", "Check its expression.")
            )
        numbers = [time.data for time in times if time.op == "number"]
        if len(numbers) > _LONGEST_WRITTEN_LIST:
            times = [
                data(numbers, Space("times", len(numbers))),
                *(time for time in times if time.op != "number"),
            ]
        return Event(tuple(times), (), changes)

    def _check_period(self, expression: Expression, first: Node, every: Node, until: Node) -> None:
        place, text = expression.place, quoted(expression.text)
        holds = (every > 0) & equal(first, first) & equal(until, until)
        cause = f"the period {text} is {{}}, from {{}} until {{}}"
        self.checks.append(Check(holds, place, cause, "It must be above 0.", (every, first, until)))
        last = minimum(until, self.stop) + self.slack
        count = (last - maximum(first, self.start)) / every
        holds = (count <= limits.EVENTS) & ((last - first) / every < 2.0**50) | equal(every, INF)
        cause = f"the period {text} is {{}}, which makes {{}} events, and the limit is {limits.EVENTS:,}"
        self.checks.append(Check(holds, place, cause, "Lengthen it.", (every, count)))

    def window(self, begin: Node, end: Node, place: Place, *, wide: bool) -> None:
        """Check that the times which a reduction reads are within the run."""
        holds = (begin >= self.start - self.slack) & (end <= self.stop + self.slack)
        span = (begin,) if begin is end else (begin, end)
        what = "the time {}" if begin is end else "the window from {} to {}"
        cause = what + " is outside the run, from {} to {}"
        self.checks.append(
            Check(holds, place, cause, "Move it, or change [time].", (*span, self.start, self.stop))
        )
        ordered = end > begin + self.slack if wide else end >= begin - self.slack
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
    def save_times(self) -> Array:
        start, stop = self.start.known, self.stop.known
        if start is None or stop is None:
            raise self.place.error("a series needs one start and stop for all points. Make them numbers.")
        if not -INF.data < start < stop < INF.data:
            raise (self.place / "stop").error(
                f"the run goes from {start:g} to {stop:g}. Put stop after start."
            )
        span = decimal(stop) - decimal(start)
        every = span / _DEFAULT_SAVES if self.time.save_every is None else decimal(self.time.save_every)
        count = int((span + decimal(max(abs(start), abs(stop)) * SAME_TIME / 2)) / every) + 1
        if count > limits.SAVED_TIMES:
            raise (self.place / "save_every").error(
                f"this saves {count:,} times a point, and the limit is {limits.SAVED_TIMES:,}. Save less often."
            )
        return progression(decimal(start), every, count)

    def _check_time(self) -> None:
        time, span = self.time, self.stop - self.start
        if time.method == "rk4" and time.dt is None and time.tolerance is None:
            raise (self.place / "dt").error("this key is missing. Give dt, or a tolerance such as 1e-6.")
        holds = finite(span) & (span > 4 * self.slack)
        cause = "the run goes from {} to {}"
        checks = [Check(holds, self.place / "stop", cause, "Put stop after start.", (self.start, self.stop))]
        if time.dt is not None:
            most = limits.STEPS if time.method == "rk4" else limits.ADAPTIVE_STEPS
            cause = f"dt makes {{}} steps a point, and the limit is {most:,}"
            checks.append(
                Check(span / time.dt <= most, self.place / "dt", cause, "Lengthen it.", (span / time.dt,))
            )
        self.checks[:0] = checks
        for event, written in zip(self.events, self.scope.model.events, strict=True):
            if written.every:
                self._check_period(written.every, *event.period)

    def program(self, reductions: tuple[Reduction, ...]) -> Stepping:
        self._check_time()
        saves = self.save_times if any(r.kind == "series" for r in reductions) else np.empty(0)
        adaptive = self.time.method == "adaptive"
        program = Stepping(
            method=self.time.method,
            equations=tuple(self.equations),
            events=tuple(self.events),
            breaks=self.breaks,
            bounds=tuple(spread(bound, self.scope.space) for bound in self.bounds),
            shares=self.scope.mixing.shares if self.scope.space else (),
            reductions=reductions,
            start=self.start,
            stop=self.stop,
            dt=intern("axis", data=DT),
            refine=ONE if adaptive else intern("axis", data=REFINE),
            tolerance=intern("axis", data=TOLERANCE) if adaptive else ZERO,
            save_every=fixed("save_every", self.time.save_every or (saves[-1] - saves[0]) / _DEFAULT_SAVES)
            if len(saves)
            else ONE,
            saves=len(saves),
        )
        program = _trimmed(specialise(program), self.scope.model.place)
        for speed, _ in waves(nodes_in(program)).values() if adaptive else ():
            # Where nothing changes for a season, the step must not grow past the next one.
            program = program._replace(dt=minimum(program.dt, math.pi / 2 / largest(abs(speed))))
        return program


def _trimmed(program: Stepping, place: Place) -> Stepping:
    """Without the states that no output or bound needs, and the events and breaks that then do nothing."""
    needed: set[Node] = set()
    roots = nodes_in((program.reductions, program.bounds, program.shares))
    while fresh := {node for node in walk(roots) if node.op == "state"} - needed:
        needed |= fresh
        roots = [e.rate for e in program.equations if e.state in fresh]
        roots += [value for event in program.events for state, value in event.changes if state in fresh]
    equations = [e for e in program.equations if e.state in needed]
    reductions = [
        r if r.kind in ("at", "series") else r._replace(value=with_seasons([r.value])[0])
        for r in program.reductions
    ]
    rates = regroup(
        with_seasons([e.rate for e in equations]) + [r.value for r in reductions if r.kind == "integral"]
    )
    integrands = iter(rates[len(equations) :])
    events = [e._replace(changes=tuple(c for c in e.changes if c[0] in needed)) for e in program.events]
    timed = any(node.needs & TIME for node in nodes_in((tuple(rates), program.reductions)))
    program = program._replace(
        equations=tuple(e._replace(rate=rate) for e, rate in zip(equations, rates, strict=False)),
        reductions=tuple(
            r._replace(value=next(integrands)) if r.kind == "integral" else r for r in reductions
        ),
        events=tuple(event for event in events if event.changes),
        breaks=program.breaks if timed else (),
    )
    size = sum(bool(node.needs & MOVING) for node in walk(nodes_in(program)))
    if size > limits.MODEL_OPERATIONS:
        raise place.error(
            f"the equations have {size:,} operations, and the limit is {limits.MODEL_OPERATIONS:,}. "
            "Write repeated parts once, on a [network]."
        )
    return program
