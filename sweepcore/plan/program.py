"""What a kernel is asked to do, as plain records of expression graphs."""

from typing import NamedTuple

from sweepcore.language.graph import (
    MOVING,
    Matrix,
    Node,
    Space,
    intern,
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
    """An initial value problem. `bounds` and `shares` must stay at or above zero."""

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

    Points that agree on `timing` stop at the same times, and so step best side by side.
    """

    program: Program
    inputs: tuple[Node, ...]
    results: tuple[Node, ...]
    timing: tuple[Node, ...] = ()


def separate(program: Program, results: tuple[Node, ...]) -> Run:
    """Hoist whatever does not change during a run out of the program, to be computed by NumPy."""
    inputs: list[Node] = []

    def static(node: Node) -> bool:
        return not node.needs & MOVING

    def rule(node: Node, args: list[Node]) -> Node:
        if not static(node) or node.op == "number":
            return rebuild(node, args)
        inputs.append(node)
        return intern("input", data=len(inputs) - 1, space=node.space)

    new = rewrite(nodes_in(program), rule, static)
    timing: tuple[Node, ...] = ()
    if isinstance(program, Stepping):
        windows = tuple((r.begin, r.end) for r in program.reductions)
        events = tuple((event.times, event.period) for event in program.events)
        compared = tuple(n for n in walk(nodes_in(program), static) if n.op in ("lt", "le") and not static(n))
        timing = tuple(nodes_in((program.start, program.stop, program.breaks, windows, events, compared)))
    return Run(mapped(program, new.__getitem__), tuple(inputs), results, timing)


def matrices(program: Program) -> list[Matrix]:
    """Those that a kernel reads from memory. Tiny ones are written into its code."""
    found = (node.data for node in walk(nodes_in(program)) if node.op == "apply")
    return [matrix for matrix in dict.fromkeys(found) if not matrix.rows.tiny]
