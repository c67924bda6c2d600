"""What every kind of computation gives the engine: stepping through time, equilibria, or either table's R0.

A *program* is a named tuple of expression graphs that says what to compute at one point. A *run* is a program
whose inputs have been taken out for NumPy to compute. The engine knows programs only through the protocols here,
so a new kind of computation needs no change to it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeAlias

from sweepcore.backend.kernel import Interrupt
from sweepcore.backend.source import Source
from sweepcore.codegen.inputs import label_inputs
from sweepcore.codegen.layout import KernelLayout
from sweepcore.codegen.nodes import Input
from sweepcore.codegen.writer import Writer
from sweepcore.language.graph import LookupTable, Node, Number, is_fixed, is_static
from sweepcore.language.operations import Array
from sweepcore.language.traverse import Names, columns_of, inherit_names, map_nodes, nodes_in, rewrite, walk

# The value of each `Setting` node, by its name.
Settings: TypeAlias = Mapping[str, float]
# Each point's cause of failure as (points,), with 0 for none, and each result as (entries, length, points).
Outcome: TypeAlias = tuple[Array, list[Array]]


class Batch(NamedTuple):
    """The points that one call of a solver computes.

    Attributes:
        inputs: The value of each of the run's inputs, as (entries, points), or (entries, 1) if all points share it.
        skip: True at the points that are not to be computed, as (points,).
        settings: The method's settings. Those that the program reads are among the inputs too.
        interrupt: Set when the user has stopped the sweep.
    """

    inputs: list[Array]
    skip: Array
    settings: Settings
    interrupt: Interrupt

    def among(self, points: Array) -> Batch:
        """The batch of the points at these positions."""
        inputs = [x[:, points] if x.shape[1] > 1 else x for x in self.inputs]
        return self._replace(inputs=inputs, skip=self.skip[points])


# Computes a run's results. Several threads may call it at once.
Solver: TypeAlias = Callable[[Batch], Outcome]


class Program(Protocol):
    """A kind of computation. It must be a named tuple, so that its graphs can be found, rewritten and pickled."""

    @property
    def working_rows(self) -> int:
        """About the most values that solving it holds for each lane of one tile. This feeds the memory check."""

    @property
    def values_per_point(self) -> int:
        """How many further values solving it holds for every point of a batch. This limits the size of blocks."""

    def layout(self) -> KernelLayout:
        """The program's inputs, the shapes of its results, and how many points make a tile."""

    def solver(self, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> Solver:
        """What computes its results from the values of `inputs`: `kernel_of(self)`, or any NumPy code.

        `kernel_of` also takes variants of this program that have the same inputs.
        """


class KernelProgram(Program, Protocol):
    """A program that can be compiled."""

    def result_names(self, names: Names) -> list[str]:
        """What the kernel's source calls each result, given what the model calls its nodes."""

    def write(self, code: Writer) -> None:
        """Writes what the kernel does for one tile."""


class KernelLoader(Protocol):
    """Loads or compiles a program's kernel. `run` is for one that has other inputs than the solver's own run."""

    def __call__(self, program: KernelProgram, *, run: Run = ...) -> Solver: ...


class TimingColumns(NamedTuple):
    """The axes' columns that move a run's `stops`, and those that shape `anything` in time, the stops included.

    Points that agree on these columns step best side by side.
    """

    stops: frozenset[str] = frozenset()
    anything: frozenset[str] = frozenset()


class Run(NamedTuple):
    """A program that is ready for the engine.

    Attributes:
        program: The program, in which `Input` nodes stand for whatever does not change during a run.
        inputs: The expression that each `Input` stands for.
        results: The nodes that stand for the program's results in outputs.
        names: Pairs nodes with what the model calls them, to make the kernel's source readable.
        literals: The value of each of the program's `Literal` nodes.
        timing: The columns by which points are best sorted into tiles.
        own_settings: For an inner run, or one that only checks another, its method's settings. The last result of a
            check says where it failed, which fails no point.
        fewest_points: How many points a block should have, if a call of the solver has a large cost of its own.
        is_on_demand: Whether it is left out when the outputs that are wanted do not read it, as in a threshold's search.
    """

    program: Program
    inputs: tuple[Node, ...]
    results: tuple[Node, ...]
    names: tuple[tuple[Node, str], ...]
    literals: tuple[float, ...] = ()
    timing: TimingColumns = TimingColumns()
    own_settings: tuple[tuple[str, float], ...] = ()
    fewest_points: int = 1
    is_on_demand: bool = False


def make_run(program: Program, results: tuple[Node, ...], names: Names) -> Run:
    """Replaces each largest part of a program that does not change during a run with an input."""
    inputs: list[Node] = []

    def rule(node: Node, args: list[Node]) -> Node:
        if not is_static(node) or isinstance(node, Number | LookupTable):
            return node.with_args(args)
        inputs.append(node)
        return Input(len(inputs) - 1, node.space)

    names = dict(names)
    rewritten = inherit_names(names, rewrite(nodes_in(program), rule, is_static))
    program = map_nodes(program, rewritten.__getitem__)
    named = tuple((node, names[node]) for node in walk([*nodes_in(program), *inputs]) if node in names)
    return Run(program, tuple(inputs), results, named)


def tuned_layout(program: KernelProgram, run: Run) -> KernelLayout:
    """The program's layout, with what the run's axes tell of its inputs. Only a tile of several registers can use that."""
    layout = program.layout()
    if layout.registers == 1:
        return layout
    inputs = list(enumerate(run.inputs))
    fixed = tuple(i for i, x in inputs if is_fixed(x) and not x.space)
    alike = tuple(i for i, x in inputs if i not in fixed and columns_of([x]) <= run.timing.anything)
    return replace(layout, fixed_inputs=fixed, alike_inputs=alike)


def kernel_source(program: KernelProgram, run: Run, layout: KernelLayout) -> Source:
    """The source of the kernel for a run's program, or for a variant of it that has the same inputs."""
    names = dict(run.names)
    code = Writer(layout, names, label_inputs(run.inputs, names), program.result_names(names), run.literals)
    program.write(code)
    return code.source()
