"""Checks the tables of a file with pydantic, and words its complaints for modellers."""

import datetime
import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, TypeVar, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sweepcore.base.errors import InputError, Place, brief, listing, suggest
from sweepcore.base.labels import Labelled, is_labelled, is_missing, values_and_dimensions, with_dates

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
# How deeply tables and lists may nest.
MOST_NESTED = 12

_EXPECTED = {
    "float_type": "a number such as 0.25, without quotes or arithmetic",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes or a decimal point",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "dict_type": "a table of keys and values",
    "model_type": "a table of keys and values",
    "too_short": "at least one entry",
}


class Schema(BaseModel):
    """The keys of one table, as fields. Unknown keys are refused, and no value is converted to another type.

    `hints` has the remedy for keys that people often try, where the nearest name would mislead.
    """

    hints: ClassVar[dict[str, str]] = {}
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


S = TypeVar("S", bound=Schema)


def validate(schema: type[S], raw: object, place: Place) -> S:
    """A table as a schema's object. Its first fault is raised as an error at its key."""
    raw = as_table(raw, place)
    if isinstance(raw, dict):
        tables = [key for key, field in schema.model_fields.items() if get_origin(field.annotation) is dict]
        raw = {key: as_table(item, place / key) if key in tables else item for key, item in raw.items()}
    try:
        return schema.model_validate(raw)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    for key in fault["loc"]:
        place /= key
    kind = fault["type"]
    keys = [field.alias or name for name, field in schema.model_fields.items()]
    if kind == "extra_forbidden":
        key = str(fault["loc"][0])
        raise place.error(f"unknown key. {schema.hints.get(key) or suggest(key, keys)}")
    if kind == "missing":
        raise place.error("this key is missing. Add it.")
    if kind == "literal_error" and (choices := re.findall(r"'([a-z0-9]+)'", fault["msg"])):
        raise unknown_choice(fault["input"], choices, place)
    if kind == "model_type" and not fault["loc"]:
        raise place.error(f"found {brief(raw)}, but this must be a table with keys from: {listing(keys)}.")
    expected = _EXPECTED.get(kind) or fault["msg"].removeprefix("Input should be ")
    raise place.error(f"found {brief(fault['input'])}, but this must be {expected}.")


def unknown_choice(found: object, choices: Iterable[str], place: Place) -> InputError:
    """The error for a key whose value must be one of a few words."""
    return place.error(f"{brief(found)} is not known. Choose from {listing(map(repr, choices))}.")


def is_number(value: object) -> bool:
    """Whether a value is an integer or a float. True and false are not numbers here."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_list(value: Any) -> list[Any]:
    """The items of a key that takes one item, a list of them, or none."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def as_table(value: Any, place: Place) -> Any:
    """A labelled Series as the table that it stands for, and any other value as it is."""
    column = value.squeezed() if isinstance(value, Labelled) else None
    return dict(column.table(place)) if column and column.is_table else value


def _is_vector(value: object) -> bool:
    if not isinstance(value, np.ndarray) or np.ma.is_masked(value):
        return False
    return value.ndim == 1 and value.dtype.kind in "iuf" and len(value) > 0


def plain(value: Any, place: Place, depth: int = 0, *, keep_vectors: bool = False) -> Any:
    """A copy in TOML's own types: arrays, ranges and tuples become lists, and paths and dates become text.

    A pandas or xarray object becomes a list that keeps its labels.
    With `keep_vectors`, a table's own values that are vectors of numbers stay arrays. They may have millions.
    """
    if depth > MOST_NESTED:
        raise place.error("the brackets nest too deeply. Flatten them.")
    if isinstance(value, Mapping):
        return {
            str(key): np.array(item)
            if keep_vectors and _is_vector(item)
            else plain(item, place / str(key), depth + 1)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, Labelled):
        return Labelled(plain(list(value), place, depth), value.dimensions)
    if is_labelled(value):
        array, dimensions = values_and_dimensions(value)
        if array.dtype.kind in "OT":
            array = array.astype(object)
            array[np.vectorize(is_missing, [bool])(array)] = math.nan
        items = plain(array, place, depth)
        return Labelled(items, dimensions) if dimensions else items
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "iuf" and np.ma.is_masked(value):
        value = np.ma.filled(value.astype(float), math.nan)
    if hasattr(value, "__array__"):
        array = value.__array__()
        if array.dtype.kind in "iuf":
            return array.tolist()
        value = with_dates(array).tolist()
    if isinstance(value, list | tuple | range):
        return [v if type(v) is float else plain(v, place / i, depth + 1) for i, v in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, int) and abs(value) > 1e300:
        raise place.error("this number is too large.")
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime.date) and not is_missing(value):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, datetime.time):
        raise place.error(f"found the time of day {value}. Write a number, or a whole date.")
    raise place.error(f"found {brief(value)}, but this must be a number, text, a list or a table.")
