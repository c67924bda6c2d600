"""The job that gives the log likelihood at any values of the fitted parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepcore.base.errors import counted, suggest
from sweepcore.binding.context import Context
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.observations import refuse_impossible_rows
from sweepcore.binding.scope import Scope
from sweepcore.inputs.fit import Fit, Observation
from sweepcore.language.checks import Check
from sweepcore.language.couplings import total
from sweepcore.language.graph import Scenario, fold
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import ADD, Array
from sweepcore.language.syntax import Expression, UnboundCall, UnboundName
from sweepcore.language.traverse import columns_of
from sweepcore.plan.fit import TOTAL
from sweepcore.plan.job import Job
from sweepcore.planner.fit.observed import LOG_DENSITY
from sweepcore.planner.fit.search_job import search_job
from sweepcore.planner.models import bind_model
from sweepcore.planner.outputs import bind_outputs
from sweepcore.solver.problem import SAME_TIME


class Likelihood(NamedTuple):
    """A `job`, with the names that it has `used`, and `notes` for the user. `FitPlan` describes `held` and `first_rows`."""

    job: Job
    held: dict[str, float]
    first_rows: list[str]
    used: set[str]
    notes: list[str]


def plan_likelihood(context: Context, fit: Fit) -> Likelihood:
    """In the `context`, the fitted parameters are columns."""
    held = _held_cases(context, fit)
    values = {name: value for name, value in fit.parameters.items() if name not in context.case_axes}

    def scope_in(context: Context) -> Scope:
        outer = Scope(context, Scenario.FIT, {})
        scope = outer.with_parameters(values, fit.place / "parameters")
        scope.used |= outer.used
        return scope

    whole_run = Dynamics(scope_in(context))
    start, stop = whole_run.start.known, whole_run.stop.known
    spans = {name: _span(context.data[name], x) for name, x in fit.observations.items()}
    last = max(float(ends.max()) for _, ends in spans.values())
    if start is not None and stop is not None and start < last < stop:
        # A forecast need not be stepped for every trial of the fit, nor should its failure count against the data.
        method = context.sweep.method.model_copy(update={"stop": last})
        context = replace(context, sweep=replace(context.sweep, method=method))
    model = bind_model(scope_in(context))
    outputs = bind_outputs(
        {name: _sum_of_terms(name, x) for name, x in fit.observations.items()}, model, None
    )
    ((scope, requests),) = outputs.scenarios

    notes = [note for asked in requests.values() for note in asked.notes]
    first_rows, checks = [], []
    for name, observation in fit.observations.items():
        series, (times, ends) = context.data[name], spans[name]
        is_used = _within(times, start, None) & _within(ends, None, stop)
        refuse_impossible_rows(scope, name, observation, is_used)
        is_used &= series.rows.is_measured
        if left_out := int(series.rows.is_measured.sum() - is_used.sum()):
            notes.append(f"The fit leaves out {counted(left_out, 'row')} of {name}, outside the run.")
        if is_used.any():
            checks += _covering(
                whole_run, set(context.sweep.inputs), observation, times[is_used], ends[is_used]
            )
        if observation.has_change and (series.rows.values[is_used & (ends == start)] > 0).any():
            first_rows.append(name)
    parts = {name: total(variable.node) for name, variable in outputs.variables.items()}
    job = search_job(outputs, parts | {TOTAL: fold(ADD, parts.values())}, checks)
    return Likelihood(job, held, first_rows, scope.used, notes)


def _held_cases(context: Context, fit: Fit) -> dict[str, float]:
    """The columns of each axis of cases that `parameters` holds at one case, by its name."""
    held: dict[str, float] = {}
    for name, axis in context.case_axes.items():
        if name in fit.parameters:
            labels, label = axis.labels.tolist(), fit.parameters[name]
            if label not in labels:
                raise (fit.place / "parameters" / name).error(
                    f"{name} has no such case. {suggest(str(label), labels)}"
                )
            held |= {column: float(values[labels.index(label)]) for column, values in axis.columns.items()}
    return held


def _sum_of_terms(name: str, observation: Observation) -> Expression:
    """sum_at(the log density, name), as if it had been written in the observation's place."""
    series = UnboundName(name)
    return Expression(
        name, observation.place, UnboundCall("sum_at", (UnboundCall(LOG_DENSITY, (series,)), series))
    )


def _span(series: DataSeries, observation: Observation) -> tuple[Array, Array]:
    """The first and the last time that each row needs of the run."""
    rows = series.rows
    return rows.times, rows.ends if observation.has_change and rows.ends is not None else rows.times


def _within(times: Array, start: float | None, stop: float | None) -> Array:
    """Whether times lie between two ends, of which one that is not known counts as met."""
    roundoff = SAME_TIME * abs(times)
    after = np.full(len(times), True) if start is None else times >= start - roundoff
    return np.asarray(after if stop is None else after & (times <= stop + roundoff))


def _covering(
    dynamics: Dynamics, fitted: set[str], observation: Observation, times: Array, ends: Array
) -> list[Check]:
    """The checks that a fitted start or stop leaves out no row. The fit would gain by every row that it left out."""
    start, stop, roundoff = dynamics.start, dynamics.stop, dynamics.roundoff
    remedy = "Narrow its prior, or leave out the rows that the run need not cover."
    sides = (
        (start, start <= float(times.min()) + roundoff, "the run starts at {}, after the first row"),
        (stop, stop >= float(ends.max()) - roundoff, "the run stops at {}, before the last row"),
    )
    return [
        Check(holds, observation.place, cause, remedy, (end,))
        for end, holds, cause in sides
        if columns_of([end]) & fitted
    ]
