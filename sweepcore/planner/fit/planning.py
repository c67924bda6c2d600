"""The pass that plans a fit, before the sweep's own outputs are bound to what it will find."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import counted, listing, size_text, suggest
from sweepcore.binding.context import Context
from sweepcore.binding.fitted import as_columns, as_estimate, column_names, example_values, fitted_spaces
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.fit import DRAW, LOG_LIKELIHOOD, Fit
from sweepcore.inputs.grid import Grid
from sweepcore.inputs.replicates import Replicates
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, dims_of, entry_count, shape_of
from sweepcore.language.syntax import Expression
from sweepcore.language.traverse import reachable
from sweepcore.plan.fit import PROFILED, Estimate, FitPlan, FittedParameter, Interval
from sweepcore.planner.fit.likelihood import Likelihood, plan_likelihood
from sweepcore.planner.fit.observed import PREDICTED, has_draws, predicted_series, row_spacing
from sweepcore.planner.fit.search_job import columns_read, joined_job, search_job
from sweepcore.planner.models import bind_models
from sweepcore.planner.outputs import bind_outputs
from sweepcore.solver.methods import untried_method

_EXAMPLES = 7


class PlannedFit(NamedTuple):
    """In the `context`, the fitted parameters have the values that the fit finds. `used` are the names that it reads."""

    context: Context
    plan: FitPlan
    used: set[str]
    notes: list[str]


def plan_fit(context: Context, fit: Fit, expressions: Mapping[str, Expression]) -> PlannedFit:
    """`expressions` are those of the sweep's outputs."""
    context = _saving_as_observed(context, fit, expressions)
    spaces = fitted_spaces(fit, context.dimensions)
    examples = example_values(fit, spaces, _EXAMPLES)
    searching = _while_searching(context, fit, spaces, examples)
    likelihood = plan_likelihood(searching, fit)
    grid = context.grid.restricted(columns_read(likelihood.job) - likelihood.held.keys())
    lead = context.grid.among([*grid.names, *([DRAW] if fit.draws else [])])
    estimates = {
        name: Estimate(as_estimate(x, lead, spaces.get(name)), x, (*lead.names, *_own_dims(spaces.get(name))))
        for name, x in _estimate_arrays(fit, spaces, lead, examples).items()
    }
    parameters = {name: _parameter(context, fit, name, space) for name, space in spaces.items()}
    intervals = {
        name: _interval(searching, fit, likelihood, grid, name, expressions) for name in fit.intervals
    }
    plan = FitPlan(
        job=likelihood.job,
        method=searching.sweep.method,
        grid=grid,
        held=likelihood.held,
        parameters=parameters,
        draws=fit.draws,
        seed=fit.seed,
        intervals=intervals,
        estimates=estimates,
        first_rows=likelihood.first_rows,
        place=fit.place,
    )
    notes = list(likelihood.notes)
    if grid.size > 1:
        notes.append(
            f"There are {counted(grid.size, 'fit')}, one for each setting of {listing(grid.names)}. "
            "For scenarios that share one fit, give the values under which the data arose in fit.parameters."
        )
    fitted = {name: estimate.node for name, estimate in estimates.items()}
    return PlannedFit(replace(context, fitted=fitted), plan, likelihood.used, notes)


def _own_dims(space: Space | None) -> tuple[str, ...]:
    return tuple(dim.stored_name for dim in dims_of(space))


def _saving_as_observed(context: Context, fit: Fit, expressions: Mapping[str, Expression]) -> Context:
    """Unless [time] says otherwise, predicted counts are saved as far apart as the rows of their data series."""
    method = context.sweep.method
    predicted = {name for x in expressions.values() if PREDICTED in x.calls for name in x.names}
    predicted |= {predicted_series(x.tree, fit) for x in expressions.values()}
    counts = [
        context.data[name] for name, x in fit.observations.items() if name in predicted and x.has_change
    ]
    if method.save_every or not counts:
        return context
    method = method.model_copy(update={"save_every": row_spacing(counts[0])})
    return replace(context, sweep=replace(context.sweep, method=method))


def _while_searching(
    context: Context, fit: Fit, spaces: Mapping[str, Space | None], examples: dict[str, Array]
) -> Context:
    """The context of a function of the fitted parameters, which has nothing that is made of many points."""
    axes = [
        axis for axis in context.grid.axes if not (axis.is_replicates or (fit.draws and axis.name == DRAW))
    ]
    grid = Grid((*axes, Axis("#examples", np.arange(_EXAMPLES), examples, {})))
    sweep = context.sweep
    tables = sweep.tables.model_copy(update={"thresholds": {}, "summaries": {}})
    sweep = replace(sweep, tables=tables, method=untried_method(sweep.method), inputs=tuple(examples))
    fitted = {name: as_columns(name, space) for name, space in spaces.items()}
    return replace(context, sweep=sweep, grid=grid, samples=None, replicates=Replicates(), fitted=fitted)


def _estimate_arrays(
    fit: Fit, spaces: Mapping[str, Space | None], lead: Grid, examples: dict[str, Array]
) -> dict[str, Array]:
    """The arrays for a fit's `estimates`, filled with `examples`. Their first dimensions are those of `lead`."""
    if (size := 8 * lead.size * (len(examples) + 1)) > (limit := 2 * limits.MAX_INPUT_BYTES):
        raise fit.place.error(
            f"the fitted values for all settings of {listing(lead.names)} take {size_text(size)}, and the limit is "
            f"{size_text(limit)}. Ask for fewer draws, or hold some axes in fit.parameters."
        )
    estimates = {}
    for name, space in spaces.items():
        rows = np.transpose([examples[column] for column in column_names(name, space)])
        estimates[name] = np.resize(rows, (*lead.shape, *shape_of(space)))
    return estimates | {LOG_LIKELIHOOD: np.zeros(lead.shape)}


def _parameter(context: Context, fit: Fit, name: str, space: Space | None) -> FittedParameter:
    prior, (declared, _) = fit.priors[name], context.parameters.declaration(name)
    ends = (
        0.0,
        *prior.distribution.natural_ends,
        *(x for x in (declared.min, declared.max) if x is not None),
    )
    return FittedParameter(prior.distribution, space, column_names(name, space), ends, prior.place)


def _interval(
    searching: Context,
    fit: Fit,
    likelihood: Likelihood,
    grid: Grid,
    name: str,
    expressions: Mapping[str, Expression],
) -> Interval:
    """The job for the limits of a fitted parameter, or of an output. `grid` has the axes that the likelihood reads."""
    place = fit.place / "intervals"
    if name in fit.priors:
        node = searching.fitted[name]
        job = likelihood.job._replace(outputs=(*likelihood.job.outputs, (PROFILED, node)))
        return Interval(job, grid, _own_dims(node.space), entry_count(node.space))
    if name not in expressions:
        raise place.error(
            f"there is no fitted parameter or output {name!r}. {suggest(name, [*fit.priors, *expressions])}"
        )
    needed = _with_those_named(name, expressions)
    if any(LOG_LIKELIHOOD in x.names for x in needed.values()):
        raise place.error(f"{name} reads {LOG_LIKELIHOOD}, which sets the limits and has none of its own.")
    outputs = bind_outputs(needed, *bind_models(searching))
    variable = outputs.variables[name]
    if has_draws(variable.node):
        raise place.error(
            f"{name} is a random observation, and has no profile limits. Ask for those of its mean."
        )
    own = search_job(outputs, {PROFILED: variable.node})
    read = columns_read(own) - set(searching.sweep.inputs)
    if clash := read & likelihood.held.keys():
        raise place.error(
            f"{name} reads {listing(searching.grid.restricted(clash).names)}, which the fit holds by a case's name. "
            "For limits in each case, give that case's values in fit.parameters."
        )
    axes = searching.grid.among([*grid.names, *searching.grid.restricted(read).names])
    entries = entry_count(variable.node.space) * math.prod(
        own.lengths[dim] for dim in variable.node.sequences
    )
    return Interval(joined_job(likelihood.job, own), axes, variable.dims, entries)


def _with_those_named(name: str, expressions: Mapping[str, Expression]) -> dict[str, Expression]:
    """An output's expression, with those of the outputs that it reads."""
    needed = reachable([name], lambda x: set(expressions[x].names & expressions.keys()))
    return {other: expression for other, expression in expressions.items() if other in needed}
