"""R0 and the growth rate under seasons and pulses, about the disease-free orbit."""

from collections.abc import Mapping

from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.inputs.equilibria import Equilibrium
from sweepcore.language.calculus import derivatives
from sweepcore.language.graph import ONE, Node
from sweepcore.model.reproduction_table import ReproductionDefinition
from sweepcore.planner.computation import Work
from sweepcore.planner.equilibria.problem import BoundEquilibrium
from sweepcore.planner.equilibria.work import Request, steady_work
from sweepcore.solver.equilibria.period_map import NEW_SHARE
from sweepcore.solver.equilibria.program import Quantity
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.state_checks import Margin
from sweepcore.solver.reproduction.linearised import Spectrum

_QUANTITIES = {Spectrum.R0: Quantity.R0, Spectrum.GROWTH_RATE: Quantity.INVASION}


def periodic_work(
    table: ReproductionDefinition,
    new: Mapping[Node, Node],
    results: Mapping[Spectrum, Node],
    scope: Scope,
    dynamics: Dynamics,
) -> Work:
    """The work that gives these results. `new` has the terms of each infected state's rate that are new infections."""
    guess = {name: (raw, table.place / "disease_free" / name) for name, raw in table.disease_free.items()}
    entry = Equilibrium(table.place, [], table.infected, guess, {}, 0, table.period, {})
    bound = BoundEquilibrium(entry, scope, dynamics, is_disease_free=True)
    terms = {state: bound.with_constants(x) for state, x in new.items()}
    rates = {
        e.state: e.rate + (NEW_SHARE - 1) * terms[e.state] for e in bound.model.equations if e.state in terms
    }
    infections = Margin(
        Cause.NEGATIVE_INFECTION, tuple(derivatives([*terms.values()], dict.fromkeys(bound.absent, ONE)))
    )
    requests: dict[Request, Node] = {_QUANTITIES[spectrum]: node for spectrum, node in results.items()}
    return steady_work(bound, requests, scope, 1, rates, (infections,))
