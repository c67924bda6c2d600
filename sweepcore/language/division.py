"""Where a comparison hides a division by zero. Its result is then a plain 0 or 1, with no sign of the fault."""

from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling, Gather, largest
from sweepcore.language.graph import ZERO, Node, equal, fold, where
from sweepcore.language.traverse import walk


def may_divide_by_zero(node: Node) -> bool:
    """Whether it is a division by anything but a fixed number other than 0."""
    return node.operation is op.DIVIDE and node.args[1].known in (None, 0)


def _any(conditions: list[Node]) -> Node:
    return fold(op.OR, (x for x in conditions if x is not ZERO))


def _reached(node: Node, found: dict[Node, Node]) -> Node:
    """Whether it holds for any argument that the node's value is made from."""
    parts = [found[arg] for arg in node.args]
    if all(part is ZERO for part in parts):
        return ZERO
    if node.operation is op.WHERE:
        return _any([parts[0], where(node.args[0], parts[1], parts[2])])
    if node.operation in (op.AND, op.OR):
        # One side may guard the other, as in N > 0 and I / N > 0.1.
        a, b = (x if node.operation is op.AND else ~x for x in node.args)
        return (parts[0] & (b | parts[1])) | (parts[1] & a)
    if isinstance(node, Gather):
        return node.with_args(parts)
    return largest(parts[0]) if isinstance(node, Coupling) else _any(parts)


def compares_division_by_zero(root: Node) -> Node:
    """The condition that it does. That is ZERO if it never can."""
    divided: dict[Node, Node] = {}
    hidden: dict[Node, Node] = {}
    for node in walk([root]):
        divided[node] = _reached(node, divided)
        if may_divide_by_zero(node):
            divided[node] = _any([divided[node], equal(node.args[1], 0)])
        hidden[node] = divided[node] if node.operation in op.COMPARISONS else _reached(node, hidden)
    return hidden[root]
