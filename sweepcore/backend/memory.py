"""How a kernel reaches its arrays: through a table of addresses, with nothing of Numba's runtime."""

from collections.abc import Sequence
from typing import Any, Self

from llvmlite import ir

from sweepcore.backend.lanes import INT32, INT64, Integer, Lanes, RunTimeValue, broadcast
from sweepcore.backend.ordering import load_registers, store_registers
from sweepcore.backend.processor import processor
from sweepcore.backend.register import register_type

# MXCSR's flush-to-zero and denormals-are-zero bits.
_FLUSH_SUBNORMALS = 0x8040


class Pointer(RunTimeValue):
    """The address of an array. Adding to it moves it on by whole items. Lanes span `registers` registers."""

    item: Any

    def __init__(self, builder: Any, values: Sequence[Any], registers: int) -> None:
        super().__init__(builder, values)
        self.registers = registers

    @classmethod
    def item_type(cls, builder: Any) -> Any:
        return cls.item

    @classmethod
    def from_table(cls, registers: int, table: Integer, slot: int, tile: Integer | int = 0) -> Self:
        """An entry of the table is an address, and the bytes from one tile's part of that array to the next."""
        builder = table.builder
        entries = builder.inttoptr(table.value, INT64.as_pointer())
        base, stride = (
            Integer(builder, [builder.load(builder.gep(entries, [INT64(2 * slot + i)]))]) for i in range(2)
        )
        address = base + stride * tile if isinstance(tile, Integer) else base
        return cls(builder, [builder.inttoptr(address.value, cls.item_type(builder).as_pointer())], registers)

    def like(self, builder: Any, values: Sequence[Any]) -> Self:
        return type(self)(builder, values, self.registers)

    def _address(self, index: Integer | int) -> Any:
        return self.builder.gep(self.values[0], [Integer.of(self.builder, index).value], inbounds=True)

    def __add__(self, index: Integer | int) -> Self:
        return self.like(self.builder, [self._address(index)])


class Rows(Pointer):
    """An array of lanes, such as one row for each patch."""

    @classmethod
    def item_type(cls, builder: Any) -> Any:
        return register_type(builder)

    def _address(self, index: Integer | int) -> Any:
        return super()._address(index * self.registers if self.registers > 1 else index)

    def _registers(self, index: Integer | int) -> list[Any]:
        first = self._address(index)
        return [
            first,
            *(self.builder.gep(first, [INT64(i)], inbounds=True) for i in range(1, self.registers)),
        ]

    def __getitem__(self, index: Integer | int) -> Lanes:
        return Lanes(self.builder, load_registers(self.builder, self._registers(index), align=8))

    def __setitem__(self, index: Integer | int, value: Lanes | float) -> None:
        lanes = value if isinstance(value, Lanes) else broadcast(self.builder, value, self.registers)
        store_registers(self.builder, [x.value for x in lanes.registers], self._registers(index), align=8)


class Doubles(Pointer):
    """An array of numbers that all points share. An item is read into every lane."""

    item = ir.DoubleType()

    def __getitem__(self, index: Integer | int) -> Lanes:
        return broadcast(self.builder, self.builder.load(self._address(index)), self.registers)


class Integers(Pointer):
    """An array of 32-bit positions."""

    item = INT32

    def __getitem__(self, index: Integer | int) -> Integer:
        return Integer(self.builder, [self.builder.sext(self.builder.load(self._address(index)), INT64)])


class ShortIntegers(Integers):
    """An array of 16-bit positions, none negative."""

    item = ir.IntType(16)

    def __getitem__(self, index: Integer | int) -> Integer:
        return Integer(self.builder, [self.builder.zext(self.builder.load(self._address(index)), INT64)])


def constant_array(builder: Any, name: str, items: list[float], registers: int) -> Pointer:
    """A list of whole or of real numbers, as an array within the kernel's own code."""
    kind = Integers if all(isinstance(item, int) for item in items) else Doubles
    if name not in builder.module.globals:
        array = ir.GlobalVariable(builder.module, ir.ArrayType(kind.item, len(items)), name)
        array.initializer, array.global_constant, array.linkage = array.value_type(items), True, "internal"
    return kind(builder, [builder.gep(builder.module.globals[name], [INT32(0), INT32(0)])], registers)


def allocate(builder: Any, kind: Any) -> Any:
    """A place on the stack. LLVM keeps it in a register if it is made at the function's entry, as here."""
    block = builder.block
    builder.position_at_start(builder.function.entry_basic_block)
    address = builder.alloca(kind)
    builder.position_at_end(block)
    return address


def is_set(flag: Integers) -> Integer:
    """Reads a flag that another thread may set, afresh each time."""
    return Integer(
        flag.builder, [flag.builder.zext(flag.builder.load_atomic(flag.values[0], "monotonic", 4), INT64)]
    )


def flush_subnormals(builder: Any) -> Integer:
    """Makes this thread treat subnormal numbers as zero, and returns what `restore_subnormals` needs.

    Steep powers and dying epidemics reach subnormals, on which some x86 processors crawl.
    """
    return restore_subnormals(Integer.of(builder, _FLUSH_SUBNORMALS))


def restore_subnormals(mode: Integer) -> Integer:
    """Sets how this thread treats subnormal numbers, and returns the mode that it had."""
    builder = mode.builder
    if not processor().x86:
        return mode
    slot = allocate(builder, INT32)
    # This aligns the whole frame. Otherwise LLVM spills registers across cache lines, at half the speed.
    slot.align = 64
    address = builder.bitcast(slot, ir.IntType(8).as_pointer())

    def control_register(verb: str) -> None:
        kind = ir.FunctionType(ir.VoidType(), [address.type])
        builder.call(builder.module.declare_intrinsic(f"llvm.x86.sse.{verb}mxcsr", fnty=kind), [address])

    control_register("st")
    before = builder.load(slot)
    others = builder.and_(before, INT32(~_FLUSH_SUBNORMALS))
    builder.store(builder.or_(others, builder.trunc(mode.value, INT32)), slot)
    control_register("ld")
    return Integer(builder, [builder.zext(builder.and_(before, INT32(_FLUSH_SUBNORMALS)), INT64)])
