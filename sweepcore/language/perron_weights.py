"""The spectral radius of F V⁻¹ as an expression, for matrices that change during a run.

With the leading right and left eigenvectors x and u, the radius is uᵀ F x / uᵀ V x. Its derivative is the same whether or
not x and u are held still, so a graph needs only one new node, for the products of their entries.
"""

import numpy as np

from sweepcore.language.couplings import MatrixFunction
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space


class PerronWeights(MatrixFunction):
    """u_i x_j for each entry ij of the matrices, up to a factor. They are NaN unless F V⁻¹ exists and has no negative entry.

    The argument has F and then V along its first dimension, each column by column. Only the first `new_rows` of F may be other than 0.
    """

    def __init__(self, matrices: Node, new_rows: int) -> None:
        assert matrices.space
        self.new_rows, self.order = new_rows, matrices.space.dims[1].size
        self._set_args((matrices,), Space(matrices.space.dims[1:]))

    def compute(self, values: Array) -> Array:
        matrices = values.reshape(2, self.order, self.order, -1).T
        weights = [_weights(pair[..., 0], pair[..., 1]) for pair in matrices]
        return np.reshape(np.transpose(weights), (self.order**2, *values.shape[1:]))


def _weights(new: Array, transitions: Array) -> Array:
    """One point's weights, as (rows, columns)."""
    if not (np.isfinite(new + transitions).all() and np.linalg.slogdet(transitions).sign > 0):
        return np.full_like(new, np.nan)
    generation = new @ (inverse := np.linalg.inv(transitions))
    if generation.min() < -1e-9 * generation.max():
        return np.full_like(new, np.nan)
    power = generation + (generation.sum() / len(new) + 1e-300) / 4 * np.eye(len(new))
    for _ in range(60):
        power = (power := power / power.sum()) @ power
    return np.asarray((inverse @ power @ generation).T)
