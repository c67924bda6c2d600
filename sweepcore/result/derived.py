"""The variables that are made from many points: summaries, thresholds and indices of sensitivity."""

from collections.abc import Iterator

import numpy as np

from sweepcore.base.dimensions import FACTOR
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import Noise, Refined, Summary
from sweepcore.result.fitted import fit_variables
from sweepcore.result.variables import Attributes, Entry, StoredVariable, flags, parameter_attributes

# The suffix and the meaning of each variable that a Sobol analysis, or a PRCC, adds for an output.
SOBOL_INDICES = {
    "S1": "first-order Sobol index",
    "S1_conf": "half-width of the 95% interval of the first-order Sobol index",
    "ST": "total Sobol index",
    "ST_conf": "half-width of the 95% interval of the total Sobol index",
}
_CORRELATIONS = {"PRCC": "partial rank correlation", "PRCC_p": "p-value of the partial rank correlation"}
# For each key of [samples] that asks for an analysis. Its variables have the attribute KEY_of.
SENSITIVITY_ANALYSES = {"sensitivity": (SOBOL_INDICES, "a Sobol index"), "prcc": (_CORRELATIONS, "a PRCC")}
_LABELS = {"mean": "mean {}", "sd": "standard deviation of {}", "min": "least {}", "max": "greatest {}"}


def derived_variables(plan: Plan, outputs: dict[str, StoredVariable]) -> list[Entry]:
    """A fit's variables, the thresholds, the summaries, and then the indices. `outputs` includes those that are not kept."""
    entries = [*(fit_variables(plan, plan.fit, outputs) if plan.fit else ()), *_thresholds(plan)]
    known = outputs | {entry.name: entry.variable for entry in entries}
    for summary in plan.summaries.values():
        for name, variable in _summary_variables(plan, summary, known[summary.of].attrs):
            variable.attrs["summary"] = summary.name
            known[name] = variable
            entries.append(Entry(name, variable, "a summary", plan.place / "summaries" / summary.name))
    if plan.samples:
        entries += _sensitivity_indices(plan, known)
    return entries


def _standard_error(name: str, dims: tuple[str, ...], attrs: Attributes) -> StoredVariable:
    return StoredVariable(dims, {"long_name": f"standard error of {name}", "units": attrs.get("units", "")})


def _thresholds(plan: Plan) -> Iterator[Entry]:
    for name, threshold in plan.thresholds.items():
        place, along = plan.place / "thresholds" / name, threshold.axis.name
        if threshold.of_summaries is not None:
            attrs = {"long_name": threshold.condition, "expression": threshold.text}
            condition = StoredVariable(threshold.grid.names, attrs)
            yield Entry(threshold.condition, condition, "a threshold's condition", place)
        dims = threshold.grid.without(along).names
        attrs = parameter_attributes(plan, along)
        attrs |= {"long_name": name, "along": along, "condition": threshold.text}
        yield Entry(name, StoredVariable(dims, attrs), "a threshold", place)
        if threshold.noise is Noise.MEASURABLE:
            error = _standard_error(name, dims, attrs)
            yield Entry(f"{name}_se", error, "a threshold's standard error", place)


def _summary_variables(
    plan: Plan, summary: Summary, source: Attributes
) -> Iterator[tuple[str, StoredVariable]]:
    """A summary and its companions. Its label and units follow `source`, the attributes of what it summarises."""
    dims, label = summary.dims, source.get("long_name", summary.of)
    label = summary.name if label == summary.of else _LABELS.get(summary.take, "{}").format(label)
    expression = f"{summary.take} of {summary.of} over {', '.join(summary.over)}"
    if summary.free:
        expression += ", refined"
    attrs = {"long_name": label, "expression": expression, "units": source.get("units", "")}
    if summary.levels:
        attrs["predicts"] = source.get("predicts", "")
        attrs["quantiles"] = np.array(summary.levels)
    yield summary.name, StoredVariable(dims, attrs)
    if summary.has_error or summary.noise_names:
        yield summary.error_name, _standard_error(summary.name, dims, source)
    if summary.bias_names:
        bias, error = summary.bias_names
        attrs = {"long_name": f"bias of {summary.name} from dt", "units": source.get("units", "")}
        yield bias, StoredVariable(dims, attrs)
        yield error, _standard_error(bias, dims, source)
    for name, parameter in zip(summary.noise_names[1:], summary.free, strict=False):
        attrs = parameter_attributes(plan, parameter)
        yield name, _standard_error(f"{summary.name}_{parameter}", dims, attrs)
    for name, (_, parameter, labels) in summary.locations.items():
        attrs = parameter_attributes(plan, parameter)
        attrs |= {"long_name": name, "expression": f"{parameter} at the {expression}"}
        dtype = f"U{max(len(label.encode()) for label in labels)}" if labels.dtype == object else "f8"
        yield name, StoredVariable(dims, attrs, dtype=dtype)
    if summary.free:
        attrs = {"long_name": f"how refining {summary.name} ended", **flags(Refined)}
        yield summary.status_name, StoredVariable(dims, attrs, dtype="i1")


def _sensitivity_indices(plan: Plan, known: dict[str, StoredVariable]) -> Iterator[Entry]:
    for key, (meanings, description) in SENSITIVITY_ANALYSES.items():
        place = plan.place / "samples" / key
        for name in getattr(plan.samples, key):
            dims = tuple(FACTOR.name if dim == "sample" else dim for dim in known[name].dims)
            for suffix, meaning in meanings.items():
                attrs = {"long_name": f"{meaning} of {name}", "units": "1", f"{key}_of": name}
                yield Entry(f"{name}_{suffix}", StoredVariable(dims, attrs), description, place)
