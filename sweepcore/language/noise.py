"""Environmental noise in expressions: its symbols, and what a rate does with them."""

from collections.abc import Container, Iterable

from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling, Gather, MatrixProduct, Sum
from sweepcore.language.graph import ONE, ZERO, Broadcast, Node, State, is_static
from sweepcore.language.simplify import simplified
from sweepcore.language.traverse import walk


class Noise(State):
    """An entry of a model's [noise] table."""


class WhiteNoise(Noise):
    """A noise without a timescale. It has no value at any instant, but only an integral."""


def noises_in(roots: Iterable[Node], kind: type[Noise] = Noise) -> list[Node]:
    return [node for node in walk(roots, is_static) if isinstance(node, kind)]


def has_white_noise(*roots: Node) -> bool:
    return bool(noises_in(roots, WhiteNoise))


def without_noise(root: Node, kind: type[Noise] = Noise) -> Node:
    """An expression with each noise of this kind at its mean, which is 0."""
    zeros = dict.fromkeys(noises_in([root], kind), ZERO)
    return simplified([root], zeros)[root] if zeros else root


def _readers(root: Node, symbols: Container[Node]) -> dict[Node, list[bool]]:
    """Each part of an expression that reads any of the symbols, and which of its arguments do."""
    found: dict[Node, list[bool]] = {}
    for node in walk([root], symbols.__contains__):
        if node in symbols:
            found[node] = []
        elif any(reads := [arg in found for arg in node.args]):
            found[node] = reads
    return found


def is_linear_in(root: Node, symbols: Container[Node]) -> bool:
    """Whether an expression is a sum of terms, each of which has at most one of the symbols, and that as a factor."""

    def is_linear(node: Node, reads: list[bool]) -> bool:
        match node.operation:
            case op.ADD | op.SUBTRACT | op.NEGATE:
                return True
            case op.MULTIPLY:
                return not all(reads)
            case op.DIVIDE:
                return not reads[1]
            case op.WHERE:
                return not reads[0]
        return node in symbols or isinstance(node, Broadcast | Sum | Gather | MatrixProduct)

    return all(is_linear(*item) for item in _readers(root, symbols).items())


def couplings_of(root: Node, symbol: Node) -> list[Node]:
    """The parts by which an entry of an expression reads other entries of a symbol than its own."""
    return [node for node in _readers(root, {symbol}) if isinstance(node, Coupling)]


def per_head(root: Node, state: Node) -> Node | None:
    """An expression divided by a state, if each of its terms has that as a factor and no divisor that reads it."""
    reading, quotients = _readers(root, {state}), {state: ONE, ZERO: ZERO}
    for node in reading:
        parts = [quotients.get(arg) for arg in node.args]
        known = [part for part in parts if part is not None]
        if node.operation is op.MULTIPLY and known:
            quotients[node] = known[0] * node.args[parts[0] is not None]
        elif node.operation is op.DIVIDE and parts[0] is not None and node.args[1] not in reading:
            quotients[node] = parts[0] / node.args[1]
        elif node.operation is op.WHERE and None not in parts[1:]:
            quotients[node] = node.with_args([node.args[0], *known[-2:]])
        elif len(known) == len(parts) and (
            node.operation in (op.ADD, op.SUBTRACT, op.NEGATE) or isinstance(node, Broadcast)
        ):
            quotients[node] = node.with_args(known)
    return quotients.get(root)
