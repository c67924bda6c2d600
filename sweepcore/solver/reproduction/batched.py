"""R0 and the growth rate from small matrices, as (rows, columns, points). No point's rounding depends on another's."""

import numpy as np

from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import ZERO, Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_slices
from sweepcore.solver.faults import Cause
from sweepcore.solver.reproduction.linearised import SIGN_ROUNDING, SINGULAR, LinearisedModel, Spectrum
from sweepcore.solver.reproduction.perron import perron_root


def solve_batch(model: LinearisedModel, evaluate: Evaluator, count: int) -> tuple[Array, list[Array]]:
    """The causes of failure and each request's values, all as (count,). `evaluate` holds the inputs of `count` points."""
    size = model.size
    spans = entry_slices(x.space for x in model.operands)
    # The evaluator's sequence axis carries the unit vectors, which gives a matrix column by column.
    evaluate.values |= {x: np.eye(size)[span, :, None] for x, span in zip(model.operands, spans, strict=True)}

    def matrix(roots: tuple[Node, ...]) -> Array:
        values = np.empty((size, size, count))
        for root, operand, span in zip(roots, model.operands, spans, strict=True):
            values[span] = evaluate.within(root, operand.space)
        return values

    new, changes = matrix(model.new), matrix(model.changes)
    causes = _check_entries(new, changes)
    rows = [i for x, span in zip(model.new, spans, strict=True) if x is not ZERO for i in range(size)[span]]
    results = []
    for request in model.requests:
        if request is Spectrum.R0:
            target, recovers = _next_generation(new, -changes, rows or [0])
            causes[~recovers & (causes == Cause.NONE)] = Cause.NO_RECOVERY
        else:
            target = new + changes
        results.append(perron_roots(target, causes == Cause.NONE))
        causes[np.isnan(results[-1]) & (causes == Cause.NONE)] = Cause.UNSOLVED
    return causes, results


def _check_entries(new: Array, changes: Array) -> Array:
    """Each point's `Cause`, if F or -V has a wrong sign or is not finite. Sets the negative entries to 0 in place."""
    causes = np.zeros(new.shape[2], np.int16)
    off_diagonal = ~np.eye(len(new), dtype=bool)
    for matrix, checked in ((new, np.ones_like(off_diagonal)), (changes, off_diagonal)):
        if not matrix[checked].min(initial=0) >= 0:
            negative = checked[..., None] & (matrix < 0)
            beyond_rounding = negative & (matrix < -SIGN_ROUNDING * abs(matrix).max(axis=0))
            causes[beyond_rounding.any(axis=(0, 1))] = Cause.NEGATIVE_INFECTION
            matrix[negative] = 0
        if not np.isfinite(matrix.sum()):
            causes[~np.isfinite(matrix).all(axis=(0, 1))] = Cause.NO_DERIVATIVE
    return causes


def _factorise(a: Array) -> Array:
    """Overwrites a matrix with its LU factors, without pivoting. Gives the pivots, as (rows, points)."""
    for k in range(len(a) - 1):
        a[k + 1 :, k] /= a[k, k]
        a[k + 1 :, k + 1 :] -= a[k + 1 :, k, None] * a[k, None, k + 1 :]
    return np.diagonal(a).T


def _solve(factors: Array, right: Array) -> Array:
    """Solves L U x = `right` by forward and back substitution, and overwrites `right` with x."""
    for k in range(len(factors) - 1):
        right[k + 1 :] -= factors[k + 1 :, k, None] * right[k]
    for k in reversed(range(len(factors))):
        right[k] /= factors[k, k]
        right[:k] -= factors[:k, k, None] * right[k]
    return right


def _next_generation(new: Array, transitions: Array, rows: list[int]) -> tuple[Array, Array]:
    """F V⁻¹ among the `rows` that have new infections, and at which points V is nonsingular. Overwrites V."""
    least_pivots = SINGULAR * abs(np.diagonal(transitions).T)
    recovers = (_factorise(transitions) > least_pivots).all(axis=0)
    inverse = _solve(transitions, np.repeat(np.eye(len(new))[:, rows, None], new.shape[2], axis=2))
    new = new[rows]
    generation = np.zeros((len(rows), len(rows), new.shape[2]))
    for k, row in enumerate(inverse):
        generation += new[:, k, None] * row
    return generation, np.asarray(recovers)


def perron_roots(matrix: Array, valid: Array) -> Array:
    """Each point's greatest real eigenvalue, and 0 where the point is not `valid`."""
    matrix = np.where(valid, matrix, 0)
    identity = np.eye(len(matrix))[..., None]

    def resolvent(points: Array, s: Array, x: Array) -> tuple[Array, Array]:
        factors = s * identity - matrix[..., points]
        return np.asarray((_factorise(factors) > 0).all(axis=0)), _solve(factors, x[:, None].copy())[:, 0]

    # The root is at least each diagonal entry, and at most the greatest row or column sum. cumsum adds in order.
    diagonal = np.diagonal(matrix).T
    high = np.minimum(*(np.cumsum(matrix, axis).take(-1, axis).max(axis=0) for axis in (0, 1)))
    shift = np.maximum(-diagonal, 0).max(axis=0)
    return perron_root(resolvent, len(matrix), diagonal.max(axis=0), high, shift)
