"""A result as tidy CSV: a row for each combination of its dimensions, a column for each variable."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sweepcore.base.writing import replacing
from sweepcore.language.checks import Status
from sweepcore.plan.grid import block_shape, divide

if TYPE_CHECKING:
    import xarray

_ROWS_AT_ONCE = 50_000


def as_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    return f"'{label}" if re.match(r"\s*[=+\-@]|[\t\r]", label) else label


def tables(result: "xarray.Dataset", path: Path) -> dict[Path, list[str]]:
    """Each file's variables. Sobol indices are by factor and not by sample, so they have their own."""
    indices = [str(name) for name, variable in result.data_vars.items() if "sensitivity_of" in variable.attrs]
    main = [str(name) for name in result.data_vars if name not in (*indices, "status")]
    return {path: [*main, "status"]} | (
        {path.with_stem(f"{path.stem}_sensitivity"): indices} if indices else {}
    )


def export(result: "xarray.Dataset", names: list[str], path: Path) -> None:
    """Writes these variables as one table, a few rows at a time."""
    import pandas as pd

    used = {dim for name in names for dim in result[name].dims}
    leading = [*result["status"].dims, "factor", "patch", "time"]
    dims = [str(dim) for dim in dict.fromkeys(leading) if dim in used]
    beside = [
        str(name) for dim in dims for name, c in result.coords.items() if c.dims == (dim,) and name != dim
    ]
    columns = {name: result[name].variable for name in (*dims, *beside, *names)}
    texts = [*columns]
    for name, variable in columns.items():
        if variable.dtype.kind in "OUT":
            texts += variable.values.tolist()
            columns[name] = variable.to_base_variable().copy(
                data=np.array(list(map(as_text, variable.values)), object)
            )
    # Excel needs the byte-order mark to read anything but ASCII.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    statuses = np.array([status.name for status in Status], object)
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        for index, block in enumerate(divide(tuple(result.sizes[dim] for dim in dims), _ROWS_AT_ONCE)):
            parts, sizes = (
                dict(zip(dims, block, strict=True)),
                dict(zip(dims, block_shape(block), strict=True)),
            )
            frame = {
                name: variable.isel(parts, missing_dims="ignore").set_dims(sizes).values.ravel()
                for name, variable in columns.items()
            }
            if "status" in frame:
                frame["status"] = statuses[frame["status"]]
            pd.DataFrame(frame).to_csv(
                file, index=False, header=not index and list(map(as_text, frame)), lineterminator="\n"
            )
