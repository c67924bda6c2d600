"""Divides a kernel's text into its control flow, for Numba, and the straight-line code in between.

Numba takes milliseconds to type and lower one operation, and longer in a long function. Straight-line code
needs no typing, so Numba sees each section of it as one call, and `lowering` emits what that call does.
"""

import ast
from dataclasses import dataclass, field

# The names under which a basic block takes an integer from the control flow, and gives one back.
ARGUMENT, RESULT = "_argument", "_result"


@dataclass(eq=False)
class BasicBlock:
    """Statements that run one after the other."""

    statements: list[ast.stmt] = field(default_factory=list)
    operations: int = 0


@dataclass
class Section:
    """What one call from the control flow runs. A list among the `steps` runs if the step before it gave 1."""

    steps: list[BasicBlock | list[BasicBlock]] = field(default_factory=list)

    @property
    def blocks(self) -> list[BasicBlock]:
        return [block for step in self.steps for block in (step if isinstance(step, list) else [step])]


def _assignment(name: str, value: ast.expr) -> ast.stmt:
    return ast.fix_missing_locations(ast.Assign([ast.Name(name, ast.Store())], value))


def _taking(name: str) -> ast.stmt:
    return _assignment(name, ast.Name(ARGUMENT, ast.Load()))


class Outline:
    """`skeleton` is the function for Numba. In it, `run(n, frame, argument)` stands for `sections[n]`.

    `preamble` is the text outside the functions. No basic block grows much beyond `longest` operations.
    """

    def __init__(self, text: str, longest: float) -> None:
        body = ast.parse(text).body
        self._functions = {node.name: node.body for node in body if isinstance(node, ast.FunctionDef)}
        self._outlined: dict[str, list[str]] = {}
        self._longest = longest
        self.preamble = [node for node in body if not isinstance(node, ast.FunctionDef)]
        self.sections: list[Section] = []
        lines = [
            "frame = open_frame(table)",
            *self._outline([_taking("table")], "table"),
            *self._outline([_taking("tiles"), *self._functions.pop("kernel")], "tiles"),
        ]
        self.skeleton = "\n".join(["def kernel(table, tiles):", *_indented(lines)])

    def shared_names(self) -> set[str]:
        """The names that some basic block reads before it assigns them. Only those need a place in memory."""
        shared = set()
        for block in (block for section in self.sections for block in section.blocks):
            assigned: set[str] = set()
            for statement in block.statements:
                names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
                shared |= {name.id for name in names if isinstance(name.ctx, ast.Load)} - assigned
                assigned |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
        return shared

    def _outline(self, statements: list[ast.stmt], argument: str = "0") -> list[str]:
        """The skeleton's lines for these statements. Their first section is given the `argument`."""
        lines: list[str] = []
        section = Section()

        def call(result: ast.expr | None = None) -> str:
            """Ends the section, and gives the call that runs it."""
            nonlocal section, argument
            if result is not None:
                self._extend(section.steps, _assignment(RESULT, result))
            if not section.steps:
                return "pass"
            self.sections.append(section)
            text = f"run({len(self.sections) - 1}, frame, {argument})"
            section, argument = Section(), "0"
            return text

        for statement in statements:
            match statement:
                case ast.If(test, body, []) if all(map(self._is_straight, body)):
                    # Kept from Numba, as there may be one of these for each of hundreds of outputs.
                    self._extend(section.steps, _assignment(RESULT, test))
                    blocks: list[BasicBlock] = []
                    section.steps.append(blocks)
                    for inner in body:
                        self._extend(blocks, inner)
                case ast.If(test, body, otherwise):
                    lines += [f"if {call(test)}:", *_indented(self._outline(body))]
                    lines += ["else:", *_indented(self._outline(otherwise))]
                case ast.While(_, body):
                    lines += [call(), "while True:", *_indented(self._outline(body))]
                case ast.For(ast.Name(name), ast.Call(_, bounds), body):
                    counter = f"counter{statement.lineno}"
                    lines += [
                        call(),
                        f"for {counter} in range({', '.join(_bound(b) or call(b) for b in bounds)}):",
                    ]
                    lines += _indented(self._outline([_taking(name), *body], counter))
                case ast.Break():
                    lines += [call(), "break"]
                case ast.Expr(ast.Call(ast.Name(name))) if name in self._functions:
                    lines.append(call())
                    if name not in self._outlined:
                        self._outlined[name] = self._outline(self._functions[name])
                    lines += self._outlined[name]
                case _:
                    self._extend(section.steps, statement)
        return [*lines, call()]

    def _is_straight(self, statement: ast.stmt) -> bool:
        match statement:
            case ast.Expr(ast.Call(ast.Name(name))):
                return name not in self._functions
        return isinstance(statement, ast.Assign | ast.Pass)

    def _extend(
        self, steps: list[BasicBlock] | list[BasicBlock | list[BasicBlock]], statement: ast.stmt
    ) -> None:
        """Adds a statement to the last basic block, or to a new one if that is full."""
        block = steps[-1] if steps else None
        if not isinstance(block, BasicBlock) or block.operations >= self._longest:
            steps.append(block := BasicBlock())
        block.statements.append(statement)
        block.operations += sum(isinstance(node, ast.Name) for node in ast.walk(statement))


def _bound(node: ast.expr) -> str:
    """A loop's bound as text, if it is a plain number."""
    return ast.unparse(node) if isinstance(node, ast.Constant) else ""


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
