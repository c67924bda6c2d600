"""Orders the work of one statement into as few loops over the patches as its couplings allow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sweepcore.codegen import formulas
from sweepcore.codegen.nodes import Variable
from sweepcore.language import operations as op
from sweepcore.language.graph import Broadcast, Coupling, Elementwise, MatrixProduct, Node, Space, Sum, fold
from sweepcore.language.traverse import Names, pass_on, rewrite, substitute, walk


class Effect(NamedTuple):
    """A line to write for each entry of a space. `line` is given the entry's index and the arguments' code.

    An assignment has its one argument stored in `target` instead.
    """

    space: Space | None
    args: tuple[Node, ...]
    line: Callable[..., str] | None = None
    target: Variable | None = None


@dataclass
class Phase:
    """One loop over a space, or straight code if it has none.

    It computes `before` ahead of the loop and `inside` within it. It finishes either `couplings` or `effects`.
    """

    space: Space | None
    couplings: list[Coupling] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    before: list[Node] = field(default_factory=list)
    inside: list[Node] = field(default_factory=list)

    @property
    def roots(self) -> list[Node]:
        """The values that its couplings and effects take."""
        return [node.args[0] for node in self.couplings] + _arguments(self.effects)


def _arguments(effects: list[Effect]) -> list[Node]:
    return [arg for effect in effects for arg in effect.args]


def schedule(effects: list[Effect], inputs: Mapping[Node, Node], names: Names) -> list[Phase]:
    """The phases of one statement, with `inputs` replaced by their variables. New nodes are added to `names`."""
    read = iter(substitute(_arguments(effects), inputs, names))
    effects = _unrolled([e._replace(args=tuple(next(read) for _ in e.args)) for e in effects], names)
    fused = pass_on(names, rewrite(_arguments(effects), _fused))
    return _phases([e._replace(args=tuple(fused[arg] for arg in e.args)) for e in effects])


def _fused(node: Node, args: list[Node]) -> Node:
    """Joins a sum with a product in it. That is decided here, from the graph alone.

    If it depended on which values the printer names or stores, two copies of a step could round differently.
    """
    adds = node.operation is op.ADD
    if adds or node.operation is op.SUBTRACT:
        a, b = args
        if b.operation is op.MULTIPLY:
            return Elementwise(formulas.PLUS_PRODUCT if adds else formulas.MINUS_PRODUCT, (a, *b.args))
        if a.operation is op.MULTIPLY:
            return Elementwise(formulas.PRODUCT_PLUS if adds else formulas.PRODUCT_MINUS, (*a.args, b))
    return node.with_args(args)


def _phases(effects: list[Effect]) -> list[Phase]:
    """Each node is computed in the first loop that needs it. All effects come in the last loops."""
    depth: dict[Node, int] = {}
    coupled: dict[tuple[int, Space | None], Phase] = {}
    for node in walk(_arguments(effects)):
        depth[node] = max((depth[arg] for arg in node.args), default=0) + isinstance(node, Coupling)
        if isinstance(node, Coupling):
            space = node.args[0].space
            coupled.setdefault((depth[node], space), Phase(space)).couplings.append(node)
    last: dict[Space | None, Phase] = {}
    for effect in sorted(effects, key=lambda effect: effect.space is None):
        last.setdefault(effect.space, Phase(effect.space)).effects.append(effect)

    ordered = [coupled[key] for key in sorted(coupled, key=lambda key: key[0])] + list(last.values())
    done: set[Node] = set()
    for phase in ordered:
        fresh = [node for node in walk(phase.roots, done.__contains__) if node not in done and node.args]
        phase.before = [node for node in fresh if phase.space and not node.space]
        phase.inside = [node for node in fresh if node.space or not phase.space]
        # A sparse product waits for the loop that uses it, which saves storing it and reading it back.
        done.update(fresh, (n for n in phase.couplings if not isinstance(n, MatrixProduct) or n.matrix.dense))
    return ordered


def _unrolled(effects: list[Effect], names: Names) -> list[Effect]:
    """The same effects with tiny spaces written out, so that two patches cost what two equations do."""
    parts: dict[Node, list[Node]] = {}

    def part(node: Node, index: int) -> Node:
        return parts[node][index if len(parts[node]) > 1 else 0]

    for node in walk(_arguments(effects)):
        tiny = node.space and node.space.tiny
        indices = range(node.space.size if node.space and tiny else 1)
        if isinstance(node, Coupling) and (source := node.args[0].space) and source.tiny:
            parts[node] = _coupled(node, [part(node.args[0], i) for i in range(source.size)])
        elif tiny and isinstance(node, Variable):
            parts[node] = [node.entry(i) for i in indices]
        elif tiny and isinstance(node, Broadcast):
            parts[node] = parts[node.args[0]]
        else:
            parts[node] = [node.with_args(part(arg, i) for arg in node.args) for i in indices]
        for i, new in enumerate(parts[node] if node in names else ()):
            names.setdefault(new, f"{names[node]}_{i + 1}" if tiny else names[node])

    def entry(effect: Effect, i: int) -> Effect:
        args, line = tuple(part(arg, i) for arg in effect.args), effect.line
        if line:
            return Effect(None, args, lambda _, *texts: line(str(i), *texts))
        return Effect(None, args, target=effect.target.entry(i) if effect.target is not None else None)

    flat = []
    for effect in effects:
        if effect.space and effect.space.tiny:
            flat += [entry(effect, i) for i in range(effect.space.size)]
        else:
            flat.append(effect._replace(args=tuple(part(arg, 0) for arg in effect.args)))
    return flat


def _coupled(node: Coupling, x: list[Node]) -> list[Node]:
    """A coupling over a tiny space, from the entries of its argument."""
    if not isinstance(node, MatrixProduct):
        return [fold(op.ADD if isinstance(node, Sum) else op.MAXIMUM, x)]
    rows = node.matrix.csr.toarray()
    return [fold(op.ADD, (float(w) * v for w, v in zip(row, x, strict=True) if w)) for row in rows]
