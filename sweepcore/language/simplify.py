"""Rewrites that remove work from each step of a kernel."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling
from sweepcore.language.functions import MOD, POWER, SQRT
from sweepcore.language.graph import ONE, ZERO, Broadcast, Depends, Node, floor, fold, is_static
from sweepcore.language.traverse import Rewritten, rewrite, walk

_LARGEST_UNROLLED_POWER = 128
# A longer product is regrouped in pieces. Each partial product is rebuilt, which takes the square of a piece's length.
_MOST_FACTORS = 24


class _Factor(NamedTuple):
    node: Node
    in_numerator: bool = True

    @property
    def follows_state(self) -> bool:
        return Depends.STATE in self.node.depends


def specialise(roots: list[Node]) -> Rewritten:
    """Uses the fixed values that remove work: zeros, exponents and conditions. Other values stay inputs."""
    return rewrite(roots, _specialised, is_static)


def _specialised(node: Node, args: list[Node]) -> Node:
    if is_static(node) or not args:
        return node
    first, last = args[0], args[-1]
    if node.operation is op.WHERE and first.known is not None:
        return args[1] if first.known != 0 else args[2]
    if node.operation is op.MULTIPLY and 0 in (first.known, last.known):
        return ZERO
    if node.operation is POWER and last.known is not None:
        return _power(first, last)
    return node.with_args(args)


def vanishes(node: Node, args: list[Node]) -> bool:
    """Whether a node is 0 with these arguments."""
    if isinstance(node, Coupling | Broadcast):
        return args[0] is ZERO
    if node.operation is op.DIVIDE:
        return args[0] is ZERO and args[1].known != 0
    return node.operation is op.MULTIPLY and ZERO in args and all(math.isfinite(x.known or 0) for x in args)


def simplified(roots: list[Node], values: Mapping[Node, Node]) -> Rewritten:
    """Puts some values in place of their nodes, and drops every term or factor that a known 0 or 1 makes idle."""

    def plain(node: Node) -> Node:
        known = (node.args[0] if isinstance(node, Broadcast) else node).known
        return ZERO if known == 0 else ONE if node.known == 1 else node

    def rule(node: Node, args: list[Node]) -> Node:
        if node in values or is_static(node):
            return plain(values.get(node, node))
        is_zero = vanishes(node, args) or (node.operation is op.WHERE and args[1] is ZERO and args[2] is ZERO)
        return ZERO if is_zero else plain(_specialised(node, args))

    return rewrite(roots, rule, is_static)


def _power(base: Node, exponent: Node) -> Node:
    """A power with a known exponent. Small whole and half exponents are written by repeated squaring and a square root."""
    value = exponent.known or 0.0
    if not abs(value) <= _LARGEST_UNROLLED_POWER or (2 * value) % 1:
        return POWER(base, exponent)
    whole, half = divmod(abs(value), 1)
    factors = [SQRT(base)] if half else []
    for bit in reversed(f"{int(whole):b}"):
        if bit == "1":
            factors.append(base)
        base = base * base
    product = fold(op.MULTIPLY, factors, ONE)
    return product if value >= 0 else 1 / product


def with_floors_for_remainders(roots: list[Node], skip: Callable[[Node], bool] = is_static) -> Rewritten:
    """Writes mod(a, b) as a - b floor(a / b), whose jumps steps land on. Leaves alone the parts for which `skip` holds."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.operation is MOD and not skip(node):
            return args[0] - args[1] * floor(args[0] / args[1])
        return node.with_args(args)

    return rewrite(roots, rule, skip)


def regroup(roots: list[Node]) -> Rewritten:
    """Gathers each product's factors by how often they change: never, with time, or with the state.

    So `beta * S * I / N` costs two multiplications a stage, and a divisor that depends on time alone
    is divided by twice a step and not four times. The last bit may change, so whatever is compared or
    rounded down is left as written.
    """
    order = walk(roots, is_static)
    uses = Counter([*roots, *(arg for node in order if not is_static(node) for arg in node.args)])

    def untouched(node: Node) -> bool:
        return is_static(node) or node.operation in op.SWITCHES

    new: Rewritten = {}
    # The factors of each original product, and those of both terms of each rewritten sum.
    factors: dict[Node, list[_Factor]] = {}
    sums: dict[Node, list[list[_Factor]]] = {}
    for node in walk(roots, untouched):
        if untouched(node):
            new[node] = node
        elif node.operation in (op.MULTIPLY, op.DIVIDE):
            left, right = (
                factors[arg] if arg in factors and uses[arg] == 1 else [_Factor(new[arg])]
                for arg in node.args
            )
            if node.operation is op.DIVIDE:
                right = [_Factor(x, not in_numerator) for x, in_numerator in right]
            new[node] = _product(_distributed(left + right, sums))
            if len(left) + len(right) < _MOST_FACTORS:
                factors[node] = left + right
        else:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node.with_args(args)
            if node.operation in (op.ADD, op.SUBTRACT) and new[node].args == args:
                sums[new[node]] = [factors.get(arg, [_Factor(new[arg])]) for arg in node.args]
    return new


def _has_coefficient(term: list[_Factor]) -> bool:
    """Whether a term has a factor that follows no state, and at most one that does."""
    return sum(factor.follows_state for factor in term) < min(len(term), 2)


def _distributed(factors: list[_Factor], sums: dict[Node, list[list[_Factor]]]) -> list[_Factor]:
    """Writes r x (1 - x / K) as x (r - (r / K) x): a sum whose terms all have coefficients takes in another for free."""
    coefficients = [factor for factor in factors if not factor.follows_state]
    varying = [factor for factor in factors if factor.follows_state]
    for position, (node, in_numerator) in enumerate(varying):
        terms = sums.get(node, [])
        if coefficients and in_numerator and terms and all(map(_has_coefficient, terms)):
            varying[position] = _Factor(node.with_args(_product(coefficients + term) for term in terms))
            return varying
    return factors


def _product(factors: list[_Factor]) -> Node:
    """Multiplies the static factors first, then those of time alone, and last those that follow a state."""
    product = ONE
    for node, in_numerator in sorted(factors, key=lambda x: (x.follows_state, not is_static(x.node))):
        product = product * node if in_numerator else product / node
    return product
