"""The [plots] table: each figure's kind, its appearance, and which dimension goes where. Checked before a run."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcore.base.dimensions import BRANCH, CYCLE, FACTOR, QUANTILE, TIME
from sweepcore.base.errors import Place, brief, listing, printable, suggest
from sweepcore.base.schema import as_list, unknown_choice, validate
from sweepcore.base.writing import as_file_name
from sweepcore.inputs.fit import DRAW
from sweepcore.plan.plan import CONDITION
from sweepcore.plots.dates import dated_side, in_days, origin_of
from sweepcore.plots.kinds import KINDS
from sweepcore.plots.kinds.branches import stability_of
from sweepcore.plots.kinds.kind import PlotKind
from sweepcore.plots.marks import read_marks
from sweepcore.plots.plot import (
    FORMATS,
    MOST_PIXELS,
    OPTIONAL_KEYS,
    Catalogue,
    Plot,
    PlotTable,
    finite_numbers,
)
from sweepcore.plots.text import math_fault
from sweepcore.result.fitted import PRIOR
from sweepcore.result.observations import read_observations

_MOST_DEFAULT_PLOTS = 8
_INCHES = (1, 50)


def resolve_plots(tables: Mapping[str, Any], result: Catalogue, place: Place) -> list[tuple[Plot, PlotKind]]:
    """Each plot, and its table as the kind that draws it. With no tables, there is a sensible plot of each output."""
    return [_resolve(name, raw, result, place / name) for name, raw in (tables or _defaults(result)).items()]


def _defaults(result: Catalogue) -> dict[str, Any]:
    attrs = {name: result.variables[name].attrs for name in result.data}
    # A baseline is drawn beside its output, and a threshold's condition not at all.
    hidden = [name + CONDITION for name in attrs if "along" in attrs[name]]
    hidden += [name for name in attrs if "control_of" in attrs[name]]
    names = [name for name in attrs if "expression" in attrs[name] and name not in hidden]
    single = [name for name in names if all(result.sizes[dim] == 1 for dim in result.variables[name].dims)]
    tables: dict[str, Any] = {"outputs": {"value": single}} if single else {}
    outputs = [name for name in names if name not in single and "summary" not in attrs[name]]
    summaries = [name for name in names if name not in single and "summary" in attrs[name]]
    for name in outputs[:_MOST_DEFAULT_PLOTS] + summaries[:_MOST_DEFAULT_PLOTS]:
        tables[as_file_name(name)] = {"value": name} | _own_data(result, name)
    if DRAW in result.sizes and result.is_draws(DRAW) and any(PRIOR in own for own in attrs.values()):
        tables.setdefault("pairs", {"kind": "pairs"})
    for kind, own in itertools.product(("sensitivity", "prcc"), attrs.values()):
        if f"{kind}_of" in own and FACTOR.name in result.sizes:
            name = own[f"{kind}_of"]
            tables[f"{as_file_name(name)}_{kind}"] = {"kind": kind, "value": name}
    return tables


def _own_data(result: Catalogue, name: str) -> dict[str, str]:
    """The key that draws a data series over what predicts it, if that runs along time and the result has kept the rows."""
    variable = result.variables[name]
    if "predicts" not in variable.attrs or TIME.name not in variable.dims:
        return {}
    rows = read_observations(result.variables[TIME.name].attrs).get(variable.attrs["predicts"])
    spare = [
        dim for dim in variable.dims if dim not in (TIME.name, QUANTILE.name, DRAW) and result.sizes[dim] > 1
    ]
    is_shown = rows and (not rows.by or spare == [rows.by])
    return {"observed": variable.attrs["predicts"]} if is_shown else {}


def _resolve(name: str, raw: object, result: Catalogue, place: Place) -> tuple[Plot, PlotKind]:
    if not re.fullmatch(r"\w[\w .-]{0,99}", name):
        raise place.error("a plot's name is part of a file's name. Use up to 100 letters, digits, - and _.")
    if not isinstance(raw, dict):
        raise place.error(
            'each plot is a table with a name of its own, such as [plots.effect] with value = "effect".'
        )
    table = _common_keys(raw, place)
    values = KINDS.get(table.kind, PlotKind).values_of(table, result, place)
    every = list(dict.fromkeys(dim for value in values for dim in result.variables[value].dims))
    chosen = {
        dim: [_position(result, dim, x, every, place / "select" / dim) for x in as_list(labels) or [None]]
        for dim, labels in (table.select or {}).items()
    }
    held = {dim: chosen.pop(dim)[0] for dim in list(chosen) if len(chosen[dim]) == 1}
    dims = [dim for dim in every if dim not in held]
    origin = None
    if side := dated_side(table, dims):
        origin = origin_of(result, place / side)
        raw = in_days(raw, side, origin, place)
    varying = [dim for dim in dims if result.sizes[dim] > 1]
    likely = _likely_kind(table, result, values, varying, is_series=side == "x" or "observed" in raw)
    kind = _as_kind(table.kind or likely, raw, place)
    kind.check(place)
    _check_appearance(kind, result, values, place)
    within = kind.within(result, dims, place)
    dims = [dim for dim in dims if dim != within]
    (x, y, hue), facets = _roles(kind, result, dims, place)
    held |= {dim: 0 for dim in dims if dim not in (x, y, hue, *facets)}
    plot = Plot(
        name, values, x, y, hue, facets, held, chosen, within, kind.thins, kind.labels, kind.cmap, origin
    )
    kind.check_against(plot, result, place)
    return plot, kind


def _common_keys(raw: dict[str, Any], place: Place) -> PlotTable:
    """Reads the keys that all kinds share, and refuses any that no kind has."""
    common = PlotTable.model_fields
    known = [*common, *sorted({key for kind in KINDS.values() for key in kind.model_fields} - common.keys())]
    for key in raw:
        if key not in known:
            raise (place / key).error(f"unknown key. {PlotTable.hints.get(key) or suggest(key, known)}")
    table = validate(PlotTable, {key: value for key, value in raw.items() if key in common}, place)
    if table.kind not in (None, *KINDS):
        raise unknown_choice(table.kind, KINDS, place / "kind")
    for name in as_list(table.format) or [""]:
        if name not in FORMATS:
            raise (place / "format").error(f"{brief(name)} is not a format. Choose from {listing(FORMATS)}.")
    return table


def _as_kind(name: str, raw: dict[str, Any], place: Place) -> PlotKind:
    kind = KINDS[name]
    for key in raw:
        if key not in kind.model_fields or (key in OPTIONAL_KEYS and key not in kind.takes):
            raise (place / key).error(f"a {name} plot has no {key}. Remove it, or choose another kind.")
    return validate(kind, raw | {"kind": name}, place)


def _position(result: Catalogue, dim: str, label: object, dims: list[str], place: Place) -> int:
    """Where a selected label stands along its dimension."""
    if dim not in dims:
        raise place.error(f"the value has no dimension {dim!r}. {suggest(dim, dims)}")
    labels = np.asarray(result.variables[dim].values)
    if labels.dtype.kind in "fi" and isinstance(label, int | float):
        found = np.flatnonzero(np.isclose(labels, label, 1e-9, 0))
    else:
        found = np.flatnonzero([str(x) == str(label) for x in labels])
    if not len(found):
        raise place.error(f"{dim} has no value {brief(label)}. Choose from {listing(labels[:100])}.")
    return int(found[0])


def _likely_kind(
    table: PlotTable, result: Catalogue, values: list[str], dims: list[str], *, is_series: bool
) -> str:
    """The kind for a table that names none, from the dimensions along which its value varies.

    `is_series` says that its keys ask for a plot along time, even if it has an `x`.
    """
    # A few values of a second axis read better as lines.
    fine = sum(result.is_numeric(dim) and result.sizes[dim] > 3 for dim in dims)
    has_cycles = any(map(result.is_cycles, dims))
    asked = (table.x, table.y, table.hue, *as_list(table.facet))
    if has_cycles and CYCLE.name not in asked and any(map(result.is_numeric, dims)) and not table.y:
        return "bifurcation"
    has_branches = any(map(result.is_branches, dims)) and all(
        stability_of(x, result.variables) for x in values
    )
    if (
        has_branches
        and BRANCH.name not in asked
        and any(map(result.is_numeric, dims))
        and fine < 2
        and not table.y
    ):
        return "branches"
    if {QUANTILE.name, TIME.name} <= set(dims) and QUANTILE.name not in asked and not table.y:
        return "bands"
    if table.y or (fine > 1 and TIME.name not in dims and not table.hue):
        return "heatmap"
    if TIME.name in dims and (is_series or not table.x):
        return "series"
    if any(map(result.is_draws, dims)) and not table.x:
        return "histogram"
    return "scatter" if any(map(result.is_sampled, dims)) and table.x not in dims else "line"


def _roles(
    kind: PlotKind, result: Catalogue, dims: list[str], place: Place
) -> tuple[tuple[str, str, str], list[str]]:
    """The dimensions for x, y and hue, and those to facet by. What the table leaves open is filled in."""
    along = kind.along(result, dims, place)
    if along and along not in dims:
        need = "a series(…)" if along == TIME.name else f"a value for each {along}"
        raise (place / "kind").error(f"a {kind.kind} plot needs {need}. Choose another output or kind.")
    given = {"x": along or kind.x, "y": None if along else kind.y, "hue": kind.hue}
    facets = as_list(kind.facet)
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

    def rank(dim: str) -> tuple[bool, bool, bool, int, int]:
        """Long dimensions of numbers come first, and replicates last."""
        size, is_named = result.sizes[dim], not result.is_numeric(dim)
        return size == 1, result.is_replicates(dim), is_named, -min(size, 13), -dims.index(dim)

    x = take("x", sorted(free, key=rank))
    y = take("y", sorted(free, key=rank)) if kind.two_dimensional else ""
    if kind.two_dimensional and not y:
        raise (place / "kind").error(
            f"a {kind.kind} needs two dimensions, and the value has {len(dims)}. Use a line plot."
        )
    spare = [d for d in reversed(free) if result.sizes[d] > 1 and kind.fills_hue]
    hue = take("hue", spare) if "hue" in kind.takes else ""
    if kind.facet is None and kind.has_facets:
        facets = [dim for dim in free if result.sizes[dim] > 1][:1]
    return (x, y, hue), facets


def _check_appearance(table: PlotKind, result: Catalogue, values: list[str], place: Place) -> None:
    """Refuses bad limits, sizes, marks, labels, colour maps and mathematics. Only the last two import matplotlib."""
    _check_pairs(table, result, place)
    marks = read_marks(table.marks, place / "marks")
    known = list(result.variables)
    if table.labels and TIME.name in result.variables:
        known += read_observations(result.variables[TIME.name].attrs)
    for name in table.labels:
        if name not in known:
            raise (place / "labels" / name).error(
                f"the result has nothing of this name. {suggest(name, known)}"
            )
    if table.cmap is not None:
        from matplotlib import colormaps

        if table.cmap not in colormaps:
            raise (place / "cmap").error(
                f"matplotlib has no colour map {brief(table.cmap)}. {suggest(table.cmap, colormaps)}"
            )
    if table.math:
        texts = {key: [getattr(table, key) or ""] for key in ("title", "xlabel", "ylabel", "label")}
        texts |= {"labels": list(table.labels.values()), "marks": [mark.label for mark in marks]}
        texts["value"] = [
            str(result.variables[x].attrs.get(key, "")) for x in values for key in ("long_name", "units")
        ]
        for key, own in texts.items():
            for text in own:
                if fault := math_fault(printable(text)):
                    raise (place / key).error(
                        f"the mathematics in {brief(text)} cannot be typeset: {fault}. In TOML, put such text in single quotes."
                    )


def _check_pairs(table: PlotKind, result: Catalogue, place: Place) -> None:
    for key in ("xlim", "ylim", "clim", "size"):
        if (pair := getattr(table, key)) is None:
            continue
        example = "[3.5, 2.6], the width and height in inches" if key == "size" else "[0, 10]"
        if not (finite_numbers(pair) and len(pair) == 2):
            hint = (
                ' For dates, give the plot x = "date".' if key == "xlim" and TIME.name in result.sizes else ""
            )
            raise (place / key).error(
                f"found {brief(pair)}, but this must be two numbers, such as {example}.{hint}"
            )
        if key != "size" and (pair[0] >= pair[1] if key == "clim" else pair[0] == pair[1]):
            raise (place / key).error(f"this range is empty. Put the lower end first, as in {example}.")
    key, limits = ("clim", table.clim) if "clim" in table.takes else ("ylim", table.ylim)
    if table.scale == "log" and limits and min(limits) <= 0:
        raise (place / key).error("a logarithmic scale needs limits above 0.")
    if table.size and not all(_INCHES[0] <= x <= _INCHES[1] for x in table.size):
        raise (place / "size").error(
            f"the width and height are in inches, each from {_INCHES[0]} to {_INCHES[1]}."
        )
    if table.size and table.size[0] * table.size[1] * table.dpi**2 > MOST_PIXELS:
        raise (place / "dpi").error(f"with this size, that makes over {MOST_PIXELS:.0e} pixels. Lower it.")
