"""A mixture of Student's t distributions that is fitted to a population, and then proposes draws like those in it.

Each of the sampler's runs has its own mixture. Points come as (runs, dimensions, points).
"""

from typing import NamedTuple

import numpy as np

from sweepcore.language.operations import Array

_MOST_COMPONENTS, _ITERATIONS = 6, 3
# A component has at least so many points for each number that describes it, or it would fit their noise.
_POINTS_PER_NUMBER = 3


def _freedom(dimensions: int) -> int:
    """The degrees of freedom. Heavy tails keep a chain from sticking far out, but in many dimensions they waste proposals."""
    return max(8, dimensions)


class Mixture(NamedTuple):
    """`weights` (runs, components), `means` (runs, components, dimensions, 1), and the Cholesky `factors` of the covariances with their `inverses`."""

    weights: Array
    means: Array
    factors: Array
    inverses: Array

    def log_terms(self, points: Array) -> Array:
        """The logarithm of each component's weight times its density, as (runs, components, points), but for a constant."""
        dimensions = points.shape[1]
        freedom = _freedom(dimensions)
        standard = self.inverses @ (points[:, None] - self.means)
        squares = np.einsum("rkdn,rkdn->rkn", standard, standard)
        heights = np.log(self.weights) - np.log(np.diagonal(self.factors, axis1=2, axis2=3)).sum(axis=2)
        return np.asarray(heights[..., None] - (freedom + dimensions) / 2 * np.log1p(squares / freedom))

    def log_density(self, points: Array) -> Array:
        terms = self.log_terms(points)
        highest = terms.max(axis=1)
        return np.asarray(highest + np.log(np.exp(terms - highest[:, None]).sum(axis=1)))

    def memberships(self, points: Array) -> Array:
        """Each point's share in each component, as (runs, components, points)."""
        terms = self.log_terms(points)
        terms = np.exp(terms - terms.max(axis=1, keepdims=True))
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    def draw(self, random: np.random.Generator, count: int) -> Array:
        runs, components, dimensions, _ = self.means.shape
        freedom = _freedom(dimensions)
        standard = random.standard_normal((runs, dimensions, count))
        standard *= np.sqrt(freedom / random.chisquare(freedom, (runs, 1, count)))
        chosen = (random.random((runs, 1, count)) > self.weights.cumsum(axis=1)[:, :-1, None]).sum(axis=1)
        is_chosen = chosen[:, None] == np.arange(components)[:, None]
        return np.asarray(
            np.einsum("rkdn,rkn->rdn", self.means + self.factors @ standard[:, None], is_chosen.astype(float))
        )


def fit_mixture(
    points: Array, weights: Array, earlier: Mixture | None, random: np.random.Generator
) -> Mixture:
    """A few steps of expectation and maximisation, from an `earlier` mixture if there is one. `weights` are (runs, points)."""
    runs, dimensions, count = points.shape
    numbers = (dimensions + 1) * (dimensions + 2) // 2
    components = min(
        max(count // (_POINTS_PER_NUMBER * numbers), 1 + (count > 2 * numbers)), _MOST_COMPONENTS
    )
    # The weights add up to the number of unweighted points that they are worth.
    weights = weights * (weights.sum(axis=1) / (weights * weights).sum(axis=1))[:, None]
    if earlier:
        shares = earlier.memberships(points)
    else:
        shares = np.zeros((runs, components, count))
        shares[:, 0] = 1
    shares *= weights[:, None]
    _fill_empty_components(shares, points, random)
    mixture = _from_shares(shares, points)
    for _ in range(_ITERATIONS):
        mixture = _from_shares(mixture.memberships(points) * weights[:, None], points)
    return mixture


def _fill_empty_components(shares: Array, points: Array, random: np.random.Generator) -> None:
    """Gives each component that has less than a point half of the largest one, which is cut along a random coordinate."""
    for run, empty in np.argwhere(shares.sum(axis=2) < 1):
        largest, along = shares[run].sum(axis=1).argmax(), points[run, random.integers(points.shape[1])]
        moved = shares[run, largest] * (along > np.average(along, weights=shares[run, largest]))
        shares[run, empty] += moved
        shares[run, largest] -= moved


def _from_shares(shares: Array, points: Array) -> Mixture:
    """The mixture for each point's `shares` in the components. A component with few points leans on the others' covariance."""
    dimensions = points.shape[1]
    shares = shares + 1e-12
    sizes = shares.sum(axis=2)[..., None, None]
    means = (points[:, None] @ shares[..., None]) / sizes
    centred = points[:, None] - means
    scatter = (centred * shares[:, :, None]) @ centred.swapaxes(2, 3)
    pooled = scatter.sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
    covariances = (scatter + dimensions * pooled) / (sizes + dimensions)
    # A floor under each variance keeps the factors finite, even if all points have come to lie in a plane.
    covariances += np.eye(dimensions) * (1e-12 * covariances + (1e-15 * means) ** 2 + 1e-300)
    factors = np.linalg.cholesky(covariances)
    # A small mode is proposed more often than its weight, so that it is not lost.
    weights = sizes[..., 0, 0] + 0.02 * sizes.sum(axis=1)[..., 0]
    return Mixture(weights / weights.sum(axis=1, keepdims=True), means, factors, np.linalg.inv(factors))
