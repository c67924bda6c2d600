"""The passes that build each scenario's programs, with their checks, and make the engine's job of them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sweepcore.base.dimensions import Dimension
from sweepcore.language.checks import Check
from sweepcore.language.division import compares_division_by_zero
from sweepcore.language.graph import ZERO, Depends, Node, Scenario, is_fixed
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import walk
from sweepcore.plan.job import Job
from sweepcore.plan.plan import ZERO_DIVISOR, Output
from sweepcore.planner.computation import Work
from sweepcore.planner.derived import Derived
from sweepcore.planner.fit.observed import without_draws
from sweepcore.planner.outputs import BoundOutputs
from sweepcore.planner.stepping.computation import SteppingWork
from sweepcore.planner.stepping.measures import trial_measures
from sweepcore.solver.program import Run
from sweepcore.solver.reductions.nudge import READINGS

# The most points times rows of a kernel's memory in a small job. That is some thousands of points of a few equations.
_SMALL_JOB = 2**19


class Built(NamedTuple):
    """The `works` of both scenarios, and their distinct `checks`. A point gets the cause of the first that it fails."""

    works: list[Work]
    checks: tuple[Check, ...]

    @property
    def stepped(self) -> list[SteppingWork]:
        return [work for work in self.works if isinstance(work, SteppingWork)]


def build_programs(outputs: BoundOutputs, derived: Derived) -> Built:
    """Asks each computation that has results to give for its work, and puts all the checks in order."""
    point, *baseline = outputs.scenarios
    all_works = []
    distinct: dict[Node, Check] = {}
    # Thresholds may have read further data series at the point.
    for scope, requests in (point._replace(scope=derived.scope), *baseline):
        wanted = {computation: asked for computation, asked in requests.items() if asked.results}
        works = [computation.work(asked, scope.copy()) for computation, asked in wanted.items()]
        all_works += works
        checks = [*scope.checks, *(check for work in works for check in work.checks)]
        checks += scope.data_reads.checks
        checks += [check for asked in requests.values() for check in asked.checks]
        prefix = "in the control, " if scope.scenario is Scenario.BASELINE else ""
        for check in checks:
            if not check.holds.known:
                distinct.setdefault(check.holds, check._replace(cause=prefix + check.cause))
    return Built(all_works, tuple(distinct.values()))


def make_job(outputs: BoundOutputs, built: Built, errors: Mapping[str, Output], points: float) -> Job:
    """The job of a sweep that has not been refused, so that each check which reads no axis holds for all points."""
    nodes = {name: variable.node for name, variable in outputs.variables.items()}
    zero_divisors = {name + ZERO_DIVISOR: compares_division_by_zero(node) for name, node in nodes.items()}
    runs = tuple(run for work in built.works for run in work.runs)
    checks = tuple(check for check in built.checks if Depends.AXIS in check.holds.depends)
    named = (
        *nodes.items(),
        *((name, x.node) for name, x in errors.items()),
        *((name, x.holds) for name, x in outputs.remarks.items()),
        *((name, x) for name, x in zero_divisors.items() if x is not ZERO),
    )
    lengths = {dim: len(labels) for dim, labels in outputs.results.labels.items()}
    readings = tuple(node for work in built.stepped for node in work.nudged_readings)
    held = _values_per_point(runs, [node for _, node in named], checks, lengths)
    held += 2 * READINGS * len(readings)
    width = max((run.program.layout().width for run in runs), default=1)
    if not built.stepped:
        # Stepping may be dear enough to need small blocks, and its trials say how small.
        width = max([width, *(run.fewest_points // width * width for run in runs)])
    measured = {name: without_draws(x) for name, x in nodes.items()} if outputs.context.fit else nodes
    rows = [run.program.working_rows for run in runs]
    return Job(
        runs=runs,
        checks=checks,
        outputs=named,
        lengths=lengths,
        measures=trial_measures(measured, built.stepped),
        tied_results=tuple(node for work in built.stepped for node in work.tied_results),
        nudged_readings=readings,
        last_sizes=tuple(node for work in built.stepped for node in work.last_sizes),
        tile_width=width,
        is_small=points * sum(rows) <= _SMALL_JOB,
        bytes_per_point=8 * held,
        bytes_per_tile=8 * max(rows, default=0) * width,
    )


def _values_per_point(
    runs: Sequence[Run], outputs: list[Node], checks: Sequence[Check], lengths: Mapping[Dimension, int]
) -> int:
    """What a block holds for each point: every value that varies, and copies of those that enter or leave."""
    passed = [*(node for run in runs for node in run.inputs), *outputs]
    held = [*walk([*passed, *(check.holds for check in checks)], is_fixed), *passed * 2]
    varying = (node for node in held if not is_fixed(node))
    values = sum(entry_count(x.space) * math.prod(lengths[dim] for dim in x.sequences) for x in varying)
    return values + 4 + sum(run.program.values_per_point for run in runs)
