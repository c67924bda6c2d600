"""A model: parameters, equations and events, checked and parsed but not yet bound to values."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from pydantic import Field

from sweepcore.base.errors import Place, brief, listing, printable, suggest
from sweepcore.base.files import locate, read_toml, with_absolute_paths
from sweepcore.base.schema import Finite, Schema, as_list, plain, validate
from sweepcore.language.binding import CycleGuard
from sweepcore.language.syntax import Expression, check_name, parse
from sweepcore.model.names import left_to_the_sweep, refuse_unknown_functions

BUILTIN = Path(__file__).parent / "builtin"
NETWORK_NAMES = ("N", "patch_number")
BUILT_IN_NAMES = ("t", "pi", *NETWORK_NAMES)


class Parameter(Schema):
    """A parameter as a model declares it. `default` is still as it was written."""

    default: Any = None
    min: Finite | None = None
    max: Finite | None = None
    doc: str = ""
    units: str = ""
    label: str = ""


class _StateTable(Schema):
    initial: Any
    rate: Any = 0
    min: Any = None
    max: Any = None
    doc: str = ""
    units: str = ""


class _EventTable(Schema):
    hints: ClassVar = dict.fromkeys(("if", "condition", "trigger"), "A condition is given as 'when'.")
    name: str = ""
    when: Any = None
    once: bool = False
    every: Any = None
    first: Any = None
    until: Any = None
    at: Any = None
    set: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)


class _EpidemicTable(Schema):
    beta: Any
    gamma: Any
    I0: Any


class _ModelTables(Schema):
    hints: ClassVar = {
        "model": "This is a sweep file, not a model. Run it with `sweepcore run`, or sweepcore.run().",
        **{
            table: f"It is part of the sweep, not of the model. Put it above [model], or under its own [{table}] line."
            for table in ("axes", "time", "outputs", "baseline", "network", "samples", "thresholds", "plots")
        },
    }
    description: str = ""
    require: Any = None
    breaks: Any = None
    parameters: dict[str, Any] = {}  # noqa: RUF012
    define: dict[str, Any] = {}  # noqa: RUF012
    states: dict[str, Any] = Field(min_length=1)
    events: list[Any] = []  # noqa: RUF012
    epidemic: Any = None


class StateDefinition(NamedTuple):
    """A state as a model declares it. `low` and `high` are its bounds."""

    initial: Any
    rate: Expression
    low: Expression | None
    high: Expression | None
    doc: str
    units: str


class EventDefinition(NamedTuple):
    """An event as a model declares it: `at` some times, `every` so often, or else `when` a condition turns true.

    Beside times, `when` is a guard. `changes` are by state.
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


class ModelDefinition:
    """The parts of a model file, parsed. `tables` are as they were written, and `place` is where."""

    def __init__(self, tables: dict[str, Any], place: Place, name: str) -> None:
        file = validate(_ModelTables, tables, place)
        self.tables, self.place, self.name, self.description = tables, place, name, file.description
        seen: dict[str, str] = {}
        for table in ("parameters", "define", "states"):
            for key in getattr(file, table):
                check_name(key, place / table / key)
                if seen.setdefault(key, table) != table:
                    raise (place / table / key).error(f"{key!r} is in [{seen[key]}] too. Rename one of them.")
        self.parameters = {k: _parameter(v, place / "parameters" / k) for k, v in file.parameters.items()}
        self.define = {k: parse(v, place / "define" / k) for k, v in file.define.items()}
        self.states = {k: _state(v, place / "states" / k) for k, v in file.states.items()}
        self.events: list[EventDefinition] = []
        for position, event in enumerate(file.events):
            self.events.append(self._event(event, place / "events" / position))
        self.require = _parsed(file.require, place / "require")
        self.breaks = _parsed(file.breaks, place / "breaks")
        self.epidemic: dict[str, Expression] = {}
        if file.epidemic is not None:
            roles = validate(_EpidemicTable, file.epidemic, place / "epidemic")
            self.epidemic = {role: parse(value, place / "epidemic" / role) for role, value in roles}
        self._refuse_circles()

    def _event(self, raw: object, place: Place) -> EventDefinition:
        event = validate(_EventTable, raw, place)
        if event.every is not None and event.at is not None:
            raise place.error("give either every (a period) or at (a time, or a list of times).")
        if event.every is None and event.at is None and event.when is None:
            raise place.error(
                "say when it fires: give every (a period), at (a time, or a list of times) or when (a condition)."
            )
        if event.name:
            check_name(event.name, place / "name")
            if any(other.name == event.name for other in self.events):
                raise (place / "name").error(f"another event is called {event.name!r}. Rename one of them.")
        elif not event.set:
            raise (place / "set").error("this key is missing. Give at least one state's new value.")
        if event.every is None and (event.first, event.until) != (None, None):
            raise place.error("first and until go only with every. Remove them.")
        for name in event.set:
            if name not in self.states:
                raise (place / "set" / name).error(f"only a state can be set. {suggest(name, self.states)}")
        when, every, first, until = (
            _optional(getattr(event, key), place / key) for key in ("when", "every", "first", "until")
        )
        changes = {name: parse(value, place / "set" / name) for name, value in event.set.items()}
        at = _parsed(event.at, place / "at")
        return EventDefinition(
            event.name, when, event.once, at, event.at is None and every is None, every, first, until, changes
        )

    @property
    def equations(self) -> list[Expression]:
        """The expressions that every sweep binds."""
        found = [*self.define.values(), *self.require, *self.breaks]
        for name, state in self.states.items():
            is_text = isinstance(state.initial, str)
            found += filter(None, (state.rate, state.low, state.high))
            found += [parse(state.initial, self.place / "states" / name / "initial")] if is_text else []
        for event in self.events:
            found += filter(None, (event.when, event.every, event.first, event.until, *event.at))
            found += event.changes.values()
        return found

    def undeclared_names(self) -> list[str]:
        """Those that a sweep would have to give. An unknown function or a misspelt name is refused."""
        declared, equations = [*self.states, *self.define, *self.parameters], self.equations
        refuse_unknown_functions(equations, self.states, self.define, declared)
        return left_to_the_sweep([*equations, *self.epidemic.values()], declared, BUILT_IN_NAMES)

    def _refuse_circles(self) -> None:
        cycles, done = CycleGuard(), set()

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
    return [parse(item, place / i if isinstance(raw, list) else place) for i, item in enumerate(as_list(raw))]


def _parameter(raw: object, place: Place) -> Parameter:
    declared = isinstance(raw, dict) and (not raw or not raw.keys().isdisjoint(Parameter.model_fields))
    parameter = validate(Parameter, raw if declared else {"default": raw}, place)
    if parameter.min is not None and parameter.max is not None and parameter.min > parameter.max:
        raise place.error(f"min ({parameter.min:g}) is above max ({parameter.max:g}). Swap them.")
    if not isinstance(parameter.default, list | dict):
        _optional(parameter.default, place)
    return parameter


def _state(raw: object, place: Place) -> StateDefinition:
    state = validate(_StateTable, raw, place)
    low, high = _optional(state.min, place / "min"), _optional(state.max, place / "max")
    return StateDefinition(
        state.initial, parse(state.rate, place / "rate"), low, high, state.doc, state.units
    )


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.toml"))


def load(source: object, place: Place, folder: Path) -> ModelDefinition:
    """A model from a built-in's name, a path or a table. `place` is where that was written."""
    if isinstance(source, Model):
        return source._definition
    if isinstance(source, Mapping):
        return ModelDefinition(with_absolute_paths(plain(source, place), folder), place, "model")
    if not isinstance(source, str | os.PathLike):
        raise place.error(f"found {brief(source)}, but this must be a built-in's name, a path or a table.")
    name = os.fspath(source)
    if isinstance(source, str) and name in builtin_names():
        return ModelDefinition(read_toml(BUILTIN / f"{name}.toml", place), Place(name), name)
    path = locate(name, folder)
    if not path.suffix and not os.path.lexists(path):
        raise place.error(
            f"there is no built-in model {name!r}. {suggest(name, builtin_names())} A model file's name ends in .toml."
        )
    tables = plain(read_toml(path, place), Place(name))
    return ModelDefinition(with_absolute_paths(tables, path.parent), Place(name), path.stem)


def describe(model: ModelDefinition) -> str:
    """The equations and parameters, for reading."""
    lines = [f"{model.name}: {model.description.strip()}".removesuffix(": "), "", "Equations"]
    for name, state in model.states.items():
        lines.append(
            f"  {name}' = {state.rate.text}    ({state.doc + '; ' if state.doc else ''}starts at {state.initial})"
        )
    lines += [f"  {name} = {expression.text}" for name, expression in model.define.items()]
    for event in model.events:
        period = {"every": event.every, "first": event.first, "until": event.until}
        parts = [f"{key} {value.text}" for key, value in period.items() if value]
        parts += ["at " + ", ".join(time.text for time in event.at)] if event.at else []
        parts += [f"{'when' if event.is_triggered else 'if'} {event.when.text}"] if event.when else []
        parts += ["once"] if event.once else []
        lines += ["", f"Event {event.name + ': ' if event.name else ''}{', '.join(parts)}"]
        lines += [f"  {name} ← {value.text}" for name, value in event.changes.items()]
    rows = []
    for name, p in model.parameters.items():
        limits = " ".join(
            f"{sign} {bound:g}" for sign, bound in (("≥", p.min), ("≤", p.max)) if bound is not None
        )
        default = (
            "no default" if p.default is None else f"{p.default:g}" if type(p.default) is float else p.default
        )
        rows.append(
            (name, str(default), limits, p.doc + (f" [{p.units}]" if p.units not in ("", "1") else ""))
        )
    if rows:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", "Parameters", *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    if model.require:
        lines += ["", "A point needs", *(f"  {condition.text}" for condition in model.require)]
    if model.epidemic:
        lines += ["", "Without stepping: R0, growth_rate, final_size, theta, R_star, final_size_after(m)"]
    return printable("\n".join(lines))


class Model:
    """A model to pass to `sweep`: a built-in's name, the path of a model file, or that file's tables.

    The tables may be one dict or keywords. Printing a model shows its equations.

    >>> decay = Model(parameters={"k": 0.5}, states={"x": {"initial": 1, "rate": "-k * x"}})
    >>> decay
    <Model 'model': states x; parameters k>
    >>> Model("fragmented_sir").states
    ('S_A', 'S_B', 'I_A', 'I_B', 'R_A', 'R_B')
    """

    def __init__(
        self, source: "str | os.PathLike[str] | Mapping[str, Any] | None" = None, /, **tables: Any
    ) -> None:
        if source is not None and tables:
            raise Place().error("give a model's source or its tables as keywords, not both.")
        self._definition: ModelDefinition = load(
            tables if source is None else source, Place(keys="model"), Path()
        )
        if names := self._definition.undeclared_names():
            message = f"The model does not declare {listing(names)}. A sweep must give each as a parameter or an axis."
            warnings.warn(printable(message), stacklevel=2)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names."""
        return tuple(self._definition.states)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's default."""
        return {name: parameter.default for name, parameter in self._definition.parameters.items()}

    def __repr__(self) -> str:
        parts = f"states {', '.join(self.states)}; parameters {', '.join(self.parameters) or 'none'}"
        return f"<Model {self._definition.name!r}: {parts}>"

    def __str__(self) -> str:
        return describe(self._definition)
