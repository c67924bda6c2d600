"""A result in words, and the sweep file that makes it again."""

import json
import math
import re
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepcore.base.errors import counted, listing, printable
from sweepcore.plan.faults import Status
from sweepcore.plan.grid import Blocks
from sweepcore.plan.record import unpacked
from sweepcore.result.layout import Attributes

if TYPE_CHECKING:
    import xarray

_VALUES_AT_ONCE = 2**21


def remarks(attrs: Attributes, kind: str) -> list[str]:
    """The stored `notes` or `warnings`."""
    return str(attrs.get(kind, "")).splitlines()


def accuracy(attrs: Attributes, variables: dict[str, Attributes]) -> list[str]:
    errors = [f"{name} {v['estimated_error']:.1e}" for name, v in variables.items() if "estimated_error" in v]
    if "method" not in attrs:
        return []
    settings = ", ".join(f"{key} = {attrs[key]:g}" for key in ("dt", "tolerance") if key in attrs)
    return [
        f"Stepped by {attrs['method']}, {settings}."
        + (f" Estimated relative error: {', '.join(errors)}." if errors else "")
    ]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(title: str, table: dict[str, Any]) -> str:
    """In the table's own order, which TOML writers do not keep. For the axes, order is meaning."""
    inner = {key: item for key, item in table.items() if title == "model" and isinstance(item, dict)}
    lines = [f"{_key(key)} = {_inline(item)}\n" for key, item in table.items() if key not in inner]
    return f"[{title}]\n{''.join(lines)}\n" + "".join(_section(f"model.{key}", inner[key]) for key in inner)


def config(attrs: Attributes) -> str:
    checksums = json.loads(attrs["input_checksums"])
    comments = [printable(f"# sha256 {digest}  {path!r}\n") for path, digest in checksums.items()]
    return "".join([*comments, *(_section(*pair) for pair in unpacked(attrs["sweep"]).items())])


def summary(result: "xarray.Dataset") -> str:
    attrs, status = result.attrs, result["status"]
    lines = [f"{attrs['model']}: {counted(status.size, 'point')}, by {attrs['source']}", "", "Dimensions"]
    for dim, size in result.sizes.items():
        labels = result[dim]
        text = (
            f"{labels[0].item():g} to {labels[-1].item():g}"
            if labels.dtype.kind in "fi"
            else listing(labels.values, 6)
        )
        lines.append(f"  {dim} ({size:,}): {text}")
    lines += ["", "Variables"]
    for name, variable in result.data_vars.items():
        if name != "status":
            formula = f" = {variable.attrs['expression']}" if "expression" in variable.attrs else ""
            lines.append(f"  {name}({', '.join(map(str, variable.dims))}){formula}: {_range(variable)}")
    counts: Counter[int] = Counter()
    for block in Blocks(status.shape, _VALUES_AT_ONCE):
        counts.update(dict(enumerate(np.bincount(status.variable[block].values.ravel()).tolist())))
    lines += [
        "",
        "Status: " + ", ".join(f"{count:,} {Status(code).name}" for code, count in counts.items() if count),
    ]
    lines += accuracy(attrs, {str(name): v.attrs for name, v in result.data_vars.items()})
    lines += [f"Note: {line}" for line in remarks(attrs, "notes")]
    lines += [f"Warning: {line}" for line in remarks(attrs, "warnings")]
    return printable("\n".join(lines))


def _range(variable: "xarray.DataArray") -> str:
    low = high = math.nan
    for block in Blocks(variable.shape, _VALUES_AT_ONCE):
        values = variable.variable[block].values
        low, high = np.fmin.reduce(values, None, initial=low), np.fmax.reduce(values, None, initial=high)
    return "all NaN" if math.isnan(low) else f"{low:.7g}" if low == high else f"{low:.7g} to {high:.7g}"
