"""Output expressions: what they mean at a point and in its control, and the runs that they need."""

from collections.abc import Mapping
from functools import cached_property, partial

from sweepcore.base.errors import suggest
from sweepcore.language.binding import FUNCTIONS, Function, Trail, bind
from sweepcore.language.checks import Check
from sweepcore.language.functions import COMPARISONS, LOGICAL
from sweepcore.language.graph import MOVING, Node, as_setting, intern, walk
from sweepcore.language.syntax import Expression
from sweepcore.plan import invasion
from sweepcore.plan.program import Reduction, Run, Stepping, separate
from sweepcore.plan.scope import BUILT_IN_NAMES, WINDOWED, Scope
from sweepcore.plan.stepping import Dynamics


class Outputs:
    """The outputs in one scope. `control` is the same in the baseline's, where there is one."""

    def __init__(self, scope: Scope, expressions: Mapping[str, Expression], tag: str) -> None:
        self.scope, self.expressions, self.tag = scope, expressions, tag
        self.control: Outputs | None = None
        self.wanted = False
        self.results: dict[Reduction, Node] = {}
        self._nodes: dict[str, Node] = {}
        self._trail = Trail()
        model = scope.model
        if scope.space:
            _ = scope.mixing
        for name in (*model.parameters, *scope.context.given, *model.define):
            scope.declared(name)
        self._requirements = list(map(scope.requirement, model.require))
        self.dynamics = Dynamics(scope)
        self.invasion = invasion.Invasion(scope, f"{tag} epidemic") if model.epidemic else None
        self.units = {scope.states[name]: state.units for name, state in model.states.items()}

    def output(self, name: str, used_in: Expression | None = None) -> Node:
        expression = self.expressions[name]
        if name not in self._nodes:
            with self._trail.entering(name, used_in or expression):
                self._nodes[name] = self.bind(expression)
        return self._nodes[name]

    def bind(self, expression: Expression, part: Node | None = None) -> Node:
        self.wanted = True

        def own(name: str, usage: str, *counts: int) -> Function:
            return Function(usage, counts, partial(self._reduce, name, expression), own=True)

        functions = {
            **FUNCTIONS,
            **self.scope.network_functions(expression),
            **{name: own(name, f"{name}(x) or {name}(x, from, to)", 1, 3) for name in WINDOWED},
            "final": own("final", "final(x)", 1),
            "series": own("series", "series(x)", 1),
            "at": own("at", "at(x, time)", 2),
            "first_time": own("first_time", "first_time(x > level)", 1),
            "baseline": Function("baseline(e)", (1,), partial(self._baseline, expression), own=True),
        }
        if analysis := self.invasion:

            def after(passes: Node) -> Node:
                return analysis.after(self.scope.static(expression, passes), expression)

            functions["final_size_after"] = Function("final_size_after(m)", (1,), after, own=True)
        return bind(expression, self._name, functions, part)

    def _name(self, name: str, used_in: Expression) -> Node:
        if name in self.expressions and self.expressions[name] is not used_in:
            return self.output(name, used_in)
        names = self.scope.context.names
        if name not in (*names, *BUILT_IN_NAMES):
            if self.invasion and name in invasion.NAMES:
                return self.invasion.named(name, used_in)
            others = [other for other in self.expressions if other != name]
            hint = suggest(name, [*others, *names, *(invasion.NAMES if self.invasion else ())])
            if name in invasion.NAMES:
                hint = "It needs a model with an [epidemic] table, such as metapopulation_sir."
            raise used_in.error(f"unknown name {name!r}. {hint}", name)
        node = self.scope.name(name, used_in)
        if node.needs & MOVING:
            raise used_in.error(
                f"{name} changes during a run. Say which value you mean: final({name}), mean({name}), "
                f"peak({name}) or series({name}).",
                name,
            )
        return node

    def _baseline(self, expression: Expression, part: Node) -> Node:
        if self.control is None:
            raise expression.error(
                "there is no control. Add a [baseline] table with what differs in it.", "baseline"
            )
        return self.control.bind(expression, part)

    def _reduce(self, name: str, expression: Expression, part: Node, *times: Node) -> Node:
        scope, dynamics = self.scope, self.dynamics
        for node in walk([part, *times]):
            if (
                node.op == "name"
                and node.data in self.expressions
                and node.data not in (*scope.context.names, *BUILT_IN_NAMES)
            ):
                raise expression.error(
                    f"inside {name}() names are the model's, and {node.data} is an output.", node.data
                )
        x = scope.bind(expression, part)
        window = [as_setting(scope.static(expression, time), "window") for time in times] or [
            dynamics.start,
            dynamics.stop,
        ]
        begin, end = (dynamics.stop if name == "final" else window[0]), window[-1]
        if times:
            dynamics.window(begin, end, expression.place, wide=name == "mean")
        if name == "first_time" and x.op not in (*COMPARISONS, *LOGICAL, "number", "where"):
            raise expression.error("first_time takes a condition, such as first_time(I > 100).", name)
        kind = {"final": "at", "mean": "integral"}.get(name, name.replace("trough", "peak"))
        reduction = Reduction(kind, -x if name.startswith("trough") else x, begin, end)
        op = "series_result" if kind == "series" else "result"
        result = self.results.setdefault(
            reduction, intern(op, data=(self.tag, len(self.results)), space=reduction.space)
        )
        node = -result if name == "trough" else result / (end - begin) if name == "mean" else result
        if name != "integral" and not name.endswith("_time"):
            self.units[node] = units_of(x, self.units)
        return node

    def runs(self) -> list[Run]:
        runs = self.invasion.runs() if self.invasion else []
        if self.results:
            runs.append(separate(self.program, tuple(self.results.values())))
        return runs

    @cached_property
    def program(self) -> Stepping:
        """Ask for this only once every output is bound."""
        return self.dynamics.program(tuple(self.results))

    @property
    def checks(self) -> list[Check]:
        """Those of the runs too, so ask for `runs` first."""
        stepped = self.dynamics.checks if self.results else []
        return [
            *self.scope.checks,
            *self._requirements,
            *stepped,
            *(self.invasion.checks if self.invasion else []),
        ]


def units_of(root: Node, known: Mapping[Node, str]) -> str:
    """The units of a sum or difference of things that share theirs, and otherwise nothing."""
    keeps = ("add", "sub", "neg", "abs", "min", "max", "sum")
    terms = walk([root], lambda node: node in known or node.op not in keeps)
    found = {known.get(node, "") for node in terms if node in known or node.op not in keeps}
    return found.pop() if len(found) == 1 else ""
