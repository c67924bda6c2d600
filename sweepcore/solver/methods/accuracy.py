"""What a method estimates its error from, and what it reports: trials on a sample of the sweep's points."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.solver.faults import Cause
from sweepcore.solver.program import Outcome, Settings

# A relative error for each stepped output, by its name.
Errors: TypeAlias = dict[str, float]
WARNING_LEVEL = 1e-3
_CHAOS = (
    "Far shorter steps do not mend it: the run is chaotic. "
    "Ask for a mean or an extreme over a long window, and not for the value at one time."
)
_ROUNDING_OF_STATES = (
    "Far shorter steps do not mend it: rounding decides the solution, as when a share comes within 1e-16 of 1 or a "
    "state falls below 1e-290, and later returns. Write the equation for its logarithm or its logit."
)
_UNDERFLOW = "rounding decides the solution: a state falls below 1e-290, and later returns. Write the equation for its logarithm."
_CHECK_FAILED = "the run that checks them, with shorter steps, failed. See whether their values hold at another tolerance or dt."
_ROUNDING_OF_OUTPUTS = (
    "Far shorter steps do not mend it, though the states agree: rounding decides the output, like the time of a flat "
    "peak, a level that is only approached, a comparison of equal values, or the exponent of an invader that is a "
    "difference of states. Compare with a level that is passed, or make the difference a state."
)


class CannotTakeOver(Exception):
    """The stepper that a `Rerun` names cannot solve the problem."""


class Rerun(Protocol):
    """Runs the points at these positions in a batch again, with some settings changed, and perhaps by another `Stepper`."""

    def __call__(self, points: Array, changed: Settings, stepper: type[Any] | None = None) -> Outcome: ...


def replace_points(results: list[Array], points: Array, rerun: list[Array], chosen: Array) -> None:
    """Overwrites `results` with those of a `rerun` of some `points`, where `chosen`, as (len(points),), is true."""
    for values, new in zip(results, rerun, strict=True):
        values[..., points[chosen]] = new[..., chosen]


def results_agree(coarse: list[Array], fine: list[Array], share: float) -> Array:
    """Whether each point's results, each as (entries, length, points), differ by at most a share of their greatest size."""
    agree = []
    for a, b in zip(coarse, fine, strict=True):
        size = np.where(np.isfinite(b), abs(b), 0).max(axis=(0, 1))
        with np.errstate(all="ignore"):
            close = (abs(a - b) <= share * size) | (a == b) | (np.isnan(a) & np.isnan(b))
        agree.append(close.all(axis=(0, 1)))
    return np.asarray(np.all(agree, axis=0))


class Trial(NamedTuple):
    """What running the sample twice showed.

    Attributes:
        errors: How far each stepped output differs between the two runs, relative to its largest magnitude in the
            sample. That includes the values behind a comparison. It is NaN if there is nothing to compare.
        rounding: How much of that difference rounding could explain.
        change: The largest relative difference in what the kernels gave, before outputs were made of it.
        failed: For each point, whether it failed in a way that a long step can bring about.
        failed_twice: For each point, whether it has `failed`, and in both runs.
        hardest: The positions of the points with the largest differences and the largest magnitudes.
        seconds_per_point: The kernels' time in the coarse run.
        unchecked: The `Cause` for each point that failed in the finer run alone.
        worst: For each output, a sentence that names the points at which it differs most.
        states_differ: Whether the two runs end in states that differ by far more than rounding, at any point.
    """

    errors: Errors
    rounding: Errors
    change: float
    failed: Array
    failed_twice: Array
    hardest: Array
    seconds_per_point: float
    unchecked: Sequence[int] = ()
    worst: Mapping[str, str] = MappingProxyType({})
    states_differ: bool = False

    def excess(self, level: float) -> Errors:
        """The errors above a level that finer settings could lower."""
        return {name: error for name, error in self.errors.items() if error > max(level, self.rounding[name])}

    def warnings(self, errors: Errors, level: float, remedy: Callable[[Errors], str]) -> list[str]:
        """What to say of the estimated `errors` that are above a level. `remedy` advises on the `excess`."""
        lines = [
            f"{name} is zero to within rounding at the sampled points, so its estimated error ({errors[name]:.1e}) is large."
            for name, error in self.errors.items()
            if WARNING_LEVEL < error <= self.rounding[name]
        ]
        if excess := self.excess(level):
            worst = ", ".join(f"{name} ({errors[name]:.1e})" for name in excess)
            where = self.worst.get(max(excess, key=excess.__getitem__), "")
            lines.append(f"The estimated error is large beside the size of {worst}.{where} {remedy(excess)}")
        reasons = Counter(_UNDERFLOW if cause == Cause.STALLED else _CHECK_FAILED for cause in self.unchecked)
        lines += [
            f"The error is unknown at {n} of the sampled points, since {why}" for why, n in reasons.items()
        ]
        return lines


class Trials(Protocol):
    """A sample of a sweep's points, spread over its grid, or all of them, that can be run with any settings."""

    @property
    def span(self) -> float:
        """The length of the longest run."""

    @property
    def latest(self) -> float:
        """The greatest magnitude of any time in a run."""

    @property
    def frequency(self) -> float:
        """The greatest angular frequency of any sine or cosine of time, or 0."""

    @property
    def is_large(self) -> bool:
        """Whether a point is expensive, as it is on a network or with many groups."""

    @property
    def has_noise(self) -> bool:
        """Whether noise moves any state that the outputs need."""

    @property
    def may_be_chaotic(self) -> bool:
        """Whether the model has room for chaos: events, a delay, or three variables, of which time can be one."""

    def compare(self, settings: Settings, *, estimate: bool = True) -> Trial:
        """Runs the sample with these settings and the method's finer ones, or else only measures what a point costs."""

    def stalls(self, settings: Settings) -> bool:
        """Whether a state loses its digits, and should then move away, at any point. See `mechanisms/stalls.py`."""

    def widen(self, settings: Settings) -> bool:
        """Makes the sample the whole sweep, if that is cheap to run with these settings. Says whether it has grown."""

    def among(self, points: Array) -> "Trials":
        """Trials on just the points at these positions in the sample."""

    def failures(self, points: Array, settings: Settings) -> int:
        """How many of these points fail with these settings. `points` is true or false for each, as in a `Trial`."""


def why_no_remedy(trials: Trials, settings: Settings, trial: Trial) -> str:
    """Why an error is still large in a `trial` with the finest `settings` that are worth trying."""
    if not trial.states_differ:
        return _ROUNDING_OF_OUTPUTS
    return _CHAOS if trials.may_be_chaotic and not trials.stalls(settings) else _ROUNDING_OF_STATES


@dataclass(frozen=True)
class Calibration:
    """The settings that a sweep will run with, and what is known of them.

    Attributes:
        seconds_per_point: What a point costs, which sizes the blocks.
        for_reruns: Further settings, which only the sweep itself runs with. `Stepper.rerun` reads them.
        attrs: What the result records of the method, such as `dt`.
        errors: Each stepped output's estimated error.
        steps: What a dry run says of the number of steps.
    """

    settings: Settings
    seconds_per_point: float
    for_reruns: Settings = field(default_factory=dict)
    attrs: dict[str, str | float] = field(default_factory=dict)
    errors: Errors = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    steps: str = "chosen while stepping"
