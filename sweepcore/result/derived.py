"""The variables that are made from many points: summaries, thresholds and indices of sensitivity."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sweepcore.base.errors import Place
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import Refined, Summary
from sweepcore.result.variables import Attributes, StoredVariable, flags

INDICES = {
    "S1": "first-order Sobol index",
    "S1_conf": "half-width of the 95% interval of the first-order Sobol index",
    "ST": "total Sobol index",
    "ST_conf": "half-width of the 95% interval of the total Sobol index",
}
_CORRELATIONS = {"PRCC": "partial rank correlation", "PRCC_p": "p-value of the partial rank correlation"}


class Addition(NamedTuple):
    """A variable, with what to call it and where it was asked for, should its name be taken."""

    name: str
    variable: StoredVariable
    owner: str
    place: Place


def derived_variables(
    plan: Plan, described: Callable[[str], Attributes], units: Callable[[str], str]
) -> Iterator[Addition]:
    """`described` gives a parameter's attributes, and `units` those of a variable that has been added."""
    for name, (axis, condition, text, grid, node) in plan.thresholds.items():
        place = plan.place / "thresholds" / name
        if node is not None:
            attrs = {"long_name": condition, "expression": text}
            yield Addition(condition, StoredVariable(grid.names, attrs), "a threshold's condition", place)
        attrs = described(axis.name) | {"long_name": name, "along": axis.name, "condition": text}
        yield Addition(name, StoredVariable(grid.without(axis.name).names, attrs), "a threshold", place)
    for summary in plan.summaries.values():
        for name, variable in _of_summary(summary, described, units(summary.of)):
            variable.attrs["summary"] = summary.name
            yield Addition(name, variable, "a summary", plan.place / "summaries" / summary.name)
    asked = {"sensitivity": (INDICES, "a Sobol index"), "prcc": (_CORRELATIONS, "a PRCC")}
    for key, (meanings, owner) in asked.items():
        for name in getattr(plan.samples, key, ()):
            for suffix, meaning in meanings.items():
                attrs = {"long_name": f"{meaning} of {name}", "units": "1", f"{key}_of": name}
                variable = StoredVariable((*plan.grid.names[:-1], "factor", *plan.outputs[name].dims), attrs)
                yield Addition(f"{name}_{suffix}", variable, owner, plan.place / "samples" / key)


def _of_summary(
    summary: Summary, described: Callable[[str], Attributes], units: str
) -> Iterator[tuple[str, StoredVariable]]:
    what = f"{summary.take} of {summary.of} over {', '.join(summary.over)}" + ", refined" * bool(summary.free)
    yield (
        summary.name,
        StoredVariable(summary.dims, {"long_name": summary.name, "expression": what, "units": units}),
    )
    if summary.has_error:
        attrs = {"long_name": f"standard error of {summary.name}", "units": units}
        yield summary.error_name, StoredVariable(summary.dims, attrs)
    for name, (_, parameter, labels) in summary.locations.items():
        attrs = described(parameter) | {"long_name": name, "expression": f"{parameter} at the {what}"}
        dtype = f"U{max(len(label.encode()) for label in labels)}" if labels.dtype == object else "f8"
        yield name, StoredVariable(summary.dims, attrs, dtype=dtype)
    if summary.free:
        attrs = {"long_name": f"how refining {summary.name} ended", **flags(Refined)}
        yield summary.status_name, StoredVariable(summary.dims, attrs, dtype="i1")
