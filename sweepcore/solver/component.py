"""One of the values that a method steps."""

from typing import NamedTuple

from sweepcore.codegen.nodes import Variable
from sweepcore.language.graph import Node


class Component(NamedTuple):
    """A state, its perturbation, or an integral.

    `symbol` stands for it in expressions, such as its `rate`. The variable `value` holds it at the start of the
    coming step, and `slope` holds its rate there.
    """

    name: str
    symbol: Node
    rate: Node
    value: Variable
    slope: Variable
