"""An expression as a sum of terms."""

from collections.abc import Callable
from typing import TypeAlias

from sweepcore.language import operations as op
from sweepcore.language.graph import ZERO, Broadcast, Depends, Node, Number, State, where
from sweepcore.language.traverse import walk

# Past this many terms, a product is left whole.
_MOST_TERMS = 64
# Whether a factor of a product is taken apart, given the other factor.
_Splits: TypeAlias = Callable[[Node, Node], bool]


def _is_sum(node: Node) -> bool:
    return node.operation in (op.ADD, op.SUBTRACT, op.NEGATE) or isinstance(node, Broadcast)


def terms_of(root: Node) -> list[Node]:
    """The terms as they are written, with their signs."""
    return _terms(root, None)


def expanded_terms(root: Node) -> list[Node]:
    """The terms once products and choices are multiplied out, as (b S - g) I is.

    In a gain, a factor that reads no state stays whole, such as the 1 - v in b (1 - v) S I, unless a lone state is all that
    it multiplies. In a loss it does not, since -(1 - p) m I hides the gain p m I.
    """

    def follows_states(factor: Node, other: Node) -> bool:
        return Depends.STATE in factor.depends or isinstance(other, State | Number)

    splits: dict[bool, _Splits] = {False: follows_states, True: lambda *_: True}
    return [part for term in terms_of(root) for part in _terms(term, splits[term.operation is op.NEGATE])]


def _terms(root: Node, splits: _Splits | None) -> list[Node]:
    found: dict[Node, list[Node]] = {}

    def is_opened(node: Node) -> bool:
        return _is_sum(node) or bool(splits and node.operation in (op.MULTIPLY, op.DIVIDE, op.WHERE))

    for node in walk([root], lambda node: not is_opened(node)):
        terms = [] if node is ZERO else [node]
        if _is_sum(node):
            *kept, last = (found[arg] for arg in node.args)
            is_negative = node.operation in (op.SUBTRACT, op.NEGATE)
            terms = [*(x for part in kept for x in part), *(-x if is_negative else x for x in last)]
        elif splits and node.operation is op.WHERE:
            test, yes, no = node.args
            terms = [*(where(test, x, 0) for x in found[yes]), *(where(test, 0, x) for x in found[no])]
        elif splits and is_opened(node):
            a, b = node.args
            left = found[a] if splits(a, b) else [a]
            right = found[b] if node.operation is op.MULTIPLY and splits(b, a) else [b]
            if len(left) * len(right) <= _MOST_TERMS:
                terms = [node.with_args([x, y]) for x in left for y in right]
        found[node] = terms
    return found[root]
