"""Runs a few of a sweep's points with the settings that a method wants to try, and compares what they give."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sweepcore.analysis.accuracy.chaos import Differences, LongRunFindings, find_chaos, own_rows
from sweepcore.analysis.accuracy.cost import affordable_stages
from sweepcore.analysis.accuracy.sampling import NAMED_POINTS, points_in_words, sample, whole
from sweepcore.engine import sizing
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import ZERO, Node, Result, is_autonomous, maximum
from sweepcore.language.operations import Array
from sweepcore.language.periodic import sinusoids
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import nodes_in, states_in, walk
from sweepcore.plan.plan import Plan
from sweepcore.solver.faults import STEP_FAULTS, Cause
from sweepcore.solver.mechanisms.kicks import KICKS_IN_AN_INTERVAL
from sweepcore.solver.mechanisms.stalls import FAIL_ON_STALL, SHAKES
from sweepcore.solver.methods.accuracy import Errors, Trial
from sweepcore.solver.methods.method import MOST_STAGES, Method
from sweepcore.solver.problem import NEAR_UNDERFLOW
from sweepcore.solver.program import Settings
from sweepcore.solver.reductions import ties
from sweepcore.solver.reductions.nudge import NUDGE
from sweepcore.solver.reductions.probe import PROBING
from sweepcore.solver.reductions.turning import RIPPLE
from sweepcore.solver.stepping import SteppingProgram

# Rounding in a long run, relative to the terms of which an output is made.
_ROUNDING = 2e-13
_UNMEASURED_SECONDS = 1e-6
_POINTS_FOR_TIES = 64
# Two runs end in other states if those differ by this share.
_OTHER_STATE = 1e-5
# No run takes fewer stages than this.
_FEWEST_STAGES = 100
# In a cheap sweep, half of the sample may take more stages than it affords, by up to this factor.
_DEAREST = 2


def without_probes(method: Method) -> dict[str, float]:
    """The settings of the reductions and of any noise, for a run that is no trial."""
    return {PROBING.name: 0, NUDGE.name: 0, RIPPLE.name: method.ripple, KICKS_IN_AN_INTERVAL.name: 1}


def _largest(values: Array, sound: Array) -> float:
    return float(np.where(sound & np.isfinite(values), abs(values), 0).max())


def _compare(coarse: Settings, fine: Settings | None, columns: Values, runner: JobRunner) -> Values:
    """Each measure's differences, how much the kernels' results change, and which points fail or are chaotic."""
    runner.forget()
    began = runner.kernel_seconds
    first, first_causes = runner.solve(columns, coarse)
    seconds = runner.kernel_seconds - began
    second, causes = runner.solve(columns, fine) if fine else (first, first_causes)
    sound = (first_causes == 0) & (causes == 0)
    measures, readings = (runner.job.measures, runner.job.nudged_readings) if fine else ((), ())
    results = [part for part in walk(measure.value for measure in measures) if isinstance(part, Result)]
    with np.errstate(all="ignore"):
        chaos = find_chaos(readings, first, second, sound, partial(runner.solve, columns))
        rows = [Differences.of(measure, first, second, sound, chaos) for measure in measures]
        if doubtful := [i for i, x in enumerate(measures) if x.needs_stall and (rows[i].gap > x.least).any()]:
            stalled = runner.solve(columns, {**second.settings, SHAKES: FAIL_ON_STALL})[1] == Cause.STALLED
            for i in doubtful:
                rows[i].gap[~stalled] = np.minimum(rows[i].gap[~stalled], 0)
        changes = [[_largest(first(x) - second(x), sound), _largest(second(x), sound)] for x in results]
        ends = [abs(first(x) - second(x)) > _OTHER_STATE * second(x) for x in runner.job.last_sizes if fine]
    failed = np.isin(np.where(first_causes, first_causes, causes), STEP_FAULTS)
    return {
        "differences": np.reshape(rows, (-1, len(Differences._fields), len(failed))),
        "chaotic": chaos.is_chaotic,
        "changes": np.reshape(changes, (-1, 2)),
        "failed": failed,
        "failed_twice": failed & (first_causes != 0) & (causes != 0),
        "unchecked": causes[(first_causes == 0) & (causes != 0)],
        "states_differ": np.array(any((x & sound).any() for x in ends)),
        "seconds": np.array(seconds),
    }


def _causes(settings: Settings, columns: Values, runner: JobRunner) -> Values:
    return {"causes": runner.solve(columns, settings)[1]}


def peak_heights(settings: Settings, columns: Values, runner: JobRunner) -> Values:
    """What each reduction with ties gives, as (values, points). It is NaN where the point failed."""
    evaluate, causes = runner.solve(columns, settings)
    results = runner.job.tied_results
    return {str(i): np.where(causes, np.nan, evaluate(x)[:, 0]) for i, x in enumerate(results)}


class SampleTrials:
    """The `Trials` that a method is given. They run the `points` (axes, points), or else a sample of the grid.

    The last comparison leaves the outputs that were `without_values`, and what it found of the `long_run`.
    """

    def __init__(self, plan: Plan, scheduler: Scheduler, points: Array | None = None) -> None:
        self._plan, self._scheduler, self._width = plan, scheduler, plan.job.tile_width
        if points is None:
            inputs = [x for run in plan.job.runs for x in run.inputs] if plan.programs else []
            points = sample(plan.grid, inputs)
        self._points = points
        self._ties: dict[str, Settings] = {}
        self._no_probes = without_probes(plan.method)
        self.is_large = plan.is_large
        self.without_values: list[str] = []
        self.long_run = LongRunFindings({}, [])

    @cached_property
    def span(self) -> float:
        return self._largest([p.problem.stop - p.problem.start for p in self._plan.programs]) or 1

    @cached_property
    def latest(self) -> float:
        return self._largest([maximum(-p.problem.start, p.problem.stop) for p in self._plan.programs]) or 1

    @cached_property
    def frequency(self) -> float:
        return self._largest([omega for omega, _ in sinusoids(nodes_in(self._plan.programs)).values()])

    @property
    def has_noise(self) -> bool:
        return any(program.problem.has_noise for program in self._plan.programs)

    @property
    def may_be_chaotic(self) -> bool:
        def has_room(program: SteppingProgram) -> bool:
            problem = program.problem
            # A timer, whose rate reads no state, is the time over again.
            timers = [e for e in problem.equations if e.rate is not ZERO and not states_in(e.rate)]
            variables = sum(entry_count(e.state.space) for e in problem.equations if states_in(e.rate))
            is_forced = bool(timers) or not all(is_autonomous(e.rate) for e in problem.equations)
            return bool(problem.events) or program.has_delays or variables + is_forced >= 3

        return any(map(has_room, self._plan.programs))

    def _largest(self, nodes: list[Node]) -> float:
        """The greatest finite magnitude of any of the nodes in the sample."""
        evaluate = Evaluator(self._plan.grid.scattered(self._points))
        return float(max((abs(x[np.isfinite(x)]).max(initial=0) for x in map(evaluate, nodes)), default=0))

    def _run(self, points: Array, task: Callable[[Values, JobRunner], Values]) -> list[Values]:
        """Shares `points` (axes, points) out among the workers in whole tiles, and gives each share's result."""
        count, width = points.shape[1], self._width
        size = min(sizing.most_points(self._plan.job), -(-count // (width * self._scheduler.workers)) * width)
        shares = (points[:, first : first + size] for first in range(0, count, size))
        return gather(self._scheduler, [partial(task, self._plan.grid.scattered(x)) for x in shares])

    def widen(self, settings: Settings) -> bool:
        """The plan says how many stages a point may take, and the sample's finer run shows whether it takes more."""
        grid, most = self._plan.grid, affordable_stages(self._plan)
        if self._points.shape[1] == grid.size or most < _FEWEST_STAGES:
            return False

        def dearer(points: Array, stages: float) -> Array:
            causes = self._causes(points, {**self._plan.method.finer(settings), MOST_STAGES: stages})
            return points[:, causes == Cause.TOO_MANY_STEPS]

        dear = dearer(self._points, most)
        if 2 * dear.shape[1] > self._points.shape[1] or (dear.size and dearer(dear, _DEAREST * most).size):
            return False
        self._points = whole(grid)
        return True

    def among(self, points: Array) -> "SampleTrials":
        return SampleTrials(self._plan, self._scheduler, self._points[:, points])

    def completed(self, settings: Settings) -> Settings:
        """A method's settings with those of the reductions: which peaks are equal at that accuracy, and no probing."""
        points = self._points[:, :: -(-self._points.shape[1] // _POINTS_FOR_TIES)]
        results = self._plan.job.tied_results

        def heights(changed: Settings) -> list[Array]:
            runs = [
                self._run(points, partial(peak_heights, {**each, **changed, **self._no_probes}))
                for each in (settings, self._plan.method.finer(settings))
            ]
            return [np.array([np.hstack([part[i] for part in run]) for run in runs]) for i in runs[0][0]]

        if results and repr(settings) not in self._ties:
            self._ties[repr(settings)] = ties.calibrated(results, heights)
        return {**settings, **self._ties.get(repr(settings), {}), **self._no_probes}

    def compare(self, settings: Settings, *, estimate: bool = True) -> Trial:
        plan, width = self._plan, self._width
        if not estimate and not plan.has_analyses and plan.grid.size <= width:
            # One tile is one block, whatever it costs.
            none = np.zeros(0, bool)
            return Trial({}, {}, 0, none, none, np.zeros(0, int), _UNMEASURED_SECONDS)
        coarse = {**self.completed(settings), PROBING.name: estimate}
        fine = coarse | dict(plan.method.finer(settings)) if estimate else None
        points = self._points if fine else self._points[:, : 4 * width]
        shares = self._run(points, partial(_compare, coarse, fine))

        def joined(key: str, axis: int = 0) -> Array:
            return np.concatenate([share[key] for share in shares], axis)

        found = Differences(*joined("differences", axis=2).swapaxes(0, 1))
        errors, rounding, worst = self._by_output(found) if fine else ({}, {}, {})
        self.long_run = LongRunFindings.of(plan.job.measures if fine else (), found, joined("chaotic"))
        change, size = np.max([share["changes"] for share in shares], axis=0).T
        lanes = sum(-(-len(share["failed"]) // width) * width for share in shares)
        return Trial(
            errors=errors,
            rounding=rounding,
            change=float((change / np.where(size > 0, size, 1)).max(initial=0)),
            failed=joined("failed"),
            failed_twice=joined("failed_twice"),
            hardest=np.union1d(
                np.argsort(-found.gap, kind="stable")[:, :NAMED_POINTS], found.scale.argmax(axis=1)
            ),
            seconds_per_point=max(sum(float(share["seconds"]) for share in shares) / lanes, 1e-9),
            unchecked=joined("unchecked").tolist(),
            worst=worst,
            states_differ=any(share["states_differ"] for share in shares),
        )

    def _by_output(self, found: Differences) -> tuple[Errors, Errors, dict[str, str]]:
        """Each output's relative error, rounding and worst points: those of its worst measure that rounding does not explain."""
        gap, scale, terms = (x.max(axis=1) for x in (found.gap, found.scale, found.terms))
        gap = np.where(abs(gap) < NEAR_UNDERFLOW, 0, gap)
        scale = np.select([scale > 0, gap > 0, gap == 0], [scale, gap, 1], np.nan)
        error, rounding = gap / scale, _ROUNDING * terms / scale
        least = [measure.least for measure in self._plan.job.measures]
        shown = np.where(error > np.maximum(rounding, least), error, 0)
        names = np.array([measure.output for measure in self._plan.job.measures])
        rows = own_rows(self._plan.job.measures)
        self.without_values = [name for name, row in rows.items() if np.isnan(error[row])]
        for name in rows:
            candidates = names == name
            if not shown[candidates].any():
                # An output such as a count may show no error at all. The probes then speak for it.
                candidates |= names == ""
            worst = int(np.where(candidates, shown, 0).argmax())
            if candidates[worst] and shown[worst]:
                rows[name] = worst
        errors, roundings = ({name: float(x[row]) for name, row in rows.items()} for x in (error, rounding))
        return errors, roundings, {name: self._worst_points(found.gap[row]) for name, row in rows.items()}

    def _worst_points(self, gaps: Array) -> str:
        """Names the points with the largest of these gaps, and none whose gap is far smaller."""
        worst = np.argsort(-gaps, kind="stable")[:NAMED_POINTS]
        points = self._points[:, worst[gaps[worst] > 0.1 * gaps[worst[0]]]]
        return points_in_words(self._plan.grid, list(map(tuple, points.T)))

    def failures(self, points: Array, settings: Settings) -> int:
        return int(np.count_nonzero(self._causes(self._points[:, points], settings)))

    def stalls(self, settings: Settings) -> bool:
        return Cause.STALLED in self._causes(self._points, {**settings, SHAKES: FAIL_ON_STALL})

    def _causes(self, points: Array, settings: Settings) -> Array:
        settings = {**settings, **ties.values(self._plan.job.tied_results, 0, 0), **self._no_probes}
        return np.concatenate([share["causes"] for share in self._run(points, partial(_causes, settings))])
