"""The outputs that a model's [epidemic] table adds: R0, the final size and the invasion index."""

from sweepcore.base import limits
from sweepcore.language.checks import Check
from sweepcore.language.graph import INF, MOVING, ZERO, Node, call, equal, intern, smallest, spread, where
from sweepcore.language.simplify import regroup
from sweepcore.language.syntax import Expression
from sweepcore.plan.program import Epidemic, Reduction, Run, separate
from sweepcore.plan.scope import Scope

NAMES = ("R0", "growth_rate", "final_size", "theta", "R_star")


class Invasion:
    """Collects what is asked for, so that nothing else is computed."""

    def __init__(self, scope: Scope, tag: str) -> None:
        self.scope, self.tag = scope, tag
        roles = {role: scope.bind(expression) for role, expression in scope.model.epidemic.items()}
        self.beta, self.gamma, self.seeds = roles["beta"], roles["gamma"], roles["I0"]
        self.results: dict[Reduction, Node] = {}
        self.checks: list[Check] = []

    def _result(self, kind: str, used_in: Expression, name: str, passes: Node = ZERO) -> Node:
        scope = self.scope
        if not scope.space:
            raise used_in.error(f"{name} needs a [network]. One patch is residence = [[1]].", name)
        parts = {
            "travel": scope.mixing.travel,
            "contact": scope.mixing.contact,
            "beta": self.beta,
            "gamma": self.gamma,
            "I0": self.seeds,
        }
        for key, node in parts.items():
            if node is not None and node.needs & MOVING:
                raise used_in.error(
                    f"{name} holds only while nothing changes in time, and {key} does. "
                    "Step the model instead: final(R) is the epidemic's size.",
                    name,
                )
        place = scope.model.place / "epidemic"
        holds = (self.beta >= 0) & (self.beta < INF) & (self.gamma < INF) & (self.gamma > 0)
        cause = f"{name} needs beta ≥ 0 and gamma > 0, and they are {{}} and {{}}"
        self.checks.append(Check(holds, place, cause, "Change them.", (self.beta, self.gamma)))
        holds = (self.seeds >= 0) & (self.seeds <= scope.mixing.population)
        cause = "{} are infected at first, out of {}"
        self.checks.append(Check(holds, place, cause, "Change I0.", (self.seeds, scope.mixing.population)))
        space = None if kind in ("R0", "growth_rate") else scope.space
        # There is no time here, so the window's end carries the number of passes.
        reduction = Reduction(kind, spread(ZERO, space), ZERO, passes)
        return self.results.setdefault(
            reduction, intern("result", data=(self.tag, len(self.results)), space=space)
        )

    def named(self, name: str, used_in: Expression) -> Node:
        if name in ("R0", "growth_rate"):
            return self._result(name, used_in, name)
        theta = self._result("theta", used_in, name)
        population = self.scope.mixing.population
        if name == "final_size":
            return self.seeds - (population - self.seeds) * call("expm1", -theta)
        return smallest(where(population > 0, theta, INF)) if name == "R_star" else theta

    def after(self, passes: Node, used_in: Expression) -> Node:
        if passes.space:
            raise used_in.error("the number of passes must be the same in all patches.", "final_size_after")
        holds = (passes >= 0) & (passes <= limits.EVENTS) & equal(call("floor", passes), passes)
        remedy = f"It must be a whole number from 0 to {limits.EVENTS:,}."
        self.checks.append(Check(holds, used_in.place, "the number of passes is {}", remedy, (passes,)))
        return self._result("final_size_after", used_in, "final_size_after", passes)

    def runs(self) -> list[Run]:
        if not self.results:
            return []
        mixing = self.scope.mixing
        probe = intern("state", data="probe", space=self.scope.space)
        sized = any(reduction.kind == "theta" for reduction in self.results)
        sources = mixing.sources(self.beta, self.seeds) if sized else ZERO
        (exposure,) = regroup([mixing.exposure(probe)])
        # With a full table, only the plain iteration runs in a kernel.
        compiled = {
            r: node
            for r, node in self.results.items()
            if mixing.contact is not None or r.kind == "final_size_after"
        }
        others = {r: node for r, node in self.results.items() if r not in compiled}
        return [
            separate(
                Epidemic(
                    self.beta,
                    self.gamma,
                    self.seeds,
                    mixing.population,
                    sources,
                    probe,
                    exposure,
                    results is compiled,
                    tuple(results),
                ),
                tuple(results.values()),
            )
            for results in (compiled, others)
            if results
        ]
