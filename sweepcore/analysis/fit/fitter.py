"""Makes the fit for one setting of the axes, as draws or as the best fit, and finds each reason to doubt it."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sweepcore.analysis.fit.best import Landscape, Optima, find_flat_values, find_optima, search_from
from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.diagnostics import (
    FEWEST_EFFECTIVE,
    Mixing,
    SolverError,
    crowded_ends,
    is_left_to_priors,
)
from sweepcore.analysis.fit.likelihood import Likelihood, SharedLikelihood
from sweepcore.analysis.fit.outcome import FitOutcome
from sweepcore.analysis.fit.profile import Profile
from sweepcore.analysis.fit.sampler import RUNS, State
from sweepcore.analysis.fit.sampling import Sampling, members_in_a_run
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.runner import CAUSE, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.language.checks import Status
from sweepcore.language.operations import Array
from sweepcore.plan.fit import TOTAL, FitPlan, FitStatus, Interval
from sweepcore.solver.faults import KERNEL_FAULTS

# A fit has so many slots for checkpoints: one for sampling from the priors, and one for sampling from wider ones.
SLOTS = 2
# The posterior is beside failures if this share of the moves that are proposed within it fail.
_FAILING_SHARE = 0.005
# Widened priors reach rates at which a run takes thousands of times its usual steps. It is given up at this multiple.
_DEAREST = 8
_ENTRIES_IN_A_TASK = 4
_NUMERICAL_FAULTS = [
    cause for cause, x in enumerate(KERNEL_FAULTS) if x.status not in (Status.ok, Status.invalid)
]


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
        saved: Where the samplers' states are kept, if the run can resume.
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
        self._point = fit.grid.point(self.index)
        self._sampling = self._new_sampling(
            Likelihood.of(fit, fit.job, fit.grid, self._point), self.coordinates, 0
        )
        self._likelihood = self._sampling.likelihood

    def _new_sampling(self, own: Likelihood, coordinates: Coordinates, slot: int) -> Sampling:
        fit = self.fit
        likelihood = SharedLikelihood(own, fit.job, self._scheduler)
        return Sampling(
            likelihood,
            coordinates,
            fit.draws or 1,
            fit.seed,
            self.saved,
            SLOTS * self.index + slot,
            self.show,
        )

    def run(self) -> FitOutcome:
        return (self._draws(self.fit.draws) if self.fit.draws else self._best()) or self._without_value()

    def _outcome(self, values: Array, doubts: Mapping[FitStatus, Array | bool]) -> FitOutcome:
        held = np.array(
            [np.broadcast_to(doubts.get(status, False), len(self.coordinates)) for status in FitStatus]
        )
        return FitOutcome(values, held, self._likelihood.counts, self._likelihood.examples)

    def _without_value(self) -> FitOutcome:
        names = [name for name, _ in self.fit.job.outputs if name != TOTAL]
        positions = self.coordinates.from_priors(np.random.default_rng(self.fit.seed), members_in_a_run(1))
        found = self._likelihood.outputs(names, self.coordinates.at_positions(positions)[0])
        sound = found[CAUSE] == 0
        impossible = np.array([(found[name][sound] == -np.inf).sum() / max(sound.sum(), 1) for name in names])
        values = np.full((len(self.coordinates) + 1, self.fit.draws or 1), np.nan)
        return self._outcome(values, {FitStatus.no_value: True})._replace(impossible=impossible)

    def _solver_error(self, state: State) -> SolverError:
        draws = state.kept.reshape(len(state.kept), -1)
        return SolverError.at(self._likelihood, draws) if self.fit.method.estimate_error else SolverError()

    @cached_property
    def _chosen_ends(self) -> Array:
        """Which ends of the priors' ranges the user could move, as (fitted values, 2)."""
        natural = [x.natural_ends for x in self.fit.parameters.values() for _ in x.columns]
        return np.array(
            [~np.isin(ends, own) for ends, own in zip(self.coordinates.ends, natural, strict=True)]
        )

    def _draws(self, count: int) -> FitOutcome | None:
        state, each = None, math.ceil(count / RUNS)
        for state in self._sampling.attempts():
            every = state.kept.reshape(len(state.kept), RUNS, -1)
            by_run = every[..., np.arange(each) * every.shape[2] // each]
            mixing = Mixing.of(by_run[:-1])
            # R-hat of a few draws is mostly chance.
            overall = mixing if each >= members_in_a_run(1) else Mixing.of(every[:-1])
            if not overall.disagree.any() and (overall.ess >= FEWEST_EFFECTIVE).all():
                break
        if state is None:
            return None
        error, landscape = (
            self._solver_error(state),
            Landscape.of(self._likelihood.own, self.coordinates, state),
        )
        (best,) = search_from(landscape, landscape.misfits.argmin(0, keepdims=True), self._scheduler)
        flat = find_flat_values(landscape, best, error.varying, self._scheduler)
        crowded = crowded_ends(self.coordinates, every[:-1].reshape(len(flat), -1)) & self._chosen_ends
        late = self._likelihood.counts - self._sampling.tempering_counts
        doubts = {
            FitStatus.runs_disagree: overall.disagree,
            FitStatus.few_draws: ~(mixing.ess >= FEWEST_EFFECTIVE),
            FitStatus.inaccurate: error.is_large,
            # Data may well confine a value to a narrow range in which they tell no more, as they do the time of an event.
            FitStatus.flat: flat
            & is_left_to_priors(self.coordinates, state.population.positions)[flat].any(),
            FitStatus.at_edge: crowded.any(axis=1),
            FitStatus.beside_failure: late[_NUMERICAL_FAULTS].sum() > _FAILING_SHARE * late.sum(),
            FitStatus.not_settled: not state.has_settled,
        }
        outcome = self._outcome(by_run.reshape(len(by_run), -1)[:, :count], doubts)
        return outcome._replace(mixing=np.array(mixing), solver_error=np.array(error))

    def _optima(self, state: State) -> Optima:
        self.show("searching for the best fit")
        return find_optima(
            Landscape.of(self._likelihood.own, self.coordinates, state), state, self._scheduler
        )

    def _all_optima(self) -> Optima | None:
        """The optima from the priors, and from wider ones. A prior's shape must not hide a better fit within its range."""
        optima = None
        for state in self._sampling.attempts():
            if not (optima := self._optima(state)).is_rare:
                break
        if optima and not self.coordinates.are_ranges.all():
            some = optima.state.kept[:-1, :, :: members_in_a_run(1) // 16].reshape(len(self.coordinates), -1)
            limited = self._likelihood.own.limited(_DEAREST * self._likelihood.usual_stages(some))
            wider = self._new_sampling(limited, self.coordinates.widened(), 1)
            for state in itertools.islice(wider.attempts(), 1):
                optima = optima.joined(self._optima(state))
        return optima

    def _best(self) -> FitOutcome | None:
        if (optima := self._all_optima()) is None:
            return None
        best, error = optima.distinct[0], self._solver_error(optima.state)
        flat = find_flat_values(optima.landscape, best, error.varying, self._scheduler)
        edges = best.edges.any(axis=1) & ~flat
        # Along a ridge or towards an open end, searches stop anywhere.
        has_one_place = not (flat.any() or edges.any())
        doubts: dict[FitStatus, Array | bool] = {
            FitStatus.runs_disagree: optima.is_rare | (optima.rivalled & has_one_place),
            FitStatus.inaccurate: error.is_large,
            FitStatus.flat: flat,
            FitStatus.not_settled: has_one_place and not best.is_settled,
            FitStatus.at_edge: edges,
            FitStatus.beside_failure: best.has_wall,
        }
        outcome = self._outcome(np.append(best.values, -best.misfit)[:, None], doubts)._replace(
            solver_error=np.array(error)
        )
        if found := [x for name in self.fit.intervals for x in self._limits(name, optima)]:
            limits, limit_doubts = (np.hstack([x[key] for x in found]) for key in ("limits", "doubts"))
            outcome = outcome._replace(limits=limits, limit_doubts=limit_doubts)
        return outcome

    def _limits(self, name: str, optima: Optima) -> list[Values]:
        """What `Profile.limits` gives for one interval, point by point and a few entries at a time."""
        interval, tasks = self.fit.intervals[name], []
        for point in interval_points(self.fit, interval, self._point):
            own = replace(
                optima.landscape, likelihood=Likelihood.of(self.fit, interval.job, interval.grid, point)
            )
            profile, entries = Profile(own, optima.distinct, self._chosen_ends), range(interval.entries)
            tasks += [
                partial(profile.limits, entries[i : i + _ENTRIES_IN_A_TASK])
                for i in entries[::_ENTRIES_IN_A_TASK]
            ]
        return gather(
            self.schedulers[name], tasks, lambda done: self.show(f"limits of {name}, {done:.0%} done")
        )
