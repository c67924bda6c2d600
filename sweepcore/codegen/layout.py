"""What a generated kernel and its caller agree on: the tile's width, and the arrays and their order."""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from sweepcore.backend.processor import processor
from sweepcore.codegen.nodes import Input
from sweepcore.language.couplings import Matrix, MatrixProduct
from sweepcore.language.graph import Literal, LookupTable, Node
from sweepcore.language.spaces import Space, entry_count
from sweepcore.language.traverse import walk

_LARGE_NETWORK = 8000  # patches
# Above about this size, a model gains no speed from being written out in every stage, and compiles slowly so.
_LARGEST_INLINED = 300
# In a model's size, this many of the instructions inside a function such as exp count as one node.
_INSTRUCTIONS_PER_NODE = 5


class ResultShape(NamedTuple):
    """A result has `length` values along time for each entry of its space."""

    space: Space | None
    length: int = 1


@dataclass(frozen=True)
class KernelLayout:
    """The form of a kernel, and its arrays.

    In order, the slots hold the causes of failure (tile, 1, lane), each result (tile, entry, time, lane), each input
    (tile, entry, lane), each matrix's row starts, columns and values, the lookup tables, and the literals.

    Attributes:
        registers, register_width: Lanes span so many vector registers, of so many numbers each.
        compact: Whether the kernel is a large model's, and has one copy of its rates.
        compiles_patterns: Whether it serves only matrices with the sparsity pattern of these.
        is_tuned: Whether it goes through LLVM's optimiser.
        refills_lanes: Whether a lane that has finished may take the next point without waiting for the others.
        fixed_inputs: The positions of the inputs that are one number for all points, and so need only one register.
        alike_inputs: The positions of other inputs that are likely to be the same in all lanes of a tile.
    """

    registers: int
    register_width: int
    compact: bool
    results: tuple[ResultShape, ...]
    inputs: tuple[Input, ...]
    matrices: tuple[Matrix, ...]
    lookups: tuple[LookupTable, ...]
    compiles_patterns: bool = False
    is_tuned: bool = True
    refills_lanes: bool = False
    fixed_inputs: tuple[int, ...] = ()
    alike_inputs: tuple[int, ...] = ()

    def quick(self) -> "KernelLayout":
        """The form that takes least time to compile. It gives the same bits."""
        return replace(
            self, registers=1, is_tuned=False, refills_lanes=False, fixed_inputs=(), alike_inputs=()
        )

    @property
    def form(self) -> tuple[object, ...]:
        """All that the code depends on, apart from the program."""
        tuning = self.is_tuned, self.refills_lanes, self.fixed_inputs, self.alike_inputs
        return self.registers, self.register_width, self.compact, *tuning

    @property
    def sorts_rows(self) -> bool:
        """Whether sparse matrices have their rows in order of length. With one lane, that saves a sixth of a product."""
        return self.register_width == 1

    @property
    def result_rows(self) -> list[int]:
        """The row of a tile at which each result begins, after that of the causes, and then the row after the last."""
        return list(accumulate((entry_count(space) * length for space, length in self.results), initial=1))

    @property
    def width(self) -> int:
        """The number of points in a tile."""
        return self.registers * self.register_width


def lay_out(
    roots: list[Node], results: tuple[ResultShape, ...], registers: int, most_points: int | None = None
) -> KernelLayout:
    """The layout for a kernel that computes these expressions, and that would take `registers` for a small model.

    `most_points` is a limit on how many points it will be given at once, if one is known.
    """
    nodes = walk(roots)
    inputs = sorted((node for node in nodes if isinstance(node, Input)), key=lambda node: node.index)
    used = dict.fromkeys(node.matrix for node in nodes if isinstance(node, MatrixProduct))
    # A tiny matrix is written into the code.
    matrices = tuple(matrix for matrix in used if not matrix.rows.tiny)
    size = sum(map(_copies, nodes))
    in_calls = sum(_copies(n) * (n.operation.cost // _INSTRUCTIONS_PER_NODE) for n in nodes if n.operation)
    compact = size + in_calls > _LARGEST_INLINED
    if compact:
        # A large model's equations are independent work enough, unless most of it is in calls of long functions.
        registers = 2 if in_calls > size else 1
    width = processor().register_width
    if matrices:
        registers = _network_registers(matrices)
    if most_points:
        # Idle lanes would only fill the cache.
        registers = min(registers, -(-most_points // width))
        width = min(width, most_points)
    lookups = tuple(node for node in nodes if isinstance(node, LookupTable))
    # A large model's code gains nothing from LLVM's optimiser, which would double its time to compile.
    is_tuned = not compact or registers > 1
    return KernelLayout(
        registers, width, compact, results, tuple(inputs), matrices, lookups, is_tuned=is_tuned
    )


def _copies(node: Node) -> int:
    """How often a node is written out."""
    if isinstance(node, Literal):
        return 0
    return node.space.size if node.space and node.space.tiny else 1


def _network_registers(matrices: tuple[Matrix, ...]) -> int:
    """Enough independent work to hide the latency of a product's additions, and no more: the rest is spilled."""
    if any(matrix.dense for matrix in matrices):
        return 2
    # A very large network's rows outgrow the cache, and its sweeps have few points.
    lanes = 8 if max(matrix.rows.size for matrix in matrices) > _LARGE_NETWORK else 16
    return min(4, lanes // processor().register_width)
