"""A result as tidy CSV: a row for each combination of its dimensions, a column for each variable."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sweepcore.base.dimensions import DIMENSIONS
from sweepcore.base.errors import printable
from sweepcore.base.writing import as_file_name, replacing
from sweepcore.inputs.grid import block_shape, into_blocks
from sweepcore.result.derived import SENSITIVITY_ANALYSES
from sweepcore.result.fitted import DIAGNOSTIC_OF

if TYPE_CHECKING:
    import xarray

_ROWS_AT_ONCE = 50_000


def _escaped(label: str) -> str:
    """A label with its control characters spelt out. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    text = printable(label)
    return f"'{text}" if re.match(r"\s*[=+\-@]", text) else text


def csv_files(result: "xarray.Dataset", path: Path) -> dict[Path, list[str]]:
    """Each file's variables. Summaries, a fit's diagnostics and indices of sensitivity lack the points' rows, so they get other files."""
    found: dict[str, list[str]] = {"": []}
    suffixes: dict[str, str] = {}
    for name, variable in result.data_vars.items():
        suffix = "_sensitivity" if any(f"{key}_of" in variable.attrs for key in SENSITIVITY_ANALYSES) else ""
        if DIAGNOSTIC_OF in variable.attrs:
            suffix = "_fit"
        if summary := variable.attrs.get("summary"):
            stem = "_" + as_file_name(summary)
            # Some file systems do not tell capitals apart.
            taken = {"_sensitivity", *found.keys() & {"_fit"}, *map(str.casefold, suffixes.values())}
            unique = f"{stem}_{len(suffixes) + 1}" if stem.casefold() in taken else stem
            suffix = suffixes.setdefault(summary, unique)
        found.setdefault(suffix, []).append(str(name))
    found[""].sort(key=lambda name: name == "status")
    return {path.with_stem(path.stem + suffix): names for suffix, names in found.items()}


def _row_dimensions(result: "xarray.Dataset", names: list[str]) -> list[str]:
    """The dimensions of the named variables, in the order of their columns."""
    used = {dim for name in names for dim in result[name].dims}
    groups = [name for name, coordinate in result.coords.items() if coordinate.attrs.get("kind") == "group"]
    before = [dim.name for dim in DIMENSIONS if dim.precedes_patches]
    order = [*result["status"].dims, *before, "patch", *groups, *(dim.name for dim in DIMENSIONS)]
    return [str(dim) for dim in dict.fromkeys(order) if dim in used]


def write_csv(result: "xarray.Dataset", names: list[str], path: Path) -> None:
    """Writes the named variables to one file, a few rows at a time."""
    import pandas as pd

    dims = _row_dimensions(result, names)
    along = {str(name): coordinate.dims for name, coordinate in result.coords.items()}
    auxiliary = [name for dim in dims for name in along if along[name] == (dim,) and name != dim]
    columns = {name: result[name].variable for name in (*dims, *auxiliary, *names)}
    texts = [*columns]
    for name, variable in columns.items():
        if variable.dtype.kind in "OUT":
            texts += set(variable.values.flat)
            escaped = np.vectorize(_escaped, [object])(variable.values)
            columns[name] = variable.to_base_variable().copy(data=escaped)
    # Excel needs the byte-order mark to read anything but ASCII.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    flags = {name: result[name].attrs.get("flag_meanings") for name in names}
    meanings = {name: np.array(text.split(), object) for name, text in flags.items() if text}
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        for index, block in enumerate(into_blocks(tuple(result.sizes[dim] for dim in dims), _ROWS_AT_ONCE)):
            parts = dict(zip(dims, block, strict=True))
            sizes = dict(zip(dims, block_shape(block), strict=True))
            frame = {
                name: variable.isel(parts, missing_dims="ignore").set_dims(sizes).values.ravel()
                for name, variable in columns.items()
            }
            frame |= {name: words[frame[name]] for name, words in meanings.items()}
            header = list(map(_escaped, frame)) if index == 0 else False
            pd.DataFrame(frame).to_csv(file, index=False, header=header, lineterminator="\n")
