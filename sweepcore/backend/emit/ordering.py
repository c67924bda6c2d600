"""Orders a kernel's instructions among a tile's registers, which LLVM then largely keeps to.

Instructions are emitted one operation at a time, for every register. That keeps all registers' values alive at once,
and half the instructions then only move values to memory and back. So plain arithmetic is done for one register, then
for the next, in runs short enough for the processor to overlap. A function such as exp is one long chain, in which
each instruction waits for the last, so there the registers take turns.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from sweepcore.backend.processor import processor

# The most arithmetic for one register in a row. AVX-512 has twice the registers, and so room for more to overlap.
_LONGEST_RUN, _LONGEST_RUN_WITH_AVX512 = 96, 48
# An operation of this many instructions is a chain.
_SHORTEST_CHAIN = 12
_NOT_ARITHMETIC = {"load", "store", "fneg"}
# Instructions without side effects. A load that belongs to no register reads numbers or positions, and never lanes.
_MOVABLE = {
    *("getelementptr", "bitcast", "inttoptr", "add", "mul", "udiv", "urem", "sext", "sitofp"),
    *("load", "insertelement", "shufflevector"),
}


def for_each_register(builder: Any, emit: Callable[..., Any], *operands: Sequence[Any]) -> list[Any]:
    """Maps `emit` over operands that have one item for each register, and tags its instructions for `reorder`.

    Calls with the very same items, as after `leading`, are emitted once.
    No register's instructions may read the results of a later register's.
    """
    calls = list(zip(*operands, strict=True))
    if len(calls) == 1:
        return [emit(*calls[0])]
    results = {}
    operation = object()
    for call in dict.fromkeys(calls):
        first = len(builder.block.instructions)
        results[call] = emit(*call)
        tag = operation, calls.index(call)
        for instruction in builder.block.instructions[first:]:
            instruction.emitted_for = tag
    return [results[call] for call in calls]


def reorder(module: Any) -> None:
    """Reorders each basic block of a finished module, which changes no result."""
    for function in module.functions:
        for block in function.blocks:
            block.instructions[:] = list(_ordered(block.instructions))


def _ordered(instructions: list[Any]) -> Iterator[Any]:
    longest = _LONGEST_RUN_WITH_AVX512 if processor().has("avx512f") else _LONGEST_RUN
    # The instructions that are held back, by register, and their ids.
    run: dict[int, list[Any]] = {}
    held: set[int] = set()

    def flush_run() -> list[Any]:
        held.clear()
        return [instruction for register in sorted(run) for instruction in run.pop(register)]

    for by_register in _operations(instructions):
        first = next(iter(by_register.values()))
        if None in by_register:
            # What belongs to no register, such as an address, goes ahead of the run if it can.
            (instruction,) = first
            if instruction.opname not in _MOVABLE or not held.isdisjoint(map(id, instruction.operands)):
                yield from flush_run()
            yield instruction
        elif len(first) >= _SHORTEST_CHAIN:
            yield from flush_run()
            for turn in itertools.zip_longest(*by_register.values()):
                yield from (instruction for instruction in turn if instruction is not None)
        else:
            for register, emitted in by_register.items():
                run.setdefault(register, []).extend(emitted)
                held.update(map(id, emitted))
            if sum(x.opname not in _NOT_ARITHMETIC for x in run[max(run)]) >= longest:
                yield from flush_run()
    yield from flush_run()


def _operations(instructions: list[Any]) -> Iterable[dict[Any, list[Any]]]:
    """The instructions of each operation, by register. One that belongs to none stands alone, under None."""
    operations: dict[object, dict[Any, list[Any]]] = {}
    for instruction in instructions:
        operation, register = getattr(instruction, "emitted_for", (instruction, None))
        operations.setdefault(operation, {}).setdefault(register, []).append(instruction)
    return operations.values()
