"""A small language for kernels: variables, masked assignments and loops over expression graphs.

Steppers and reductions are written once in it. Whether a value has one entry or one for each patch
shows only in the printed code.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from sweepcore.kernel.layout import CAUSE, FIRST_RESULT, STOP_FLAG, WORK, Layout
from sweepcore.kernel.printer import Printer, variable_text
from sweepcore.kernel.schedule import Effect
from sweepcore.language.functions import Array
from sweepcore.language.graph import ONE, Node, Space, Value, call, entries, intern, largest, number, where


class Source(NamedTuple):
    """A kernel's text, the arrays that it names, and how many rows of workspace it needs."""

    text: str
    constants: dict[str, Array]
    rows: int


class Stack(NamedTuple):
    """Rows of the workspace that are indexed at run time, such as the slopes of a step's stages."""

    offset: int
    space: Space | None

    def at(self, position: int | str) -> Node:
        """One level, as a variable."""
        return intern(
            "variable", data=("work", f"{self.offset} + {entries(self.space)} * {position}"), space=self.space
        )


def at_least(x: Value, low: Value) -> Node:
    """A quicker maximum, which ignores a NaN in `low`."""
    return call("at_least", x, low)


def at_most(x: Value, high: Value) -> Node:
    return call("at_most", x, high)


def verbatim(text: str, space: Space | None = None) -> Node:
    """Code that gives lanes. Within a space, `i` is the entry."""
    return intern("verbatim", data=text, space=space)


def scalar(text: str) -> Node:
    return verbatim(f"fill(work, {text})")


class Writer:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.constants: dict[str, Array] = {}
        self._lines: list[str] = []
        self._indent = 2
        self._names = itertools.count()
        self._rows = self._scratch = 0
        self._mask = ONE
        self.cause = intern("variable", data=("cause", 0))

    def result(self, index: int) -> Node:
        return intern("variable", data=(f"out{index}", 0), space=self.layout.results[index][0])

    def declare(self, name: str, space: Space | None = None) -> Node:
        """A variable without a value yet."""
        if space and not space.tiny:
            return intern("variable", data=("work", self._reserve(space.size)), space=space)
        return intern("variable", data=(f"{name}{next(self._names)}", None), space=space)

    def variable(self, name: str, value: Value, space: Space | None = None) -> Node:
        """A variable that is given its value here, in every lane."""
        node = self.declare(name, space or number(value).space)
        self._write([self._assignment(node, number(value))])
        return node

    def stack(self, depth: int, space: Space | None) -> Stack:
        return Stack(self._reserve(depth * entries(space)), space)

    def _reserve(self, rows: int) -> int:
        self._rows += rows
        return self._rows - rows

    @staticmethod
    def _assignment(variable: Node, value: Node) -> Effect:
        assert variable.space or not value.space
        return Effect(variable.space, (value,), lambda i, text: f"{variable_text(variable, i)} = {text}")

    def set(self, values: Mapping[Node, Value], only: Node = ONE) -> None:
        """Assign all at once, in the lanes where `only` and the enclosing block's mask hold."""
        mask = self._mask if only is ONE else only if self._mask is ONE else self._mask & only
        masked = {v: number(x) if mask is ONE else where(mask, x, v) for v, x in values.items()}
        self._write([self._assignment(variable, value) for variable, value in masked.items()])

    def record(self, result: int, due: Node, position: Node, value: Node) -> None:
        """Store a value of a series, at each lane's own position."""
        space, length = self.layout.results[result]

        def line(index: str, *args: str) -> str:
            due, position, value = args
            return f"record(out{result} + {index if space else 0} * {length}, {due}, {position}, {value})"

        self._write([Effect(space, (due, position, value), line)])

    def _write(self, effects: list[Effect]) -> None:
        printer = Printer(self.layout, self._names)
        printer.write(effects)
        self._scratch = max(self._scratch, printer.scratch)
        for line in printer.lines:
            self.line(line)

    def line(self, text: str) -> None:
        self._lines.append("    " * self._indent + text)

    def _reading(self, template: str, value: Node) -> None:
        self._write([Effect(None, (value,), lambda _, text: template.format(text))])

    @contextmanager
    def _block(self) -> Iterator[None]:
        self._indent += 1
        before = len(self._lines)
        yield
        if len(self._lines) == before:
            self.line("pass")
        self._indent -= 1

    @contextmanager
    def only(self, mask: Node) -> Iterator[None]:
        """Assignments in the block change no other lane."""
        before, self._mask = self._mask, mask
        yield
        self._mask = before

    @contextmanager
    def when(self, condition: Node) -> Iterator[None]:
        """Skip the block if the condition holds in no lane or patch. It must change nothing then."""
        self._reading("if some({}):", largest(condition))
        with self._block():
            yield

    def otherwise(self) -> AbstractContextManager[None]:
        return self.loop("else")

    @contextmanager
    def loop(self, header: str = "while True") -> Iterator[None]:
        self.line(f"{header}:")
        with self._block():
            yield

    @contextmanager
    def repeat(self, counts: Node) -> Iterator[Node]:
        """As often as the least of the lanes' counts, which afterwards is `scalar("passes")`."""
        self._reading("passes = least({})", counts)
        with self.loop("for step in range(passes)"):
            self.leave_if_stopped()
            yield scalar("step")

    def leave_if(self, condition: Node) -> None:
        self._reading("if some({}): break", largest(condition))

    def leave_unless(self, condition: Node) -> None:
        """Leave the loop once the condition holds in no lane, or the caller has asked to stop."""
        self._reading("if not some({}): break", largest(condition))
        self.leave_if_stopped()

    def leave_if_stopped(self) -> None:
        self.line("if raised(stop): break")

    def source(self, inputs: list[Node]) -> Source:
        layout = self.layout
        head = [
            f"stop = integers(table, {STOP_FLAG}, 0)",
            f"work = rows(table, {WORK}, 0)",
            f"scratch = work + {self._rows}",
            "s = variables(work)",
        ]
        for slot in map(layout.matrix_slot, layout.matrices):
            head.append(
                f"starts{slot}, columns{slot} = integers(table, {slot}, 0), integers(table, {slot + 1}, 0)"
            )
            head.append(f"values{slot} = doubles(table, {slot + 2}, 0)")
        tile = [f"cause = rows(table, {CAUSE}, tile)"]
        tile += [f"out{i} = rows(table, {FIRST_RESULT + i}, tile)" for i in range(len(layout.results))]
        for node in inputs:
            rows = f"rows(table, {layout.input_slot(node.data)}, tile)"
            tile.append(f"p{node.data} = {rows}" if node.space else f"s.p{node.data} = {rows}[0]")
        lines = [
            "def kernel(table, tiles):",
            *(f"    {line}" for line in head),
            "    mode = float_mode(FLUSH_SUBNORMALS)",
            "    for tile in range(tiles):",
            "        if raised(stop): break",
            *(f"        {line}" for line in tile),
            *self._lines,
            "    float_mode(mode)",
        ]
        return Source("\n".join(lines) + "\n", self.constants, self._rows + self._scratch + 1)
