"""What each name of a model means in one sweep, at a point or in its baseline."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from sweepcore.base import limits
from sweepcore.base.errors import InputError, Place, brief, suggest
from sweepcore.base.schema import is_number
from sweepcore.binding.calls import network_calls, refused_calls, refused_reductions
from sweepcore.binding.context import Context
from sweepcore.binding.data_reads import DataReads
from sweepcore.binding.delays import bind_delay, refuse_delay
from sweepcore.binding.flows import BoundFlows
from sweepcore.binding.parameters import by_case, range_checks
from sweepcore.groups.operators import ChosenLabel, GroupOperators, dimension_name
from sweepcore.groups.values import ValueReader, check_fits_state
from sweepcore.inputs.axes import Axis, position_of_label
from sweepcore.language.binding import CycleGuard, bind
from sweepcore.language.checks import Check
from sweepcore.language.functions import FUNCTIONS, Signature
from sweepcore.language.graph import (
    Column,
    Constant,
    Node,
    Number,
    Scenario,
    State,
    T,
    as_constant,
    broadcast,
    is_static,
    number,
)
from sweepcore.language.noise import Noise, WhiteNoise
from sweepcore.language.spaces import Dim, Space, crossed, joined, refuse_large_space
from sweepcore.language.syntax import Expression, Symbol, UnboundName, is_name, parse
from sweepcore.language.traverse import Names, walk
from sweepcore.model.definition import NETWORK_NAMES
from sweepcore.network.coordinates import Coordinates, bind_coordinates
from sweepcore.network.mixing import Mixing
from sweepcore.solver.problem import Flow


class Scope:
    """Binds expressions in one scenario, and remembers what it has looked up.

    A pass of planning works on a `copy` of the scope that it is given, and so leaves no trace in earlier passes.

    Attributes:
        replaced: The values that [baseline] or an equilibrium gives to parameters, and where it does.
        changing_names: What gives the meaning of each further name that a reduction may read, such as Rt.
        names: What generated code calls some of the nodes.
        used: The names that some expression has read.
        checks: The checks of the parameters' ranges, of the network and of the model's `require` list.
    """

    def __init__(
        self, context: Context, scenario: Scenario, replaced: Mapping[str, tuple[Node, Place]]
    ) -> None:
        self.context, self.model = context, context.sweep.model
        self.scenario, self.replaced = scenario, replaced
        self.space: Space | None = context.dimensions.everywhere
        self.states: dict[str, Node] = {
            name: State(i, joined(self.space, crossed(context.state_dims(name))))
            for i, name in enumerate(self.model.states)
        }
        self.names: Names = {node: name for name, node in self.states.items()}
        self.used: set[str] = set()
        self.checks: list[Check] = []
        self.changing_names: Mapping[str, Callable[[Scope, Expression], Node]] = {}
        self.data_reads = DataReads(context.calendar)
        self.operators = GroupOperators(context.dimensions)
        self.flows = BoundFlows(self.model.flows, self.states, self.bind, self.static, self.operators)
        self._meanings = dict(self.states)
        self._mixing: Mixing | None = None
        self._coordinates: Coordinates | None = None
        self._cycles = CycleGuard()
        # For `_in_case_alone`: the one case that this scope sees of some axes, the scopes that see one case of
        # a further axis, and the errors that arose in any of those.
        self._cases: dict[str, int] = {}
        self._case_scopes: dict[tuple[str, int], Scope] = {}
        self._case_errors: list[InputError] = []

    def copy(self) -> "Scope":
        """A scope that starts with all that is bound here."""
        scope = Scope(self.context, self.scenario, self.replaced)
        scope.names |= self.names
        scope.used |= self.used
        scope.checks += self.checks
        scope.data_reads.reads |= self.data_reads.reads
        scope.data_reads.checks += self.data_reads.checks
        scope.flows.totals |= self.flows.totals
        scope._meanings |= self._meanings
        scope._mixing, scope._coordinates = self._mixing, self._coordinates
        scope.operators.matrices += self.operators.matrices
        return scope

    def with_parameters(
        self, values: Mapping[str, object], place: Place, scenario: Scenario | None = None
    ) -> "Scope":
        """A new scope in which some parameters have other `values`, as written in a table. Those may read this one's."""
        new = {
            name: (self.parameter_value(name, raw, place / name), place / name)
            for name, raw in values.items()
        }
        return Scope(self.context, scenario or self.scenario, {**self.replaced, **new})

    def name(self, name: str, used_in: Expression) -> Node:
        """The meaning of a name that an expression uses."""
        self.used.add(name)
        return self._look_up(name, used_in)

    def declared(self, name: str) -> Node:
        """A name's meaning, without counting this as a use of it."""
        return self._look_up(name, parse(name, self.context.parameters.given.get(name, self.model.place)))

    def called(self, name: str, node: Node) -> Node:
        """The node, which generated code will call by this name unless it has one already or needs none."""
        if not isinstance(node, Number | Symbol) and node is not T:
            self.names.setdefault(node, name)
        return node

    def _look_up(self, name: str, used_in: Expression) -> Node:
        if name not in self._meanings:
            with self._cycles.entering(name, used_in):
                self._meanings[name] = self.called(name, self._meaning(name, used_in))
        return self._meanings[name]

    def _meaning(self, name: str, used_in: Expression) -> Node:
        context, network = self.context, self.context.network
        if name in self.model.define:
            return self.bind(self.model.define[name])
        if name in self.model.flows:
            return self.flows.rate(name)
        if noise := self.model.noise.get(name):
            space = crossed(
                context.dimensions.declared(noise.by or [], self.model.place / "noise" / name / "by")
            )
            return (Noise if noise.timescale else WhiteNoise)(("noise", name), space)
        if name in self.model.parameters or name in context.parameters.given:
            return self._parameter(name)
        if name in ("t", "pi"):
            return T if name == "t" else number(math.pi)
        if network and name == "N":
            place = network.place / "population"
            return broadcast(self.fixed(network.table.population, place, signed=False), self.space)
        if network and name == "patch_number":
            return network.patches.numbers
        if name in context.dimensions.dims:
            return dimension_name(name)
        if not is_name(name):
            return number(context.calendar.days([name], lambda _, message: used_in.error(message, name))[0])
        if name in context.data:
            raise used_in.error(f"{name} is a data series. Say when to read it: {name}(t).", name)
        if name in self.changing_names:
            return self.changing_names[name](self, used_in)
        if name == "distance" and (coordinates := self.coordinates()):
            assert network and self.space
            (patch,) = self.space.dims
            refuse_large_space(Space((patch, patch.column)), limits.MAX_ENTRIES, used_in.place)
            return coordinates.distances()
        known = [*context.names, *context.dimensions.dims, "t", "pi", *(NETWORK_NAMES if network else ())]
        hint = suggest(name, known)
        if name in (*NETWORK_NAMES, "patch"):
            hint = "It has a meaning only with a [network]. Add one, or make it a parameter."
        elif name == "distance":
            hint = "For the distances between patches, add coordinates = { x = …, y = … } to [network]."
        elif name == "Rt":
            hint = "It can be read only in the reductions of outputs, and needs a model with a [reproduction] table."
        elif name == "e":
            hint = "For a power of Euler's number, write exp(x)."
        raise used_in.error(f"unknown name {name!r}. {hint}", name)

    def _parameter(self, name: str) -> Node:
        """A parameter's value, from the baseline, an axis or a fixed value. It adds the checks of its range."""
        parameters = self.context.parameters
        declaration, _ = parameters.declaration(name)
        place = parameters.given.get(name, self.model.place / "parameters" / name)
        axis = parameters.swept.get(name)
        if name in self.replaced:
            node, place = self.replaced[name]
        elif name in self.context.fitted:
            node = self.context.fitted[name]
        elif axis is None:
            node = self.parameter_value(name, *parameters.written(name))
        elif name in axis.columns:
            node = Column(name)
        elif axis.name in self._cases:
            node = self.parameter_value(name, *parameters.written(name, axis, self._cases[axis.name]))
        else:
            positions = range(len(axis.cases))
            try:
                options = [self.parameter_value(name, *parameters.written(name, axis, i)) for i in positions]
            except InputError as error:
                if error in self._case_errors:
                    # The error arose within one case, so taking the cases apart again cannot mend it.
                    raise
                # Cases that tie values in different directions make a circle only when they are read together.
                options = [self._in_case_alone(name, axis, i) for i in positions]
            node = by_case(axis, options)
        if axis and axis.each:
            return ChosenLabel(name, axis.each, node)
        self.checks += range_checks(name, node, declaration, place)
        return broadcast(node, crossed(self.context.parameter_dims(name)))

    def _in_case_alone(self, name: str, axis: Axis, position: int) -> Node:
        """A parameter's value in a scope that knows no other case of the axis. The caller checks its range."""
        if (scope := self._case_scopes.get((axis.name, position))) is None:
            scope = Scope(self.context, self.scenario, self.replaced)
            scope.data_reads, scope.used, scope._case_errors = self.data_reads, self.used, self._case_errors
            scope._cases = self._cases | {axis.name: position}
            self._case_scopes[axis.name, position] = scope
        scope._cycles.outer = self._cycles.depth - 1
        try:
            return scope.declared(name)
        except InputError as error:
            self._case_errors.append(error)
            raise error from None

    def parameter_value(self, name: str, raw: object, place: Place) -> Node:
        """One of the values that a sweep or its model gives to a parameter."""
        if (axis := self.context.parameters.swept.get(name)) and axis.each:
            return Constant(place.keys, position_of_label(axis, raw, place))
        return self._value_by(self.context.parameter_dims(name), raw, place)

    def state_value(self, name: str, raw: object, place: Place) -> Node:
        """A value that a state has before the run, in any of the forms of an initial one."""
        node = self._value_by(self.context.state_dims(name), raw, place)
        if isinstance(raw, str):
            return check_fits_state(node, name, self.states[name].space, parse(raw, place))
        return node

    def _value_by(self, dims: tuple[Dim, ...], raw: object, place: Place) -> Node:
        if crossed(dims) in (None, self.space):
            return self.fixed(raw, place)
        return ValueReader(self.context.dimensions, self.context.reader, self.fixed).read(raw, dims, place)

    def for_state(self, name: str, expression: Expression, draws: Mapping[str, Node] | None = None) -> Node:
        """The graph of a state's rate, its bound or its new value. An event's `draws` are further names."""
        return check_fits_state(self.bind(expression, own=draws), name, self.states[name].space, expression)

    def flow(self, name: str) -> Flow:
        return self.flows.flow(name, self.declared(name))

    def flow_named(self, part: Node) -> str:
        """The flow that a part of an expression names, or ""."""
        return part.name if isinstance(part, UnboundName) and part.name in self.model.flows else ""

    def running_total(self, name: str) -> Node:
        """How much of a flow there has been so far."""
        with self._cycles.entering(f"count({name})", self.model.flows[name].rate):
            return self.called(f"{name}_so_far", self.flows.total(name))

    def _count(self, refused: Signature, *args: Node) -> Node:
        """A call of `count` in the model or within a reduction. Unless it names a flow, it is `refused`."""
        name = self.flow_named(args[0]) if len(args) == 1 else ""
        return self.running_total(name) if name else refused.build()

    def bind(
        self,
        expression: Expression,
        part: Node | None = None,
        more: Mapping[str, Signature] | None = None,
        own: Mapping[str, Node] | None = None,
    ) -> Node:
        """The graph of an expression in the model's names, or of one `part` of it.

        It can hold no reduction, but it may call `more` functions and have names of its `own`.
        """

        def own_first(name: str, used_in: Expression) -> Node:
            return own[name] if own and name in own else self.name(name, used_in)

        functions = {}
        # Most expressions are a number or plain arithmetic, and listing the functions takes longer than binding those.
        if expression.calls:
            refused = refused_reductions(expression, self.context)
            counting = refused["count"]._replace(build=partial(self._count, refused["count"]))
            delay = partial(bind_delay, expression, self.data_reads, self.checks.append)
            changing = {"count": counting, "delay": Signature("delay(x, lag)", (2,), delay)}
            functions = self.functions(expression, {**refused, **changing, **(more or {})})
        return bind(expression, own_first if own else self.name, functions, part, self.context.calendar.year)

    def functions(self, expression: Expression, more: Mapping[str, Signature]) -> dict[str, Signature]:
        """Every function that an expression may call, with `more`. A data series wins over a function of its name."""

        def mixing() -> Mixing:
            if self._mixing:
                return self._mixing
            with self._cycles.entering("the network", expression):
                return self.bind_network()

        functions = {
            **FUNCTIONS,
            **refused_calls(expression, self.context),
            **network_calls(expression, mixing if self.space else None),
            **self.operators.signatures(expression),
            "delay": Signature("delay(x, lag)", (2,), partial(refuse_delay, expression)),
            **more,
        }
        for name, series in self.context.data.items():
            functions[name] = Signature(f"{name}(t)", (1,), partial(self.data_reads.read, series, expression))
        return functions

    def bind_network(self) -> Mixing:
        """The network's operators, with this scope's parameters. It adds their checks."""
        assert self.context.network
        if self._mixing is None:
            self._mixing = Mixing(self.context.network, self.declared("N"), self.fixed, self._changing)
            self.checks += self._mixing.checks
        return self._mixing

    def coordinates(self) -> Coordinates | None:
        """The patches' coordinates with this scope's parameters, if they have any. It adds their checks."""
        network = self.context.network
        if self._coordinates is None and network and (raw := network.table.coordinates) is not None:
            self._coordinates, checks = bind_coordinates(
                raw, network.place / "coordinates", network.patches.space, self.fixed
            )
            self.checks += checks
        return self._coordinates

    def static(self, expression: Expression, part: Node | None = None) -> Node:
        """The graph of an expression, or of one `part` of it, whose value must be known before the run."""
        node = self.bind(expression, part)
        if is_static(node):
            return node
        parsed = walk([expression.tree if part is None else part])
        names = (x.name for x in parsed if isinstance(x, UnboundName) and x.name in self._meanings)
        culprit = next((name for name in names if not is_static(self._meanings[name])), "")
        cause = f"{culprit or 'this'} changes during a run, but here the value must be known before it."
        remedy = "Use parameters; what changes belongs in the model's [define]."
        raise expression.error(f"{cause} {remedy}", culprit)

    def time(self, expression: Expression) -> Node:
        """A time that is known before the run. With an origin, it may be a date."""
        return self.static(expression, self.context.as_date(expression, is_time=True))

    def fixed(self, raw: object, place: Place, *, signed: bool = True) -> Node:
        """A number, an expression or a per-patch value that does not change during a run."""
        context = self.context
        if not isinstance(raw, list | dict):
            expression = parse(raw, place)
            if not (isinstance(raw, str) or context.calendar.origin):
                return as_constant(expression.tree, place.keys)
            date = context.as_date(expression, is_time=False)
            return as_constant(self.static(expression, date), place.keys)
        if not context.network:
            raise place.error(
                f"found {brief(raw)}, but this must be a number or an expression. "
                "Values to sweep go in [axes], and values for each patch need a [network]. "
                'Those for each group are declared like { by = "age", default = […] }.'
            )
        return context.network.patches.value(raw, place, self.fixed, context.reader, signed=signed)

    def _changing(self, raw: Any, place: Place) -> Node:
        """A value in any form that `fixed` takes, but a single expression may change during a run."""
        if isinstance(raw, str):
            return self.bind(parse(raw, place))
        return number(1) if is_number(raw) and raw == 1 else self.fixed(raw, place)
