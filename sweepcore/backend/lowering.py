"""Emits the LLVM code of a kernel's sections, by executing their statements in Python, once, on `Lanes`.

Variables that outlive a basic block lie in a frame. Usually every section is inlined into the control flow, and
LLVM then keeps the frame in registers. In a compact kernel the frame stays in memory and each basic block is a
function of its own, since LLVM's time grows faster than a function's length.
"""

import ast
import math
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from llvmlite import ir

from sweepcore.backend.emit import lanes, memory
from sweepcore.backend.emit.lanes import Integer, Lanes, RunTimeValue, broadcast, lanewise
from sweepcore.backend.emit.loops import counting
from sweepcore.backend.emit.ordering import reorder
from sweepcore.backend.emit.register import DOUBLE, INT64
from sweepcore.backend.outline import ARGUMENT, RESULT, BasicBlock, Conditional, CountedLoop, Outline, Section
from sweepcore.backend.source import ROUTINES, Source

FRAME_TYPE = DOUBLE.as_pointer()
# A section takes the frame and an integer argument, and gives an integer result.
SECTION_TYPE = ir.FunctionType(INT64, [FRAME_TYPE, INT64])
# In a compact kernel, a function of more instructions than this is called, and not copied into each use.
_LONGEST_INLINED = 8
# Routines that stand in many places, and are long enough that a call costs little beside them.
_ALWAYS_CALLED = ("look_up", "piece", "binomial", "poisson", "perron_weights")
_ROUTINES = {
    name: getattr(import_module(f"sweepcore.backend.routines.{file}"), name)
    for file, names in ROUTINES.items()
    for name in names
}


class _WorkspaceRow(NamedTuple):
    row: int


class _Literal(NamedTuple):
    position: int


class Lowering:
    """Fills `module` with a function for each section. The frame needs room for `frame_size` registers."""

    def __init__(self, source: Source, outline: Outline, module: Any) -> None:
        self.source, self.module = source, module
        module.register_type = ir.VectorType(DOUBLE, source.register_width)
        module.register_count = source.registers
        self.frame_size = 0
        self._shared_names = outline.shared_names
        # Each variable's first register in the frame, and a value of its type.
        self._variables: dict[str, tuple[int, RunTimeValue]] = {}
        # The one copy of each called function, by name and number of arguments, and whether it gives lanes.
        self._copies: dict[tuple[str, int], tuple[Any, bool]] = {}
        # The frame as an array of registers, in each of LLVM's basic blocks.
        self._typed_frames: dict[Any, Any] = {}
        self.constants: dict[str, Any] = {"INF": math.inf, "NAN": math.nan}
        exec(_bytecode(outline.preamble), {"workspace": _WorkspaceRow, "literal": _Literal}, self.constants)
        inlining = "noinline" if source.compact else "alwaysinline"
        for number, section in enumerate(outline.sections):
            builder = self._function(section_name(number), SECTION_TYPE, inlining)
            builder.ret(self._section(builder, section, _argument(builder)).value)
        if source.registers > 1:
            reorder(module)

    def _function(self, name: str, signature: Any, inlining: str) -> Any:
        """A builder at the start of a new function."""
        function = ir.Function(self.module, signature, name)
        function.attributes.add(inlining)
        function.attributes.add("nounwind")
        return ir.IRBuilder(function.append_basic_block())

    def _section(self, builder: Any, section: Section, argument: Integer) -> Integer:
        """Emits a section, and gives the result of its last basic block."""
        result = Integer.of(builder, 0)
        for part in section:
            match part:
                case Conditional(body):
                    with builder.if_then(result.is_true()):
                        self._section(builder, body, argument)
                case CountedLoop(stop, body):
                    with counting(builder, 0, stop) as counter:
                        self._section(builder, body, counter)
                case BasicBlock() if self.source.compact:
                    inner = self._function(self.module.get_unique_name("block"), SECTION_TYPE, "noinline")
                    _frame(inner).add_attribute("noalias")
                    inner.ret(self._block(inner, part, _argument(inner)).value)
                    call = builder.call(inner.function, [_frame(builder), argument.value])
                    result = Integer(builder, [call])
                case BasicBlock():
                    result = self._block(builder, part, argument)
        return result

    def _block(self, builder: Any, block: BasicBlock, argument: Integer) -> Integer:
        names = _Namespace(self, builder, argument)
        exec(_bytecode(block.statements), {"__builtins__": {}}, names)
        return Integer.of(builder, names.get(RESULT, 0))

    def store(self, name: str, value: RunTimeValue) -> None:
        """Keeps a variable's new value, if another basic block may read it."""
        if name not in self._shared_names:
            return
        if name not in self._variables:
            self._variables[name] = self.frame_size, value
            self.frame_size += len(value.values)
        value.store(self._addresses(value.builder, *self._variables[name]))

    def load(self, builder: Any, name: str) -> RunTimeValue | None:
        """A variable that an earlier basic block assigned, or None if there is no such variable."""
        if name not in self._variables:
            return None
        first, prototype = self._variables[name]
        return prototype.load(builder, self._addresses(builder, first, prototype))

    def _addresses(self, builder: Any, first: int, prototype: RunTimeValue) -> list[Any]:
        if (frame := self._typed_frames.get(builder.block)) is None:
            frame = builder.bitcast(_frame(builder), self.module.register_type.as_pointer())
            self._typed_frames[builder.block] = frame
        return [
            builder.bitcast(builder.gep(frame, [INT64(offset)], inbounds=True), part.type.as_pointer())
            for offset, part in enumerate(prototype.values, first)
        ]

    def call_shared(self, builder: Any, name: str, emit: Callable[..., Any], args: Sequence[Any]) -> Any:
        """Calls the one copy of a function that gives lanes or nothing, and emits that copy if it is new."""
        args = [Integer.of(builder, arg) if isinstance(arg, int) else arg for arg in args]
        if (key := (name, len(args))) not in self._copies:
            self._copies[key] = self._emit_copy(name, emit, args)
        function, gives_lanes = self._copies[key]
        result = builder.call(function, [part for arg in args for part in arg.values])
        if not gives_lanes:
            return None
        return Lanes(builder, [builder.extract_value(result, i) for i in range(self.source.registers)])

    def _emit_copy(self, name: str, emit: Callable[..., Any], args: Sequence[Any]) -> tuple[Any, bool]:
        """A function that takes the parts of such arguments and returns an array of registers."""
        returned = ir.ArrayType(self.module.register_type, self.source.registers)
        signature = ir.FunctionType(returned, [part.type for arg in args for part in arg.values])
        builder = self._function(self.module.get_unique_name(f"shared_{name}"), signature, "noinline")
        parts = iter(builder.function.args)
        result = emit(*(type(arg)(builder, [next(parts) for _ in arg.values]) for arg in args))
        array = returned(ir.Undefined)
        if result is not None:
            for i, register in enumerate(result.registers):
                array = builder.insert_value(array, register.value, i)
        builder.ret(array)
        return builder.function, result is not None


class _Namespace(dict[str, Any]):
    """What names mean while one basic block's statements run. To read or assign a variable emits its load or store."""

    def __init__(self, lowering: Lowering, builder: Any, argument: Integer) -> None:
        self._lowering, self._builder, self._source = lowering, builder, lowering.source
        super().__init__(
            {ARGUMENT: argument},
            lanes=lambda x: broadcast(builder, x).rounded(),
            rows=memory.Rows.from_slot,
            doubles=memory.Doubles.from_slot,
            integers=memory.Integers.from_slot,
            short_integers=memory.ShortIntegers.from_slot,
            flush_subnormals=partial(memory.flush_subnormals, builder),
            restore_subnormals=memory.restore_subnormals,
            is_set=memory.is_set,
            leading=lambda x: lanes.leading(self._operand(x)),
            some=lambda x: lanes.some(self._operand(x)),
            none=lambda x: lanes.none(self._operand(x)),
            least=lambda x: lanes.least(self._operand(x)),
        )

    def __setitem__(self, name: str, value: Any) -> None:
        value = self._operand(value)
        super().__setitem__(name, value)
        if isinstance(value, RunTimeValue):
            self._lowering.store(name, value)

    def __missing__(self, name: str) -> Any:
        value = self._meaning(name)
        super().__setitem__(name, value)
        return value

    def _meaning(self, name: str) -> Any:
        """A variable of an earlier basic block, a function, or a constant."""
        if (variable := self._lowering.load(self._builder, name)) is not None:
            return variable
        if name in _ROUTINES:
            return partial(self._call, name, _ROUTINES[name], True)
        if name in self._source.functions:
            emit, cost = self._source.functions[name]
            return partial(self._call, name, partial(lanewise, emit), cost > _LONGEST_INLINED)
        constant = self._lowering.constants[name]
        if isinstance(constant, _WorkspaceRow):
            return self["work"] + constant.row
        if isinstance(constant, _Literal):
            return self["literals"][constant.position]
        if isinstance(constant, list):
            return memory.constant_array(self._builder, name, constant)
        return constant

    def _operand(self, value: Any) -> Any:
        """A value that is fit to store or pass on: a float becomes lanes, and a pending product is rounded."""
        return broadcast(self._builder, value).rounded() if isinstance(value, float | Lanes) else value

    def _call(self, name: str, emit: Callable[..., Any], is_long: bool, *args: Any) -> Any:
        operands = list(map(self._operand, args))
        if (is_long and self._source.compact) or name in _ALWAYS_CALLED:
            return self._lowering.call_shared(self._builder, name, emit, operands)
        return emit(*operands)


def _frame(builder: Any) -> Any:
    return builder.function.args[0]


def _argument(builder: Any) -> Integer:
    return Integer(builder, builder.function.args[1:])


def section_name(number: int) -> str:
    return f"section{number}"


def _bytecode(statements: list[ast.stmt]) -> Any:
    return compile(ast.Module(statements, []), "<kernel>", "exec")
