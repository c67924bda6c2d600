"""A small language for kernels: variables, masked assignments and loops over expression graphs.

Methods and reductions are written once in it. Whether a value has one entry or one for each patch and group
shows only in the printed code.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager

from sweepcore.backend.matrices import has_short_columns
from sweepcore.backend.source import (
    FIRST_ARRAY_SLOT,
    INTERRUPT_SLOT,
    RINGS_SLOT,
    WORKSPACE_SLOT,
    Source,
    VectorFunction,
)
from sweepcore.codegen.effects import Effect
from sweepcore.codegen.identifiers import Identifiers
from sweepcore.codegen.inputs import InputLabel
from sweepcore.codegen.layout import KernelLayout
from sweepcore.codegen.nodes import Input, Variable, array_rows, verbatim
from sweepcore.codegen.printer import Printer
from sweepcore.codegen.refilling import FRESH, NOTE_ROWS, Refilling
from sweepcore.codegen.schedule import schedule
from sweepcore.language.couplings import largest
from sweepcore.language.graph import ONE, Node, Value, number, where
from sweepcore.language.operations import Array, Operation
from sweepcore.language.spaces import Space, covers, entry_count
from sweepcore.language.traverse import Names, substitute

_HEADING = """\
# A kernel of sweepcore's. A variable holds one number for each point of a tile, and all functions share them.
# Names and comments are those of the first model that compiled to this code.
"""


class Writer:
    """Collects the lines that a kernel runs for each tile of points.

    `names` has what to call the nodes in the source, the inputs and results among them. The `literals`' values are
    only for comments.
    """

    def __init__(
        self,
        layout: KernelLayout,
        names: Names,
        inputs: Sequence[InputLabel],
        results: Sequence[str],
        literals: Sequence[float] = (),
    ) -> None:
        self.layout, self.names = layout, dict(names)
        self._identifiers = Identifiers([*names.values(), *(label.name for label in inputs)])
        self._literals = [self._identifiers.unique(f"n{value:.6g}".replace("-", "m")) for value in literals]
        self._preamble = [f"{name} = literal({i})  # {literals[i]}" for i, name in enumerate(self._literals)]
        self._functions: list[str] = []
        self._lines: list[str] = []
        self._depth = 2  # within the kernel's function and its loop over the tiles
        self._rows = self._scratch = 0  # the workspace has the reserved rows, and then the scratch rows
        self._rings, self._ring_rows = "", 0
        self._mask = ONE
        self._is_starting = False
        self._operations: set[Operation] = set()
        self._matrices = {
            m: tuple(map(self._identifiers.unique, ("starts", "columns", "values"))) for m in layout.matrices
        }
        self._first_input_slot = FIRST_ARRAY_SLOT + 1 + len(layout.results)  # after the causes and results
        self._inputs: dict[Node, Node] = {n: self._read_input(n, inputs[n.index]) for n in layout.inputs}
        self._lookups = [self._identifiers.unique(names.get(node, "data")) for node in layout.lookups]
        self._inputs |= dict(zip(layout.lookups, map(verbatim, self._lookups), strict=True))
        self._results = [self._identifiers.unique(name) for name in results]
        for slot, name in enumerate(self._results, FIRST_ARRAY_SLOT + 1):
            self.line(f"{name} = rows(table, {slot}, tile)")
        self.line(f"cause = rows(table, {FIRST_ARRAY_SLOT}, tile)")
        self.cause = array_rows("cause", None)
        self._refilling: Refilling | None = None
        if layout.refills_lanes:
            self._refilling = Refilling(self.array("notes", self.reserve(NOTE_ROWS)), layout.result_rows[-1])

    def _read_input(self, node: Input, label: InputLabel) -> Variable:
        name = self._identifiers.unique(label.name, from_model=True)
        rows = f"rows(table, {self._first_input_slot + node.index}, tile)"
        comment = f"  # {label.formula}" if label.formula else ""
        if not node.space:
            rows = f"leading({rows}[0])" if node.index in self.layout.fixed_inputs else f"{rows}[0]"
        self.line(f"{name} = {rows}{comment}")
        return array_rows(name, node.space) if node.space else Variable(name, (name,), None)

    def result(self, index: int) -> Variable:
        """Where the kernel puts one of its results. A series is stored with `store_series` instead."""
        return array_rows(self._results[index], self.layout.results[index].space)

    def identifier(self, name: str) -> str:
        """The name, changed if need be so that nothing else in the kernel has it."""
        return self._identifiers.unique(name)

    def constant(self, name: str, values: Array) -> str:
        """The name of a new array within the kernel's code, of whole or of real numbers."""
        name = self.identifier(name)
        self._preamble.append(f"{name} = {values.tolist()}")
        return name

    def reserve(self, rows: int) -> int:
        """Reserves rows of the workspace, and gives the position of the first."""
        self._rows += rows
        return self._rows - rows

    def reserve_ring(self, rows: int) -> tuple[Node, Node]:
        """Reserves a ring whose items have so many rows. Gives its capacity, and its first row among the rings."""
        if not self._rings:
            self._rings = self.identifier("rings")
            self.line(f"{self._rings} = rows(table, {RINGS_SLOT})")
        capacity, before = verbatim(f"{self._rings}[0]"), self._ring_rows
        self._ring_rows += rows
        return capacity, 1 + capacity * before if before else ONE

    def array(self, name: str, first: int, *, from_model: bool = False) -> str:
        """A new name for the workspace from row `first` on."""
        name = self._identifiers.unique(name, from_model=from_model)
        self._preamble.append(f"{name} = workspace({first})")
        return name

    def declare(self, name: str, space: Space | None = None, *, from_model: bool = False) -> Variable:
        """A variable without a value yet. Unless the name `from_model`, it gives way to the model's names."""
        if space and not space.tiny:
            return array_rows(self.array(name, self.reserve(space.size), from_model=from_model), space)
        name = self._identifiers.unique(name, from_model=from_model)
        texts = [self.identifier(f"{name}_{i + 1}") for i in range(space.size)] if space else [name]
        return Variable(name, tuple(texts), space)

    def variable(self, name: str, value: Value, space: Space | None = None) -> Variable:
        """A new variable that is given its value here, in every lane."""
        variable = self.declare(name, space or number(value).space)
        self.assign({variable: value})
        return variable

    def in_memory(self, name: str, value: Value, space: Space | None = None) -> Variable:
        """A new variable in the workspace, with its value. This spares a register for what few steps touch."""
        space = space or number(value).space
        variable = array_rows(self.array(name, self.reserve(entry_count(space))), space)
        self.assign({variable: value})
        return variable

    def assign(self, values: Mapping[Variable, Value]) -> None:
        """Assigns all at once, in every lane, whatever the enclosing `only`."""
        assert all(covers(variable.space, number(value).space) for variable, value in values.items())
        if self._refilling and self._is_starting:
            values = self._refilling.in_fresh_lanes(values)
        self._write([Effect(target.space, (number(x),), target=target) for target, x in values.items()])

    def set(self, values: Mapping[Variable, Value], only: Node = ONE) -> None:
        """Assigns all at once, in the lanes where `only` and the enclosing block's mask hold."""
        mask = self._mask
        if only is not ONE:
            mask = only if mask is ONE else mask & only
        if len(values) > 1:
            self.names.setdefault(mask, "chosen")
        self.assign(values if mask is ONE else {old: where(mask, new, old) for old, new in values.items()})

    def substitute(self, roots: Iterable[Node], values: Mapping[Node, Node]) -> list[Node]:
        """The roots with some nodes replaced. Their parts keep their names in the source."""
        return substitute(roots, values, self.names)

    def store_series(self, result: int, due: Node, position: Node, value: Node) -> None:
        """Stores a value of a series, in the lanes that are `due`, at each one's own position."""
        self._on_series("store_series({series}, {}, {}, {})", result, due, position, value)

    def scatter_series(self, result: int, due: Node, position: Node, value: Node) -> None:
        """`store_series` for lanes whose positions usually differ. Every lane needs a valid position, due or not."""
        self._on_series("scatter_series({series}, {}, {}, {})", result, due, position, value)

    def fill_series(self, result: int, value: Node) -> None:
        """Gives a series this value throughout, in every lane."""
        mask = FRESH if self._refilling and self._is_starting else ONE
        self._on_series("fill_series({series}, {length}, lanes({}), lanes({}))", result, mask, value)

    def rotate_series(self, result: int, first: Node) -> None:
        """Rotates a series, so that it begins at each lane's own `first` position."""
        self._on_series("rotate_series({series}, {length}, {})", result, first)

    def on_rings(self, routine: str, space: Space | None, due: Node, first: Node, rest: str) -> None:
        """Calls a routine of `backend.routines.rings` for each entry {i} of a space. `rest` has its last arguments."""
        self._write(
            [Effect(space, (due, first), f"{routine}({self._rings}, lanes({{}}), lanes({{}}), {rest})")]
        )

    def _on_series(self, line: str, result: int, *values: Node) -> None:
        space, length = self.layout.results[result]
        series = self._results[result] + (f" + {{i}} * {length}" if space else "")
        self._write(
            [Effect(space, values, line.replace("{series}", series).replace("{length}", str(length)))]
        )

    def _write(self, effects: list[Effect]) -> None:
        printer = Printer(self._identifiers, self.names, self._matrices, self._literals)
        printer.write(schedule(effects, self._inputs, self.names, sorts_rows=self.layout.sorts_rows))
        self._scratch = max(self._scratch, printer.scratch)
        self._operations |= printer.operations
        for line in printer.lines:
            self.line(line)

    def line(self, text: str) -> None:
        """Writes one line as it stands. It must hold no text of the user's."""
        self._lines.append("    " * self._depth + text)

    def _line_with(self, template: str, value: Node) -> None:
        self._write([Effect(None, (value,), template)])

    @contextmanager
    def _indented(self, header: str = "") -> Iterator[None]:
        if header:
            self.line(header)
        self._depth += 1
        before = len(self._lines)
        yield
        if len(self._lines) == before:
            self.line("pass")
        self._depth -= 1

    @contextmanager
    def function(self, name: str) -> Iterator[str]:
        """Makes a function of what is written in the block, and yields the line that calls it."""
        name = self.identifier(name)
        outside = self._lines, self._depth, self._mask, self._is_starting
        self._lines, self._depth, self._mask, self._is_starting = self._functions, 0, ONE, False
        with self._indented(f"def {name}():"):
            yield f"{name}()"
        self.line("")
        self._lines, self._depth, self._mask, self._is_starting = outside

    @contextmanager
    def starting_points(self) -> Iterator[None]:
        """The block gives variables their first values. If lanes are refilled, it leaves those alone that are under way."""
        self._is_starting = True
        yield
        self._is_starting = False

    @contextmanager
    def only(self, mask: Node) -> Iterator[None]:
        """Within the block, `set` changes only the lanes of this mask."""
        before, self._mask = self._mask, mask
        yield
        self._mask = before

    def when(self, condition: Node) -> AbstractContextManager[None]:
        """Skips the block if the condition holds in no lane or entry. The block must change nothing where it fails."""
        self._line_with("if some({}):", largest(condition))
        return self._indented()

    def otherwise(self) -> AbstractContextManager[None]:
        """Runs the block if the `when` just before it was skipped."""
        return self._indented("else:")

    def loop(self) -> AbstractContextManager[None]:
        """Repeats the block until a `leave_if` or a `leave_unless` in it ends the loop."""
        return self._indented("while True:")

    @contextmanager
    def counting(self, name: str, *bounds: int | str) -> Iterator[str]:
        """Repeats the block over `range(*bounds)`, and yields the name of the counter, an integer."""
        name = self.identifier(name)
        with self._indented(f"for {name} in range({', '.join(map(str, bounds))}):"):
            yield name

    def least(self, name: str, counts: Node) -> str:
        """The name of a new integer: the least of the lanes' counts."""
        name = self.identifier(name)
        self._line_with(name + " = least({})", counts)
        return name

    def leave_if(self, condition: Node) -> None:
        """Leaves the loop if the condition holds in any lane."""
        self._line_with("if some({}): break", largest(condition))

    def leave_unless(self, condition: Node) -> None:
        """Leaves the loop once the condition holds in no lane, or the run has been interrupted."""
        self._line_with("if none({}): break", largest(condition))
        self.leave_if_interrupted()

    def leave_if_interrupted(self) -> None:
        self.line("if is_set(interrupt): break")

    def _shared_arrays(self) -> Iterator[tuple[str, str]]:
        """The name of each array that all tiles share, and the function that reads it, in the order of their slots."""
        for matrix, (starts, columns, values) in self._matrices.items():
            yield starts, "integers"
            yield columns, "short_integers" if has_short_columns(matrix.columns.size) else "integers"
            yield values, "doubles"
        for name in self._lookups:
            yield name, "doubles"
        yield "literals", "doubles"

    def source(self) -> Source:
        """The whole kernel, with all that has been written as the body of its loop over the tiles."""
        layout = self.layout
        shared = enumerate(self._shared_arrays(), self._first_input_slot + len(layout.inputs))
        head = self._refilling.loop_head() if self._refilling else ["for tile in range(tiles):"]
        lines = [
            _HEADING,
            *self._preamble,
            f"scratch = workspace({self._rows})",
            "",
            *self._functions,
            "def kernel(table, tiles):",
            f"    interrupt = integers(table, {INTERRUPT_SLOT})",
            f"    work = rows(table, {WORKSPACE_SLOT})",
            *(f"    {name} = {reader}(table, {slot})" for slot, (name, reader) in shared),
            "    float_mode = flush_subnormals()",
            *(f"    {line}" for line in head),
            "        if is_set(interrupt): break",
            *self._lines,
            "    restore_subnormals(float_mode)",
        ]
        functions = {o.name: VectorFunction(o.vector, o.cost) for o in self._operations if o.vector}
        rows = self._rows + self._scratch + 1
        text = "\n".join(lines) + "\n"
        form = layout.compact, layout.register_width, layout.is_tuned
        return Source(text, functions, layout.registers, rows, *form, self._ring_rows)
