"""What the engine needs of a scheduler, and the one for this machine's cores. A cluster's is in `cluster`."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Protocol

from sweepcore.engine.progress import Progress
from sweepcore.engine.runner import JobRunner, Task, Values
from sweepcore.inputs.grid import Grid
from sweepcore.plan.job import Job

_TASKS_PER_GRAPH = 2048


class Scheduler(Protocol):
    """Runs tasks on one job, up to `workers` of them at once."""

    workers: int

    def share(self, grid: Grid) -> bool:
        """Whether tasks may refer to this grid. If it is too large to send to every worker, they must hold their own values."""

    def check_workers(self, check: Callable[[], None]) -> None:
        """Calls `check` on every worker that there is now, and raises the `RunError` that any of them raises."""

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        """Delivers each task's values once, in any order and from any thread, but never two at once. It holds only a few."""


def gather(
    scheduler: Scheduler, tasks: Sequence[Task], report: Callable[[float], object] | None = None
) -> list[Values]:
    """Runs a few tasks with small results, and gives those in order. `report` takes the share that is done."""
    found: dict[int, Values] = {}

    def receive(index: int, values: Values) -> None:
        found[index] = values
        if report:
            report(len(found) / len(tasks))

    scheduler.run(range(len(tasks)), tasks.__getitem__, receive)
    return [found[index] for index in range(len(tasks))]


class Threads:
    """The `Scheduler` for one machine, by way of dask's threaded scheduler. Kernels release the GIL."""

    def __init__(self, job: Job, workers: int, progress: Progress) -> None:
        self.job, self.workers, self.progress = job, workers, progress

    @cached_property
    def runner(self) -> JobRunner:
        return JobRunner(self.job, self.progress.say)

    def share(self, grid: Grid) -> bool:
        return True

    def check_workers(self, check: Callable[[], None]) -> None:
        check()

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        import dask.threaded

        # Compile in this thread, where Ctrl-C can reach it.
        runner = self.runner
        lock = threading.Lock()

        def work(index: int) -> None:
            values = task(index)(runner)
            with lock:
                deliver(index, values)

        with ThreadPoolExecutor(self.workers, "sweepcore") as pool:
            try:
                if len(indices) == 1:
                    # Dask's own set-up would be a twentieth of a small sweep's time.
                    pool.submit(work, indices[0]).result()
                    return
                for first in range(0, len(indices), _TASKS_PER_GRAPH):
                    batch = indices[first : first + _TASKS_PER_GRAPH]
                    graph = {("block", index): (partial(work, index),) for index in batch}
                    dask.threaded.get(graph, list(graph), pool=pool)
            except BaseException:
                runner.interrupt.set()
                raise
