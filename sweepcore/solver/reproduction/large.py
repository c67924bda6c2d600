"""R0 and the growth rate from large sparse matrices, one point at a time, in memory that grows with the network's links.

Elimination is quick on chains, trees and lattices, whose eigenvalues crowd together. Arnoldi's method is quick on well
connected networks, where elimination would fill the matrix. Its answer counts only if bounds on both sides confirm it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sweepcore.backend.kernel import Interrupt
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.operations import Array
from sweepcore.solver.faults import Cause
from sweepcore.solver.reproduction.linearised import SIGN_ROUNDING, SINGULAR, LinearisedModel, Spectrum
from sweepcore.solver.reproduction.perron import perron_root
from sweepcore.solver.reproduction.sparse_maps import MapBuilder, SparseMap

# Elimination comes first if it takes no more than about so many operations for each entry of the matrix.
_CHEAP_ELIMINATION = 2000
# ARPACK's basis and its restarts, the most calls of it, and the most power steps that polish each answer.
_KRYLOV_VECTORS, _RESTARTS, _ROUNDS, _POWER_STEPS = 30, 200, 4, 40
_CONFIRMED = 1e-10  # The relative gap between the bounds at which Arnoldi's answer counts.


class _FaultError(Exception):
    """Abandons a point. The exception's argument is the `Cause`."""


class SparseSolver:
    """Builds the maps F and -V at one point after another, and solves each."""

    def __init__(self, model: LinearisedModel) -> None:
        self._new, self._changes = (MapBuilder(roots, model.operands) for roots in (model.new, model.changes))
        self._quantities = [_r0 if request is Spectrum.R0 else _growth_rate for request in model.requests]

    def solve(self, evaluate: Evaluator, interrupt: Interrupt) -> tuple[Cause, list[float]]:
        """The cause of failure and each request's value, at the one point whose inputs the evaluator has."""
        try:
            new = _nonnegative(self._new.at(evaluate), on_diagonal=True)
            changes = _nonnegative(self._changes.at(evaluate), on_diagonal=False)
            values = [quantity(new, changes, interrupt) for quantity in self._quantities]
        except _FaultError as fault:
            return fault.args[0], [np.nan] * len(self._quantities)
        return Cause.UNSOLVED if np.isnan(values).any() else Cause.NONE, values


def _nonnegative(linear_map: SparseMap, *, on_diagonal: bool) -> SparseMap:
    """The map with negative entries set to 0, on the diagonal only if asked. Fails if rounding cannot explain them."""

    def negative(matrix: Any) -> Array:
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return np.asarray((matrix.data < 0) & (on_diagonal | (rows != matrix.indices)))

    if not (np.isfinite(linear_map.outer.data).all() and np.isfinite(linear_map.inner.data).all()):
        raise _FaultError(Cause.NO_DERIVATIVE)
    if not (negative(linear_map.outer).any() or (linear_map.inner.data < 0).any()):
        return linear_map
    if (explicit := linear_map.multiplied_out()) is None:
        raise _FaultError(Cause.TOO_DENSE)
    matrix = explicit.outer
    wrong = negative(matrix)
    greatest = abs(matrix).max(axis=0).toarray().ravel()
    if (matrix.data < -SIGN_ROUNDING * greatest[matrix.indices])[wrong].any():
        raise _FaultError(Cause.NEGATIVE_INFECTION)
    matrix.data[wrong] = 0
    return explicit


def _augmented(*maps: SparseMap) -> Any:
    """[[-ΣC, -D], [-A, I - B]], with blocks for each map's auxiliary unknowns. Eliminating those leaves -Σ maps."""
    size = maps[0].size
    blocks: list[list[Any]] = [[-sum(x.outer[:, :size] for x in maps), *(-x.outer[:, size:] for x in maps)]]
    for i, x in enumerate(maps):
        own = sparse.eye_array(x.inner.shape[0]) - x.inner[:, size:]
        blocks.append([-x.inner[:, :size], *(own if j == i else None for j in range(len(maps)))])
    return sparse.block_array(blocks, format="csc")


def _leading_identity(system: Any, size: int) -> Any:
    """The diagonal matrix with 1 for a system's first `size` unknowns, and 0 for the auxiliary ones."""
    return sparse.diags_array(np.arange(system.shape[0]) < size, format="csc", dtype=float)


def _solver(system: Any, size: int) -> Callable[[Array], Array] | None:
    """A function that solves an augmented system for its first `size` unknowns, or None unless all pivots are positive."""
    try:
        factors = linalg.splu(system, "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if (factors.perm_r != factors.perm_c).any() or not (factors.U.diagonal() > 0).all():
        return None
    return lambda x: factors.solve(np.concatenate([x, np.zeros(system.shape[0] - size)]))[:size]


def _r0(new: SparseMap, changes: SparseMap, interrupt: Interrupt) -> float:
    """The Perron root of F V⁻¹, among the rows that have new infections."""
    size = new.size
    solve_v = _solver(_augmented(changes), size)
    if solve_v is None or not solve_v(abs(changes.outer.diagonal())).max() < 1 / SINGULAR:
        raise _FaultError(Cause.NO_RECOVERY)
    if not len(rows := np.flatnonzero(new(solve_v(np.ones(size))) > 0)):
        return 0

    def padded(x: Array) -> Array:
        whole = np.zeros(size)
        whole[rows] = x
        return whole

    def resolvent(s: float, x: Array) -> Array | None:
        """(s - F V⁻¹)⁻¹ = (1 + F (s V - F)⁻¹) / s, which has no terms that cancel."""
        solve = _solver(minus_f + s * v, size)
        return None if solve is None else (x + new(solve(padded(x)))[rows]) / s

    # Both matrices have the auxiliary unknowns of both maps, and only -F has the rows that define them.
    minus_f = _augmented(changes.zeroed(), new)
    v = _leading_identity(minus_f, size) @ _augmented(changes, new.zeroed())
    pattern = minus_f + v
    return _perron_root(lambda x: new(solve_v(padded(x)))[rows], resolvent, len(rows), 0, pattern, interrupt)


def _growth_rate(new: SparseMap, changes: SparseMap, interrupt: Interrupt) -> float:
    """The Perron root of F - V."""
    v_minus_f = _augmented(changes, new)
    identity = _leading_identity(v_minus_f, new.size)

    def resolvent(s: float, x: Array) -> Array | None:
        solve = _solver(v_minus_f + s * identity, new.size)
        return None if solve is None else solve(x)

    shift = max(-changes.outer.diagonal().min(), 0)
    return _perron_root(lambda x: new(x) + changes(x), resolvent, new.size, shift, v_minus_f, interrupt)


def perron_root_of(matrix: Any) -> float:
    """The Perron root of a CSR array that has no negative entry."""
    whole = SparseMap(matrix, sparse.csr_array((0, matrix.shape[0])), 0)
    return _growth_rate(whole, whole.zeroed(), Interrupt())


def _perron_root(
    product: Callable[[Array], Array],
    resolvent: Callable[[float, Array], Array | None],
    size: int,
    shift: float,
    pattern: Any,
    interrupt: Interrupt,
) -> float:
    """The Perron root of the matrix K that `product` applies, where K + shift I has no negative entry.

    `resolvent(s, x)` is (s - K)⁻¹ x, or None unless s is above the root. It factorises a matrix with this `pattern`.
    """

    def shifted(x: Array) -> Array:
        interrupt.check()
        return product(x) + shift * x

    def batch_of_one(_: Array, s: Array, x: Array) -> tuple[Array, Array]:
        interrupt.check()
        y = resolvent(s.item(), x[:, 0])
        return np.array([y is not None]), x if y is None else y[:, None]

    suits_arnoldi = size > _KRYLOV_VECTORS and not _is_narrow(pattern)
    if suits_arnoldi and (root := _by_arnoldi(shifted, size)) is not None:
        return root - shift
    row_sums = product(np.ones(size))
    low, high = row_sums.min(keepdims=True), row_sums.max(keepdims=True)
    return float(perron_root(batch_of_one, size, low, high, np.array([shift]))[0])


def _is_narrow(pattern: Any) -> bool:
    """Whether elimination is cheap in the reverse Cuthill-McKee order, where it costs about Σ (a row's bandwidth)²."""
    links = (abs(pattern) + abs(pattern.T)).tocsr()
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    rows, columns = links[order][:, order].nonzero()
    widths = np.zeros(len(order))
    np.maximum.at(widths, rows, rows - columns)
    return bool(widths @ widths < _CHEAP_ELIMINATION * links.nnz)


def _by_arnoldi(product: Callable[[Array], Array], size: int) -> float | None:
    """The Perron root of K ≥ 0 by ARPACK, or None unless the bounds min(K x / x) ≤ root ≤ max(K x / x) confirm it.

    Each round rescales K by the eigenvector x so far, since the bounds need x's smallest entries to many digits too.
    """
    x = np.ones(size)
    root = np.nan
    for _ in range(_ROUNDS):
        for _ in range(_POWER_STEPS):
            y = product(x)
            high = (y / x).max()
            # Any part of the vector gives a lower bound, and one without the weaker patches gives a close one.
            strong = y >= (1 - _CONFIRMED / 2) * high * x
            low = (product(x * strong) / x)[strong].min()
            if low >= (1 - _CONFIRMED) * high:
                return float(root if low <= root <= high else high)
            # A power step on K + 0.1 high I, so that a periodic matrix converges too.
            x = _positive(y + 0.1 * high * x)
            if np.isnan(root):
                break
        scaled = linalg.LinearOperator((size, size), lambda v, x=x: product(x * v.ravel()) / x, dtype=float)
        try:
            values, vectors = linalg.eigs(
                scaled, 1, which="LR", v0=np.ones(size), ncv=_KRYLOV_VECTORS, maxiter=_RESTARTS, tol=1e-14
            )
        except linalg.ArpackError:
            break
        root = values[0].real
        x = _positive(x * abs(vectors[:, 0]))
    return None


def _positive(x: Array) -> Array:
    return np.asarray(np.maximum(x / x.max(), 1e-200))
