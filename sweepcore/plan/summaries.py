"""A planned summary: what is taken of which variable, over which of its dimensions."""

from enum import IntEnum
from typing import NamedTuple

from sweepcore.base.dimensions import QUANTILE
from sweepcore.inputs.distributions import Bounded
from sweepcore.language.operations import Array

QUANTILES = "quantiles"


class Refined(IntEnum):
    """How the refining of one setting ended. The names and values are part of the result's format."""

    settled = 0
    at_edge = 1
    not_settled = 2
    beside_failure = 3
    flat = 4
    no_value = 5
    incomplete = 6
    noisy = 7


class Noise(IntEnum):
    """Whether a variable rests on random runs. In a mean, sd or quantile over enough replicates, that is MEASURABLE."""

    NONE = 0
    MEASURABLE = 1
    UNKNOWN = 2


class Location(NamedTuple):
    """Where a least or greatest value is reached: `labels` has the answer for each position along `dim`."""

    dim: str
    name: str
    labels: Array


class FreeParameter(NamedTuple):
    """A parameter that `refine` may move within its `span`, from its place along `dim`."""

    dim: str
    span: Bounded


class Summary(NamedTuple):
    """One entry of [summaries].

    Attributes:
        name: The name of its variable. The variables that come with it add a suffix.
        sizes: The dimensions of the variable that it is `of`, in order, and their lengths.
        take: A statistic's name, or QUANTILES.
        levels: The quantiles that it asks for.
        locations: The further variables that say where its `min` or `max` is reached.
        free: The parameters that it refines. It is empty without `refine`.
        follows_thresholds: Whether it is of a threshold, or of a summary of one.
        error_along: For a mean with a standard error, the dimension along which its values are independent.
        noise: What chance does to it.
        bias_names: The variables of its bias from `dt` and of that estimate's standard error, if it has those.
    """

    name: str
    of: str
    sizes: dict[str, int]
    over: tuple[str, ...]
    take: str
    levels: tuple[float, ...]
    locations: dict[str, Location]
    free: dict[str, FreeParameter]
    follows_thresholds: bool
    error_along: str
    noise: Noise
    bias_names: tuple[str, ...] = ()

    @property
    def has_error(self) -> bool:
        return bool(self.error_along)

    @property
    def sign(self) -> int:
        """1 for a `min`, -1 for a `max`, and else 0."""
        return {"min": 1, "max": -1}.get(self.take, 0)

    @property
    def over_shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.over)

    @property
    def noise_names(self) -> list[str]:
        """The standard errors of a refined value and of each of its places, if its noise can be measured."""
        if not self.free or self.noise is not Noise.MEASURABLE:
            return []
        return [self.error_name, *(f"{self.name}_{name}_se" for name in self.free)]

    @property
    def kept(self) -> dict[str, int]:
        """The dimensions along which the summary has a value for each setting."""
        return {dim: size for dim, size in self.sizes.items() if dim not in self.over}

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.kept, QUANTILE.name) if self.take == QUANTILES else tuple(self.kept)

    @property
    def error_name(self) -> str:
        return f"{self.name}_se"

    @property
    def status_name(self) -> str:
        return f"{self.name}_status"

    @property
    def numbers(self) -> list[str]:
        """The summary's variables that hold numbers, which other summaries and thresholds may read."""
        located = (name for name, location in self.locations.items() if location.labels.dtype != object)
        return [self.name, self.error_name, *located] if self.has_error else [self.name, *located]
