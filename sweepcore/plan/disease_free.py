"""A model at its disease-free state: its expressions' values there, their linear parts, and whether it is steady."""

import math
from collections.abc import Iterator, Mapping

from sweepcore.language import operations as op
from sweepcore.language.calculus import derivatives, rounding_errors
from sweepcore.language.checks import Check
from sweepcore.language.couplings import Coupling
from sweepcore.language.graph import (
    ZERO,
    Broadcast,
    Depends,
    Node,
    State,
    T,
    equal,
    fold,
    is_static,
    number,
    spread,
)
from sweepcore.language.terms import terms_of
from sweepcore.language.traverse import rewrite, substitute, walk
from sweepcore.model.reproduction_table import ReproductionDefinition
from sweepcore.plan.dynamics import Dynamics

# Conditions are read with this many infected, as they are once an outbreak has begun. Its cube is still a number.
_TRACE = 1e-60
# A rate counts as 0 if it is below this share of its terms.
_STEADY = 1e-9


def _vanishes(node: Node, args: list[Node]) -> bool:
    """Whether it is 0 with these arguments. Dropping such parts leaves the matrices little to compute."""
    if isinstance(node, Coupling | Broadcast):
        return args[0] is ZERO
    if node.operation is op.DIVIDE:
        return args[0] is ZERO and args[1].known != 0
    return node.operation is op.MULTIPLY and ZERO in args and all(math.isfinite(x.known or 0) for x in args)


class DiseaseFree:
    """`probes` has a symbol for each infected state, which stands for a few infected in the linear parts."""

    def __init__(self, dynamics: Dynamics, table: ReproductionDefinition) -> None:
        scope, self._table, equations = dynamics.scope, table, dynamics.equations
        self.rates = {equation.state: equation.rate for equation in equations}
        self._names = scope.names
        self.probes: dict[Node, Node] = {
            scope.states[name]: State(("infected", name), scope.states[name].space) for name in table.infected
        }
        values = {equation.state: equation.initial for equation in equations}
        for name, raw in table.disease_free.items():
            values[scope.states[name]] = scope.state_value(name, raw, table.place / "disease_free" / name)
        self._values = {T: dynamics.start} | {x: spread(value, x.space) for x, value in values.items()}
        self._values |= dict.fromkeys(self.probes, ZERO)

    def _with_traces(self, ratio: float) -> Mapping[Node, Node]:
        """Each infected state has `ratio` times as many as the one before it, starting again after a few."""
        traces = (number(_TRACE * ratio ** (i % 8)) for i in range(len(self.probes)))
        return self._values | {
            x: spread(trace, x.space) for x, trace in zip(self.probes, traces, strict=True)
        }

    def at(self, roots: list[Node]) -> list[Node]:
        """Expressions at the disease-free state. Each switch is on the side that the first infected put it."""
        traces = self._with_traces(1)

        def is_leaf(node: Node) -> bool:
            return is_static(node) or node.operation in op.SWITCHES

        def rule(node: Node, args: list[Node]) -> Node:
            if is_leaf(node):
                return substitute([node], traces)[0]
            if node in self._values:
                return self._values[node]
            return ZERO if _vanishes(node, args) else node.with_args(args)

        new = rewrite(roots, rule, is_leaf)
        return [new[root] for root in roots]

    def linear(self, roots: list[Node]) -> list[Node]:
        """How these change with a few infected."""
        return self.at(derivatives(roots, self.probes))

    def checks(self) -> Iterator[Check]:
        """That all which the infected states' rates read is steady, and that those rates have one linear part."""
        place, read = self._table.place, self._read_states()
        for state in (state for state in self.rates if state in read and self.rates[state] is not ZERO):
            rate, name = self.rates[state], self._names[state]
            terms = [*map(abs, terms_of(rate)), *rounding_errors([rate], read)]
            value, size = self.at([rate, fold(op.ADD, terms)])
            if value is ZERO:
                continue
            cause = f"the disease-free state is not steady: there, {name} changes at the rate {{}}"
            remedy = "Give the steady values in disease_free, as expressions of the parameters."
            if state in self.probes:
                remedy = "R0 needs a model in which nobody falls ill, or leaves, while nobody is infected."
            # A rate that is NaN is reported with the matrices.
            yield Check(~(abs(value) > _STEADY * size), place / "disease_free", cause, remedy, (value,))
        slopes = derivatives([self.rates[state] for state in self.probes], self.probes)
        for switch in (x for x in walk(slopes, is_static) if x.operation in op.SWITCHES):
            if len(self.probes.keys() & set(walk([switch]))) > 1:
                sides = (substitute([switch], self._with_traces(ratio))[0] for ratio in (1e-3, 1e3))
                cause = "a rate depends on which infected state is the larger, so it has no linear part"
                yield Check(equal(*sides), place, cause, "Write it without comparing them.")

    def _read_states(self) -> set[Node]:
        """The infected, those that their rates read, and so on."""
        found, fresh = set[Node](), set(self.probes)
        while fresh:
            found |= fresh
            fresh = {x for x in walk(self.rates[state] for state in fresh) if x in self.rates} - found
        return found

    @property
    def rates_read(self) -> list[Node]:
        read = self._read_states()
        return [rate for state, rate in self.rates.items() if state in read]

    @property
    def changes_in_time(self) -> bool:
        return any(Depends.TIME in rate.depends for rate in self.rates_read)
