"""The plain evaluator: everything that is not stepped is computed here, with NumPy."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from sweepcore.language import couplings, graph
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, dims_of, entries, shape_of, widened, without
from sweepcore.language.traverse import walk


class Evaluator:
    """Gives nodes their values at some points, from the axes' `columns` there and the method's `settings`.

    A value has the shape (space, time, *points), with length 1 wherever it does not vary. What only a kernel can
    compute must be put in `values` beforehand.
    """

    def __init__(
        self, columns: Mapping[str, Array], settings: Mapping[str, float] = MappingProxyType({})
    ) -> None:
        self.columns, self.settings = columns, settings
        self.shape = np.broadcast_shapes((1,), *(column.shape for column in columns.values()))
        self.values: dict[Node, Array] = {}

    def __call__(self, root: Node) -> Array:
        with np.errstate(all="ignore"):
            for node in self._missing([root]):
                self.values[node] = self._value(node)
        return self.values[root]

    def in_passing(self, roots: Sequence[Node]) -> Iterator[tuple[Node, Array]]:
        """Each root with its value, in no set order. What varies between points is dropped once it has been used.

        Its memory then serves again, and fresh memory takes longer than most arithmetic.
        """
        wanted, order = set(roots), self._missing(roots)
        yield from ((root, self.values[root]) for root in wanted.difference(order))
        last_reader = {x: node for node in order for x in (*node.args, node)}
        passing = {node for node in order if graph.Depends.AXIS in node.depends}
        for node in order:
            with np.errstate(all="ignore"):
                self.values[node] = self._value(node)
            if node in wanted:
                yield node, self.values[node]
            for done in passing.intersection((*node.args, node)):
                if last_reader[done] is node:
                    del self.values[done]

    def _missing(self, roots: Sequence[Node]) -> list[Node]:
        """What must be computed for these, in order."""
        order = walk(roots, lambda node: node in self.values or node.known is not None)
        return [node for node in order if node not in self.values]

    def _value(self, node: Node) -> Array:
        ones = (1,) * len(self.shape)
        if node.known is not None:
            return np.full((1, 1, *ones), node.known)
        args = [self.values[arg] for arg in node.args]
        match node:
            case graph.Elementwise():
                return node.operation.evaluate(
                    *(widened(x, arg.space, node.space) for x, arg in zip(args, node.args, strict=True))
                )
            case graph.Column():
                return self.columns[node.name][None, None]
            case graph.Setting():
                return np.full((1, 1, *ones), float(self.settings[node.name]))
            case graph.FixedArray():
                return np.reshape(node.values, (-1, 1, *ones))
            case graph.FixedMatrix():
                return np.reshape(node.csr.toarray(), (-1, 1, *ones))
            case graph.LookupTable():
                return node.values
            case graph.Entries():
                return _stacked(node, args)
            case graph.Broadcast():
                return self.within(node.args[0], node.space)
            case couplings.Coupling():
                return _coupled(node, *args)
        raise TypeError(f"a {type(node).__name__} has no value outside a kernel")

    def within(self, node: Node, space: Space | None) -> Array:
        """A node's value for every entry of a space that covers its own."""
        values = widened(self(node), node.space, space)
        return np.broadcast_to(values, (entries(space), *values.shape[1:]))


def _stacked(node: graph.Entries, args: list[Array]) -> Array:
    inner = without(node.space, node.along)
    parts = np.broadcast_arrays(
        *(widened(x, arg.space, inner) for x, arg in zip(args, node.args, strict=True))
    )
    rest = parts[0].shape[1:]
    axis = dims_of(node.space).index(node.along)
    return np.stack([x.reshape(*shape_of(inner), *rest) for x in parts], axis).reshape(-1, *rest)


def _coupled(node: couplings.Coupling, x: Array) -> Array:
    rest = x.shape[1:]
    if isinstance(node, couplings.Gather):
        return np.take(x, node.selection.positions(), axis=0)
    if isinstance(node, couplings.MatrixProduct):
        columns = node.matrix.columns.size
        blocks = x.reshape(-1, columns, node.stride, *rest).swapaxes(0, 1)
        product = node.matrix.csr @ blocks.reshape(columns, -1)
        return np.reshape(np.reshape(product, (-1, *blocks.shape[1:])).swapaxes(0, 1), (-1, *rest))
    assert isinstance(node, couplings.Aggregate)
    blocks = x.reshape(-1, *node.extent, *rest)
    # In order: np.sum would pair the terms in a way that depends on the block's shape.
    found = np.cumsum(blocks, axis=1)[:, -1].copy() if isinstance(node, couplings.Sum) else blocks.max(axis=1)
    return np.reshape(found, (-1, *rest))
