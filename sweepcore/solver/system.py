"""The equations as a method sees them: variables, their slopes, and what is followed between steps."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

from sweepcore.codegen.nodes import Variable
from sweepcore.codegen.powers import with_quick_powers
from sweepcore.codegen.writer import Writer
from sweepcore.language.calculus import derivative
from sweepcore.language.graph import ONE, ZERO, Node, State, T
from sweepcore.language.spaces import Space
from sweepcore.solver.clock import Clock
from sweepcore.solver.interpolant import Endpoint, Observable
from sweepcore.solver.problem import Problem
from sweepcore.solver.sliding import Sliding
from sweepcore.solver.switches import Switch, Switches

# A time, or else the values at that time of the expressions through which t enters.
Instant: TypeAlias = Node | dict[Node, Node]


class Component(NamedTuple):
    """One of the values that a method steps: a state, its perturbation, or an integral.

    `symbol` stands for it in expressions, such as its `rate`. The variable `value` holds it at the start of the
    coming step, and `slope` holds its rate there.
    """

    name: str
    symbol: Node
    rate: Node
    value: Variable
    slope: Variable


class System:
    """The variables of one problem.

    Attributes:
        solution: The model's states.
        states: The solution, and then the states that mechanisms add, such as a perturbation. Rates read only these.
        integrals: The integrals that reductions ask for.
        windows: For each integral, whether it is wanted in the present segment.
        uncontrolled: The integrals whose errors do not limit the steps.
        observables: What mechanisms follow within steps.
        read_after_steps: What else mechanisms evaluate at the end of each step.
        trigger_changes: For each trigger, the condition that a jump of the states has changed it and needs a stop.
        switches, sliding: The switches that are not linear in t, and the blending along them.
        held_rates: The solution's rates, with each jump still on a side of its own.
        blended_rates: The rate of each of the model's states, blended where it slides but not yet kept on a level.
        higher_terms: How many terms the method's interpolant has beyond the cubic.
        is_stiff: Whether the method's steps may be far longer than the fastest decay.
        size: The greatest that the sum of the solution's magnitudes has been seen to be. `StateChecks` assigns it.
    """

    def __init__(self, code: Writer, problem: Problem, higher_terms: int, *, is_stiff: bool) -> None:
        self.code, self.problem, self.higher_terms, self.is_stiff = code, problem, higher_terms, is_stiff
        self.clock = Clock(code, problem, resolves_early_times=is_stiff)
        self.states: list[Component] = []
        self.integrals: list[Component] = []
        self.windows: list[Node] = []
        self.uncontrolled: set[Variable] = set()
        self.observables: list[Observable] = []
        self.read_after_steps: list[Node] = []
        self.trigger_changes: list[Node] = []
        self.switches = Switches(code, (e.state for e in problem.equations if e.rate is not ZERO))
        symbols = [equation.state for equation in problem.equations]
        rates = self.clock.within_segment(equation.rate for equation in problem.equations)
        self.held_rates = self.switches.hold(rates)
        self.sliding = Sliding(code, self.switches, dict(zip(symbols, self.held_rates, strict=True)))
        self.blended_rates = dict(zip(symbols, self.between_switches(rates), strict=True))
        for state, initial, _ in problem.equations:
            value = code.declare(code.names[state], state.space, from_model=True)
            self.add_state(value, state, initial, self.sliding.kept_level(state, self.blended_rates[state]))
        self.solution = list(self.states)
        self.size = code.declare("size")

    @property
    def components(self) -> list[Component]:
        """All that a method steps: the states, and then the integrals."""
        return self.states + self.integrals

    def within_segment(self, roots: Iterable[Node]) -> list[Node]:
        """The expressions as they are between stops, with each switch held on its side. Steps then land on it."""
        return self.between_switches(self.clock.within_segment(roots))

    def between_switches(self, roots: list[Node]) -> list[Node]:
        """The part of `within_segment` that remains for expressions that have been through `clock.within_segment`."""
        held = self.switches.hold(roots)
        if held == roots:
            return roots
        return list(map(self.switches.with_fallback, self.sliding.blend(held), roots))

    def _component(self, value: Variable, symbol: Node, initial: Node, rate: Node) -> Component:
        name = value.storage
        self.code.assign({value: initial})
        self.code.names.setdefault(rate, f"d{name}")
        return Component(name, symbol, rate, value, self.code.variable(f"d{name}", ZERO, symbol.space))

    def add_state(self, value: Variable, symbol: Node, initial: Node, rate: Node) -> Component:
        """Adds a state that is held in `value`. Its `rate` must have been through `within_segment`."""
        self.states.append(self._component(value, symbol, initial, rate))
        return self.states[-1]

    def integrate(self, integrand: Node, space: Space | None, wanted: Node) -> Variable:
        """The variable that accumulates an integral, to the method's own order, at least while it is `wanted`."""
        return self._add_integral(self.within_segment([integrand])[0], space, wanted)

    def integrate_rate(self, expression: Node, space: Space | None, *, is_controlled: bool) -> Variable:
        """The variable that accumulates the rate of an expression that is linear in the states."""
        rate = derivative(expression, {c.symbol: c.rate for c in self.solution})
        area = self._add_integral(rate, space, ONE)
        if not is_controlled:
            self.uncontrolled.add(area)
        return area

    def _add_integral(self, rate: Node, space: Space | None, wanted: Node) -> Variable:
        area, symbol = self.code.declare("area", space), State(("integral", len(self.components)), space)
        self.integrals.append(self._component(area, symbol, ZERO, rate))
        self.windows.append(wanted)
        return area

    def observe(self, expression: Node) -> Observable:
        """Follows an expression within steps. The expression must have been through `within_segment`."""
        for observable in self.observables:
            if observable.expression is expression:
                return observable
        rate = derivative(expression, {T: ONE, **{state.symbol: state.rate for state in self.states}})
        name = self.code.names.get(expression, "observed")
        new = partial(self.code.variable, value=ZERO, space=expression.space)
        before, after = (Endpoint(new(f"{name}_{end}"), new(f"d{name}_{end}")) for end in ("before", "after"))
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
        values = values or [c.value for c in self.states]
        known |= {c.symbol: x for c, x in zip(self.states, values, strict=False)}
        return self.code.substitute(roots, known | ({T: time} if isinstance(time, Node) else time))

    def on_stop(self, root: Node) -> Node:
        """An expression on the stop itself, as events see it."""
        signs: dict[Switch, Node] = {switch: switch.sign for switch in self.sliding.stopping}
        return self.at([self.clock.on_stop(self.switches.on_stop(root, signs))], self.clock.t)[0]

    def reading(self, root: Node) -> Node:
        """An expression on the stop, after its events. On a switch that the solution slides along, it is the blend."""
        sides = {switch: switch.side for switch in self.sliding.slides}
        (blended,) = self.sliding.blend([self.clock.on_stop(self.switches.on_stop(root, sides))])
        return self.at([blended], self.clock.t)[0]

    def slopes(self, time: Instant, values: Sequence[Node]) -> list[Node]:
        """Each component's rate at a time, with the states at these values. It may write lines of the kernel."""
        if not self.code.layout.compact:
            return self.at(self.quick_rates, time, values)
        return self._call_rates(time if isinstance(time, Node) else time.get(T, T), values)

    @cached_property
    def quick_rates(self) -> list[Node]:
        """The components' rates as steps compute them. Read it once all components have been added."""
        return with_quick_powers([c.rate for c in self.components], self.code.names)

    @cached_property
    def _call_rates(self) -> Callable[[Node, Sequence[Node]], list[Node]]:
        """Writes a compact kernel's one copy of the rates, and gives a function that writes a call of it."""
        code, t = self.code, self.code.declare("t_stage")
        states = [code.declare(f"{c.name}_stage", c.value.space) for c in self.states]
        slopes = [code.declare(f"d{c.name}_stage", c.slope.space) for c in self.components]
        with code.function("rates") as line:
            code.assign(dict(zip(slopes, self.at(self.quick_rates, t, states), strict=True)))

        def call(time: Node, values: Sequence[Node]) -> list[Node]:
            code.assign({t: time, **dict(zip(states, values, strict=False))})
            code.line(line)
            # The next call will overwrite the function's own variables.
            copies = [code.declare(f"d{c.name}", c.slope.space) for c in self.components]
            code.assign(dict(zip(copies, slopes, strict=True)))
            return list(copies)

        return call

    def stepped(self) -> list[Node]:
        """Every expression that is evaluated within a segment."""
        observed = [x for o in self.observables for x in (o.expression, o.rate)]
        return [*(c.rate for c in self.components), *observed, *self.read_after_steps]

    def start_segment(self) -> None:
        """Takes the slopes afresh, as an event or a switch may have changed them."""
        time, values = self.clock.segment_start, [c.value for c in self.states]
        slopes = self.slopes(time, values)
        observed = self.observed(time, values, slopes, at_start=True)
        self.code.set({c.slope: slope for c, slope in zip(self.components, slopes, strict=True)} | observed)

    def observed(
        self, time: Instant, values: Sequence[Node], slopes: Sequence[Node], *, at_start: bool = False
    ) -> dict[Variable, Node]:
        """What to assign to the observables at a step's end, or its start, given the states' values and slopes there."""
        variables = [x for o in self.observables for x in (o.before if at_start else o.after)]
        found = self.at([x for o in self.observables for x in (o.expression, o.rate)], time, values, slopes)
        return dict(zip(variables, found, strict=True))

    def shifted(self) -> dict[Variable, Node]:
        """What to assign to the observables once the end of one step has become the start of the next."""
        return {old: new for o in self.observables for old, new in zip(o.before, o.after, strict=True)}

    def copies_of_states(self) -> dict[Variable, Node]:
        """What observables that are plain states hold as a step begins. Assigning that again frees their registers."""
        if self.code.layout.compact:
            return {}
        plain = {c.symbol: c for c in self.solution if not c.symbol.space}
        copies: dict[Variable, Node] = {}
        for observable in self.observables:
            if state := plain.get(observable.expression):
                copies |= {observable.before.value: state.value, observable.before.slope: state.slope}
        return copies
