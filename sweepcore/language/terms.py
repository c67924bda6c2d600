"""An expression as a sum of terms."""

from sweepcore.language import operations as op
from sweepcore.language.graph import ZERO, Broadcast, Depends, Node, Number, State
from sweepcore.language.traverse import walk

# Past this many terms, a product is left whole.
_MOST_TERMS = 64


def _is_sum(node: Node) -> bool:
    return node.operation in (op.ADD, op.SUBTRACT, op.NEGATE) or isinstance(node, Broadcast)


def _is_product(node: Node) -> bool:
    return node.operation in (op.MULTIPLY, op.DIVIDE)


def terms_of(root: Node, *, expand: bool = False) -> list[Node]:
    """The terms as they are written, with their signs.

    With `expand`, products are multiplied out, as (b S - g) I is. A factor that reads no state stays whole, such as the
    1 - v in b (1 - v) S I, unless a lone state is all that it multiplies.
    """
    found: dict[Node, list[Node]] = {}

    def factors(node: Node, other: Node) -> list[Node]:
        return found[node] if Depends.STATE in node.depends or isinstance(other, State | Number) else [node]

    for node in walk([root], lambda node: not (_is_sum(node) or (expand and _is_product(node)))):
        terms = [] if node is ZERO else [node]
        if _is_sum(node):
            *kept, last = (found[arg] for arg in node.args)
            is_negative = node.operation in (op.SUBTRACT, op.NEGATE)
            terms = [*(x for part in kept for x in part), *(-x if is_negative else x for x in last)]
        elif expand and _is_product(node):
            a, b = node.args
            left, right = factors(a, b), factors(b, a) if node.operation is op.MULTIPLY else [b]
            if len(left) * len(right) <= _MOST_TERMS:
                terms = [node.with_args([x, y]) for x in left for y in right]
        found[node] = terms
    return found[root]
