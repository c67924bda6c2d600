"""Large matrices, one point at a time, in memory that grows with the network's links.

Elimination is quick on chains, trees and lattices, whose eigenvalues crowd together. Arnoldi's method is quick on well
connected networks, where elimination would fill the matrix. Its answer counts only if bounds on both sides confirm it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sweepcore.backend.kernel import Interrupt
from sweepcore.language.operations import Array
from sweepcore.solver.faults import Cause
from sweepcore.solver.reproduction.linearised import SIGN_ROUNDING, SINGULAR, Spectrum
from sweepcore.solver.reproduction.perron import perron_root
from sweepcore.solver.reproduction.sparse_maps import SparseMap

# Elimination comes first if it takes no more than about so many operations for each entry of the matrix.
_CHEAP_ELIMINATION = 2000
_KRYLOV_VECTORS, _RESTARTS, _ROUNDS, _POWER_STEPS = 30, 200, 4, 40
_CONFIRMED = 1e-10


class _FaultError(Exception):
    """Its argument is the point's `Cause`."""


def solve_point(
    new: SparseMap, changes: SparseMap, requests: tuple[Spectrum, ...], interrupt: Interrupt
) -> tuple[Cause, list[float]]:
    """The point's cause of failure, and its results."""
    try:
        new, changes = _with_signs(new, of_diagonal=True), _with_signs(changes, of_diagonal=False)
        found = [(_r0 if x is Spectrum.R0 else _growth_rate)(new, changes, interrupt) for x in requests]
    except _FaultError as fault:
        return fault.args[0], [np.nan] * len(requests)
    return Cause.UNSOLVED if np.isnan(found).any() else Cause.NONE, found


def _with_signs(whole: SparseMap, *, of_diagonal: bool) -> SparseMap:
    """The map with no negative entry in any of its matrices, except perhaps on the diagonal."""

    def negative(matrix: Any) -> Array:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return np.asarray((matrix.data < 0) & (of_diagonal | (rows != matrix.indices)))

    if not (np.isfinite(whole.outer.data).all() and np.isfinite(whole.inner.data).all()):
        raise _FaultError(Cause.NO_DERIVATIVE)
    if not (negative(whole.outer).any() or (whole.inner.data < 0).any()):
        return whole
    if (plain := whole.multiplied_out()) is None:
        raise _FaultError(Cause.TOO_DENSE)
    matrix, wrong = plain.outer, negative(plain.outer)
    greatest = abs(matrix).max(axis=0).toarray().ravel()
    if (matrix.data < -SIGN_ROUNDING * greatest[matrix.indices])[wrong].any():
        raise _FaultError(Cause.NEGATIVE_INFECTION)
    matrix.data[wrong] = 0
    return plain


def _system(*maps: SparseMap) -> Any:
    """The matrix of minus their sum, with a row and a column for each of their further unknowns too."""
    size = maps[0].size
    blocks: list[list[Any]] = [[-sum(x.outer[:, :size] for x in maps), *(-x.outer[:, size:] for x in maps)]]
    for i, x in enumerate(maps):
        own = sparse.eye_array(x.inner.shape[0]) - x.inner[:, size:]
        blocks.append([-x.inner[:, :size], *(own if j == i else None for j in range(len(maps)))])
    return sparse.block_array(blocks, format="csc")


def _first_rows(system: Any, size: int) -> Any:
    """The identity on a system's first unknowns, and 0 on the further ones."""
    return sparse.diags_array(np.arange(system.shape[0]) < size, format="csc", dtype=float)


def _solver(system: Any, size: int) -> Callable[[Array], Array] | None:
    """What solves for the first unknowns. It is None unless all the pivots on the diagonal are positive."""
    try:
        factors = linalg.splu(system, "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if (factors.perm_r != factors.perm_c).any() or not (factors.U.diagonal() > 0).all():
        return None
    return lambda x: factors.solve(np.concatenate([x, np.zeros(system.shape[0] - size)]))[:size]


def _r0(new: SparseMap, changes: SparseMap, interrupt: Interrupt) -> float:
    size, ones = new.size, np.ones(new.size)
    stay = _solver(_system(changes), size)
    if stay is None or not stay(abs(changes.outer.diagonal())).max() < 1 / SINGULAR:
        raise _FaultError(Cause.NO_RECOVERY)
    if not len(rows := np.flatnonzero(new(stay(ones)) > 0)):
        return 0

    def spread(x: Array) -> Array:
        whole = np.zeros(size)
        whole[rows] = x
        return whole

    def resolvent(s: float, x: Array) -> Array | None:
        """(s - F V⁻¹)⁻¹ = (1 + F (s V - F)⁻¹) / s, which has no terms that cancel."""
        solve = _solver(fixed + s * scaled, size)
        return None if solve is None else (x + new(solve(spread(x)))[rows]) / s

    fixed = _system(changes._replace(outer=sparse.csr_array(changes.outer.shape)), new)
    scaled = _first_rows(fixed, size) @ _system(
        changes, new._replace(outer=sparse.csr_array(new.outer.shape))
    )
    return _root(lambda x: new(stay(spread(x)))[rows], resolvent, len(rows), 0, fixed + scaled, interrupt)


def _growth_rate(new: SparseMap, changes: SparseMap, interrupt: Interrupt) -> float:
    def resolvent(s: float, x: Array) -> Array | None:
        solve = _solver(fixed + s * scaled, new.size)
        return None if solve is None else solve(x)

    fixed, shift = _system(changes, new), max(-changes.outer.diagonal().min(), 0)
    scaled = _first_rows(fixed, new.size)
    return _root(lambda x: new(x) + changes(x), resolvent, new.size, shift, fixed, interrupt)


def _root(
    times: Callable[[Array], Array],
    resolvent: Callable[[float, Array], Array | None],
    size: int,
    shift: float,
    pattern: Any,
    interrupt: Interrupt,
) -> float:
    """The greatest real eigenvalue of the map `times`, which has no negative entry once `shift` is added to its diagonal."""

    def shifted(x: Array) -> Array:
        interrupt.check()
        return times(x) + shift * x

    def for_one(_: Array, s: Array, x: Array) -> tuple[Array, Array]:
        interrupt.check()
        y = resolvent(s.item(), x[:, 0])
        return np.array([y is not None]), x if y is None else y[:, None]

    if (
        size > _KRYLOV_VECTORS
        and not _is_narrow(pattern)
        and (root := _by_arnoldi(shifted, size)) is not None
    ):
        return root - shift
    sums = times(np.ones(size))
    return float(
        perron_root(for_one, size, sums.min(keepdims=True), sums.max(keepdims=True), np.array([shift]))[0]
    )


def _is_narrow(pattern: Any) -> bool:
    """Whether its rows can be put in an order in which elimination stays near the diagonal."""
    links = (abs(pattern) + abs(pattern.T)).tocsr()
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    rows, columns = links[order][:, order].nonzero()
    widths = np.zeros(len(order))
    np.maximum.at(widths, rows, rows - columns)
    return bool(widths @ widths < _CHEAP_ELIMINATION * links.nnz)


def _by_arnoldi(times: Callable[[Array], Array], size: int) -> float | None:
    """Each round rescales the map by the vector so far, since the bounds need its smallest entries to many digits too."""
    x, root = np.ones(size), np.nan
    for _ in range(_ROUNDS):
        for _ in range(_POWER_STEPS):
            y = times(x)
            high = (y / x).max()
            # Any part of the vector gives a lower bound, and one without the weaker patches gives a close one.
            strong = y >= (1 - _CONFIRMED / 2) * high * x
            low = (times(x * strong) / x)[strong].min()
            if low >= (1 - _CONFIRMED) * high:
                return float(root if low <= root <= high else high)
            # With the shift, a periodic matrix settles too.
            x = _positive(y + 0.1 * high * x)
            if np.isnan(root):
                break
        scaled = linalg.LinearOperator((size, size), lambda v, x=x: times(x * v.ravel()) / x, dtype=float)
        try:
            values, vectors = linalg.eigs(
                scaled, 1, which="LR", v0=np.ones(size), ncv=_KRYLOV_VECTORS, maxiter=_RESTARTS, tol=1e-14
            )
        except linalg.ArpackError:
            break
        root, x = values[0].real, _positive(x * abs(vectors[:, 0]))
    return None


def _positive(x: Array) -> Array:
    return np.asarray(np.maximum(x / x.max(), 1e-200))
