"""Turns scheduled effects into lines of Python. No name or text of a user's reaches them."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable

from sweepcore.kernel.layout import DENSE_ROWS, Layout
from sweepcore.kernel.schedule import Effect, Phase, phases, unrolled
from sweepcore.language.graph import Node, Space

_ATOM, _SIGN, _PRODUCT, _SUM, _LOOSE = range(5)
_OPERATORS = {
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "add": ("+", _SUM),
    "sub": ("-", _SUM),
    **{op: (sign, _LOOSE) for op, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items()},
    "and": ("&", _LOOSE),
    "or": ("|", _LOOSE),
}
_FUNCTIONS = {"min": "minimum", "max": "maximum", "pow": "power"}
_LINE = 70


def variable_text(variable: Node, index: str) -> str:
    """A variable is a name in the kernel's namespace, or else rows of an array."""
    name, offset = variable.data
    if offset is None:
        return f"s.{name}_{index}" if variable.space else f"s.{name}"
    return f"{name}[{offset} + {index}]" if variable.space else f"{name}[{offset}]"


class Printer:
    """Writes one statement. Its temporary rows of `scratch` are free again afterwards."""

    def __init__(self, layout: Layout, names: "itertools.count[int]") -> None:
        self.layout, self.names = layout, names
        self.lines: list[str] = []
        self.scratch = 0
        self.text: dict[Node, tuple[str, int]] = {}
        self.rows: dict[Node, int] = {}
        self.free: dict[Space | None, list[int]] = defaultdict(list)

    def write(self, effects: list[Effect]) -> None:
        plan = phases(unrolled(effects))
        reads = [Counter([*p.roots, *(a for n in p.lanes + p.entries for a in n.args)]) for p in plan]
        uses = sum(reads, Counter())
        for position, phase in enumerate(plan):
            later = set[Node]().union(*reads[position + 1 :])
            in_loop = {arg for node in phase.entries for arg in node.args}.union(phase.roots)
            named = (later | in_loop).__contains__
            self._compute(phase.lanes, "", lambda node: uses[node] > 1 or named(node))  # noqa: B023
            if phase.space:
                self._loop(phase, later, uses)
            else:
                self._effects(phase.effects, "")
            # Rows that are done with are used again while they are still in the processor's cache.
            for node in [node for node in self.rows if node not in later]:
                self.free[node.space].append(self.rows.pop(node))

    def _loop(self, phase: Phase, later: set[Node], uses: Counter[Node]) -> None:
        assert phase.space
        products = [node for node in phase.couplings if node.op == "apply"]
        sums = {node: f"s.total{next(self.names)}" for node in phase.couplings if node.op != "apply"}
        self.lines += [f"{name} = {'0.0' if node.op == 'sum' else '-INF'}" for node, name in sums.items()]
        self.lines.append(f"for i in range({phase.space.size}):")
        self._compute(phase.entries, "    ", lambda node: uses[node] > 1)
        for node, name in sums.items():
            value = self._operand(node.args[0], _PRODUCT)
            self.lines.append(
                f"    {name} = " + (f"{name} + {value}" if node.op == "sum" else f"maximum({name}, {value})")
            )
            self.text[node] = name, _ATOM
        kept = [node for node in phase.entries if node in later] + [node.args[0] for node in products]
        fresh = [node for node in dict.fromkeys(kept) if node not in self.rows]
        for node in fresh:
            self.lines.append(f"    scratch[{self._allocate(node)} + i] = {self._operand(node)}")
        self._effects(phase.effects, "    ")
        if self.lines[-1].startswith("for"):
            self.lines.pop()
        dense = [node for node in products if node.data.dense]
        for node in dense:
            self._dense_product(node)
        for node in fresh + dense:
            self.text[node] = f"scratch[{self.rows[node]} + i]", _ATOM

    def _allocate(self, node: Node) -> int:
        assert node.space
        if not self.free[node.space]:
            self.free[node.space].append(self.scratch)
            self.scratch += node.space.size + DENSE_ROWS
        self.rows[node] = self.free[node.space].pop()
        return self.rows[node]

    def _dense_product(self, node: Node) -> None:
        matrix, slot = node.data, self.layout.matrix_slot(node.data)
        x, out = self.rows[node.args[0]], self._allocate(node)
        size = f"{matrix.rows.size}, {matrix.columns.size}"
        self.lines.append(f"dense_product(values{slot}, {size}, scratch + {x}, scratch + {out})")

    def _effects(self, effects: list[Effect], indent: str) -> None:
        """Every value is read before any is stored."""
        values = [[self._operand(arg) for arg in effect.args] for effect in effects]
        if len(effects) > 1:
            values = [[v if v.isidentifier() else self._name(v, indent) for v in row] for row in values]
        self.lines += [indent + effect.line("i", *row) for effect, row in zip(effects, values, strict=True)]

    def _name(self, text: str, indent: str) -> str:
        name = f"v{next(self.names)}"
        self.lines.append(f"{indent}{name} = {text}")
        return name

    def _compute(self, nodes: list[Node], indent: str, shared: Callable[[Node], bool]) -> None:
        for node in nodes:
            text, binding = self._operation(node)
            if shared(node) or len(text) > _LINE:
                text, binding = self._name(text, indent), _ATOM
            self.text[node] = text, binding

    def _operand(self, node: Node, loosest: int = _LOOSE) -> str:
        text, binding = self.text.get(node) or (self._leaf(node, "i"), _ATOM)
        return text if binding <= loosest else f"({text})"

    def _lanes(self, node: Node) -> str:
        return f"fill(work, {self._operand(node)})" if node.op == "number" else self._operand(node)

    def _operation(self, node: Node) -> tuple[str, int]:
        op, args = node.op, node.args
        if op in _OPERATORS:
            sign, binding = _OPERATORS[op]
            left = self._operand(args[0], min(binding, _SUM))
            return f"{left} {sign} {self._operand(args[1], binding - 1)}", binding
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "~") + self._operand(args[0], _ATOM), _SIGN
        if op == "apply":
            slot = self.layout.matrix_slot(node.data)
            return (
                f"row_product(starts{slot}, columns{slot}, values{slot}, i, scratch + {self.rows[args[0]]})",
                _ATOM,
            )
        if op == "spread":
            return self._lanes(args[0]), _LOOSE
        if op == "root":
            wanted, high, *polynomial = map(self._lanes, args)
            return f"root({wanted}, {high}, ({', '.join(polynomial)}))", _ATOM
        if op in ("min", "max") and any(arg.op == "number" and not math.isnan(arg.data) for arg in args):
            op, args = (
                "at_most" if op == "min" else "at_least",
                tuple(sorted(args, key=lambda a: a.op == "number")),
            )
        texts = [self._lanes(args[0]), *map(self._operand, args[1:])]
        return f"{_FUNCTIONS.get(op, op)}({', '.join(texts)})", _ATOM

    def _leaf(self, node: Node, index: str) -> str:
        match node.op:
            case "number":
                return str(node.data).replace("inf", "INF").replace("nan", "NAN")
            case "entry":
                return self._leaf(node.data[0], str(node.data[1]))
            case "variable":
                return variable_text(node, index)
            case "input":
                return f"p{node.data}[{index}]" if node.space else f"s.p{node.data}"
            case "verbatim":
                return str(node.data)
        raise NotImplementedError(node.op)
