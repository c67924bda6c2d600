"""One call of a reduction: binds its arguments, and gives it windows, lengths, checks and results."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from sweepcore.backend.lookup import pack_knots
from sweepcore.base import limits
from sweepcore.base.dimensions import CYCLE, TIME
from sweepcore.base.errors import InputError, suggest
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.perturbation import perturbation_of
from sweepcore.language.checks import Check
from sweepcore.language.delays import pasts_in
from sweepcore.language.graph import ZERO, Constant, Depends, Node, as_constant
from sweepcore.language.interpolation import DataSeries, look_up, piece
from sweepcore.language.noise import has_white_noise
from sweepcore.language.syntax import UnboundName
from sweepcore.planner.fit.observed import around_draws, has_draws, observed_functions
from sweepcore.planner.requests import ResultTraits, Use
from sweepcore.solver.reductions import REDUCTIONS
from sweepcore.solver.reductions.reducer import Reduction


def bind_reduction(
    dynamics: Dynamics, use: Use, first: Node, *others: Node, kind: Callable[..., "BoundCall"] | None = None
) -> Node:
    """The value of a call of a reduction, from its arguments as they were parsed. `kind` may stand for `BoundCall`."""
    scope, function = use.scope, REDUCTIONS[use.name]
    data = None
    if function.of_data:
        data, others = others[0], ()
    if function.of_times:
        others = (first, *others)
    use.refuse_outputs_in(others if function.of_event else (first, *others))
    if function.of_times:
        value = ZERO
    elif function.of_event:
        value = _counted(dynamics, use, first)
    else:
        value = scope.bind(use.expression, first, {**function.within, **observed_functions(dynamics, use)})
    if has_white_noise(value):
        cause = "white noise has no value at any instant, so only the rate of a state or a flow can read it."
        raise use.error(f"{cause} For its integral, add a state with that rate. Or give it a timescale.")
    arguments = [as_constant(scope.static(use.expression, other), "window") for other in others]

    def reduced(part: Node) -> Node:
        return function.build((kind or BoundCall)(dynamics, use, part, arguments, data))

    node = around_draws(value, reduced) if scope.context.fit and has_draws(value) else reduced(value)
    if function.keeps_units:
        use.results.units[node] = use.results.units_of(value)
    return node


def _counted(dynamics: Dynamics, use: Use, part: Node) -> Node:
    """What stands for the flow or the event that a parsed argument names."""
    scope = use.scope
    if flow := scope.flow_named(part):
        jumps = dynamics.method.moves_individuals or has_white_noise(scope.declared(flow))
        return scope.running_total(flow) if jumps else scope.declared(flow)
    firings = {x.written.name: x.event.firing for x in dynamics.bound_events if x.written.name}
    name = part.name if isinstance(part, UnboundName) else ""
    if name not in firings:
        known = [*firings, *scope.model.flows, *scope.context.sweep.equilibria]
        hint = suggest(name, known) if known else 'Give the event one, with name = "…".'
        cause = "this counts an event's firings or a flow, and takes its name."
        remedy = "For the time during which a condition holds, write integral(condition)."
        raise use.expression.error(f"{cause} {hint} {remedy}", name)
    return firings[name]


@dataclass(frozen=True)
class BoundCall:
    """The `ReductionCall` that a reduction is given. `data` is the parsed argument that names a data series."""

    dynamics: Dynamics
    use: Use
    value: Node
    arguments: list[Node]
    data: Node | None

    def window(self, *times: Node, wide: bool = False) -> tuple[Node, Node]:
        start, stop, roundoff = self.dynamics.start, self.dynamics.stop, self.dynamics.roundoff
        if not times:
            return start, stop
        begin, end = times[0], times[-1]
        what, shown = ("the time {}", [begin]) if begin is end else ("the window from {} to {}", [begin, end])
        inside = (begin >= start - roundoff) & (end <= stop + roundoff)
        cause = what + " is outside the run, from {} to {}"
        self.require(inside, cause, "Move it, or change [time].", *shown, start, stop)
        ordered = end > begin + roundoff if wide else end >= begin - roundoff
        self.require(ordered, "the window from {} to {} is empty", "Put the earlier time first.", begin, end)
        return begin, end

    def saved_times(self) -> tuple[Node, int]:
        times = self.dynamics.saved_times
        if not np.array_equal(times, self.use.results.labels.get(TIME, times)):
            message = "a series needs the same start and stop in the control. Make them numbers."
            raise self.dynamics.place.error(message)
        return Constant("save_every", self.dynamics.save_every), len(times)

    def cycles(self, n: Node) -> int:
        if n.known is None or not 1 <= n.known <= limits.MAX_CYCLES or n.known % 1:
            raise self.error(f"n must be one whole number for all points, from 1 to {limits.MAX_CYCLES:,}.")
        if (others := self.use.results.labels.get(CYCLE)) is not None and len(others) != n.known:
            message = f"a sweep has one n, the length of the dimension cycle, and elsewhere it is {len(others)}. Make them equal."
            raise self.error(message)
        return int(n.known)

    def require(self, holds: Node, cause: str, remedy: str, *values: Node) -> None:
        self.use.require(Check(holds, self.use.expression.place, cause, remedy, values))

    def refuse_jumps(self, reason: str) -> None:
        if (method := self.dynamics.method).moves_individuals:
            raise self.error(f"{self.use.name} is not offered with {method.method}: {reason}.")

    def refuse_noise(self, reason: str) -> None:
        if self.dynamics.noises:
            raise self.error(f"{self.use.name} is not offered for a model with noise: {reason}.")

    def require_tangent(self) -> None:
        equations, events = self.dynamics.with_flows(self.use.scope), self.dynamics.bound_events
        if pasts_in(e.rate for e in equations) or any(event.has_delays for event in events):
            cause = "lyapunov is not offered with a delay, or with an event that acts after a wait"
            raise self.error(f"{cause}: the whole past would have to be perturbed. Use maxima or strobe.")
        if any(argument.space for argument in self.arguments):
            raise self.error("the whole system has one exponent. Give one time for all patches and groups.")
        if any(Depends.STATE in rate.depends for rate in self.dynamics.event_rates):
            cause = "lyapunov is not offered where a random event's rate or guard follows the states"
            remedy = "Give it a rate that depends on parameters and time alone."
            raise self.error(f"{cause}: a perturbation would move its times. {remedy}")
        if not perturbation_of(equations, self.dynamics.events).states:
            message = "lyapunov has nothing to perturb: no rate or event reads a state that changes smoothly."
            raise self.error(message)

    def data_series(self) -> tuple[DataSeries, Collection[DataSeries]]:
        context = self.use.scope.context
        name = self.data.name if isinstance(self.data, UnboundName) else ""
        if name not in context.data:
            hint = suggest(name, context.data) if context.data else "Add one to [data]."
            raise self.error(f"its second argument is the name of a data series. {hint}")
        series = context.data[name]
        if series.period:
            raise self.error(
                f"{name} has a period, so its times have no end. Give its rows for the whole run instead."
            )
        return series, context.data.values()

    def data_window(self, series: DataSeries, *, whole_intervals: bool) -> tuple[Node, Node]:
        start, stop, roundoff = self.dynamics.start, self.dynamics.stop, self.dynamics.roundoff
        describe = self.use.scope.context.calendar.describe
        ends = series.interval_ends if whole_intervals else series.times
        first = look_up(piece(start - roundoff, series.knots) + 1, series.knots)
        last = look_up(piece(stop + roundoff, series.lookup_table(pack_knots(ends))), series.knots)
        what, how = ("intervals", " wholly or in part") if whole_intervals else ("times", "")
        span = f"from {describe(series.times[0])} to {describe(ends[-1])}"
        cause = f"the {what} of {series.name}, {span}, are all{how} outside the run, from {{}} to {{}}"
        self.require(first <= last, cause, "Change [time].", start, stop)
        return first, last

    def note(self, *notes: str) -> None:
        self.use.requests.notes += notes

    def traits(self, reduction: Reduction) -> ResultTraits:
        along = reduction.reducer.along
        return ResultTraits(
            space=reduction.space,
            along=along,
            labels=self.dynamics.saved_times if along is TIME else 1 + np.arange(reduction.length or 0),
            operand=reduction.value,
            may_be_missing=reduction.reducer.may_be_missing,
            is_random=self.use.scope.context.sweep.is_random,
        )

    def result(self, reduction: Reduction) -> Node:
        return self.use.result(reduction, self.traits(reduction))

    def error(self, message: str) -> InputError:
        return self.use.error(message)
