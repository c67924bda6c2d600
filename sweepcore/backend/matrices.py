"""How a matrix lies in memory for the products in `routines.sums`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# A dense product sums this many rows at once, and a sparse one this many entries of a row.
DENSE_ROWS, SPARSE_RUN = 6, 3
# Rows are sorted among so many at a time, which keeps neighbours, and so the columns that they read, together.
_SORTED_TOGETHER = 128


def has_short_columns(count: int) -> bool:
    """Whether the positions of so many columns are held in 16 bits. A large product waits on memory, so that pays."""
    return count <= 2**16


def pack_matrix(csr: Any, *, dense: bool, sorts_rows: bool = False) -> list[NDArray[Any]]:
    """A SciPy CSR matrix as its row starts, columns and values.

    Dense values are indexed by [row // DENSE_ROWS, column, row % DENSE_ROWS]. Sparse ones stay in CSR form, with
    each row padded to a multiple of SPARSE_RUN entries. If it `sorts_rows`, those lie in order of their lengths, and
    the starts are followed by each one's number.
    """
    if dense:
        rows, columns = csr.shape
        padded = np.pad(csr.toarray(), ((0, -rows % DENSE_ROWS), (0, 0)))
        values = padded.reshape(-1, DENSE_ROWS, columns).transpose(0, 2, 1)
        return [csr.indptr, csr.indices, np.ascontiguousarray(values)]
    if sorts_rows:
        runs = -(-np.diff(csr.indptr) // SPARSE_RUN)
        order = np.lexsort((runs, np.arange(len(runs)) // _SORTED_TOGETHER))
        starts, *rest = pack_matrix(csr[order], dense=False)
        return [np.append(starts, order).astype(np.int32), *rest]
    # A row is padded by repeating its last column with no weight, which brings in no other patch's NaN.
    extra = -np.diff(csr.indptr) % SPARSE_RUN
    ends = np.repeat(csr.indptr[1:], extra)
    starts = csr.indptr + np.concatenate([[0], np.cumsum(extra)])
    indices = np.insert(csr.indices, ends, csr.indices[ends - 1])
    dtype = np.uint16 if has_short_columns(csr.shape[1]) else np.int32
    return [starts.astype(np.int32), indices.astype(dtype), np.insert(csr.data, ends, 0)]
