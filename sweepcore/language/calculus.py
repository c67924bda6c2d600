"""The derivatives of expressions, and their rounding errors."""

from collections.abc import Iterable, Mapping

from sweepcore.language import operations as op
from sweepcore.language.couplings import Largest
from sweepcore.language.functions import SmoothFunction
from sweepcore.language.graph import INF, ONE, ZERO, Elementwise, Node, equal, finite, fold, number, where
from sweepcore.language.traverse import walk


def times(a: Node, b: Node) -> Node:
    """a * b, but 0 if either is exactly that, even where the other is infinite."""
    return ZERO if ZERO in (a, b) else a * b


def _partials(node: Node) -> tuple[Node, ...]:
    """The derivative of an operation by each argument."""
    a, b = node.args[0], node.args[-1]
    match node.operation:
        case op.ADD:
            return ONE, ONE
        case op.MULTIPLY:
            return b, a
        case op.DIVIDE:
            return 1 / b, -node / b
        case op.ABS:
            return (where(a < 0, -1, 1),)
        case SmoothFunction() as function:
            return tuple(map(number, function.partials(node, *node.args)))
    raise TypeError(f"{node.operation} has no derivative")


def _change(node: Node, parts: list[Node], *, worst_case: bool) -> Node:
    """The chain rule for one node, whose arguments change by `parts`.

    In the worst case, changes never cancel and each function adds its own rounding.
    """
    operation = node.operation
    if all(part is ZERO for part in parts) or operation in op.PIECEWISE_CONSTANT:
        return ZERO
    if isinstance(node, Largest) and not worst_case:
        return node.with_args([where(equal(node.args[0], node), parts[0], -INF)])
    if not isinstance(node, Elementwise):
        return node.with_args(parts)
    if operation is op.WHERE:
        return where(node.args[0], parts[1], parts[2])
    if operation in (op.MINIMUM, op.MAXIMUM):
        return where(equal(node, node.args[0]), parts[0], parts[1])
    if operation in (op.SUBTRACT, op.NEGATE):
        return fold(op.ADD, [*parts[:-1], parts[-1] if worst_case else -parts[-1]])
    slopes = [abs(slope) if worst_case else slope for slope in _partials(node)]
    change = fold(op.ADD, map(times, slopes, parts))
    return change + abs(node) if worst_case and operation not in (op.ADD, op.MULTIPLY, op.DIVIDE) else change


def _propagate(
    roots: list[Node], seeds: Mapping[Node, Node], *, worst_case: bool, guarded: bool = False
) -> list[Node]:
    change: dict[Node, Node] = {}
    for node in walk(roots, seeds.__contains__):
        if node in seeds:
            change[node] = seeds[node]
        else:
            change[node] = _change(node, [change[arg] for arg in node.args], worst_case=worst_case)
            if guarded and isinstance(node.operation, SmoothFunction) and change[node] is not ZERO:
                change[node] = where(finite(change[node]), change[node], 0)
    return [change[root] for root in roots]


def derivative(root: Node, rates: Mapping[Node, Node]) -> Node:
    """How fast an expression changes when the given nodes change at these rates."""
    return _propagate([root], rates, worst_case=False)[0]


def derivatives(roots: list[Node], rates: Mapping[Node, Node]) -> list[Node]:
    """The `derivative` of each of these, in one pass over the parts that they share."""
    return _propagate(roots, rates, worst_case=False)


def finite_derivatives(roots: list[Node], rates: Mapping[Node, Node]) -> list[Node]:
    """The same, but a function passes on no change where its slope is infinite, as that of sqrt(x) is at 0."""
    return _propagate(roots, rates, worst_case=False, guarded=True)


def rounding_errors(roots: list[Node], inexact: Iterable[Node]) -> list[Node]:
    """Each expression's rounding error in units of epsilon, if the `inexact` nodes have one. For a - b it is |a| + |b|."""
    sizes = _propagate(roots, {node: abs(node) for node in inexact}, worst_case=True)
    return [where(size < INF, size, abs(root)) for root, size in zip(roots, sizes, strict=True)]
