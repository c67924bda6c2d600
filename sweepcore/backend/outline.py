"""Divides a kernel's text into its control flow, for Numba, and the sections in between.

Numba takes milliseconds to type and lower one operation, and longer in a long function. Arithmetic on lanes
needs no typing, so Numba sees each section as one call, and `lowering` emits what that call does. A section also
takes in the plain `if`s and the loops over patches, of which a large model has hundreds. For example:

    while True:                           while True:
        x = x + h * rate                      if run(0, frame, 0):    # x = x + h * rate; _result = none(x < 1.0)
        if none(x < 1.0): break                   break
        h = 0.5 * h                           run(1, frame, 0)        # h = 0.5 * h
"""

from __future__ import annotations

import ast
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

# The names under which a basic block takes an integer from the control flow, and gives one back.
ARGUMENT, RESULT = "_argument", "_result"


@dataclass
class BasicBlock:
    """Statements that run one after the other, and the names that they assign. `length` counts all uses of names."""

    statements: list[ast.stmt] = field(default_factory=list)
    assigned: set[str] = field(default_factory=set)
    length: int = 0


class Conditional(NamedTuple):
    """An `if` within a section. The body runs if the basic block before it gave a result other than 0."""

    body: Section


class CountedLoop(NamedTuple):
    """A `for` within a section. The body runs with each number below `stop` as the argument."""

    stop: int
    body: Section


Section: TypeAlias = list[BasicBlock | Conditional | CountedLoop]


def _assignment(name: str, value: ast.expr) -> ast.stmt:
    return ast.fix_missing_locations(ast.Assign([ast.Name(name, ast.Store())], value))


def _from_argument(name: str) -> ast.stmt:
    return _assignment(name, ast.Name(ARGUMENT, ast.Load()))


class Outline:
    """A kernel's text, divided. No basic block grows much beyond the `longest` length.

    `control_flow` has the lines for Numba, in which `run(n, frame, argument)` stands for `sections[n]`. Each call of
    one of the text's functions becomes a copy of its control flow. `preamble` is the text outside the functions.
    `shared_names` are those that some basic block reads before it assigns them. Only they need a place in memory.
    """

    def __init__(self, text: str, longest: float) -> None:
        body = ast.parse(text).body
        self._functions = {node.name: node.body for node in body if isinstance(node, ast.FunctionDef)}
        self._outlined: dict[str, list[str]] = {}
        self._longest = longest
        self.preamble = [node for node in body if not isinstance(node, ast.FunctionDef)]
        self.sections: list[Section] = []
        self.shared_names = {"work", "literals"}  # which are read wherever a name of the preamble is
        self.control_flow = [
            *self._outline([_from_argument("table")], "table"),
            *self._outline([_from_argument("tiles"), *self._functions.pop("kernel")], "tiles"),
        ]

    def _outline(self, statements: list[ast.stmt], argument: str = "0") -> list[str]:
        """The lines of control flow for some statements. Their first section is given the `argument`."""
        lines: list[str] = []
        waiting: list[ast.stmt] = []

        def call(result: ast.expr | None = None) -> str:
            """Makes a section of the waiting statements, and gives the call that runs it."""
            nonlocal argument
            if result is not None:
                waiting.append(_assignment(RESULT, result))
            if not waiting:
                return "pass"
            self.sections.append(self._section(waiting))
            text, argument = f"run({len(self.sections) - 1}, frame, {argument})", "0"
            waiting.clear()
            return text

        for statement in statements:
            match statement:
                case _ if self._fits_a_section(statement):
                    waiting.append(statement)
                case ast.If(test, body, otherwise):
                    lines += [f"if {call(test)}:", *_indented(self._outline(body))]
                    lines += ["else:", *_indented(self._outline(otherwise))]
                case ast.While(_, body):
                    lines += [call(), "while True:", *_indented(self._outline(body))]
                case ast.For(ast.Name(name), ast.Call(_, bounds), body):
                    counter = f"counter{statement.lineno}"
                    lines.append(call())
                    limits = [ast.unparse(b) if isinstance(b, ast.Constant) else call(b) for b in bounds]
                    lines.append(f"for {counter} in range({', '.join(limits)}):")
                    lines += _indented(self._outline([_from_argument(name), *body], counter))
                case ast.Break():
                    lines += [call(), "break"]
                case ast.Expr(ast.Call(ast.Name(name))):
                    lines.append(call())
                    if name not in self._outlined:
                        self._outlined[name] = self._outline(self._functions[name])
                    lines += self._outlined[name]
                case _:
                    raise SyntaxError(f"a kernel cannot hold this: {ast.unparse(statement)}")
        return [*lines, call()]

    def _fits_a_section(self, statement: ast.stmt) -> bool:
        """True of assignments and built-in calls, and of any `if` without `else` or loop of fixed length over those."""
        match statement:
            case ast.If(_, body, []) | ast.For(_, ast.Call(_, [ast.Constant()]), body):
                return all(map(self._fits_a_section, body))
            case ast.Expr(ast.Call(ast.Name(name))):
                return name not in self._functions
        return isinstance(statement, ast.Assign | ast.Pass)

    def _section(self, statements: list[ast.stmt]) -> Section:
        section: Section = []
        for statement in statements:
            match statement:
                case ast.If(test, body):
                    self._extend(section, _assignment(RESULT, test))
                    section.append(Conditional(self._section(body)))
                case ast.For(ast.Name(name), ast.Call(_, [ast.Constant(int(stop))]), body):
                    section.append(CountedLoop(stop, self._section([_from_argument(name), *body])))
                case _:
                    self._extend(section, statement)
        return section

    def _extend(self, section: Section, statement: ast.stmt) -> None:
        """Adds a statement to the last basic block, or to a new one if that is full."""
        block = section[-1] if section else None
        if not isinstance(block, BasicBlock) or block.length >= self._longest:
            block = BasicBlock()
            section.append(block)
        block.statements.append(statement)
        names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        self.shared_names |= {name.id for name in names if isinstance(name.ctx, ast.Load)} - block.assigned
        block.assigned |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
        block.length += len(names)


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
