"""`spectral_radius(M)`: the greatest modulus among the eigenvalues of a matrix that does not change during a run."""

from typing import Any

import numpy as np

from sweepcore.language.couplings import MatrixFunction
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Dim, without
from sweepcore.solver.reproduction.batched import perron_roots
from sweepcore.solver.reproduction.program import LARGEST_DENSE


class SpectralRadius(MatrixFunction):
    """That of a matrix along the dimension `rows`, for each position along any others."""

    def __init__(self, matrix: Node, rows: Dim) -> None:
        self.rows = rows
        self._set_args((matrix,), without(matrix.space, rows, rows.column))

    def compute(self, values: Array) -> Array:
        size, rest = self.rows.size, values.shape[1:]
        blocks = values.reshape(-1, size, size, self.source.stride(self.rows.column), *rest)
        matrices = np.moveaxis(blocks, 0, 2).reshape(size, size, -1)
        radii = np.full(matrices.shape[2], np.nan)
        is_finite = np.isfinite(matrices).all(axis=(0, 1))
        # Bounds on both sides keep the digits that the QR method loses on a matrix far from symmetric.
        in_batch = is_finite & (matrices >= 0).all(axis=(0, 1)) & (size <= LARGEST_DENSE)
        if in_batch.any():
            radii[in_batch] = perron_roots(matrices[..., in_batch], np.ones(1, bool))
        for i in np.flatnonzero(is_finite & ~in_batch):
            radii[i] = radius_of(matrices[..., i])
        return radii.reshape(-1, *rest)


def radius_of(matrix: Any) -> float:
    """The spectral radius of one matrix of finite numbers, which may be sparse."""
    from scipy import sparse

    from sweepcore.solver.reproduction.large import perron_root_of

    if matrix.min() >= 0:
        return perron_root_of(sparse.csr_array(matrix))
    return float(abs(np.linalg.eigvals(matrix.toarray() if sparse.issparse(matrix) else matrix)).max())
