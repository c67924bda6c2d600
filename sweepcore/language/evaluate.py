"""The plain evaluator: everything that is not stepped is computed here, with NumPy."""

from collections.abc import Mapping

import numpy as np

from sweepcore.language.functions import ELEMENTWISE, Array
from sweepcore.language.graph import Node, walk


class Evaluator:
    """Values have the shape (space, time, *points), with length 1 wherever they do not vary."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self.columns = columns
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
        if node.op == "axis":
            return self.columns[node.data][None, None]
        if node.op == "data":
            return np.reshape(node.data.values, (-1, 1, *ones))
        args = [self.values[arg] for arg in node.args]
        x = args[0]
        match node.op:
            case "stack":
                return np.concatenate(np.broadcast_arrays(*args))
            case "spread" if node.space:
                return np.broadcast_to(x, (node.space.size, *x.shape[1:]))
            case "sum":
                # In order: np.sum would pair the terms in a way that depends on the block's shape.
                return np.cumsum(x, axis=0)[-1:].copy()
            case "largest":
                return np.asarray(np.max(x, axis=0, keepdims=True))
            case "apply":
                return np.reshape(node.data.csr @ x.reshape(len(x), -1), (-1, *x.shape[1:]))
        return ELEMENTWISE[node.op](*args)
