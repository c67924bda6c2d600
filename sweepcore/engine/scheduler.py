"""What the engine needs of a scheduler, whether that is this machine's threads or a cluster."""

from collections.abc import Callable, Sequence
from typing import Protocol

from sweepcore.engine.runner import Task, Values


class Scheduler(Protocol):
    """Runs tasks on one job."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        """Delivers each task's values once, in any order and from any thread, holding only a few at a time."""


def gather(scheduler: Scheduler, tasks: Sequence[Task]) -> list[Values]:
    """Runs a few tasks with small results, and gives those in order."""
    found: dict[int, Values] = {}
    scheduler.run(range(len(tasks)), tasks.__getitem__, found.__setitem__)
    return [found[index] for index in range(len(tasks))]
