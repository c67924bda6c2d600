"""A planned fit: what is fitted, the jobs that give the likelihood, and the places for what is found."""

from enum import IntEnum
from typing import NamedTuple

from sweepcore.base.errors import Place
from sweepcore.inputs.distributions import Distribution
from sweepcore.inputs.grid import Grid
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space
from sweepcore.plan.job import Job
from sweepcore.solver.methods.method import Method

# The names under which a fit's jobs give the log likelihood, and the value whose limits are sought.
TOTAL, PROFILED = "#total", "#profiled"
# What is added to a parameter's name for its diagnostics, and to a name in `intervals` for its limits.
DIAGNOSTICS = {"_ess": "effective sample size", "_rhat": "R-hat"}
LIMITS = {"_low": "lower 95% profile limit", "_high": "upper 95% profile limit"}


class FitStatus(IntEnum):
    """Whether a fit can be trusted. The names and values are part of the result's format, and the first are `Refined`'s."""

    ok = 0
    at_edge = 1
    not_settled = 2
    beside_failure = 3
    flat = 4
    no_value = 5
    runs_disagree = 6
    few_draws = 7
    inaccurate = 8


class FittedParameter(NamedTuple):
    """A parameter with its `prior`. A job reads each entry of its `space` from one of the `columns`.

    `natural_ends` are values that it could not pass in any case, so that draws may well crowd against them.
    """

    prior: Distribution
    space: Space | None
    columns: list[str]
    natural_ends: tuple[float, ...]
    place: Place


class Interval(NamedTuple):
    """A value whose profile limits are sought at each point of a `grid`. Its `job` gives it as PROFILED, beside the TOTAL.

    It has so many `entries`, along its own `dims`.
    """

    job: Job
    grid: Grid
    dims: tuple[str, ...]
    entries: int


class Estimate(NamedTuple):
    """A fitted parameter or the log likelihood, whose `node` reads its `values`.

    Those lie along its `dims`: the fit's axes, the draws and its own. They are examples until the fit fills them in, which
    is before the sweep's own job is run or sent to a worker.
    """

    node: Node
    values: Array
    dims: tuple[str, ...]


class FitPlan(NamedTuple):
    """There is one fit for each point of the `grid`, which has the axes that the likelihood reads.

    Attributes:
        job: It gives each data series' log likelihood under that series' name, and their TOTAL.
        method: The method that steps the fit's jobs.
        held: The columns of the axes of cases that are held at one case while fitting.
        draws: How many are wanted, or None for the best fit.
        first_rows: The data series whose first count lies at the start of the run, where nothing has changed yet.
    """

    job: Job
    method: Method
    grid: Grid
    held: dict[str, float]
    parameters: dict[str, FittedParameter]
    draws: int | None
    seed: int
    intervals: dict[str, Interval]
    estimates: dict[str, Estimate]
    first_rows: list[str]
    place: Place

    @property
    def columns(self) -> list[str]:
        """The column of each fitted value. A point of the search has them in this order."""
        return [column for parameter in self.parameters.values() for column in parameter.columns]
