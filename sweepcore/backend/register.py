"""Arithmetic on one vector register, written with operators and emitted as LLVM instructions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from llvmlite import ir

from sweepcore.backend.processor import processor

DOUBLE = ir.DoubleType()


def register_type(builder: Any) -> Any:
    """The vector of doubles in the kernel that is being built. `Lowering` gives its module this."""
    return builder.module.register_type


@lru_cache(maxsize=4096)
def _constant(value: float, sign: float, integer: bool, width: int) -> Any:
    """Constants are slow to build and to print. `sign` keeps 0.0 and -0.0 apart."""
    kind = ir.VectorType(ir.IntType(64) if integer else DOUBLE, width)
    return ir.Constant(kind, [ir.Constant(kind.element, value)] * kind.count)


class Register:
    """A vector of doubles, of 64-bit integers or of truth values, at the builder's position.

    Python numbers may stand for the other operands. Comparisons give truth values, for `choose`, `&` and `|`.
    """

    def __init__(self, builder: Any, value: Any, truth: Register | None = None) -> None:
        self.builder, self.value, self._truth = builder, value, truth

    @classmethod
    def constant(cls, builder: Any, value: float, *, integer: bool = False) -> Register:
        return cls(builder, _constant(value, math.copysign(1, value), integer, register_type(builder).count))

    def like(self, other: Register | float) -> Register:
        """A register as it is, or a number as a register of this one's type."""
        if isinstance(other, Register):
            return other
        return self.constant(self.builder, other, integer=self.value.type.element == ir.IntType(64))

    def op(self, instruction: str, *others: Register | float) -> Register:
        """One LLVM instruction, by the name of its method in llvmlite's builder: "shl", say."""
        values = [self.like(other).value for other in others]
        return Register(self.builder, getattr(self.builder, instruction)(self.value, *values))

    def intrinsic(self, name: str, *others: Register | float) -> Register:
        """One of LLVM's intrinsics on doubles: "sqrt", say. It must be one that the processor has an instruction for."""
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
        kind = ir.VectorType(
            ir.IntType(64) if self.value.type.element == DOUBLE else DOUBLE, self.value.type.count
        )
        return Register(self.builder, self.builder.bitcast(self.value, kind))

    def compare(self, relation: str, other: Register | float) -> Register:
        """Truth values for a relation such as "<=". As in IEEE 754, only != holds for NaN."""
        emit = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Register(self.builder, emit(relation, self.value, self.like(other).value))

    def choose(self, yes: Register | float, no: Register | float) -> Register:
        """`yes` where these truth values hold, and `no` elsewhere."""
        sides = (x if isinstance(x, Register) else self.constant(self.builder, x) for x in (yes, no))
        return self.op("select", *sides)

    def as_number(self) -> Register:
        """Truth values as 1 and 0, which is how expressions hold them."""
        return Register(self.builder, self.choose(1.0, 0.0).value, self)

    def holds(self) -> Register:
        """The truth values of these numbers: anything but 0 holds."""
        return self._truth or self.compare("!=", 0.0)

    def fma(self, factor: Register | float, term: Register | float) -> Register:
        """self * factor + term, rounded once where the processor can."""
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
        """A maximum in one instruction. A NaN in self is kept, and one in `low` is ignored."""
        return (self < low).choose(low, self)

    def at_most(self, high: Register | float) -> Register:
        """A minimum in one instruction. A NaN in self is kept, and one in `high` is ignored."""
        return (self > high).choose(high, self)

    def maximum(self, other: Register) -> Register:
        """The greater one, or NaN if either is."""
        return other.compare("==", other).choose(self.at_least(other), other)

    def minimum(self, other: Register) -> Register:
        """The lesser one, or NaN if either is."""
        return other.compare("==", other).choose(self.at_most(other), other)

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
