"""A small perturbation v of the states, which follows the model's tangent equations v' = J v.

Its entries are stepped as states are. It is scaled back to length 1 now and then, and the logarithms of those factors add
up to its growth (Benettin, Galgani, Giorgilli and Strelcyn, 1980). `saltation` takes it across switches.
"""

from collections.abc import Container, Mapping
from typing import NamedTuple, Self

from sweepcore.codegen.nodes import AT_LEAST, Variable, at_least, at_most
from sweepcore.language.calculus import derivative, derivatives
from sweepcore.language.couplings import aggregate_all, anywhere, grand_total, largest
from sweepcore.language.functions import LOG, SQRT
from sweepcore.language.graph import INF, ONE, ZERO, Node, State, T, finite, fold, where
from sweepcore.language.operations import OR
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import Step
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.mechanisms.stalls import SHAKES
from sweepcore.solver.problem import Event, Reads
from sweepcore.solver.system import Component

# The perturbation is scaled back once it has grown or shrunk by this factor.
_RESCALE_FACTOR = 1e30
# The share of the first direction that is added again as a window opens. The fastest one may have died out by then.
_FRESH = 1e-6
# A state is absent below this share of the system's size.
_ABSENT = 1e-30
# An absent state's perturbation is raised to the first as a window opens: too little to affect the others, and far
# from underflow. Below the second it has been lost.
_FAINT, _LOST = 1e-150, 1e-280
# A checking run changes the perturbation's entries by unequal shares, of up to half this either way.
_SHAKE = 1e-13
# A sum that is this small beside its first term is what rounding leaves of 0.
_CANCELLED = 1e-10


class Perturbation(NamedTuple):
    """The record of the `states` that are perturbed, and the first perturbation of each.

    Unless it `follows_decay`, a perturbation that shrinks is left to underflow.
    """

    states: tuple[Node, ...]
    seeds: tuple[Node, ...]
    follows_decay: Node = ONE

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"states": Reads.AS_A_SHAPE}

    def pruned(self, needed: Container[Node]) -> Self:
        return self


class Window(NamedTuple):
    """What one exponent keeps from the time `begin` on.

    Attributes:
        growth: Each logarithm of the perturbation's growth is added to this.
        first: The perturbation of each absent state as the window opened. It is raised whenever that state's is.
    """

    begin: Node
    growth: Variable
    first: list[Variable]


def sum_or_zero(x: Node, change: Node) -> Node:
    """x + change, or 0 if they cancel. What rounding leaves would outlast all parts of the perturbation that shrink."""
    return where(abs(x + change) < _CANCELLED * abs(x), 0, x + change)


class Tangent(Mechanism):
    """Adds the tangent equations to the system, and keeps the perturbation's length within range.

    Attributes:
        parts: For each perturbed state, the component that is its perturbation.
        values: The variables of those components.
        symbols: For each perturbed state, what stands for its perturbation in expressions.
        absent: For each perturbed state, whether it is 0 or next to it, like a species that has yet to invade.
        delay: At a stop on a switch, how much later the perturbed solution gets there.
    """

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        return [cls(loop, record) for record in loop.system.problem.records_of(Perturbation)]

    def __init__(self, loop: StepLoop, perturbation: Perturbation) -> None:
        """The equations are derived here, and not in binding, since by now no switch is left in the rates."""
        super().__init__(loop)
        system, code, (states, seeds, self._follows_decay) = self.system, self.code, perturbation
        solution = {c.symbol: c for c in system.solution}
        self.symbols: dict[Node, Node] = {x: State(("tangent", i), x.space) for i, x in enumerate(states)}
        rates = derivatives([solution[x].rate for x in states], self.symbols)
        self.parts: dict[Node, Component] = {}
        for x, seed, rate in zip(states, seeds, rates, strict=True):
            value = code.declare(f"delta_{solution[x].name}", x.space)
            self.parts[x] = system.add_state(value, self.symbols[x], seed, rate)
        self.delay = code.variable("delay", ZERO)
        self.values = [c.value for c in self.parts.values()]
        self._one_norm = grand_total(map(abs, self.values))
        self._seeds = [code.variable(f"seed_{c.name}", c.value) for c in self.parts.values()]
        self._states = [solution[x].value for x in states]
        self.absent = [abs(x) <= _ABSENT * system.size for x in self._states]
        self._windows: list[Window] = []

    def window_from(self, time: Node) -> Window:
        """New variables for a window that opens at this time."""
        first = [self.code.in_memory("first_delta", ZERO, v.space) for v in self.values]
        self._windows.append(Window(time, self.code.variable("log_growth", ZERO), first))
        return self._windows[-1]

    def fail(self, condition: Node) -> None:
        """Fails the lanes in which the `condition` says that there is no tangent, if a window has opened."""
        opened = (window.begin + self.clock.roundoff < self.clock.t for window in self._windows)
        self.clock.fail(condition & fold(OR, opened), Cause.NO_TANGENT)

    def on_event(self, event: Event, fires: Node) -> dict[Variable, Node]:
        """An assignment x = f(x, t) takes v to (∂f/∂x) v + (∂f/∂t) delay."""
        assigned = {self.parts[state].value: value for state, value in event.changes if state in self.parts}
        changes = derivatives([*assigned.values()], self.symbols | {T: self.delay})
        return dict(zip(assigned, map(self.system.on_stop, changes), strict=True))

    def normalise(self, lanes: Node, *, is_growth: bool = True) -> None:
        """Scales the perturbation to length 1. If an event has made it 0, it stays so, and its growth is -inf."""
        code = self.code
        size = code.variable("tangent_size", self._one_norm)
        scaled = (x / size for x in self.values)
        scaled_length = SQRT(grand_total(x * x for x in scaled))
        length = code.variable("tangent_length", where(size > 0, size * scaled_length, 0))
        factor = where(length > 0, 1 / length, 0)
        values = {x: factor * x for c in self.parts.values() for x in (c.value, c.slope)}
        if is_growth:
            values |= {window.growth: window.growth + LOG(length) for window in self._windows}
        code.set(values, only=lanes)
        self.fail(lanes & ~finite(size))

    def refresh(self, lanes: Node) -> None:
        """At a stop: gives a perturbation of length 1 a little of every direction.

        A state that is small beside the others gets as much less, or it would gain a start that the orbit never gave
        it. An absent state gets only enough to be followed. Those that need raising keep their proportions.
        """
        code, size, is_finite = self.code, self.system.size, finite(self._one_norm)
        code.set({v: where(is_finite, v, 0) for v in self.values}, only=lanes)
        faint = [is_absent & (abs(v) < _FAINT) for is_absent, v in zip(self.absent, self.values, strict=True)]
        greatest = aggregate_all(
            AT_LEAST, largest, (x * abs(v) for x, v in zip(faint, self.values, strict=True))
        )
        lift, values = code.variable("lift", _FAINT / greatest), {}
        for i, (v, seed, state) in enumerate(zip(self.values, self._seeds, self._states, strict=True)):
            raised = where(abs(v) > _LOST, lift * v, _FAINT * seed)
            fresh = v + _FRESH * seed * at_most(1, abs(state) / size)
            values[v] = where(faint[i], raised, where(self.absent[i], v, fresh))
            for window in self._windows:
                first = window.first[i]
                values[first] = where(faint[i], first * abs(raised) / at_least(abs(v), _LOST), first)
        code.set(values, only=lanes)
        self.project_onto_switches(self.clock.segment_start, lanes)
        self.normalise(lanes, is_growth=False)

    def project_onto_switches(self, time: Node, lanes: Node) -> None:
        """Removes the part of v that points off a switch along which the solution slides, since its neighbours do too."""
        system = self.system
        rates = [system.blended_rates[state] for state in self.parts]
        for slide in system.sliding.slides.values():
            off = derivative(system.switches.with_signs([slide.switch.gap])[0], self.symbols)
            push = {slide.weight: where(slide.sliding, off / (slide.below - slide.above), 0)}
            with self.code.when(slide.sliding & lanes):
                pairs = zip(self.values, system.at(derivatives(rates, push), time), strict=True)
                values = {x: sum_or_zero(x, change) for x, change in pairs if change is not ZERO}
                self.code.set(values, only=anywhere([slide.sliding]) & lanes)

    def now_and_then(self, time: Node, due: Node) -> None:
        """A checking run changes the perturbation's last digits, in case the part that will grow lies in those alone.

        That happens out of season to an invader that is the difference of two states, such as N - S.
        """
        if SHAKES in self.loop.settings:
            shaken = {
                v: v + _SHAKE * (seed - 1) * v for v, seed in zip(self.values, self._seeds, strict=True)
            }
            self.code.set(shaken, only=due & self.loop.settings[SHAKES])

    def adjust_states(self, step: Step, time: Node) -> Node:
        self.project_onto_switches(time, step.accepted)
        size = self._one_norm
        least = ZERO if self._follows_decay is ONE else where(self._follows_decay, 0, INF)
        is_extreme = (size > _RESCALE_FACTOR) | ((size < 1 / _RESCALE_FACTOR) & (size > least))
        due = self.code.variable("rescaled", is_extreme & step.accepted)
        with self.code.when(due):
            self.normalise(due)
        return due
