"""The plain evaluator: everything that is not stepped is computed here, with NumPy."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from sweepcore.language import graph
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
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
            for node in walk([root], lambda n: n in self.values or n.known is not None):
                if node not in self.values:
                    self.values[node] = self._value(node)
        return self.values[root]

    def _value(self, node: Node) -> Array:
        ones = (1,) * len(self.shape)
        if node.known is not None:
            return np.full((1, 1, *ones), node.known)
        args = [self.values[arg] for arg in node.args]
        match node:
            case graph.Elementwise():
                return node.operation.evaluate(*args)
            case graph.Column():
                return self.columns[node.name][None, None]
            case graph.Setting():
                return np.full((1, 1, *ones), float(self.settings[node.name]))
            case graph.FixedArray():
                return np.reshape(node.values, (-1, 1, *ones))
            case graph.Entries():
                return np.concatenate(np.broadcast_arrays(*args))
            case graph.Broadcast():
                return np.broadcast_to(args[0], (graph.entries(node.space), *args[0].shape[1:]))
            case graph.Sum():
                # In order: np.sum would pair the terms in a way that depends on the block's shape.
                return np.cumsum(args[0], axis=0)[-1:].copy()
            case graph.Largest():
                return np.asarray(np.max(args[0], axis=0, keepdims=True))
            case graph.MatrixProduct():
                (x,) = args
                return np.reshape(node.matrix.csr @ x.reshape(len(x), -1), (-1, *x.shape[1:]))
        raise TypeError(f"a {type(node).__name__} has no value outside a kernel")
