"""What methods with equal steps share: the loop over the steps, the search for `dt`, and Richardson's estimate."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive
from sweepcore.codegen.nodes import LEADING, Variable, at_least, verbatim
from sweepcore.language.checks import Check
from sweepcore.language.graph import (
    ONE,
    ZERO,
    Node,
    Setting,
    T,
    call,
    ceil,
    equal,
    fold,
    is_timeless,
    largest,
    unequal,
    where,
)
from sweepcore.language.operations import OR
from sweepcore.language.traverse import substitute, walk
from sweepcore.solver.interpolant import Step
from sweepcore.solver.methods.accuracy import (
    WARNING_LEVEL,
    Calibration,
    Settings,
    Trial,
    Trials,
    error_warnings,
    rounded_down,
)
from sweepcore.solver.methods.method import Method, Stepper, Tolerance, step_limit
from sweepcore.solver.reductions.reducer import Reducer, reduce_step
from sweepcore.solver.system import Component, Instant, System

# Gives the components' slopes at a share of the step, from 0 to 1, with the components at these values.
SlopesAt: TypeAlias = Callable[[float, list[Node]], list[Node]]
# The count of steps in a lane that has finished.
_IDLE = 2.0**60
_FIRST_STEPS, _MOST_STEPS = 32, 2**22
# A point that still fails with this many steps is taken to fail whatever the step.
_STEPS_FOR_FAILURES, _NETWORK_STEPS_FOR_FAILURES = 2**20, 2**14


def moved(values: list[Node], by: Node, slopes: list[Node]) -> list[Node]:
    """value + by * slope, for each component."""
    return [value + by * slope for value, slope in zip(values, slopes, strict=True)]


class _Ramp(NamedTuple):
    """Something linear in t: its slope, its value at the segment's end, and its change in one step."""

    slope: Node
    last: Variable
    rise: Variable


class FixedStepper(Stepper):
    """Equal steps from each stop to the next. A subclass gives the formula for one step.

    They need no clock inside the loop, which runs until the first lane has used up its own count.
    """

    @abstractmethod
    def step(self, x: list[Node], k1: list[Node], h: Node, slopes_at: SlopesAt) -> list[Node]:
        """The components after a step of length `h`, from their values `x` and their slopes `k1` at its start."""

    def __init__(self, system: System, reducers: Sequence[Reducer], settings: Mapping[str, Node]) -> None:
        super().__init__(system, reducers, settings)
        code, linear = self.code, self.clock.linear
        self.h, self.left = code.variable("h", ZERO), code.variable("steps_left", _IDLE)
        # Time usually enters through linear terms, such as a connectivity that falls evenly. Each is then one
        # multiplication away from its value at the segment's end. A compact kernel's rates take t itself.
        terms = [T] if code.layout.compact else walk(system.stepped(), linear)
        self.ramps = {
            node: _Ramp(
                form.slope,
                *(
                    code.variable(f"{code.names.get(node, 'ramp')}_{part}", ZERO, node.space)
                    for part in ("last", "rise")
                ),
            )
            for node in terms
            if not is_timeless(node) and (form := linear(node))
        }

    def start_segment(self) -> None:
        clock = self.clock
        length = clock.next_stop - clock.t
        steps = at_least(ceil((length - clock.roundoff) / self.settings["dt"]), 1) * self.settings["substeps"]
        h = where(clock.running, length / steps, 0)
        values = {self.h: h, self.left: where(clock.running, steps, _IDLE)}
        for node, ramp in self.ramps.items():
            values |= {ramp.last: substitute([node], {T: clock.segment_end})[0], ramp.rise: ramp.slope * h}
        self.code.set(values)

    def advance(self) -> None:
        code, system = self.code, self.system
        count = code.least("steps", self.left)
        if code.layout.compact:
            self._steps(count, system.components, {})
        elif self.ramps and not code.layout.matrices:
            # Where a tile's registers agree on the clock, what depends on time alone is computed for one of them.
            used = set(walk(system.stepped()))
            common: list[Node] = [
                self.h,
                self.left,
                *(v for ramp in self.ramps.values() for v in (ramp.last, ramp.rise)),
            ]
            common += [node for node in (*system.problem.uniform, *self.clock.sides) if node in used]
            shared = {node: call(LEADING, node) for node in common}
            with code.when(fold(OR, (largest(unequal(*pair)) for pair in shared.items()))):
                self._steps(count, system.components, {})
            with code.otherwise():
                self._steps_by_window(count, shared)
        else:
            self._steps_by_window(count, {})
        left = self.left - verbatim(f"lanes({count})")
        code.set({self.left: left, self.clock.at_stop: equal(left, 0)})

    def _steps_by_window(self, count: str, shared: dict[Node, Node]) -> None:
        """Integrals are left out while no lane is inside their windows."""
        code, system = self.code, self.system
        if not system.windows or ONE in system.windows:
            self._steps(count, system.components, shared)
            return
        with code.when(fold(OR, map(largest, system.windows))):
            self._steps(count, system.components, shared)
        with code.otherwise():
            self._steps(count, system.states, shared)

    def _steps(self, count: str, advanced: list[Component], shared: dict[Node, Node]) -> None:
        """One copy of the loop, which steps the `advanced` components, with `shared` nodes in place of others."""
        code, system, h = self.code, self.system, self.h
        with code.counting("step", count) as done:
            code.leave_if_interrupted()
            to_go = self.left - 1 - verbatim(f"lanes({done})")
            code.names |= {to_go: "to_go", 0.5 * h: "half_h"}
            end = {node: ramp.last - ramp.rise * to_go for node, ramp in self.ramps.items()}

            def instant(share: float) -> Instant:
                return (
                    end
                    if share == 1
                    else {n: end[n] - (1 - share) * ramp.rise for n, ramp in self.ramps.items()}
                )

            x: list[Node] = [c.value for c in system.components]
            k1: list[Node] = [c.slope for c in system.components]
            new = self.step(x, k1, h, lambda share, stage: system.slopes(instant(share), stage))
            if code.layout.compact:
                # Several statements read these, and would each compute them.
                kept = {
                    code.declare(f"new_{c.name}", c.value.space): value
                    for c, value in zip(advanced, new, strict=True)
                }
                code.assign(kept)
                new = list(kept)
            # The slopes at the step's end are the next step's first, and `peak` and `first_time` need them too.
            slopes = system.slopes(end, new)
            values: dict[Variable, Node] = {}
            for component, value, slope in zip(advanced, new, slopes, strict=False):
                values |= {component.value: value, component.slope: slope}
            values |= system.observed(end, new, slopes) | system.margins(end, new)
            code.set(dict(zip(values, code.substitute(values.values(), shared), strict=True)))
            reduce_step(system, self.reducers, Step(self.clock.next_stop - to_go * h, h, ONE))


def _settings(dt: float, substeps: int = 1) -> Settings:
    return {"dt": dt, "substeps": substeps}


class FixedStepMethod(Method):
    """Steps of at most `dt`. With a `tolerance`, that is shortened until every output's estimate meets it.

    A subclass gives its `stepper`, and the `order` of its global error.
    """

    order: ClassVar[int]

    dt: Positive | None = None
    tolerance: Tolerance | None = None

    def checks(self, span: Node, place: Place) -> list[Check]:
        if self.dt is None and self.tolerance is None:
            raise (place / "dt").error("this key is missing. Give dt, or a tolerance such as 1e-6.")
        return [step_limit(span, self.dt, limits.STEPS, place)] if self.dt else []

    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        """Each step that `dt` asks for is cut into `substeps`, so a finer run lands on all the coarse one's times."""
        return {name: Setting(name) for name in ("dt", "substeps")}

    def calibrate(self, trials: Trials) -> Calibration:
        attrs: dict[str, str | float] = {}
        if self.tolerance is None:
            dt, level = self.dt or 0.0, WARNING_LEVEL
            trial = _refined(trials, dt) if self.estimate_error else trials.compare(_settings(dt), None)
        else:
            level = attrs["tolerance"] = self.tolerance
            dt, trial = self._search(trials, level)
        # Halving the step leaves 1 / 2^order of the error, so the two runs differ by the rest of it.
        richardson = 2**self.order / (2**self.order - 1)
        errors = {name: richardson * error for name, error in trial.errors.items()}
        return Calibration(
            _settings(dt),
            trial.seconds_a_point,
            attrs=attrs | {"dt": dt},
            errors=errors,
            warnings=error_warnings(
                trial, errors, level, lambda excess: self._advice(trials, dt, excess, level / 10)
            ),
            steps=f"about {math.ceil(trials.span / dt):,} a run, at dt = {dt:g}",
        )

    def _search(self, trials: Trials, tolerance: float) -> tuple[float, Trial]:
        """Shortens the step until the sample's error is half the tolerance, which allows for the other points."""
        span = trials.span
        # Steps of whole periods would meet a sinusoid at one phase only, and so would their halves.
        dt = min(span / min(max(_FIRST_STEPS, span * trials.frequency), _MOST_STEPS), self.dt or math.inf)
        failing_anyway = None
        while True:
            dt = rounded_down(dt)
            trial = _refined(trials, dt)
            if failing_anyway is None and trial.failed_twice.any():
                steps = _NETWORK_STEPS_FOR_FAILURES if trials.on_network else _STEPS_FOR_FAILURES
                failing_anyway = trials.failures(trial.failed, _settings(min(span / steps, dt / 2)))
            worst = max(trial.excess(tolerance / 2).values(), default=0)
            unstable = (trial.failed & ~trial.failed_twice).any() or trial.failed_twice.sum() > (
                failing_anyway or 0
            )
            if not (worst or unstable) or span / dt >= _MOST_STEPS:
                return dt, trial
            dt *= 0.25 if unstable else min(max((tolerance / 3 / worst) ** (1 / self.order), 0.1), 0.85)

    def _advice(self, trials: Trials, dt: float, excess: dict[str, float], goal: float) -> str:
        """A step that would meet the goal, from the order that a third run shows. A jump or a kink lowers that order."""
        finer = trials.compare(_settings(dt, 2), _settings(dt, 4)).errors
        ratios = {name: error / max(finer[name], 1e-300) for name, error in excess.items()}
        if min(ratios.values()) < 1.2:
            return (
                f"Halving dt does not lower it: either dt is far too long (try {rounded_down(dt / 10):g}), "
                "or the output is chaotic or ill-defined, like the time of a flat peak."
            )
        shrink = min(
            (goal / max(finer[name], goal)) ** (1 / min(math.log2(ratio), self.order))
            for name, ratio in ratios.items()
        )
        return f"dt = {rounded_down(dt / 2 * shrink):g} would do."


def _refined(trials: Trials, dt: float) -> Trial:
    """A step against its halves. At a switch those often err alike, so there the finer run takes fifths."""
    return trials.compare(_settings(dt), _settings(dt, 5 if trials.switches_on_state else 2))
