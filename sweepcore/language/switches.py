"""Where expressions jump: the switches on time, and which of them can be located before a step is taken."""

from collections.abc import Callable, Iterable
from functools import cache

from sweepcore.language import operations as op
from sweepcore.language.graph import ZERO, Node, Setting, T, is_autonomous, is_of_time_alone, where
from sweepcore.language.linear_in_time import LinearForm, LinearForms
from sweepcore.language.traverse import Analysis, Rewritten, rewrite, walk


def is_time_switch(node: Node) -> bool:
    """Whether a node is a comparison, a floor or a data series' piece, of something that depends on time alone."""
    return node.operation in op.SWITCHES and is_of_time_alone(node)


def switching_function(switch: Node) -> Node:
    """The expression that passes zero when a comparison flips, or passes an edge when a staircase rises."""
    return switch.args[0] if switch.operation in op.STAIRCASES else switch.args[0] - switch.args[1]


class BetweenSwitches:
    """Rewrites expressions as they are between their switches on time.

    Each switch becomes `hold(switch, form)`. The form is that of its switching function, or None if that is not
    linear in t: then its times cannot be computed. A `min`, `max` or `abs` of linear arguments is a switch too.
    """

    def __init__(self, linear: LinearForms, hold: Callable[[Node, LinearForm | None], Node]) -> None:
        self._linear = linear
        self._hold = cache(hold)  # Each switch is held once.

    def __call__(self, roots: Iterable[Node]) -> Rewritten:
        return rewrite(roots, lambda node, args: self._held(node.with_args(args)), is_autonomous)

    def _held(self, node: Node) -> Node:
        if is_time_switch(node):
            return self._hold(node, self._linear(switching_function(node)))
        if node.operation in op.KINKS and is_of_time_alone(node) and all(map(self._linear, node.args)):
            test, yes, no = sides_of_kink(node)
            return where(self._held(test), yes, no)
        return node


def change_between_switches(roots: list[Node]) -> bool:
    """Whether any root still depends on the time, once the switches that steps can land on are held."""
    held = BetweenSwitches(LinearForms(), lambda switch, form: Setting("side") if form else switch)(roots)
    return not all(is_autonomous(held[root]) for root in roots)


def sides_of_kink(kink: Node) -> tuple[Node, Node, Node]:
    """A `min`, `max` or `abs` as a test, its value where that holds, and its value elsewhere."""
    a, b = kink.args[0], kink.args[-1]
    if kink.operation is op.ABS:
        return a < 0, -a, a
    return (a < b, a, b) if kink.operation is op.MINIMUM else (a < b, b, a)


def compared(test: Node) -> tuple[Node, Node]:
    """The two values that a comparison sets against each other. a - b < 0 compares a with b."""
    a, b = test.args
    if b is ZERO and a.operation is op.SUBTRACT:
        return a.args[0], a.args[1]
    return (b.args[1], b.args[0]) if a is ZERO and b.operation is op.SUBTRACT else (a, b)


def _changes(node: Node, args_change: list[bool]) -> bool:
    values = args_change[1:] if node.operation is op.WHERE else args_change
    return any(values) and node.operation not in op.PIECEWISE_CONSTANT


class ChangesContinuously(Analysis[bool]):
    """Tells whether an expression changes continuously when the given leaves do. One that only jumps does not.

    Parts that are `held` count as not changing, whatever they read.
    """

    def __init__(self, leaves: Iterable[Node], held: Iterable[Node] = ()) -> None:
        super().__init__(_changes, given=dict.fromkeys(leaves, True) | dict.fromkeys(held, False))


def tests_an_instant(roots: list[Node]) -> bool:
    """Whether any root tests the time for equality, which holds for no length of time."""
    changes = ChangesContinuously([T])
    equalities = (node for node in walk(roots, is_autonomous) if node.operation is op.EQUAL)
    return any(is_of_time_alone(node) and any(map(changes, node.args)) for node in equalities)
