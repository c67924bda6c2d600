"""What each name of a model means in one sweep, at a point or in its control."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.schema import is_number
from sweepcore.language.binding import CycleGuard, bind
from sweepcore.language.checks import Check, quoted
from sweepcore.language.functions import FUNCTIONS, Signature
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
    equal,
    is_static,
    number,
    spread,
    total,
    where,
)
from sweepcore.language.syntax import Expression, UnboundName, check_name, parse
from sweepcore.language.traverse import Names, walk
from sweepcore.model.model import Parameter
from sweepcore.network.mixing import Mixing
from sweepcore.network.structure import Structure
from sweepcore.plan.axes import Axis
from sweepcore.plan.grid import Grid
from sweepcore.plan.sweep import Sweep
from sweepcore.solver.reductions import REDUCTIONS
from sweepcore.tables.reader import Reader

_NETWORK_NAMES = ("N", "patch_number")
BUILT_IN_NAMES = ("t", "pi", *_NETWORK_NAMES)


@dataclass
class Context:
    """What a point and its control share.

    Attributes:
        used: The names that some expression has read.
        swept: The axis that sets each swept parameter.
        given: Where the sweep sets each parameter, in an axis or in [parameters].
    """

    sweep: Sweep
    grid: Grid
    reader: Reader
    structure: Structure | None
    used: set[str] = field(default_factory=set)
    swept: dict[str, Axis] = field(default_factory=dict)
    given: dict[str, Place] = field(default_factory=dict)

    def __post_init__(self) -> None:
        place, model = self.sweep.place, self.sweep.model
        self.given = {name: place / "parameters" / name for name in self.sweep.tables.parameters}
        for axis in self.grid.axes:
            for name, at in axis.places.items():
                if name in self.swept or (name in self.given and not axis.cases):
                    raise at.error(f"{name} is also set by {self.given[name].keys}. Keep one of them.")
                self.swept[name], self.given[name] = axis, at
        controlled = {name: place / "baseline" / name for name in self.sweep.tables.baseline}
        for name, at in (controlled | self.given).items():
            check_name(name, at)
            if name in model.states or name in model.define:
                kind = "a state" if name in model.states else "defined by the model"
                raise at.error(f"{name} is {kind}, not a parameter. {suggest(name, model.parameters)}")
        for name in _NETWORK_NAMES if self.structure else ():
            if name in self.names or name in controlled:
                at = (controlled | self.given).get(name, model.place)
                raise at.error(f"on a network, {name} comes from [network]. Remove or rename this {name}.")

    @property
    def names(self) -> list[str]:
        """All that the model and the sweep declare."""
        model = self.sweep.model
        return [*model.states, *model.define, *model.parameters, *self.given]

    def refuse_unused(self) -> None:
        """A name that neither the model nor any expression knows is probably misspelt."""
        known = [*self.sweep.model.parameters, *(name for name in self.given if name in self.used)]
        controlled = {name: self.sweep.place / "baseline" / name for name in self.sweep.tables.baseline}
        for name, place in (controlled | self.given).items():
            if name not in known:
                raise place.error(
                    f"the model has no parameter {name!r}, and no expression uses it. {suggest(name, known)}"
                )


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
        hint = suggest(name, [*context.names, "t", "pi", *(_NETWORK_NAMES if structure else ())])
        if name in _NETWORK_NAMES:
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
            node = self._unswept(name)
        elif name in axis.columns:
            node = Column(name)
        else:
            base = context.sweep.place / "axes" / axis.name
            options = [
                self.fixed(case[name], base / label / name) if name in case else self._unswept(name)
                for label, case in zip(axis.labels, axis.cases, strict=True)
            ]
            node = options[0]
            for position, option in enumerate(options[1:], 1):
                node = where(equal(Column(axis.index), position), option, node)
        self.checks.append(
            Check(equal(node, node), place, f"{name} is not a number", "Check its expression.")
        )
        for bound, side in ((declaration.min, "least"), (declaration.max, "most")):
            if bound is not None:
                # A computed value may pass its bound by rounding.
                excess = node - bound if side == "most" else bound - node
                holds = ~(excess > (1e-12 * max(abs(bound), 1) if node.args else 0))
                remedy = f"It must be at {side} {bound:g}."
                self.checks.append(Check(holds, place, f"{name} is {{}}", remedy, (node,), fatal=True))
        return node

    def _unswept(self, name: str) -> Node:
        sweep = self.context.sweep
        if name in sweep.tables.parameters:
            return self.fixed(sweep.tables.parameters[name], sweep.place / "parameters" / name)
        default = self.model.parameters.get(name, Parameter()).default
        if default is None:
            place = self.context.given.get(name, sweep.place / "parameters" / name)
            raise place.error(f"{name} has no default. Give it a value in [parameters], or in every case.")
        return self.fixed(default, self.model.place / "parameters" / name)

    def bind(self, expression: Expression, part: Node | None = None) -> Node:
        """The graph of an expression in the model's names, or of one `part` of it. It can hold no reduction."""

        def refuse(name: str) -> Signature:
            def build(*_: Node) -> Node:
                raise expression.error(
                    f"{name}() works only in [outputs], and not inside another reduction.", name
                )

            return Signature(name, range(9), build, unbound=True)

        refused = {name: refuse(name) for name in (*REDUCTIONS, "baseline")}
        return bind(expression, self.name, FUNCTIONS | self.network_functions(expression) | refused, part)

    def network_functions(self, expression: Expression) -> dict[str, Signature]:
        """`present`, `visited`, `exposure` and `sum`, for use in this expression."""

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

        return {name: operator(name) for name in ("present", "visited", "exposure", "sum")}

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
