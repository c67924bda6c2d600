"""Where expressions jump: the switches on time, and which of them can be located before a step is taken."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from sweepcore.language import operations as op
from sweepcore.language.graph import Constant, Depends, Node, is_of_time_alone, is_timeless, where
from sweepcore.language.linear import LinearForm, LinearForms
from sweepcore.language.traverse import Rewritten, rewrite, walk


def is_time_switch(node: Node) -> bool:
    """Whether it is a comparison or a floor of something that depends on time alone."""
    return node.operation in op.SWITCHES and is_of_time_alone(node)


def switching_function(switch: Node) -> Node:
    """What passes zero when a comparison flips, or a whole number when a floor jumps."""
    return switch.args[0] if switch.operation is op.FLOOR else switch.args[0] - switch.args[1]


class BetweenSwitches:
    """Rewrites expressions as they are between their switches on time.

    Each switch becomes `hold(switch, form)`. The form is that of its switching function, or None if that is not
    linear in t: then its times cannot be computed. A `min`, `max` or `abs` of linear arguments is a switch too.
    """

    def __init__(self, linear: LinearForms, hold: Callable[[Node, LinearForm | None], Node]) -> None:
        self._linear, self._hold = linear, hold
        self._done: Rewritten = {}

    def __call__(self, roots: Iterable[Node]) -> Rewritten:
        return rewrite(roots, lambda node, args: self._held(node.with_args(args)), is_timeless)

    def _held(self, node: Node) -> Node:
        if node not in self._done:
            self._done[node] = self._rewritten(node) if is_of_time_alone(node) else node
        return self._done[node]

    def _rewritten(self, node: Node) -> Node:
        if is_time_switch(node):
            return self._hold(node, self._linear(switching_function(node)))
        if node.operation in op.KINKS and all(map(self._linear, node.args)):
            test, yes, no = sides_of_kink(node)
            return where(self._held(test), yes, no)
        return node


def sides_of_kink(kink: Node) -> tuple[Node, Node, Node]:
    """A `min`, `max` or `abs` as a test, its value where that holds, and its value elsewhere."""
    a, b = kink.args[0], kink.args[-1]
    if kink.operation is op.ABS:
        return a < 0, -a, a
    return (a < b, a, b) if kink.operation is op.MINIMUM else (a < b, b, a)


class MissedSwitches(NamedTuple):
    """Whether something tests the time for equality, and whether something switches on a curve in t."""

    instant: bool
    curved: bool


def missed_switches(roots: list[Node]) -> MissedSwitches:
    """The switches on time that stepping cannot honour."""
    found: list[tuple[Node, LinearForm | None]] = []

    def hold(switch: Node, form: LinearForm | None) -> Node:
        if form is None and switch.operation is op.NOT_EQUAL:
            # It fails only at instants, so nothing is missed.
            return switch
        found.append((switch, form))
        return Constant("side", 1.0)

    BetweenSwitches(LinearForms(), hold)(roots)
    return MissedSwitches(
        instant=any(switch.operation is op.EQUAL for switch, _ in found),
        curved=any(form is None and switch.operation is not op.EQUAL for switch, form in found),
    )


def switches_on_state(roots: list[Node]) -> bool:
    """Whether any of these has a comparison or a floor that depends on a state."""
    return any(node.operation in op.SWITCHES and Depends.STATE in node.depends for node in walk(roots))
