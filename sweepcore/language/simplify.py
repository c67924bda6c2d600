"""Rewrites that remove work from each step of a kernel."""

from collections import Counter
from typing import TypeVar

from sweepcore.language.functions import COMPARISONS
from sweepcore.language.graph import (
    ONE,
    STATE,
    TIME,
    ZERO,
    Node,
    call,
    fold,
    is_static,
    mapped,
    nodes_in,
    rebuild,
    rewrite,
    walk,
)

R = TypeVar("R")
# Each factor, and whether it stands above the fraction's line.
_Factors = list[tuple[Node, bool]]
_LARGEST_UNROLLED_POWER = 128


def specialise(record: R) -> R:
    """Use the fixed values that remove work: zeros, exponents and conditions. Others stay inputs."""
    new = rewrite(nodes_in(record), _specialised, is_static)
    return mapped(record, new.__getitem__)


def _specialised(node: Node, args: list[Node]) -> Node:
    if is_static(node) or not args:
        return node
    first, last = args[0], args[-1]
    if node.op == "where" and first.known is not None:
        return args[1] if first.known != 0 else args[2]
    if node.op == "mul" and 0 in (first.known, last.known):
        return ZERO
    if node.op == "pow" and last.known is not None:
        return _power(first, last)
    return rebuild(node, args)


def _power(base: Node, exponent: Node) -> Node:
    """Whole and half powers by squaring."""
    value = exponent.known or 0.0
    if not abs(value) <= _LARGEST_UNROLLED_POWER or (2 * value) % 1:
        return call("pow", base, exponent)
    whole, half = divmod(abs(value), 1)
    factors = [call("sqrt", base)] if half else []
    for bit in reversed(f"{int(whole):b}"):
        factors += [base] * int(bit)
        base = base * base
    product = fold("mul", factors, ONE)
    return product if value >= 0 else 1 / product


def regroup(roots: list[Node]) -> list[Node]:
    """Gather each product's factors by how often they change: never, with time, or with the state.

    So `beta * S * I / N` costs two multiplications a stage, and a divisor that depends on time alone
    is divided by twice a step and not four times. The last bit may change, so whatever is compared or
    rounded down is left as written.
    """
    order = walk(roots, is_static)
    uses = Counter([*roots, *(arg for node in order if not is_static(node) for arg in node.args)])

    def untouched(node: Node) -> bool:
        return is_static(node) or node.op in (*COMPARISONS, "floor")

    new: dict[Node, Node] = {}
    factors: dict[Node, _Factors] = {}
    sums: dict[Node, list[_Factors]] = {}
    for node in walk(roots, untouched):
        if untouched(node):
            new[node] = node
        elif node.op in ("mul", "div"):
            left, right = (
                factors[arg] if arg in factors and uses[arg] == 1 else [(new[arg], True)] for arg in node.args
            )
            factors[node] = left + [(factor, above == (node.op == "mul")) for factor, above in right]
            new[node] = _grouped(_absorbed(factors[node], sums))
        else:
            new[node] = rebuild(node, [new[arg] for arg in node.args])
            if node.op in ("add", "sub") and new[node].args == tuple(new[arg] for arg in node.args):
                sums[new[node]] = [factors.get(arg, [(new[arg], True)]) for arg in node.args]
    return [new[root] for root in roots]


def _tier(node: Node) -> int:
    return STATE if node.needs & STATE else node.needs & TIME


def _absorbed(factors: _Factors, sums: dict[Node, list[_Factors]]) -> _Factors:
    """r x (1 - x / K) as x (r - (r / K) x): a sum whose terms all have coefficients takes in another for free."""
    outer = [pair for pair in factors if _tier(pair[0]) != STATE]
    inner = [pair for pair in factors if _tier(pair[0]) == STATE]
    for position, (factor, above) in enumerate(inner):
        terms = sums.get(factor, [])
        states = [sum(_tier(part) == STATE for part, _ in term) for term in terms]
        if outer and above and terms and all(n < min(len(t), 2) for n, t in zip(states, terms, strict=True)):
            inner[position] = call(factor.op, *(_grouped(outer + term) for term in terms)), True
            return inner
    return factors


def _grouped(factors: _Factors) -> Node:
    product = ONE
    for factor, above in sorted(factors, key=lambda pair: _tier(pair[0])):
        product = product * factor if above else product / factor
    return product
