"""Takes the numbers of the equations out of a program, so that its kernel serves for any others in their places."""

import math
from typing import TypeVar

from sweepcore.language import operations as op
from sweepcore.language.graph import ONE, Literal, Node, Number
from sweepcore.language.traverse import Names, inherit_names, map_nodes, nodes_in, rewrite

R = TypeVar("R")
# These all set a value against a level. The solver knows two of them for one switch by their common gap.
_AGAINST_A_LEVEL = (op.ADD, op.SUBTRACT, *op.COMPARISONS, *op.KINKS)


def _is_free(node: Node) -> bool:
    """Whether a node is a number whose value does not shape the kernel. A zero or an infinity may remove work."""
    return isinstance(node, Number) and math.isfinite(node.value) and node.value != 0


def with_literals(program: R, names: Names) -> tuple[R, tuple[float, ...]]:
    """The program with a `Literal` for each use of a number, and their values. The new nodes are added to `names`.

    Numbers that are equal by chance, as in 0.1 * x and 0.1 * y, get one each. Otherwise changing only one would
    give another kernel.
    """
    literals: dict[tuple[Node, object], Literal] = {}

    def literal(number: Node, use: object) -> Node:
        return literals.setdefault((number, use), Literal(len(literals)))

    def rule(node: Node, args: list[Node]) -> Node:
        role = op.ADD if node.operation in _AGAINST_A_LEVEL else node.operation
        use = role, tuple(arg for arg in args if not isinstance(arg, Number))
        return node.with_args(literal(arg, use) if _is_free(arg) else arg for arg in args)

    def whole_field(node: Node) -> Node:
        # By itself, 1 stands for "always".
        return literal(node, None) if _is_free(node) and node is not ONE else rewritten[node]

    rewritten = inherit_names(names, rewrite(nodes_in(program), rule))
    program = map_nodes(program, whole_field)
    return program, tuple(number.known or 0.0 for number, _ in literals)
