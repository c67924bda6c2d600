"""Binds one equilibrium or orbit: its unknowns, and what a point must meet for it to have a meaning."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import InputError, listing
from sweepcore.binding.dynamics import Dynamics, at_rest
from sweepcore.binding.scope import Scope
from sweepcore.inputs.equilibria import Equilibrium
from sweepcore.language.checks import Check
from sweepcore.language.couplings import Largest, anywhere, largest
from sweepcore.language.delays import pasts_in
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Node,
    T,
    finite,
    fixed_array,
    fold,
    is_static,
    number,
    where,
)
from sweepcore.language.operations import OR
from sweepcore.language.simplify import simplified
from sweepcore.language.spaces import entry_count
from sweepcore.language.terms import is_multiple
from sweepcore.language.traverse import states_in, substitute, walk
from sweepcore.planner.equilibria import timing
from sweepcore.planner.equilibria.orbit_runs import OrbitRuns
from sweepcore.planner.equilibria.steady_model import steady_model
from sweepcore.planner.equilibria.switches import Weights, rests_are_attracting
from sweepcore.solver.equilibria.problem import Role, SteadyProblem, Unknown
from sweepcore.solver.equilibria.program import LARGEST_DENSE
from sweepcore.solver.methods import orbit_method

# Whether the absent states stay at 0 is tried at so many times, with other values of the states at each.
_TRIES = 3


class BoundEquilibrium:
    """An entry's problem, in the `scope` and with the `dynamics` that have its own parameters.

    With `is_disease_free`, only what the absent states read is sought, and totals keep the values of the guess.

    Attributes:
        dynamics: For an orbit, those over one period.
        absent, sought: The states that are held at 0, and the others that the `problem` has.
    """

    def __init__(
        self, entry: Equilibrium, scope: Scope, dynamics: Dynamics, *, is_disease_free: bool = False
    ) -> None:
        self.entry, self.scope, self._is_disease_free = entry, scope, is_disease_free
        self.absent = [state for name, state in scope.states.items() if name in entry.absent]
        self.model = steady_model(scope, dynamics, self.absent, for_absent=is_disease_free)
        timing.refuse_irregular_events(self.model, entry.place, has_period=entry.period is not None)
        self.period, self.dynamics = None, dynamics
        if entry.period is not None:
            if self.model.has_delays:
                cause = "an orbit is not offered with a delay, or with an event that acts after a wait."
                raise entry.period.error(f"{cause} Simulate the model, and read its cycle with strobe.")
            self.period = scope.fixed(entry.period.text, entry.period.place)
            if self.period.space:
                raise entry.period.error(
                    "all patches and groups share one period. Give one value for all of them."
                )
            self.dynamics = dynamics.over(self.period, orbit_method(dynamics.method))
        self._refuse_idle_states()
        self.sought = [e.state for e in self.model.equations if e.state not in self.absent]
        self._rates = {
            e.state: e.rate if entry.period else self.at_start(e.rate) for e in self.model.equations
        }
        self.weights = Weights({}) if entry.period else Weights.of(list(self._rates.values()), self.sought)
        self.problem = self._problem()

    def with_constants(self, root: Node) -> Node:
        """An expression at rest, with the values of the states that nothing changes."""
        root = at_rest(root)
        return simplified([root], self.model.constants)[root]

    def at_start(self, root: Node) -> Node:
        """An expression at rest at the start, with the constant states' values."""
        root = at_rest(root)
        return simplified([root], {**self.model.constants, T: self.dynamics.start})[root]

    def why_no_value(self, state: Node) -> str:
        """Why a state that the problem leaves out has no value, and what to ask for."""
        remedy = (
            "Ask for integral(…) of its rate over the period." if self.entry.period else "Ask for its rate."
        )
        return f"{self.scope.names[state]} is a running total, since no rate depends on it, so it is never steady. {remedy}"

    def _refuse_idle_states(self) -> None:
        entry, kept = self.entry, {e.state for e in self.model.equations}
        for key, names in (("present", entry.present), ("within", entry.within)):
            for state in map(self.scope.states.__getitem__, names):
                if state not in kept and (key == "within" or state not in self.model.constants):
                    name = self.scope.names[state]
                    cause = (
                        f"nothing changes {name}"
                        if state in self.model.constants
                        else f"no rate depends on {name}"
                    )
                    raise (entry.place / key).error(
                        f"{cause}, so it has no steady value to find. Name another state."
                    )
        if not kept:
            raise entry.place.error(
                "no rate of the model depends on a state that changes, so there is nothing to find."
            )

    def _unknown(self, state: Node, initial: Node, rate: Node) -> Unknown:
        entry, scope = self.entry, self.scope
        name = scope.names[state]
        written = scope.model.states.get(name) if state in scope.states.values() else None
        low = scope.static(written.low) if written and written.low else -INF
        high = scope.static(written.high) if written and written.high else INF
        guess = scope.state_value(name, *entry.guess[name]) if name in entry.guess else initial
        ends = enumerate(entry.within.get(name, []))
        box = tuple(scope.state_value(name, raw, entry.place / "within" / name / i) for i, raw in ends)
        role = (
            Role.ABSENT if name in entry.absent else Role.PRESENT if name in entry.present else Role.UNLISTED
        )
        if role is Role.ABSENT:
            guess = ZERO
            low, high = (ZERO, ZERO) if self._is_disease_free else (-INF, high)
        zeros = {e.state: ZERO for e in self.model.equations}
        gains = self._gains(state)
        inflows = simplified(gains, zeros | {T: self.dynamics.start})
        return Unknown(
            symbol=state,
            role=role,
            rate=rate,
            initial=guess if self._is_disease_free else initial,
            guess=guess,
            low=low,
            high=high,
            box=box,
            is_species=is_multiple(self._rates[state], state),
            is_fed=fold(OR, (inflows[x] > 0 for x in gains)),
        )

    def _gains(self, state: Node) -> list[Node]:
        """A state's rate, and the values that events give it."""
        changes = (change for _, bound in self.model.acting_events for change in bound.event.changes)
        return [self._rates[state], *(value for x, value in changes if x is state)]

    def _problem(self) -> SteadyProblem:
        model, context = self.model, self.scope.context
        rates = self.weights.blend(list(self._rates.values()))
        of_states = {
            e.state: self._unknown(e.state, e.initial, rate)
            for e, rate in zip(model.equations, rates, strict=True)
        }
        unknowns = [
            *map(of_states.__getitem__, self.sought),
            *self.weights.unknowns(),
            *map(of_states.__getitem__, self.absent),
        ]
        events = [bound.event for _, bound in model.acting_events]
        jumps = (tuple(dict(x.changes).get(u.symbol, u.symbol) - u.symbol for u in unknowns) for x in events)
        problem = SteadyProblem(
            unknowns=tuple(unknowns),
            start=self.dynamics.start,
            period=self.period,
            jumps=self._with_other_pasts(unknowns) if self.period is None else tuple(jumps),
            admits=ONE if self.entry.period else self._admits(unknowns),
            most=self.entry.most,
            is_needed=self._is_disease_free,
            order=tuple(self.sought.index(self.scope.states[name]) for name in self.entry.within),
            patches=entry_count(context.dimensions.everywhere),
        )
        self._refuse_large(problem)
        return problem

    def _with_other_pasts(self, unknowns: list[Unknown]) -> tuple[tuple[Node, ...], ...]:
        """How much the rates change if the past differs from the present. It is empty for a model without delays.

        A total is conserved only if that leaves it alone. Otherwise some of it is always under way, and the history decides.
        """
        delayed = self.model.delayed_rates
        pasts = enumerate(pasts_in(delayed.values()), 2)
        others: dict[Node, Node] = {x: where(x.lag > 0, x.value * i**-0.5, x.value) for i, x in pasts}
        rates = dict(zip(delayed, substitute(delayed.values(), others), strict=True))
        changes = (
            self.at_start(rates[x.symbol] - delayed[x.symbol]) if x.symbol in rates else ZERO
            for x in unknowns
        )
        return (tuple(changes),) if delayed else ()

    def _admits(self, unknowns: list[Unknown]) -> Node:
        """The condition that no triggered event would fire at an equilibrium, and that it can rest where it does."""
        conditions = [bound.event.condition for _, bound in self.model.acting_events]
        faults = [self.at_start(condition) for condition in conditions if condition is not None]
        if not self.sought:
            faults += [inflow for inflows in self.inflows.values() for inflow in inflows]
        holds = rests_are_attracting(unknowns)
        return holds & ~anywhere(abs(x) > 0 for x in faults) if faults else holds

    def _refuse_large(self, problem: SteadyProblem) -> None:
        def too_large(kind: str, size: int, limit: int, of: str = "") -> InputError:
            cause = f"the states have {size:,} entries{of}, and the limit for {kind} is {limit:,}."
            return self.entry.place.error(f"{cause} Use fewer patches or groups, or simulate the model.")

        size = problem.size
        if problem.period is not None and size > limits.MAX_ORBIT_ENTRIES:
            raise too_large("an orbit", size, limits.MAX_ORBIT_ENTRIES)
        if size <= LARGEST_DENSE or problem.period is not None:
            return
        if problem.most:
            raise too_large("the search of a box", size, LARGEST_DENSE)
        if size > limits.MAX_EQUILIBRIUM_ENTRIES:
            raise too_large("an equilibrium", size, limits.MAX_EQUILIBRIUM_ENTRIES)
        if size // problem.patches > limits.MAX_EQUILIBRIUM_ENTRIES_A_PATCH:
            of = " in each patch" if problem.patches > 1 else ""
            raise too_large(
                "an equilibrium", size // problem.patches, limits.MAX_EQUILIBRIUM_ENTRIES_A_PATCH, of
            )
        if any(isinstance(x, Largest) and not is_static(x) for x in walk(problem.rates, is_static)):
            raise too_large("rates that read largest(…) or smallest(…)", size, LARGEST_DENSE)

    def checks(self) -> Iterator[Check]:
        """What any request needs of a point."""
        place = self.entry.place
        yield from self.dynamics.initial_checks
        for unknown in self.problem.unknowns:
            name = self.scope.names.get(unknown.symbol, "")
            if name in self.entry.guess:
                cause = f"the guess for {name} is {{}}"
                yield Check(
                    finite(unknown.guess),
                    self.entry.guess[name][1],
                    cause,
                    "Give a number.",
                    (unknown.guess,),
                )
            if unknown.box:
                low, high = unknown.box
                cause, remedy = (
                    f"the box of {name} goes from {{}} to {{}}",
                    "Give two finite numbers, the lower first.",
                )
                yield Check(
                    (low < high) & finite(high - low), place / "within" / name, cause, remedy, unknown.box
                )
        if self.period is None:
            yield from timing.constancy_checks(self.model, place)
        else:
            yield from timing.periodicity_checks(
                self.model, self.dynamics.start, self.period, place / "period"
            )
            yield from self.closure_checks()

    @cached_property
    def inflows(self) -> dict[Node, list[Node]]:
        """For each absent state, what its rate and the events may give it while all of those are 0."""
        zeros = dict.fromkeys(self.absent, ZERO)
        new = simplified([x for state in self.absent for x in self._gains(state)], zeros)
        return {state: [new[x] for x in self._gains(state) if new[x] is not ZERO] for state in self.absent}

    def closure_checks(self) -> Iterator[Check]:
        """The checks that nothing feeds the absent states, without which they have no growth rate of their own."""
        random, names = np.random.default_rng(0), self.scope.names
        for state, inflows in self.inflows.items():
            sources = [names[x] for x in self.sought if x in states_in(*inflows)]
            cause = f"{names[state]} would not stay at 0"
            remedy = "Set its inflow to 0, with parameters = { … }."
            if sources:
                cause += f", as it is fed by way of {listing(sources)}"
                remedy = "List as absent each state that dies out with it."
            for _ in range(_TRIES if inflows else 0):
                values: dict[Node, Node] = {
                    T: self.dynamics.start + (ZERO if self.period is None else self.period * random.uniform())
                }
                for unknown in self.problem.unknowns:
                    space = unknown.symbol.space
                    shares = random.uniform(0.2, 1, entry_count(space))
                    usual = where(abs(unknown.initial) > 0, unknown.initial, 1)
                    values[unknown.symbol] = usual * (
                        fixed_array(shares, space) if space else number(shares[0])
                    )
                is_fed = anywhere(largest(abs(x) > 0) for x in substitute(inflows, values))
                yield Check(~is_fed, self.entry.place / "absent", cause, remedy)

    def orbit_runs(self, scope: Scope) -> OrbitRuns:
        assert self.period is not None
        return OrbitRuns(scope, self.dynamics, self.period, self.model, self.absent)
