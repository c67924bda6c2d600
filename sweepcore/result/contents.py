"""What a result holds: its coordinates, variables and attributes. This is format version 1."""

import importlib.metadata
import json
import math
import platform
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.base.version import __version__
from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.axes import check_stored_name
from sweepcore.plan.plan import Plan

FORMAT_VERSION = 1
INDICES = {
    "S1": "first-order Sobol index",
    "S1_conf": "half-width of the 95% interval of the first-order Sobol index",
    "ST": "total Sobol index",
    "ST_conf": "half-width of the 95% interval of the total Sobol index",
}
MOST_DRAWN_PATCHES = 200
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "dask", "xarray", "netCDF4")
Attributes = dict[str, Any]


@cache
def _versions() -> str:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return json.dumps({"python": platform.python_version()} | libraries)


class StoredVariable(NamedTuple):
    """One variable of a result. A coordinate has its `values` from the start."""

    dims: tuple[str, ...]
    attrs: Attributes
    values: Array | None = None
    dtype: str = "f8"


class Contents:
    """The variables and attributes of a plan's result. Creating it refuses two things with one name."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.sizes = plan, plan.sizes
        self.variables: dict[str, StoredVariable] = {}
        self._owners: dict[str, str] = {}
        self._add_coordinates()
        self._add_data()
        self.attrs: Attributes = {
            "format_version": FORMAT_VERSION,
            "source": f"sweepcore {__version__}",
            "model": plan.model_name,
            "sweep": json.dumps(plan.record.tables, ensure_ascii=False),
            "sweep_digest": plan.record.digest,
            "input_checksums": json.dumps(plan.record.checksums, ensure_ascii=False),
            "library_versions": _versions(),
        }

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    @property
    def data(self) -> dict[str, StoredVariable]:
        """The variables that are not coordinates."""
        return {name: variable for name, variable in self.variables.items() if variable.values is None}

    @property
    def bytes(self) -> int:
        """The size of all the values."""
        return sum(
            math.prod(self.shape(name)) * np.dtype(v.dtype).itemsize for name, v in self.variables.items()
        )

    def _add(self, name: str, variable: StoredVariable, owner: str, place: Place) -> None:
        check_stored_name(name, place)
        if name in self.variables:
            raise place.error(
                f"{name!r} would name both {self._owners[name]} and {owner} in the result. Rename one."
            )
        # netCDF text ends at a NUL.
        attrs = {k: v.replace("\0", "") if isinstance(v, str) else v for k, v in variable.attrs.items()}
        self.variables[name] = variable._replace(
            attrs={k: v for k, v in attrs.items() if not isinstance(v, str) or v}
        )
        self._owners[name] = owner

    def _described(self, name: str) -> Attributes:
        parameter = self.plan.parameters.get(name)
        if parameter is None:
            return {"long_name": name}
        return {"long_name": parameter.label or name, "units": parameter.units, "description": parameter.doc}

    def _add_coordinates(self) -> None:
        plan, place = self.plan, self.plan.place
        used = {dim for output in plan.outputs.values() for dim in output.dims}
        if "patch" in used:
            labels = np.array(plan.patches, object)
            self._add(
                "patch",
                StoredVariable(("patch",), {"long_name": "patch"} | self._links(), labels),
                "the patches",
                place,
            )
        if "time" in used:
            self._add(
                "time", StoredVariable(("time",), {"long_name": "time"}, plan.times), "the saved times", place
            )
        if plan.samples and plan.samples.sensitivity:
            factors = np.array(list(plan.samples.second), object)
            self._add(
                "factor",
                StoredVariable(("factor",), {"long_name": "factor"}, factors),
                "the sampled parameters",
                place,
            )
        for axis in plan.grid.axes:
            attrs = self._described(axis.name) if axis.is_plain else {"long_name": axis.name}
            self._add(
                axis.name,
                StoredVariable((axis.name,), attrs, axis.labels),
                "an axis",
                place / "axes" / axis.name,
            )
        for name, (axis, values) in plan.case_values.items():
            self._add(
                name,
                StoredVariable((axis.name,), self._described(name), values),
                f"a value along {axis.name}",
                axis.places[name],
            )

    def _links(self) -> Attributes:
        """Enough of a small network to draw it."""
        s = self.plan.structure
        if s is None or len(s.patches.labels) > MOST_DRAWN_PATCHES:
            return {}
        links = zip(s.origins.tolist(), s.destinations.tolist(), s.values.tolist(), strict=True)
        names = s.patches.labels
        return {"links": json.dumps([(names[i], names[j], float(f"{w:.4g}")) for i, j, w in links if i != j])}

    def _add_data(self) -> None:
        plan, place, dims = self.plan, self.plan.place, self.plan.grid.names
        flags = {
            "flag_values": np.array(list(Status), "i1"),
            "flag_meanings": " ".join(s.name for s in Status),
        }
        self._add(
            "status",
            StoredVariable(dims, {"long_name": "status", **flags}, dtype="i1"),
            "each point's status",
            place,
        )
        for name, output in plan.outputs.items():
            attrs = {
                "long_name": name,
                "expression": output.text,
                "units": output.units,
                "control_of": output.control_of,
                "relative_to": "baseline" if output.is_difference else "",
            }
            self._add(
                name, StoredVariable((*dims, *output.dims), attrs), "an output", place / "outputs" / name
            )
        for name, (axis, condition) in plan.thresholds.items():
            attrs = self._described(axis.name) | {
                "long_name": name,
                "along": axis.name,
                "condition": plan.outputs[condition].text,
            }
            self._add(
                name,
                StoredVariable(plan.grid.without(axis.name).names, attrs),
                "a threshold",
                place / "thresholds" / name,
            )
        for name in plan.samples.sensitivity if plan.samples else ():
            for suffix, meaning in INDICES.items():
                attrs = {"long_name": f"{meaning} of {name}", "units": "1", "sensitivity_of": name}
                variable = StoredVariable((*dims[:-1], "factor", *plan.outputs[name].dims), attrs)
                self._add(f"{name}_{suffix}", variable, "a Sobol index", place / "samples" / "sensitivity")
