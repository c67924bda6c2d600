"""Emits the LLVM code of a kernel's sections, by running their statements on `Lanes`.

Variables that outlive a basic block lie in a frame. Usually every section is inlined into the control flow, and
LLVM then keeps the frame in registers. In a compact kernel the frame stays in memory and each basic block is a
function of its own, since LLVM's time grows faster than a function's length.
"""

import ast
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from llvmlite import ir

from sweepcore.backend import factors, gathering, lanes, memory, routines, variates
from sweepcore.backend.lanes import INT64, Integer, Lanes, RunTimeValue, broadcast, lanewise
from sweepcore.backend.loops import counting
from sweepcore.backend.ordering import reorder
from sweepcore.backend.outline import ARGUMENT, RESULT, BasicBlock, Conditional, Outline, Repetition, Section
from sweepcore.backend.register import DOUBLE, register_type
from sweepcore.backend.source import Source

FRAME = DOUBLE.as_pointer()
SECTION = ir.FunctionType(INT64, [FRAME, INT64])
# In a compact kernel, a function of more instructions than this is called, and not copied into each use.
_LONGEST_INLINED = 8
# These stand in many places, and are long enough that a call costs little beside them.
_ALWAYS_CALLED = ("look_up", "piece", "binomial", "poisson")
_ROUTINES = (
    *(routines.sparse_product, routines.dense_product, routines.weighted_sum, routines.weighted_sums),
    *(routines.sum_along, routines.largest_along, routines.store_series, routines.root, routines.turn),
    *(gathering.look_up, gathering.piece, variates.binomial, variates.poisson),
    *(routines.fill_series, gathering.scatter_series, routines.rotate_series),
    *(factors.store_columns, factors.factorise, factors.solve_factorised),
)


class _WorkspaceRow(NamedTuple):
    row: int


class Lowering:
    """Fills `module` with a function for each section. The frame needs room for `frame_size` registers."""

    def __init__(self, source: Source, outline: Outline, module: Any) -> None:
        self.source, self.module = source, module
        module.register_type = ir.VectorType(DOUBLE, source.register_width)
        self.frame_size = 0
        self._shared = outline.shared_names() | {"work"}
        self._slots: dict[str, tuple[int, RunTimeValue]] = {}
        self._called: dict[object, tuple[Any, RunTimeValue | None]] = {}
        self.constants: dict[str, Any] = {"INF": math.inf, "NAN": math.nan}
        exec(_compiled(outline.preamble), {"workspace": _WorkspaceRow}, self.constants)
        for number, section in enumerate(outline.sections):
            builder = self._function(
                section_name(number), SECTION, "noinline" if source.compact else "alwaysinline"
            )
            builder.ret(self._section(builder, section, _argument(builder)).value)
        reorder(module)

    def _function(self, name: str, kind: Any, attribute: str) -> Any:
        """A builder at the start of a new function."""
        function = ir.Function(self.module, kind, name)
        function.attributes.add(attribute)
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
                case Repetition(stop, body):
                    with counting(builder, 0, stop) as counter:
                        self._section(builder, body, counter)
                case BasicBlock() if self.source.compact:
                    inner = self._function(self.module.get_unique_name("block"), SECTION, "noinline")
                    inner.function.args[0].add_attribute("noalias")
                    inner.ret(self._block(inner, part, _argument(inner)).value)
                    result = Integer(
                        builder, [builder.call(inner.function, [builder.function.args[0], argument.value])]
                    )
                case BasicBlock():
                    result = self._block(builder, part, argument)
        return result

    def _block(self, builder: Any, block: BasicBlock, argument: Integer) -> Integer:
        names = _Namespace(self, builder, argument)
        exec(_compiled(block.statements), {"__builtins__": {}}, names)
        return Integer.of(builder, names.get(RESULT, 0))

    def store(self, builder: Any, name: str, value: RunTimeValue) -> None:
        """Keeps a variable's new value, if another basic block may read it."""
        if name not in self._shared:
            return
        if name not in self._slots:
            self._slots[name] = self.frame_size, value
            self.frame_size += len(value.values)
        value.store(builder, self._addresses(builder, name))

    def load(self, builder: Any, name: str) -> RunTimeValue | None:
        """A variable that an earlier basic block assigned, or None if there is no such variable."""
        if name not in self._slots:
            return None
        return self._slots[name][1].loaded(builder, self._addresses(builder, name))

    def _addresses(self, builder: Any, name: str) -> list[Any]:
        first, model = self._slots[name]
        frame = builder.bitcast(builder.function.args[0], register_type(builder).as_pointer())
        return [
            builder.bitcast(builder.gep(frame, [INT64(first + i)], inbounds=True), part.type.as_pointer())
            for i, part in enumerate(model.values)
        ]

    def call_shared(self, builder: Any, name: str, emit: Callable[..., Any], args: Sequence[Any]) -> Any:
        """Calls the one copy of a function that gives lanes or nothing, and emits that copy if it is new."""
        args = [Integer.of(builder, arg) if isinstance(arg, int) else arg for arg in args]
        parts = [part for arg in args for part in arg.values]
        key = name, len(args)
        returned = ir.ArrayType(register_type(builder), self.source.registers)
        if key not in self._called:
            kind = ir.FunctionType(returned, [part.type for part in parts])
            inner = self._function(self.module.get_unique_name(name), kind, "noinline")
            given = iter(inner.function.args)
            result = emit(*(arg.like(inner, [next(given) for _ in arg.values]) for arg in args))
            value = returned(ir.Undefined)
            for i, register in enumerate(() if result is None else result.registers):
                value = inner.insert_value(value, register.value, i)
            inner.ret(value)
            self._called[key] = inner.function, result
        function, model = self._called[key]
        value = builder.call(function, parts)
        return (
            None
            if model is None
            else Lanes(builder, [builder.extract_value(value, i) for i in range(returned.count)])
        )


class _Namespace(dict[str, Any]):
    """What names mean while the statements of one basic block run."""

    def __init__(self, lowering: Lowering, builder: Any, argument: Integer) -> None:
        self._lowering, self._builder, self._source = lowering, builder, lowering.source
        registers = self._source.registers
        super().__init__(
            {ARGUMENT: argument},
            lanes=lambda x: x.rounded() if isinstance(x, Lanes) else broadcast(builder, x, registers),
            rows=partial(memory.Rows.from_table, registers),
            doubles=partial(memory.Doubles.from_table, registers),
            integers=partial(memory.Integers.from_table, registers),
            short_integers=partial(memory.ShortIntegers.from_table, registers),
            flush_subnormals=partial(memory.flush_subnormals, builder),
            **{f.__name__: f for f in (memory.restore_subnormals, memory.is_set)},
            **{
                f.__name__: partial(self._call, f.__name__, f, False)
                for f in (lanes.leading, lanes.some, lanes.none, lanes.least)
            },
            **{f.__name__: partial(self._call, f.__name__, f, True) for f in _ROUTINES},
        )

    def __setitem__(self, name: str, value: Any) -> None:
        value = self._settled(value)
        super().__setitem__(name, value)
        if isinstance(value, RunTimeValue):
            self._lowering.store(self._builder, name, value)

    def __missing__(self, name: str) -> Any:
        value: Any = self._lowering.load(self._builder, name)
        if value is None and name in self._source.functions:
            emit, cost = self._source.functions[name]
            value = partial(self._call, name, partial(lanewise, emit), cost > _LONGEST_INLINED)
        elif value is None:
            value = self._lowering.constants[name]
            if isinstance(value, _WorkspaceRow):
                value = self["work"] + value.row
            elif isinstance(value, list):
                value = memory.constant_array(self._builder, name, value, self._source.registers)
        super().__setitem__(name, value)
        return value

    def _settled(self, value: Any) -> Any:
        """A real number as lanes, and a product as its rounded value."""
        if isinstance(value, float):
            return broadcast(self._builder, value, self._source.registers)
        return value.rounded() if isinstance(value, Lanes) else value

    def _call(self, name: str, emit: Callable[..., Any], is_long: bool, *args: Any) -> Any:
        settled = list(map(self._settled, args))
        if (is_long and self._source.compact) or name in _ALWAYS_CALLED:
            return self._lowering.call_shared(self._builder, name, emit, settled)
        return emit(*settled)


def _argument(builder: Any) -> Integer:
    """What the section or basic block that is being built is called with, after the frame."""
    return Integer(builder, builder.function.args[1:])


def section_name(number: int) -> str:
    return f"section{number}"


def _compiled(statements: list[ast.stmt]) -> Any:
    return compile(ast.Module(statements, []), "<kernel>", "exec")
