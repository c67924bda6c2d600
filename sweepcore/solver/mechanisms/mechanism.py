"""The hooks by which a mechanism adds its code to the step loop.

Hooks run once, while the kernel is being written. One that writes nothing costs nothing when the kernel runs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, TypeVar

from sweepcore.codegen.nodes import Variable
from sweepcore.codegen.writer import Writer
from sweepcore.language.graph import ZERO, Node
from sweepcore.solver.interpolant import Step
from sweepcore.solver.problem import Event, Problem
from sweepcore.solver.system import Instant, System

if TYPE_CHECKING:
    from sweepcore.solver.reductions.reducer import Reduction

M = TypeVar("M", bound="Mechanism")


@dataclass
class StepLoop:
    """What the stepper and the mechanisms of one kernel share.

    Attributes:
        settings: The method's settings, by name.
        flow_rates: The rates of the flows, if the stepper's steps must land on their switches.
        has_equal_steps: Whether the stepper divides each segment into equal steps.
        mechanisms: The mechanisms created so far, in the registry's order.
    """

    system: System
    reductions: Sequence[Reduction]
    settings: Mapping[str, Node]
    flow_rates: Sequence[Node]
    has_equal_steps: bool
    mechanisms: list[Mechanism] = field(default_factory=list)

    def every(self, kind: type[M]) -> list[M]:
        return [mechanism for mechanism in self.mechanisms if isinstance(mechanism, kind)]

    def the(self, kind: type[M]) -> M:
        """The one mechanism of a kind that the kernel is known to have."""
        (mechanism,) = self.every(kind)
        return mechanism


class Mechanism:
    """Something that a kernel does besides stepping the equations. Its hooks stand in the order in which they run.

    Its constructor writes what comes before the first stop. It may declare variables, add stops to the `clock`, and
    add states, integrals and observables to the `system`. In the hooks at a stop, `code.set` changes only the lanes that
    are at one. A stochastic method that takes no steps calls `after_jump` and `end_values` in place of a step's hooks.
    """

    # Whether it makes stops whose number is not known before the run. It must then report each to `ZenoGuard.count`.
    may_pile_up: ClassVar[bool] = False
    # The longest step that it allows in the present segment, if it ever limits that.
    longest_step: Node | None = None
    # Whether it needs `jump_between_steps`. Only equal steps call that, and only if the kernel has no `StopLocator`.
    jumps_between_steps: bool = False

    def __init__(self, loop: StepLoop) -> None:
        self.loop, self.system, self.code, self.clock = loop, loop.system, loop.system.code, loop.system.clock

    @classmethod
    def define(
        cls, code: Writer, problem: Problem, higher_terms: int, settings: Container[str]
    ) -> dict[Node, Node]:
        """Before the system is built: what stands for each symbol that its records have put in the expressions.

        That may read variables which it declares here. The symbols are replaced everywhere, its own records included.
        The method's interpolant has `higher_terms` beyond the cubic, and `settings` names the kernel's settings.
        """
        return {}

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        """The instances that the problem needs, and none if it does not use this mechanism. By default, one."""
        return [cls(loop)]

    def arrange(self) -> None:
        """Once all the mechanisms have been created: settles whatever depends on which others there are."""

    def arrive(self) -> None:
        """At a stop, before its events. This hook alone runs in reverse order, so each sees those before it unchanged."""

    def fire_events(self) -> None:
        """At a stop: makes the states jump."""

    def before_kick(self) -> None:
        """Just before a kick of noise. `code.set` changes only the lanes that get one."""

    def after_kick(self, due: Node) -> None:
        """Just after a kick of noise, in the lanes where that was `due`. `bridges.py` has what the states did within it."""

    def on_event(self, event: Event, fires: Node) -> dict[Variable, Node]:
        """Where an event `fires`, before its assignments. It returns any of its own, to be made along with those."""
        return {}

    def check(self) -> None:
        """At a stop, after its events: fails the lanes that cannot go on."""

    def choose_sides(self) -> None:
        """At a stop, once the switches on time have their sides: sets what else is held through the next segment."""

    def at_stop(self) -> None:
        """At a stop, once every switch has its side: reads the states."""

    def limit_segment(self, longest_step: Node) -> None:
        """Once `clock.next_stop` is known: may bring that forward. `longest_step` is the method's own."""

    def after_jump(self, time: Node) -> None:
        """Just after a stop or a stochastic method's jump, once the observables have their values `before` a step there."""

    def before_step(self, time: Node, h: Node) -> None:
        """Before each attempt at a step of length `h` from `time`. The components' slopes there are already taken."""

    def needs_search(self, step: Step) -> Node:
        """Whether it needs the step's interpolant, judging by the step's ends. A plain number counts as never."""
        return ZERO

    def search(self, step: Step) -> None:
        """Looks within a step, if any mechanism needs that in any lane. It must mask its own assignments."""

    def after_step(self, step: Step) -> None:
        """After a step, while the components still hold its start. `code.set` changes only the lanes that accepted it."""

    def end_values(self, time: Instant, new: Sequence[Node]) -> dict[Variable, Node]:
        """What to assign along with the components' `new` values, at the end of an accepted step."""
        return {}

    def adjust_states(self, step: Step, time: Node) -> Node:
        """Once the components hold an accepted step's end: may change their values.

        The mechanism must then keep their slopes and the observables right. `time` is the step's end, moved inside the
        segment. The result says in which lanes the states' size has changed, so that their rounding is estimated afresh.
        """
        return ZERO

    def jump_between_steps(self, step: Step) -> Node:
        """If it `jumps_between_steps`: may make the states jump as at a stop, which takes far less time than a stop does.

        It sets `clock.t` in those lanes, and returns them. The stepper then takes their slopes afresh.
        """
        raise NotImplementedError

    def now_and_then(self, time: Node, due: Node) -> None:
        """Between two steps, in the lanes that are `due` for the method's own tests: for what is too slow for each step."""

    def after_run(self) -> None:
        """Once some lanes have finished. Those that did not fail hold their last states.

        Other lanes may be under way, so it must set nothing but results.
        """


class StopLocator(Mechanism, ABC):
    """A mechanism whose stops only stepping can find. It shortens steps until one ends on such a stop.

    Equal steps take a slower loop if a kernel has one.

    Attributes:
        distance: How long the next step may be. It is infinite unless a stop is known to lie ahead.
        is_aiming: Whether the present step was shortened to that distance.
        has_found_stop: Whether the present step has ended on a stop.
    """

    may_pile_up = True
    distance: Variable
    is_aiming: Variable
    has_found_stop: Variable

    @abstractmethod
    def expects_stop_within(self, h: Node) -> Node:
        """Whether a stop seems to lie less than `h` ahead."""

    @abstractmethod
    def shorten_step(self, time: Node, h: Variable, lands: Variable) -> None:
        """Before a step from `time`: may shorten `h`, and must then clear `lands`, which says that it ends on `clock.next_stop`."""

    @abstractmethod
    def reject_overshoot(self, step: Step, new: list[Variable], accepted: Variable) -> None:
        """Before any `search`: clears `accepted` where the step went too far. `new` are the components at its end."""

    @abstractmethod
    def end_step(self, step: Step) -> None:
        """Once the stepper has set `clock.at_stop`: makes a stop of the step's end where it has found one."""
