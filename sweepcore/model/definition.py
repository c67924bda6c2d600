"""A model: parameters, equations and events, checked and parsed but not yet bound to values."""

import re
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from sweepcore.base.annotations import GROUPS, LIST, PARAMETER_VALUE, STATE_VALUE, TEXT, Holds
from sweepcore.base.errors import Place, suggest
from sweepcore.base.schema import Finite, Schema, as_list, validate
from sweepcore.language.binding import CycleGuard
from sweepcore.language.syntax import Expression, UnboundCall, check_name, parse
from sweepcore.language.traverse import walk
from sweepcore.model.flows import FlowTable, read_flow
from sweepcore.model.noise import DrawDefinition, NoiseTable, dimension_names, read_draw, read_noise
from sweepcore.model.reproduction_table import ReproductionTable, read_reproduction

_Table = dict[str, Any]
NETWORK_NAMES = ("N", "patch_number")
BUILT_IN_NAMES = ("t", "pi", *NETWORK_NAMES)
# The tables of a sweep that a model does not have too. Their schema lies in a later layer.
_SWEEP_TABLES = (
    "axes",
    "time",
    "outputs",
    "equilibria",
    "baseline",
    "network",
    "samples",
    "fit",
    "thresholds",
    "plots",
    "data",
    "summaries",
    "replicates",
)


class Parameter(Schema):
    """A parameter as a model declares it. `default` is still as it was written."""

    hints: ClassVar = dict.fromkeys(
        ("file", "value", "values"), 'The value is its default: default = { file = "…" }.'
    )
    default: Annotated[Any, PARAMETER_VALUE] = None
    by: Annotated[Any, TEXT] = None
    min: Finite | None = None
    max: Finite | None = None
    doc: str = ""
    units: str = ""
    label: str = ""


class _StateTable(Schema):
    by: Annotated[Any, TEXT] = None
    initial: Annotated[Any, STATE_VALUE]
    rate: Any = 0
    history: Annotated[Any, STATE_VALUE] = None
    min: Any = None
    max: Any = None
    doc: str = ""
    units: str = ""


class _EventTable(Schema):
    hints: ClassVar = {
        **dict.fromkeys(("if", "condition", "trigger"), "A condition is given as 'when'."),
        **dict.fromkeys(("delay", "lag", "wait"), "A wait is given as 'after'."),
    }
    name: str = ""
    when: Any = None
    once: bool = False
    every: Any = None
    first: Any = None
    until: Any = None
    at: Annotated[Any, LIST] = None
    rate: Any = None
    after: Any = None
    draw: Annotated[_Table, Holds(text=True, declares=True)] = {}
    set: _Table = {}


class _EpidemicTable(Schema):
    beta: Any
    gamma: Any
    I0: Any


class _ModelTables(Schema):
    hints: ClassVar = {
        "model": "This is a sweep file, not a model. Run it with `sweepcore run`, or sweepcore.run().",
        **{
            table: f"It is part of the sweep, not of the model. Put it above [model], or under its own [{table}] line."
            for table in _SWEEP_TABLES
        },
    }
    description: str = ""
    require: Annotated[Any, LIST] = None
    breaks: Annotated[Any, LIST] = None
    groups: Annotated[_Table, GROUPS] = {}
    parameters: Annotated[_Table, Holds(each=Holds(per_patch=True, schema=Parameter))] = {}
    define: Annotated[_Table, Holds(declares=True)] = {}
    noise: Annotated[_Table, Holds(declares=True, each=Holds(schema=NoiseTable))] = {}
    states: Annotated[_Table, Holds(declares=True, each=Holds(schema=_StateTable)), Field(min_length=1)]
    flows: Annotated[_Table, Holds(declares=True, each=Holds(schema=FlowTable))] = {}
    events: Annotated[list[Any], Holds(is_list=True, each=Holds(schema=_EventTable))] = []
    epidemic: Any = None
    reproduction: Annotated[Any, Holds(schema=ReproductionTable)] = None


MODEL = Holds(schema=_ModelTables)


class StateDefinition(NamedTuple):
    """A state as a model declares it. `low` and `high` are its bounds. `initial` and `history` are as they were written."""

    initial: Any
    rate: Expression
    low: Expression | None
    high: Expression | None
    doc: str
    units: str
    by: list[str]
    history: Any


class EventDefinition(NamedTuple):
    """An event as a model declares it: `at` some times, `every` so often, at a `rate`, or else `when` a condition turns true.

    Beside times or a rate, `when` is a guard. `changes` are by state, and may read the `draws`. They are made
    `after` any wait.
    """

    name: str
    when: Expression | None
    once: bool
    at: list[Expression]
    is_triggered: bool
    every: Expression | None
    first: Expression | None
    until: Expression | None
    changes: dict[str, Expression]
    rate: Expression | None
    draws: dict[str, DrawDefinition]
    after: Expression | None


class ModelDefinition:
    """The parts of a model file, parsed. `tables` are as they were written, and `place` is where."""

    def __init__(self, tables: dict[str, Any], place: Place, name: str) -> None:
        file = validate(_ModelTables, tables, place)
        self.tables, self.place, self.name = tables, place, name
        self.description = file.description
        seen: dict[str, str] = {}
        for table in ("groups", "parameters", "define", "noise", "states", "flows"):
            for key in getattr(file, table):
                check_name(key, place / table / key)
                if seen.setdefault(key, table) != table:
                    raise (place / table / key).error(f"{key!r} is in [{seen[key]}] too. Rename one of them.")
        self.groups = file.groups
        self.parameters = {k: read_parameter(v, place / "parameters" / k) for k, v in file.parameters.items()}
        self.define = {k: parse(v, place / "define" / k) for k, v in file.define.items()}
        self.noise = {k: read_noise(v, place / "noise" / k) for k, v in file.noise.items()}
        self.states = {k: _state(v, place / "states" / k) for k, v in file.states.items()}
        self.flows = {k: read_flow(v, self.states, place / "flows" / k) for k, v in file.flows.items()}
        self.events: list[EventDefinition] = []
        for position, event in enumerate(file.events):
            self.events.append(self._event(event, place / "events" / position))
        self.require = _parsed(file.require, place / "require")
        self.breaks = _parsed(file.breaks, place / "breaks")
        self.epidemic: dict[str, Expression] = {}
        if file.epidemic is not None:
            roles = validate(_EpidemicTable, file.epidemic, place / "epidemic")
            self.epidemic = {role: parse(value, place / "epidemic" / role) for role, value in roles}
        self.reproduction = None
        if file.reproduction is not None:
            self.reproduction = read_reproduction(file.reproduction, self.states, place / "reproduction")
        self._refuse_cycles()

    def _event(self, raw: object, place: Place) -> EventDefinition:
        event = validate(_EventTable, raw, place)
        if event.every is not None and event.at is not None:
            raise place.error("give either every (a period) or at (a time, or a list of times).")
        is_timed = event.every is not None or event.at is not None
        if is_timed and event.rate is not None:
            remedy = "Remove this, or those."
            raise (place / "rate").error(f"an event falls either at random or at given times. {remedy}")
        if not is_timed and event.when is None and event.rate is None:
            raise place.error(
                "say when it fires: give every (a period), at (a time, or a list of times), when (a condition) or rate (at random)."
            )
        if event.name:
            check_name(event.name, place / "name")
            if event.name in self.flows or any(other.name == event.name for other in self.events):
                other = "a flow" if event.name in self.flows else "another event"
                raise (place / "name").error(f"{other} is called {event.name!r}. Rename one of them.")
        elif not event.set:
            raise (place / "set").error("this key is missing. Give at least one state's new value.")
        if event.every is None and (event.first, event.until) != (None, None):
            raise place.error("first and until go only with every. Remove them.")
        for name, value in event.set.items():
            self._check_target(name, value, place / "set" / name)
        keys = ("when", "every", "first", "until", "rate", "after")
        when, every, first, until, rate, after = (_optional(getattr(event, key), place / key) for key in keys)
        changes = {name: parse(value, place / "set" / name) for name, value in event.set.items()}
        at = _parsed(event.at, place / "at")
        if after and not after.names.isdisjoint(event.draw):
            raise after.error("a wait cannot be random. For one that varies, use a chain of stages.")
        draws = {name: self._draw(name, x, changes, place / "draw" / name) for name, x in event.draw.items()}
        is_triggered = not (is_timed or rate)
        return EventDefinition(
            event.name, when, event.once, at, is_triggered, every, first, until, changes, rate, draws, after
        )

    def _check_target(self, name: str, value: object, place: Place) -> None:
        """Refuses to set anything but a whole state. For a part of one, it shows how to leave the rest unchanged."""
        state = name.partition("[")[0].strip()
        if state not in self.states or (state != name and "[" not in name):
            raise place.error(f"only a state can be set. {suggest(name, self.states)}")
        if state == name and not (isinstance(value, dict) and value):
            return
        picks = re.findall(r"""(\w+)\s*==?\s*("[^"]*"|'[^']*'|[^\],]+)""", name)
        if not picks:
            label = next(iter(value)) if isinstance(value, dict) and value else "…"
            picks = [((self.states[state].by or ["patch"])[0], f'"{label}"')]
        labels = [(group, f'"{label[1:-1]}"' if label[0] == "'" else label.strip()) for group, label in picks]
        condition = " and ".join(f"{group} == {label}" for group, label in labels)
        quote = "'''" if "'" in condition else "'"
        remedy = f"To change one and keep the others, write {state} = {quote}where({condition}, new value, {state}){quote}."
        raise place.error(f"an event sets a state for all its labels at once. {remedy}")

    def _draw(self, name: str, raw: object, changes: dict[str, Expression], place: Place) -> DrawDefinition:
        check_name(name, place)
        if name in (*self.declared_names, *self.groups, "pi"):
            raise place.error(f"the model has another {name!r}. Rename one of them.")
        draw = read_draw(raw, place)
        if all(name not in value.names for value in changes.values()):
            raise place.error("the event's set does not use it, and nothing else can. Use it, or remove it.")
        return draw

    @property
    def declared_names(self) -> list[str]:
        """The names that any expression may read."""
        return [*self.states, *self.define, *self.parameters, *self.flows, *self.noise]

    @property
    def expressions(self) -> list[Expression]:
        """The expressions that every sweep binds."""
        found: list[Expression | None] = [*self.define.values(), *self.require, *self.breaks]
        for name, noise in self.noise.items():
            found += [
                noise.timescale,
                _if_text(noise.correlation, self.place / "noise" / name / "correlation"),
            ]
        for name, state in self.states.items():
            place = self.place / "states" / name
            found += [state.rate, state.low, state.high]
            found += [_if_text(state.initial, place / "initial"), _if_text(state.history, place / "history")]
        for flow in self.flows.values():
            found += [flow.rate, *flow.changes.values(), flow.move]
        for event in self.events:
            found += [event.when, event.every, event.first, event.until, event.rate, event.after]
            found += [*event.at, *event.changes.values()]
        return [expression for expression in found if expression]

    @property
    def has_delays(self) -> bool:
        """Whether it calls `delay`. A data series of that name would have one argument."""
        parts = walk(x.tree for x in self.expressions if "delay" in x.calls)
        return any(isinstance(x, UnboundCall) and x.name == "delay" and len(x.args) == 2 for x in parts)

    @property
    def has_random_events(self) -> bool:
        return any(event.rate or event.draws for event in self.events)

    @property
    def dimension_names(self) -> set[str]:
        """The dimensions that some state, parameter or noise is declared by."""
        declared: list[Any] = [*self.parameters.values(), *self.states.values(), *self.noise.values()]
        return {name for each in declared for name in each.by or ()}

    def _refuse_cycles(self) -> None:
        cycles = CycleGuard()
        done = set()

        def visit(name: str, used_in: Expression) -> None:
            if name in self.define and name not in done:
                with cycles.entering(name, used_in):
                    for other in sorted(self.define[name].names):
                        visit(other, self.define[name])
                done.add(name)

        for name, expression in self.define.items():
            visit(name, expression)


def _optional(raw: object, place: Place) -> Expression | None:
    return None if raw is None else parse(raw, place)


def _parsed(raw: object, place: Place) -> list[Expression]:
    """A key that takes one expression or a list of them."""
    return [parse(item, place / i if isinstance(raw, list) else place) for i, item in enumerate(as_list(raw))]


def _if_text(raw: object, place: Place) -> Expression | None:
    """A value that may also be a list, a table or a file, if it is an expression."""
    return parse(raw, place) if isinstance(raw, str) else None


def declares_dimensions(raw: object) -> bool:
    """Whether a value is a table with a `by`. One with a number there has a patch of that name."""
    return isinstance(raw, dict) and isinstance(raw.get("by"), str | list)


def read_parameter(raw: object, place: Place) -> Parameter:
    """A parameter's declaration, or its bare default. Its `by` is then a list."""
    keys = Parameter.model_fields.keys() - {"by"}
    declared = isinstance(raw, dict) and (not raw or not keys.isdisjoint(raw) or declares_dimensions(raw))
    parameter = validate(Parameter, raw if declared else {"default": raw}, place)
    parameter = parameter.model_copy(update={"by": dimension_names(parameter.by, place / "by")})
    if parameter.min is not None and parameter.max is not None and parameter.min > parameter.max:
        raise place.error(f"min ({parameter.min:g}) is above max ({parameter.max:g}). Swap them.")
    if not isinstance(parameter.default, list | dict):
        _optional(parameter.default, place)
    return parameter


def _state(raw: object, place: Place) -> StateDefinition:
    state = validate(_StateTable, raw, place)
    low, high = _optional(state.min, place / "min"), _optional(state.max, place / "max")
    rate, by = parse(state.rate, place / "rate"), dimension_names(state.by, place / "by")
    return StateDefinition(state.initial, rate, low, high, state.doc, state.units, by, state.history)
