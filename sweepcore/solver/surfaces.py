"""Switches whose times cannot be computed beforehand: those on a state, and those on a curve in t.

Each is a gap between two values. Its sign is held through a segment, so that a step sees smooth equations even if it
goes past the switch. `crossings` finds where the gap changes sign, and `sliding` keeps a solution on a switch that
both sides push it towards.
"""

from collections.abc import Container, Iterable
from typing import NamedTuple

from sweepcore.codegen.nodes import Variable
from sweepcore.codegen.writer import Writer
from sweepcore.language import operations as op
from sweepcore.language.functions import LOG, POWER, SQRT
from sweepcore.language.graph import ZERO, Node, State, T, call, finite, floor, is_static, where
from sweepcore.language.switches import Changing, compared, sides_of_kink
from sweepcore.language.traverse import pass_on, rewrite, substitute, walk

# A floor's nearest whole number is taken afresh once its argument is this far from it.
_FLOOR_REACH = 0.75


class Switch(NamedTuple):
    """One surface at which something jumps or kinks.

    Attributes:
        compared: The two values that are equal there.
        gap: The first less the second.
        sign: The gap's sign within the present segment: -1, 0, 1 or NaN.
        side: Stands for the sign wherever a value jumps with it, until `Sliding` has blended the two sides.
        margin: At a stop, the gap counts as zero if it is no larger than this.
        overrules: Whether the held sign is right at this stop, although rounding gives the gap another.
    """

    compared: tuple[Node, Node]
    gap: Node
    sign: Variable
    side: Node
    margin: Variable
    overrules: Variable


class NearestWhole(NamedTuple):
    """The whole number nearest to the argument of a floor, which is held like a sign."""

    variable: Variable
    value: Node


class Switches:
    """Collects the switches in the expressions that it is given.

    Attributes:
        held: All that must be set at a stop. Each may read those before it.
        written: The switch behind each comparison as it was written, and whether its gap is reversed.
    """

    def __init__(self, code: Writer, changing_states: Iterable[Node]) -> None:
        self._code, self._changes = code, Changing([T, *changing_states])
        self._by_pair: dict[tuple[Node, Node], Switch] = {}
        self._floors: dict[Node, Node] = {}
        self.held: list[Switch | NearestWhole] = []
        self.written: dict[tuple[Node, Node], tuple[Switch, bool]] = {}

    @property
    def all(self) -> list[Switch]:
        return list(self._by_pair.values())

    def hold(self, roots: list[Node]) -> list[Node]:
        """These expressions with each switch held on one side. Its jumps still read `side`."""
        new = pass_on(self._code.names, rewrite(roots, self._held, is_static))
        return [new[root] for root in roots]

    def with_signs(self, roots: Iterable[Node]) -> list[Node]:
        """Held expressions with each jump on the side that its sign says."""
        return self._code.substitute(roots, {switch.side: switch.sign for switch in self.all})

    def _held(self, written: Node, args: list[Node]) -> Node:
        node = written.with_args(args)
        if node.operation not in (*op.SWITCHES, *op.KINKS) or not any(map(self._changes, args)):
            return node
        if node.operation is op.FLOOR:
            return self._floor(args[0])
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

    def _comparison(self, test: Node) -> tuple[Switch, Node]:
        """The switch of a comparison, and the comparison in terms of that switch's side."""
        a, b = compared(test)
        if switch := self._by_pair.get((b, a)):
            return switch, test.with_args([ZERO, switch.side])
        if (a, b) not in self._by_pair:
            gap, code = a - b, self._code
            sign, margin, overrules = (
                code.variable(name, ZERO, gap.space) for name in ("sign", "switch_margin", "overrules")
            )
            self._by_pair[a, b] = Switch((a, b), gap, sign, State(sign.storage, gap.space), margin, overrules)
            self.held.append(self._by_pair[a, b])
        return self._by_pair[a, b], test.with_args([self._by_pair[a, b].side, ZERO])

    def _floor(self, x: Node) -> Node:
        """Near a whole number n, floor(x) is n less the comparison x < n. A second switch keeps n near."""
        if x not in self._floors:
            nearest = self._code.variable("nearest", ZERO, x.space)
            self.held.append(NearestWhole(nearest, floor(x + 0.5)))
            self._comparison((x - nearest) * (x - nearest) < _FLOOR_REACH**2)
            self._floors[x] = nearest - self._comparison(x < nearest)[1]
        return self._floors[x]

    def with_fallback(self, held: Node, written: Node) -> Node:
        """Past its switch, a held side may leave its domain, as in sqrt(max(x, 0)). There it is read as written."""
        parts = walk([written], is_static)
        gaps = [
            _states_in(part)
            for part in parts
            if part.operation in (*op.SWITCHES, *op.KINKS) and any(map(self._changes, part.args))
        ]
        for part in parts if gaps else ():
            if part.operation in (SQRT, LOG, POWER) and any(_states_in(part) & gap for gap in gaps):
                return where(finite(held), held, written)
            if part.operation is op.DIVIDE and any(set() < _states_in(part.args[1]) <= gap for gap in gaps):
                return where(finite(held), held, written)
        return held

    def on_stop(self, root: Node, signs: dict[Switch, Node]) -> Node:
        """An expression at a stop. Where a gap is zero but for rounding, its comparisons read `signs`.

        Those are given for the switches that can stop a solution, which has therefore not passed one that it has reached.
        """

        def rule(node: Node, args: list[Node]) -> Node:
            new = node.with_args(args)
            if node.operation not in op.COMPARISONS or compared(node) not in self.written:
                return new
            switch, reversed_gap = self.written[compared(node)]
            assert node.operation
            near = abs(args[0] - args[1]) <= switch.margin
            sign = -signs.get(switch, switch.sign) if reversed_gap else signs.get(switch, switch.sign)
            new = where(near & switch.overrules, call(node.operation, sign, 0), new)
            if node.operation in (op.EQUAL, op.NOT_EQUAL) or switch in signs:
                # The values are equal only at the instant of crossing, and this stop is that instant.
                return where(near & ~switch.overrules, call(node.operation, 0, 0), new)
            return new

        return pass_on(self._code.names, rewrite([root], rule, is_static))[root] if self.written else root

    def by_signs(self, root: Node, chosen: Container[Switch]) -> Node:
        """An expression within a segment, whose comparisons across the chosen switches read their held signs."""

        def rule(node: Node, args: list[Node]) -> Node:
            if node.operation and node.operation in op.COMPARISONS and compared(node) in self.written:
                switch, reversed_gap = self.written[compared(node)]
                if switch in chosen:
                    return call(node.operation, -switch.sign if reversed_gap else switch.sign, 0)
            return node.with_args(args)

        return rewrite([root], rule, is_static)[root]


def _states_in(root: Node) -> set[Node]:
    return {node for node in walk([root], is_static) if node is T or isinstance(node, State)}
