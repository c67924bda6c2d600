"""Makes the fit for one setting of the axes: samples, judges, and tries again with larger populations if the runs disagree."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sweepcore.analysis.fit.best import (
    AS_GOOD,
    Landscape,
    Optimum,
    find_flat_values,
    find_optima,
    search_from,
)
from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.diagnostics import FEWEST_EFFECTIVE, Mixing, SolverError, crowded_ends
from sweepcore.analysis.fit.likelihood import Likelihood, SharedLikelihood
from sweepcore.analysis.fit.outcome import FitOutcome
from sweepcore.analysis.fit.profile import Profile
from sweepcore.analysis.fit.sampler import RUNS, Sampler, State
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.runner import CAUSE, Values
from sweepcore.engine.scheduler import Scheduler
from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.fit import TOTAL, FitPlan, FitStatus, Interval
from sweepcore.solver.faults import KERNEL_FAULTS

# Each attempt's populations are so many times as large as the last one's, up to the second number of members.
_ATTEMPTS, _GROWTH, _MOST_MEMBERS = 3, 3, 10_000
_SECONDS_BETWEEN_SAVES = 2.0
# The posterior is beside failures if this share of the moves that are proposed within it fail.
_FAILING_SHARE = 0.005
_ENTRIES_IN_A_TASK = 4
_NUMERICAL_FAULTS = [
    cause for cause, x in enumerate(KERNEL_FAULTS) if x.status not in (Status.ok, Status.invalid)
]


def members_in_a_run(fitted_values: int) -> int:
    """Enough to find a small mode, and to fit a covariance."""
    return max(500, 50 * fitted_values)


def interval_points(fit: FitPlan, interval: Interval, point: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The points of an interval's grid that share the fit at one `point` of its own."""
    own = dict(zip(fit.grid.names, point, strict=True))
    spans = [[own[axis.name]] if axis.name in own else range(axis.size) for axis in interval.grid.axes]
    return itertools.product(*spans)


@dataclass
class Fitter:
    """Fits the setting with this `index` in the fit's grid.

    Attributes:
        schedulers: The one for the likelihood's job under "", and one for each interval's under its name.
        saved: Where the sampler's state is kept, if the run can resume.
        show: Takes a line on the progress.
    """

    fit: FitPlan
    coordinates: Coordinates
    index: int
    schedulers: Mapping[str, Scheduler]
    saved: Checkpoints | None
    show: Callable[[str], object]

    def __post_init__(self) -> None:
        fit, self._scheduler = self.fit, self.schedulers[""]
        self._point = tuple(map(int, np.unravel_index(self.index, fit.grid.shape)))
        self._likelihood = SharedLikelihood(
            Likelihood.of(fit, fit.job, fit.grid, self._point), fit.job, self._scheduler
        )
        self._attempt = 0
        # The counts of the runs that were made before the likelihood had its full power.
        self._tempering_counts = self._likelihood.counts.copy()

    def run(self) -> FitOutcome:
        state = self._resumed()
        while True:
            if (state := self._sampled(state)) is None:
                return self._without_value()
            outcome, may_improve = self._draws(state) if self.fit.draws else self._best(state)
            is_last = self._attempt + 1 == _ATTEMPTS or self._members * _GROWTH > _MOST_MEMBERS
            if is_last or not may_improve:
                return outcome
            self._attempt, state = self._attempt + 1, None

    @property
    def _members(self) -> int:
        return int(members_in_a_run(len(self.coordinates)) * _GROWTH**self._attempt)

    def _resumed(self) -> State | None:
        if not (saved := self.saved and self.saved.load(self.index)):
            return None
        self._attempt, self._tempering_counts = int(saved["attempt"]), saved["tempering_counts"]
        self._likelihood.counts, self._likelihood.examples = saved["counts"], saved["examples"]
        return State.unpacked(saved)

    def _sampled(self, state: State | None) -> State | None:
        """The sampler's last state, from one that was saved or else from the priors."""
        likelihood, saved_at = self._likelihood, time.monotonic()
        sampler = Sampler(likelihood, self.coordinates, self._members, self.fit.draws or 1, self.fit.seed)
        state = state or sampler.start()
        while state and not state.is_done:
            if state.power < 1:
                self._tempering_counts = likelihood.counts.copy()
            state = sampler.advance(state)
            again = f"attempt {self._attempt + 1}, " if self._attempt else ""
            stage = (
                f"{state.filled / state.kept.shape[-1]:.0%} drawn"
                if state.power == 1
                else f"likelihood at the power {state.power:.2g} of 1"
            )
            self.show(f"{again}stage {state.stage - 1}, {stage}, {likelihood.counts.sum():,} runs")
            if self.saved and time.monotonic() - saved_at >= _SECONDS_BETWEEN_SAVES:
                own = {
                    "counts": likelihood.counts,
                    "examples": likelihood.examples,
                    "attempt": np.array(self._attempt),
                }
                self.saved.save(
                    self.index, state.packed() | own | {"tempering_counts": self._tempering_counts}
                )
                saved_at = time.monotonic()
        return state

    def _outcome(
        self, values: Array, doubts: Mapping[FitStatus, Array | bool], **fields: Array
    ) -> FitOutcome:
        count, likelihood = len(self.coordinates), self._likelihood
        held = np.array([np.broadcast_to(doubts.get(status, False), count) for status in FitStatus])
        limits = sum(
            len(list(interval_points(self.fit, x, self._point))) * x.entries
            for x in self.fit.intervals.values()
        )
        unknown = np.full(count, np.nan)
        blank = FitOutcome(
            values,
            unknown,
            unknown,
            held,
            likelihood.counts,
            likelihood.examples,
            np.zeros(2),
            np.zeros(0),
            np.full((2, limits), np.nan),
            np.zeros((2, limits), int),
        )
        return blank._replace(**fields)

    def _without_value(self) -> FitOutcome:
        names = [name for name, _ in self.fit.job.outputs if name != TOTAL]
        positions = self.coordinates.from_priors(np.random.default_rng(self.fit.seed), self._members)
        found = self._likelihood.outputs(names, self.coordinates.at_positions(positions)[0])
        sound = found[CAUSE] == 0
        impossible = np.array([(found[name][sound] == -np.inf).sum() / max(sound.sum(), 1) for name in names])
        values = np.full((len(self.coordinates) + 1, self.fit.draws or 1), np.nan)
        return self._outcome(values, {FitStatus.no_value: True}, impossible=impossible)

    def _solver_error(self, draws: Array) -> SolverError:
        return SolverError.at(self._likelihood, draws) if self.fit.method.estimate_error else SolverError()

    @cached_property
    def _chosen_ends(self) -> Array:
        """Which ends of the priors' ranges the user could move, as (fitted values, 2)."""
        natural = [x.natural_ends for x in self.fit.parameters.values() for _ in x.columns]
        return np.array(
            [~np.isin(ends, own) for ends, own in zip(self.coordinates.ends, natural, strict=True)]
        )

    def _draws(self, state: State) -> tuple[FitOutcome, bool]:
        """The draws with their diagnostics, and whether larger populations might give better ones."""
        assert self.fit.draws
        every = state.kept.reshape(len(state.kept), RUNS, -1)
        each = math.ceil(self.fit.draws / RUNS)
        by_run = every[..., np.arange(each) * every.shape[2] // each]
        draws = by_run.reshape(len(by_run), -1)[:, : self.fit.draws]
        mixing = Mixing.of(by_run[:-1])
        # R-hat of a few draws is mostly chance.
        overall = mixing if each >= members_in_a_run(1) else Mixing.of(every[:-1])
        error = self._solver_error(every.reshape(len(every), -1))
        landscape = Landscape.of(self._likelihood.own, self.coordinates, state)
        (best,) = search_from(landscape, landscape.misfits.argmin(0, keepdims=True), self._scheduler)
        late = self._likelihood.counts - self._tempering_counts
        doubts = {
            FitStatus.runs_disagree: overall.disagree,
            FitStatus.few_draws: ~(mixing.ess >= FEWEST_EFFECTIVE),
            FitStatus.inaccurate: error.is_large,
            FitStatus.flat: find_flat_values(landscape, best, error.varying, self._scheduler),
            FitStatus.at_edge: (
                crowded_ends(self.coordinates, every[:-1].reshape(len(mixing.ess), -1)) & self._chosen_ends
            ).any(axis=1),
            FitStatus.beside_failure: late[_NUMERICAL_FAULTS].sum() > _FAILING_SHARE * late.sum(),
            FitStatus.not_settled: not state.has_settled,
        }
        outcome = self._outcome(draws, doubts, ess=mixing.ess, rhat=mixing.rhat, solver_error=np.array(error))
        is_poor = (
            overall.disagree.any() or not state.has_settled or not (overall.ess >= FEWEST_EFFECTIVE).all()
        )
        return outcome, bool(is_poor)

    def _best(self, state: State) -> tuple[FitOutcome, bool]:
        """The best fit with its limits, and whether larger populations might find a better one."""
        self.show("searching for the best fit")
        landscape = Landscape.of(self._likelihood.own, self.coordinates, state)
        (best, *others), reached = find_optima(landscape, state, self._scheduler)
        values = np.append(best.values, -best.misfit)[:, None]
        error = self._solver_error(np.hstack([values, state.kept.reshape(len(values), -1)]))
        flat = find_flat_values(landscape, best, error.varying, self._scheduler)
        rivals = [
            abs(x.point - best.point) > 0.3 * landscape.widths
            for x in others
            if x.misfit <= best.misfit + AS_GOOD
        ]
        # Two runs that agree may be partners.
        is_rare = reached <= RUNS // 2
        edges = best.edges.any(axis=1) & ~flat
        doubts = {
            FitStatus.runs_disagree: is_rare | (np.any(rivals, axis=0) & ~(flat.any() | edges.any())),
            FitStatus.inaccurate: error.is_large,
            FitStatus.flat: flat,
            FitStatus.not_settled: not (best.is_settled or flat.any() or edges.any()),
            FitStatus.at_edge: edges,
            FitStatus.beside_failure: best.has_wall,
        }
        outcome = self._outcome(values, doubts, solver_error=np.array(error))
        if found := [
            x for name in self.fit.intervals for x in self._limits(name, landscape, [best, *others])
        ]:
            limits, limit_doubts = (np.hstack([x[key] for x in found]) for key in ("limits", "doubts"))
            outcome = outcome._replace(limits=limits, limit_doubts=limit_doubts)
        return outcome, is_rare

    def _limits(self, name: str, landscape: Landscape, optima: list[Optimum]) -> list[Values]:
        """What `Profile.limits` gives for one interval, point by point and a few entries at a time."""
        interval, tasks = self.fit.intervals[name], []
        for point in interval_points(self.fit, interval, self._point):
            own = replace(landscape, likelihood=Likelihood.of(self.fit, interval.job, interval.grid, point))
            profile, entries = Profile(own, optima, self._chosen_ends), range(interval.entries)
            tasks += [
                partial(profile.limits, entries[i : i + _ENTRIES_IN_A_TASK])
                for i in entries[::_ENTRIES_IN_A_TASK]
            ]
        done: dict[int, Values] = {}

        def receive(index: int, values: Values) -> None:
            done[index] = values
            self.show(f"limits of {name}, {len(done) / len(tasks):.0%} done")

        self.schedulers[name].run(range(len(tasks)), tasks.__getitem__, receive)
        return [done[index] for index in range(len(tasks))]
