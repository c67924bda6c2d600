"""The pass that plans the thresholds and summaries, which may read each other, in an order for computing them."""

from collections.abc import Iterable
from typing import NamedTuple

from sweepcore.base.errors import Place, brief, suggest
from sweepcore.binding.scope import Scope
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.language.operations import Array
from sweepcore.plan.fit import FitPlan
from sweepcore.plan.plan import Threshold
from sweepcore.plan.summaries import Noise, Summary
from sweepcore.planner.outputs import BoundOutputs
from sweepcore.planner.summaries import SummaryReader
from sweepcore.planner.thresholds import plan_threshold


class Derived(NamedTuple):
    """`levels` are those of all quantiles. `scope` is the point's, with what the thresholds have read."""

    thresholds: dict[str, Threshold]
    summaries: dict[str, Summary]
    levels: Array
    scope: Scope


def plan_derived(outputs: BoundOutputs, fit: FitPlan | None = None) -> Derived:
    """Summaries of outputs come first, then the thresholds, which may read those, and then summaries of thresholds."""
    context = outputs.context
    scope = outputs.scenarios[0].scope.copy()
    reader = SummaryReader(context, outputs.results.labels, fit)
    for name, variable in outputs.variables.items():
        noise = Noise.UNKNOWN if outputs.is_random(name) else Noise.NONE
        reader.add_variable(name, (*context.grid.names, *variable.dims), noise)
    for name, estimate in fit.estimates.items() if fit else ():
        reader.add_variable(name, estimate.dims, Noise.NONE)
    reader.read_ready(follows_thresholds=False)

    thresholds = {}
    for name, written in outputs.thresholds.items():
        threshold = plan_threshold(written, scope, reader, outputs.results.labels)
        noise = max((reader.noise[variable] for variable in threshold.reads), default=Noise.NONE)
        thresholds[name] = threshold._replace(noise=noise)
    for name, threshold in thresholds.items():
        # No summary of a threshold is computed off the grid, as measuring its noise would take.
        noise = Noise.UNKNOWN if threshold.noise else Noise.NONE
        reader.add_variable(name, threshold.grid.without(threshold.axis.name).names, noise)
    reader.read_ready(follows_thresholds=True)
    reader.refuse_unread()

    derived = Derived(thresholds, _with_biases(reader.summaries, outputs, thresholds), reader.levels, scope)
    if not context.replicates.keep:
        _refuse_needs_of_outputs(outputs, derived)
    return derived


def _with_biases(
    summaries: dict[str, Summary], outputs: BoundOutputs, thresholds: Iterable[str]
) -> dict[str, Summary]:
    """The summaries, with a bias for each that is of an output over enough replicates. The user's own names win."""
    context = outputs.context
    if not (context.sweep.has_bias and context.sweep.method.estimate_error):
        return summaries
    taken = {*outputs.variables, *summaries, *thresholds, *context.grid.names, *context.parameters.swept}
    found = dict(summaries)
    for name, summary in summaries.items():
        names = f"{name}_bias", f"{name}_bias_se"
        is_measurable = summary.of in outputs.variables and summary.noise is Noise.MEASURABLE
        if is_measurable and taken.isdisjoint(names):
            found[name] = summary._replace(bias_names=names)
    return found


def _refuse_needs_of_outputs(outputs: BoundOutputs, derived: Derived) -> None:
    """Refuses whatever would need the outputs of a sweep that keeps only its summaries over replicates."""
    place = outputs.context.sweep.place
    remedy = "Take a summary over replicate first, or keep the replicates."
    for name, threshold in derived.thresholds.items():
        if not outputs.variables.keys().isdisjoint(threshold.reads):
            message = f"this reads outputs, and keep = false stores none. {remedy}"
            raise (place / "thresholds" / name).error(message)
    of_outputs = [summary for summary in derived.summaries.values() if summary.of in outputs.variables]
    if not of_outputs:
        message = 'this stores the summaries alone, and there are none. Add one with over = "replicate".'
        raise (place / "replicates" / "keep").error(message)
    ending = f"which keep = false does not allow. {remedy}"
    for summary in of_outputs:
        over = place / "summaries" / summary.name / "over"
        if REPLICATE not in summary.over:
            raise over.error(f"this has a value for each replicate, {ending}")
        if summary.error_along not in ("", REPLICATE):
            raise over.error(f"this is over random samples too, {ending}")


def refuse_unknown_sensitivities(outputs: BoundOutputs, derived: Derived) -> None:
    """Refuses the entries of `sensitivity` and `prcc` in [samples] that name no variable which they can read."""
    samples, replicates = outputs.context.samples, outputs.context.replicates
    if samples is None:
        return
    place, variables = outputs.context.sweep.place / "samples", list(outputs.variables)
    by_sample = [name for name, summary in derived.summaries.items() if samples.axis.name in summary.dims]
    stored = variables + by_sample if replicates.keep else by_sample
    for name in samples.sensitivity:
        if replicates.axis or (name in variables and outputs.is_random(name)):
            cause = "Sobol indices are not offered with replicates or random runs, whose noise they would share out among the parameters."
            remedy = "Use prcc, of an output or of its mean over replicates."
            raise (place / "sensitivity").error(f"{cause} {remedy}")
        _refuse_unknown(name, variables, place / "sensitivity")
    for name in samples.prcc:
        _refuse_unknown(name, stored, place / "prcc")


def _refuse_unknown(name: object, known: list[str], place: Place) -> None:
    if not isinstance(name, str) or name not in known:
        raise place.error(f"there is no output {brief(name)} for it to read. {suggest(str(name), known)}")
