"""What each name of a model means in one sweep, at a point or in its control."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

from sweepcore.base.errors import InputError, Place, brief, suggest
from sweepcore.base.schema import is_number
from sweepcore.language import advice
from sweepcore.language.binding import CycleGuard, bind
from sweepcore.language.checks import Check, quoted
from sweepcore.language.functions import FUNCTIONS, NETWORK_FUNCTIONS, Signature
from sweepcore.language.graph import (
    Column,
    Node,
    Number,
    Result,
    Scenario,
    Space,
    State,
    T,
    as_constant,
    is_static,
    number,
    spread,
    total,
)
from sweepcore.language.syntax import Expression, UnboundCall, UnboundName, parse
from sweepcore.language.traverse import Names, walk
from sweepcore.model.model import BUILT_IN_NAMES, NETWORK_NAMES, Parameter
from sweepcore.network.mixing import Mixing
from sweepcore.plan.axes import Axis
from sweepcore.plan.context import Context
from sweepcore.plan.parameters import by_case, range_checks
from sweepcore.solver.reductions import REDUCTIONS


class Scope:
    """Binds names in one scenario. In the control, the `replaced` parameters have the baseline's values.

    Binding collects `checks`, and the `names` that generated code will use.
    """

    def __init__(
        self,
        context: Context,
        scenario: Scenario = Scenario.POINT,
        replaced: Mapping[str, Node] | None = None,
    ) -> None:
        self.context, self.model, self.scenario = context, context.sweep.model, scenario
        self.replaced = replaced or {}
        self.space: Space | None = context.structure.patches.space if context.structure else None
        self.states: dict[str, Node] = {
            name: State(i, self.space) for i, name in enumerate(self.model.states)
        }
        self.names: Names = {node: name for name, node in self.states.items()}
        self._results = 0
        self.checks: list[Check] = []
        self._nodes: dict[str, Node] = dict(self.states)
        self._cycles = CycleGuard()
        # The position of the one case that this scope sees, for some axes.
        self._cases: dict[str, int] = {}
        self._within: dict[tuple[str, int], Scope] = {}

    def name(self, name: str, used_in: Expression) -> Node:
        """The meaning of a name that an expression uses."""
        self.context.used.add(name)
        return self._resolved(name, used_in)

    def _resolved(self, name: str, used_in: Expression) -> Node:
        if name not in self._nodes:
            with self._cycles.entering(name, used_in):
                self._nodes[name] = self.called(name, self._meaning(name, used_in))
        return self._nodes[name]

    def called(self, name: str, node: Node) -> Node:
        """The node, which generated code will call by this name unless it already has one."""
        if not isinstance(node, Number) and node is not T:
            self.names.setdefault(node, name)
        return node

    def new_result(self, space: Space | None, *, is_series: bool = False) -> Node:
        """A node that stands for one more of the values that kernels give."""
        self._results += 1
        return Result(self.scenario, self._results, space, is_series)

    def declared(self, name: str) -> Node:
        """A name's meaning, without counting this as a use of it."""
        return self._resolved(name, parse(name, self.context.given.get(name, self.model.place)))

    def _meaning(self, name: str, used_in: Expression) -> Node:
        context, structure = self.context, self.context.structure
        if name in self.model.define:
            return self.bind(self.model.define[name])
        if name in self.model.parameters or name in context.given:
            return self._parameter(name)
        if name in ("t", "pi"):
            return T if name == "t" else number(math.pi)
        if structure and name == "N":
            place = structure.place / "population"
            return spread(self.fixed(structure.table.population, place, signed=False), self.space)
        if structure and name == "patch_number":
            return structure.patches.numbers
        hint = suggest(name, [*context.names, "t", "pi", *(NETWORK_NAMES if structure else ())])
        if name in NETWORK_NAMES:
            hint = "It has a meaning only with a [network]. Add one, or make it a parameter."
        elif name == "e":
            hint = "For a power of Euler's number, write exp(x)."
        raise used_in.error(f"unknown name {name!r}. {hint}", name)

    def _parameter(self, name: str) -> Node:
        """A parameter's value, from the baseline, an axis or a fixed value. It adds the checks of its range."""
        context, declaration = self.context, self.model.parameters.get(name, Parameter())
        place = context.given.get(name, self.model.place / "parameters" / name)
        axis = context.swept.get(name)
        if name in self.replaced:
            node, place = self.replaced[name], context.sweep.place / "baseline" / name
        elif axis is None:
            node = self.fixed(*self._written(name))
        elif name in axis.columns:
            node = Column(name)
        elif axis.name in self._cases:
            node = self.fixed(*self._written(name, axis, self._cases[axis.name]))
        else:
            positions = range(len(axis.cases))
            try:
                options = [self.fixed(*self._written(name, axis, i)) for i in positions]
            except InputError as error:
                if error is context.fault:
                    raise
                # Cases that tie values in different directions make a circle only when they are read together.
                options = [self._in_case_alone(name, axis, i) for i in positions]
            node = by_case(axis, options)
        self.checks += range_checks(name, node, declaration, place)
        return node

    def _in_case_alone(self, name: str, axis: Axis, position: int) -> Node:
        """A parameter in a scope that knows no other case of the axis. Its checks are made in this one."""
        if (scope := self._within.get((axis.name, position))) is None:
            scope = self._within[axis.name, position] = Scope(self.context, self.scenario, self.replaced)
            scope._cases = self._cases | {axis.name: position}
        scope._cycles.outer = self._cycles.depth - 1
        try:
            return scope.declared(name)
        except InputError as error:
            self.context.fault = error
            raise error from None

    def _written(self, name: str, axis: Axis | None = None, position: int = 0) -> tuple[object, Place]:
        """A parameter as it was written, and where: in one case of an axis, in [parameters] or in the model."""
        sweep = self.context.sweep
        if axis and name in axis.cases[position]:
            return axis.cases[position][name], sweep.place / "axes" / axis.name / axis.labels[position] / name
        if name in sweep.tables.parameters:
            return sweep.tables.parameters[name], sweep.place / "parameters" / name
        default = self.model.parameters.get(name, Parameter()).default
        if default is None:
            place = self.context.given.get(name, sweep.place / "parameters" / name)
            raise place.error(f"{name} has no default. Give it a value in [parameters], or in every case.")
        return default, self.model.place / "parameters" / name

    def bind(
        self, expression: Expression, part: Node | None = None, more: Mapping[str, Signature] | None = None
    ) -> Node:
        """The graph of an expression in the model's names, or of one `part` of it.

        It can hold no reduction, but it may call `more` functions.
        """

        def refuse(name: str) -> Signature:
            def build(*_: Node) -> Node:
                raise expression.error(
                    f"{name}() works only in [outputs], and not inside another reduction.", name
                )

            return Signature(name, range(9), build, unbound=True)

        refused = {name: refuse(name) for name in (*REDUCTIONS, "baseline")}
        functions = {**FUNCTIONS, **self.network_functions(expression), **refused, **(more or {})}
        return bind(expression, self.name, functions, part)

    def network_functions(self, expression: Expression) -> dict[str, Signature]:
        """`present`, `visited`, `exposure` and `sum` for this expression, and a refusal of each name that it calls."""

        def operator(name: str) -> Signature:
            def build(x: Node) -> Node:
                if not self.space:
                    raise expression.error(f"{name}() works on patches. Add a [network] to the sweep.", name)
                if name == "sum":
                    return total(spread(x, self.space))
                if "mixing" not in vars(self):
                    with self._cycles.entering("the network", expression):
                        _ = self.mixing
                result: Node = getattr(self.mixing, name)(x)
                return result

            return Signature(f"{name}(x)", (1,), build)

        operators = {name: operator(name) for name in NETWORK_FUNCTIONS}
        return self._refused_calls(expression) | operators

    def _refused_calls(self, expression: Expression) -> dict[str, Signature]:
        """For the declared names that are followed by a bracket, as in r(1 - x)."""

        def refuse(name: str, *args: Node) -> Node:
            hint = advice.for_declared(
                name, args, is_state=name in self.states, is_defined=name in self.model.define
            )
            raise expression.error(f"{name} is not a function. {hint}", name)

        called = {
            node.name for node in walk([expression.tree]) if isinstance(node, UnboundCall)
        } - FUNCTIONS.keys()
        declared = (
            (*self.context.names, *BUILT_IN_NAMES, *self.context.sweep.tables.outputs) if called else ()
        )
        return {
            name: Signature(name, range(len(expression.text)), partial(refuse, name), unbound=True)
            for name in called.intersection(declared)
        }

    @cached_property
    def mixing(self) -> Mixing:
        """The network's operators, with this scope's parameters."""
        assert self.context.structure
        mixing = Mixing(self.context.structure, self.declared("N"), self.fixed, self.value)
        self.checks += mixing.checks
        return mixing

    def static(self, expression: Expression, part: Node | None = None) -> Node:
        """An expression that must be known before the run."""
        node = self.bind(expression, part)
        if not is_static(node):
            names = [
                n.name
                for n in walk([expression.tree if part is None else part])
                if isinstance(n, UnboundName)
            ]
            culprit = next((name for name in names if not is_static(self._nodes[name])), "")
            raise expression.error(
                f"{culprit or 'this'} changes during a run, but here the value must be known before it. "
                "Use parameters; what changes belongs in the model's [define].",
                culprit,
            )
        return node

    def fixed(self, raw: object, place: Place, *, signed: bool = True) -> Node:
        """A number, an expression or a per-patch value that does not change during a run."""
        if not isinstance(raw, list | dict):
            return as_constant(self.static(parse(raw, place)), place.keys)
        if not self.context.structure:
            raise place.error(
                f"found {brief(raw)}, but this must be a number or an expression. "
                "Values to sweep go in [axes], and values for each patch need a [network]."
            )
        return self.context.structure.patches.value(
            raw, place, self.fixed, self.context.reader, signed=signed
        )

    def value(self, raw: Any, place: Place) -> Node:
        """Like `fixed`, but a single expression may change during a run."""
        if isinstance(raw, str):
            return self.bind(parse(raw, place))
        return number(1) if is_number(raw) and raw == 1 else self.fixed(raw, place)

    def requirement(self, expression: Expression) -> Check:
        """One of the model's `require` conditions, as a check that shows the values in it."""
        names = sorted(expression.names - {"pi"})
        holds = self.static(expression)
        shown = f" ({', '.join(f'{name} = {{}}' for name in names)})" if names else ""
        cause = f"the model needs {quoted(expression.text)}{shown}"
        values = tuple(self._nodes[name] for name in names)
        return Check(abs(holds) > 0, expression.place, cause, "Choose values that meet it.", values)
