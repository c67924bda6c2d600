"""The shape of a function about a point, from its second differences S(h) = f(x + h) + f(x - h) - 2 f(x).

Points are (problems, n), and their `value` is (problems,).
"""

import numpy as np

from sweepcore.analysis.optimisers.objective import Objective, values_at
from sweepcore.language.operations import Array


def second_differences(
    objective: Objective, problems: Array, point: Array, value: Array, steps: Array
) -> Array:
    """S(h) as (problems, k), for each row h of `steps` (k, n)."""
    with np.errstate(invalid="ignore"):
        rises = values_at(objective, problems, point[:, None] + np.vstack([steps, -steps])) - value[:, None]
        return np.asarray(rises[:, : len(steps)] + rises[:, len(steps) :])


def is_smooth(
    objective: Objective, problems: Array, point: Array, value: Array, steps: Array, noise: Array | float
) -> Array:
    """Whether S(h / 4) is about S(h) / 16 for each of the `steps`, give or take the `noise`. At a kink it is S(h) / 4."""
    far, near = np.hsplit(
        second_differences(objective, problems, point, value, np.vstack([steps, steps / 4])), 2
    )
    return np.asarray((np.isfinite(far) & (abs(near) <= abs(far) / 12 + noise)).all(axis=1))


def hessian(objective: Objective, problems: Array, point: Array, value: Array, steps: Array) -> Array:
    """The second derivatives along the rows of `steps` (n, n), in units of those, as (problems, n, n).

    For a quadratic, S(a + b) = S(a) + S(b) + 2 aᵀ H b.
    """
    first, second = np.triu_indices(count := len(steps), 1)
    found = second_differences(
        objective, problems, point, value, np.vstack([steps, steps[first] + steps[second]])
    )
    matrix = np.empty((len(problems), count, count))
    matrix[:, range(count), range(count)] = found[:, :count]
    with np.errstate(invalid="ignore"):
        matrix[:, first, second] = matrix[:, second, first] = (
            found[:, count:] - found[:, first] - found[:, second]
        ) / 2
    return matrix
