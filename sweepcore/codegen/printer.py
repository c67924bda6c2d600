"""Turns the phases of one statement into lines of a kernel's source."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from sweepcore.backend.matrices import DENSE_ROWS
from sweepcore.codegen.formulas import Formula, applied, derived_name, literal
from sweepcore.codegen.identifiers import Identifiers
from sweepcore.codegen.indexing import first_along, position_along, source_entry
from sweepcore.codegen.nodes import AT_LEAST, AT_MOST, Variable
from sweepcore.codegen.schedule import Phase
from sweepcore.language import operations as op
from sweepcore.language.couplings import Aggregate, Coupling, Gather, Matrix, MatrixProduct, Sum
from sweepcore.language.graph import Elementwise, Literal, Node, Number
from sweepcore.language.operations import Operation
from sweepcore.language.perron_weights import PerronWeights
from sweepcore.language.spaces import Space
from sweepcore.language.traverse import Names, walk

_LONGEST_FORMULA = 70


def _is_never_nan(node: Node) -> bool:
    return isinstance(node, Literal) or (isinstance(node, Number) and not math.isnan(node.value))


class Printer:
    """Writes one statement into `lines`, which use `operations`, and `scratch` rows that are free again afterwards.

    `matrices` has the names of each stored matrix's row starts, columns and values, and `literals` those of the literals.
    """

    def __init__(
        self,
        identifiers: Identifiers,
        names: Names,
        matrices: Mapping[Matrix, tuple[str, ...]],
        literals: Sequence[str],
    ) -> None:
        self._literals = literals
        self._identifiers, self._names, self._matrices = identifiers, names, matrices
        self.lines: list[str] = []
        self.operations: set[Operation] = set()
        self.scratch = 0
        self._indent = ""
        self._in_use: set[str] = set()
        self._formulas: dict[Node, Formula] = {}
        self._named: set[Node] = set()  # the values that get a temporary variable
        self._assigned: set[Node] = set()  # the values that the statement stores
        self._rows: dict[Node, int] = {}  # the first scratch row of each value that lies there
        self._free_rows: dict[Space | None, list[int]] = defaultdict(list)

    def write(self, phases: list[Phase]) -> None:
        """Prints a statement's phases in order."""
        reads = [Counter([*p.roots, *(arg for n in p.before + p.inside for arg in n.args)]) for p in phases]
        uses = sum(reads, Counter())
        self._assigned = {e.args[0] for phase in phases for e in phase.effects if e.target is not None}
        # A value gets a line of its own if it is used twice. So does a definition of the model's, the first time
        # that it appears. Doing so in every stage would hold registers for longer, and slow the step.
        defined = {n for n in uses if n in self._names and self._identifiers.is_unused(self._names[n])}
        self._named = {node for node, count in uses.items() if count > 1} | (defined - self._assigned)
        for position, phase in enumerate(phases):
            later = set[Node]().union(*reads[position + 1 :])
            if phase.space:
                in_loop = {arg for node in phase.inside for arg in node.args}.union(phase.roots)
                self._named |= (later | in_loop).intersection(phase.before)
                self._compute(phase.before)
                self._loop(phase, later)
            else:
                self._effects(phase)
            # Rows that are done with are used again while they are still in the processor's cache.
            for node in [node for node in self._rows if node not in later]:
                self._free_rows[node.space].append(self._rows.pop(node))

    def _line(self, text: str) -> None:
        self.lines.append(self._indent + text)

    def _loop(self, phase: Phase, later: set[Node]) -> None:
        """Writes a phase's loop. The `later` values, which the following phases read, are kept in scratch rows."""
        assert phase.space
        # A sum or a maximum of all entries is a running total. Any other coupling reads its argument from scratch rows.
        whole = [node for node in phase.couplings if isinstance(node, Aggregate) and not node.space]
        by_entry = [node for node in phase.couplings if node not in whole]
        totals = {node: self._running_total(node) for node in whole}
        # A named product is never fused with the running total, whether or not something else uses it.
        self._named.update(node.args[0] for node in totals)
        kept = [node for node in phase.inside if node in later] + [node.args[0] for node in by_entry]
        to_store = [node for node in dict.fromkeys(kept) if node not in self._rows]
        self._line(f"for i in range({phase.space.size}):")
        self._indent = "    "
        first = len(self.lines)
        self._effects(phase)
        for node, total in totals.items():
            combined = self._applied(node.combination, [total, self._formula(node.args[0])])
            self._line(f"{total.text} = {combined.text}")
        for stored in to_store:
            self._line(f"scratch[{self._allocate(stored)} + i] = {self._formula(stored).text}")
        self._indent = ""
        if len(self.lines) == first:
            self.lines.pop()
        for product in phase.whole_products:
            if isinstance(product, PerronWeights):
                self._perron_weights(product)
            else:
                self._whole_product(product)
        self._formulas.update(totals.items())
        in_rows = (*to_store, *phase.whole_products)
        self._formulas |= {node: Formula(f"scratch[{self._rows[node]} + i]") for node in in_rows}

    def _running_total(self, node: Aggregate) -> Formula:
        """Starts the variable that a loop adds up a whole sum in, or finds a whole maximum in."""
        name, start = ("total", "0.0") if isinstance(node, Sum) else ("largest", "-INF")
        return self._temporary(self._names.get(node, name), start)

    def _allocate(self, node: Node) -> int:
        """The first of the scratch rows that will hold a node's entries."""
        assert node.space
        if not self._free_rows[node.space]:
            self._free_rows[node.space].append(self.scratch)
            # A dense product writes a few rows past its last.
            self.scratch += node.space.size + DENSE_ROWS * node.space.stride(node.space.dims[0])
        self._rows[node] = self._free_rows[node.space].pop()
        return self._rows[node]

    def _whole_product(self, node: MatrixProduct) -> None:
        matrix, x, out = node.matrix, self._rows[node.args[0]], self._allocate(node)
        rows, columns, stride = matrix.rows.size, matrix.columns.size, node.stride
        if matrix.dense:
            call = f"dense_product({self._matrices[matrix][-1]}, {rows}, {columns}, scratch + {x}"
        else:
            call = f"sorted_product({', '.join(self._matrices[matrix])}, {rows}, scratch + {x}"
        if (count := node.source.size // columns) == 1:
            self._line(f"{call}, scratch + {out})")
            return
        # In this order, the rows that one product writes past its last are those of a later one.
        first, first_out = (f"i // {stride} * {size * stride} + i % {stride}" for size in (columns, rows))
        self._line(f"for i in range({count}):")
        self._line(f"    {call} + {first}, scratch + {out} + {first_out}, {stride})")

    def _perron_weights(self, node: PerronWeights) -> None:
        firsts = self._rows[node.args[0]], self._allocate(node), self.scratch
        self.scratch += 5 * node.order**2
        self._line(
            f"perron_weights({node.order}, {node.new_rows}, {', '.join(f'scratch + {x}' for x in firsts)})"
        )

    def _coupling(self, node: Coupling) -> str:
        """Code for entry `i` of a coupling that is computed where it is used. Its argument is in scratch rows."""
        first, source = self._rows[node.args[0]], node.source
        if isinstance(node, Gather):
            return f"scratch[{first} + {source_entry(node.selection)}]"
        if isinstance(node, Aggregate):
            assert node.along
            x = f"scratch + {first} + {first_along(source, node.along, node.space)}"
            routine = "sum_along" if isinstance(node, Sum) else "largest_along"
            return f"{routine}({x}, {node.along.size}, {source.stride(node.along)})"
        assert isinstance(node, MatrixProduct) and node.space
        arrays = ", ".join(self._matrices[node.matrix])
        if source == node.matrix.columns:
            return f"sparse_product({arrays}, i, scratch + {first})"
        row = position_along(node.space, *node.matrix.rows.dims)
        x = f"scratch + {first} + {first_along(source, node.matrix.columns.dims[0], node.space)}"
        return f"sparse_product({arrays}, {row}, {x}, {node.stride})"

    def _effects(self, phase: Phase) -> None:
        """Writes each effect as soon as its values are ready, but assigns no variable before its last reading."""
        waiting = set(phase.inside)
        batches: list[list[Node]] = []  # the nodes that each effect is the first to need
        last_read: dict[str, int] = {}  # the last effect that reads each variable's storage
        for position, effect in enumerate(phase.effects):
            batch = [node for node in walk(effect.args, lambda node: node not in waiting) if node in waiting]
            batches.append(batch)
            waiting.difference_update(batch)
            read = (*effect.args, *(arg for node in batch for arg in node.args))
            last_read |= {node.storage: position for node in read if isinstance(node, Variable)}
        self._compute([node for node in phase.inside if node in waiting])
        deferred: list[tuple[Variable, Formula]] = []
        for position, (effect, batch) in enumerate(zip(phase.effects, batches, strict=True)):
            self._compute(batch)
            texts = [self._formula(arg).text for arg in effect.args]
            if effect.target is None:
                self._line(effect.line.format(*texts, i="i"))
            elif last_read.get(effect.target.storage, 0) > position:
                deferred.append((effect.target, self._temporary(f"next_{effect.target.storage}", texts[0])))
            else:
                self._line(f"{effect.target.texts[0]} = {texts[0]}")
        for target, formula in deferred:
            self._line(f"{target.texts[0]} = {formula.text}")

    def _temporary(self, name: str, text: str) -> Formula:
        """Assigns the text to a new temporary variable. Without a `name`, it is numbered."""
        name = self._identifiers.temporary(name, self._in_use) if name else self._identifiers.unique("term")
        self._line(f"{name} = {text}")
        return Formula(name)

    def _compute(self, nodes: list[Node]) -> None:
        """Finds each node's formula. One that is to be named, or that is long, is assigned to a temporary variable."""
        for node in nodes:
            formula = self._computation(node)
            if node in self._named or (len(formula.text) > _LONGEST_FORMULA and node not in self._assigned):
                name = self._names.get(node)
                if name is None and isinstance(node, Elementwise):
                    name = derived_name(node.operation, list(map(self._formula, node.args)))
                formula = self._temporary(name or "", formula.text)
            self._formulas[node] = formula

    def _formula(self, node: Node) -> Formula:
        """The code for a leaf, or for a node that has been computed."""
        if isinstance(node, Variable):
            return Formula(node.texts[0])
        if isinstance(node, Literal):
            return Formula(self._literals[node.index])
        return literal(node.value) if isinstance(node, Number) else self._formulas[node]

    def _applied(self, operation: Operation, args: list[Formula]) -> Formula:
        self.operations.add(operation)
        return applied(operation, args)

    def _computation(self, node: Node) -> Formula:
        if isinstance(node, Coupling):
            return Formula(self._coupling(node))
        if not isinstance(node, Elementwise):
            # What is left is a broadcast. Through `lanes`, a number is no longer Python's and a product is not fused.
            return Formula(f"lanes({self._formula(node.args[0]).text})")
        operation, args = node.operation, list(node.args)
        if operation in (op.MINIMUM, op.MAXIMUM) and any(map(_is_never_nan, args)):
            # A bound that is not NaN allows the one-instruction form.
            operation = AT_MOST if operation is op.MINIMUM else AT_LEAST
            args.sort(key=_is_never_nan)
        return self._applied(operation, list(map(self._formula, args)))
