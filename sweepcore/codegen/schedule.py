"""Orders the work of one statement into as few loops over patches and groups as its couplings allow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sweepcore.codegen import formulas
from sweepcore.codegen.effects import Effect, arguments_of, unrolled
from sweepcore.codegen.indexing import source_entry
from sweepcore.codegen.nodes import Variable
from sweepcore.language import operations as op
from sweepcore.language.couplings import Coupling, Gather, MatrixProduct, selected
from sweepcore.language.graph import Broadcast, Elementwise, Node
from sweepcore.language.perron_weights import PerronWeights
from sweepcore.language.spaces import Space
from sweepcore.language.traverse import Names, inherit_names, rewrite, walk


@dataclass
class Phase:
    """One loop over a space, or straight code if it has none.

    It computes `before` ahead of the loop and `inside` within it. It finishes either `couplings` or `effects`.
    Of those couplings, the `whole_products` are computed at once after the loop.
    """

    space: Space | None
    couplings: list[Coupling] = field(default_factory=list)
    whole_products: list[MatrixProduct | PerronWeights] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    before: list[Node] = field(default_factory=list)
    inside: list[Node] = field(default_factory=list)

    @property
    def roots(self) -> list[Node]:
        """The arguments of the phase's couplings and effects."""
        return [node.args[0] for node in self.couplings] + arguments_of(self.effects)


def schedule(
    effects: list[Effect], inputs: Mapping[Node, Node], names: Names, *, sorts_rows: bool
) -> list[Phase]:
    """The phases of one statement, with `inputs` replaced by their variables. New nodes are added to `names`."""
    effects = _rewritten(effects, lambda node, args: inputs.get(node, node.with_args(args)), names)
    effects = _aligned(unrolled(effects, names), names)
    return _phases(_rewritten(effects, _fused, names), sorts_rows)


def _rewritten(effects: list[Effect], rule: Callable[[Node, list[Node]], Node], names: Names) -> list[Effect]:
    new = inherit_names(names, rewrite(arguments_of(effects), rule))
    return [effect._replace(args=tuple(new[arg] for arg in effect.args)) for effect in effects]


def _aligned(effects: list[Effect], names: Names) -> list[Effect]:
    """Effects with a `Gather` put in wherever a loop over one space reads a value of a smaller one."""
    assigned = {effect.target.storage for effect in effects if effect.target is not None}

    def in_place(node: Node) -> Node:
        """A `Gather` from an array as a plain read of that array, unless this statement changes it."""
        (x,) = node.args
        if not isinstance(node, Gather) or not isinstance(x, Variable):
            return node
        if x.storage in assigned or not x.texts[0].endswith("i]"):
            return node
        text = f"{x.texts[0].removesuffix('i]')}{source_entry(node.selection)}]"
        return Variable(x.storage, (text,), node.space)

    def within(x: Node, space: Space | None) -> Node:
        return x if x.space in (None, space) else in_place(selected(x, space))

    def rule(node: Node, args: list[Node]) -> Node:
        if isinstance(node, Broadcast) and args[0].space:
            return within(args[0], node.space)
        if isinstance(node, Elementwise):
            return node.with_args(within(arg, node.space) for arg in args)
        return in_place(node.with_args(args)) if isinstance(node, Gather) else node.with_args(args)

    if not any(node.space for node in walk(arguments_of(effects))):
        return effects
    effects = _rewritten(effects, rule, names)
    return [e._replace(args=tuple(within(arg, e.space) for arg in e.args)) for e in effects]


def _is_computed_where_used(node: Coupling, phase: Phase) -> bool:
    """Whether each entry is computed in the loop that uses it, which saves storing it and reading it back."""
    return node not in phase.whole_products and (isinstance(node, Gather) or node.space is not None)


def _fused(node: Node, args: list[Node]) -> Node:
    """Rewrites a * b ± c and c ± a * b as one fused multiply-add. The graph alone decides where.

    If that depended on which values the printer names or stores, two copies of a step could round differently.
    """
    adds = node.operation is op.ADD
    if adds or node.operation is op.SUBTRACT:
        a, b = args
        if b.operation is op.MULTIPLY:
            return Elementwise(formulas.PLUS_PRODUCT if adds else formulas.MINUS_PRODUCT, (a, *b.args))
        if a.operation is op.MULTIPLY:
            return Elementwise(formulas.PRODUCT_PLUS if adds else formulas.PRODUCT_MINUS, (*a.args, b))
    return node.with_args(args)


def _phases(effects: list[Effect], sorts_rows: bool) -> list[Phase]:
    """Phases for the couplings, innermost first, and then for the effects. Each node goes in the first that needs it."""
    depth: dict[Node, int] = {}  # how deeply couplings nest in each node
    coupled: dict[tuple[int, Space | None], Phase] = {}  # by depth, and by the argument's space
    for node in walk(arguments_of(effects)):
        depth[node] = max((depth[arg] for arg in node.args), default=0)
        if isinstance(node, Coupling):
            depth[node] += 1
            space = node.args[0].space
            phase = coupled.setdefault((depth[node], space), Phase(space))
            phase.couplings.append(node)
            if isinstance(node, PerronWeights) or (
                isinstance(node, MatrixProduct) and (node.matrix.dense or sorts_rows)
            ):
                phase.whole_products.append(node)
    final: dict[Space | None, Phase] = {}
    for effect in sorted(effects, key=lambda effect: effect.space is None):
        final.setdefault(effect.space, Phase(effect.space)).effects.append(effect)

    ordered = [coupled[key] for key in sorted(coupled, key=lambda key: key[0])] + list(final.values())
    done: set[Node] = set()
    for phase in ordered:
        fresh = [node for node in walk(phase.roots, done.__contains__) if node not in done and node.args]
        phase.before = [node for node in fresh if phase.space and not node.space]
        phase.inside = [node for node in fresh if node.space or not phase.space]
        done.update(fresh, (node for node in phase.couplings if not _is_computed_where_used(node, phase)))
    return ordered
