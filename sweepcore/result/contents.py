"""What a result holds: its coordinates, variables and attributes. This is format version 1."""

import importlib.metadata
import json
import math
import platform
from collections.abc import Iterator
from functools import cache

import numpy as np

from sweepcore.base.dimensions import TIME
from sweepcore.base.errors import encodable, printable
from sweepcore.base.version import __version__, code_version
from sweepcore.inputs.axes import check_stored_name
from sweepcore.inputs.fit import DRAW
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.plan.record import as_json
from sweepcore.result.attributes import DATE_ATTRIBUTES, for_file
from sweepcore.result.derived import derived_variables
from sweepcore.result.observations import observation_attributes
from sweepcore.result.variables import Attributes, Entry, StoredVariable, flags, parameter_attributes

FORMAT_VERSION = 1
# Times further than this from the origin get no dates.
_MOST_DAYS = 10**6
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "dask", "xarray", "netCDF4")


class Contents:
    """The variables and attributes of a plan's result. Creating it refuses two things with one name."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.sizes = plan, plan.sizes
        data = list(_data_variables(plan))
        coordinates = [*_group_coordinates(plan), *_added_coordinates(plan, data), *_axis_coordinates(plan)]
        entries: dict[str, Entry] = {}
        for entry in coordinates + data:
            check_stored_name(entry.name, entry.place)
            if (first := entries.setdefault(entry.name, entry)) is not entry:
                both = f"{first.description} and {entry.description}"
                raise entry.place.error(f"{entry.name!r} would name both {both} in the result. Rename one.")
        self.variables = {name: _storable(entry.variable) for name, entry in entries.items()}
        self.attrs: Attributes = {
            "format_version": FORMAT_VERSION,
            "source": f"sweepcore {__version__}",
            "code_version": code_version(),
            "model": printable(plan.model_name),
            "sweep": as_json(plan.record.tables),
            "sweep_digest": plan.record.digest,
            "input_checksums": json.dumps(plan.record.checksums),
            "library_versions": _library_versions(),
        }

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    def encoded(self, name: str) -> StoredVariable:
        """A variable as files hold it: with dates as seconds, or with a list of its auxiliary coordinates (CF)."""
        variable = self.variables[name]
        attrs, values = for_file(variable.attrs), variable.values
        if values is None:
            along = {k: v.dims[0] for k, v in self.variables.items() if v.values is not None}
            if auxiliary := [other for other, dim in along.items() if other != dim and dim in variable.dims]:
                attrs = {"coordinates": " ".join(auxiliary)} | attrs
        elif values.dtype.kind == "M":
            attrs, values = DATE_ATTRIBUTES | attrs, values.astype("datetime64[s]").astype(float)
        elif values.dtype == object:
            values = np.array([*map(encodable, values)], object)
        else:
            # The replicates' numbers take no memory until they are written, by when the result is known to fit.
            values = np.asarray(values)
        return variable._replace(attrs=attrs, values=values)

    @property
    def data(self) -> dict[str, StoredVariable]:
        """The variables that are not coordinates."""
        return {name: variable for name, variable in self.variables.items() if variable.values is None}

    @property
    def bytes(self) -> int:
        """The size of all the values."""
        item_bytes = {name: np.dtype(variable.dtype).itemsize for name, variable in self.variables.items()}
        return sum(math.prod(self.shape(name)) * size for name, size in item_bytes.items())


@cache
def _library_versions() -> str:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return json.dumps({"python": platform.python_version()} | libraries)


def _storable(variable: StoredVariable) -> StoredVariable:
    """A variable whose attributes have no empty text, and no control characters for another reader to print."""
    attrs = {key: printable(x, keep="\n\t") if isinstance(x, str) else x for key, x in variable.attrs.items()}
    return variable._replace(attrs={key: x for key, x in attrs.items() if not isinstance(x, str) or x})


def _data_variables(plan: Plan) -> Iterator[Entry]:
    """The status, the outputs if they are kept, and what is derived from them."""
    axes, outputs = plan.stored_grid.names, {}
    status = StoredVariable(axes, {"long_name": "status", **flags(Status)}, dtype="i1")
    yield Entry("status", status, "each point's status", plan.place)
    for name, output in plan.outputs.items():
        attrs = {
            "long_name": output.label or name,
            "expression": output.text,
            "units": output.units,
            "control_of": output.baseline_of,
            "error_of": output.error_of,
            "predicts": output.predicts,
            "missing_means": output.missing_means,
            "relative_to": "baseline" if output.is_difference else "",
        }
        outputs[name] = StoredVariable((*axes, *output.dims), attrs)
        if plan.keeps_outputs:
            yield Entry(name, outputs[name], "an output", plan.place / "outputs" / name)
    yield from derived_variables(plan, outputs)


def _coordinate(dim: str, labels: Array, attrs: Attributes) -> StoredVariable:
    return StoredVariable((dim,), {"long_name": dim} | attrs, labels)


def _group_coordinates(plan: Plan) -> Iterator[Entry]:
    """The patches and the groups that a summary or a kept output has. An axis may have the name of any other."""
    used = {dim for summary in plan.summaries.values() for dim in summary.dims}
    if plan.fit:
        used |= {dim for estimate in plan.fit.estimates.values() for dim in estimate.dims}
        used |= {dim for interval in plan.fit.intervals.values() for dim in interval.dims}
    if plan.keeps_outputs:
        used |= {dim for output in plan.outputs.values() for dim in output.dims}
    for name, labels in plan.dimensions.stored.items():
        if name in used and name == "patch":
            yield Entry(name, _coordinate(name, labels, _map_attributes(plan)), "the patches", plan.place)
        elif name in used:
            yield Entry(name, _coordinate(name, labels, {"kind": "group"}), "a group", plan.place)


def _map_attributes(plan: Plan) -> Attributes:
    return plan.patch_map.attributes(plan.grid) if plan.patch_map else {}


def _added_coordinates(plan: Plan, data: list[Entry]) -> Iterator[Entry]:
    """The labels of each `Dimension` that one of the `data` variables has."""
    for dim, labels in plan.labels.items():
        if any(dim.name in entry.variable.dims for entry in data):
            coordinate = _coordinate(dim.name, labels, {"kind": dim.kind})
            entry = Entry(dim.name, coordinate, dim.description, plan.place)
            if dim is TIME:
                yield from _time_coordinates(plan, entry)
            else:
                yield entry


def _time_coordinates(plan: Plan, time: Entry) -> Iterator[Entry]:
    """The coordinate `time` with the observed data. If the sweep has an origin, it gets units, and dates beside it."""
    times, origin = plan.labels[TIME], plan.calendar.origin
    if origin:
        time.variable.attrs["units"] = f"days since {origin.isoformat(' ').removesuffix(' 00:00:00')}"
    time.variable.attrs.update(observation_attributes(plan.data, times, plan.dimensions.stored))
    yield time
    users_names = {*plan.outputs, *plan.thresholds, *plan.summaries, *plan.case_values, *plan.sizes}
    if origin and "date" not in users_names and abs(times).max() < _MOST_DAYS:
        dates = np.datetime64(origin, "s") + np.round(times * 86_400).astype("timedelta64[s]")
        yield Entry("date", _coordinate(TIME.name, dates, {"long_name": "date"}), "the dates", plan.place)


def _axis_coordinates(plan: Plan) -> Iterator[Entry]:
    """Each axis's labels, and then the values that cases, draws and samples set along their axes."""
    for axis in plan.stored_grid.axes:
        attrs = parameter_attributes(plan, axis.name) if axis.is_plain else {}
        if axis.each == "patch":
            attrs = {"each": axis.each, **_map_attributes(plan)}
        if axis.is_replicates:
            attrs["kind"] = REPLICATE
        if axis.name == DRAW and plan.fit and plan.fit.draws:
            attrs["kind"] = DRAW
        coordinate = _coordinate(axis.name, axis.labels, attrs)
        yield Entry(axis.name, coordinate, "an axis", plan.place / "axes" / axis.name)
    for name, (axis, values) in plan.case_values.items():
        coordinate = _coordinate(axis.name, values, parameter_attributes(plan, name))
        yield Entry(name, coordinate, f"a value along {axis.name}", axis.places[name])
