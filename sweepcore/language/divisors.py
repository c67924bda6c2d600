"""The parts of some rates that show where a saturating term has a pole, or a narrow dip."""

from collections.abc import Callable
from typing import NamedTuple

from sweepcore.language import operations as op
from sweepcore.language.functions import EXP, POWER, SQRT, SmoothFunction
from sweepcore.language.graph import Literal, Node, Number, is_static
from sweepcore.language.traverse import Analysis, walk


class Divisors(NamedTuple):
    """What to watch in the rates.

    Attributes:
        divisors: The divisors that change with the states.
        layers: Stand-ins for divisors, which dip wherever an even function such as exp(-u²) changes quickly.
        terms: The whole products that are divided.
        signed: The values that change sign wherever a divisor or a layer passes 0 or dips.
    """

    divisors: list[Node]
    layers: list[Node]
    terms: list[Node]
    signed: list[Node]


def divisors_in(rates: list[Node], moves: Callable[[Node], bool]) -> Divisors:
    """What to watch in these rates. `moves` says whether a value changes continuously with the states."""
    parts = walk(rates, is_static)
    quotients = [x for x in parts if x.operation is op.DIVIDE and not is_static(x) and moves(x.args[1])]
    # A power is a divisor where its exponent is negative. One that is written out has become a quotient, or is NaN past 0.
    powers = [x for x in parts if x.operation is POWER and moves(x.args[0])]
    powers = [x for x in powers if not isinstance(x.args[1], Number | Literal)]
    bases_of = _Bases()
    squared = {base for node in parts for base in bases_of(node)}
    divisors, layers = list(dict.fromkeys(x.args[1] for x in quotients)), _layers(parts, squared, moves)
    signed = [factor for divisor in divisors for factor in _factors(divisor)]
    signed += [base for node in (*powers, *walk(divisors + layers, is_static)) for base in bases_of(node)]
    signed = [x for x in dict.fromkeys(signed) if moves(x) and x.operation not in (EXP, SQRT, POWER)]
    return Divisors(divisors, layers, _whole_terms(quotients + powers, rates), signed)


def _is_factor(node: Node) -> bool:
    return node.operation not in (op.MULTIPLY, op.DIVIDE, op.NEGATE) or is_static(node)


def _factors(node: Node) -> list[Node]:
    """What is multiplied or divided to give a value."""
    return list(filter(_is_factor, walk([node], _is_factor)))


class _Bases:
    """Gives the values that a node squares, or raises to a power.

    Each partial product's factors are remembered as the bits of an integer, so that a long product is walked only once.
    """

    def __init__(self) -> None:
        self._factors: list[Node] = []
        self._bits = Analysis(self._bits_from, _is_factor)

    def _bits_from(self, node: Node, parts: list[int]) -> int:
        if parts:
            return parts[0] | parts[-1]
        self._factors.append(node)
        return 1 << (len(self._factors) - 1)

    def __call__(self, node: Node) -> list[Node]:
        if node.operation is not op.MULTIPLY:
            return _factors(node.args[0]) if node.operation is POWER else []
        bases, on_both_sides = [], self._bits(node.args[0]) & self._bits(node.args[1])
        while on_both_sides:
            position = on_both_sides.bit_length() - 1
            bases.append(self._factors[position])
            on_both_sides ^= 1 << position
        return bases[::-1]


def _layers(parts: list[Node], squared: set[Node], moves: Callable[[Node], bool]) -> list[Node]:
    """For each even function that saturates, like exp(-u²) or tanh(u)², a divisor that would dip over the same range."""
    steep = (
        x for x in parts if isinstance(x.operation, SmoothFunction) and x.operation.is_steep and moves(x)
    )
    sizes = (
        x.args[0] * x.args[0] if x in squared and x.operation is not EXP else abs(x.args[0]) for x in steep
    )
    return [1 + size for size in sizes]


def _whole_terms(quotients: list[Node], rates: list[Node]) -> list[Node]:
    """The largest products that have one of the quotients as a factor. A later factor may cancel the divisor."""
    parts, products = walk(rates, is_static), set(quotients)
    ends = set(rates)
    for node in parts:
        if node.operation not in (op.MULTIPLY, op.DIVIDE):
            ends.update(node.args)
        elif not products.isdisjoint(node.args):
            products.add(node)
    return [node for node in parts if node in products and node in ends]
