"""Correlated normal variates from independent ones, by the symmetric square root of their correlation matrix.

Unlike Cholesky's factor, that root exists for a singular matrix, and does not depend on the order of the labels.
"""

import numpy as np

from sweepcore.language.couplings import MatrixFunction, total
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import Node, maximum
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count

# An eigenvalue may lie this far below 0, or an entry this far from its mirror image, as when the matrix was rounded.
_ROUNDING = 1e-6


class CorrelationRoot(MatrixFunction):
    """The square root of a square matrix whose diagonal is taken to be 1. It is NaN if no variates have those correlations."""

    def __init__(self, matrix: Node) -> None:
        self._set_args((matrix,), matrix.space)

    def compute(self, values: Array) -> Array:
        size = self.source.dims[0].size
        matrices = np.where(np.eye(size), 1, values.reshape(size, size, -1).transpose(2, 0, 1))
        is_valid = np.asarray((abs(matrices - matrices.mT) <= _ROUNDING).all(axis=(1, 2)))
        variances, directions = np.linalg.eigh(np.where(is_valid[:, None, None], matrices, 0))
        roots = (directions * np.sqrt(np.maximum(variances, 0))[:, None]) @ directions.mT
        roots[~is_valid | (variances[:, 0] < -_ROUNDING * size)] = np.nan
        return np.asarray(roots.transpose(1, 2, 0).reshape(values.shape))


def equally_correlated(variates: Node, correlation: Node) -> Node:
    """Variates of which every pair has this correlation. Their mean and their deviations from it are scaled apart."""
    count = entry_count(variates.space)
    own, shared = SQRT(1 - correlation), SQRT(maximum(1 + (count - 1) * correlation, 0))
    return own * variates + (shared - own) / count * total(variates)
