"""The equations as a method sees them: variables, their slopes, and what is followed between steps."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from sweepcore.codegen.nodes import AT_MOST, Variable, at_least, at_most
from sweepcore.codegen.powers import with_quick_powers
from sweepcore.codegen.writer import Writer
from sweepcore.language.calculus import derivative, derivatives
from sweepcore.language.couplings import combined, largest, smallest
from sweepcore.language.graph import ONE, ZERO, Node, State, T, finite, maximum
from sweepcore.language.operations import ADD
from sweepcore.language.spaces import Space
from sweepcore.language.traverse import substitute, walk
from sweepcore.solver.clock import Clock
from sweepcore.solver.component import Component
from sweepcore.solver.faults import Cause
from sweepcore.solver.problem import Problem
from sweepcore.solver.sliding import Sliding
from sweepcore.solver.surfaces import Switches
from sweepcore.solver.tangent import Tangent

# A time, or else the values at that time of the expressions through which t enters.
Instant: TypeAlias = Node | dict[Node, Node]
_BOUND_ROUNDING = 1e-12
_SHARE_ROUNDING = 1e-9


class Endpoint(NamedTuple):
    """An expression's value and slope at one end of a step."""

    value: Variable
    slope: Variable


class Observable(NamedTuple):
    """An expression that is interpolated within steps, as `peak` and `first_time` need. `rate` is its derivative."""

    expression: Node
    rate: Node
    before: Endpoint
    after: Endpoint


class _Margin(NamedTuple):
    """Expressions that must stay at or above zero, as on a stop and between stops, and their `least` value so far."""

    least: Variable
    on_stop: Sequence[Node]
    within_segment: Sequence[Node]


class _RatesFunction(NamedTuple):
    """A compact kernel's one copy of the rates: the line that calls it, what it reads, and what it assigns."""

    call: str
    time: Variable
    states: list[Variable]
    slopes: list[Variable]


class System:
    """The variables of one problem.

    Attributes:
        solution: The model's states.
        states: Those, and then their perturbations if there is a `tangent`. These are all that rates read.
        components: The states, and then the integrals that reductions ask for.
        windows: For each integral, whether it is wanted in the present segment.
        observables: What reductions follow between steps.
        alarms: Conditions at which a jump of the states must be followed by a stop.
        switches, sliding: The switches that are not linear in t, and the blending along them.
        held_rates: The states' rates, with each jump still on a side of its own.
        higher_terms: How many terms the method's interpolant has beyond the cubic.
        is_stiff: Whether the method's steps may be far longer than the fastest decay.
        size: The greatest that the sum of the states' magnitudes has been at a stop.
    """

    def __init__(self, code: Writer, problem: Problem, higher_terms: int, *, is_stiff: bool) -> None:
        self.code, self.problem, self.higher_terms, self.is_stiff = code, problem, higher_terms, is_stiff
        self.clock = clock = Clock(code, problem, resolves_early_times=is_stiff)
        self.components: list[Component] = []
        self.windows: list[Node] = []
        self.observables: list[Observable] = []
        self.alarms: list[Node] = []
        self.switches = Switches(code, (e.state for e in problem.equations if e.rate is not ZERO))
        rates = clock.within_segment(equation.rate for equation in problem.equations)
        held = {e.state: rate for e, rate in zip(problem.equations, self.switches.hold(rates), strict=True)}
        self.sliding, self.held_rates = Sliding(code, self.switches, held), list(held.values())
        rates = self.between_switches(rates)
        for (state, initial, _), rate in zip(problem.equations, rates, strict=True):
            value = code.declare(code.names[state], state.space, is_models=True)
            self._add(value, state, initial, self.sliding.kept_level(state, rate))
        self.solution = list(self.components)
        self.tangent = self._perturbed(dict(zip(held, rates, strict=True))) if problem.perturbed else None
        self.states = list(self.components)
        self.size = code.variable("size", ZERO)
        bounded = (
            [] if problem.overshoot is ZERO else [n for n in walk(problem.bounds) if isinstance(n, State)]
        )
        self._greatest = {state: code.variable(f"greatest_{code.names[state]}", ZERO) for state in bounded}
        bounds = list(map(self._loosened, problem.bounds))
        self._margins = {
            cause: _Margin(code.variable("margin", ZERO), margins, self.within_segment(margins))
            for cause, margins in (
                (Cause.TRAVEL, problem.shares),
                (Cause.PAST_THE_DATA, problem.within_data),
                (Cause.BAD_RATE, problem.event_rates),
                (Cause.OUT_OF_BOUNDS, bounds),
            )
            if margins
        }
        if problem.counts:
            self._margins[Cause.NEGATIVE_COUNT] = _Margin(code.variable("margin", ZERO), problem.counts, ())

    def within_segment(self, roots: Iterable[Node]) -> list[Node]:
        """These expressions as they are between stops, with every switch held on its side. Steps land on those."""
        return self.between_switches(self.clock.within_segment(roots))

    def between_switches(self, roots: list[Node]) -> list[Node]:
        """The same, for expressions that have been through `clock.within_segment`."""
        held = self.switches.hold(roots)
        if held == roots:
            return roots
        return list(map(self.switches.with_fallback, self.sliding.blend(held), roots))

    def _loosened(self, bound: Node) -> Node:
        sizes = [self._greatest[node] for node in walk([bound]) if node in self._greatest]
        return bound + self.problem.overshoot * sizes[0] if sizes else bound

    def _add(self, value: Variable, symbol: Node, initial: Node, rate: Node) -> None:
        name = value.storage
        self.code.assign({value: initial})
        self.code.names.setdefault(rate, f"d{name}")
        self.components.append(
            Component(name, symbol, rate, value, self.code.variable(f"d{name}", ZERO, symbol.space))
        )

    def _perturbed(self, blended: dict[Node, Node]) -> Tangent:
        """Adds the tangent equations. They are derived here, where no switch is left in the rates."""
        own, seeds = {c.symbol: c for c in self.solution}, dict(self.problem.perturbed)
        symbols: dict[Node, Node] = {x: State(("tangent", i), x.space) for i, x in enumerate(seeds)}
        for x, rate in zip(seeds, derivatives([own[x].rate for x in seeds], symbols), strict=True):
            self._add(self.code.declare(f"delta_{own[x].name}", x.space), symbols[x], seeds[x], rate)
        parts = dict(zip(seeds, self.components[len(own) :], strict=True))
        return Tangent(self.clock, self.sliding, self.at, parts, blended)

    def integrate(self, integrand: Node, space: Space | None, wanted: Node) -> Variable:
        """The variable that accumulates an integral, to the method's own order, at least while it is `wanted`."""
        self.windows.append(wanted)
        area, symbol = self.code.declare("area", space), State(("integral", len(self.components)), space)
        self._add(area, symbol, ZERO, self.within_segment([integrand])[0])
        return area

    def observe(self, expression: Node) -> Observable:
        """Follows an expression between steps. It must have been through `within_segment`."""
        for observable in self.observables:
            if observable.expression is expression:
                return observable
        rate = derivative(expression, {T: ONE, **{state.symbol: state.rate for state in self.states}})
        name = self.code.names.get(expression, "observed")
        before, after = (
            Endpoint(*(self.code.variable(f"{d}{name}_{end}", ZERO, expression.space) for d in ("", "d")))
            for end in ("before", "after")
        )
        self.observables.append(Observable(expression, rate, before, after))
        return self.observables[-1]

    def at(
        self, roots: Iterable[Node], time: Instant, values: Sequence[Node] = (), slopes: Sequence[Node] = ()
    ) -> list[Node]:
        """Expressions at a time, with the states at these `values`, or else at their present ones.

        Where the states' `slopes` there are given, their rates are not computed again.
        """
        # A bare number or name is left as it is. So is one value for all patches, whose slope has one for each.
        pairs = zip(self.states, slopes, strict=False)
        known = {c.rate: slope for c, slope in pairs if c.rate.args and c.rate.space == c.symbol.space}
        known |= {
            c.symbol: x for c, x in zip(self.states, values or [c.value for c in self.states], strict=False)
        }
        return self.code.substitute(roots, known | ({T: time} if isinstance(time, Node) else time))

    def now(self, root: Node) -> Node:
        """An expression on the stop itself, as events see it."""
        return self.at(
            [self.clock.on_stop(self.switches.on_stop(root, {s: s.sign for s in self.sliding.stopping}))],
            self.clock.t,
        )[0]

    def reading(self, root: Node) -> Node:
        """An expression on the stop, after its events. On a switch that the solution slides along, it is the blend."""
        sides = {switch: switch.side for switch in self.sliding.slides}
        (blended,) = self.sliding.blend([self.clock.on_stop(self.switches.on_stop(root, sides))])
        return self.at([blended], self.clock.t)[0]

    def slopes(self, time: Instant, values: Sequence[Node]) -> list[Node]:
        """Each component's rate at a time, with the states at these values. It may write lines of the kernel."""
        if not self.code.layout.compact:
            return self.at(self.quick_rates, time, values)
        code, function = self.code, self._rates_function
        instant = time if isinstance(time, Node) else substitute([T], time)[0]
        code.assign({function.time: instant, **dict(zip(function.states, values, strict=False))})
        code.line(function.call)
        # The next call will overwrite the function's own variables.
        copies = [code.declare(f"d{c.name}", c.slope.space) for c in self.components]
        code.assign(dict(zip(copies, function.slopes, strict=True)))
        return list(copies)

    @cached_property
    def quick_rates(self) -> list[Node]:
        """The components' rates as steps compute them. Read it once all components have been added."""
        return with_quick_powers([c.rate for c in self.components], self.code.names)

    @cached_property
    def _rates_function(self) -> _RatesFunction:
        code, time = self.code, self.code.declare("t_stage")
        states = [code.declare(f"{c.name}_stage", c.value.space) for c in self.states]
        slopes = [code.declare(f"d{c.name}_stage", c.slope.space) for c in self.components]
        with code.function("rates") as call:
            code.assign(dict(zip(slopes, self.at(self.quick_rates, time, states), strict=True)))
        return _RatesFunction(call, time, states, slopes)

    def stepped(self) -> list[Node]:
        """Every expression that is evaluated within a segment."""
        return [
            *(c.rate for c in self.components),
            *(node for observable in self.observables for node in (observable.expression, observable.rate)),
            *(node for margin in self._margins.values() for node in margin.within_segment),
        ]

    def start_segment(self) -> None:
        """Takes the slopes afresh, as an event or a switch may have changed them."""
        time, values = self.clock.segment_start, [c.value for c in self.states]
        slopes = self.slopes(time, values)
        observed = self._observed([o.before for o in self.observables], time, values, slopes)
        self.code.set({c.slope: slope for c, slope in zip(self.components, slopes, strict=True)} | observed)

    def observed(self, time: Instant, values: Sequence[Node], slopes: Sequence[Node]) -> dict[Variable, Node]:
        """What to assign to the observables at the end of a step, given the states' values and slopes there."""
        return self._observed([o.after for o in self.observables], time, values, slopes)

    def _observed(
        self, ends: list[Endpoint], time: Instant, values: Sequence[Node], slopes: Sequence[Node]
    ) -> dict[Variable, Node]:
        found = self.at([x for o in self.observables for x in (o.expression, o.rate)], time, values, slopes)
        return dict(zip((variable for end in ends for variable in end), found, strict=True))

    def shifted(self) -> dict[Variable, Node]:
        """What to assign to the observables once the end of one step has become the start of the next."""
        return {old: new for o in self.observables for old, new in zip(o.before, o.after, strict=True)}

    def copies_of_states(self) -> dict[Variable, Node]:
        """What observables that are plain states hold as a step begins. Assigning that again frees their registers."""
        plain = {
            c.symbol: (c.value, c.slope)
            for c in self.solution
            if not (c.symbol.space or self.code.layout.compact)
        }
        pairs = (
            zip(o.before, plain[o.expression], strict=True) for o in self.observables if o.expression in plain
        )
        return {before: value for pair in pairs for before, value in pair}

    def margins(self, time: Instant, values: Sequence[Node]) -> dict[Variable, Node]:
        """What to assign at the end of a step, so that a bound passed there fails the point at its next stop."""
        lows = {
            m.least: _least(m.least, self.at(m.within_segment, time, values))
            for m in self._margins.values()
            if m.within_segment
        }
        return lows | self._greatest_sizes(values)

    def _greatest_sizes(self, values: Sequence[Node] = ()) -> dict[Variable, Node]:
        pairs = zip(self._greatest.values(), self.at(self._greatest, {}, values), strict=True)
        return {greatest: at_least(greatest, largest(abs(x))) for greatest, x in pairs}

    def update_size(self) -> None:
        """Takes the present states into `size`. One that is not finite leaves it so for good."""
        self.code.set(
            {self.size: maximum(self.size, combined(ADD, largest, (abs(c.value) for c in self.solution)))}
        )

    def check(self) -> None:
        """Fails the lanes that have diverged or passed a limit."""
        self.update_size()
        lows = {m.least: _least(m.least, map(self.now, m.on_stop)) for m in self._margins.values()}
        self.code.set(lows | self._greatest_sizes())
        for cause in (cause for cause in self._margins if cause is not Cause.OUT_OF_BOUNDS):
            self.clock.fail(self._margins[cause].least < -_SHARE_ROUNDING, cause)
        self.clock.fail(~finite(self.size), Cause.DIVERGED)
        if Cause.OUT_OF_BOUNDS in self._margins:
            allowed = self.size * _BOUND_ROUNDING
            self.clock.fail(self._margins[Cause.OUT_OF_BOUNDS].least < -allowed, Cause.OUT_OF_BOUNDS)


def _least(low: Node, margins: Iterable[Node]) -> Node:
    return at_most(low, combined(AT_MOST, smallest, margins))
