"""Forward-mode derivatives of expressions, and first-order bounds on their rounding errors."""

from collections.abc import Iterable, Mapping
from functools import partial

from sweepcore.language import operations as op
from sweepcore.language.couplings import Largest, MatrixFunction
from sweepcore.language.functions import SmoothFunction
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Elementwise,
    Node,
    Setting,
    equal,
    finite,
    fold,
    is_static,
    number,
    where,
)
from sweepcore.language.traverse import Analysis


def times_or_zero(a: Node, b: Node) -> Node:
    """a * b, but ZERO if either is the node ZERO, even where the other is infinite."""
    return ZERO if ZERO in (a, b) else a * b


def _partials(node: Node) -> tuple[Node, ...]:
    """The derivative of an operation by each argument."""
    a, b = node.args[0], node.args[-1]
    match node.operation:
        case op.ADD:
            return ONE, ONE
        case op.AS_DOUBLE:
            return (ONE,)
        case op.MULTIPLY:
            return b, a
        case op.DIVIDE:
            return 1 / b, -node / b
        case op.ABS:
            return (where(a < 0, -1, 1),)
        case SmoothFunction() as function:
            return tuple(map(number, function.partials(node, *node.args)))
    raise TypeError(f"{node.operation} has no derivative")


def _chain_rule(node: Node, changes: list[Node], *, worst_case: bool = False) -> Node:
    """The change Σ (∂f/∂a) da in a node f, where `changes` has the da of each argument a.

    In the `worst_case` it is Σ |∂f/∂a| da, plus |f| for the rounding of any function other than arithmetic.
    """
    operation = node.operation
    if (
        all(part is ZERO for part in changes)
        or operation in op.PIECEWISE_CONSTANT
        or isinstance(node, MatrixFunction)
    ):
        return ZERO
    if isinstance(node, Largest) and not worst_case:
        return node.with_args([where(equal(node.args[0], node), changes[0], -INF)])
    if not isinstance(node, Elementwise):
        return node.with_args(changes)
    if operation is op.WHERE:
        return where(node.args[0], changes[1], changes[2])
    if operation in (op.MINIMUM, op.MAXIMUM):
        return where(equal(node, node.args[0]), changes[0], changes[1])
    if operation in (op.SUBTRACT, op.NEGATE):
        *kept, subtracted = changes
        return fold(op.ADD, [*kept, subtracted if worst_case else -subtracted])
    slopes = [abs(slope) if worst_case else slope for slope in _partials(node)]
    change = fold(op.ADD, map(times_or_zero, slopes, changes))
    return change + abs(node) if worst_case and operation not in (op.ADD, op.MULTIPLY, op.DIVIDE) else change


def derivatives(roots: list[Node], rates: Mapping[Node, Node]) -> list[Node]:
    """Each root's directional derivative Σ (∂root/∂x) rates[x], over the nodes x in `rates`."""
    return list(map(Analysis(_chain_rule, given=rates), roots))


def derivative(root: Node, rates: Mapping[Node, Node]) -> Node:
    return derivatives([root], rates)[0]


def has_fixed_slopes(root: Node, variables: Iterable[Node]) -> bool:
    """Whether a value is linear in these variables, apart from any jumps."""
    # Unlike symbols, so that the terms of (x - y)^2 do not cancel.
    return is_static(derivative(root, {x: Setting(str(i)) for i, x in enumerate(variables)}))


def finite_derivatives(roots: list[Node], rates: Mapping[Node, Node]) -> list[Node]:
    """Like `derivatives`, but a function passes on no change where its slope is infinite, as that of sqrt(x) is at 0."""

    def rule(node: Node, changes: list[Node]) -> Node:
        change = _chain_rule(node, changes)
        may_be_infinite = isinstance(node.operation, SmoothFunction) and change is not ZERO
        return where(finite(change), change, 0) if may_be_infinite else change

    return list(map(Analysis(rule, given=rates), roots))


def rounding_errors(roots: list[Node], inexact: Iterable[Node] | Mapping[Node, Node]) -> list[Node]:
    """Each root's rounding error in units of epsilon, to first order, if each `inexact` node x has an error of |x|.

    For a - b that gives |a| + |b|. Where the bound is not finite, the root's own size stands in for it. A mapping gives
    each node's error instead.
    """
    errors = inexact if isinstance(inexact, Mapping) else {node: abs(node) for node in inexact}
    bound = Analysis(partial(_chain_rule, worst_case=True), given=errors)
    return [where(bound(root) < INF, bound(root), abs(root)) for root in roots]
