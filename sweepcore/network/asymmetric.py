"""R0, the growth rate and θ where `contact` is a full table.

Mixing is then not symmetric, so the kernels' conjugate gradients do not apply. Such networks are small,
and LAPACK takes each point's matrix whole.
"""

import numpy as np

from sweepcore.language.functions import Array

_NEWTON_PASSES = 200


def leading_eigenvalue(matrices: Array) -> Array:
    return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))


def final_theta(pressure: Array, population: Array, seeds: Array) -> Array:
    """Solves θ = pressure · Z(θ) by Newton's method from above. NaN where that does not settle.

    `pressure` is B_ij / gamma_j, as (points, patch, patch); the others are (points, patch).
    """

    def applied(x: Array) -> Array:
        return np.asarray((pressure @ x[..., None])[..., 0])

    patches = population.shape[-1]
    theta = np.zeros_like(population)
    for _ in range(patches):
        theta = applied(np.where((seeds > 0) | (theta > 0), population, 0))
    reached, susceptible = theta > 0, population - seeds
    active = np.ones(len(theta), bool)
    for _ in range(_NEWTON_PASSES):
        excess = theta - applied(seeds - susceptible * np.expm1(-theta))
        jacobian = np.eye(patches) - pressure * (reached * susceptible * np.exp(-theta))[:, None, :]
        jacobian[~active | (np.linalg.det(jacobian) == 0)] = np.eye(patches)
        correction = reached * np.linalg.solve(jacobian, excess[..., None])[..., 0]
        settled = (abs(correction) <= 1e-9 * theta + 1e-60).all(axis=1)
        theta = np.where(active[:, None], np.maximum(theta - correction, 0), theta)
        active &= ~settled
        if not active.any():
            break
    return np.where(active[:, None], np.nan, theta)
