"""How expressions depend on time: their waves, their seasons, and the switches that no step could land on."""

import math

from sweepcore.language.calculus import Lines
from sweepcore.language.functions import COMPARISONS
from sweepcore.language.graph import (
    MOVING,
    ONE,
    STATE,
    TIME,
    ZERO,
    Node,
    T,
    call,
    equal,
    finite,
    intern,
    is_timeless,
    maximum,
    minimum,
    rebuild,
    rewrite,
    substitute,
    walk,
    where,
)

_PHASES = {"sin": 0.0, "cos": math.pi / 2}
_PIECE = intern("axis", data="@piece")


def waves(roots: list[Node]) -> dict[Node, tuple[Node, Node]]:
    """Each sine or cosine of a straight line in t, with the a and b that make it sin(a t + b)."""
    line = Lines()
    return {
        node: (found[0], found[1] + _PHASES[node.op])
        for node in walk(roots, is_timeless)
        if node.op in _PHASES and node.needs & TIME and (found := line(node.args[0]))
    }


def with_seasons(roots: list[Node]) -> list[Node]:
    """`sin(2 pi t) > 0.9` or `max(sin(t), 0)`, written with floors of t, whose jumps a kernel lands on."""
    kinks: set[Node] = set()

    def test(op: str, a: Node, b: Node) -> Node | None:
        for kink in (x for x in (a, b) if x in kinks):
            yes, no = (test(op, *(side if x is kink else x for x in (a, b))) for side in kink.args[1:])
            return None if yes is None or no is None else where(kink.args[0], yes, no)
        return _season(call(op, a, b))

    def rule(node: Node, args: list[Node]) -> Node:
        if is_timeless(node):
            return node
        node = rebuild(node, args)
        if node.needs & MOVING != TIME or node.op not in ("lt", "le", "min", "max", "abs"):
            return node
        a, b = (args[0], -args[0]) if node.op == "abs" else args
        holds = test("le" if node.op == "le" else "lt", a, ZERO if node.op == "abs" else b)
        if holds is None or node.op in ("lt", "le"):
            return node if holds is None else holds
        kink = where(holds, a, b) if node.op == "min" else where(holds, b, a)
        kinks.add(kink)
        return kink

    new = rewrite(roots, rule, is_timeless)
    return [new[root] for root in roots]


def _season(test: Node) -> Node | None:
    """None unless the test is of one wave against a fixed level, or does not depend on time."""
    if is_timeless(test):
        return test
    gap = test.args[0] - test.args[1]
    for wave, (speed, phase) in waves([gap]).items():
        if is_timeless(substitute([gap], {wave: ONE})[0]) and (
            line := Lines()(substitute([gap], {wave: T})[0])
        ):
            level = -line[1] / line[0]
            # The sine is above the level from this angle until π less it.
            angle = call("arcsin", minimum(maximum(level, -1), 1))
            begun, ended = (
                call("floor", speed / math.tau * T + (phase - edge) / math.tau)
                for edge in (angle, math.pi - angle)
            )
            holds = where(line[0] < 0, begun - ended, 1 - (begun - ended))
            return where(finite(level) & ~equal(speed, 0), holds, substitute([test], {T: ZERO})[0])
    return None


def hidden_switches(roots: list[Node]) -> set[str]:
    """The operations that switch on time unseen: any test for an instant, and other tests of a curve."""
    line, found = Lines(), set()

    def rule(node: Node, args: list[Node]) -> Node:
        if is_timeless(node):
            return node
        node = rebuild(node, args)
        if node.needs & MOVING != TIME:
            return node
        straight = all(map(line, node.args))
        if node.op in ("lt", "le", "floor", "eq"):
            if node.op == "eq" or not straight:
                found.add(node.op)
            return _PIECE
        # Between its kinks, this is a straight line again.
        return T if node.op in ("min", "max", "abs") and straight else node

    rewrite(roots, rule, is_timeless)
    return found


def switches_on_state(roots: list[Node]) -> bool:
    return any(node.op in (*COMPARISONS, "floor") and node.needs & STATE for node in walk(roots))
