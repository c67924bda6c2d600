"""The eigenvalues of small matrices, as (rows, columns, points). No point's rounding depends on another's."""

import numpy as np

from sweepcore.language.functions import POWER
from sweepcore.language.operations import Array

_NEWTON_STEPS = 7
# A cubic's roots are used if their errors are bound to be below this share of the greatest.
_CUBIC_ERROR = 1e-13


def eigenvalues(matrix: Array) -> tuple[Array, Array]:
    """The real and the imaginary parts, each as (rows, points). They are NaN where an entry is not finite.

    Up to three rows have formulas, which are some tens of times as quick as LAPACK.
    """
    if len(matrix) < 2:
        return matrix.reshape(len(matrix), matrix.shape[-1]), np.zeros(matrix.shape[1:])
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        half_gap = 0.5 * (a - d)
        return _pair(0.5 * (a + d), a * d - b * c, half_gap * half_gap + b * c)
    if len(matrix) > 3:
        return _by_lapack(matrix)
    real, imaginary, is_accurate = _of_cubic(matrix)
    if not is_accurate.all():
        real[:, ~is_accurate], imaginary[:, ~is_accurate] = _by_lapack(matrix[..., ~is_accurate])
    return real, imaginary


def _by_lapack(matrix: Array) -> tuple[Array, Array]:
    values = np.full(matrix.shape[1:], np.nan, complex)
    is_finite = np.isfinite(matrix).all(axis=(0, 1))
    values[:, is_finite] = np.linalg.eigvals(np.moveaxis(matrix[..., is_finite], -1, 0)).T
    return values.real, values.imag


def _pair(mean: Array, product: Array, discriminant: Array) -> tuple[Array, Array]:
    """The roots mean ± √discriminant. The smaller of two real ones comes from their product, which loses no digits."""
    root, is_real = np.sqrt(abs(discriminant)), discriminant >= 0
    larger = mean + np.copysign(root, mean) * is_real
    smaller = np.where(is_real & (larger != 0), product / larger, mean)
    imaginary = root * ~is_real
    return np.array([larger, smaller]), np.array([imaginary, -imaginary])


def _of_cubic(matrix: Array) -> tuple[Array, Array, Array]:
    """The roots of the characteristic cubic, by Kahan's method (To Solve a Real Cubic Equation, 1986), and where they are accurate."""
    (a, b, c), (d, e, f), (g, h, i) = matrix
    ae, ai, ei, bd, cg, fh, bfg, cdh = a * e, a * i, e * i, b * d, c * g, f * h, b * f * g, c * d * h
    trace, minors = a + e + i, (ae - bd) + (ai - cg) + (ei - fh)
    determinant = a * (ei - fh) - i * bd - e * cg + bfg + cdh

    def value_and_slope(x: Array) -> tuple[Array, Array]:
        first = x - trace
        second = first * x + minors
        return second * x - determinant, (first + x) * x + second

    # From beyond the outermost root, Newton's steps approach it from one side.
    value, slope = value_and_slope(x := trace / 3)
    distance = POWER.evaluate(abs(value), np.array(1 / 3))
    distance = np.where(slope < 0, 1.324718 * np.maximum(distance, np.sqrt(abs(slope))), distance)
    x = x - np.copysign(distance, value)
    for _ in range(_NEWTON_STEPS):
        value, slope = value_and_slope(x)
        x = x - (step := value / slope)
    is_greatest = abs(x) * x * x > abs(determinant)
    product = np.where(is_greatest, determinant / x, minors - x * (trace - x))
    mean = 0.5 * np.where(is_greatest, (minors - product) / x, trace - x)
    discriminant = mean * mean - product
    real, imaginary = _pair(mean, product, discriminant)

    # A root's error is the polynomial's rounding there, over its slope.
    gap = np.sqrt(abs(discriminant))
    size = np.maximum(abs(x), abs(mean) + gap)
    pairs = abs(ae) + abs(ai) + abs(ei) + abs(bd) + abs(cg) + abs(fh)
    diagonal = abs(a) + abs(e) + abs(i)
    rounding = 2.0**-52 * ((diagonal * size + pairs) * size + diagonal * pairs + abs(bfg) + abs(cdh))
    is_accurate = (rounding < _CUBIC_ERROR * abs(slope) * gap) & (abs(step) < 1e-8 * size)
    return np.vstack([x, real]), np.vstack([np.zeros_like(x), imaginary]), is_accurate
