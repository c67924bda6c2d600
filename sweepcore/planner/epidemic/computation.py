"""The outputs that a model's [epidemic] table adds: R0, the final size and the invasion index."""

from typing import ClassVar

from sweepcore.base import limits
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.scope import Scope
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.checks import Check
from sweepcore.language.couplings import smallest
from sweepcore.language.functions import EXPM1, Signature
from sweepcore.language.graph import INF, ZERO, Node, State, equal, floor, is_static, where
from sweepcore.language.simplify import regroup
from sweepcore.language.spaces import covers
from sweepcore.planner.computation import Computation, Work
from sweepcore.planner.epidemic.agreement import agreement_checks
from sweepcore.planner.epidemic.assumptions import BoundTable
from sweepcore.planner.requests import Requests, ResultTraits, Use
from sweepcore.solver.epidemic.asymmetric import AsymmetricProgram
from sweepcore.solver.epidemic.program import EpidemicProgram, Quantity, Request
from sweepcore.solver.program import make_run

_HINT = "It needs a model with an [epidemic] table, such as metapopulation_sir."


class Epidemic(Computation):
    """The [epidemic] table. A request is a `Request`, and only what is requested is checked and computed."""

    names = ("R0", "growth_rate", "final_size", "theta", "R_star")
    hints: ClassVar = dict.fromkeys(names, _HINT)

    @classmethod
    def is_in(cls, sweep: Sweep) -> bool:
        return bool(sweep.model.epidemic)

    def __init__(self, scope: Scope, dynamics: Dynamics) -> None:
        super().__init__(scope, dynamics)
        roles = {role: scope.bind(expression) for role, expression in scope.model.epidemic.items()}
        self.beta, self.gamma, self.seeds = roles["beta"], roles["gamma"], roles["I0"]
        self._equations = dynamics.equations(scope)

    def value(self, use: Use) -> Node:
        if use.name in ("R0", "growth_rate"):
            return self._result(use, Request(Quantity.R0 if use.name == "R0" else Quantity.GROWTH_RATE))
        theta = self._result(use, Request(Quantity.THETA))
        population = use.scope.bind_network().population
        if use.name == "final_size":
            return self.seeds - (population - self.seeds) * EXPM1(-theta)
        return smallest(where(population > 0, theta, INF)) if use.name == "R_star" else theta

    def functions(self) -> dict[str, Signature]:
        return {"final_size_after": Signature("final_size_after(m)", (1,), self._final_size_after)}

    def _final_size_after(self, use: Use, argument: Node) -> Node:
        passes = use.scope.static(use.expression, argument)
        if passes.space:
            raise use.error("the number of passes must be the same in all patches.")
        holds = (passes >= 0) & (passes <= limits.MAX_EVENTS) & equal(floor(passes), passes)
        remedy = f"It must be a whole number from 0 to {limits.MAX_EVENTS:,}."
        use.require(Check(holds, use.expression.place, "the number of passes is {}", remedy, (passes,)))
        return self._result(use, Request(Quantity.ITERATED_SIZE, passes))

    def _result(self, use: Use, request: Request) -> Node:
        scope, name = use.scope, use.name
        beta, gamma, seeds = self.beta, self.gamma, self.seeds
        if not scope.space:
            raise use.error(f"{name} needs a [network]. One patch is residence = [[1]].")
        if scope.model.noise or scope.model.has_delays:
            raise use.error(
                f"{name} from an [epidemic] table is not offered with noise or a delay. Step the model instead."
            )
        if not all(covers(scope.space, x.space) for x in (*scope.states.values(), beta, gamma, seeds)):
            message = f"{name} from an [epidemic] table is not offered for a model with groups. Step the model instead."
            raise use.error(message)
        mixing = scope.bind_network()
        parts = {"travel": mixing.travel, "contact": mixing.contact}
        parts |= {"beta": beta, "gamma": gamma, "I0": seeds}
        for key, node in parts.items():
            if node is not None and not is_static(node):
                remedy = "Step the model instead: final(R) is the epidemic's size."
                raise use.error(f"{name} holds only while nothing changes in time, and {key} does. {remedy}")
        place = scope.model.place / "epidemic"
        holds = (beta >= 0) & (beta < INF) & (gamma < INF) & (gamma > 0)
        cause = f"{name} needs beta ≥ 0 and gamma > 0, and they are {{}} and {{}}"
        use.require(Check(holds, place, cause, "Change them.", (beta, gamma)))
        holds = (seeds >= 0) & (seeds <= mixing.population)
        cause = "{} are infected at first, out of {}"
        use.require(Check(holds, place, cause, "Change I0.", (seeds, mixing.population)))
        if request not in use.requests.results:
            population = mixing.population
            table = BoundTable(beta, gamma, seeds, population, mixing, self._equations, self.dynamics, scope)
            use.require(*agreement_checks(table, request.quantity, name))
        return use.result(request, ResultTraits(scope.space if request.quantity.by_patch else None))

    def work(self, requests: Requests, scope: Scope) -> Work:
        """One run for a kernel. With a full contact table, all but the plain iteration go in another, for LAPACK."""
        results, mixing = requests.results, scope.bind_network()
        operand = State("operand", scope.space)
        sources = mixing.sources(self.beta, self.seeds) if Request(Quantity.THETA) in results else ZERO
        exposure = mixing.exposure(operand)
        exposure = regroup([exposure])[exposure]
        groups: dict[type[EpidemicProgram], list[Request]] = {EpidemicProgram: [], AsymmetricProgram: []}
        for request in results:
            compiled = mixing.contact is not None or request.quantity is Quantity.ITERATED_SIZE
            groups[EpidemicProgram if compiled else AsymmetricProgram].append(request)
        common = self.beta, self.gamma, self.seeds, mixing.population, sources, operand, exposure
        programs = [kind(*common, tuple(group)) for kind, group in groups.items() if group]
        runs = (make_run(x, tuple(results[request] for request in x.requests), scope.names) for x in programs)
        return Work(tuple(runs))
