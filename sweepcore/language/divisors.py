"""The parts of some rates that show where a saturating term has a pole, or a narrow dip."""

from collections.abc import Callable
from typing import NamedTuple

from sweepcore.language import operations as op
from sweepcore.language.functions import EXP, POWER, SQRT, SmoothFunction
from sweepcore.language.graph import Node, is_static
from sweepcore.language.traverse import walk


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
    # A power is a divisor where its exponent is negative.
    powers = [x for x in parts if x.operation is POWER and moves(x.args[0]) and x.args[1].known is None]
    divisors, layers = list(dict.fromkeys(x.args[1] for x in quotients)), _layers(parts, moves)
    signed = [factor for divisor in divisors for factor in _factors(divisor)]
    signed += [base for node in (*powers, *walk(divisors + layers, is_static)) for base in _bases(node)]
    signed = [x for x in dict.fromkeys(signed) if moves(x) and x.operation not in (EXP, SQRT, POWER)]
    return Divisors(divisors, layers, _whole_terms(quotients + powers, rates), signed)


def _factors(node: Node) -> list[Node]:
    """What is multiplied or divided to give a value."""

    def is_factor(part: Node) -> bool:
        return part.operation not in (op.MULTIPLY, op.DIVIDE, op.NEGATE) or is_static(part)

    return list(filter(is_factor, walk([node], is_factor)))


def _bases(node: Node) -> list[Node]:
    """The values that a node squares, or raises to a power."""
    if node.operation is op.MULTIPLY:
        return [factor for factor in _factors(node.args[0]) if factor in _factors(node.args[1])]
    return _factors(node.args[0]) if node.operation is POWER else []


def _layers(parts: list[Node], moves: Callable[[Node], bool]) -> list[Node]:
    """For each even function that saturates, like exp(-u²) or tanh(u)², a divisor that would dip over the same range."""
    squared = {base for node in parts for base in _bases(node)}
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
