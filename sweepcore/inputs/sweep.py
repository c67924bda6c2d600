"""A sweep's tables, from a file or from keywords, checked for shape."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

from sweepcore.base.annotations import GROUPS, LIST, PARAMETER_VALUE, TEXT, Holds
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.files import read_toml, with_absolute_paths
from sweepcore.base.labels import is_labelled
from sweepcore.base.schema import Schema, as_table, is_number, plain, unknown_choice, validate
from sweepcore.data.frames import with_lists
from sweepcore.data.series import WrittenSeries
from sweepcore.inputs.draws import Draws, from_frame, holds_frame, is_draws, used_names
from sweepcore.inputs.equilibria import (
    Equilibrium,
    EquilibriumTable,
    default_outputs,
    read_equilibrium,
    stability_outputs,
)
from sweepcore.inputs.fit import FitTable
from sweepcore.inputs.labelled import has_labelled, with_tables
from sweepcore.inputs.samples import SamplesTable
from sweepcore.inputs.thresholds import ThresholdTable
from sweepcore.model.definition import MODEL, ModelDefinition, Parameter
from sweepcore.model.model import load
from sweepcore.network.network import NETWORK
from sweepcore.solver.methods import METHODS, default_method
from sweepcore.solver.methods.method import Method
from sweepcore.tables.frame_text import with_frames_as_files
from sweepcore.tables.reader import Reader

_Table = dict[str, Any]
_TIME_KEYS = {key for method in METHODS.values() for key in method.model_fields}


class OutputTable(Schema):
    """An output that is written as a table. `units` replace those that would be derived from its `value`."""

    hints: ClassVar = dict.fromkeys(("expression", "formula", "expr"), "The expression is its 'value'.")
    value: Any
    label: str = ""
    units: str = ""


class _SweepParameter(Parameter):
    """A parameter as a sweep declares it. Unlike a model's, its default's labels never name the patches."""

    default: Annotated[Any, Holds(value_of="parameters")] = None


class _PlotTables(Schema):
    """The keys of a plot that hold tables. Plots are checked later, and at any other key a Series is a list."""

    select: Annotated[Any, Holds(each=LIST)]
    labels: Any
    marks: Any


_AXIS = Holds(is_axis=True, is_list=True, each=Holds(each=PARAMETER_VALUE))


class SweepTables(Schema):
    """The tables that a sweep may have. Each is checked further by what reads it."""

    hints: ClassVar = dict.fromkeys(_TIME_KEYS, "It belongs in the [time] table.") | {
        "seed": "It belongs in [replicates], [samples] or [fit]."
    }
    model: Annotated[Any, MODEL]
    groups: Annotated[_Table, GROUPS] = {}
    parameters: Annotated[_Table, Holds(each=replace(PARAMETER_VALUE, schema=_SweepParameter))] = {}
    network: Annotated[_Table | None, NETWORK] = None
    data: Annotated[_Table, Holds(text=True, declares=True, each=Holds(schema=WrittenSeries))] = {}
    axes: Annotated[_Table, Holds(each=_AXIS)] = {}
    samples: Annotated[_Table | None, Holds(text=True, schema=SamplesTable)] = None
    fit: Annotated[_Table | None, Holds(schema=FitTable)] = None
    replicates: _Table | None = None
    time: Annotated[_Table, Holds(schema=Method, each=TEXT)] = {}
    equilibria: Annotated[_Table, Holds(each=Holds(schema=EquilibriumTable))] = {}
    baseline: Annotated[_Table, Holds(each=PARAMETER_VALUE)] = {}
    outputs: Annotated[_Table, Holds(declares=True, each=Holds(schema=OutputTable))] = {}
    summaries: Annotated[_Table, Holds(text=True, declares=True, each=Holds(each=LIST))] = {}
    thresholds: Annotated[_Table, Holds(each=Holds(schema=ThresholdTable))] = {}
    plots: Annotated[_Table, Holds(text=True, each=Holds(schema=_PlotTables, each=LIST))] = {}


_SWEEP = Holds(schema=SweepTables)


@dataclass(frozen=True)
class Sweep:
    """A checked sweep. `method` is its [time] table, and `written` is all of it, with its model and absolute paths.

    `frame_reader` has the notes and warnings on the DataFrames that stood for files. For a function, `inputs` names the
    parameters that each call gives.
    """

    place: Place
    tables: SweepTables
    method: Method
    model: ModelDefinition
    written: dict[str, Any]
    frame_reader: Reader
    inputs: tuple[str, ...] = ()

    @cached_property
    def outputs(self) -> dict[str, OutputTable]:
        """The outputs. By default, each state's final value, or without a [time], the equilibria, R0 and the growth rate."""
        written = self.tables.outputs
        if not written and self.method.stop is None:
            written = default_outputs(self.equilibria, with_stability=not self.model.has_delays)
            written |= {name: name for name in ("R0", "growth_rate") if self.model.reproduction}
        written = written or {name: f"final({name})" for name in self.model.states}
        tables = {name: raw if isinstance(raw, dict) else {"value": raw} for name, raw in written.items()}
        outputs = {
            name: validate(OutputTable, x, self.place / "outputs" / name) for name, x in tables.items()
        }
        if not self.equilibria or self.model.has_delays:
            return outputs
        taken = {*self.tables.summaries, *self.tables.thresholds, *self.tables.axes}
        more = stability_outputs(self.equilibria, {name: x.value for name, x in outputs.items()})
        return outputs | {name: OutputTable(value=text) for name, text in more.items() if name not in taken}

    @cached_property
    def equilibria(self) -> dict[str, Equilibrium]:
        place = self.place / "equilibria"
        entries = {
            name: read_equilibrium(name, x, self.model, place / name)
            for name, x in self.tables.equilibria.items()
        }
        if (name := self.method.initial) is not None:
            at = self.place / "time" / "initial"
            if name not in entries:
                hint = (
                    suggest(name, entries) if entries else "The states' own initial values are in the model."
                )
                raise at.error(
                    f"this names an entry of [equilibria] to start from, and there is no {brief(name)}. {hint}"
                )
            if entries[name].most:
                raise at.error(
                    f"{name} may be several equilibria. Start from one that has a guess, and no within."
                )
        return entries

    @property
    def is_random(self) -> bool:
        """Whether chance has any part in a run."""
        return self.method.is_random or self.model.has_random_events or bool(self.model.noise)

    @property
    def has_bias(self) -> bool:
        """Whether `dt` biases the random runs."""
        return self.method.has_bias or bool(self.model.noise)


def from_tables(raw: Mapping[str, Any], place: Place, folder: Path) -> Sweep:
    """A sweep from its tables, whose paths are relative to `folder`."""
    source = raw.get("model")
    given = {key: table for key, table in raw.items() if key != "model" and table is not None}
    axes = given["axes"] if isinstance(given.get("axes"), Mapping) else {}
    frames = {str(name): axis for name, axis in axes.items() if holds_frame(axis)}
    if frames:
        # A DataFrame's spare columns may hold anything, so it waits until the columns that are used are known.
        given["axes"] = {name: [] if str(name) in frames else axis for name, axis in axes.items()}
    reader = Reader()
    if isinstance(given.get("data"), Mapping):
        has_origin = hasattr(given.get("time"), "get") and given["time"].get("origin") is not None
        given["data"] = {
            name: with_lists(entry, place / "data" / str(name), reader, has_origin=has_origin)
            for name, entry in given["data"].items()
        }
    elif is_labelled(given.get("data")):
        raise (place / "data").error('give each series a name: data={"cases": series}.')
    given = with_frames_as_files(given, 2)
    given = {key: plain(table, place / key, keep_vectors=key == "axes") for key, table in given.items()}
    written = with_absolute_paths({key: as_table(table, place / key) for key, table in given.items()}, folder)
    if source is None and "states" in raw:
        raise place.error('this is a model file. Name it in a sweep file, with model = "…", and run that.')
    misplaced = [key for key, table in written.items() if isinstance(table, dict) and "model" in table]
    if source is None and misplaced:
        at = place / misplaced[0] / "model"
        raise at.error("this line belongs at the top of the file, above every [table].")
    if is_number(count := written.get("replicates")):
        raise (place / "replicates").error(f"this is a table. Write replicates = {{ n = {count} }}.")
    validate(SweepTables, written if source is None else {**written, "model": source}, place)
    model = load(source, place / "model", folder)
    written = {"model": model.tables, **written}
    if has_labelled(written):
        written = with_tables(written, _SWEEP, place)
        model = ModelDefinition(written["model"], model.place, model.name)
    draws = _draws(written, frames, model, place, reader)
    tables = validate(SweepTables, written | {"axes": written.get("axes", {}) | draws}, place)
    for name in frames:
        written["axes"][name] = draws[name].written
    return Sweep(place, tables, _method(tables.time, place / "time"), model, written, reader)


def _draws(
    written: dict[str, Any], frames: dict[str, Any], model: ModelDefinition, place: Place, reader: Reader
) -> dict[str, Draws]:
    """The axes of draws. Which of their columns count depends on the whole sweep."""
    axes = {name: axis for name, axis in written.get("axes", {}).items() if is_draws(axis)}
    used = used_names(written, _SWEEP, model, place) if axes or frames else set()
    draws = {name: Draws(axis, used) for name, axis in axes.items()}
    return draws | {
        name: from_frame(frame, used, place / "axes" / name, reader) for name, frame in frames.items()
    }


def _method(table: dict[str, Any], place: Place) -> Method:
    name = table.get("method", default_method(table))
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_choice(name, METHODS, place / "method")
    return validate(METHODS[name], table | {"method": name}, place)


def from_file(path: Path, settings: Sequence[str] = ()) -> Sweep:
    """A sweep from its file. `settings` are changes to it, such as `time.dt=0.1`."""
    raw = read_toml(path, Place())
    for setting in settings:
        _change(raw, setting)
    return from_tables(raw, Place(str(path)), path.parent)


def _change(raw: dict[str, Any], setting: str) -> None:
    place = Place(keys=f"--set {setting}")
    key, sign, text = setting.partition("=")
    keys = [quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', key.strip())]
    if not sign or not keys:
        raise place.error("write a key and a value, such as time.dt=0.1.")
    if len(keys) == 1 and keys[0] not in SweepTables.model_fields:
        table = "time" if keys[0] in _TIME_KEYS else "parameters"
        raise place.error(f"name the key's table too, such as {table}.{keys[0]}.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("[", "{")):
            remedy = "Write a list like [1, 2], or a table like {num = 5}."
            raise place.error(f"the value is not valid TOML. {remedy}") from None
        value = text.strip()
    for part in keys[:-1]:
        raw = raw.setdefault(part, {})
        if not isinstance(raw, dict):
            raise place.error(f"{part} is {brief(raw)}, not a table. Set it whole.")
    raw[keys[-1]] = value
