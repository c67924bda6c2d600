"""Arithmetic on one vector register, written with operators and emitted as LLVM instructions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from sweepcore.kernel.processor import processor


class Register:
    """A vector of doubles, of 64-bit integers or of truth values, at the builder's position."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Register | float) -> Register:
        if isinstance(other, Register):
            return other
        kind = self.value.type
        return Register(self.builder, ir.Constant(kind, [ir.Constant(kind.element, other)] * kind.count))

    def op(self, instruction: str, *others: Register | float) -> Register:
        values = [self.like(other).value for other in others]
        return Register(self.builder, getattr(self.builder, instruction)(self.value, *values))

    def intrinsic(self, name: str, *others: Register | float) -> Register:
        kind = self.value.type
        full_name = f"llvm.{name}.v{kind.count}f64"
        module = self.builder.module
        function = module.globals.get(full_name) or ir.Function(
            module, ir.FunctionType(kind, [kind] * (1 + len(others))), full_name
        )
        values = [self.value, *(self.like(other).value for other in others)]
        return Register(self.builder, self.builder.call(function, values))

    def reinterpreted(self) -> Register:
        """The bits of doubles as integers, or the reverse."""
        kind = self.value.type
        element = ir.IntType(64) if isinstance(kind.element, ir.DoubleType) else ir.DoubleType()
        return Register(self.builder, self.builder.bitcast(self.value, ir.VectorType(element, kind.count)))

    def compare(self, relation: str, other: Register | float) -> Register:
        """As in IEEE 754, only != holds for NaN."""
        emit = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Register(self.builder, emit(relation, self.value, self.like(other).value))

    def choose(self, yes: Register | float, no: Register | float) -> Register:
        kind = ir.VectorType(ir.DoubleType(), self.value.type.count)
        model = Register(self.builder, ir.Constant(kind, None))
        return self.op("select", model.like(yes), model.like(no))

    def fma(self, factor: Register | float, term: Register | float) -> Register:
        if processor().fused:
            return self.intrinsic("fma", factor, term)
        return self * factor + term

    def __add__(self, other: Register | float) -> Register:
        return self.op("fadd", other)

    def __sub__(self, other: Register | float) -> Register:
        return self.op("fsub", other)

    def __mul__(self, other: Register | float) -> Register:
        return self.op("fmul", other)

    def __truediv__(self, other: Register | float) -> Register:
        return self.op("fdiv", other)

    def __neg__(self) -> Register:
        return self.op("fneg")

    def __abs__(self) -> Register:
        return self.intrinsic("fabs")

    def __lt__(self, other: Register | float) -> Register:
        return self.compare("<", other)

    def __gt__(self, other: Register | float) -> Register:
        return self.compare(">", other)

    def __and__(self, other: Register | int) -> Register:
        return self.op("and_", other)

    def __or__(self, other: Register | int) -> Register:
        return self.op("or_", other)

    def at_least(self, low: Register | float) -> Register:
        """One instruction; a NaN in self is kept, and one in `low` ignored."""
        return (self < low).choose(low, self)

    def at_most(self, high: Register | float) -> Register:
        return (self > high).choose(high, self)

    def polynomial(self, coefficients: Sequence[float]) -> Register:
        """Lowest power first. Even and odd powers go apart, which halves the chain of dependencies."""
        square = self * self
        halves = []
        for terms in (coefficients[0::2], coefficients[1::2]):
            value = self.like(terms[-1])
            for term in reversed(terms[:-1]):
                value = value.fma(square, term)
            halves.append(value)
        return halves[1].fma(self, halves[0])
