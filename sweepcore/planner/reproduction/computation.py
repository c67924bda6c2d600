"""The outputs that a model's [reproduction] table adds: R0, the growth rate and Rt.

Near the disease-free state the infected follow x' = (F - V) x, where F has the new infections. R0 is the spectral
radius of F V⁻¹ (van den Driessche and Watmough, 2002), and the growth rate is the greatest eigenvalue of F - V.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from sweepcore.base.errors import listing
from sweepcore.binding.data_reads import Window
from sweepcore.binding.dynamics import Dynamics, at_rest
from sweepcore.binding.scope import Scope
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.checks import Check
from sweepcore.language.couplings import Largest
from sweepcore.language.delays import pasts_in
from sweepcore.language.graph import ZERO, Depends, Node, T, is_static
from sweepcore.language.simplify import regroup
from sweepcore.language.syntax import Expression
from sweepcore.language.traverse import substitute, walk
from sweepcore.planner.computation import Computation, Work
from sweepcore.planner.reproduction.disease_free import DiseaseFree
from sweepcore.planner.reproduction.effective import effective_number, present_linear_parts
from sweepcore.planner.reproduction.new_infections import SplitRate, split_rate
from sweepcore.planner.reproduction.periodic import periodic_work
from sweepcore.planner.requests import Requests, ResultTraits, Use
from sweepcore.solver.faults import KERNEL_FAULTS
from sweepcore.solver.program import make_run
from sweepcore.solver.reproduction.closed_form import closed_form
from sweepcore.solver.reproduction.linearised import LinearisedModel, Spectrum
from sweepcore.solver.reproduction.program import ReproductionProgram

_HINT = "It needs a model with a [reproduction] table, or an [epidemic] one as metapopulation_sir has."


class Reproduction(Computation):
    """The [reproduction] table. A request is a member of `Spectrum` that has no closed form."""

    names = tuple(spectrum.value for spectrum in Spectrum)
    hints: ClassVar = dict.fromkeys(names, _HINT)

    @classmethod
    def is_in(cls, sweep: Sweep) -> bool:
        return sweep.model.reproduction is not None

    def __init__(self, scope: Scope, dynamics: Dynamics) -> None:
        super().__init__(scope, dynamics)
        assert scope.model.reproduction
        self._table = scope.model.reproduction
        self._states, self._grid = scope.states, scope.context.grid
        self._new = {name: at_rest(scope.for_state(name, term)) for name, term in self._table.new.items()}
        self._free = DiseaseFree(scope, dynamics, self._table)
        infected = self._free.operands
        self._has_delays = bool(pasts_in(e.rate for e in dynamics.with_flows(scope) if e.state in infected))
        self.changing_names = {"Rt": self._effective_number}

    def value(self, use: Use) -> Node:
        request = Spectrum(use.name)
        if self._table.period is not None:
            use.require(*self._split_checks())
            return use.result(request, ResultTraits())
        program, checks = self._linearised
        use.require(*checks, *self._margin_checks(use.scope))
        formula = closed_form(program, request)
        if formula is None:
            return use.result(request, ResultTraits())
        for holds, cause in formula.conditions:
            status, why, remedy = KERNEL_FAULTS[cause]
            use.require(Check(holds, self._table.place, why, remedy, status=status))
        return formula.value

    def _margin_checks(self, scope: Scope) -> Iterator[Check]:
        """The checks at the start of what a stepping kernel would watch all through its run."""
        start = self.dynamics.start
        margins = scope.data_reads.margins([Window(self._free.relevant_rates, start, start)])
        cause = "at the start, a data series is read past its ends, or the network's travel or contact is out of range"
        for margin in self._free.at(substitute([*margins, *self.dynamics.shares], {T: start})):
            yield Check(margin >= -1e-9, self._table.place, cause, "Change them, or time.start.")

    def _split(self, name: str) -> SplitRate:
        free, state = self._free, self._states[name]
        (whole,) = free.linear([free.rates[state]])
        if any(isinstance(node, Largest) for node in walk([whole], is_static)):
            message = f"the rate of {name} reads the largest or smallest of the infected, so it has no linear part. Use their sum."
            raise self._table.place.error(message)
        if name not in self._new:
            return SplitRate(ZERO, whole, [], (ZERO, free.rates[state]))
        return split_rate(free, state, name, self._new[name], self._table.new[name], self._grid)

    @cached_property
    def _splits(self) -> list[SplitRate]:
        if self._has_delays:
            cause = "R0, Rt and growth_rate are not offered where an infected state's rate has a delay."
            raise self._table.place.error(f"{cause} Write it as a chain of stages, or give R0 as a formula.")
        return list(map(self._split, self._table.infected))

    def _split_checks(self) -> list[Check]:
        """The checks that the rates have linear parts, and that the new infections are among their terms."""
        return [*(check for split in self._splits for check in split.checks), *self._free.linearity_checks()]

    @classmethod
    def _effective_number(cls, scope: Scope, used_in: Expression) -> Node:
        """Rt, in a scope that may have an equilibrium's own parameters."""
        bound = cls(scope, Dynamics(scope))
        scope.checks += [*bound._split_checks(), *bound._free.closure_checks()]
        operands = bound._free.operands
        new, changes = (
            present_linear_parts([split.terms[i] for split in bound._splits], operands) for i in range(2)
        )
        return effective_number(
            LinearisedModel(tuple(operands.values()), tuple(new), tuple(changes), ()), used_in.place
        )

    @cached_property
    def _linearised(self) -> tuple[ReproductionProgram, tuple[Check, ...]]:
        """The program without any requests, and the checks that every request needs."""
        splits = self._splits
        checks = [*(check for split in splits for check in split.checks), *self._free.checks()]
        simpler = regroup([*(split.new for split in splits), *(split.changes for split in splits)])
        new = tuple(simpler[split.new] for split in splits)
        changes = tuple(simpler[split.changes] for split in splits)
        return ReproductionProgram(tuple(self._free.operands.values()), new, changes, ()), tuple(checks)

    def work(self, requests: Requests, scope: Scope) -> Work:
        if self._table.period is not None:
            new = {x: split.terms[0] for x, split in zip(self._free.operands, self._splits, strict=True)}
            return periodic_work(self._table, new, requests.results, scope, self.dynamics)
        program = self._linearised[0]._replace(requests=tuple(requests.results))
        return Work((make_run(program, tuple(requests.results.values()), scope.names),))

    def notes(self, requests: Requests, scope: Scope) -> Iterator[str]:
        for name in self.names:
            if name in scope.context.names and name in scope.used:
                yield f"{name} is the model's or the sweep's own. To get the one from [reproduction], rename that."
        if not requests.values:
            return
        asked = " and ".join(requests.values)
        if self.dynamics.noises:
            yield f"The model's noise has no part in {asked}."
        if short := listing(self._free.short_of_the_infected()):
            yield f"For {asked}, the initial value stands for {short} without the disease. If that leaves out the first infected, give disease_free."
        if self._table.period is not None:
            return
        if any(Depends.TIME in rate.depends for rate in self._free.relevant_rates):
            start = self.dynamics.start.known
            when = "start" if start is None else f"start, t = {start:g}"
            yield f"Some rates change in time. For {asked} they are read at the {when}, and held there. For seasons, give [reproduction] a period."
        if self.dynamics.events:
            yield f"The model's events have no part in {asked}. For regular pulses, give [reproduction] a period."
