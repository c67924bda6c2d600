"""Interval arithmetic: expressions for the least and greatest that an expression can be, given those of its leaves."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweepcore.backend.lookup import table_entries
from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling, largest
from sweepcore.language.functions import COS, DOMAINS, EXP, EXPM1, LGAMMA, LOG, MOD, POWER, SIN, SQRT
from sweepcore.language.graph import (
    ZERO,
    Constant,
    LookupTable,
    Node,
    ceil,
    equal,
    floor,
    fold,
    is_static,
    maximum,
    minimum,
    unequal,
    where,
)
from sweepcore.language.traverse import walk

# It stands for infinity, so that a product of two ends is never 0 times infinity.
HUGE = 1e100
_LEAST_GAMMA_AT = 1.4616321449683623


class Interval(NamedTuple):
    """From `low` to `high`. A condition that may or may not hold is from 0 to 1."""

    low: Node
    high: Node

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def greatest_size(self) -> Node:
        return abs(self.low) if self.is_point else maximum(-self.low, self.high)

    @property
    def least_size(self) -> Node:
        return abs(self.low) if self.is_point else maximum(maximum(self.low, -self.high), 0)


def _between(a: Node, b: Node) -> Interval:
    return Interval(a, a) if a is b else Interval(minimum(a, b), maximum(a, b))


def _hull(a: Interval, b: Interval) -> Interval:
    return Interval(minimum(a.low, b.low), maximum(a.high, b.high))


def clipped(x: Interval, size: float) -> Interval:
    """The interval with both ends held between -size and size."""
    return x if size == math.inf else Interval(*(minimum(maximum(end, -size), size) for end in x))


def product(a: Interval, b: Interval) -> Interval:
    if a.is_point or b.is_point:
        return _between(a.low * b.low, a.high * b.high)
    return _hull(_between(a.low * b.low, a.low * b.high), _between(a.high * b.low, a.high * b.high))


def reciprocal(x: Interval, huge: float = HUGE) -> Interval:
    """1 / x, which is unbounded if x may be 0."""
    if x.is_point:
        return Interval(1 / x.low, 1 / x.low)
    one_sign = x.least_size > 0
    return clipped(Interval(where(one_sign, 1 / x.high, -huge), where(one_sign, 1 / x.low, huge)), huge)


def _wave(function: op.Operation, x: Interval) -> Interval:
    def passes(angle: float) -> Node:
        return unequal(*(floor((end - angle) / math.tau) for end in x))

    wave, crest = (SIN, math.pi / 2) if function is SIN else (COS, 0)
    ends = _between(wave(x.low), wave(x.high))
    return Interval(where(passes(crest + math.pi), -1, ends.low), where(passes(crest), 1, ends.high))


def _power(base: Interval, exponent: Interval, huge: float) -> Interval:
    """Whatever the exponent, a power is monotonic in its base on each side of 0."""
    if not exponent.is_point:
        logs = clipped(Interval(*(LOG(maximum(end, 0)) for end in base)), huge)
        return clipped(Interval(*map(EXP, product(logs, exponent))), huge)
    n = exponent.low
    low, high = (where(equal(floor(n), n), end, maximum(end, 0)) for end in base)
    nearest_zero = POWER(minimum(maximum(low, 0), high), n)
    return clipped(_hull(_between(POWER(low, n), POWER(high, n)), Interval(nearest_zero, nearest_zero)), huge)


def _log_gamma(x: Interval, huge: float) -> Interval:
    """It is convex between its poles at 0, -1, -2 and so on. Above 0 its minimum is known, and below a tangent bounds it."""
    at_low, (slope,) = LGAMMA(x.low), LGAMMA.partials(None, x.low)
    above = LGAMMA(minimum(maximum(x.low, _LEAST_GAMMA_AT), x.high))
    lowest = where(x.low > 0, above, at_low + minimum(slope, 0) * (x.high - x.low))
    is_smooth = (x.low > 0) | (ceil(x.low) > x.high)
    ends = where(is_smooth, lowest, -huge), where(is_smooth, maximum(at_low, LGAMMA(x.high)), huge)
    return clipped(Interval(*ends), huge)


def _remainder(a: Interval, b: Interval, huge: float) -> Interval:
    multiples = product(b, Interval(*map(floor, product(a, reciprocal(b, huge)))))
    return Interval(a.low - multiples.high, a.high - multiples.low)


def _looked_up(node: Node, position: Interval) -> Interval:
    """Within one piece of a data series or two, it is between the ends' entries. Otherwise it may be any."""
    table = node.args[1]
    assert isinstance(table, LookupTable)
    values = table_entries(table.values)
    ends = _between(*(node.with_args([end, table]) for end in position))
    near = position.high - position.low <= 1
    # Each table has inputs of its own, so that the code does not turn on which of their values happen to be equal.
    least, most = (Constant(f"{id(table)}.{end.__name__}", float(end(values))) for end in (np.min, np.max))
    return Interval(where(near, ends.low, least), where(near, ends.high, most))


def _truth(x: Interval) -> Interval:
    return Interval(x.least_size > 0, x.greatest_size > 0)


def _condition(node: Node, args: list[Interval]) -> Interval:
    a, b = args[0], args[-1]
    if node.operation in (op.LESS, op.LESS_EQUAL):
        return Interval(node.with_args([a.high, b.low]), node.with_args([a.low, b.high]))
    if node.operation in (op.AND, op.OR):
        return Interval(*map(node.with_args, zip(_truth(a), _truth(b), strict=True)))
    nonzero = _truth(a if node.operation is op.NOT else Interval(a.low - b.high, a.high - b.low))
    return nonzero if node.operation is op.NOT_EQUAL else Interval(~nonzero.high, ~nonzero.low)


def _arithmetic(node: Node, a: Interval, b: Interval, huge: float) -> Interval | None:
    match node.operation:
        case op.SUBTRACT:
            return Interval(a.low - b.high, a.high - b.low)
        case op.NEGATE:
            return Interval(-a.high, -a.low)
        case op.ABS:
            return Interval(a.least_size, a.greatest_size)
        case op.MULTIPLY if node.args[0] is node.args[1]:
            return Interval(a.least_size * a.least_size, a.greatest_size * a.greatest_size)
        case op.MULTIPLY:
            return product(a, b)
        case op.DIVIDE:
            return product(a, reciprocal(b, huge))
    return None


def _bounds(node: Node, args: list[Interval], huge: float) -> Interval:
    operation, first, last = node.operation, args[0], args[-1]
    if all(arg.is_point for arg in args):
        value = node.with_args(arg.low for arg in args)
        return Interval(value, value)
    if found := _arithmetic(node, first, last, huge):
        return found
    if operation in op.CONDITIONS:
        return _condition(node, args)
    if operation is op.WHERE:
        (always, sometimes), yes, no = _truth(first), args[1], args[2]
        ends = zip(yes, _hull(yes, no), no, strict=True)
        return Interval(*(where(always, a, where(sometimes, either, b)) for a, either, b in ends))
    if operation is SIN or operation is COS:
        return _wave(operation, first)
    if operation is POWER:
        return _power(first, last, huge)
    if operation is LGAMMA:
        return _log_gamma(first, huge)
    if operation is MOD:
        return _remainder(first, last, huge)
    if operation is op.LOOK_UP:
        return _looked_up(node, first)
    if operation in DOMAINS:
        args = [Interval(*(maximum(end, DOMAINS[operation]) for end in first))]
    # All the rest rise with their arguments. That goes for matrices, which have no negative entry.
    ends_of = Interval(*map(node.with_args, zip(*args, strict=True)))
    unbounded = operation in (EXP, EXPM1, *DOMAINS) and operation is not SQRT
    return clipped(ends_of, huge) if unbounded else ends_of


class Bounds:
    """Gives an expression's `Interval`, from those of some `leaves`. Any other leaf keeps its one value.

    Ends are cut off at `huge`, so the bounds are true only while no part passes that. If it is infinite they always are,
    but they may be NaN.
    """

    def __init__(self, leaves: Mapping[Node, Interval], huge: float = HUGE) -> None:
        self._known, self._huge = dict(leaves), huge

    def __call__(self, root: Node) -> Interval:
        for node in walk([root], lambda node: node in self._known or is_static(node)):
            if node not in self._known:
                is_leaf = is_static(node) or not node.args
                self._known[node] = (
                    Interval(node, node)
                    if is_leaf
                    else _bounds(node, [self._known[x] for x in node.args], self._huge)
                )
        return self._known[root]

    def may_lack_a_value(self, root: Node) -> Node:
        """Whether a root, a logarithm or a power in it may be out of its domain. The intervals leave such values out."""
        found: dict[Node, Node] = {}
        for node in walk([root], is_static):
            parts = [] if is_static(node) else [found[arg] for arg in node.args]
            if parts and node.operation is op.WHERE:
                always, sometimes = _truth(self(node.args[0]))
                parts[1:] = (
                    x if x is ZERO else x & taken
                    for x, taken in zip(parts[1:], (sometimes, ~always), strict=True)
                )
            elif parts and node.operation in DOMAINS:
                parts.append(self(node.args[0]).low < DOMAINS[node.operation])
            elif parts and node.operation is POWER:
                base, (least, most) = map(self, node.args)
                parts.append((base.low < 0) & unequal(floor(least), most))
            elif isinstance(node, Coupling):
                parts = list(map(largest, parts))
            found[node] = fold(op.OR, (part for part in parts if part is not ZERO))
        return found[root]
