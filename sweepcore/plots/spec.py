"""The [plots] table: which dimension goes where in each figure. Checked before a run, without matplotlib."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sweepcore.base.errors import Place, brief, listing, suggest
from sweepcore.base.schema import Finite, Schema, as_list, is_number, validate
from sweepcore.plan.plan import CONDITION
from sweepcore.result.contents import MOST_DRAWN_PATCHES, StoredVariable

FORMATS = ("png", "pdf", "svg")
_MOST_DEFAULT_PLOTS = 8
Kind = Literal["heatmap", "line", "series", "phase", "scatter", "network", "sensitivity"]
_KEYS: dict[str, tuple[str, ...]] = {
    "heatmap": ("value", "x", "y", "contour", "scale", "label"),
    "line": ("value", "x", "hue", "level", "scale"),
    "series": ("value", "hue", "level", "scale"),
    "phase": ("x", "y", "hue"),
    "scatter": ("value", "x", "scale"),
    "network": ("value", "scale", "label"),
    "sensitivity": ("value",),
}


class PlotTable(Schema):
    kind: Kind | None = None
    value: Any = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    facet: Any = None
    select: dict[str, Any] | None = None
    contour: Any = None
    level: Finite | None = None
    scale: Literal["linear", "log", "diverging"] | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    label: str | None = None
    format: Any = "png"


@dataclass(frozen=True)
class Plot:
    """`x` and `y` are dimensions. The result is first cut down to the `chosen` positions.

    Every dimension that has no role is then held at its position in `held`.
    """

    name: str
    kind: str
    table: PlotTable
    values: list[str]
    x: str
    y: str
    hue: str
    facets: list[str]
    held: dict[str, int]
    chosen: dict[str, list[int]]


def resolve_plots(
    tables: Mapping[str, Any], variables: Mapping[str, StoredVariable], sizes: Mapping[str, int], place: Place
) -> list[Plot]:
    """With no tables, a sensible plot of each output."""
    result = _Result(variables, sizes)
    return [result.plot(name, raw, place / name) for name, raw in (tables or result.defaults()).items()]


@dataclass
class _Result:
    variables: Mapping[str, StoredVariable]
    sizes: Mapping[str, int]

    @property
    def data(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.values is None]

    def numeric(self, dim: str) -> bool:
        values = self.variables[dim].values
        return values is not None and values.dtype.kind == "f"

    def sampled(self, dim: str) -> bool:
        values = self.variables[dim].values
        return values is not None and values.dtype.kind == "i"

    def defaults(self) -> dict[str, Any]:
        attrs = {name: self.variables[name].attrs for name in self.data}
        conditions = [name + CONDITION for name in attrs if "along" in attrs[name]]
        names = [
            n for n, a in attrs.items() if "expression" in a and "control_of" not in a and n not in conditions
        ]
        single = [name for name in names if all(self.sizes[dim] == 1 for dim in self.variables[name].dims)]
        tables: dict[str, Any] = {"outputs": {"value": single}} if single else {}
        for name in [name for name in names if name not in single][:_MOST_DEFAULT_PLOTS]:
            tables[re.sub(r"[^\w-]", "_", name)[:60]] = {"value": name}
        for name in dict.fromkeys(a["sensitivity_of"] for a in attrs.values() if "sensitivity_of" in a):
            tables[re.sub(r"[^\w-]", "_", name)[:60] + "_sensitivity"] = {
                "kind": "sensitivity",
                "value": name,
            }
        return tables

    def plot(self, name: str, raw: object, place: Place) -> Plot:
        if not re.fullmatch(r"\w[\w .-]{0,99}", name):
            raise place.error(
                "a plot's name is part of a file's name. Use up to 100 letters, digits, - and _."
            )
        if not isinstance(raw, dict):
            raise place.error(
                'each plot is a table with a name of its own, such as [plots.effect] with value = "effect".'
            )
        table = validate(PlotTable, raw, place)
        for kind in as_list(table.format) or [""]:
            if kind not in FORMATS:
                raise (place / "format").error(
                    f"{brief(kind)} is not a format. Choose from {listing(FORMATS)}."
                )
        if not all(map(is_number, as_list(table.contour))):
            raise (place / "contour").error("this must be a number, or a list of numbers.")
        values = self._values(table, place)
        every = list(dict.fromkeys(dim for value in values for dim in self.variables[value].dims))
        chosen = {
            dim: [
                self._position(dim, label, every, place / "select" / dim)
                for label in as_list(labels) or [None]
            ]
            for dim, labels in (table.select or {}).items()
        }
        held = {dim: chosen.pop(dim)[0] for dim in list(chosen) if len(chosen[dim]) == 1}
        dims = [dim for dim in every if dim not in held]
        kind = table.kind or self._kind(table, [dim for dim in dims if self.sizes[dim] > 1])
        for key in table.model_fields_set.intersection(sum(_KEYS.values(), ())).difference(_KEYS[kind]):
            raise (place / key).error(f"a {kind} plot has no {key}. Remove it, or choose another kind.")
        if kind == "network" and "patch" in dims and "links" not in self.variables["patch"].attrs:
            raise (place / "kind").error(
                f"a network is drawn up to {MOST_DRAWN_PATCHES} patches. Use another kind."
            )
        roles, facets = self._roles(kind, table, dims, place)
        held |= {dim: 0 for dim in dims if dim not in (*roles, *facets)}
        return Plot(name, kind, table, values, *roles, facets, held, chosen)

    def _values(self, table: PlotTable, place: Place) -> list[str]:
        keys = (
            [("x", table.x), ("y", table.y)]
            if table.kind == "phase"
            else [("value", v) for v in as_list(table.value) or [None]]
        )
        options = self.data
        if table.kind == "sensitivity":
            options = [of for name in options if (of := self.variables[name].attrs.get("sensitivity_of"))]
        for key, value in keys:
            if value is None:
                raise (place / key).error(
                    f"this key is missing. Name an output: {listing(dict.fromkeys(options))}."
                )
            if value not in options:
                what = "output with Sobol indices" if table.kind == "sensitivity" else "output"
                raise (place / key).error(
                    f"there is no {what} {brief(value)}. {suggest(str(value), options)}"
                )
        return [f"{value}_S1" if table.kind == "sensitivity" else str(value) for _, value in keys]

    def _position(self, dim: str, label: object, dims: list[str], place: Place) -> int:
        if dim not in dims:
            raise place.error(f"the value has no dimension {dim!r}. {suggest(dim, dims)}")
        labels = np.asarray(self.variables[dim].values)
        if labels.dtype.kind in "fi" and isinstance(label, int | float):
            found = np.flatnonzero(np.isclose(labels, label, 1e-9, 0))
        else:
            found = np.flatnonzero(labels.astype(str) == str(label))
        if not len(found):
            raise place.error(f"{dim} has no value {brief(label)}. Choose from {listing(labels[:100])}.")
        return int(found[0])

    def _kind(self, table: PlotTable, dims: list[str]) -> Kind:
        if table.y or (
            sum(map(self.numeric, dims)) > 1 and "time" not in dims and not table.hue and self._fine(dims)
        ):
            return "heatmap"
        if "time" in dims and not table.x:
            return "series"
        return "scatter" if any(map(self.sampled, dims)) and table.x not in dims else "line"

    def _fine(self, dims: list[str]) -> bool:
        """A few values of a second axis read better as lines."""
        return sum(self.numeric(dim) and self.sizes[dim] > 3 for dim in dims) > 1

    def _roles(
        self, kind: str, table: PlotTable, dims: list[str], place: Place
    ) -> tuple[tuple[str, str, str], list[str]]:
        """The dimensions for x, y and hue, and those to facet by. What the table leaves open is filled in."""
        inherent = {"series": "time", "phase": "time", "network": "patch", "sensitivity": "factor"}.get(kind)
        if kind == "scatter":
            inherent = next(filter(self.sampled, dims), "sample")
            along = [n for n, v in self.variables.items() if v.dims == (inherent,) and v.values is not None]
            if table.x and table.x not in along:
                raise (place / "x").error(
                    f"{table.x!r} is not a sampled parameter. {suggest(table.x, along)}"
                )
        if inherent and inherent not in dims:
            need = "a series(…)" if inherent == "time" else f"a value for each {inherent}"
            raise (place / "kind").error(f"a {kind} plot needs {need}. Choose another output or kind.")
        given = {"x": inherent or table.x, "y": None if inherent else table.y, "hue": table.hue}
        facets = as_list(table.facet)
        free = list(dims)
        for key, dim in (*given.items(), *(("facet", facet) for facet in facets)):
            if dim is not None:
                if dim not in free:
                    fault = "is used twice" if dim in dims else "is not a dimension of the value"
                    raise (place / key).error(f"{brief(dim)} {fault}. {suggest(str(dim), free)}")
                free.remove(dim)

        def take(key: str, options: list[str]) -> str:
            if given[key] is None and options:
                free.remove(options[0])
            return given[key] or (options[0] if options else "")

        def longest() -> list[str]:
            def rank(dim: str) -> tuple[bool, bool, int, int]:
                return (
                    self.sizes[dim] == 1,
                    not self.numeric(dim),
                    -min(self.sizes[dim], 13),
                    -dims.index(dim),
                )

            return sorted(free, key=rank)

        x = take("x", longest())
        y = take("y", longest()) if kind == "heatmap" else ""
        if kind == "heatmap" and not y:
            raise (place / "kind").error(
                f"a heatmap needs two dimensions, and the value has {len(dims)}. Use a line plot."
            )
        hue = take("hue", [d for d in reversed(free) if self.sizes[d] > 1]) if "hue" in _KEYS[kind] else ""
        if table.facet is None:
            facets = [dim for dim in free if self.sizes[dim] > 1][:1]
        return (x, y, hue), facets
