"""The variables that a fit adds to a result, and the table of its estimates."""

import itertools
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sweepcore.inputs.fit import DRAW, FIT_STATUS, LOG_LIKELIHOOD
from sweepcore.plan.fit import DIAGNOSTICS, LIMITS, FitPlan, FitStatus
from sweepcore.plan.plan import Plan
from sweepcore.result.variables import Entry, StoredVariable, flags, parameter_attributes

if TYPE_CHECKING:
    import xarray

# The attributes that mark a fitted parameter, a diagnostic of one, and a profile limit.
PRIOR, DIAGNOSTIC_OF, LIMIT_OF = "prior", "diagnostic_of", "limit_of"
_MOST_ROWS = 40


def fit_variables(plan: Plan, fit: FitPlan, outputs: dict[str, StoredVariable]) -> list[Entry]:
    """The fitted parameters and the log likelihood, then their diagnostics or the limits, and last the status."""
    entries = []
    for name, parameter in fit.parameters.items():
        attrs = parameter_attributes(plan, name) | {PRIOR: json.dumps(parameter.prior.keys)}
        entries.append(
            Entry(
                name, StoredVariable(fit.estimates[name].dims, attrs), "a fitted parameter", parameter.place
            )
        )
    known = outputs | {entry.name: entry.variable for entry in entries}
    variable = StoredVariable(fit.estimates[LOG_LIKELIHOOD].dims, {"long_name": "log likelihood"})
    entries.append(Entry(LOG_LIKELIHOOD, variable, "the fit's log likelihood", fit.place))
    for name, parameter in fit.parameters.items() if fit.draws else ():
        dims = tuple(dim for dim in known[name].dims if dim != DRAW)
        for suffix, meaning in DIAGNOSTICS.items():
            variable = StoredVariable(dims, {"long_name": f"{meaning} of {name}", DIAGNOSTIC_OF: name})
            entries.append(Entry(name + suffix, variable, f"the {meaning} of {name}", parameter.place))
    for name in fit.intervals:
        for suffix, meaning in LIMITS.items():
            attrs = {
                "long_name": f"{meaning} of {name}",
                "units": known[name].attrs.get("units", ""),
                LIMIT_OF: name,
            }
            entries.append(
                Entry(
                    name + suffix,
                    StoredVariable(known[name].dims, attrs),
                    "a profile limit",
                    fit.place / "intervals",
                )
            )
    attrs = {"long_name": "whether the fit can be trusted", DIAGNOSTIC_OF: LOG_LIKELIHOOD, **flags(FitStatus)}
    return [
        *entries,
        Entry(FIT_STATUS, StoredVariable(fit.grid.names, attrs, dtype="i1"), "the fit's status", fit.place),
    ]


def estimate_lines(result: "xarray.Dataset") -> list[str]:
    """A table of the fitted parameters, and of the outputs that have profile limits. It is empty without a fit."""
    import pandas as pd

    fitted = [str(name) for name, x in result.data_vars.items() if PRIOR in x.attrs]
    if not fitted:
        return []
    limited = [x.attrs[LIMIT_OF] for x in result.data_vars.values() if LIMIT_OF in x.attrs]
    names = [
        name
        for name in dict.fromkeys([*fitted, *limited])
        if name in result and "time" not in result[name].dims
    ]
    rows = dict(itertools.islice((row for name in names for row in _rows(result, name)), _MOST_ROWS))
    table = pd.DataFrame.from_dict(rows, orient="index").fillna("").to_string().splitlines()
    total = sum(result[name].size // result[name].sizes.get(DRAW, 1) for name in names)
    more = [f"and {total - len(rows):,} more"] if total > len(rows) else []
    codes, counts = np.unique(result[FIT_STATUS].values, return_counts=True)
    statuses = [
        FitStatus(x).name if counts.sum() == 1 else f"{n:,} {FitStatus(x).name}"
        for x, n in zip(codes, counts, strict=True)
    ]
    return [f"Fit: {', '.join(statuses)}", *(f"  {line}".rstrip() for line in (*table, *more))]


def _rows(result: "xarray.Dataset", name: str) -> Iterator[tuple[str, dict[str, str]]]:
    """The title and the cells of each of a variable's rows."""
    variable = result[name]
    sizes = {dim: size for dim, size in variable.sizes.items() if dim != DRAW or f"{name}_ess" not in result}
    for index in np.ndindex(*sizes.values()):
        at = dict(zip(sizes, index, strict=True))
        labels = ", ".join(f"{dim} = {result[dim].values[i]}" for dim, i in at.items())
        values = variable.isel(at).values
        if values.ndim:
            numbers = [values.mean(), values.std(ddof=1), *np.quantile(values, [0.025, 0.5, 0.975])]
            cells = {
                key: f"{x:.4g}"
                for key, x in zip(("mean", "sd", "2.5%", "50%", "97.5%"), numbers, strict=True)
            }
            ess, rhat = (result[name + suffix].isel(at).item() for suffix in DIAGNOSTICS)
            cells |= {"effective draws": f"{ess:.0f}", "R-hat": f"{rhat:.3f}"}
        else:
            cells = {"best": f"{values:.6g}"}
            for title, suffix in zip(("95% from", "to"), LIMITS, strict=True):
                if name + suffix in result and LIMIT_OF in result[name + suffix].attrs:
                    cells[title] = f"{result[name + suffix].isel(at).item():.6g}"
        yield f"{name} ({labels})" if labels else name, cells
