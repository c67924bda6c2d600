"""Equilibria and orbits as a kind of computation. Each entry of [equilibria] is a function that outputs call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sweepcore.base.dimensions import BRANCH
from sweepcore.base.errors import suggest
from sweepcore.binding.data_reads import Window
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.binding.whole_model import bind_whole_model
from sweepcore.inputs.equilibria import PROPERTIES, Equilibrium
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.couplings import smallest
from sweepcore.language.delays import pasts_in
from sweepcore.language.functions import EXP, Signature
from sweepcore.language.graph import NAN, Node, broadcast, equal, number, where
from sweepcore.language.syntax import UnboundName
from sweepcore.language.traverse import map_nodes, states_in, substitute, walk
from sweepcore.plan.plan import Remark
from sweepcore.planner.computation import Computation, Work
from sweepcore.planner.equilibria.problem import BoundEquilibrium
from sweepcore.planner.equilibria.work import BeforeStart, Request, steady_work
from sweepcore.planner.requests import Requests, ResultTraits, Use
from sweepcore.planner.stepping.call import BoundCall, bind_reduction
from sweepcore.solver.equilibria.program import Quantity
from sweepcore.solver.methods.adaptive.method import AdaptiveMethod
from sweepcore.solver.reductions import REDUCTIONS, ties
from sweepcore.solver.reductions.extremes import PeakTime
from sweepcore.solver.reductions.reducer import Reduction

# On an orbit, peaks are equal if they differ by less than this many of the steps' tolerances.
_TIED_TOLERANCES = 100


def _refuse_delays(value: Node, use: Use) -> None:
    if pasts_in([value]):
        raise use.error("delay() is not offered on an orbit.")


class _Entry:
    """One entry, with the model bound to its own parameters. Its problem is made when an output first asks for it."""

    def __init__(
        self, name: str, table: Equilibrium, scope: Scope, dynamics: Dynamics, branches: int
    ) -> None:
        self.name, self.table, self.branches = name, table, branches
        self._scope, self._dynamics = scope.copy(), dynamics
        if table.parameters:
            self._scope = scope.with_parameters(table.parameters, table.place / "parameters")
            self._dynamics = bind_whole_model(self._scope)

    @cached_property
    def bound(self) -> BoundEquilibrium:
        return BoundEquilibrium(self.table, self._scope, self._dynamics)

    def scope(self, use: Use) -> Scope:
        """The scope in which outputs' expressions are bound for this entry."""
        if self.name not in use.requests.scopes:
            scope = use.requests.scopes[self.name] = self.bound.scope.copy()
            # What is read here counts as used by the sweep.
            use.scope.used |= scope.used
            scope.used, scope.changing_names = use.scope.used, use.scope.changing_names
        return use.requests.scopes[self.name]

    def result(self, use: Use, request: Request, traits: ResultTraits | None = None) -> Node:
        """The node for a request. In a box it lies along the branches, unless it is of the whole point."""
        self.scope(use)
        traits = (traits or ResultTraits())._replace(
            may_be_missing=True, is_random=False, missing_means="there is none"
        )
        if self.table.most and not (request is Quantity.COUNT or request is Quantity.EXISTS):
            if traits.along:
                raise use.error(
                    f"this would lie along both {traits.along.name} and branch. Leave out within, and give a guess."
                )
            traits = traits._replace(along=BRANCH, labels=1 + np.arange(self.branches))
            has_more = self.result(use, Quantity.COUNT) > self.table.most
            finding = f"{self.name} has more than {self.table.most} branches"
            use.requests.remarks.append(
                Remark(has_more, finding, "Only the lowest are kept. Raise its most.")
            )
        return use.result((self.name, request), traits)

    def states(self, use: Use, root: Node) -> dict[Node, Node]:
        """The result for each unknown that an expression reads, which may read no running total."""
        bound = self.bound
        symbols, read = bound.problem.symbols, states_in(root)
        for state in (x for x in walk([root]) if x in read and x not in symbols):
            raise use.expression.error(bound.why_no_value(state), self.scope(use).names[state])
        return {x: self.result(use, x, ResultTraits(x.space)) for x in symbols if x in read}


@dataclass(frozen=True)
class _OrbitCall(BoundCall):
    """One call of a reduction over an orbit's period."""

    entry: _Entry

    def require_tangent(self) -> None:
        raise self.error(f"an orbit's largest exponent is eigenvalue({self.entry.name}).")

    def result(self, reduction: Reduction) -> Node:
        bound = self.entry.bound
        traits = self.traits(reduction)
        _refuse_delays(reduction.value, self.use)
        reduction = map_nodes(reduction, bound.with_constants)
        self.entry.states(self.use, reduction.value)
        if reduction.reducer is PeakTime:
            method = bound.dynamics.method
            assert isinstance(method, AdaptiveMethod)
            margin = number(_TIED_TOLERANCES * method.tolerance)
            reduction = reduction._replace(parameters=tuple(ties.Ties(margin, margin, number(ties.TIME))))
        return self.entry.result(self.use, reduction, traits)


class Equilibria(Computation):
    """The [equilibria] table. A request is an entry's name, and a `Request` of it."""

    @classmethod
    def is_in(cls, sweep: Sweep) -> bool:
        return bool(sweep.tables.equilibria)

    def __init__(self, scope: Scope, dynamics: Dynamics) -> None:
        super().__init__(scope, dynamics)
        tables = scope.context.sweep.equilibria
        branches = max(table.most for table in tables.values())
        self._entries = {
            name: _Entry(name, table, scope, dynamics, branches) for name, table in tables.items()
        }

    def functions(self) -> dict[str, Signature]:
        functions = {name: Signature(f"{name}(equilibrium)", (1,), self._property) for name in PROPERTIES}
        return functions | {
            name: Signature(f"{name}(x)", (1,), partial(self._value, entry))
            for name, entry in self._entries.items()
        }

    def claims(self, args: Sequence[Node]) -> bool:
        return len(args) == 1 and isinstance(args[0], UnboundName) and args[0].name in self._entries

    def _value(self, entry: _Entry, use: Use, part: Node) -> Node:
        """An expression of the model at an equilibrium. On an orbit it may hold reductions."""
        bound, scope = entry.bound, entry.scope(use)
        use.refuse_outputs_in([part])

        def reduce(name: str, *args: Node) -> Node:
            if bound.period is None:
                raise use.expression.error(
                    f"nothing changes at an equilibrium. Write {entry.name}(x), without {name}.", name
                )
            return bind_reduction(
                bound.dynamics,
                use._replace(name=name, scope=scope),
                *args,
                kind=partial(_OrbitCall, entry=entry),
            )

        reductions = {
            name: Signature(x.usage.format(name), x.counts, partial(reduce, name), unbound=True)
            for name, x in REDUCTIONS.items()
        }
        written = scope.bind(use.expression, part, reductions)
        if bound.period is not None:
            _refuse_delays(written, use)
        scope.data_reads.margins([Window([written], bound.dynamics.start, bound.dynamics.start)])
        (value,) = bound.weights.blend([bound.at_start(written)])
        (value,) = substitute([value], entry.states(use, value))
        any_state = entry.result(use, first := bound.problem.symbols[0], ResultTraits(first.space))
        exists = equal(any_state, any_state)
        node = where(smallest(exists), broadcast(value, written.space), NAN)
        use.results.units[node] = use.results.units_of(written)
        return node

    def _property(self, use: Use, part: Node) -> Node:
        name = part.name if isinstance(part, UnboundName) else ""
        if name not in self._entries:
            raise use.error(
                f"this takes the name of an entry of [equilibria]. {suggest(name, self._entries)}"
            )
        entry = self._entries[name]
        bound = entry.bound
        if use.name != "count" and bound.model.has_delays:
            cause = f"{use.name}() is not offered for a model with a delay, which can make an equilibrium unstable."
            raise use.error(
                f"{cause} Simulate from near it, and compare peak(x, …) with trough(x, …) in a late window."
            )
        if use.name in ("count", "frequency"):
            return entry.result(use, Quantity[use.name.upper()])
        if use.name == "invasion":
            if not bound.absent:
                raise use.error(f'{name} has no absent state to invade it. List one, as with absent = ["I"].')
            use.require(*bound.closure_checks())
        rate = entry.result(use, Quantity.INVASION if use.name == "invasion" else Quantity.EIGENVALUE)
        finding = f"the {'invasion rate' if use.name == 'invasion' else 'leading eigenvalue'} of {name} is too near 0 for its sign to be known"
        use.requests.remarks.append(
            Remark(equal(rate, 0), finding, "It is given as 0 there, and stable(…) as NaN.")
        )
        if use.name == "stable":
            return where(rate < 0, 1, where(rate > 0, 0, NAN))
        if use.name == "multiplier":
            if bound.period is None:
                raise use.error(
                    f"only an orbit has multipliers, and {name} has no period. Use eigenvalue({name})."
                )
            return EXP(rate * bound.period)
        return rate

    def initial_values(self, use: Use) -> Mapping[Node, Node]:
        entry = self._entries[use.name]
        bound = entry.bound
        entry.result(use, Quantity.EXISTS)
        # An event that begins later than the start has fired on the orbit by then. One at the start fires in the run.
        may_fire = bound.period is not None and any(x.written.first for _, x in bound.model.acting_events)
        values = dict(bound.model.constants)
        for state in (e.state for e in bound.model.equations):
            request = BeforeStart(state, self.dynamics) if may_fire else state
            values[state] = entry.result(use, request, ResultTraits(state.space))
        return values

    def work(self, requests: Requests, scope: Scope) -> Work:
        works = []
        for name, own_scope in requests.scopes.items():
            entry = self._entries[name]
            asked = {request: node for (own, request), node in requests.results.items() if own == name}
            works.append(steady_work(entry.bound, asked, own_scope.copy(), entry.branches))
        return Work(
            tuple(run for x in works for run in x.runs), tuple(check for x in works for check in x.checks)
        )

    def notes(self, requests: Requests, scope: Scope) -> Iterator[str]:
        if requests.scopes and self.dynamics.noises:
            yield "Equilibria and orbits are those of the model without its noise."
        events = (x for name in requests.scopes for _, x in self._entries[name].bound.model.acting_events)
        if any(x.written.until for x in events):
            yield "On an orbit, regular events go on for ever, whatever their until."
