"""An expression as a blend of the two sides of a switch, for a solution that rests or slides on that switch."""

from collections.abc import Callable

from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling, Largest, MatrixFunction
from sweepcore.language.graph import Broadcast, Node
from sweepcore.language.traverse import Rewritten, rewrite, walk


def blended(
    roots: list[Node], side: Node, values: tuple[Node, Node], mix: Callable[[Node, Node], Node]
) -> Rewritten:
    """Rewrites the roots with `mix(lower, upper)` for each part that reads `side`, which has these two `values`.

    It blends the smallest parts in which the roots are linear, so that little is computed twice.
    """
    reading = nodes_reading(side, roots)
    lower, upper = (
        rewrite(roots, lambda node, args, x=x: x if node is side else node.with_args(args))  # type: ignore[misc]
        for x in values
    )
    across_patches: set[Node] = set()

    def rule(node: Node, args: list[Node]) -> Node:
        if node not in reading:
            return node
        if side.space and (isinstance(node, Coupling) or not across_patches.isdisjoint(node.args)):
            # Each patch has its own weight, so this cannot be blended whole.
            across_patches.add(node)
        if node in across_patches or _is_linear(node, [arg in reading for arg in node.args]):
            return node.with_args(args)
        return mix(lower[node], upper[node])

    return rewrite(roots, rule, lambda node: node not in reading)


def nodes_reading(leaf: Node, roots: list[Node]) -> set[Node]:
    """The parts of the roots in which a leaf appears."""
    found = {leaf}
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def _is_linear(node: Node, chosen: list[bool]) -> bool:
    """Whether a node is linear in the chosen arguments together."""
    if isinstance(node, Broadcast | Coupling):
        return not isinstance(node, Largest | MatrixFunction)
    match node.operation:
        case op.MULTIPLY:
            return not all(chosen)
        case op.DIVIDE:
            return not chosen[1]
        case op.WHERE:
            return not chosen[0]
    return node.operation in (op.ADD, op.SUBTRACT, op.NEGATE)
