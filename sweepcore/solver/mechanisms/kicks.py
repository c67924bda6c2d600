"""Environmental noise, as a *kick* in the middle of each interval of `dt`. Between kicks the method steps the drift.

That is Strang's splitting. The kicks' times and random numbers depend on neither the events nor the outputs, so a point
and its control meet the same noise. `binding/noise.py` says what a kick does to each state.
"""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple, Self

from sweepcore.codegen.nodes import Variable, entry_number, verbatim
from sweepcore.codegen.writer import Writer
from sweepcore.language.couplings import anywhere
from sweepcore.language.graph import INF, ZERO, Node, Setting, equal, where
from sweepcore.language.random_keys import RandomKey
from sweepcore.language.terms import is_multiple
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.events import EventAction
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.problem import Problem, Reads, changes_sign

# This is 1 in a sweep, and 2 in the runs that estimate its bias. Those divide each interval's noise between two kicks.
KICKS_IN_AN_INTERVAL = Setting("kicks_in_an_interval")


class Source(NamedTuple):
    """One noise. At each kick, `variates` stands for the `correlated` form of the `independent` normal variates."""

    variates: Node
    independent: Node
    correlated: Node
    random_key: RandomKey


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
        positive: Those of the states whose kicks are multiples of themselves.
        random_key: For what the states do within a kick.
    """

    sources: tuple[Source, ...]
    intervals: Intervals
    is_last: Node
    terms: tuple[tuple[Node, Node], ...]
    positive: tuple[Node, ...]
    random_key: RandomKey

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"intervals": Reads.AS_A_TIME}

    def pruned(self, needed: Container[Node]) -> Self | None:
        if not (terms := tuple(term for term in self.terms if term[0] in needed)):
            return None
        sources = tuple(source for source in self.sources if source.variates in needed)
        positive = tuple(state for state in self.positive if state in needed)
        return self._replace(sources=sources, terms=terms, positive=positive)


def _variable(node: Node) -> Variable:
    assert isinstance(node, Variable)
    return node


class Kicks(Mechanism):
    """Draws the variates, and fires the kicks. `count` is the number so far.

    One call of the generator gives the variates of two intervals. `_phase` counts the kicks since.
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
        code.assign(self._timing(ZERO))
        self.clock.stop_at(self._next)
        keeping_sign = (c.value for c in self.system.solution if is_multiple(c.rate, c.symbol))
        self._at_last_stop = {x: code.variable("at_last_stop", x) for x in keeping_sign}

    def _timing(self, count: Node) -> dict[Variable, Node]:
        """What to assign for the kick that follows so many."""
        clock, intervals = self.clock, self.noises.intervals
        is_last, left = count >= intervals.first_of_last, intervals.kicks - count
        late = where(left > 0, clock.stop - (left - 0.5) * intervals.last_length, INF)
        time = where(is_last, late, clock.start + (count + 0.5) * intervals.length)
        return {self.count: count, self._next: time, _variable(self.noises.is_last): is_last}

    def arrive(self) -> None:
        """A kick can take a state to where the steps are too long, and then a population could turn negative."""
        if self._at_last_stop:
            flipped = anywhere(changes_sign(last, x) for x, last in self._at_last_stop.items())
            with self.code.when(flipped):
                self.clock.fail(flipped, Cause.UNSTABLE)

    def at_stop(self) -> None:
        self.code.set({last: x for x, last in self._at_last_stop.items()})

    def fire_events(self) -> None:
        code, clock = self.code, self.clock
        with code.loop():
            due = code.variable("kick_due", clock.reached(self._next) & clock.at_stop)
            code.leave_unless(due)
            with code.only(due):
                self._kick(due)

    def _kick(self, due: Node) -> None:
        code = self.code
        self._draw(due)
        for mechanism in self.loop.mechanisms:
            mechanism.before_kick()
        code.set(self._action.assignments(due))
        for mechanism in self.loop.mechanisms:
            mechanism.after_kick(due)
        phase = where(self._phase + 1 < 2 * self._parts, self._phase + 1, 0)
        code.set(self._timing(self.count + 1) | {self._phase: phase})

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
