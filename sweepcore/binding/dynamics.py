"""Binds a model's equations, events and time span."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.binding.events import bind_event
from sweepcore.binding.noise import bind_noise
from sweepcore.binding.scope import Scope
from sweepcore.inputs.axes import exact_decimal, progression
from sweepcore.language.checks import Check, Status
from sweepcore.language.delays import without_delays
from sweepcore.language.graph import ONE, ZERO, Depends, Node, T, as_constant, equal, finite, fold, maximum
from sweepcore.language.noise import WhiteNoise, is_linear_in, noises_in, without_noise
from sweepcore.language.operations import ADD, Array
from sweepcore.language.switches import ChangesContinuously
from sweepcore.language.syntax import Expression, parse
from sweepcore.language.traverse import substitute
from sweepcore.solver.methods.method import Method
from sweepcore.solver.problem import SAME_TIME, Equation, roundoff_of

_DEFAULT_SAVES = 200


def _refuse_nonlinear_noise(rate: Node, written: Expression) -> None:
    if not is_linear_in(rate, set(noises_in([rate], WhiteNoise))):
        cause = "a rate must be linear in white noise, as r * x + sigma * x * w is, since that has no value at any instant."
        raise written.error(f"{cause} For any other use, give the noise a timescale.")


def _bind_history(scope: Scope, name: str, raw: object, place: Place) -> Node:
    if not isinstance(raw, str):
        return scope.state_value(name, raw, place)
    expression = parse(raw, place)
    if Depends.STATE in (history := scope.for_state(name, expression)).depends:
        raise expression.error("a history can read t and the parameters, but no state and no noise.")
    return history


def at_rest(root: Node) -> Node:
    """An expression as an equilibrium or R0 sees it: without noise, and with each delayed value at its present one."""
    root = without_noise(root)
    return without_delays([root])[root]


class Dynamics:
    """A model's equations, events and time span, in one scenario. It does not change once it is made.

    Every part is bound at once, so that a mistake shows even in one that no output needs.

    Attributes:
        place: The [time] table's, for messages.
        state_equations: Each state's own equation, without the flows' terms.
        bounds: Each bounded state's distance from its bound.
        levels: For each state, its bounds, and the other values that its noise may fade out at.
        histories: Each state's value before the start, if the model gives that.
        initial_checks: The checks that the initial values are finite and within the bounds.
        breaks: Further times that a step must land on.
        shares: A network's changing shares and weights.
    """

    def __init__(self, scope: Scope) -> None:
        sweep, model = scope.context.sweep, scope.model
        self.method, self.place = sweep.method, sweep.place / "time"
        self.start = self._bind_end(scope, "start", self.method.start)
        self._stop = None if self.method.stop is None else self._bind_end(scope, "stop", self.method.stop)
        self.bounds: list[Node] = []
        self.levels = {state: [ZERO, ONE] for state in scope.states.values()}
        self.histories: dict[Node, Node] = {}
        self.initial_checks: list[Check] = []
        self.noises = [bind_noise(scope, name) for name in model.noise]
        self.state_equations = [self._bind_state(scope, name) for name in model.states]
        for name, flow in model.flows.items():
            _refuse_nonlinear_noise(scope.declared(name), flow.rate)
        changing = ChangesContinuously([T, *(e.state for e in self.with_flows(scope) if e.rate is not ZERO)])
        self.bound_events = [bind_event(scope, i, self.start, changing) for i in range(len(model.events))]
        self.events = tuple(bound.event for bound in self.bound_events)
        self.event_rates = tuple(x.changing_rate for x in self.bound_events if x.changing_rate is not None)
        self.breaks = tuple(map(scope.time, model.breaks))
        self.shares = scope.bind_network().shares if scope.space else ()

    def _bind_end(self, scope: Scope, key: str, raw: object) -> Node:
        place = self.place / key
        if isinstance(raw, str):
            node = as_constant(scope.time(parse(raw, place)), place.keys)
        else:
            node = scope.fixed(raw, place)
        if node.space:
            raise place.error("all patches and groups share one clock. Give one value for all of them.")
        return scope.called(key, node)

    def _bind_state(self, scope: Scope, name: str) -> Equation:
        """A state's own equation. It adds the state's bounds, and the checks of its initial value."""
        written, state = scope.model.states[name], scope.states[name]
        place, checks = scope.model.place / "states" / name, self.initial_checks
        initial = scope.called(f"initial_{name}", scope.state_value(name, written.initial, place / "initial"))
        equation = Equation(state, initial, scope.for_state(name, written.rate))
        _refuse_nonlinear_noise(equation.rate, written.rate)
        if written.history is not None:
            self.histories[state] = _bind_history(scope, name, written.history, place / "history")
        cause, remedy = f"{name} starts at {{}}", "Check its initial value."
        checks.append(Check(finite(initial), place, cause, remedy, (initial,)))
        for bound, sign, side in ((written.low, 1, "min"), (written.high, -1, "max")):
            if bound:
                # This refuses a bound that has dimensions which the state lacks.
                scope.for_state(name, bound)
                limit = scope.static(bound)
                self.levels[state].append(limit)
                self.bounds.append(state - limit if sign > 0 else limit - state)
                holds = sign * (initial - limit) >= -1e-12 * maximum(abs(limit), 1e-3)
                cause, remedy = f"{name} starts at {{}}, beyond its {side} of {{}}", "Change one of them."
                check = Check(holds, place, cause, remedy, (initial, limit), status=Status.out_of_bounds)
                checks.append(check)
        return equation

    def over(self, length: Node, method: Method) -> "Dynamics":
        """The same model, for a run of this length from the start, by another method and without noise."""
        other = copy.copy(self)
        other._stop, other.method, other.noises = self.start + length, method, []
        for cached in ("roundoff", "saved_times", "_spacing"):
            vars(other).pop(cached, None)
        return other

    def with_flows(self, scope: Scope) -> list[Equation]:
        """The states' equations with the flows' terms added, and one for each running total that the scope has read."""
        terms: dict[Node, list[Node]] = defaultdict(list)
        for flow in map(scope.flow, scope.model.flows):
            for state, change in flow.changes:
                terms[state] += substitute([change], {flow.amount: flow.rate})
        totals = [Equation(total, ZERO, ZERO) for total in scope.flows.totals.values()]
        equations = [*self.state_equations, *totals]
        return [e._replace(rate=fold(ADD, [e.rate, *terms[e.state]])) for e in equations]

    def equations(self, scope: Scope) -> tuple[Equation, ...]:
        """All equations as a deterministic method solves them: those `with_flows`, and those of random events."""
        return (*self.with_flows(scope), *(e for bound in self.bound_events for e in bound.equations))

    def equations_at_rest(self, scope: Scope) -> tuple[Equation, ...]:
        return tuple(e._replace(rate=at_rest(e.rate)) for e in self.equations(scope))

    @property
    def stop(self) -> Node:
        """The end of the run. Asking for it is an error if the sweep gives none."""
        if self._stop is None:
            raise (self.place / "stop").error("this key is missing. Add a [time] table with stop.")
        return self._stop

    @cached_property
    def roundoff(self) -> Node:
        """Times that differ by no more than this are one time."""
        return roundoff_of(self.start, self.stop)

    def checks(self) -> Iterator[Check]:
        """The checks that the run goes forward and the method can cover it, and of initial values and events' times."""
        length = self.stop - self.start
        holds = finite(length) & (length > 4 * self.roundoff)
        cause, remedy = "the run goes from {} to {}", "Put stop after start."
        yield Check(holds, self.place / "stop", cause, remedy, (self.start, self.stop))
        yield from self.method.checks(length, self.place)
        yield from self.initial_checks
        for event in self.bound_events:
            for time, expression in zip(event.listed_times, event.written.at, strict=True):
                yield Check(equal(time, time), expression.place, "the time is NaN", "Check its expression.")

    @cached_property
    def _spacing(self) -> tuple[Fraction, Fraction, int]:
        """A series' first time, its spacing, and its length."""
        place, save_every = self.place, self.method.save_every
        start, stop = self.start.known, self.stop.known
        if start is None or stop is None:
            raise place.error("a series needs one start and stop for all points. Make them numbers.")
        if not -math.inf < start < stop < math.inf:
            raise (place / "stop").error(f"the run goes from {start:g} to {stop:g}. Put stop after start.")
        length = exact_decimal(stop) - exact_decimal(start)
        every = length / _DEFAULT_SAVES if save_every is None else exact_decimal(save_every)
        if save_every is None and self.noises and self.method.step:
            # Noise is right at the ends of its steps.
            step = min(exact_decimal(self.method.step), length)
            every = max(every // step, 1) * step
        count = int((length + exact_decimal(max(abs(start), abs(stop)) * SAME_TIME / 2)) / every) + 1
        if count > limits.MAX_SAVED_TIMES:
            message = f"this saves {count:,} times a point, and the limit is {limits.MAX_SAVED_TIMES:,}. Save less often."
            raise (place / "save_every").error(message)
        return exact_decimal(start), every, count

    @cached_property
    def saved_times(self) -> Array:
        """The times of a series, each the double nearest to its decimal."""
        return progression(*self._spacing)

    @property
    def save_every(self) -> float:
        """The spacing of a series."""
        return self.method.save_every or float(self._spacing[1])
