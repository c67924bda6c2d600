"""Orders a kernel's instructions among a tile's registers, which LLVM then largely keeps to.

They are emitted one operation at a time, for every register. That keeps all registers' values alive at once, and half
the instructions then only move values to memory and back. So plain arithmetic is done for one register, then for the
next, in runs short enough for the processor to overlap. A function such as exp is one long chain, in which each
instruction waits for the last, so there the registers take turns.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from sweepcore.backend.processor import processor

A = TypeVar("A")
R = TypeVar("R")
# The most arithmetic for one register in a row. AVX-512 has twice the registers, and so room for more to overlap.
_RUN, _RUN_WITH_AVX512 = 96, 16
# The fewest instructions that make a chain.
_CHAIN = 12
_NOT_ARITHMETIC = {"load", "store", "fneg"}
# These change nothing. A load that belongs to no register reads an array of numbers or positions, and not of lanes.
_MOVABLE = {
    *("getelementptr", "bitcast", "inttoptr", "add", "mul", "udiv", "urem", "sext", "sitofp"),
    *("load", "insertelement", "shufflevector"),
}


def for_each_register(builder: Any, emit: Callable[[A], R], items: Iterable[tuple[int, A]]) -> list[R]:
    """Calls `emit` with each register's item, and marks what it emits as that register's. None may read a later one's."""
    results, operation = [], object()
    for register, item in items:
        instructions = builder.block.instructions
        first = len(instructions)
        results.append(emit(item))
        for instruction in instructions[first:]:
            instruction.emitted_for = operation, register
    return results


def load_registers(builder: Any, addresses: Sequence[Any], align: int | None = None) -> list[Any]:
    """What each register's address holds."""
    return for_each_register(
        builder, lambda address: builder.load(address, align=align), enumerate(addresses)
    )


def store_registers(
    builder: Any, values: Sequence[Any], addresses: Sequence[Any], align: int | None = None
) -> None:
    """Stores each register's value at its address."""
    pairs = enumerate(zip(values, addresses, strict=True))
    for_each_register(builder, lambda pair: builder.store(*pair, align=align), pairs)


def reorder(module: Any) -> None:
    """Once the module is whole. It changes no result."""
    for function in module.functions:
        for block in function.blocks:
            block.instructions[:] = list(_ordered(block.instructions))


def _ordered(instructions: list[Any]) -> Iterator[Any]:
    run: dict[int, list[Any]] = {}
    waiting: set[int] = set()
    longest = _RUN_WITH_AVX512 if processor().has("avx512f") else _RUN

    def finished() -> list[Any]:
        found = [instruction for register in sorted(run) for instruction in run[register]]
        run.clear()
        waiting.clear()
        return found

    for by_register in _operations(instructions):
        first = next(iter(by_register.values()))
        if None in by_register:
            # What belongs to no register, such as an address, goes ahead of the run if it can.
            (instruction,) = first
            if instruction.opname not in _MOVABLE or not waiting.isdisjoint(map(id, instruction.operands)):
                yield from finished()
            yield instruction
        elif len(first) >= _CHAIN:
            yield from finished()
            for turn in itertools.zip_longest(*by_register.values()):
                yield from (instruction for instruction in turn if instruction is not None)
        else:
            for register, emitted in by_register.items():
                run.setdefault(register, []).extend(emitted)
                waiting.update(map(id, emitted))
            if sum(x.opname not in _NOT_ARITHMETIC for x in run[max(run)]) >= longest:
                yield from finished()
    yield from finished()


def _operations(instructions: list[Any]) -> Iterator[dict[Any, list[Any]]]:
    """The instructions of each operation, by register. One that belongs to none stands alone, under None."""
    last, found = None, dict[Any, list[Any]]()
    for instruction in instructions:
        operation, register = getattr(instruction, "emitted_for", (instruction, None))
        if operation is not last and found:
            yield found
            found = {}
        last = operation
        found.setdefault(register, []).append(instruction)
    if found:
        yield found
