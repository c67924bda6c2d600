"""The steps that evaluate some graphs, worked out once for any number of evaluations."""

from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Elementwise, LookupTable, Node, Result, is_fixed
from sweepcore.language.operations import LOGICAL, TRUTH_VALUES, Array, Operation
from sweepcore.language.traverse import walk

R = TypeVar("R")


class _Step(NamedTuple):
    """One node to compute. A `function` takes the values with the keys in `arguments`. The `spent` ones are not read again."""

    node: Node
    function: Callable[..., Array] | None
    arguments: list[Hashable]
    is_root: bool
    spent: list[Node]


class _Fixed(NamedTuple):
    """The `values` that all points share, with these settings and so many dimensions of points."""

    settings: Mapping[str, float]
    dimensions: int
    values: dict[Any, Array]


class Recipe:
    """Evaluates its roots as an `Evaluator` does. What all points share is remembered from one call to the next.

    Values in between are forgotten after their last use. The memory then serves again, which matters because fresh memory
    takes longer than most arithmetic.
    """

    def __init__(
        self, roots: Iterable[Node], *, are_conditions: bool = False, given: Container[Node] = ()
    ) -> None:
        """If the roots `are_conditions`, their values may be truth values in place of 1 and 0.

        The evaluator must have the values of the `given` nodes, as it must those of the kernels' results.
        """
        wanted = dict.fromkeys(roots)
        order = walk(wanted, lambda node: is_fixed(node) or node in given)
        self._fixed_nodes = list(filter(is_fixed, order))
        # The kernels' results that it reads, and the given nodes.
        self.results = {node for node in order if isinstance(node, Result) or node in given}
        self._given_roots = [node for node in wanted if is_fixed(node) or node in self.results]
        self._fixed: _Fixed | None = None
        as_numbers = {x for node in order if node.operation not in LOGICAL for x in node.args}
        as_numbers.update(() if are_conditions else wanted)
        steps: dict[Node, _Step] = {}
        for node in order:
            if not (is_fixed(node) or node in self.results):
                function = _plain_function(node, is_number=node in as_numbers)
                steps[node] = _Step(node, function, list(map(_key, node.args)), node in wanted, spent=[])
        last_reader = {x: node for node in steps for x in (*node.args, node) if x in steps}
        for node, reader in last_reader.items():
            steps[reader].spent.append(node)
        self._steps = list(steps.values())

    def __call__(self, evaluate: Evaluator, take: Callable[[Array], R]) -> dict[Node, R]:
        """What `take` makes of each root's value."""
        values: dict[Any, Array] = evaluate.values
        values |= self._fixed_values(evaluate)
        found = {root: take(values[root]) for root in self._given_roots}
        if not self._steps:
            return found
        with np.errstate(all="ignore"):
            for node, function, arguments, is_root, spent in self._steps:
                value = values[node] = (
                    function(*map(values.get, arguments)) if function else evaluate.compute(node)
                )
                if is_root:
                    found[node] = take(value)
                for done in spent:
                    del values[done]
        return found

    def _fixed_values(self, evaluate: Evaluator) -> dict[Any, Array]:
        fixed = self._fixed
        if not fixed or fixed.dimensions != len(evaluate.shape) or fixed.settings != evaluate.settings:
            values: dict[Any, Array] = {node: evaluate(node) for node in self._fixed_nodes}
            values |= {key: x.reshape(()) for node, x in values.items() if (key := _key(node)) is not node}
            fixed = self._fixed = _Fixed(dict(evaluate.settings), len(evaluate.shape), values)
        return fixed.values


def _key(argument: Node) -> Hashable:
    """A fixed number is also kept without dimensions, under another key, since NumPy is twice as quick with that."""
    is_number = is_fixed(argument) and not argument.space and not isinstance(argument, LookupTable)
    return (argument,) if is_number else argument


def _plain_function(node: Node, *, is_number: bool) -> Callable[..., Array] | None:
    """What computes an elementwise node, if NumPy's own broadcasting is all that its arguments need."""
    if not isinstance(node, Elementwise) or any(arg.space not in (None, node.space) for arg in node.args):
        return None
    operation = node.operation
    if operation in TRUTH_VALUES and not is_number:
        return TRUTH_VALUES[operation]
    return operation.numpy if type(operation) is Operation else operation.evaluate
