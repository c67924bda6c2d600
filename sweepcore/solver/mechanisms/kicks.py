"""Environmental noise, as a *kick* in the middle of each interval of `dt`. Between kicks the method steps the drift.

That is Strang's splitting. The kicks' times and random numbers depend on neither the events nor the outputs, so a point
and its control meet the same noise. `binding/noise.py` says what a kick does to each state.
"""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple, Self

from sweepcore.codegen.nodes import Variable, at_least, at_most, entry_number, verbatim
from sweepcore.codegen.writer import Writer
from sweepcore.language.couplings import anywhere
from sweepcore.language.graph import INF, ZERO, Node, Setting, broadcast, ceil, equal, floor, where
from sweepcore.language.random_keys import RandomKey
from sweepcore.language.terms import is_multiple
from sweepcore.language.traverse import substitute
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import Step
from sweepcore.solver.mechanisms.events import EventAction, Triggers
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop, StopLocator
from sweepcore.solver.mechanisms.stretches import Stretches
from sweepcore.solver.problem import Problem, Reads, changes_sign

# This is 1 in a sweep, and 2 in the runs that estimate its bias. Those divide each interval's noise between two kicks.
KICKS_IN_AN_INTERVAL = Setting("kicks_in_an_interval")


class Source(NamedTuple):
    """One noise. At each kick, `variates` stands for the `correlated` form of the `independent` normal variates."""

    variates: Node
    independent: Node
    correlated: Node
    random_key: RandomKey

    def correlate(self, values: Node) -> Node:
        """What the variates would be, if the independent ones had these values."""
        return broadcast(substitute([self.correlated], {self.independent: values})[0], self.variates.space)


class Intervals(NamedTuple):
    """The kicks are `length` apart, but those from the `first_of_last` on are `last_length` apart. There are so many `kicks`."""

    length: Node
    last_length: Node
    first_of_last: Node
    kicks: Node


class Noises(NamedTuple):
    """The record of a problem's noises. The problem's one event that `is_noise` has their kick.

    Attributes:
        is_last: Stands for whether a kick is in the run's last interval, which may be shorter.
        terms: Pairs states with the parts of their kicks that are linear in the variates.
        levels: Pairs states with values at which their noise fades out, and which no kick takes them past.
        random_key: For what the states do within a kick.
    """

    sources: tuple[Source, ...]
    intervals: Intervals
    is_last: Node
    terms: tuple[tuple[Node, Node], ...]
    levels: tuple[tuple[Node, Node], ...]
    random_key: RandomKey

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"intervals": Reads.AS_A_TIME}

    def pruned(self, needed: Container[Node]) -> Self | None:
        if not (terms := tuple(term for term in self.terms if term[0] in needed)):
            return None
        sources = tuple(source for source in self.sources if source.variates in needed)
        levels = tuple(level for level in self.levels if level[0] in needed)
        return self._replace(sources=sources, terms=terms, levels=levels)


def _variable(node: Node) -> Variable:
    assert isinstance(node, Variable)
    return node


class Kicks(Mechanism):
    """Draws the variates, and fires the kicks. `count` is the number so far.

    One call of the generator gives the variates of two intervals. `_phase` counts the kicks since.

    Each kick is a stop, unless it `jumps_between_steps`. Then a segment that begins at a kick may span many, in steps that
    end on each.
    """

    @classmethod
    def define(
        cls, code: Writer, problem: Problem, higher_terms: int, settings: Container[str]
    ) -> dict[Node, Node]:
        definitions: dict[Node, Node] = {}
        for noises in problem.records_of(Noises):
            symbols = [noises.is_last, *(x for source in noises.sources for x in source[:2])]
            definitions |= {x: code.variable(code.names.get(x, "normal"), ZERO, x.space) for x in symbols}
        return definitions

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        return [cls(loop, noises) for noises in loop.system.problem.records_of(Noises)]

    def __init__(self, loop: StepLoop, noises: Noises) -> None:
        super().__init__(loop)
        code, self.noises = self.code, noises
        (event,) = (event for event in self.system.problem.events if event.is_noise)
        self._action, self._parts = EventAction(loop, event), loop.settings[KICKS_IN_AN_INTERVAL.name]
        self.count, self._phase, self._pairs = (code.variable(x, ZERO) for x in ("kicks", "phase", "pairs"))
        # For each source, the variates of two intervals, and then those that divide each between two kicks.
        self._drawn = [
            [code.in_memory("drawn", ZERO, source.variates.space) for _ in range(4)]
            for source in noises.sources
        ]
        self._next = code.variable("next_kick", ZERO)
        code.assign(self._timing())
        keeping_sign = (c.value for c in self.system.solution if is_multiple(c.rate, c.symbol))
        self._last_values = {x: code.variable("last_value", x) for x in keeping_sign}
        self._has_flipped = code.variable("has_flipped", ZERO)

    def arrange(self) -> None:
        loop = self.loop
        needs_stops = any(isinstance(x, StopLocator | Triggers | Stretches) for x in loop.mechanisms)
        self.jumps_between_steps = loop.has_equal_steps and not needs_stops
        if self.jumps_between_steps:
            self.longest_step = self.code.variable("step_between_kicks", INF)
        else:
            self.clock.stop_at(self._next)

    def _regular_time(self, count: Node) -> Node:
        """The time of the kick that follows so many, unless that is in the last interval."""
        return self.clock.start + (count + 0.5) * self.noises.intervals.length

    def _timing(self) -> dict[Variable, Node]:
        """What to assign for the next kick. A stop always comes before one in the last interval."""
        intervals = self.noises.intervals
        is_last, left = self.count >= intervals.first_of_last, intervals.kicks - self.count
        late = where(left > 0, self.clock.stop - (left - 0.5) * intervals.last_length, INF)
        time = where(is_last, late, self._regular_time(self.count))
        return {self._next: time, _variable(self.noises.is_last): is_last}

    def _note_signs(self) -> None:
        """A kick can take a state to where the steps are too long, and then a population could turn negative."""
        flipped = anywhere(changes_sign(last, x) for x, last in self._last_values.items())
        self.code.set({self._has_flipped: self._has_flipped | flipped})

    def _keep_signs(self) -> dict[Variable, Node]:
        return {last: x for x, last in self._last_values.items()}

    def arrive(self) -> None:
        self._note_signs()
        self.clock.fail(self._has_flipped, Cause.UNSTABLE)

    def fire_events(self) -> None:
        if not self.jumps_between_steps:
            due = self.code.variable("kick_due", self.clock.reached(self._next) & self.clock.at_stop)
            with self.code.when(due), self.code.only(due):
                self._kick(due)

    def at_stop(self) -> None:
        self.code.set(self._keep_signs() | self._timing())

    def limit_segment(self, longest_step: Node) -> None:
        if not isinstance(self.longest_step, Variable):
            return
        clock, (length, _, first_of_last, _) = self.clock, self.noises.intervals
        passed = floor((clock.next_stop + clock.roundoff - clock.start) / length + 0.5)
        last = at_most(passed, first_of_last) - 1
        is_on_kick = clock.is_at(self._regular_time(self.count - 1)) & (last > self.count)
        end = where(is_on_kick, self._regular_time(last), self._next)
        step = length / at_least(ceil(length / longest_step - 1e-9), 1)
        self.code.set({clock.next_stop: at_most(clock.next_stop, end), self.longest_step: step})

    def jump_between_steps(self, step: Step) -> Node:
        code, clock = self.code, self.clock
        due = code.variable("kick_due", (self._next <= step.end + clock.roundoff) & clock.running)
        with code.only(due):
            self._note_signs()
            code.set({clock.t: self._next})
            self._kick(due)
            code.set(self._keep_signs())
        return due

    def _kick(self, due: Node) -> None:
        code = self.code
        self._draw(due)
        for mechanism in self.loop.mechanisms:
            mechanism.before_kick()
        code.set(self._action.assignments(due))
        for mechanism in self.loop.mechanisms:
            mechanism.after_kick(due)
        phase = where(self._phase + 1 < 2 * self._parts, self._phase + 1, 0)
        code.set(
            {self.count: self.count + 1, self._next: self._regular_time(self.count + 1), self._phase: phase}
        )

    def _draw(self, due: Node) -> None:
        """Gives each source its variates for this kick."""
        code, phase, parts, sources = self.code, self._phase, self._parts, self.noises.sources
        is_out = due & equal(phase, 0)
        with code.when(is_out), code.only(is_out):
            with code.counting("part", code.least("parts", parts)) as part:
                stream = parts - 1 - verbatim(f"lanes({part})")
                for source, (first, second, *dividing) in zip(sources, self._drawn, strict=True):
                    entry = entry_number(first.space) if first.space else ZERO
                    pair = source.random_key.normal_pair(2 * self._pairs + stream, entry)
                    code.set(dict(zip((first, second, *dividing), (*pair, first, second), strict=True)))
            code.set({self._pairs: self._pairs + 1})
        for source, (first, second, _, _) in zip(sources, self._drawn, strict=True):
            code.assign({_variable(source.independent): where(phase < parts, first, second)})
        with code.when(parts > 1):
            sign = where(equal(phase, 0) | equal(phase, 2), 1, -1)
            for source, (_, _, first, second) in zip(sources, self._drawn, strict=True):
                divided = math.sqrt(0.5) * (source.independent + sign * where(phase < parts, first, second))
                code.assign({_variable(source.independent): divided})
        code.assign({_variable(source.variates): source.correlated for source in sources})
