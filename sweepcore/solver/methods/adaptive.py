"""What methods with error control share: each lane's own step, its acceptance, and the estimate from a tighter run.

The stages are a loop over the tableau, so the rates are compiled once and not once for each stage.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive
from sweepcore.codegen.nodes import ROUGH_LOG, Variable, at_least, at_most, verbatim
from sweepcore.language.calculus import derivative, rounding_errors
from sweepcore.language.checks import Check
from sweepcore.language.couplings import combined, grand_total, largest
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import (
    ONE,
    ZERO,
    Node,
    Setting,
    T,
    call,
    equal,
    finite,
    floor,
    is_static,
    minimum,
    where,
)
from sweepcore.language.operations import ADD, Array
from sweepcore.language.periodic import quarter_period
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import Step
from sweepcore.solver.methods.accuracy import (
    NO_REMEDY,
    WARNING_LEVEL,
    Calibration,
    Settings,
    Trials,
    error_warnings,
    rounded_down,
)
from sweepcore.solver.methods.method import Method, Stepper, Tolerance, step_limit
from sweepcore.solver.methods.stages import StageSlopes
from sweepcore.solver.system import Observable

DEFAULT_TOLERANCE = 1e-8
# A tighter one could not be checked against a run that is tighter still.
_TIGHTEST_ADVICE = 1e-13
# A state may pass its bound by this many tolerances.
_OVERSHOOT = 4
# On a steady state, steps grow until they are unstable, and the solution wavers by up to so many tolerances.
_RIPPLE = 30
# The most time scales of a pulse that one step may span, at a loose tolerance. It is a quarter of that at 1e-8, since
# the estimate of a longer step's error can be far too low by chance.
_RESOLUTION = 2

_SAFETY, _SHRINK, _GROW = 0.85, 0.15, 8.0
_EPSILON, _ROUNDING_EVERY = 2.0**-52, 4
# A state that leaves zero like a high power of t has no relative accuracy at first, however short the
# step. Until it passes this share of the system's size, its error is measured against that.
_FLOOR_FROM_ZERO = 1e-20
# A point is stiff if so many checks in a row find its step limited by stability, with so many steps still to go.
_CHECK_EVERY, _STIFF_CHECKS, _STIFF_STEPS = 500, 3, 1e5


def _squares(nodes: Sequence[Node]) -> list[Node]:
    return [node * node for node in nodes]


class AdaptiveStepper(Stepper):
    """An embedded pair whose last stage is the slope at the step's end. A subclass gives its tableau and its error.

    It steps the states, then the integrals, then the observables that are `nonlinear` in the states. Those
    observables are stepped only so that the error control resolves them too. `stages` has a slope for each of all these.
    """

    registers = 2
    rows_a_component = 30
    # The estimate of one step's error shrinks like h to this power.
    error_order: ClassVar[int]
    # The stage at the step's end, counted from 0. Its row of weights gives the solution.
    last_stage: ClassVar[int]
    # A lane fails once this many of the shortest steps have missed the tolerance. A solution that blows up must
    # overflow before then to be reported as diverged, and at a lower order that takes more steps.
    most_forced_steps: ClassVar[int] = 1000

    @abstractmethod
    def tableau(self) -> tuple[Array, Array]:
        """The weights, with a column for each stage, and the share of the step at which each stage lies.

        Row i of the weights gives stage i's states. Further rows are for the subclass, such as its error's weights.
        """

    @abstractmethod
    def error(self, new: Sequence[Node], norm: Callable[[list[Node]], Node]) -> Node:
        """The square of a step's error over what is allowed. `new` are the components at its end.

        `norm` gives that from an estimate of the error in each stepped value, such as h times `stages.weighted(row)`.
        """

    def dense_output(self) -> dict[Observable, list[Node]]:
        """Each observable's terms beyond the cubic, as `Step.polynomial` in `interpolant` takes them. `higher_terms` is their number."""
        return {}

    def is_limited_by_stability(self) -> Node:
        """Whether the last step was as long as stability allows. Without this test, a stiff point is only slow."""
        return ZERO

    def prepare(self) -> None:
        code, clock, system, settings = self.code, self.clock, self.system, self.settings
        self.now, self.h = code.variable("now", clock.start), code.declare("h")
        self._longest = code.variable("longest", at_most((clock.stop - clock.start) / 8, settings["dt"]))
        self.proposal = code.variable("proposal", self._longest / 8)
        self.attempts, self.forced_steps, self.stiff_checks, self.new_segment = (
            code.variable(name, ZERO) for name in ("attempts", "forced_steps", "stiff_checks", "new_segment")
        )
        self.check_at = code.variable("check_at", _CHECK_EVERY)
        self.floors = [code.variable(f"floor_{c.name}", ZERO, c.value.space) for c in system.components]
        # Unlike symbols, so that the terms of (x - y)^2 do not cancel.
        seeds = {x: Setting(str(i)) for i, x in enumerate([T, *(state.symbol for state in system.states)])}
        self.nonlinear = [o for o in system.observables if not is_static(derivative(o.expression, seeds))]
        self.slopes = [c.slope for c in system.components] + [o.before.slope for o in self.nonlinear]
        names = [c.name for c in system.components] + ["observed"] * len(self.nonlinear)
        stepped = [(name, slope.space) for name, slope in zip(names, self.slopes, strict=True)]
        self.rounding = [code.variable(f"rounding_{name}", ZERO, space) for name, space in stepped]
        weights, nodes = self.tableau()
        self.stages, self.nodes = StageSlopes(code, weights, stepped), code.constant("NODES", nodes)

    @property
    def longest_step(self) -> Node:
        return self._longest

    def start_segment(self) -> None:
        small = _FLOOR_FROM_ZERO * where(self.system.size > 0, self.system.size, 1)
        floors = {
            f: where(equal(c.value, 0), small, f)
            for f, c in zip(self.floors, self.system.components, strict=True)
        }
        self.code.set({self.now: self.clock.t, self.new_segment: ONE} | floors)
        if self.is_in_a_pulse is not ZERO:
            self.code.set({self.proposal: at_most(self.proposal, self.step_limit)})

    def forget_attempts(self) -> None:
        """Counts the steps from this stop on, for a method whose stops have a limit of their own."""
        self.code.set({self.attempts: ZERO, self.check_at: _CHECK_EVERY})

    def advance(self) -> None:
        code, clock, system, h = self.code, self.clock, self.system, self.h
        with code.loop():
            code.leave_unless(clock.running)
            remaining = clock.next_stop - self.now
            lands = code.variable(
                "lands", remaining <= at_most(1.05 * self.proposal, self.step_limit) + clock.roundoff
            )
            code.set({h: where(clock.running, where(lands, remaining, self.proposal), 0)})
            if self.crossings:
                self.crossings.limit_step(h, lands)
            new, slopes = self._attempt(), self.stages.at(self.last_stage)
            end = where(lands, clock.next_stop, self.now + h)
            time = at_most(end, clock.segment_end)
            code.set(system.observed(time, new, slopes))
            error = code.variable("error", self.error(new, partial(self._norm, time, new)))
            # Where a rate's slope is infinite, no step may meet the tolerance. The shortest is then accepted.
            forced = code.variable("forced", ~(error <= 1) & (h <= 8 * clock.roundoff) & clock.running)
            accepted = code.variable("accepted", ((error <= 1) & clock.running) | forced)

            step = Step(end, h, accepted)
            self.review(step, new, self.dense_output)
            values = system.margins(time, new)
            for c, x, slope, small in zip(system.components, new, slopes, self.floors, strict=False):
                values |= {c.value: x, c.slope: slope, small: where(abs(x) < small, small, 0)}
            code.set(values, only=accepted)
            if system.tangent:
                # The rates' rounding is taken afresh where they have been scaled.
                code.set({self.new_segment: ONE}, only=system.tangent.after_step(time, accepted))
            cut_short = lands | self.crossings.is_aiming if self.crossings else lands
            self._propose_step(error, cut_short & accepted)
            self._check_progress(forced)
            code.set({clock.at_stop: lands & accepted & clock.running})
            if self.crossings:
                self.crossings.end_step(step)
            code.set({self.now: end}, only=accepted)
            code.leave_if(clock.at_stop)

    def _attempt(self) -> list[Variable]:
        """Takes the stages of a step, and gives the components at its end."""
        code, components = self.code, self.system.components
        code.set(dict(zip(self.stages.at(0), self.slopes, strict=True)))
        self._update_rounding()
        # The last stage's state is the solution, so only the integrals have yet to be summed.
        sums = self.take_stages(1, self.last_stage + 1)
        sums += self.stages.weighted(self.last_stage, slice(len(sums), len(components)))
        new = [code.declare(f"new_{c.name}", c.value.space) for c in components]
        code.set({x: c.value + self.h * slope for c, x, slope in zip(components, new, sums, strict=True)})
        return new

    def take_stages(self, first: int, stop: int) -> list[Node]:
        """Finds the slopes at this range of stages. Returns the weighted slopes that gave the last one's states."""
        system, clock = self.system, self.clock
        with self.code.counting("stage", first, stop) as stage:
            time = self.now + verbatim(f"{self.nodes}[{stage}]") * self.h
            time = at_most(at_least(time, clock.segment_start), clock.segment_end)
            sums = self.stages.weighted(stage, slice(len(system.states)))
            values = [c.value + self.h * x for c, x in zip(system.states, sums, strict=True)]
            slopes = system.slopes(time, values)
            slopes += system.at([o.rate for o in self.nonlinear], time, values, slopes)
            self.code.set(dict(zip(self.stages.at(stage), slopes, strict=True)))
        return sums

    def interpolant_terms(self, rows: Sequence[int]) -> dict[Observable, list[Node]]:
        """For `dense_output`: one term for each of these rows, which is h times the slopes weighted by that row."""
        system = self.system
        terms: dict[Observable, list[Node]] = {observable: [] for observable in system.observables}
        for row in rows:
            sums = self.stages.weighted(row)
            own = dict(zip(self.nonlinear, sums[len(system.components) :], strict=True))
            of_states = {state.symbol: x for state, x in zip(system.states, sums, strict=False)}
            for o, found in terms.items():
                found.append(self.h * (own[o] if o in own else derivative(o.expression, of_states)))
        return terms

    def h_lambda_exceeds(self, limit: float, gap_row: int) -> Node:
        """A test for stiffness, if the last two stages are at one time (Hairer and Wanner, IV.2).

        `gap_row` has the difference of their weights. About half the method's stable range of h λ suits as `limit`.
        """
        count = len(self.system.states)
        last, before = self.stages.at(self.last_stage), self.stages.at(self.last_stage - 1)
        slope_gap = grand_total(_squares([last[i] - before[i] for i in range(count)]))
        state_gap = grand_total(_squares(self.stages.weighted(gap_row, slice(count))))
        return slope_gap > limit**2 * state_gap

    def _update_rounding(self) -> None:
        """Each rate's rounding error. It is dear, and only its order of size counts, so it serves for a few steps.

        It is taken where the step starts: at the end of a step that blew up, it would excuse any error.
        """
        system, cycles = self.system, self.attempts / _ROUNDING_EVERY
        due = (self.new_segment | equal(floor(cycles), cycles)) & self.clock.running
        rates = [c.rate for c in system.components] + [o.rate for o in self.nonlinear]
        errors = rounding_errors(rates, [T, *(state.symbol for state in system.states)])
        with self.code.when(due):
            found = system.at(errors, at_least(self.now, self.clock.segment_start))
            self.code.set(dict(zip(self.rounding, found, strict=True)) | {self.new_segment: ZERO}, only=due)

    def _norm(self, time: Node, new: Sequence[Node], errors: list[Node]) -> Node:
        """The sum of the squares of errors over what is allowed: a share of each value, or its rate's rounding."""
        system, h = self.system, self.h
        sizes = [
            at_least(abs(c.value), abs(x)) + f
            for c, x, f in zip(system.components, new, self.floors, strict=True)
        ]
        terms = rounding_errors(
            [o.expression for o in self.nonlinear], [state.symbol for state in system.states]
        )
        sizes += [
            abs(o.before.value) + abs(o.after.value) + x
            for o, x in zip(self.nonlinear, system.at(terms, time, new), strict=True)
        ]
        weights = [
            1 / (self.settings["tolerance"] * size + (4 * _EPSILON * h) * rounding + 1e-300)
            for size, rounding in zip(sizes, self.rounding, strict=True)
        ]
        scaled = zip(self._controlled(), weights, errors, strict=True)
        shares = [w * x if counts is ONE else where(counts, w * x, 0) for counts, w, x in scaled]
        return combined(ADD, largest, _squares(shares))

    def _controlled(self) -> list[Node]:
        """Whether each stepped value's error counts.

        An integral's does not outside its window. Nor does that of a value that is NaN as the step starts, such as 0 / 0:
        no shorter step would make it a number.
        """
        system = self.system
        integrals = zip(system.components[len(system.states) :], system.windows, strict=True)
        return [
            *[ONE] * len(system.states),
            *(wanted & finite(c.value + c.slope) for c, wanted in integrals),
            *(finite(o.before.value + o.before.slope) for o in self.nonlinear),
        ]

    def _propose_step(self, error: Node, cut_short: Node) -> None:
        # error^(-1 / (2 error_order)) as (1 + x + x² / 2)^8. The next step waits for this, and roots are slow.
        x = at_least(call(ROUGH_LOG, error) * (-1 / (16 * self.error_order)), -1)
        ideal = 1 + x * (1 + 0.5 * x)
        for _ in range(3):
            ideal = ideal * ideal
        proposal = self.h * at_most(at_least(_SAFETY * ideal, _SHRINK), _GROW)
        # A step that was cut short to land on a stop or a switch says little about the next.
        proposal = where(cut_short, at_least(proposal, self.proposal), proposal)
        proposal = at_most(at_least(proposal, 4 * self.clock.roundoff), self.step_limit)
        self.code.set({self.proposal: proposal, self.attempts: self.attempts + 1})

    def _check_progress(self, forced: Node) -> None:
        """Now and then, fails the lanes that are stiff, stuck or diverged."""
        code, clock, states = self.code, self.clock, self.system.states
        due = ((self.attempts >= self.check_at) & clock.running) | forced
        with code.when(due):
            stiff = self.is_limited_by_stability() & (clock.stop - self.now > _STIFF_STEPS * self.h) & ~forced
            with code.only(code.variable("due", due)):
                code.set(
                    {
                        self.stiff_checks: where(stiff, self.stiff_checks + 1, 0),
                        self.forced_steps: self.forced_steps + forced,
                        self.check_at: self.attempts + _CHECK_EVERY,
                    }
                )
                clock.fail(~finite(grand_total(abs(c.value) for c in states)), Cause.DIVERGED)
                clock.fail(self.stiff_checks >= _STIFF_CHECKS, Cause.STIFF)
                clock.fail(self.forced_steps > self.most_forced_steps, Cause.SINGULAR)
                clock.fail(self.attempts > limits.ADAPTIVE_STEPS, Cause.TOO_MANY_STEPS)


class AdaptiveMethod(Method):
    """`tolerance` bounds each step's relative error, and `dt` its length. A subclass gives its `stepper`."""

    controls_states: ClassVar = True

    dt: Positive | None = None
    tolerance: Tolerance = DEFAULT_TOLERANCE

    @property
    def overshoot(self) -> Node:
        return _OVERSHOOT * Setting("tolerance")

    @property
    def ripple(self) -> float:
        return max(_RIPPLE * self.tolerance, super().ripple)

    def checks(self, span: Node, place: Place) -> list[Check]:
        return [step_limit(span, self.dt, limits.ADAPTIVE_STEPS, place)] if self.dt else []

    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        return {
            "dt": minimum(Setting("dt"), quarter_period(expressions)),
            "tolerance": Setting("tolerance"),
            "resolution": minimum(_RESOLUTION, 5 * SQRT(SQRT(SQRT(Setting("tolerance"))))),
        }

    def finer(self, settings: Settings) -> Settings:
        return {**settings, "tolerance": settings["tolerance"] / 100}

    def calibrate(self, trials: Trials) -> Calibration:
        """The estimate is the difference from a run at a hundredth of the tolerance."""
        settings = {"dt": self.dt or math.inf, "tolerance": self.tolerance}
        trial = trials.compare(settings, estimate=self.estimate_error)
        level = max(WARNING_LEVEL, 10 * self.tolerance)

        def advice(excess: dict[str, float]) -> str:
            """Tightens the tolerance at the hardest points, until a run shows that it would do."""
            tolerance, hardest = self.tolerance, trials.among(trial.hardest)
            while tolerance > _TIGHTEST_ADVICE:
                tolerance = max(
                    rounded_down(tolerance * WARNING_LEVEL / 30 / max(excess.values())), _TIGHTEST_ADVICE
                )
                tried = hardest.compare(settings | {"tolerance": tolerance})
                if any(math.isnan(tried.errors[name]) for name in excess):
                    break
                if not (excess := tried.excess(WARNING_LEVEL / 3)):
                    return f"tolerance = {tolerance:g} would do."
            return NO_REMEDY

        return Calibration(
            settings,
            trial.seconds_a_point,
            attrs={"tolerance": self.tolerance},
            errors=trial.errors,
            warnings=error_warnings(trial, trial.errors, level, advice),
        )
