"""Runs tasks on this machine's cores, with dask's threaded scheduler. Kernels release the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Protocol

from sweepcore.engine.compute import Computer, Task, Values
from sweepcore.plan.job import Job

_TASKS_IN_A_GRAPH = 2048


class Scheduler(Protocol):
    @property
    def workers(self) -> int: ...

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        """Deliver each task's values once, in any order and from any thread, holding only a few at a time."""


class Threads:
    def __init__(self, job: Job, workers: int | None) -> None:
        from dask.system import CPU_COUNT

        self.job, self.workers = job, workers or int(CPU_COUNT)

    @cached_property
    def computer(self) -> Computer:
        return Computer(self.job)

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        import dask.threaded

        # Compiled here, where Ctrl-C can reach it.
        computer = self.computer

        def work(index: int) -> None:
            deliver(index, task(index)(computer))

        with ThreadPoolExecutor(self.workers, "sweepcore") as pool:
            try:
                for first in range(0, len(indices), _TASKS_IN_A_GRAPH):
                    graph = {
                        ("block", i): (partial(work, i),) for i in indices[first : first + _TASKS_IN_A_GRAPH]
                    }
                    dask.threaded.get(graph, list(graph), pool=pool)
            except BaseException:
                computer.stop.set()
                raise
