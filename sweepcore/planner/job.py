"""The passes that build each scenario's programs, with their checks, and make the engine's job of them."""

from collections.abc import Mapping
from typing import NamedTuple

from sweepcore.language.checks import Check
from sweepcore.language.division import compares_division_by_zero
from sweepcore.language.graph import ZERO, Depends, Node, Scenario
from sweepcore.plan.job import Job
from sweepcore.plan.plan import ZERO_DIVISOR, Output
from sweepcore.planner.computation import Work
from sweepcore.planner.derived import Derived
from sweepcore.planner.outputs import BoundOutputs
from sweepcore.planner.stepping.computation import SteppingWork
from sweepcore.planner.stepping.measures import trial_measures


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
        prefix = "" if scope.scenario is Scenario.POINT else "in the control, "
        for check in checks:
            if not check.holds.known:
                distinct.setdefault(check.holds, check._replace(cause=prefix + check.cause))
    return Built(all_works, tuple(distinct.values()))


def make_job(outputs: BoundOutputs, built: Built, errors: Mapping[str, Output]) -> Job:
    """The job of a sweep that has not been refused, so that each check which reads no axis holds for all points."""
    nodes = {name: variable.node for name, variable in outputs.variables.items()}
    zero_divisors = {name + ZERO_DIVISOR: compares_division_by_zero(node) for name, node in nodes.items()}
    runs = tuple(run for work in built.works for run in work.runs)
    return Job(
        runs=runs,
        checks=tuple(check for check in built.checks if Depends.AXIS in check.holds.depends),
        outputs=(
            *nodes.items(),
            *((name, x.node) for name, x in errors.items()),
            *((name, x) for name, x in zero_divisors.items() if x is not ZERO),
        ),
        lengths={dim: len(labels) for dim, labels in outputs.results.labels.items()},
        measures=trial_measures(nodes, built.stepped),
        tied_results=tuple(node for work in built.stepped for node in work.tied_results),
        nudged_readings=tuple(node for work in built.stepped for node in work.nudged_readings),
        last_sizes=tuple(node for work in built.stepped for node in work.last_sizes),
        tile_width=max((run.program.layout().width for run in runs), default=1),
    )
