"""The equilibrium of a model with many entries, one point at a time, in memory that grows with the network's links."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sweepcore.language.calculus import derivatives
from sweepcore.language.graph import Node, State, T
from sweepcore.language.operations import Array
from sweepcore.language.traverse import substitute
from sweepcore.solver.equilibria.iteration import IteratedEquations, Linearised, LinearSystem
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.rightmost import rightmost_eigenvalue
from sweepcore.solver.equilibria.search import VANISHED, Ends, Searches
from sweepcore.solver.equilibria.stability import DenseStability, Growth, with_traces
from sweepcore.solver.equilibria.terms import magnitude_of, measures, own_terms, scale_of
from sweepcore.solver.equilibria.totals import Totals, dependent_rows
from sweepcore.solver.inner_runs import Given, Points, Vector, by_symbol, taken
from sweepcore.solver.reproduction.sparse_maps import MapBuilder, SparseMap

# Up to this many entries, all the eigenvalues are found from the whole Jacobian, which takes about a second.
_LARGEST_WHOLE = 1000
# GMRES's relative residual for a step, and its most iterations before the whole matrix is factorised instead.
_RESIDUAL, _ITERATIONS = 1e-7, 150


class _Jacobian:
    """Builds the Jacobian of some rates by some of the unknowns, as a `SparseMap`."""

    def __init__(self, symbols: list[Node], rates: list[Node], moved: list[Node]) -> None:
        operands = {x: State(("direction", x), x.space) for x in moved}
        # A linear map's coefficients must be static.
        self._values = [Given(("value", x), x.space) for x in symbols]
        roots = substitute(derivatives(rates, operands), dict(zip(symbols, self._values, strict=True)))
        self._builder = MapBuilder(roots, list(operands.values()))

    def __call__(self, points: Points, x: Array) -> SparseMap:
        return self._builder.at(points.evaluator(by_symbol(self._values, x)))


def augmented(jacobian: SparseMap, factors: Array, added: Any, sizes: Array) -> Any:
    """The matrix (`added` + diag(factors) J) diag(sizes), with the rows and columns of J's auxiliary unknowns."""
    size, (outer, inner, depth) = jacobian.size, jacobian
    every_size = np.concatenate([sizes, np.zeros(inner.shape[0])])
    for _ in range(depth):
        every_size[size:] = abs(inner) @ every_size
    every_size[every_size == 0] = 1
    top = sparse.diags_array(factors) @ outer + sparse.hstack(
        [added, sparse.csr_array((size, inner.shape[0]))]
    )
    bottom = sparse.diags_array(1 / every_size[size:]) @ (inner - sparse.eye_array(*inner.shape, k=size))
    return (sparse.vstack([top, bottom]) @ sparse.diags_array(every_size)).tocsc()


def _solve(jacobian: SparseMap, system: LinearSystem, wants_noise: bool) -> tuple[list[Array], Array]:
    """Solves by GMRES, with the factors of the part within patches as its preconditioner. The determinant's sign is unknown."""
    sizes, factors, diagonal = (x[:, 0] for x in system[:3])
    size, totals = len(sizes), system.totals
    of_rates = np.where(totals.is_pivot[:, 0], 0, -factors)
    added = sparse.diags_array(factors) @ totals.weights + sparse.diags_array(diagonal / sizes)
    matrix = linalg.LinearOperator(
        (size, size), lambda v: added @ (sizes * v) + of_rates * jacobian(sizes * v), dtype=float
    )
    local = (sparse.diags_array(of_rates) @ jacobian.outer[:, :size] + added) @ sparse.diags_array(sizes)
    solutions, whole = [np.zeros((size, 1)) for _ in system.right_sides], None
    try:
        # The shift keeps a preconditioner usable whose patches would each have a total of their own.
        local = linalg.splu((local + 1e-13 * sparse.eye_array(size)).tocsc())
        preconditioned = matrix @ linalg.LinearOperator((size, size), local.solve, dtype=float)
        for solution, right in zip(solutions, system.right_sides[: None if wants_noise else 1], strict=False):
            if whole is None:
                found, failed = linalg.gmres(
                    preconditioned, right[:, 0], rtol=_RESIDUAL, restart=_ITERATIONS, maxiter=1
                )
                solution[:, 0] = local.solve(found)
                whole = linalg.splu(augmented(jacobian, of_rates, added, sizes)) if failed else None
            if whole is not None:
                solution[:, 0] = whole.solve(np.pad(right[:, 0], (0, whole.shape[0] - size)))[:size]
    except RuntimeError:  # The matrix is singular, or is not finite.
        solutions[0][:] = np.nan
    return solutions, np.ones(1)


class LargeEquations(IteratedEquations):
    """Its methods take one point, and its totals' weights are a CSR array."""

    is_costly = True

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        super().__init__(problem, inputs)
        symbols, count = problem.symbols, len(problem.sought)
        self._sought = sought = symbols[:count]
        *vectors, leaks = measures(problem)
        self._measures = [Vector(sought, roots, inputs) for roots in vectors]
        self._leaks, self._own_terms = (
            Vector([T], [leaks], inputs),
            Vector(symbols, map(own_terms, problem.rates, symbols), inputs),
        )
        self._of_sought = _Jacobian(sought, vectors[0], sought) if sought else None
        self._of_all = _Jacobian(symbols, problem.rates, symbols)
        self._of_absent = (
            _Jacobian(symbols, problem.rates[count:], symbols[count:]) if symbols[count:] else None
        )
        self._whole = DenseStability(problem, inputs)
        by_patch = problem.by_patch()
        rank = np.zeros(problem.size, int)
        rank[self._totals.order] = np.arange(len(self._totals.order))
        self._by_patch = by_patch[np.argsort(rank[by_patch[:, 0]])]

    def linearised(self, points: Points, searches: Searches, x: Array, magnitudes: Array) -> Linearised:
        assert self._of_sought
        given = by_symbol(self._sought, x) | by_symbol(list(map(magnitude_of, self._sought)), magnitudes)
        given |= by_symbol(list(map(scale_of, self._sought)), searches.scale)
        rates, terms, own = (vector(points, given) for vector in self._measures)
        jacobian, counts = self._of_sought(points, x), abs(x) > VANISHED * searches.scale

        def solve(system: LinearSystem) -> tuple[list[Array], Array]:
            is_at_rest = abs(system.right_sides[0][counts]).max(initial=0) <= 2 * self.accuracy.target
            return _solve(jacobian, system, is_at_rest)

        return Linearised(rates, terms, own, self._leaks(points, given), solve)

    def search(self, points: Points, searches: Searches, totals: Totals) -> Ends:
        alone = (np.array([i]) for i in range(points.size))
        ends = [
            super(LargeEquations, self).search(
                points.among(i), Searches(*(taken(x, i) for x in searches)), totals
            )
            for i in alone
        ]
        return Ends(*(np.concatenate(parts, axis=-1) for parts in zip(*ends, strict=True)))

    def totals(self, points: Points, scale: Array) -> Totals:
        """The totals within each patch, and those over each set of linked patches in which every patch has the same weights."""
        by_patch, size = self._by_patch, self.problem.size
        samples, terms = (
            np.swapaxes(x[by_patch, :, 0], 1, 2) for x in self._totals.samples(points, scale, len(by_patch))
        )
        is_pivot, weights = np.zeros(size, bool), sparse.lil_array((size, size))
        is_local, local = (
            np.broadcast_to(x, (*x.shape[:-1], by_patch.shape[1])) for x in dependent_rows(samples, terms)
        )
        for pivot, patch in np.argwhere(is_local):
            is_pivot[by_patch[pivot, patch]] = True
            weights[by_patch[pivot, patch], by_patch[:, patch]] = local[pivot, :, patch]
        for patches in self._linked_patches(points, scale):
            is_shared, shared = dependent_rows(
                *(x[..., patches].sum(axis=2, keepdims=True) for x in (samples, terms))
            )
            for pivot in np.flatnonzero(is_shared):
                # Where each patch has this total by itself, their sum says nothing more.
                if len(free := by_patch[pivot, patches[~is_local[pivot, patches]]]):
                    is_pivot[free[0]] = True
                    weights[free[0], by_patch[:, patches].ravel()] = np.repeat(
                        shared[pivot, :, 0], len(patches)
                    )
        return Totals(is_pivot[:, None], weights := weights.tocsr(), weights @ self._totals.initial(points))

    def _linked_patches(self, points: Points, scale: Array) -> list[Array]:
        """Each set of two or more patches whose rates read each other's states."""
        is_weight = self.problem.have(Role.WEIGHT)[:, None]
        shares = np.random.default_rng(0).uniform(0.3, 0.7, scale.shape)
        outer, inner, _ = self._of_all(points, np.where(is_weight, 1, scale) * shares)
        reads, (count, patches) = sparse.vstack([outer, inner]) != 0, self._by_patch.shape
        ends = self._by_patch.ravel(), np.tile(self._by_patch[0], count)
        _, labels = csgraph.connected_components(
            reads + sparse.coo_array((np.ones(count * patches, bool), ends), reads.shape), directed=False
        )
        labels = labels[self._by_patch[0]]
        return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]

    def growth(self, points: Points, x: Array, totals: Totals, *, of_absent: bool) -> Growth:
        problem, is_weight = self.problem, self.problem.have(Role.WEIGHT)
        if problem.size <= _LARGEST_WHOLE:
            return self._whole(
                points, x, totals._replace(weights=totals.weights.toarray()[..., None]), of_absent=of_absent
            )
        x, first = with_traces(x, is_weight), problem.sought_size if of_absent else 0
        speed = (self._own_terms(points, by_symbol(problem.symbols, x)) / abs(x))[first:][
            ~is_weight[first:]
        ].max()
        build = self._of_absent if of_absent else self._of_all
        assert build
        # An equation without a rate of change holds a total, a switch's gap, or the weight of a switch that has a side.
        is_pivot, has_side = (
            totals.is_pivot[first:, 0] & (not of_absent),
            (is_weight & ((x[:, 0] <= 0) | (x[:, 0] >= 1)))[first:],
        )
        added = sparse.diags_array(is_pivot * 1.0) @ totals.weights[first:, first:] + sparse.diags_array(
            has_side * 1.0
        )
        matrix = augmented(build(points, x), ~(is_pivot | has_side) * 1.0, added, np.ones(len(is_pivot)))
        value = rightmost_eigenvalue(
            matrix, np.flatnonzero(~(is_pivot | is_weight[first:])), speed, points.interrupt
        )
        return Growth(np.array([value.real]), np.array([abs(value.imag)]), np.array([100 * speed]))
