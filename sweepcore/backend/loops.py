"""Loops that are emitted directly, within a section of a kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from sweepcore.backend.lanes import Integer, RunTimeValue
from sweepcore.backend.memory import allocate

V = TypeVar("V", bound=RunTimeValue)


class Carried(Generic[V]):
    """A value that a loop carries from one pass to the next."""

    def __init__(self, first: V) -> None:
        self._first = first
        self._addresses = [allocate(first.builder, value.type) for value in first.values]
        self.set(first)

    def get(self) -> V:
        builder = self._first.builder
        return self._first.loaded(builder, self._addresses)

    def set(self, new: V) -> None:
        new.store(new.builder, self._addresses)


@contextmanager
def loop(builder: Any) -> Iterator[Callable[[Integer], None]]:
    """Repeats the body. It yields a function that leaves the loop unless a test holds."""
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
def counting(builder: Any, start: Integer | int, stop: Integer | int, step: int = 1) -> Iterator[Integer]:
    """Like `for … in range(start, stop, step)`."""
    counter = Carried(Integer.of(builder, start))
    with loop(builder) as leave_unless:
        value = counter.get()
        leave_unless(value < stop)
        yield value
        counter.set(value + step)
