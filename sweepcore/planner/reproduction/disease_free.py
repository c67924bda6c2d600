"""A model at its disease-free state: its expressions' values there, their linear parts, and whether it is steady."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.language import operations as op
from sweepcore.language.calculus import derivatives, rounding_errors
from sweepcore.language.checks import Check
from sweepcore.language.graph import (
    ZERO,
    Constant,
    Node,
    State,
    T,
    broadcast,
    equal,
    fixed_array,
    fold,
    is_static,
    number,
)
from sweepcore.language.simplify import vanishes
from sweepcore.language.spaces import entry_count
from sweepcore.language.terms import is_sum, terms_of
from sweepcore.language.traverse import Analysis, reachable, rewrite, states_in, substitute, walk
from sweepcore.model.reproduction_table import ReproductionDefinition
from sweepcore.solver.faults import KERNEL_FAULTS, Cause

# Conditions are read with this many infected, as they are once an outbreak has begun. Its cube does not underflow.
TRACE = 1e-60
# A divisor that is no larger than this without the infected only guards against 0 / 0.
_GUARD = 1e-6
# A rate counts as 0 if it is below this share of its terms.
_STEADY = 1e-9


class DiseaseFree:
    """A model at the disease-free state that its [reproduction] table describes.

    `operands` has a symbol for each infected state, which stands for a few infected in the linear parts.
    """

    def __init__(self, scope: Scope, dynamics: Dynamics, table: ReproductionDefinition) -> None:
        self._table = table
        equations = dynamics.equations_at_rest(scope)
        self.rates = {equation.state: equation.rate for equation in equations}
        self._names = scope.names
        self.operands: dict[Node, Node] = {}
        for name in table.infected:
            self.operands[scope.states[name]] = State(("infected", name), scope.states[name].space)
        self._infected_rates = [self.rates[state] for state in self.operands]
        # The infected, the states that their rates read, and so on.
        self._relevant = reachable(self.operands, lambda x: self.rates.keys() & states_in(self.rates[x]))
        self.relevant_rates = [rate for state, rate in self.rates.items() if state in self._relevant]
        self._initial = {equation.state: equation.initial for equation in equations}
        values = dict(self._initial)
        for name, raw in table.disease_free.items():
            values[scope.states[name]] = scope.state_value(name, raw, table.place / "disease_free" / name)
        self._values = {T: dynamics.start} | {x: broadcast(value, x.space) for x, value in values.items()}
        self._values |= dict.fromkeys(self.operands, ZERO)
        # Which of "infected" and "uninfected" states an expression reads.
        kinds = {x: {"infected" if x in self.operands else "uninfected"} for x in self.rates}
        self._kinds_read = Analysis[set[str]](lambda _, parts: set().union(*parts), is_static, kinds)
        self._side = self._with_trace(1)

    def _with_trace(self, spread_by: float) -> Analysis[Node]:
        """Gives a switch with a trace of infected. Their last entry has `spread_by` times as many as their first.

        A sum such as S + I gets none: a patch that is empty stays so, and its guard holds.
        """
        count = sum(entry_count(x.space) for x in self.operands)
        traces: dict[Node, Node] = {}
        first = 0
        for x in self.operands:
            values = TRACE * spread_by ** (np.arange(first, first + entry_count(x.space)) / count)
            first += entry_count(x.space)
            traces[x] = fixed_array(values, x.space) if x.space else number(values[0])

        def has_uninfected_term(node: Node, parts: list[bool]) -> bool:
            return any(parts) if is_sum(node) else self._kinds_read(node) == {"uninfected"}

        gets_no_trace = Analysis(has_uninfected_term, lambda node: not is_sum(node))
        without_trace = Analysis(Node.with_args, given=self._values)

        def rule(node: Node, args: list[Node]) -> Node:
            if node.operation is op.ADD and gets_no_trace(node):
                return without_trace(node)
            return node.with_args(args)

        return Analysis(rule, given=self._values | traces)

    def at(self, roots: list[Node]) -> list[Node]:
        """Expressions at the disease-free state. Each switch is on the side that the first infected put it."""

        def is_leaf(node: Node) -> bool:
            return is_static(node) or node.operation in op.SWITCHES

        def rule(node: Node, args: list[Node]) -> Node:
            if is_leaf(node):
                return node if is_static(node) else self._side(node)
            if node in self._values:
                return self._values[node]
            return ZERO if vanishes(node, args) else node.with_args(args)

        new = rewrite(roots, rule, is_leaf)
        return [new[root] for root in roots]

    def linear(self, roots: list[Node]) -> list[Node]:
        """The expressions' linear parts: how they change with a few infected."""
        return self.at(derivatives(roots, self.operands))

    def checks(self) -> Iterator[Check]:
        """The checks of what the next-generation method needs of the model."""
        return chain(self._steadiness_checks(), self.linearity_checks(), self.closure_checks())

    def _steadiness_checks(self) -> Iterator[Check]:
        place, read = self._table.place, self._relevant
        for state in (state for state in self.rates if state in read and self.rates[state] is not ZERO):
            rate, name = self.rates[state], self._names[state]
            terms = [*map(abs, terms_of(rate)), *rounding_errors([rate], read)]
            value, size = self.at([rate, fold(op.ADD, terms)])
            if value is ZERO:
                continue
            cause = f"the disease-free state is not steady: there, {name} changes at the rate {{}}"
            remedy = "Give the steady values in disease_free, as expressions of the parameters."
            if state in self.operands:
                remedy = "R0 needs a model in which nobody falls ill, or leaves, while nobody is infected."
            # A rate that is NaN is reported with the matrices.
            yield Check(~(abs(value) > _STEADY * size), place / "disease_free", cause, remedy, (value,))

    def linearity_checks(self) -> Iterator[Check]:
        """The checks that the infected states' rates have linear parts."""
        place, rates = self._table.place, self._infected_rates
        remedy = "Cancel the division by hand for R0, or choose units in which that number is above 1e-6."
        for divisor in dict.fromkeys(x.args[1] for x in walk(rates, is_static) if x.operation is op.DIVIDE):
            if self._kinds_read(divisor) == {"infected"}:
                (value,) = self.at([divisor])
                cause = "a rate divides by the infected, with only {} beside them, so it has no linear part"
                yield Check(abs(value) > (0 if value.depends else _GUARD), place, cause, remedy, (value,))
        slopes = derivatives(rates, self.operands)
        falling, rising = self._with_trace(1e-20), self._with_trace(1e20)
        for node in walk(slopes, is_static):
            if node.operation in op.SWITCHES and "infected" in self._kinds_read(node):
                cause = "a rate depends on which infected state is the larger, so it has no linear part"
                sides = equal(falling(node), rising(node))
                yield Check(sides, place, cause, "Write it without comparing them.")
        # An infinite slope times 0 leaves a NaN that multiplies none of the infected.
        for rest in self.at(substitute(slopes, {operand: x for x, operand in self.operands.items()})):
            if rest is not ZERO:
                _, cause, remedy = KERNEL_FAULTS[Cause.NO_DERIVATIVE]
                yield Check(equal(rest, rest), place, cause, remedy)

    def closure_checks(self) -> Iterator[Check]:
        """The checks that each state which the infected fill, and which infects in turn, is listed as infected."""
        place = self._table.place / "infected"
        reads = {state: states_in(rate) for state, rate in self.rates.items()}
        fed = reachable(self.operands, lambda source: {state for state in reads if source in reads[state]})
        unlisted = fed - self.operands.keys()
        for state in (x for x in walk(self._infected_rates, is_static) if x in unlisted):
            name = self._names[state]
            cause = f"{name} leads to infections even while none of the listed states is above 0"
            for slope in self.at(derivatives(self._infected_rates, {state: broadcast(1, state.space)})):
                if slope is not ZERO:
                    yield Check(~(abs(slope) > 0), place, cause, f"List {name} there too.")

    def short_of_the_infected(self) -> list[str]:
        """The states that keep an initial value which may lack the first infected: a difference, or a bare number."""
        if all(self._initial[state].known == 0 for state in self.operands):
            return []
        uninfected = self._relevant - self.operands.keys()
        names = []
        for state, value in self._initial.items():
            is_bare = isinstance(value, Constant) and value.name.endswith(".initial") and value.known
            if state in uninfected and (is_bare or value.operation is op.SUBTRACT):
                names.append(self._names[state])
        return [name for name in names if name not in self._table.disease_free]
