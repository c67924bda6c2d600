"""For a solver that calls other solvers many times, as Newton's method on an orbit calls the stepping kernel.

Its program holds each inner `Run` whole. Whatever differs between two calls at one point is a `Given`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.backend.kernel import Interrupt
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node, Result, Setting, State, T, broadcast, is_fixed, is_static
from sweepcore.language.operations import Array
from sweepcore.language.recipe import Recipe
from sweepcore.language.spaces import Space, entry_count, entry_slices
from sweepcore.language.traverse import Analysis, walk
from sweepcore.solver.program import Batch, KernelLoader, Outcome, Run, Settings


class Given(Result):
    """A value that the outer solver gives to each call of an inner run. `key` serves only to tell it from others."""

    def __init__(self, key: object, space: Space | None) -> None:
        self.space = space


def outer_inputs(roots: Iterable[Node]) -> tuple[Node, ...]:
    """The largest parts of some graphs that differ between points, and that the engine can compute beforehand."""
    is_inner = Analysis[bool](lambda node, parts: isinstance(node, Given | Setting) or any(parts), is_fixed)

    def is_input(node: Node) -> bool:
        if is_fixed(node) or not is_static(node) or is_inner(node):
            return False
        return not any(isinstance(part, Setting) for part in walk([node]))

    return tuple(filter(is_input, walk(roots, lambda node: is_fixed(node) or is_input(node))))


def as_slice(positions: Array) -> Array | slice:
    """Rising positions as a slice if they have no gaps, since NumPy takes many times as long to index by an array."""
    is_run = len(positions) and positions[-1] - positions[0] == len(positions) - 1
    return slice(positions[0], positions[-1] + 1) if is_run else positions


def taken(values: Array, chosen: Array) -> Array:
    """Values at the `chosen` positions along their last axis. One value for all points stays one."""
    return values if values.shape[-1] == 1 else values.take(chosen, axis=-1)


class Points(NamedTuple):
    """So many points, with the values of the outer run's `inputs` there, each as (entries, points or 1)."""

    inputs: Mapping[Node, Array]
    size: int
    interrupt: Interrupt

    @classmethod
    def of(cls, batch: Batch, inputs: Sequence[Node]) -> Points:
        return cls(dict(zip(inputs, batch.inputs, strict=True)), len(batch.skip), batch.interrupt)

    def among(self, chosen: Array) -> Points:
        """The points at these positions, which may repeat."""
        return Points(
            {node: taken(x, chosen) for node, x in self.inputs.items()}, len(chosen), self.interrupt
        )

    def evaluator(self, given: Mapping[Node, Array], settings: Settings | None = None) -> Evaluator:
        """An evaluator that knows the inputs and the `given` values, which may be (entries, sequence, points) too."""
        evaluate = Evaluator({}, settings or {})
        for node, values in (*self.inputs.items(), *given.items()):
            evaluate.values[node] = values if values.ndim == 3 else values[:, None]
        return evaluate


def recipe_for(roots: Sequence[Node], inputs: Iterable[Node]) -> Recipe:
    """The steps that compute the roots from the outer run's inputs, the states and the time."""
    return Recipe(
        roots, given={*inputs, T, *(node for node in walk(roots, is_static) if isinstance(node, State))}
    )


def by_symbol(symbols: Sequence[Node], values: Array) -> dict[Node, Array]:
    """Each symbol's part of some values, along whose first axis the symbols' entries lie end to end."""
    return {x: values[span] for x, span in zip(symbols, entry_slices(x.space for x in symbols), strict=True)}


class Vector:
    """Computes with NumPy one expression for each of some `symbols`, and lays their entries end to end."""

    def __init__(self, symbols: Sequence[Node], roots: Iterable[Node], inputs: Iterable[Node]) -> None:
        self._roots = [broadcast(root, x.space) for x, root in zip(symbols, roots, strict=True)]
        self._spans = entry_slices(root.space for root in self._roots)
        self._recipe = recipe_for(self._roots, inputs)

    def along_sequence(self, points: Points, given: Mapping[Node, Array]) -> Array:
        """The values as (entries, sequence, points), with length 1 wherever none of them varies."""
        found = self._recipe(points.evaluator(given), np.asarray)
        shape = np.broadcast_shapes((1, 1), *(x.shape[1:] for x in found.values()))
        values = np.empty((sum(entry_count(root.space) for root in self._roots), *shape))
        for root, span in zip(self._roots, self._spans, strict=True):
            values[span] = found[root]
        return values

    def __call__(self, points: Points, given: Mapping[Node, Array] | None = None) -> Array:
        """The values as (entries, points or 1)."""
        return self.along_sequence(points, given or {})[:, 0]


class InnerSolver:
    """Solves an inner run, with its `own_settings`. `inputs` are those of the outer run."""

    def __init__(self, run: Run, inputs: Iterable[Node], kernel_of: KernelLoader) -> None:
        self._run, self._settings = run, dict(run.own_settings)
        self._solver = run.program.solver(run.inputs, partial(kernel_of, run=run))
        self._recipe = recipe_for(run.inputs, inputs)

    def __call__(self, points: Points, given: Mapping[Node, Array]) -> Outcome:
        found = self._recipe(points.evaluator(given, self._settings), np.asarray)
        inputs = [found[node][:, 0] for node in self._run.inputs]
        return self._solver(Batch(inputs, np.zeros(points.size, bool), self._settings, points.interrupt))
