"""What every reduction is made of: a function that outputs call, and the code that it adds to a kernel."""

from __future__ import annotations

import enum
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Protocol

from sweepcore.base.dimensions import Dimension
from sweepcore.base.errors import InputError
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Node, space_of
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.spaces import Space
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.problem import Reads


class LongRun(enum.Enum):
    """What a reduction says of the long run, which decides how two runs are compared. See `analysis/accuracy/chaos.py`."""

    LEVELS = enum.auto()
    MAXIMA = enum.auto()
    AVERAGE = enum.auto()
    EXPONENT = enum.auto()


class Reduction(NamedTuple):
    """One result of a kernel: what a `reducer` makes of a `value` in the window from `begin` to `end`.

    `parameters` are any further values that the reducer needs. A result along time or cycles has a `length`.
    """

    reducer: type[Reducer]
    value: Node
    begin: Node
    end: Node
    parameters: tuple[Node, ...] = ()
    length: int | None = None

    @property
    def space(self) -> Space | None:
        return space_of(self.value, self.begin, self.end, *self.parameters)

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"value": self.reducer.reads} | dict.fromkeys(("begin", "end", "parameters"), Reads.AS_A_TIME)


class ReductionCall(Protocol):
    """One call of a reduction in an output, such as `mean(x, 150, 200)`."""

    @property
    def value(self) -> Node:
        """The first argument, or 0 if all of them are times."""

    @property
    def arguments(self) -> list[Node]:
        """The other arguments, which are known before the run."""

    def window(self, *times: Node, wide: bool = False) -> tuple[Node, Node]:
        """From the first of these times to the last, or the whole run if there are none.

        A point is invalid if the times are outside its run, or if a `wide` window has no length.
        """

    def saved_times(self) -> tuple[Node, int]:
        """The spacing and the number of the times in a series."""

    def cycles(self, n: Node) -> int:
        """The length of the dimension `cycle`, which this argument gives."""

    def require(self, holds: Node, cause: str, remedy: str, *values: Node) -> None:
        """Makes a point invalid unless this holds. The `cause` has a {} for each of the values."""

    def refuse_jumps(self, reason: str) -> None:
        """Refuses the stochastic methods."""

    def refuse_noise(self, reason: str) -> None:
        """Refuses a model with noise."""

    def require_tangent(self) -> None:
        """Refuses a model that has no Lyapunov exponent. A reducer whose `long_run` is EXPONENT gets the `Tangent`."""

    def data_series(self) -> tuple[DataSeries, Collection[DataSeries]]:
        """The data series that the second argument names, and all the sweep's series."""

    def data_window(self, series: DataSeries, *, whole_intervals: bool) -> tuple[Node, Node]:
        """The first and last of a series' times within the run, or of those whose `whole_intervals` are."""

    def note(self, *notes: str) -> None:
        """Tells the user something about this call."""

    def result(self, reduction: Reduction) -> Node:
        """Asks the kernel for a reduction, and gives the node that stands for its result."""

    def error(self, message: str) -> InputError:
        """An error that points at the call."""


class ReductionFunction(NamedTuple):
    """A function of outputs. `build` gives its value, from one or more results.

    Attributes:
        usage: How it is called, for messages, with {} for its name.
        counts: The allowed numbers of arguments.
        keeps_units: Whether its value has the units of the first argument.
        of_event: Whether the first argument is the name of an event or a flow.
        of_data: Whether the second argument is the name of a data series.
        of_times: Whether all its arguments are times.
        within: Further functions that its first argument may call.
    """

    usage: str
    counts: tuple[int, ...]
    build: Callable[[ReductionCall], Node]
    keeps_units: bool = False
    of_event: bool = False
    of_data: bool = False
    of_times: bool = False
    within: Mapping[str, Signature] = MappingProxyType({})


def over_window(call: ReductionCall, reducer: type[Reducer], value: Node) -> Node:
    """What a reducer makes of a value, between the times that are the call's further arguments, or in the whole run."""
    return call.result(Reduction(reducer, value, *call.window(*call.arguments)))


def windowed(build: Callable[[ReductionCall], Node], *, keeps_units: bool = False) -> ReductionFunction:
    """A function of a value and an optional window."""
    return ReductionFunction("{0}(x) or {0}(x, from, to)", (1, 3), build, keeps_units)


class Reducer(Mechanism):
    """The mechanism that computes one reduction, and puts the answer in `result`.

    Most need only `prepare` and some of the hooks `at_stop`, `after_jump`, `needs_search`, `search` and `after_step`.
    Steps land on the window's ends, and `opens` and `closes` say whether a stop is at one.
    """

    # When it reads its reduction's value.
    reads: ClassVar[Reads]
    # The error of a time is measured against the run's span, and not against the time itself.
    gives_a_time: ClassVar[bool] = False
    # Whether NaN is an answer, as it is for the time of something that never happens.
    may_be_missing: ClassVar[bool] = False
    # What its `length` lies along, if it has one.
    along: ClassVar[Dimension | None] = None
    long_run: ClassVar[LongRun | None] = None

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        return [reduction.reducer(loop, reduction, index) for index, reduction in enumerate(loop.reductions)]

    def __init__(self, loop: StepLoop, reduction: Reduction, index: int) -> None:
        super().__init__(loop)
        self.reduction, self.index, self.result = reduction, index, self.code.result(index)
        self.length = reduction.length or 1
        self.clock.stop_at(reduction.begin)
        self.clock.stop_at(reduction.end)
        self.opens = self.clock.is_at(self.clock.within_run(reduction.begin))
        self.closes = self.clock.is_at(self.clock.within_run(reduction.end))
        self.is_whole_run = reduction.begin is self.clock.start and reduction.end is self.clock.stop
        self.prepare()

    def prepare(self) -> None:
        """Before the first stop: declare variables, and ask the system for integrals and observables."""
