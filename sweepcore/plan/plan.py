"""The plan of a sweep: everything that later stages need to know of it, as one plain value."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sweepcore.base.errors import Place
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.model.model import Parameter
from sweepcore.network.structure import Structure
from sweepcore.plan.axes import Axis
from sweepcore.plan.grid import Grid
from sweepcore.plan.job import Job
from sweepcore.plan.record import Record
from sweepcore.plan.samples import Samples
from sweepcore.solver.methods.method import Method
from sweepcore.solver.stepping import SteppingProgram

# A threshold's condition is stored under the threshold's name with this added.
CONDITION = "_condition"
# A job also computes, under an output's name with this added, whether the output compares a division by zero.
ZERO_DIVISOR = "#zero_divisor"


class Output(NamedTuple):
    """One variable of the result.

    Attributes:
        dims: Its own dimensions, which follow the grid's.
        control_of: The output of which it is exactly the baseline, or "".
        is_difference: Whether it sets a point against its control.
        may_be_missing: Whether NaN is an answer, as it is for the time of something that never happens.
        divides: Whether it, or anything that it reduces, has a divisor that could be zero.
    """

    node: Node
    text: str
    dims: tuple[str, ...]
    units: str
    control_of: str
    is_difference: bool
    may_be_missing: bool
    divides: bool


class Threshold(NamedTuple):
    """`condition` is the name of the output that is 1 where the condition holds."""

    axis: Axis
    condition: str


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Nothing after planning reads the sweep's tables or its model again.

    Attributes:
        place: The sweep's file, for messages.
        programs: The runs that are stepped, in terms of the axes.
        times: Those of a series.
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
    thresholds: dict[str, Threshold]
    samples: Samples | None
    structure: Structure | None
    times: Array
    case_values: dict[str, tuple[Axis, Array]]
    parameters: dict[str, Parameter]
    plots: dict[str, Any]
    record: Record
    notes: list[str]
    warnings: list[str]

    @property
    def patches(self) -> list[str]:
        return self.structure.patches.labels if self.structure else []

    @property
    def sizes(self) -> dict[str, int]:
        """The length of every dimension that the result could have."""
        factors = len(self.samples.second) if self.samples else 0
        own = {"patch": len(self.patches), "time": len(self.times), "factor": factors}
        return own | dict(zip(self.grid.names, self.grid.shape, strict=True))
