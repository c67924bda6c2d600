"""A result in words."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sweepcore.base.errors import counted, listing, printable
from sweepcore.inputs.grid import into_blocks
from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.result.attributes import METHOD_SETTINGS, written_units
from sweepcore.result.fitted import estimate_lines
from sweepcore.result.variables import Attributes

if TYPE_CHECKING:
    import xarray

_VALUES_AT_ONCE = 2**21


def messages(attrs: Attributes, kind: str) -> list[str]:
    """The stored `notes` or `warnings`."""
    return str(attrs.get(kind, "")).splitlines()


def method_lines(attrs: Attributes, variables: dict[str, Attributes]) -> list[str]:
    """A line on the method, its settings and the estimated errors, or none if nothing was stepped."""
    if "method" not in attrs:
        return []
    settings = "".join(f", {key} = {attrs[key]:g}" for key in METHOD_SETTINGS if key in attrs)
    line = f"Stepped by {attrs['method']}{settings}."
    found = {name: v["estimated_error"] for name, v in variables.items() if "estimated_error" in v}
    if errors := [f"{name} unknown" if math.isnan(x) else f"{name} {x:.1e}" for name, x in found.items()]:
        line += f" Estimated relative error: {', '.join(errors)}."
    return [line]


def describe_result(result: "xarray.Dataset") -> str:
    """What `sweepcore info` prints."""
    attrs, status = result.attrs, result["status"]
    lines = [f"{attrs['model']}: {counted(status.size, 'point')}, by {attrs['source']}", "", "Dimensions"]
    for dim, size in result.sizes.items():
        labels = result[dim]
        if labels.dtype.kind in "fi":
            text = f"{labels[0].item():g} to {labels[-1].item():g}"
        else:
            text = listing(labels.values, 6)
        lines.append(f"  {dim} ({size:,}): {text}{_units(labels)}")
    lines += ["", "Variables"]
    for name, variable in result.data_vars.items():
        if name != "status":
            words = variable.attrs.get("expression", "").split()
            formula = f" = {' '.join(words)}" if words else ""
            dims = ", ".join(map(str, variable.dims))
            lines.append(f"  {name}({dims}){formula}: {_range(variable)}{_units(variable)}")
    if estimates := estimate_lines(result):
        lines += ["", *estimates]
    counts = np.sum([np.bincount(x.ravel(), minlength=len(Status)) for x in _pieces(status)], axis=0)
    statuses = ", ".join(f"{count:,} {Status(code).name}" for code, count in enumerate(counts) if count)
    lines += ["", f"Status: {statuses}"]
    if (replicates := json.loads(attrs["sweep"]).get("replicates")) is not None:
        kept = "" if replicates.get("keep", True) else " at each point, of which only the summaries are kept"
        count, seed = replicates.get("n", 1), replicates.get("seed", 0)
        lines.append(f"Replicates: {count:,}{kept}. Their seed is {seed}.")
    lines += method_lines(attrs, {str(name): v.attrs for name, v in result.data_vars.items()})
    lines += [f"Note: {line}" for line in messages(attrs, "notes")]
    lines += [f"Warning: {line}" for line in messages(attrs, "warnings")]
    return "\n".join(printable(line, keep="") for line in lines)


def _units(variable: "xarray.DataArray") -> str:
    units = written_units(variable.attrs)
    return "" if units in ("", "1") else f" [{units}]"


def _pieces(variable: "xarray.DataArray") -> Iterator[Array]:
    """A variable's values a block at a time, since all may not fit in memory."""
    return (variable.variable[block].values for block in into_blocks(variable.shape, _VALUES_AT_ONCE))


def _range(variable: "xarray.DataArray") -> str:
    """The least and the greatest of a variable's numbers, or else the codes or labels that it has."""
    if variable.dtype.kind != "f":
        meanings = variable.attrs.get("flag_meanings", "").split()
        seen = {x for values in _pieces(variable) for x in np.unique(values).tolist()}
        return listing((meanings[x] if meanings else x for x in sorted(seen)), 6)
    low = high = math.nan
    for values in _pieces(variable):
        low, high = np.fmin.reduce(values, None, initial=low), np.fmax.reduce(values, None, initial=high)
    if math.isnan(low):
        return "all NaN"
    return f"{low:.7g}" if low == high else f"{low:.7g} to {high:.7g}"
