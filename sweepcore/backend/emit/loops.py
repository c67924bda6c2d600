"""Loops that are emitted directly, within a section of a kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from sweepcore.backend.emit.lanes import Index, Integer, Lanes, RunTimeValue, least, some, where
from sweepcore.backend.emit.memory import allocate

V = TypeVar("V", bound=RunTimeValue)
_BEYOND_ANY_POSITION = 1e18


class Local(Generic[V]):
    """A variable that a loop or a branch may change. It lies on the stack until LLVM moves it to registers."""

    def __init__(self, first: V) -> None:
        self._first = first
        self._addresses = [allocate(first.builder, value.type) for value in first.values]
        self.set(first)

    def get(self) -> V:
        return self._first.load(self._first.builder, self._addresses)

    def set(self, new: V) -> None:
        new.store(self._addresses)


@contextmanager
def loop(builder: Any) -> Iterator[Callable[[Integer], None]]:
    """Emits `while True` around the block, and yields a function that leaves the loop unless a test holds."""
    top, end = builder.append_basic_block(), builder.append_basic_block()

    def leave_unless(test: Integer) -> None:
        onward = builder.append_basic_block()
        builder.cbranch(test.is_true(), onward, end)
        builder.position_at_end(onward)

    builder.branch(top)
    builder.position_at_end(top)
    yield leave_unless
    builder.branch(top)
    builder.position_at_end(end)


@contextmanager
def counting(builder: Any, start: Index, stop: Index, step: int = 1) -> Iterator[Integer]:
    """Emits `for … in range(start, stop, step)` around the block, and yields the counter."""
    counter = Local(Integer.of(builder, start))
    with loop(builder) as leave_unless:
        value = counter.get()
        leave_unless(value < stop)
        yield value
        counter.set(value + step)


@contextmanager
def distinct_positions(due: Lanes, positions: Lanes) -> Iterator[tuple[Integer, Lanes]]:
    """Emits a loop around the block, with one pass for each position of the lanes that are `due`.

    It yields that position, and the lanes that have it. Neighbouring points mostly agree, so there are few passes.
    """
    waiting = Local(due)
    with loop(due.builder) as leave_unless:
        due = waiting.get()
        leave_unless(some(due))
        position = least(where(due, positions, _BEYOND_ANY_POSITION))
        here = due & (positions == positions.filled(position))
        waiting.set(due & ~here)
        yield position, here
