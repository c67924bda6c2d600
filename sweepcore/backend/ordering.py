"""Orders a kernel's instructions among a tile's registers, which LLVM then largely keeps to.

They are emitted one operation at a time, for every register. That keeps all registers' values alive at once, and half
the instructions then only move values to memory and back. So plain arithmetic is done for one register, then for the
next, in runs short enough for the processor to overlap. A function such as exp is one long chain, in which each
instruction waits for the last, so there the registers take turns.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

A = TypeVar("A")
R = TypeVar("R")
# The most instructions for one register in a row, the fewest that make a chain, and how many of those make a turn.
_RUN, _CHAIN, _TURN = 96, 12, 1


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
            for begin in range(0, max(map(len, by_register.values())), _TURN):
                for chain in by_register.values():
                    yield from chain[begin : begin + _TURN]
        else:
            for register, emitted in by_register.items():
                run.setdefault(register, []).extend(emitted)
                waiting.update(map(id, emitted))
            if sum(x.opname not in _FREE for x in run[max(run)]) >= _RUN:
                yield from finished()
    yield from finished()


_MOVABLE = {
    "getelementptr",
    "bitcast",
    "add",
    "mul",
    "udiv",
    "urem",
    "sext",
    "sitofp",
    "load",
    "insertelement",
    "shufflevector",
    "inttoptr",
}
_FREE = {"load", "store", "fneg"}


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
