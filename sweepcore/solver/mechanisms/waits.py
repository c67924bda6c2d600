"""Events that act after a wait. Each firing joins a queue, and another event is triggered by the time at its head."""

from collections.abc import Container, Mapping
from typing import NamedTuple, Self

from sweepcore.codegen.nodes import Variable, at_least
from sweepcore.codegen.writer import Writer
from sweepcore.language.couplings import largest
from sweepcore.language.graph import INF, ZERO, Node, broadcast, where
from sweepcore.solver.faults import Cause
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop
from sweepcore.solver.problem import Event, Problem, Reads
from sweepcore.solver.rings import Columns, Ring

# Two actions lie at least this many roundoffs apart, so that the condition of the second is false after the first.
_APART = 4


class Wait(NamedTuple):
    """The record of a wait of this `length`, from each firing of the event `cause` to one of the event `action`.

    `due` stands for the time of the next action, which is infinite if none is waiting.
    """

    cause: Node
    action: Node
    due: Node
    length: Node

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"length": Reads.AS_A_TIME}

    def pruned(self, needed: Container[Node]) -> Self | None:
        return self if self.due in needed else None


class Waits(Mechanism):
    """One event's queue. In each lane and entry, `_fired` times have joined it, and `_acted` have left."""

    @classmethod
    def define(
        cls, code: Writer, problem: Problem, higher_terms: int, settings: Container[str]
    ) -> dict[Node, Node]:
        return {x.due: code.variable("action_time", INF, x.due.space) for x in problem.records_of(Wait)}

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        return [cls(loop, wait) for wait in loop.system.problem.records_of(Wait)]

    def __init__(self, loop: StepLoop, wait: Wait) -> None:
        super().__init__(loop)
        assert isinstance(wait.due, Variable)
        code, space = self.code, wait.due.space
        self._wait, self._due = wait, wait.due
        self._item = Columns("", 0, 1, space)
        self._ring = Ring(code, self._item.end)
        # What goes into the ring, which is the last time to have joined, and what comes out of it.
        self._last, self._head = (
            self._item._replace(array=code.array(name, code.reserve(self._item.end)))
            for name in ("last_action", "next_action")
        )
        code.assign(dict.fromkeys((*self._last.variables, *self._head.variables), -INF))
        self._fired, self._acted = (code.variable(name, ZERO, space) for name in ("fired", "acted"))

    def on_event(self, event: Event, fires: Node) -> dict[Variable, Node]:
        code, clock, fired, acted = self.code, self.clock, self._fired, self._acted
        if event.firing not in (self._wait.cause, self._wait.action):
            return {}
        lanes = code.variable(
            "queue_moves", broadcast(fires & clock.at_stop & clock.running, self._due.space)
        )
        if event.firing is self._wait.action:
            (head,) = self._head.variables
            self._ring.load(lanes & (acted + 1 < fired), acted + 1, self._item, self._head)
            return {acted: acted + 1, self._due: where(acted + 1 < fired, head, INF)}
        (last,) = self._last.variables
        code.set({last: at_least(clock.t + self._wait.length, last + _APART * clock.roundoff)}, only=lanes)
        clock.fail(largest(lanes & (fired - acted >= self._ring.capacity)), Cause.RING_IS_FULL)
        self._ring.store(lanes, fired, self._item, self._last)
        return {fired: fired + 1, self._due: where(acted < fired, self._due, last)}
