"""How a kernel reaches its arrays: through a table of addresses, with nothing of Numba's runtime."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.misc import CPointer
from numba.core.typing.templates import AttributeTemplate, infer_getattr, signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from sweepcore.kernel.lanes import INT32, VECTOR, Lanes, declare, join, split
from sweepcore.kernel.processor import processor
from sweepcore.kernel.register import Register

TABLE = CPointer(types.int64)
# MXCSR's flush-to-zero and denormals-are-zero bits.
FLUSH_SUBNORMALS = 0x8040


class Rows(types.Type):
    """Points at consecutive lanes, such as one for each patch."""

    def __init__(self, registers: int) -> None:
        self.lanes = Lanes(registers)
        super().__init__(f"Rows{registers}")


@register_model(Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Rows) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, kind.lanes.registers).as_pointer())


def _method(function: Any, result: Any) -> None:
    def typer(rows: Any, *args: Any) -> Any:
        return signature(result(rows), rows, types.int64, *args[1:]) if isinstance(rows, Rows) else None

    declare(function, typer)


_method(operator.getitem, lambda rows: rows.lanes)
_method(operator.setitem, lambda rows: types.none)
_method(operator.add, lambda rows: rows)


def _addresses(builder: Any, call: Any, args: Any) -> list[Any]:
    return [builder.gep(args[0], [args[1], INT32(i)]) for i in range(call.args[0].lanes.registers)]


@lower_builtin(operator.getitem, Rows, types.Integer)
def _load(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return join(
        builder, [Register(builder, builder.load(a, align=8)) for a in _addresses(builder, call, args)]
    )


@lower_builtin(operator.setitem, Rows, types.Integer, types.Any)
def _store(context: Any, builder: Any, call: Any, args: Any) -> Any:
    addresses = _addresses(builder, call, args)
    registers = split(context, builder, args[2], call.args[2], len(addresses))
    for register, address in zip(registers, addresses, strict=True):
        builder.store(register.value, address, align=8)
    return context.get_dummy_value()


@lower_builtin(operator.add, Rows, types.Integer)
def _advance(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return builder.gep(args[0], [args[1]])


class Variables(types.Type):
    """A namespace of lanes, which LLVM keeps in registers.

    Plain local variables would do, but Numba's time to compile grows with the square of their number.
    """

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        super().__init__(f"Variables{lanes.registers}")


register_model(Variables)(models.OpaqueModel)


@infer_getattr
class _VariableTypes(AttributeTemplate):
    key = Variables

    def generic_resolve(self, variables: Variables, name: str) -> Lanes:
        return variables.lanes


def _slots(builder: Any, variables: Variables, name: str) -> list[Any]:
    slots = vars(builder.function).setdefault("lane_variables", {})
    if name not in slots:
        slots[name] = [cgutils.alloca_once(builder, VECTOR) for _ in range(variables.lanes.registers)]
    return list(slots[name])


@lower_getattr_generic(Variables)
def _get(context: Any, builder: Any, kind: Variables, value: Any, name: str) -> Any:
    return join(builder, [Register(builder, builder.load(slot)) for slot in _slots(builder, kind, name)])


@lower_setattr_generic(Variables)
def _set(context: Any, builder: Any, call: Any, args: Any, name: str) -> None:
    slots = _slots(builder, call.args[0], name)
    for register, slot in zip(split(context, builder, args[1], call.args[1], len(slots)), slots, strict=True):
        builder.store(register.value, slot)


@intrinsic
def variables(typing: Any, rows: Any) -> Any:
    """The function's namespace of variables as wide as these rows."""
    return Variables(rows.lanes)(rows), lambda context, builder, call, args: context.get_dummy_value()


def _pointer(kind: Any) -> Any:
    """A function that reads entry `index` of the table as an address, moved on by `tile` strides."""

    @intrinsic
    def read(typing: Any, table: Any, index: Any, tile: Any) -> Any:
        def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
            entry = builder.gep(args[0], [builder.add(args[1], args[1])])
            base, stride = builder.load(entry), builder.load(builder.gep(entry, [INT32(1)]))
            address = builder.add(base, builder.mul(stride, args[2]))
            return builder.inttoptr(address, context.get_value_type(kind))

        return kind(TABLE, types.int64, types.int64), emit

    return read


def rows_reader(registers: int) -> Any:
    return _pointer(Rows(registers))


doubles = _pointer(CPointer(types.float64))
integers = _pointer(CPointer(types.int32))


@intrinsic
def fill(typing: Any, rows: Any, scalar: Any) -> Any:
    """One number in every lane, as wide as these rows."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return join(builder, split(context, builder, args[1], scalar, rows.lanes.registers))

    return rows.lanes(rows, scalar), emit


@intrinsic
def raised(typing: Any, flag: Any) -> Any:
    """Reads a flag that another thread may set, afresh each time."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.icmp_signed("!=", builder.load_atomic(args[0], "monotonic", 4), INT32(0))

    return types.boolean(flag), emit


@intrinsic
def float_mode(typing: Any, flush: Any) -> Any:
    """Sets whether this thread treats subnormal numbers as zero, and returns the setting it had.

    Steep powers and dying epidemics reach subnormals, on which some x86 processors crawl.
    """

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        if not processor().x86:
            return INT32(0)
        slot = cgutils.alloca_once(builder, INT32)
        # This aligns the whole frame. Otherwise LLVM spills registers across cache lines, at half the speed.
        slot.align = 64
        address = builder.bitcast(slot, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [address])
        before = builder.load(slot)
        builder.store(builder.or_(builder.and_(before, INT32(~FLUSH_SUBNORMALS)), args[0]), slot)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [address])
        return builder.and_(before, INT32(FLUSH_SUBNORMALS))

    return types.int32(types.int32), emit
