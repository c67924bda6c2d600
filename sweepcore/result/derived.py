"""The variables that are made from many points: summaries, thresholds and indices of sensitivity."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import Noise, Refined, Summary
from sweepcore.result.variables import Attributes, StoredVariable, flags

INDICES = {
    "S1": "first-order Sobol index",
    "S1_conf": "half-width of the 95% interval of the first-order Sobol index",
    "ST": "total Sobol index",
    "ST_conf": "half-width of the 95% interval of the total Sobol index",
}
_TAKEN = {"mean": "mean {}", "sd": "standard deviation of {}", "min": "least {}", "max": "greatest {}"}
_CORRELATIONS = {"PRCC": "partial rank correlation", "PRCC_p": "p-value of the partial rank correlation"}


class Addition(NamedTuple):
    """A variable, with what to call it and where it was asked for, should its name be taken."""

    name: str
    variable: StoredVariable
    owner: str
    place: Place


def derived_variables(
    plan: Plan, described: Callable[[str], Attributes], variable_of: Callable[[str], StoredVariable]
) -> Iterator[Addition]:
    """`described` gives a parameter's attributes, and `variable_of` a variable that has been added."""
    for name, (axis, condition, text, grid, _, node, noise) in plan.thresholds.items():
        place = plan.place / "thresholds" / name
        if node is not None:
            attrs = {"long_name": condition, "expression": text}
            yield Addition(condition, StoredVariable(grid.names, attrs), "a threshold's condition", place)
        attrs = described(axis.name) | {"long_name": name, "along": axis.name, "condition": text}
        yield Addition(name, StoredVariable(grid.without(axis.name).names, attrs), "a threshold", place)
        if noise is Noise.MEASURABLE:
            error = StoredVariable(grid.without(axis.name).names, _of_error(name, attrs.get("units", "")))
            yield Addition(f"{name}_se", error, "a threshold's standard error", place)
    for summary in plan.summaries.values():
        for name, variable in _of_summary(summary, described, variable_of(summary.of).attrs):
            variable.attrs["summary"] = summary.name
            yield Addition(name, variable, "a summary", plan.place / "summaries" / summary.name)
    asked = {"sensitivity": (INDICES, "a Sobol index"), "prcc": (_CORRELATIONS, "a PRCC")}
    for key, (meanings, owner) in asked.items():
        for name in getattr(plan.samples, key, ()):
            for suffix, meaning in meanings.items():
                attrs = {"long_name": f"{meaning} of {name}", "units": "1", f"{key}_of": name}
                dims = tuple("factor" if dim == "sample" else dim for dim in variable_of(name).dims)
                variable = StoredVariable(dims, attrs)
                yield Addition(f"{name}_{suffix}", variable, owner, plan.place / "samples" / key)


def _of_error(name: str, units: str) -> Attributes:
    return {"long_name": f"standard error of {name}", "units": units}


def _of_summary(
    summary: Summary, described: Callable[[str], Attributes], source: Attributes
) -> Iterator[tuple[str, StoredVariable]]:
    """`source` has the attributes of what it is of. If that has a label, the summary's is made from it."""
    units, label = source.get("units", ""), source.get("long_name", summary.of)
    label = summary.name if label == summary.of else _TAKEN.get(summary.take, "{}").format(label)
    what = f"{summary.take} of {summary.of} over {', '.join(summary.over)}" + ", refined" * bool(summary.free)
    asked = {"quantiles": np.array(summary.levels)} if summary.levels else {}
    yield (
        summary.name,
        StoredVariable(summary.dims, {"long_name": label, "expression": what, "units": units} | asked),
    )
    if summary.has_error or summary.noise_names:
        yield summary.error_name, StoredVariable(summary.dims, _of_error(summary.name, units))
    for name, parameter in zip(summary.noise_names[1:], summary.free, strict=False):
        yield (
            name,
            StoredVariable(
                summary.dims, _of_error(f"{summary.name}_{parameter}", described(parameter).get("units", ""))
            ),
        )
    for name, (_, parameter, labels) in summary.locations.items():
        attrs = described(parameter) | {"long_name": name, "expression": f"{parameter} at the {what}"}
        dtype = f"U{max(len(label.encode()) for label in labels)}" if labels.dtype == object else "f8"
        yield name, StoredVariable(summary.dims, attrs, dtype=dtype)
    if summary.free:
        attrs = {"long_name": f"how refining {summary.name} ended", **flags(Refined)}
        yield summary.status_name, StoredVariable(summary.dims, attrs, dtype="i1")
