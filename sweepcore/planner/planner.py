"""From a sweep to its plan, as a sequence of passes. Each takes the values of earlier ones, and changes none of them."""

from sweepcore.binding.context import Context, read_context
from sweepcore.binding.fitted import ESTIMATE
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.checks import Check
from sweepcore.language.graph import is_fixed
from sweepcore.language.traverse import walk
from sweepcore.plan.checks import refuse_invalid_sweep
from sweepcore.plan.plan import Plan
from sweepcore.plan.record import make_record
from sweepcore.planner.derived import plan_derived, refuse_unknown_sensitivities
from sweepcore.planner.descriptions import (
    case_values,
    describe_outputs,
    dimension_labels,
    notes_on,
    patch_map,
)
from sweepcore.planner.fit.combinations import refuse_searches_between_fits
from sweepcore.planner.fit.planning import plan_fit
from sweepcore.planner.job import build_programs, make_job
from sweepcore.planner.models import bind_models
from sweepcore.planner.outputs import bind_outputs, parse_outputs
from sweepcore.planner.stepping.second_opinion import error_outputs


def make_plan(sweep: Sweep) -> Plan:
    """Reads the sweep's data files and finds whatever is wrong with it. Nothing is compiled or run."""
    try:
        return _plan(sweep)
    except MemoryError as error:
        # The limits cannot know the machine. NumPy's own message gives the size of the array that it could not make.
        raise sweep.place.error(
            f"the sweep's fixed values do not fit in the free memory. {error}".rstrip(". ")
            + ". Use fewer values, samples or labels, or cross fewer groups in one expression."
        ) from None


def _is_known(check: Check, context: Context) -> bool:
    """Whether a check can be made before the run. A function's points are not known yet, and nor are fitted values."""
    if context.sweep.inputs:
        return is_fixed(check.holds)
    return not (context.fit and any(node.operation is ESTIMATE for node in walk([check.holds])))


def _plan(sweep: Sweep) -> Plan:
    context = read_context(sweep)
    expressions = parse_outputs(sweep)
    fitting = plan_fit(context, context.fit, expressions) if context.fit else None
    if fitting:
        context, sweep = fitting.context, fitting.context.sweep
    model, baseline_model = bind_models(context)
    outputs = bind_outputs(expressions, model, baseline_model)
    derived = plan_derived(outputs, fitting.plan if fitting else None)
    context.parameters.refuse_unused(derived.scope.used | (fitting.used if fitting else set()))
    if fitting:
        refuse_searches_between_fits(fitting.plan, derived, context.samples, sweep.place)
    built = build_programs(outputs, derived)
    refuse_invalid_sweep([x for x in built.checks if _is_known(x, context)], context.grid, context.dimensions)
    refuse_unknown_sensitivities(outputs, derived)
    described, along_axes = describe_outputs(outputs, built.stepped), case_values(context)
    taken = {*described, *derived.thresholds, *derived.summaries, *along_axes, *context.grid.names}
    written = {name: described[name] for name in expressions}
    errors = error_outputs(written, built.stepped, taken | set(context.dimensions.stored))
    job = make_job(outputs, built, errors.outputs, context.expected_points)

    patches = context.network.patches.labels if context.network else []
    parameters = (*sweep.model.parameters, *sweep.tables.parameters)
    warnings = (*context.reader.warnings, *(line for work in built.works for line in work.warnings))
    return Plan(
        place=sweep.place,
        model_name=sweep.model.name,
        grid=context.grid,
        job=job,
        method=sweep.method,
        programs=tuple(work.program for work in built.stepped),
        outputs=described | errors.outputs,
        remarks=outputs.remarks,
        thresholds=derived.thresholds,
        summaries=derived.summaries,
        labels=dimension_labels(outputs, derived.levels),
        samples=context.samples,
        fit=fitting.plan if fitting else None,
        keeps_outputs=context.replicates.keep,
        network=context.network,
        patch_map=patch_map(outputs),
        dimensions=context.dimensions,
        calendar=context.calendar,
        data=context.data,
        case_values=along_axes,
        parameters={name: context.parameters.declaration(name)[0] for name in parameters},
        plots=sweep.tables.plots,
        record=make_record(sweep.written, context.grid, patches, context.reader.checksums),
        notes=list(
            dict.fromkeys(
                [*notes_on(outputs, derived, job), *errors.notes, *(fitting.notes if fitting else ())]
            )
        ),
        warnings=list(dict.fromkeys(warnings)),
    )
