"""What every method is made of: its keys in [time], its checks, its error estimate, and its part of a kernel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field
from pydantic_core import PydanticCustomError

from sweepcore.base.annotations import TEXT
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive, Schema
from sweepcore.codegen import refilling
from sweepcore.codegen.nodes import AT_MOST, Variable
from sweepcore.language.checks import Check
from sweepcore.language.couplings import anywhere
from sweepcore.language.graph import ZERO, Node, Number, Setting, fold, minimum
from sweepcore.language.operations import OR
from sweepcore.language.periodic import quarter_period
from sweepcore.solver.interpolant import HigherTerms, Step
from sweepcore.solver.mechanisms.kicks import KICKS_IN_AN_INTERVAL
from sweepcore.solver.mechanisms.mechanism import StepLoop, StopLocator
from sweepcore.solver.mechanisms.stalls import SHAKES
from sweepcore.solver.methods.accuracy import Calibration, Rerun, Trials
from sweepcore.solver.problem import Flow, Problem
from sweepcore.solver.program import Outcome, Settings
from sweepcore.solver.system import Instant

Tolerance = Annotated[float, Field(ge=1e-14, le=0.1)]
# The name of the setting with the most stages that a point may take. It is infinite, but for the trial that learns
# whether a sweep is cheap.
MOST_STAGES = "most_stages"
# The name of a setting that is present if no trial has been run, so that each point must be checked by itself.
UNTRIED = "untried"
# Rounding can keep a weakly damped oscillation going, at some thousands of units in the last place.
_ROUNDING_RIPPLE = 1e-11


class Stepper(ABC):
    """Writes the part of a kernel that takes lanes from one stop to the next.

    A lane's results must not depend on any other lane, to the last bit.
    """

    # How many vector registers a small model's tile spans: enough to hide latency, and few enough not to spill.
    registers: ClassVar[int] = 4
    # Where registers are wide, fewer are taken, so that a tile has no more lanes than this.
    most_lanes: ClassVar[int] = 32
    # The number of registers if the rates call a function such as exp of a state, which makes each stage wait longer.
    registers_with_functions: ClassVar[int | None] = None
    # About how many variables the stepper has for each state, its stages included. This only feeds the estimate of memory.
    rows_per_component: ClassVar[int] = 12
    # About how many evaluations of the rates a step is worth. This only decides whether a sweep is cheap.
    evaluations_per_step: ClassVar[int] = 4
    # Whether steps must land on the switches of the flows' rates, and resolve their pulses.
    follows_flows: ClassVar[bool] = False
    # How many terms the interpolant has beyond the cubic.
    higher_terms: ClassVar[int] = 0
    # Whether steps may be far longer than the fastest decay. The code then depends on which entries the matrices
    # have, and the stepper must call `Clock.resolve_times_near`.
    is_stiff: ClassVar[bool] = False
    # Whether it divides each segment into equal steps.
    has_equal_steps: ClassVar[bool] = False
    # Whether points differ so much in their work that a lane should take the next one as soon as it has finished.
    refills_lanes: ClassVar[bool] = False

    def __init__(self, loop: StepLoop) -> None:
        self.loop, self.system, self.settings = loop, loop.system, loop.settings
        self.code, self.clock = loop.system.code, loop.system.clock
        self.locators = [m for m in loop.mechanisms if isinstance(m, StopLocator)]
        # The limits that mechanisms put on the steps of the present segment.
        self.imposed_limits = [m.longest_step for m in loop.mechanisms if m.longest_step is not None]
        # The longest step that the method would take, were no limit imposed. `prepare` may shorten it.
        self.longest_step = self.settings["dt"]
        # Whether a locator has shortened the present step.
        self.is_aiming = fold(OR, (locator.is_aiming for locator in self.locators))
        self.prepare()
        # The longest step that may be taken in the present segment.
        self.step_limit = fold(AT_MOST, [self.longest_step, *self.imposed_limits])

    @staticmethod
    def rerun(outcome: Outcome, rerun_points: Rerun, settings: Settings) -> Outcome:
        """What a kernel gave, after running any of its failed points again with other settings."""
        return outcome

    @staticmethod
    def without_trials(outcome: Outcome, rerun_points: Rerun) -> Outcome:
        """What a kernel gave, after any check of each point that a sweep would leave to its trials. See `UNTRIED`."""
        return outcome

    @abstractmethod
    def prepare(self) -> None:
        """Before the first stop: declares variables."""

    @abstractmethod
    def start_segment(self) -> None:
        """Prepares to step from `clock.t` to `clock.next_stop`. `code.set` changes only the lanes at a stop."""

    @abstractmethod
    def advance(self) -> None:
        """Steps until some lane reaches its next stop, and sets `clock.at_stop` to say which.

        Each step, in this order:

        1. Calls `begin_step`, or just `before_step` if there are no `locators`.
        2. Takes its stages from `system.slopes`, at times that have been through `clock.inside_segment`.
        3. Assigns what `system.observed` gives for its end, and then calls `review`.
        4. Assigns every component's `value` and `slope`, together with what `end_values` gives.
        5. Calls `adjust_states`, sets `clock.at_stop`, and calls the locators' `end_step`.

        The loop needs `leave_unless` or `leave_if_interrupted`, so that Ctrl-C ends it. A lane that cannot go on is
        ended with `clock.fail`.
        """

    def declare_each(self, prefix: str) -> list[Variable]:
        """A new variable for each component, named with this prefix."""
        return [self.code.declare(f"{prefix}{c.name}", c.value.space) for c in self.system.components]

    def begin_step(self, time: Node, h: Variable, lands: Variable) -> None:
        """Lets the locators shorten a step from this time, and then announces it."""
        for locator in self.locators:
            locator.shorten_step(time, h, lands)
        self.before_step(time, h)

    def before_step(self, time: Node, h: Node) -> None:
        for mechanism in self.loop.mechanisms:
            mechanism.before_step(time, h)

    def review(self, step: Step, new: list[Variable], higher_terms: Callable[[], HigherTerms] = dict) -> None:
        """Shows a step to the locators, which may take back its acceptance, and then to all the mechanisms.

        `new` are the components at its end. `higher_terms` computes those of its interpolants, if they are needed.
        """
        code, mechanisms = self.code, self.loop.mechanisms
        needs = {mechanism: mechanism.needs_search(step) for mechanism in mechanisms}
        needs = {mechanism: node for mechanism, node in needs.items() if not isinstance(node, Number)}
        if needs:
            with code.when(anywhere(needs.values()) & step.accepted):
                interpolated = step._replace(higher_terms=higher_terms())
                for locator in self.locators:
                    assert isinstance(step.accepted, Variable)
                    locator.reject_overshoot(interpolated, new, step.accepted)
                for mechanism in needs:
                    mechanism.search(interpolated)
        with code.only(step.accepted):
            for mechanism in mechanisms:
                mechanism.after_step(step)
            code.set(self.system.shifted())

    def leave_for_points(self, has_far_to_go: Node) -> None:
        """Within the loop of `advance`: leaves it to refill the lanes that have finished, if any other lane `has_far_to_go`.

        Until then they wait, so that points which are alike stay in step and share their stops.
        """
        if self.code.layout.refills_lanes:
            with self.code.when(refilling.BUSY & ~self.clock.running):
                self.code.assign({refilling.IS_DUE: has_far_to_go})
                self.code.leave_if(refilling.IS_DUE)

    def end_values(self, time: Instant, new: Sequence[Node]) -> dict[Variable, Node]:
        """What the mechanisms assign along with the components' `new` values."""
        return {x: value for m in self.loop.mechanisms for x, value in m.end_values(time, new).items()}

    def adjust_states(self, step: Step, time: Node) -> Node:
        """Lets the mechanisms change the states after a step. It returns the lanes in which their size changed, or ZERO."""
        changed = [mechanism.adjust_states(step, time) for mechanism in self.loop.mechanisms]
        return fold(OR, (lanes for lanes in changed if lanes is not ZERO))

    def now_and_then(self, time: Node, due: Node) -> None:
        """Every few steps: calls that hook of the mechanisms, in the lanes that are `due`."""
        for mechanism in self.loop.mechanisms:
            mechanism.now_and_then(time, due)


def _refuse_other_estimates(value: object) -> object:
    """Gives one message for a key that takes two types."""
    if not (isinstance(value, bool) or value == "all"):
        raise PydanticCustomError("estimate", 'Input should be true, false or "all"')
    return value


class Method(Schema):
    """A sweep's [time] table. These keys are common to all methods, and a subclass adds its own as fields."""

    hints: ClassVar = {
        **dict.fromkeys(("step", "h", "delta"), "The step is 'dt'."),
        **dict.fromkeys(("end", "t_end", "tmax", "t_max"), "The end is 'stop'."),
        **dict.fromkeys(("rtol", "atol", "tol"), "Did you mean 'tolerance'?"),
        **dict.fromkeys(("seed", "replicates"), "Write replicates = { n = 1000, seed = 1 }, outside [time]."),
    }
    stepper: ClassVar[type[Stepper]]
    # The names of the `Setting` nodes that `settings` gives, besides `dt`.
    setting_names: ClassVar[tuple[str, ...]] = ("tolerance", "resolution")
    # The share of a state's greatest size by which it may pass a bound through the method's own error.
    overshoot: ClassVar[Node] = ZERO
    # Whether the method bounds every state's error by itself. If not, trials must probe the states that comparisons hide.
    controls_states: ClassVar[bool] = False
    # Whether runs draw random numbers, so that they differ between replicates.
    is_random: ClassVar[bool] = False
    # Whether the states are whole individuals, which jump along the model's flows.
    moves_individuals: ClassVar[bool] = False
    # Whether its own `dt` biases a random run, even without noise.
    has_bias: ClassVar[bool] = False
    # Whether the times that outputs read change a random run. A point and its baseline must then read the same times.
    stops_change_draws: ClassVar[bool] = False

    start: Any = 0
    stop: Any = None
    initial: str | None = None
    origin: Annotated[Any, TEXT] = None
    dayfirst: bool | None = None
    save_every: Positive | None = None
    method: str
    estimate_error: Annotated[bool | Literal["all"], BeforeValidator(_refuse_other_estimates)] = True

    def checks(self, span: Node, place: Place) -> list[Check]:
        """What a point whose run is `span` long must meet. It raises an error at `place` if no point could run."""
        return []

    def settings(self, expressions: list[Node]) -> dict[str, Node]:
        """The stepper's settings, for a program that reads these expressions between stops.

        Each is usually a `Setting` node, to which `calibrate` gives a value. A `Number` is compiled in. All methods
        have `dt`, the longest step, and `resolution`, the most time scales of a pulse that one step may span.
        """
        dt = minimum(Setting("dt"), quarter_period(expressions))
        return {"dt": dt} | {name: Setting(name) for name in self.setting_names}

    def finer(self, settings: Settings) -> Settings:
        """The settings of a run that can show the error of one with these: by default, a hundredth of the tolerance."""
        return {**settings, "tolerance": settings["tolerance"] / 100, SHAKES: 1}

    @abstractmethod
    def calibrate(self, trials: Trials) -> Calibration:
        """Chooses the value of each `Setting` and estimates the outputs' errors, from runs on a sample of the points."""

    def untried_settings(self, place: Place) -> Settings:
        """The settings for points that are not known yet, as a function's are. It raises an error if only trials can choose them."""
        raise (place / "method").error(f"{self.method} needs a sweep's points to choose its settings.")

    @property
    def step(self) -> float | None:
        """The table's `dt`, if it has one."""
        return getattr(self, "dt", None)

    def halved(self, settings: Settings) -> Settings:
        """The settings of a random run with half the `dt`, which shows the bias of one with these."""
        return {**settings, KICKS_IN_AN_INTERVAL.name: 2}

    def notes(self, *, has_noise: bool) -> list[str]:
        """What every result should say of these keys."""
        return []

    @property
    def ripple(self) -> float:
        """The share of a value by which it may waver on a steady state, through this method's own error."""
        return _ROUNDING_RIPPLE

    def flow_to_draw(self, flow: Flow, place: Place) -> tuple[Flow, list[Check]]:
        """For a stochastic method: the flow as it will be drawn, and what a point must meet for that to be right."""
        return flow, []

    def refuse(self, problem: Problem, place: Place) -> None:
        """Raises an error at `place` if the method cannot solve a problem of this kind or size."""

    def prepared(self, problem: Problem) -> Problem:
        """The problem with whatever the stepper needs to have been derived from it before the run."""
        return problem

    def remedy_for_instability(self, trials: Trials, settings: Settings) -> str:
        """What would mend the points at which the step was unstable, if that is known. `trials` has some of them."""
        return ""


def step_count_check(span: Node, dt: float, most: int, place: Place) -> Check:
    """The check that a run of length `span` takes at most `most` steps of `dt`."""
    steps = span / dt
    cause = f"dt makes {{}} steps a point, and the limit is {most:,}"
    return Check(steps <= most, place / "dt", cause, "Lengthen it.", (steps,))


def rounded_down(value: float) -> float:
    """A step or a tolerance, rounded down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")
