"""An expression as a sum of terms."""

from sweepcore.language import operations as op
from sweepcore.language.graph import ZERO, Broadcast, Depends, Node, Number, State, is_static, where
from sweepcore.language.traverse import Analysis, walk

# Past this many terms, a product is left whole.
_MOST_TERMS = 64
_EXPANDED = (op.MULTIPLY, op.DIVIDE, op.WHERE)


def is_sum(node: Node) -> bool:
    """Whether a node's terms are those of its arguments, apart from their signs."""
    return node.operation in (op.ADD, op.SUBTRACT, op.NEGATE) or isinstance(node, Broadcast)


def _sum_terms(node: Node, parts: list[list[Node]]) -> list[Node]:
    """A sum's terms from those of its arguments. Any other node is one term, or none if it is ZERO."""
    if not is_sum(node):
        return [] if node is ZERO else [node]
    if node.operation in (op.SUBTRACT, op.NEGATE):
        parts[-1] = [-term for term in parts[-1]]
    return [term for part in parts for term in part]


def terms_of(root: Node) -> list[Node]:
    """The terms of a sum as they are written, each with its sign."""
    terms, pending = [], [(root, False)]
    while pending:
        node, is_negated = pending.pop()
        if is_sum(node):
            *first, last = node.args
            pending.append((last, is_negated != (node.operation in (op.SUBTRACT, op.NEGATE))))
            pending += [(arg, is_negated) for arg in first]
        elif node is not ZERO:
            terms.append(-node if is_negated else node)
    return terms


def expanded_terms(root: Node) -> list[Node]:
    """The terms once products and choices are multiplied out, as (b S - g) I is.

    In a gain, a factor that reads no state stays whole, such as the 1 - v in b (1 - v) S I, unless a lone state is all that
    it multiplies. In a loss it does not, since -(1 - p) m I hides the gain p m I.
    """
    return [part for term in terms_of(root) for part in _expanded(term)]


def _expanded(term: Node) -> list[Node]:
    def splits(factor: Node, other: Node) -> bool:
        is_loss = term.operation is op.NEGATE
        return is_loss or Depends.STATE in factor.depends or isinstance(other, State | Number)

    def rule(node: Node, parts: list[list[Node]]) -> list[Node]:
        if node.operation not in _EXPANDED:
            return _sum_terms(node, parts)
        if node.operation is op.WHERE:
            test = node.args[0]
            return [where(test, x, 0) for x in parts[1]] + [where(test, 0, x) for x in parts[2]]
        a, b = node.args
        left = parts[0] if splits(a, b) else [a]
        right = parts[1] if node.operation is op.MULTIPLY and splits(b, a) else [b]
        if len(left) * len(right) > _MOST_TERMS:
            return [node]
        return [node.with_args([x, y]) for x in left for y in right]

    return Analysis(rule, lambda node: not (is_sum(node) or node.operation in _EXPANDED))(term)


def is_multiple(rate: Node, state: Node) -> bool:
    """Whether each term of a rate has the state as a factor, and no divisor that reads it."""
    multiples, reading = {state, ZERO}, {state}
    for node in walk([rate], is_static):
        held = [arg in multiples for arg in node.args]
        if not reading.isdisjoint(node.args):
            reading.add(node)
        if (
            (node.operation is op.MULTIPLY and any(held))
            or (node.operation in (op.ADD, op.SUBTRACT, op.NEGATE) and all(held))
            or (node.operation is op.WHERE and all(held[1:]))
            or (node.operation is op.DIVIDE and held[0] and node.args[1] not in reading)
        ):
            multiples.add(node)
    return rate in multiples and rate is not ZERO
