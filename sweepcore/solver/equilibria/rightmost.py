"""The eigenvalue with the greatest real part, of a large sparse Jacobian.

That is seldom the one nearest to 0, since an endemic equilibrium has a slowly damped oscillation for every patch. Arnoldi's
method on (J - σ)⁻¹ finds the outermost eigenvalues of all such clusters first, if their moduli are within a hundred times of σ.
ARPACK cannot keep those whose λ, and not 1 / (λ - σ), lies furthest right. So the basis is built here, without restarts.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from sweepcore.backend.kernel import Interrupt
from sweepcore.language.operations import Array

# The eigenvalues' moduli are covered in bands of this ratio, down to this share of the fastest rate.
_BAND, _SLOWEST = 1e4, 1e-12
# The Ritz values are looked at after every so many steps, from the second number on and up to the third.
_STRIDE, _FEWEST_STEPS, _MOST_STEPS = 50, 200, 1000
# One has converged if its residual is below this share of its modulus.
_CONVERGED = 1e-9


def _ritz_values(inverse: Callable[[Array], Array], size: int, shift: float) -> Iterator[tuple[Array, Array]]:
    """Ever better estimates of J's eigenvalues, with their residuals. `inverse` multiplies by (J - shift)⁻¹."""
    basis, hessenberg = np.zeros((_MOST_STEPS + 1, size)), np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
    first = inverse(inverse(np.random.default_rng(0).normal(size=size)))
    basis[0] = first / np.linalg.norm(first)
    for count in range(1, _MOST_STEPS + 1):
        vector, column = inverse(basis[count - 1]), hessenberg[:, count - 1]
        # Twice is enough to make it orthogonal to rounding.
        for _ in range(2):
            parts = basis[:count] @ vector
            vector -= parts @ basis[:count]
            column[:count] += parts
        column[count] = rest = np.linalg.norm(vector)
        # Alike patches have few distinct eigenvalues, and the basis then has them all.
        is_complete = not rest > 1e-12 * abs(column).max()
        if is_complete or (count >= _FEWEST_STEPS and not count % _STRIDE):
            values, vectors = np.linalg.eig(hessenberg[:count, :count])
            yield shift + 1 / values, abs(rest * vectors[-1] / values**2) * (not is_complete)
        if is_complete:
            return
        basis[count] = vector / rest


def rightmost_eigenvalue(matrix: Any, moving: Array, speed: float, interrupt: Interrupt) -> complex:
    """That eigenvalue, or NaN if it does not converge. `speed` is about the greatest modulus.

    The `moving` rows of the matrix are rates of change, and the others constraints.
    """
    mass = sparse.diags_array(np.isin(np.arange(matrix.shape[0]), moving) * 1.0)

    def inverse_at(shift: float) -> Callable[[Array], Array]:
        factors = linalg.splu((matrix - shift * mass).tocsc())

        def inverse(vector: Array) -> Array:
            interrupt.check()
            whole = np.zeros(matrix.shape[0])
            whole[moving] = vector
            return np.asarray(factors.solve(whole)[moving])

        return inverse

    try:
        near_zero, vector = inverse_at(_SLOWEST * speed), np.random.default_rng(0).normal(size=len(moving))
        for _ in range(8):
            vector = near_zero(vector / np.linalg.norm(vector))
        slowest = min(max(1 / np.linalg.norm(vector), _SLOWEST * speed), speed / 4)
        edges = np.geomspace(slowest, speed, 1 + math.ceil(math.log(speed / slowest, _BAND)))
        best = complex(-math.inf)
        for i, shift in enumerate(np.sqrt(edges[:-1] * edges[1:])):
            low, high = (edges[i] / 2 if i else 0), (2 * edges[i + 1] if i + 2 < len(edges) else 1e6 * speed)
            best = _rightmost_in_band(
                _ritz_values(inverse_at(shift), len(moving), shift), low, high, best, speed
            )
    except (RuntimeError, ValueError):  # The matrix is singular, or is not finite.
        return complex(math.nan)
    return best


def _rightmost_in_band(
    estimates: Iterator[tuple[Array, Array]], low: float, high: float, best: complex, speed: float
) -> complex:
    """The eigenvalue furthest right among those with a modulus from `low` to `high`, and the `best` of other bands."""
    for values, residuals in estimates:
        counts = (abs(values) >= low) & (abs(values) <= high) & ~(values.real + residuals < best.real)
        if not counts.any() or math.isnan(best.real):
            return best
        first = np.where(counts, values.real, -np.inf).argmax()
        if residuals[first] <= _CONVERGED * abs(values[first]) + _SLOWEST * speed:
            return max(best, complex(values[first]), key=lambda x: x.real)
    return complex(math.nan)
