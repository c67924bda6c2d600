"""What a generated kernel and its caller agree on: the tile's width and the table of addresses."""

from dataclasses import dataclass
from functools import cached_property

from sweepcore.kernel.processor import processor
from sweepcore.language.graph import Matrix, Space, nodes_in, walk
from sweepcore.plan.program import Program, Stepping, matrices

STOP_FLAG, WORK, CAUSE, FIRST_RESULT = range(4)
DENSE_ROWS, SPARSE_RUN = 6, 4
_LARGE_NETWORK = 8000


@dataclass(frozen=True)
class Layout:
    """After the results come the inputs, and then three arrays for each matrix."""

    registers: int
    results: tuple[tuple[Space | None, int], ...]
    inputs: int
    matrices: tuple[Matrix, ...]

    @cached_property
    def width(self) -> int:
        return self.registers * processor().register

    def input_slot(self, index: int) -> int:
        return FIRST_RESULT + len(self.results) + index

    def matrix_slot(self, matrix: Matrix) -> int:
        return self.input_slot(self.inputs) + 3 * self.matrices.index(matrix)


def lay_out(program: Program) -> Layout:
    saves = program.saves if isinstance(program, Stepping) else 1
    results = tuple((r.space, saves if r.kind == "series" else 1) for r in program.reductions)
    inputs = sum(node.op == "input" for node in walk(nodes_in(program)))
    stored = tuple(matrices(program))
    return Layout(_registers(program, stored), results, inputs, stored)


def _registers(program: Program, stored: tuple[Matrix, ...]) -> int:
    """Enough independent work to hide each instruction's latency, and no more: the rest is spilled."""
    if any(matrix.dense for matrix in stored):
        return 2
    if stored:
        # A very large network's rows outgrow the cache, and its sweeps have few points.
        lanes = 8 if max(matrix.rows.size for matrix in stored) > _LARGE_NETWORK else 16
        return min(4, lanes // processor().register)
    return 2 if isinstance(program, Stepping) and program.method == "adaptive" else 4
