"""Switches whose times cannot be computed beforehand: those on a state, and those on a curve in t.

Each is a gap between two values. Its sign is held through a segment, so that a step sees smooth equations even if it
goes past the switch. `Crossings` finds where the gap changes sign, and `Sliding` keeps a solution on a switch that
both sides push it towards.
"""

from collections.abc import Container, Iterable
from typing import NamedTuple

from sweepcore.codegen.nodes import Variable, entry_number
from sweepcore.codegen.writer import Writer
from sweepcore.language import operations as op
from sweepcore.language.couplings import Largest, smallest, total
from sweepcore.language.functions import DOMAINS, LGAMMA, POWER
from sweepcore.language.graph import (
    INF,
    ZERO,
    Node,
    State,
    T,
    call,
    equal,
    finite,
    floor,
    is_static,
    minimum,
    where,
)
from sweepcore.language.interpolation import look_up, nearest_knot
from sweepcore.language.intervals import HUGE
from sweepcore.language.switches import ChangesContinuously, compared, sides_of_kink
from sweepcore.language.traverse import inherit_names, rewrite, substitute, walk

# A staircase's nearest edge is taken afresh once its argument has gone this share of the way to the next.
_REACH = 0.75
# An entry takes the lead once it is ahead by this share, which is well above rounding.
_LEAD = 2.0**-40


class Switch(NamedTuple):
    """One surface at which something jumps or kinks.

    Attributes:
        compared: The two values that are equal there.
        gap: The first less the second.
        sign: The gap's sign within the present segment: -1, 0, 1 or NaN.
        side: Stands for the sign wherever a value jumps with it, until `Sliding` has blended the two sides.
        margin: At a stop, the gap counts as zero if it is no larger than this.
        overrules: Whether the held sign is right at this stop, although rounding gives the gap another.
        has_sides: Whether a solution can go on past it. If not, reaching it only makes a stop, which moves it.
    """

    compared: tuple[Node, Node]
    gap: Node
    sign: Variable
    side: Node
    margin: Variable
    overrules: Variable
    has_sides: bool = True


class HeldValue(NamedTuple):
    """A value that is held like a sign, such as the whole number nearest to the argument of a floor."""

    variable: Variable
    value: Node


class Switches:
    """Collects the switches in the expressions that it is given.

    Attributes:
        held: The signs and values that must be set at a stop. Each may read those before it.
        written: For the two operands of each comparison as it was written, its switch and whether that gap is reversed.
    """

    def __init__(self, code: Writer, changing_states: Iterable[Node]) -> None:
        self._code, self._changes = code, ChangesContinuously([T, *changing_states])
        self._by_pair: dict[tuple[Node, Node], Switch] = {}
        self._held_nodes: dict[Node, Node] = {}
        self.held: list[Switch | HeldValue] = []
        self.written: dict[tuple[Node, Node], tuple[Switch, bool]] = {}

    @property
    def all(self) -> list[Switch]:
        return list(self._by_pair.values())

    def hold(self, roots: list[Node]) -> list[Node]:
        """The expressions with each switch held on one side. A value that jumps there reads the symbol `side`."""
        new = inherit_names(self._code.names, rewrite(roots, self._held, is_static))
        return [new[root] for root in roots]

    def with_signs(self, roots: Iterable[Node]) -> list[Node]:
        """Held expressions with each jump on the side that its sign says."""
        return self._code.substitute(roots, {switch.side: switch.sign for switch in self.all})

    def _held(self, written: Node, args: list[Node]) -> Node:
        node = written.with_args(args)
        is_switch = node.operation in (*op.SWITCHES, *op.KINKS) or isinstance(node, Largest)
        if not is_switch or not any(map(self._changes, args)):
            return node
        if isinstance(node, Largest) or node.operation in op.STAIRCASES:
            if node not in self._held_nodes:
                stair = self._floor if node.operation is op.FLOOR else self._piece
                self._held_nodes[node] = self._leader(node) if isinstance(node, Largest) else stair(node)
            return self._held_nodes[node]
        if node.operation in op.KINKS:
            test, yes, no = sides_of_kink(node)
            switch, holds = self._comparison(test)
            # A kink is the same on both sides of its switch, so there is nothing to blend. The sign passes a NaN on.
            return where(substitute([holds], {switch.side: switch.sign})[0], yes, no) + 0 * switch.sign
        switch, holds = self._comparison(node)
        a, b = compared(written)
        reversed_gap = holds.args[0] is ZERO
        self.written |= {(a, b): (switch, reversed_gap), (b, a): (switch, not reversed_gap)}
        return holds

    def _comparison(self, test: Node, *, has_sides: bool = True) -> tuple[Switch, Node]:
        """The switch of a comparison, and the comparison in terms of that switch's side."""
        a, b = compared(test)
        if switch := self._by_pair.get((b, a)):
            return switch, test.with_args([ZERO, switch.side])
        if (a, b) not in self._by_pair:
            gap, code = gap_between(a, b), self._code
            sign, margin, overrules = (
                code.variable(name, ZERO, gap.space) for name in ("sign", "switch_margin", "overrules")
            )
            side = State(sign.storage, gap.space)
            self._by_pair[a, b] = Switch((a, b), gap, sign, side, margin, overrules, has_sides)
            self.held.append(self._by_pair[a, b])
        return self._by_pair[a, b], test.with_args([self._by_pair[a, b].side, ZERO])

    def _held_value(self, name: str, value: Node) -> Variable:
        self.held.append(held := HeldValue(self._code.variable(name, ZERO, value.space), value))
        return held.variable

    def _floor(self, node: Node) -> Node:
        """Near a whole number n, floor(x) is n less the comparison x < n. A second switch keeps n near."""
        (x,) = node.args
        nearest = self._held_value("nearest", floor(x + 0.5))
        self._comparison((x - nearest) * (x - nearest) < _REACH**2)
        _, is_below = self._comparison(x < nearest)
        return nearest - is_below

    def _piece(self, node: Node) -> Node:
        """Near a data series' knot k, the piece is k less the comparison x < knot. Two more switches keep k near."""
        x, knots = node.args
        nearest = self._held_value("nearest", nearest_knot(x, knots))
        edge = self._held_value("edge", look_up(nearest, knots))
        for side in (-1, 1):
            spacing = abs(look_up(nearest + side, knots) - edge)
            self._comparison(side * (x - edge) < self._held_value("reach", minimum(_REACH * spacing, HUGE)))
        _, is_below = self._comparison(x < edge)
        return nearest - is_below

    def _leader(self, node: Largest) -> Node:
        """The greatest entry is the one that led at the last stop. Another that overtakes it makes a new stop."""
        (x,) = node.args
        numbers = entry_number(node.source)
        first = smallest(where(equal(x, node), numbers, INF), node.along)
        value = total(where(self._held_value("leads", equal(numbers, first)), x, 0), node.along)
        margin = self._held_value("lead", _LEAD * abs(node) + 1e-300)
        switch, _ = self._comparison(x - margin < value, has_sides=False)
        # The sign passes a NaN on.
        return value + 0 * total(switch.sign, node.along)

    def with_fallback(self, held: Node, written: Node) -> Node:
        """Past its switch, a held side may leave its domain, as in sqrt(max(x, 0)). There it is read as written."""
        parts = walk([written], is_static)
        switches = (part for part in parts if part.operation in (*op.SWITCHES, *op.KINKS))
        gaps = [_variables_in(switch) for switch in switches if any(map(self._changes, switch.args))]

        def may_leave_domain(part: Node) -> bool:
            if part.operation is op.DIVIDE:
                return any(set() < _variables_in(part.args[1]) <= gap for gap in gaps)
            has_domain = part.operation in (*DOMAINS, POWER, LGAMMA)
            return has_domain and any(_variables_in(part) & gap for gap in gaps)

        return where(finite(held), held, written) if any(map(may_leave_domain, parts)) else held

    def _was_held(self, node: Node) -> bool:
        return node.operation in op.COMPARISONS and compared(node) in self.written

    def on_stop(self, root: Node, signs: dict[Switch, Node]) -> Node:
        """An expression at a stop. Where a gap is zero but for rounding, its comparisons read `signs`.

        `signs` has the switches that can stop a solution. A solution that has reached one of them has not passed it.
        """

        def rule(node: Node, args: list[Node]) -> Node:
            new = node.with_args(args)
            if not self._was_held(node):
                return new
            switch, reversed_gap = self.written[compared(node)]
            near = abs(args[0] - args[1]) <= switch.margin
            sign = -signs.get(switch, switch.sign) if reversed_gap else signs.get(switch, switch.sign)
            new = where(near & switch.overrules, node.with_args([sign, ZERO]), new)
            if node.operation in (op.EQUAL, op.NOT_EQUAL) or switch in signs:
                # The values are equal only at the instant of crossing, and this stop is that instant.
                return where(near & ~switch.overrules, node.with_args([ZERO, ZERO]), new)
            return new

        if not self.written:
            return root
        return inherit_names(self._code.names, rewrite([root], rule, is_static))[root]

    def by_signs(self, root: Node, chosen: Container[Switch]) -> Node:
        """An expression within a segment, whose comparisons across the chosen switches read their held signs."""

        def rule(node: Node, args: list[Node]) -> Node:
            if self._was_held(node):
                switch, reversed_gap = self.written[compared(node)]
                if switch in chosen:
                    return node.with_args([-switch.sign if reversed_gap else switch.sign, ZERO])
            return node.with_args(args)

        return rewrite([root], rule, is_static)[root]


def chooses(*values: Node) -> bool:
    """Whether any of some values chooses between expressions, as `max` does. A gap may then be 0 for a whole segment."""
    parts = (node for node in walk(values, is_static) if not is_static(node))
    return any(node.operation in (op.WHERE, *op.KINKS) or isinstance(node, Largest) for node in parts)


def gap_between(a: Node, b: Node) -> Node:
    """a - b, in which a product is exactly equal to its own copy within a `max`."""
    return call(op.AS_DOUBLE, a) - call(op.AS_DOUBLE, b) if chooses(a, b) else a - b


def _variables_in(root: Node) -> set[Node]:
    """The states that an expression reads, and t if it reads that."""
    return {node for node in walk([root], is_static) if node is T or isinstance(node, State)}
