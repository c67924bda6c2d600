"""A Numba type that holds one number for each point of a tile, in a few vector registers.

Arithmetic on it is vector instructions by construction, so a kernel cannot fall back to scalar code.
Truth is 1 or 0, as in the expression language; LLVM turns that back into masks.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from sweepcore.kernel import vectormath
from sweepcore.kernel.processor import processor
from sweepcore.kernel.register import Register

VECTOR = ir.VectorType(ir.DoubleType(), processor().register)
INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, registers: int) -> None:
        self.registers = registers
        super().__init__(f"Lanes{registers}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(VECTOR, kind.registers))


def split(context: Any, builder: Any, value: Any, kind: Any, registers: int) -> list[Register]:
    """The registers of lanes, or of a scalar that stands for the same number in every lane."""
    if isinstance(kind, Lanes):
        parts = getattr(value, "parts", None) or [builder.extract_value(value, i) for i in range(registers)]
        return [Register(builder, part) for part in parts]
    scalar = context.cast(builder, value, kind, types.float64)
    vector = builder.insert_element(VECTOR(None), scalar, INT32(0))
    everywhere = ir.VectorType(INT32, VECTOR.count)(None)
    return [Register(builder, builder.shuffle_vector(vector, vector, everywhere))] * registers


def join(builder: Any, registers: list[Register]) -> Any:
    value = ir.ArrayType(VECTOR, len(registers))(None)
    for i, register in enumerate(registers):
        value = builder.insert_value(value, register.value, i)
    value.parts = [register.value for register in registers]
    return value


@lower_cast(types.Number, Lanes)
def _everywhere(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    return join(builder, split(context, builder, value, source, target.registers))


def declare(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    """Add a signature to a function: `typer` gives one for the argument types that it accepts."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], keywords: object) -> Any:
            return typer(*args)

    infer_global(function, types.Function(Template))


def _lanewise(function: Callable[..., Any], count: int, emit: Callable[..., Register]) -> None:
    """Teach Numba a function of lanes and scalars, given what it does to one register."""

    def typer(*args: Any) -> Any:
        lanes = [arg for arg in args if isinstance(arg, Lanes)]
        return signature(lanes[0], *args) if lanes and len(args) == count else None

    def lower(context: Any, builder: Any, call: Any, args: tuple[Any, ...]) -> Any:
        width = call.return_type.registers
        columns = [split(context, builder, *pair, width) for pair in zip(args, call.args, strict=True)]
        return join(builder, [emit(*registers) for registers in zip(*columns, strict=True)])

    declare(function, typer)
    for pattern in range(1, 2**count):
        lower_builtin(function, *(Lanes if pattern >> i & 1 else types.Number for i in range(count)))(lower)


def _function(count: int, emit: Callable[..., Register]) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        raise NotImplementedError("this exists only in compiled code")

    _lanewise(function, count, emit)
    return function


def _factors(x: Register) -> list[Register]:
    product = getattr(x.value, "opname", "") == "fmul"
    return [Register(x.builder, operand) for operand in x.value.operands] if product else []


def _add(a: Register, b: Register, *, subtract: bool = False) -> Register:
    # Fused here and not by LLVM's `contract` flag, which may round two copies of one line differently.
    if factors := _factors(b):
        return (-factors[0] if subtract else factors[0]).fma(factors[1], a)
    if factors := _factors(a):
        return factors[0].fma(factors[1], -b if subtract else b)
    return a - b if subtract else a + b


def _holds(x: Register) -> Register:
    return x.compare("!=", 0.0)


def _truth(test: Callable[..., Register]) -> Callable[..., Register]:
    return lambda *args: test(*args).choose(1.0, 0.0)


def _comparison(relation: str) -> Callable[..., Register]:
    return _truth(lambda a, b: a.compare(relation, b))


_lanewise(operator.add, 2, _add)
_lanewise(operator.sub, 2, lambda a, b: _add(a, b, subtract=True))
_lanewise(operator.mul, 2, operator.mul)
_lanewise(operator.truediv, 2, operator.truediv)
_lanewise(operator.neg, 1, operator.neg)
_lanewise(abs, 1, abs)
_lanewise(operator.lt, 2, _comparison("<"))
_lanewise(operator.le, 2, _comparison("<="))
_lanewise(operator.eq, 2, _comparison("=="))
_lanewise(operator.ne, 2, _comparison("!="))
_lanewise(operator.and_, 2, _truth(lambda a, b: _holds(a) & _holds(b)))
_lanewise(operator.or_, 2, _truth(lambda a, b: _holds(a) | _holds(b)))
_lanewise(operator.invert, 1, _truth(lambda a: a.compare("==", 0.0)))

where = _function(3, lambda condition, yes, no: _holds(condition).choose(yes, no))
at_least = _function(2, Register.at_least)
at_most = _function(2, Register.at_most)
maximum = _function(2, lambda a, b: b.compare("==", b).choose(a.at_least(b), b))
minimum = _function(2, lambda a, b: b.compare("==", b).choose(a.at_most(b), b))
sqrt = _function(1, lambda x: x.intrinsic("sqrt"))
floor = _function(1, lambda x: x.intrinsic("floor"))
exp = _function(1, vectormath.exp)
expm1 = _function(1, vectormath.expm1)
log = _function(1, vectormath.log)
rough_log = _function(1, vectormath.rough_log)
sin = _function(1, vectormath.sin)
cos = _function(1, vectormath.cos)
tanh = _function(1, vectormath.tanh)
power = _function(2, vectormath.power)


@intrinsic
def leading(typing: Any, lanes: Any) -> Any:
    """The first register in place of every register. What is computed from such values is computed once."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return join(builder, split(context, builder, args[0], lanes, lanes.registers)[:1] * lanes.registers)

    return lanes(lanes), emit


@intrinsic
def some(typing: Any, lanes: Any) -> Any:
    """Whether it holds in any lane."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        masks = map(_holds, split(context, builder, args[0], lanes, lanes.registers))
        bits = builder.bitcast(reduce(operator.or_, masks).value, ir.IntType(VECTOR.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), emit


@intrinsic
def least(typing: Any, lanes: Any) -> Any:
    """The least count in any lane, as an integer."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        low = reduce(Register.at_most, split(context, builder, args[0], lanes, lanes.registers))
        for level in range(VECTOR.count.bit_length() - 1):
            swap = ir.VectorType(INT32, VECTOR.count)([i ^ (1 << level) for i in range(VECTOR.count)])
            low = low.at_most(Register(builder, builder.shuffle_vector(low.value, low.value, swap)))
        return builder.fptosi(builder.extract_element(low.value, INT32(0)), ir.IntType(64))

    return types.int64(lanes), emit
