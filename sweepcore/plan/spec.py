"""A sweep's tables, from a file or from keywords, checked for shape."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from sweepcore.base.errors import Place, brief
from sweepcore.base.files import anchored, read_toml
from sweepcore.base.schema import Positive, Schema, plain, validate
from sweepcore.model.model import Definition, load
from sweepcore.plan.record import long_arrays

_Table = Annotated[dict[str, Any], Field(default_factory=dict)]


class Time(Schema):
    hints: ClassVar = {
        **dict.fromkeys(("step", "h", "delta"), "The step is 'dt'."),
        **dict.fromkeys(("end", "t_end", "tmax", "t_max"), "The end is 'stop'."),
        **dict.fromkeys(("rtol", "atol", "tol"), "Did you mean 'tolerance'?"),
    }
    start: Any = 0
    stop: Any = None
    dt: Positive | None = None
    save_every: Positive | None = None
    method: Literal["rk4", "adaptive"] = "rk4"
    tolerance: Annotated[float, Field(ge=1e-14, le=0.1)] | None = None
    estimate_error: bool = True


class Tables(Schema):
    hints: ClassVar = dict.fromkeys(Time.model_fields, "It belongs in the [time] table.")
    model: Any
    parameters: _Table
    network: dict[str, Any] | None = None
    axes: _Table
    samples: dict[str, Any] | None = None
    time: _Table
    baseline: _Table
    outputs: _Table
    thresholds: _Table
    plots: _Table


@dataclass(frozen=True)
class Spec:
    """`written` is the whole sweep with its model inside and its paths absolute: a sweep file of its own."""

    place: Place
    tables: Tables
    time: Time
    model: Definition
    written: dict[str, Any]


def from_tables(raw: Mapping[str, Any], place: Place, folder: Path) -> Spec:
    source = raw.get("model")
    if arrays := long_arrays(raw.get("axes")):
        raw = {**raw, "axes": {**raw["axes"], **dict.fromkeys(arrays, 0)}}
    written = anchored(plain({key: value for key, value in raw.items() if key != "model"}, place), folder)
    if arrays:
        written["axes"] |= arrays
    if source is None and "states" in raw:
        raise place.error('this is a model file. Name it in a sweep file, with model = "…", and run that.')
    for key, table in written.items():
        if source is None and isinstance(table, dict) and "model" in table:
            raise (place / key / "model").error(
                "this line belongs at the top of the file, above every [table]."
            )
    tables = validate(Tables, written if source is None else {**written, "model": source}, place)
    model = load(source, place / "model", folder)
    time = validate(Time, tables.time, place / "time")
    return Spec(place, tables, time, model, {"model": model.tables, **written})


def from_file(path: Path, settings: Sequence[str] = ()) -> Spec:
    """`settings` are changes such as `time.dt=0.1`."""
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
    if not keys[1:] and keys[0] not in Tables.model_fields:
        table = "time" if keys[0] in Time.model_fields else "parameters"
        raise place.error(f"name the key's table too, such as {table}.{keys[0]}.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("[", "{")):
            raise place.error(
                "the value is not valid TOML. Write a list like [1, 2], or a table like {num = 5}."
            ) from None
        value = text.strip()
    for part in keys[:-1]:
        raw = raw.setdefault(part, {})
        if not isinstance(raw, dict):
            raise place.error(f"{part} is {brief(raw)}, not a table. Set it whole.")
    raw[keys[-1]] = value
