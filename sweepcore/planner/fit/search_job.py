"""A job that a fit runs at points of its own choosing, with no trial beforehand."""

import math
from collections.abc import Mapping, Sequence

from sweepcore.inputs.grid import Grid
from sweepcore.language.checks import Check
from sweepcore.language.graph import Node, is_fixed
from sweepcore.language.traverse import columns_of, nodes_in
from sweepcore.plan.checks import refuse_invalid_sweep
from sweepcore.plan.job import Job
from sweepcore.planner.derived import plan_derived
from sweepcore.planner.job import build_programs, make_job
from sweepcore.planner.outputs import BoundOutputs


def search_job(outputs: BoundOutputs, named: Mapping[str, Node], more_checks: Sequence[Check] = ()) -> Job:
    """The job that gives these `named` values, which are made of the outputs.

    It has no check that reads an axis which has no part in those values, unless that check reads a fitted parameter too.
    """
    context = outputs.context
    built = build_programs(outputs, plan_derived(outputs))
    refuse_invalid_sweep([x for x in built.checks if is_fixed(x.holds)], Grid(()), context.dimensions)
    job = make_job(outputs, built, {}, math.inf)._replace(outputs=tuple(named.items()), checks=())
    fitted, checks = set(context.sweep.inputs), (*built.checks, *more_checks)
    read = columns_read(job) | columns_of(x.holds for x in checks if columns_of([x.holds]) & fitted)
    known = {column for axis in context.grid.restricted(read).axes for column in axis.columns} | fitted
    return job._replace(
        checks=tuple(x for x in checks if not is_fixed(x.holds) and columns_of([x.holds]) <= known)
    )


def columns_read(job: Job) -> set[str]:
    return columns_of(
        nodes_in((*(run.inputs for run in job.runs), job.outputs, *(x.holds for x in job.checks)))
    )


def joined_job(first: Job, second: Job) -> Job:
    """A job that gives the outputs of two others, which have no scenario in common."""
    return second._replace(
        runs=first.runs + second.runs,
        checks=first.checks + second.checks,
        outputs=first.outputs + second.outputs,
        tile_width=max(first.tile_width, second.tile_width),
        bytes_per_point=first.bytes_per_point + second.bytes_per_point,
        bytes_per_tile=max(first.bytes_per_tile, second.bytes_per_tile),
    )
