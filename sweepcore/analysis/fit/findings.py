"""Gathers the outcomes of a sweep's fits into the result's variables, with notes and warnings."""

import math
from collections import Counter, defaultdict

import numpy as np

from sweepcore.analysis.fit.diagnostics import FEWEST_EFFECTIVE, MOST_RHAT
from sweepcore.analysis.fit.fitter import interval_points
from sweepcore.analysis.fit.outcome import FitOutcome
from sweepcore.analysis.fit.profile import LimitDoubt
from sweepcore.base.errors import listing
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.fit import FIT_STATUS, LOG_LIKELIHOOD
from sweepcore.inputs.grid import Grid
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_slices
from sweepcore.plan.checks import explain
from sweepcore.plan.fit import DIAGNOSTICS, LIMITS, TOTAL, FitPlan, FitStatus
from sweepcore.plan.plan import Plan
from sweepcore.result.store import Store
from sweepcore.solver.faults import KERNEL_FAULTS

_OF_EITHER = {
    FitStatus.flat: "the data cannot determine {names}: the likelihood is flat, or has a ridge along which parameters make up for each other. {flat}",
    FitStatus.inaccurate: "the solver's error in the log likelihood is about {error:.2g}, which is enough to move the fit. Tighten time.tolerance, or shorten time.dt",
    FitStatus.no_value: "too few draws from the priors give the data a chance, so the fitted values are NaN. {no_value}",
}
_OF_DRAWS = {
    FitStatus.runs_disagree: f"runs from independent starts disagree on {{names}}, with an R-hat above {MOST_RHAT}. The posterior may have modes that some have missed. Narrow the priors, or fit fewer parameters",
    FitStatus.few_draws: f"there are too few effective draws of {{names}}: {{ess:.0f}}, where {FEWEST_EFFECTIVE} are needed. Raise fit.draws",
    FitStatus.not_settled: "the draws have not reached a part of the posterior that is hard to enter, such as the neck of a funnel where a fitted sd is near 0. Keep that sd away from 0, or write what it spreads as mean + sd * z, with a normal prior for z",
    FitStatus.at_edge: "the draws of {names} reach an edge of the prior that the data do not rule out, so that edge shapes the posterior. Widen the prior, if values beyond it are possible",
    FitStatus.beside_failure: "runs fail among the draws, so the posterior lacks a part that the data may support",
}
_OF_BEST = {
    FitStatus.runs_disagree: "runs from independent starts disagree on {names}: they end at different optima, of which this is the best. Narrow the priors to the one that you mean",
    FitStatus.not_settled: "the search did not settle. This is the best that it found",
    FitStatus.at_edge: "the best value of {names} is at an edge of its range. A better one may lie beyond it",
    FitStatus.beside_failure: "the best fit lies beside points that fail or are impossible. A better one may lie among them",
}
_OF_LIMITS = {
    LimitDoubt.EDGE: "reaches an edge of a prior's range, or has no bound. The data alone do not set it",
    LimitDoubt.UNSETTLED: "is the furthest that the search could find, and the true one may lie further out",
    LimitDoubt.NO_VALUE: "lies beside points that fail or have no value, and leaves those out",
    LimitDoubt.BETTER_FIT: "was sought among points that fit better than the best fit, which is therefore in doubt",
}


class FitFindings:
    """Takes each fit's outcome in turn, and fills in the plan's `estimates`."""

    def __init__(self, plan: Plan, fit: FitPlan) -> None:
        self._plan, self._fit = plan, fit
        shape, spaces = fit.grid.shape, [x.space for x in fit.parameters.values()]
        self._slices = dict(zip(fit.parameters, entry_slices(spaces), strict=True))
        self._diagnostics = np.empty((len(DIAGNOSTICS), *shape, len(fit.columns)))
        self._statuses = np.empty(shape, "i1")
        self._limits = {
            name: np.full((2, *x.grid.shape, x.entries), np.nan) for name, x in fit.intervals.items()
        }
        self._counts = np.zeros(len(KERNEL_FAULTS) + len(fit.job.checks) + 1, int)
        self._causes: dict[int, str] = {}
        self._solver_error = 0.0
        # For each status, the fits that it holds of, and the fitted values that it holds of in any of them.
        self._points: dict[FitStatus, list[tuple[int, ...]]] = defaultdict(list)
        self._doubted = np.zeros((len(FitStatus), len(fit.columns)), bool)
        self._limit_doubts = Counter[tuple[str, LimitDoubt]]()
        self._impossible = np.zeros(0)

    def add(self, index: int, outcome: FitOutcome) -> None:
        fit = self._fit
        point = fit.grid.point(index)
        at = dict(zip(fit.grid.names, point, strict=True))
        for name, rows in (self._slices | {LOG_LIKELIHOOD: slice(-1, None)}).items():
            _, values, dims = fit.estimates[name]
            own = values[*(at.get(dim, slice(None)) for dim in dims), ...]
            own[...] = outcome.values[rows].T.reshape(own.shape)
        self._diagnostics[0][point], self._diagnostics[1][point] = outcome.mixing
        self._statuses[point] = outcome.status
        if outcome.limits.size:
            self._add_limits(point, outcome)
        for cause in np.flatnonzero(outcome.counts).tolist():
            if cause and cause not in self._causes:
                self._causes[cause] = self._why(cause, point, outcome.examples[cause])
        self._counts += outcome.counts
        self._solver_error = max(self._solver_error, *outcome.solver_error)
        self._doubted |= outcome.doubts
        for status in np.flatnonzero(outcome.doubts.any(axis=1)).tolist():
            self._points[FitStatus(status)].append(point)
        if len(outcome.impossible):
            self._impossible = outcome.impossible

    def _add_limits(self, point: tuple[int, ...], outcome: FitOutcome) -> None:
        first = 0
        for name, interval in self._fit.intervals.items():
            for own in interval_points(self._fit, interval, point):
                columns = slice(first, first := first + interval.entries)
                self._limits[name][0][own], self._limits[name][1][own] = outcome.limits[:, columns]
                for suffix, doubts in zip(LIMITS, outcome.limit_doubts[:, columns], strict=True):
                    self._limit_doubts.update((name + suffix, LimitDoubt(x)) for x in doubts if x)

    def _why(self, cause: int, point: tuple[int, ...], example: Array) -> str:
        """What follows a count of failed runs, to say why they failed. A failed check has the values of an example."""
        fit = self._fit
        if cause < len(KERNEL_FAULTS):
            return f"in which {KERNEL_FAULTS[cause].cause}"
        if cause == len(self._counts) - 1:
            return "in which a density was undefined, as it is for a negative mean count or sd"
        columns = {
            name: np.array([x]) for name, x in (*zip(fit.columns, example, strict=True), *fit.held.items())
        }
        grid = Grid((*fit.grid.axes, Axis("", np.zeros(1), columns, {})))
        check = fit.job.checks[cause - len(KERNEL_FAULTS)]
        return f"like one in which {explain(check, grid, (*point, 0), self._plan.dimensions)}"

    def refuse_if_nothing_fits(self) -> None:
        if (self._statuses == FitStatus.no_value).all():
            cause = (
                f"of {self._counts.sum():,} draws from the priors, none or too few give the data a chance."
            )
            raise self._fit.place.error(f"{cause} {self._why_no_value()}. {self._failures()}".strip())

    def _why_no_value(self) -> str:
        names = [name for name, _ in self._fit.job.outputs if name != TOTAL]
        impossible = [name for name, share in zip(names, self._impossible, strict=False) if share > 0.99]
        if first_rows := [name for name in impossible if name in self._fit.first_rows]:
            return (
                f"The first row of {listing(first_rows)} lies at the start of the run, where change(…) is 0. "
                "Start the run one interval earlier"
            )
        if impossible:
            return (
                f"Some row of {listing(impossible)} is impossible in nearly every run, as a count above 0 is where the mean "
                "is 0. Check the times of the rows, the initial values and the priors"
            )
        return "Move or narrow the priors"

    def _failures(self) -> str:
        """A sentence on the runs that have failed, or ""."""
        if not (failed := int(self._counts[1:].sum())):
            return ""
        causes = sorted(self._causes, key=lambda cause: -self._counts[cause])
        reasons = "; ".join(f"{self._counts[x]:,} {self._causes[x]}" for x in causes[:3])
        return (
            f"{failed:,} of the fit's {self._counts.sum():,} runs failed, and count as impossible: {reasons}."
        )

    def store(self, store: Store) -> None:
        fit, variables = self._fit, store.contents.variables

        def write(name: str, values: Array, dims: tuple[str, ...]) -> None:
            """`values` lie along these `dims`, and are the same along the variable's others."""
            shape = store.contents.shape(name)
            own = [size if dim in dims else 1 for dim, size in zip(variables[name].dims, shape, strict=True)]
            store.write(name, (), np.broadcast_to(values.reshape(own), shape))

        for name, estimate in fit.estimates.items():
            write(name, estimate.values, estimate.dims)
        for name, rows in self._slices.items() if fit.draws else ():
            for suffix, values in zip(DIAGNOSTICS, self._diagnostics, strict=True):
                write(name + suffix, values[..., rows], variables[name + suffix].dims)
        for name, interval in fit.intervals.items():
            for suffix, values in zip(LIMITS, self._limits[name], strict=True):
                write(name + suffix, values, (*interval.grid.names, *interval.dims))
        write(FIT_STATUS, self._statuses, fit.grid.names)
        variables[FIT_STATUS].attrs.update(
            runs=int(self._counts.sum()), failed_runs=int(self._counts[1:].sum())
        )
        if fit.method.estimate_error:
            variables[LOG_LIKELIHOOD].attrs["solver_error"] = self._solver_error

    @property
    def notes(self) -> list[str]:
        return [line] if (line := self._failures()) else []

    @property
    def warnings(self) -> list[str]:
        fit, lines = self._fit, []
        flat = "The priors alone decide there" if fit.draws else "Other values fit as well as these"
        words = {
            "flat": f"{flat}. Hold such a parameter fixed, or fit a combination of them",
            "error": self._solver_error,
            "ess": np.nan_to_num(np.fmin.reduce(self._diagnostics[0], None, initial=math.inf)),
            "no_value": self._why_no_value(),
        }
        for status, text in (_OF_EITHER | (_OF_DRAWS if fit.draws else _OF_BEST)).items():
            if points := self._points.get(status):
                where = f" at {len(points):,} of {fit.grid.size:,} settings, such as {fit.grid.describe(points[0])}"
                reason = text.format(names=self._names(self._doubted[status]), **words)
                lines.append(
                    f"The fit is in doubt{where if fit.grid.axes else ''} ({status.name}): {reason}."
                )
        for (name, doubt), count in self._limit_doubts.items():
            total = self._limits[name.rpartition("_")[0]][0].size
            where = f"At {count:,} of its {total:,} values, " if total > 1 else ""
            lines.append(f"{where}{name} {_OF_LIMITS[doubt]}.")
        return lines

    def _names(self, chosen: Array) -> str:
        """Some fitted values in words. A parameter's labels are named only if some are not among them."""
        names = []
        for name, rows in self._slices.items():
            if chosen[rows].all():
                names.append(name)
            else:
                space = self._fit.parameters[name].space
                names += [
                    f"{name} ({self._plan.dimensions.describe(space, x)})"
                    for x in np.flatnonzero(chosen[rows]).tolist()
                ]
        return listing(names)
