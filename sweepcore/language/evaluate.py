"""Evaluates graphs with NumPy. Everything that a kernel does not compute is computed here."""

from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType

import numpy as np

from sweepcore.language import couplings, graph
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, dims_of, entry_count, shape_of, widened, without
from sweepcore.language.traverse import walk

# NumPy takes as long to broadcast some shapes as to add two short arrays several times.
joint_shape = lru_cache(256)(np.broadcast_shapes)


class Evaluator:
    """Gives nodes their values at some points, from the axes' `columns` there and the method's `settings`.

    A value has the shape (entries, sequence, *points), with length 1 wherever it does not vary. The sequence is that of a
    result such as a series. What only a kernel can compute must be put in `values` beforehand.
    """

    def __init__(
        self, columns: Mapping[str, Array], settings: Mapping[str, float] = MappingProxyType({})
    ) -> None:
        self.columns, self.settings = columns, settings
        self.shape = joint_shape((1,), *[column.shape for column in columns.values()])
        self.values: dict[Node, Array] = {}

    def __call__(self, root: Node) -> Array:
        values = self.values
        if root.known is not None:
            return self.compute(root)
        if root not in values:
            with np.errstate(all="ignore"):
                for node in walk([root], lambda node: node in values or node.known is not None):
                    if node not in values:
                        values[node] = self.compute(node)
        return values[root]

    def compute(self, node: Node) -> Array:
        """A node's value, from those of its arguments, which must be in `values`."""
        ones = (1,) * len(self.shape)
        if node.known is not None:
            return np.array(node.known, ndmin=2 + len(ones))
        match node:
            case graph.Elementwise():
                return node.operation.evaluate(*self._widened_args(node, node.space))
            case graph.Column():
                return self.columns[node.name][None, None]
            case graph.Setting():
                return np.array(float(self.settings[node.name]), ndmin=2 + len(ones))
            case graph.FixedArray():
                return np.reshape(node.values, (-1, 1, *ones))
            case graph.FixedMatrix():
                return np.reshape(node.csr.toarray(), (-1, 1, *ones))
            case graph.LookupTable():
                return node.values
            case graph.Stack():
                return self._stacked(node)
            case graph.Broadcast():
                return self.within(node.args[0], node.space)
            case couplings.MatrixFunction():
                return node.compute(self.values[node.args[0]])
            case couplings.Coupling():
                return _coupled(node, self.values[node.args[0]])
        raise TypeError(f"a {type(node).__name__} has no value outside a kernel")

    def within(self, node: Node, space: Space | None) -> Array:
        """A node's value broadcast to a space that covers its own, as (the space's entries, sequence, *points)."""
        values = widened(self(node), node.space, space)
        return np.broadcast_to(values, (entry_count(space), *values.shape[1:]))

    def _widened_args(self, node: Node, space: Space | None) -> list[Array]:
        return [widened(self.values[arg], arg.space, space) for arg in node.args]

    def _stacked(self, node: graph.Stack) -> Array:
        inner = without(node.space, node.along)
        parts = np.broadcast_arrays(*self._widened_args(node, inner))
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
    if isinstance(node, couplings.Sum):
        # cumsum adds in order. np.sum would pair the terms in a way that depends on the block's shape.
        return np.reshape(np.cumsum(blocks, axis=1)[:, -1].copy(), (-1, *rest))
    return np.reshape(blocks.max(axis=1), (-1, *rest))
