"""How expressions depend on time: their waves, their seasons, and the switches that no step could land on."""

import math

from sweepcore.language.calculus import Lines
from sweepcore.language.graph import (
    MOVING,
    ONE,
    TIME,
    ZERO,
    Node,
    T,
    call,
    equal,
    finite,
    intern,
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


def _timeless(node: Node) -> bool:
    return not node.needs & TIME


def waves(roots: list[Node]) -> dict[Node, tuple[Node, Node]]:
    """Each sine or cosine of a straight line in t, with the a and b that make it sin(a t + b)."""
    line = Lines()
    return {
        node: (found[0], found[1] + _PHASES[node.op])
        for node in walk(roots, _timeless)
        if node.op in _PHASES and node.needs & TIME and (found := line(node.args[0]))
    }


def with_seasons(roots: list[Node]) -> list[Node]:
    """A test such as `sin(2 pi t) > 0.9` written with floors of t, whose jumps a kernel lands on."""

    def rule(node: Node, args: list[Node]) -> Node:
        if _timeless(node):
            return node
        node = rebuild(node, args)
        return _season(node) if node.op in ("lt", "le") and node.needs & MOVING == TIME else node

    new = rewrite(roots, rule, _timeless)
    return [new[root] for root in roots]


def _season(test: Node) -> Node:
    gap = test.args[0] - test.args[1]
    for wave, (speed, phase) in waves([gap]).items():
        if _timeless(substitute([gap], {wave: ONE})[0]) and (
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
    return test


def hidden_switches(roots: list[Node]) -> set[str]:
    """The operations that switch on time unseen: any test for an instant, and other tests of a curve."""
    line, found = Lines(), set()

    def rule(node: Node, args: list[Node]) -> Node:
        if _timeless(node):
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

    rewrite(roots, rule, _timeless)
    return found
