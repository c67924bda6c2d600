"""What every method is made of: its keys in [time], its checks, its error estimate, and its part of a kernel."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive, Schema
from sweepcore.language.checks import Check
from sweepcore.language.graph import ZERO, Node
from sweepcore.solver.methods.accuracy import Calibration, Trials
from sweepcore.solver.reductions.reducer import Reducer
from sweepcore.solver.system import System

Tolerance = Annotated[float, Field(ge=1e-14, le=0.1)]


class Stepper(ABC):
    """Writes the part of a kernel that takes lanes from one stop to the next. Its constructor declares variables.

    A lane's results must not depend on any other lane, to the last bit.
    """

    # How many vector registers a small model's tile spans: enough to hide latency, and few enough not to spill.
    registers: ClassVar[int] = 4
    # About how many variables it has for each state, its stages included. This only feeds the estimate of memory.
    rows_a_component: ClassVar[int] = 12

    def __init__(self, system: System, reducers: Sequence[Reducer], settings: Mapping[str, Node]) -> None:
        self.system, self.code, self.clock = system, system.code, system.clock
        self.reducers, self.settings = reducers, settings

    @abstractmethod
    def start_segment(self) -> None:
        """Prepares to step from `clock.t` to `clock.next_stop`. `code.set` changes only the lanes at a stop."""

    @abstractmethod
    def advance(self) -> None:
        """Steps until some lane reaches its next stop, and sets `clock.at_stop` to say which.

        Each step, in this order:

        1. Takes its stages from `system.slopes`, at times kept between `clock.segment_start` and `clock.segment_end`.
        2. Assigns what `system.observed` gives for its end, and then shows itself to `reduce_step`.
        3. Assigns every component's `value` and `slope`, and what `system.margins` gives.

        The loop needs `leave_unless` or `leave_if_interrupted`, so that Ctrl-C ends it. A lane that cannot go on is
        ended with `clock.fail`.
        """


class Method(Schema):
    """A sweep's [time] table. These keys are common to all methods, and a subclass adds its own as fields."""

    hints: ClassVar = {
        **dict.fromkeys(("step", "h", "delta"), "The step is 'dt'."),
        **dict.fromkeys(("end", "t_end", "tmax", "t_max"), "The end is 'stop'."),
        **dict.fromkeys(("rtol", "atol", "tol"), "Did you mean 'tolerance'?"),
    }
    stepper: ClassVar[type[Stepper]]

    start: Any = 0
    stop: Any = None
    save_every: Positive | None = None
    method: str
    estimate_error: bool = True

    @abstractmethod
    def checks(self, span: Node, place: Place) -> list[Check]:
        """What a point whose run is `span` long must meet. It raises an error at `place` if no point could run."""

    @abstractmethod
    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        """The stepper's settings, for a program made of these expressions.

        Each is usually a `Setting` node, to which `calibrate` gives a value. A `Number` is compiled in.
        """

    @abstractmethod
    def calibrate(self, trials: Trials) -> Calibration:
        """Chooses the value of each `Setting` and estimates the outputs' errors, from runs on a sample of the points."""

    @property
    def overshoot(self) -> Node:
        """The share of a state's greatest size by which it may pass a bound through the method's own error."""
        return ZERO


def step_limit(span: Node, dt: float, most: int, place: Place) -> Check:
    """The check that steps of `dt` are not too many."""
    steps = span / dt
    return Check(
        steps <= most,
        place / "dt",
        f"dt makes {{}} steps a point, and the limit is {most:,}",
        "Lengthen it.",
        (steps,),
    )
