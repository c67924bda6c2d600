"""Derivatives of expressions, their rounding errors, and which are straight lines in time."""

from collections.abc import Mapping

from sweepcore.language.functions import COMPARISONS, LOGICAL
from sweepcore.language.graph import (
    ONE,
    STATE,
    TIME,
    ZERO,
    Node,
    T,
    call,
    equal,
    fold,
    largest,
    rebuild,
    walk,
    where,
)


def times(a: Node, b: Node) -> Node:
    return ZERO if ZERO in (a, b) else a * b


def _partials(node: Node) -> tuple[Node, ...]:
    """The derivative of a smooth operation by each argument."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return ONE, ONE
        case "mul":
            return b, a
        case "div":
            return 1 / b, -node / b
        case "pow":
            return b * call("pow", a, b - 1), where(equal(node, 0), 0, node * call("log", a))
        case "abs":
            return (where(a < 0, -1, 1),)
        case "sqrt":
            return (0.5 / node,)
        case "exp":
            return (node,)
        case "expm1":
            return (node + 1,)
        case "log":
            return (1 / a,)
        case "sin":
            return (call("cos", a),)
        case "cos":
            return (-call("sin", a),)
        case "tanh":
            return (1 - node * node,)
    raise NotImplementedError(node.op)


def _propagate(root: Node, seeds: Mapping[Node, Node], *, worst_case: bool) -> Node:
    """The chain rule. In the worst case, changes never cancel and each operation adds its own."""
    change = dict(seeds)
    for node in walk([root], seeds.__contains__):
        if node in change:
            continue
        parts = [change[arg] for arg in node.args]
        if all(part is ZERO for part in parts) or node.op in (*COMPARISONS, *LOGICAL, "floor"):
            result = ZERO
        elif node.op == "where":
            result = where(node.args[0], parts[1], parts[2])
        elif node.op in ("min", "max"):
            result = where(equal(node, node.args[0]), parts[0], parts[1])
        elif node.op == "largest":
            result = largest(parts[0])
        elif node.op in ("sum", "apply", "spread"):
            result = rebuild(node, parts)
        elif node.op in ("sub", "neg"):
            signed = parts[-1] if worst_case else -parts[-1]
            result = fold("add", [*parts[:-1], signed], ZERO)
        else:
            slopes = [abs(slope) if worst_case else slope for slope in _partials(node)]
            result = fold("add", map(times, slopes, parts), ZERO)
            if worst_case and node.op not in ("add", "mul", "div"):
                result += abs(node)
        change[node] = result
    return change[root]


def derivative(root: Node, rates: Mapping[Node, Node]) -> Node:
    """How fast an expression changes when the given nodes change at these rates."""
    return _propagate(root, rates, worst_case=False)


def magnitude(root: Node, inexact: list[Node]) -> Node:
    """The rounding error of an expression in units of epsilon: for a - b it is |a| + |b|."""
    size = _propagate(root, {node: abs(node) for node in inexact}, worst_case=True)
    return where(size < float("inf"), size, abs(root))


class Lines:
    """Gives (a, b) for an expression that is a t + b, and None for any other."""

    def __init__(self) -> None:
        self._known: dict[Node, tuple[Node, Node] | None] = {T: (ONE, ZERO)}

    def __call__(self, root: Node) -> tuple[Node, Node] | None:
        for node in walk([root], lambda node: node in self._known or not node.needs & TIME):
            if node not in self._known:
                self._known[node] = None if node.needs & STATE else self._of(node)
        return self._known[root]

    def _of(self, node: Node) -> tuple[Node, Node] | None:
        if not node.needs & TIME:
            return ZERO, node
        lines = [line for arg in node.args if (line := self._known[arg])]
        if len(lines) < len(node.args):
            return None
        fixed = [not arg.needs & TIME for arg in node.args]

        first, last = node.args[0], node.args[-1]

        def combined(parts: list[Node]) -> Node | None:
            if node.op in ("add", "sub", "neg", "spread"):
                return rebuild(node, parts)
            if node.op == "where" and fixed[0]:
                return where(first, parts[1], parts[2])
            if node.op == "mul" and any(fixed):
                return times(first, parts[1]) if fixed[0] else times(parts[0], last)
            if node.op == "div" and fixed[1]:
                return parts[0] if parts[0] is ZERO else parts[0] / last
            return None

        slope, offset = combined([a for a, _ in lines]), combined([b for _, b in lines])
        return None if slope is None or offset is None else (slope, offset)
