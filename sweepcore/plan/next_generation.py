"""The outputs that a model's [reproduction] table adds: R0 and the growth rate (van den Driessche and Watmough, 2002)."""

from collections.abc import Iterator

from sweepcore.base.errors import listing
from sweepcore.language.checks import Check
from sweepcore.language.couplings import Largest
from sweepcore.language.graph import ZERO, Node, T, is_static
from sweepcore.language.simplify import regroup
from sweepcore.language.traverse import substitute, walk
from sweepcore.model.reproduction_table import ReproductionDefinition
from sweepcore.plan.data_reads import Window
from sweepcore.plan.disease_free import DiseaseFree
from sweepcore.plan.dynamics import Dynamics
from sweepcore.plan.new_infections import SplitRate, split_rate
from sweepcore.solver.reproduction.linearised import ReproductionProgram, Spectrum
from sweepcore.solver.runs import Run, make_run

NAMES = tuple(spectrum.value for spectrum in Spectrum)


class NextGeneration:
    """Collects what is asked for. The table is bound at once, so that a misspelt name shows even if nothing is."""

    def __init__(self, dynamics: Dynamics, table: ReproductionDefinition) -> None:
        self._dynamics, self._scope, self._table = dynamics, dynamics.scope, table
        self._new = {name: self._scope.for_state(name, term) for name, term in table.new.items()}
        self._free = DiseaseFree(dynamics, table)
        self.results: dict[Spectrum, Node] = {}
        self.checks: list[Check] = []

    def named(self, name: str) -> Node:
        """The value of one of NAMES."""
        if Spectrum(name) not in self.results:
            self.results[Spectrum(name)] = self._scope.new_result(None)
        return self.results[Spectrum(name)]

    def _split(self, name: str) -> SplitRate:
        free, state = self._free, self._scope.states[name]
        (whole,) = free.linear([free.rates[state]])
        if any(isinstance(node, Largest) for node in walk([whole], is_static)):
            raise self._table.place.error(
                f"the rate of {name} reads the largest or smallest of the infected, so it has no linear part. Use their sum."
            )
        if name not in self._new:
            return SplitRate(ZERO, whole, [])
        return split_rate(free, state, name, self._new[name], self._table.new[name], self._scope.context.grid)

    def runs(self) -> list[Run]:
        """It adds the checks too."""
        if not self.results:
            return []
        scope, start = self._scope, self._dynamics.start
        new, changes, checks = zip(*map(self._split, self._table.infected), strict=True)
        self.checks += [*(check for own in checks for check in own), *self._free.checks()]
        limits = [*scope.data_reads.margins([Window(self._free.rates_read, start, start)])]
        limits += scope.mixing.shares if scope.space else ()
        cause = "at the start, a data series is read past its ends, or the network's travel or contact is out of range"
        for limit in self._free.at(substitute(limits, {T: start})):
            self.checks.append(Check(limit >= -1e-9, self._table.place, cause, "Change them, or time.start."))
        simpler = regroup([*new, *changes])
        new, changes = (tuple(simpler[root] for root in roots) for roots in (new, changes))
        program = ReproductionProgram(tuple(self._free.probes.values()), new, changes, tuple(self.results))
        return [make_run(program, tuple(self.results.values()), scope.names)]

    def notes(self) -> Iterator[str]:
        """On what the numbers leave out."""
        context, asked = self._scope.context, listing(spectrum.value for spectrum in self.results)
        for name in (name for name in NAMES if name in context.names and name in context.used):
            yield f"{name} is the model's or the sweep's own. To get the one from [reproduction], rename that."
        if self.results and self._free.changes_in_time:
            start = self._dynamics.start.known
            when = "start" if start is None else f"start, t = {start:g}"
            yield f"Some rates change in time. For {asked} they are read at the {when}, and held there."
        if self.results and self._dynamics.events:
            yield f"The model's events have no part in {asked}. For growth under pulses or seasons, use lyapunov."
