"""What a kernel is asked to do, as plain records of expression graphs."""

from typing import NamedTuple

from sweepcore.language.functions import COMPARISONS
from sweepcore.language.graph import (
    MOVING,
    TIME,
    Matrix,
    Node,
    Space,
    axes_of,
    intern,
    is_static,
    mapped,
    nodes_in,
    rebuild,
    rewrite,
    space_of,
    walk,
)

# Times closer than this, relative to the run's largest, differ by rounding alone and are one time.
SAME_TIME = 2.0**-48


class Equation(NamedTuple):
    state: Node
    initial: Node
    rate: Node


class Event(NamedTuple):
    """It fires at each of `times`, or else at first + k * every up to `until`."""

    times: tuple[Node, ...]
    period: tuple[Node, ...]
    changes: tuple[tuple[Node, Node], ...]


class Reduction(NamedTuple):
    kind: str
    value: Node
    begin: Node
    end: Node

    @property
    def space(self) -> Space | None:
        return space_of(self.value, self.begin, self.end)


class Stepping(NamedTuple):
    """An initial value problem. `bounds` and `shares` must stay at or above zero.

    The `steady` inputs are likely to be the same throughout a tile.
    """

    method: str
    equations: tuple[Equation, ...]
    events: tuple[Event, ...]
    breaks: tuple[Node, ...]
    bounds: tuple[Node, ...]
    shares: tuple[Node, ...]
    reductions: tuple[Reduction, ...]
    start: Node
    stop: Node
    dt: Node
    refine: Node
    tolerance: Node
    save_every: Node
    saves: int
    steady: tuple[Node, ...] = ()

    @property
    def integrands(self) -> list[Node]:
        """The states' rates, and then those of the integrals."""
        return [
            *(e.rate for e in self.equations),
            *(r.value for r in self.reductions if r.kind == "integral"),
        ]


class Epidemic(NamedTuple):
    """The metapopulation SIR without time. `exposure` is linear in `probe`.

    `sources` is 1 in patches that are known to be infected at some time, the seeded ones at least.
    """

    beta: Node
    gamma: Node
    seeds: Node
    population: Node
    sources: Node
    probe: Node
    exposure: Node
    compiled: bool
    reductions: tuple[Reduction, ...]


Program = Stepping | Epidemic


class Run(NamedTuple):
    """A program whose `input` nodes stand for `inputs`, and whose reductions give `results` their values.

    `timing` is two sets of columns: those that move the stops, and those with the ones that shape functions
    of time added. Points that agree on them step best side by side.
    """

    program: Program
    inputs: tuple[Node, ...]
    results: tuple[Node, ...]
    timing: tuple[frozenset[str], ...] = ()


def separate(program: Program, results: tuple[Node, ...]) -> Run:
    """Hoist whatever does not change during a run out of the program, to be computed by NumPy."""
    inputs: list[Node] = []

    def rule(node: Node, args: list[Node]) -> Node:
        if not is_static(node) or node.op == "number":
            return rebuild(node, args)
        inputs.append(node)
        return intern("input", data=len(inputs) - 1, space=node.space)

    new = rewrite(nodes_in(program), rule, is_static)
    if isinstance(program, Epidemic):
        return Run(mapped(program, new.__getitem__), tuple(inputs), results)
    curves = [n for n in walk(nodes_in(program), is_static) if n.needs & MOVING == TIME]
    windows = tuple((r.begin, r.end) for r in program.reductions)
    events = tuple((event.times, event.period) for event in program.events)
    jumps = tuple(node for node in curves if node.op in (*COMPARISONS, "floor", "min", "max", "abs"))
    stops = axes_of(nodes_in((program.start, program.stop, program.breaks, windows, events, jumps)))
    timing = stops | axes_of(curves)
    program = program._replace(steady=tuple(node for node in inputs if axes_of([node]) <= timing))
    return Run(
        mapped(program, new.__getitem__), tuple(inputs), results, (frozenset(stops), frozenset(timing))
    )


def matrices(program: Program) -> list[Matrix]:
    """Those that a kernel reads from memory. Tiny ones are written into its code."""
    found = (node.data for node in walk(nodes_in(program)) if node.op == "apply")
    return [matrix for matrix in dict.fromkeys(found) if not matrix.rows.tiny]
