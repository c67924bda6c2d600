"""The axes of a sweep: lists, ranges, named cases and draws."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated, Any, TypeGuard

import numpy as np
from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.labels import label_text
from sweepcore.base.schema import Finite, Schema, is_number, validate
from sweepcore.groups.dimensions import Dimensions
from sweepcore.inputs.draws import Draws, read_draws
from sweepcore.language.operations import Array
from sweepcore.language.syntax import check_name
from sweepcore.tables.dates import Calendar
from sweepcore.tables.reader import Reader

# Longer ranges are not rounded value by value to the decimals that a user would type.
_MOST_TIDIED = 100_000


@dataclass(frozen=True)
class Axis:
    """One dimension of the grid. `columns` are the parameters that it sets to numbers.

    `places` say where each was written. Named `cases` may also set parameters to expressions, or leave them
    alone. Such values are chosen by the case's position, which is the column `index`. An axis with a case
    for `each` label of a dimension sets its own name to that label's position, from 1.
    """

    name: str
    labels: Array
    columns: dict[str, Array]
    places: dict[str, Place]
    cases: list[dict[str, Any]] = field(default_factory=list)
    each: str = ""

    @property
    def index(self) -> str:
        """The name of the column that holds each case's position. No parameter can have it."""
        return f"#{self.name}"

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def is_plain(self) -> bool:
        """Whether the axis is one parameter's values, which are also its labels."""
        return self.columns.get(self.name) is self.labels

    @property
    def is_rows(self) -> bool:
        """Whether the axis's labels only number draws, samples or replicates."""
        return not (self.is_plain or self.cases)

    @property
    def is_replicates(self) -> bool:
        """Whether the axis is from [replicates]. A user's axis called "replicate" sets some parameter."""
        return self.name == "replicate" and self.is_rows and not self.places

    def taken(self, positions: Array) -> "Axis":
        """The axis with only these positions. A case or a row keeps its number in the column `index`."""
        columns = {name: values[positions] for name, values in self.columns.items()}
        labels = columns[self.name] if self.is_plain else self.labels[positions]
        cases = [self.cases[i] for i in positions] if self.cases else []
        return Axis(self.name, labels, columns, self.places, cases, self.each)


class _Range(Schema):
    start: Finite
    stop: Finite
    num: Annotated[int, Field(ge=1)] | None = None
    step: Finite | None = None
    log: bool = False


@dataclass(frozen=True)
class AxisRange:
    """An axis that was written as a range, and whose `size` values have not been computed yet."""

    name: str
    span: _Range
    step: Fraction
    size: int
    place: Place

    def built(self) -> Axis:
        """The axis with its values."""
        if self.span.log:
            values = _geometric(self.span.start, self.span.stop, self.size)
        else:
            values = progression(exact_decimal(self.span.start), self.step, self.size)
        _refuse_repeats(values, self.place)
        return Axis(self.name, values, {self.name: values}, {self.name: self.place})


def check_stored_name(name: str, place: Place) -> None:
    """Refuses a name that netCDF cannot give to a variable or a dimension."""
    printable = all(unicodedata.category(c)[0] != "C" for c in name)
    shaped = re.fullmatch(r"(\w|[^\x00-\x7f])[^/]*(?<!\s)", name) and unicodedata.is_normalized("NFC", name)
    if not (printable and shaped and len(name.encode()) <= 240):
        raise place.error(f"netCDF cannot hold the name {brief(name)}. Use up to 240 letters, digits and _.")


def is_cases(raw: object) -> TypeGuard[dict[str, Any]]:
    """Whether an entry of [axes] that is not draws is a table of named cases."""
    return isinstance(raw, dict) and any(isinstance(case, dict) for case in raw.values())


def is_each(raw: object) -> TypeGuard[dict[str, Any]]:
    """Whether an entry of [axes] has a position for each patch, or for each label of a group."""
    return isinstance(raw, dict) and "each" in raw and not is_cases(raw)


class _Each(Schema):
    each: str


def _for_each_label(name: str, raw: object, place: Place, dimensions: Dimensions) -> Axis:
    if (dimension := validate(_Each, raw, place).each) not in dimensions.dims:
        raise (place / "each").error(dimensions.unknown(dimension))
    if name in dimensions.dims:
        raise place.error(f"{name} is a dimension already. Give the axis another name, such as lost.")
    labels = dimensions.labels[dimension].labels
    positions = np.arange(len(labels), dtype=float)
    cases = [{name: i} for i in range(1, len(labels) + 1)]
    axis = Axis(name, np.array(labels, object), {name: positions + 1}, {name: place}, cases, dimension)
    axis.columns[axis.index] = positions
    return axis


def position_of_label(axis: Axis, raw: object, place: Place) -> float:
    """The value of an axis that has `each` label, where a table such as [baseline] gives it one label, or none."""
    label = label_text(raw) if isinstance(raw, str) or is_number(raw) else None
    if label in (labels := axis.labels.tolist()):
        return float(labels.index(label) + 1)
    if label != "none":
        raise place.error(
            f'found {brief(raw)}, but this must be a label of {axis.each}, or "none". {suggest(str(raw), labels)}'
        )
    return 0.0


def read_axis(
    name: str, raw: object, place: Place, calendar: Calendar, reader: Reader, dimensions: Dimensions
) -> Axis | AxisRange:
    """One entry of [axes]. A range is only counted, since a few words can ask for more values than memory holds."""
    check_stored_name(name, place)
    if isinstance(raw, Draws):
        columns, places = read_draws(raw, place, reader)
        return Axis(name, np.arange(1, len(next(iter(columns.values()))) + 1), columns, places)
    if is_cases(raw):
        return _cases(name, raw, place)
    check_name(name, place)
    if is_each(raw):
        return _for_each_label(name, raw, place, dimensions)
    raw = calendar.with_times(raw, place)
    if isinstance(raw, dict):
        return _read_range(name, raw, place)
    values = _listed(raw, place)
    # The stable sort is quick on values that are already in order.
    _refuse_repeats(np.sort(values, kind="stable"), place)
    return Axis(name, values, {name: values}, {name: place})


def _refuse_repeats(ordered: Array, place: Place) -> None:
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise place.error(f"the value {repeated[0]:.15g} is repeated. Give each value once.")


def _listed(raw: object, place: Place) -> Array:
    if isinstance(raw, np.ndarray):
        return raw.astype(float, copy=False) if np.isfinite(raw).all() else _listed(raw.tolist(), place)
    if not isinstance(raw, list):
        raise place.error(
            f"found {brief(raw)}, but an axis is a list, {{ start = …, stop = …, num = … }} or named cases. "
            "One fixed value belongs in [parameters], or in a list of one."
        )
    if not raw:
        raise place.error("the axis is empty. Give it at least one value.")
    numeric = all(issubclass(kind, int | float) and kind is not bool for kind in set(map(type, raw)))
    values = np.array(raw if numeric else [x if is_number(x) else math.nan for x in raw], float)
    if not np.isfinite(values).all():
        i = int(np.isfinite(values).argmin())
        remedy = "For other values, use named cases."
        raise (place / i).error(f"found {brief(raw[i])}, but this must be a finite number. {remedy}")
    return values


def exact_decimal(value: float) -> Fraction:
    """The decimal that was typed, not its nearest double."""
    return Fraction(repr(value))


def progression(start: Fraction, step: Fraction, count: int) -> Array:
    """start + k * step, each the double nearest to the exact value, so that 0.3 is 0.3."""
    scale = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * scale), int(step * scale)
    if max(scale, abs(first) + abs(stride) * count) < 2**53:
        return (first + stride * np.arange(count)) / scale
    if count <= _MOST_TIDIED:
        return np.array([(first + stride * k) / scale for k in range(count)])
    return np.linspace(float(start), float(start + step * (count - 1)), count)


def _read_range(name: str, raw: dict[str, Any], place: Place) -> AxisRange:
    """A range with `num` or `step`."""
    span = validate(_Range, raw, place)
    if (span.num is None) == (span.step is None):
        raise place.error("give either num (how many values) or step (how far apart).")
    length = exact_decimal(span.stop) - exact_decimal(span.start)
    if span.step is None:
        count = span.num or 1
        step = length / max(count - 1, 1)
        if count == 1 and length:
            raise (place / "num").error("one value cannot include both ends. Make num 2 or more.")
    elif span.log:
        raise (place / "step").error("a log axis takes num, not step.")
    elif span.step == 0 or length / exact_decimal(span.step) < 0:
        remedy = "Change its sign or size."
        raise (place / "step").error(f"steps of {span.step:g} never lead from start to stop. {remedy}")
    else:
        step = exact_decimal(span.step)
        count = math.floor(length / step + Fraction(1, 10**9)) + 1
    if count > limits.MAX_AXIS_VALUES:
        limit = limits.MAX_AXIS_VALUES
        raise place.error(f"this makes {count:,} points along one axis, and the limit is {limit:,}.")
    if span.log and min(span.start, span.stop) <= 0:
        raise place.error("a log axis needs start and stop above 0.")
    return AxisRange(name, span, step, count, place)


def _geometric(start: float, stop: float, count: int) -> Array:
    values = np.geomspace(start, stop, count)
    if count <= _MOST_TIDIED:
        short = np.array([float(f"{value:.10g}") for value in values])
        values[1:-1] = np.where(abs(short - values) < 1e-14 * values, short, values)[1:-1]
    return values


def _cases(name: str, raw: dict[str, Any], place: Place) -> Axis:
    places: dict[str, Place] = {}
    for label, case in raw.items():
        if not isinstance(case, dict):
            raise (place / label).error(f"found {brief(case)}, but a case is a table, such as {{ p = 0.1 }}.")
        if not label.strip() or "\0" in label:
            raise place.error(f"{label!r} cannot be a case's name. Use visible text.")
        for key in case:
            check_name(key, places.setdefault(key, place / label / key))
    cases = list(raw.values())
    columns = {
        key: np.array([case[key] for case in cases], float)
        for key in places
        if all(is_number(case.get(key)) and math.isfinite(case[key]) for case in cases)
    }
    axis = Axis(name, np.array(list(raw), object), columns, places, cases)
    columns[axis.index] = np.arange(len(cases), dtype=float)
    return axis
