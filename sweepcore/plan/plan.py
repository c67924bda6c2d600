"""The plan of a sweep: everything that later stages need to know of it, as one plain value."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base.dimensions import QUANTILE, Dimension
from sweepcore.base.errors import Place
from sweepcore.groups.dimensions import Dimensions
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.grid import Grid
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.inputs.samples import Samples
from sweepcore.language.graph import Depends, Node
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space
from sweepcore.language.traverse import walk
from sweepcore.model.definition import Parameter
from sweepcore.network.network import Network
from sweepcore.plan.fit import FitPlan
from sweepcore.plan.job import Job
from sweepcore.plan.patch_map import PatchMap
from sweepcore.plan.record import Record
from sweepcore.plan.summaries import Noise, Summary
from sweepcore.solver.methods.method import Method
from sweepcore.solver.stepping import SteppingProgram
from sweepcore.tables.dates import Calendar

# A threshold's condition is stored under the threshold's name with this added.
CONDITION = "_condition"
# With `estimate_error = "all"`, an output's error is stored under its name with this added.
ERROR = "_error"
# A job also computes, under an output's name with this added, whether the output compares a division by zero.
ZERO_DIVISOR = "#zero_divisor"
# And it computes the condition of each `Remark`, under this name with a number added.
REMARK = "#remark"


class Output(NamedTuple):
    """One variable of the result.

    Attributes:
        dims: Its own dimensions, which follow the grid's.
        baseline_of: The output of which it is exactly the baseline, or "".
        is_difference: Whether it sets a point against its baseline.
        may_be_missing: Whether NaN is an answer, as it is for the time of something that never happens.
        missing_means: What figures say of such a NaN, or "" for their usual words.
        label: What figures call it, or "".
        exponent_note: How to read the Lyapunov exponent in it, or "" if it has none.
        divides: Whether it, or anything that it reduces, has a divisor that could be zero.
        has_domain: Whether it, or anything that it reduces, takes a root or a logarithm.
        error_of: The output whose error it holds, or "".
        predicts: The data series of which it is exactly a series of random observations or of their mean, or "".
    """

    node: Node
    text: str
    dims: tuple[str, ...]
    units: str
    baseline_of: str
    is_difference: bool
    may_be_missing: bool
    missing_means: str
    label: str
    exponent_note: str
    divides: bool
    has_domain: bool
    error_of: str = ""
    predicts: str = ""


class Remark(NamedTuple):
    """A warning for the points at which a condition `holds`, which do not fail. It gives the `finding`, those points, and the `advice`."""

    holds: Node
    finding: str
    advice: str


class StoredValue(Node):
    """An output or a summary, as a threshold's condition reads it. `level` is a position along the quantiles."""

    depends = Depends.RESULT

    def __init__(self, name: str, space: Space | None, level: int | None) -> None:
        self.name, self.space, self.level = name, space, level


class Threshold(NamedTuple):
    """One entry of [thresholds]. `condition` names the variable over `grid` that is 1 where the `text` holds.

    That variable is an output, unless the condition reads summaries. Then it has a graph `of_summaries`.
    `change` says whether the "first" or the "last" change along the axis is wanted.
    """

    axis: Axis
    condition: str
    text: str
    grid: Grid
    change: str
    of_summaries: Node | None = None
    noise: Noise = Noise.NONE

    @property
    def reads(self) -> list[str]:
        """The stored variables that the threshold is found from."""
        if self.of_summaries is None:
            return [self.condition]
        return list(dict.fromkeys(x.name for x in walk([self.of_summaries]) if isinstance(x, StoredValue)))


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Nothing after planning reads the sweep's tables or its model again.

    Attributes:
        place: The sweep's file, for messages.
        programs: The runs that are stepped, in terms of the axes.
        summaries: Each comes after any summary that it is of.
        labels: The labels along each dimension that the sweep adds to its axes, patches and groups.
        keeps_outputs: Whether the result holds the outputs, or only their summaries over replicates.
        case_values: The coordinates along an axis besides its own labels.
        parameters: The model's descriptions of its parameters.
        plots: The [plots] table, which is stored as it was written.
    """

    place: Place
    model_name: str
    grid: Grid
    job: Job
    method: Method
    programs: tuple[SteppingProgram, ...]
    outputs: dict[str, Output]
    remarks: dict[str, Remark]
    thresholds: dict[str, Threshold]
    summaries: dict[str, Summary]
    labels: dict[Dimension, Array]
    samples: Samples | None
    fit: FitPlan | None
    keeps_outputs: bool
    network: Network | None
    patch_map: PatchMap | None
    dimensions: Dimensions
    calendar: Calendar
    data: dict[str, DataSeries]
    case_values: dict[str, tuple[Axis, Array]]
    parameters: dict[str, Parameter]
    plots: dict[str, Any]
    record: Record
    notes: list[str]
    warnings: list[str]

    @property
    def is_large(self) -> bool:
        """Whether a point is costly, as it is on a network or with many groups."""
        return bool(self.network) or not all(dim.tiny for dim in self.dimensions.dims.values())

    @property
    def has_analyses(self) -> bool:
        """Whether anything is made of many points, which may take further runs."""
        return bool(self.thresholds or self.samples or self.summaries or self.fit)

    @property
    def levels(self) -> Array:
        """The levels of the summaries' quantiles."""
        return self.labels.get(QUANTILE, np.empty(0))

    @property
    def stored_grid(self) -> Grid:
        """The axes that the result has."""
        return self.grid if self.keeps_outputs else self.grid.without(REPLICATE)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of every dimension that the result could have."""
        own = {dim.name: len(labels) for dim, labels in self.labels.items()}
        own |= {name: len(labels) for name, labels in self.dimensions.stored.items()}
        return own | dict(zip(self.grid.names, self.grid.shape, strict=True))
