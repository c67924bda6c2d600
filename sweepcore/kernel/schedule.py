"""Orders the work of one statement into as few loops over the patches as its couplings allow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from sweepcore.language.graph import ACROSS, ZERO, Node, Space, call, fold, intern, rebuild, walk


class Effect(NamedTuple):
    """A line to write for each entry of a space, given the entry's index and the arguments' code."""

    space: Space | None
    args: tuple[Node, ...]
    line: Callable[..., str]


@dataclass
class Phase:
    """One loop. It computes `lanes` before it, `entries` in it, and finishes `couplings` after it."""

    space: Space | None
    couplings: list[Node] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    lanes: list[Node] = field(default_factory=list)
    entries: list[Node] = field(default_factory=list)

    @property
    def roots(self) -> list[Node]:
        return [node.args[0] for node in self.couplings] + [arg for e in self.effects for arg in e.args]


def phases(effects: list[Effect]) -> list[Phase]:
    """Each node is computed in the first loop that needs it. All effects come in the last loops."""
    level: dict[Node, int] = {}
    coupled: dict[tuple[int, Space | None], Phase] = {}
    for node in walk(arg for effect in effects for arg in effect.args):
        level[node] = max((level[arg] for arg in node.args), default=0) + (node.op in ACROSS)
        if node.op in ACROSS:
            space = node.args[0].space
            coupled.setdefault((level[node], space), Phase(space)).couplings.append(node)
    last: dict[Space | None, Phase] = {}
    for effect in sorted(effects, key=lambda effect: effect.space is None):
        last.setdefault(effect.space, Phase(effect.space)).effects.append(effect)

    ordered = [coupled[key] for key in sorted(coupled, key=lambda key: key[0])] + list(last.values())
    done: set[Node] = set()
    for phase in ordered:
        fresh = [node for node in walk(phase.roots, done.__contains__) if node not in done and node.args]
        phase.lanes = [node for node in fresh if not node.space]
        phase.entries = [node for node in fresh if node.space]
        # A sparse product waits for the loop that uses it, which saves storing it and reading it back.
        done.update(fresh, (node for node in phase.couplings if node.op != "apply" or node.data.dense))
    return ordered


def unrolled(effects: list[Effect]) -> list[Effect]:
    """The same effects with tiny spaces written out, so that two patches cost what two equations do."""
    parts: dict[Node, list[Node]] = {}

    def part(node: Node, index: int) -> Node:
        return parts[node][index if len(parts[node]) > 1 else 0]

    for node in walk(arg for effect in effects for arg in effect.args):
        indices = range(node.space.size if node.space and node.space.tiny else 1)
        source = node.args[0].space if node.args else node.space
        if node.op in ACROSS and source and source.tiny:
            parts[node] = _coupled(node, parts[node.args[0]])
        elif not (node.space and node.space.tiny):
            parts[node] = [rebuild(node, [part(arg, 0) for arg in node.args])]
        elif not node.args:
            parts[node] = [intern("entry", data=(node, i)) for i in indices]
        elif node.op == "spread":
            parts[node] = [part(node.args[0], 0) for _ in indices]
        else:
            parts[node] = [call(node.op, *(part(arg, i) for arg in node.args)) for i in indices]

    def entry(effect: Effect, i: int) -> Effect:
        return Effect(
            None, tuple(part(a, i) for a in effect.args), lambda _, *args: effect.line(str(i), *args)
        )

    flat = []
    for effect in effects:
        if effect.space and effect.space.tiny:
            flat += [entry(effect, i) for i in range(effect.space.size)]
        else:
            flat.append(effect._replace(args=tuple(part(arg, 0) for arg in effect.args)))
    return flat


def _coupled(node: Node, x: list[Node]) -> list[Node]:
    if node.op != "apply":
        return [fold("add" if node.op == "sum" else "max", x, ZERO)]
    rows = node.data.csr.toarray()
    return [fold("add", (float(w) * v for w, v in zip(row, x, strict=True) if w), ZERO) for row in rows]
