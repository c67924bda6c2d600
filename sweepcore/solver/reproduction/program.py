"""The program for R0 and the growth rate, and its solver, which is dense or sparse by the matrices' size."""

from dataclasses import replace

import numpy as np

from sweepcore.codegen.layout import KernelLayout, ResultShape, lay_out
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import nodes_in, walk
from sweepcore.solver.program import Batch, KernelLoader, Outcome, Solver
from sweepcore.solver.reproduction.batched import solve_batch
from sweepcore.solver.reproduction.linearised import LinearisedModel

# Above this size, one sparse solve a point is quicker than dense ones for many.
LARGEST_DENSE = 100
# Points are solved in groups whose entries fit the processor's cache. NumPy's overhead sets the least size of a group,
# and memory the greatest.
_ENTRIES_AT_ONCE, _FEWEST_POINTS, _MOST_ENTRIES = 2**15, 64, 2**21


class ReproductionProgram(LinearisedModel):
    """The program of a [reproduction] table. NumPy and SciPy solve it, so it has no kernel."""

    @property
    def working_rows(self) -> int:
        """About the most values that solving holds for each lane, beside the fill of a large matrix's factors."""
        return 8 * sum(entry_count(node.space) for node in walk(nodes_in(self)))

    def layout(self) -> KernelLayout:
        layout = lay_out(nodes_in(self), (ResultShape(None),) * len(self.requests), registers=1)
        return replace(layout, registers=1, compact=False)

    @property
    def values_per_point(self) -> int:
        return 0

    def solver(self, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> Solver:
        return _SpectrumSolver(self)


class _SpectrumSolver:
    def __init__(self, program: ReproductionProgram) -> None:
        self._program = program
        self._inputs = program.layout().inputs
        entries = (entry_count(node.space) for node in walk(nodes_in(program)))
        widest = program.size * max(program.size, *entries)
        self._at_once = min(max(_ENTRIES_AT_ONCE // widest, _FEWEST_POINTS), max(_MOST_ENTRIES // widest, 1))
        self._sparse = None
        if program.size > LARGEST_DENSE:
            from sweepcore.solver.reproduction.large import SparseSolver

            self._at_once = 1
            self._sparse = SparseSolver(program)

    def __call__(self, batch: Batch) -> Outcome:
        program = self._program
        skip = batch.skip
        causes = np.zeros(len(skip), np.int16)
        results = np.full((len(program.requests), len(skip)), np.nan)
        for first in range(0, len(skip), self._at_once):
            batch.interrupt.check()
            points = slice(first, first + self._at_once)
            if skip[points].all():
                continue
            evaluate = Evaluator({})
            for node, values in zip(self._inputs, batch.inputs, strict=True):
                evaluate.values[node] = values[:, None, points if values.shape[1] > 1 else slice(None)]
            with np.errstate(all="ignore"):
                if self._sparse:
                    causes[first], results[:, first] = self._sparse.solve(evaluate, batch.interrupt)
                else:
                    causes[points], results[:, points] = solve_batch(program, evaluate, len(skip[points]))
        causes[skip] = 0
        return causes, [values[None, None] for values in results]
