"""`delay(e, lag)` as a graph, and the operations by which a kernel reads the past.

A delay is pushed down to the states: e keeps its form, with each state as it was and with t less the lag. So only
states are stored, and a switch within e is one that steps can land on.
"""

from collections.abc import Iterable

from sweepcore.language.couplings import Coupling, Gather
from sweepcore.language.functions import SmoothFunction
from sweepcore.language.graph import Depends, Node, State, T, broadcast, is_static, space_of
from sweepcore.language.spaces import crossed
from sweepcore.language.traverse import Rewritten, rewrite, walk

# In a kernel, this marks the value of a `Past`. That is a polynomial in t, but it follows the states.
RECALLED = SmoothFunction("recalled", vector=lambda x: x, cost=1, partials=lambda y, x: (1,))
# A comparison, a > b, that is no switch: nothing jumps where it changes.
IS_PAST = SmoothFunction(
    "is_past", vector=lambda a, b: (a > b).as_number(), cost=1, partials=lambda y, a, b: (0, 0)
)


class Past(Node):
    """A `value` as it was one `lag` earlier. `binding/delays.py` turns these into what a kernel needs."""

    depends = Depends.STATE

    def __init__(self, value: Node, lag: Node) -> None:
        self.value, self.lag = value, lag
        self._set_args((value, lag), space_of(value, lag))

    def _rebuilt(self, args: tuple[Node, ...]) -> Node:
        return broadcast(args[0], self.space) if is_static(args[0]) else Past(*args)


def _without_repeats(node: Gather) -> Node:
    """A selection without the dimensions along which it only repeats itself, as `columns(x)` does down its rows."""
    followed = crossed(x.follows for x in node.selection.coordinates if x.follows)
    return Gather(node.args[0], node.selection._replace(target=followed))


def delayed(root: Node, lag: Node) -> Rewritten:
    """Maps an expression and its parts to what they were one lag earlier.

    Where each label has its own lag, a sum over labels is read at the lag of the label that reads it. So it is stored whole.
    """

    def is_whole(node: Node) -> bool:
        return isinstance(node, State | Past) or bool(lag.space and isinstance(node, Coupling))

    def rule(node: Node, args: list[Node]) -> Node:
        if is_static(node):
            return node
        if isinstance(node, Past):
            return Past(node.value, node.lag + lag)
        if isinstance(node, Gather) and is_whole(node):
            return broadcast(Past(_without_repeats(node), lag), node.space)
        return Past(node, lag) if is_whole(node) else T - lag if node is T else node.with_args(args)

    return rewrite([root], rule, lambda node: is_static(node) or is_whole(node))


def pasts_in(roots: Iterable[Node]) -> list[Past]:
    return [node for node in walk(roots, is_static) if isinstance(node, Past)]


def without_delays(roots: Iterable[Node]) -> Rewritten:
    """Maps expressions to what they are while nothing changes."""

    def rule(node: Node, args: list[Node]) -> Node:
        return broadcast(args[0], node.space) if isinstance(node, Past) else node.with_args(args)

    return rewrite(roots, rule, is_static)


def recalled_in(roots: Iterable[Node]) -> list[Node]:
    """The values of the past that a kernel's expressions read."""
    return [node for node in walk(roots, is_static) if node.operation is RECALLED]
