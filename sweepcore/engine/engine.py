"""Works through a stage's blocks on a scheduler, by way of checkpoints if the result goes to a file."""

import hashlib
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from sweepcore.base.errors import RunError, counted
from sweepcore.base.version import code_version
from sweepcore.engine import sizing
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.compute import Computer, Task, Values
from sweepcore.engine.progress import Progress
from sweepcore.engine.threads import Scheduler
from sweepcore.language.functions import Array
from sweepcore.plan.grid import Block, Blocks, block_shape
from sweepcore.plan.plan import Plan


def with_settings(columns: Mapping[str, Array], settings: Mapping[str, float]) -> Values:
    """The columns, and the stepper's settings shaped like them."""
    ones = (1,) * max((column.ndim for column in columns.values()), default=1)
    return {**columns, **{name: np.full(ones, float(value)) for name, value in settings.items()}}


def _values(columns: Values, names: list[str], shape: tuple[int, ...], computer: Computer) -> Values:
    # A sweep without axes is computed as one point along one dimension.
    found = computer.values(columns, names)
    return {
        name: values.reshape((*shape, *values.shape[len(shape) or 1 :])) for name, values in found.items()
    }


def _timed(task: Task, computer: Computer) -> Values:
    computer.forget()
    began = time.perf_counter()
    task(computer)
    return {"seconds": np.array(time.perf_counter() - began)}


@dataclass
class Engine:
    """`settings` are the stepper's, and `seconds_a_point` what a point costs: both come from a trial."""

    plan: Plan
    scheduler: Scheduler
    progress: Progress
    workspace: Path | None = None
    settings: dict[str, float] = field(default_factory=dict)
    seconds_a_point: float = 1e-6

    def outputs_task(self, columns: Values, names: Sequence[str], block: Block) -> Task:
        return partial(_values, with_settings(columns, self.settings), list(names), block_shape(block))

    def gather(self, tasks: Sequence[Task]) -> list[Values]:
        """Run a few tasks with small results."""
        found: dict[int, Values] = {}
        self.scheduler.run(range(len(tasks)), tasks.__getitem__, found.__setitem__)
        return [found[index] for index in range(len(tasks))]

    def blocks(self, shape: tuple[int, ...], runs: int = 1) -> Blocks:
        """A division of a grid in which each point takes this many runs."""
        return self._sized(shape, runs * self.seconds_a_point)

    def _sized(self, shape: tuple[int, ...], seconds_a_point: float) -> Blocks:
        return Blocks(shape, sizing.block_size(self.plan.job, shape, seconds_a_point, self.scheduler.workers))

    def grid_task(self, block: Block) -> Task:
        return self.outputs_task(self.plan.grid.columns(block), list(self.plan.outputs), block)

    def grid_blocks(self) -> Blocks:
        blocks = self.blocks(self.plan.grid.shape)
        if sizing.worth_timing(self.plan.job, blocks, self.scheduler.workers):
            return self._sized(
                blocks.shape, sizing.corrected(self.seconds_a_point, self.time_a_point(blocks))
            )
        return blocks

    def time_a_point(self, blocks: Blocks) -> float:
        """Seconds, from running the middle block of the grid."""
        block = blocks[len(blocks) // 2]
        (timed,) = self.gather([partial(_timed, self.grid_task(block))])
        return float(timed["seconds"]) / math.prod(block_shape(block))

    def stage(
        self,
        label: str,
        blocks: Blocks,
        task: Callable[[Block], Task],
        receive: Callable[[Block, Values], None],
    ) -> None:
        """Call `receive` with the values of every block, one at a time."""
        if self.workspace is None:
            self._compute(
                label, blocks, range(len(blocks)), task, lambda i, values: receive(blocks[i], values)
            )
            return
        identity = repr((self.plan.digest, code_version(), label, self.settings))
        saved = Checkpoints(self.workspace, hashlib.sha256(identity.encode()).hexdigest(), blocks.size)
        blocks = Blocks(blocks.shape, saved.size)
        whole = {index for index in saved.present if saved.load(index)}
        missing = [index for index in range(len(blocks)) if index not in whole]
        if saved.present:
            self.progress.say(
                f"{label}: resuming with {len(whole):,} of {counted(len(blocks), 'block')} done, "
                f"{len(saved.present - whole):,} damaged, {len(missing):,} to compute"
            )
        self._compute(label, blocks, missing, task, saved.save)
        for index, block in enumerate(blocks):
            values = saved.load(index)
            if values is None:
                raise RunError(f"a checkpoint in {saved.folder} was damaged during the run.")
            receive(block, values)

    def _compute(
        self,
        label: str,
        blocks: Blocks,
        indices: Sequence[int],
        task: Callable[[Block], Task],
        keep: Callable[[int, Values], None],
    ) -> None:
        lock = threading.Lock()

        def points(index: int) -> int:
            return math.prod(block_shape(blocks[index]))

        total = math.prod(blocks.shape)
        with self.progress.meter(label, total, total - sum(map(points, indices))) as advance:

            def deliver(index: int, values: Values) -> None:
                with lock:
                    keep(index, values)
                    advance(points(index))

            self.scheduler.run(indices, lambda index: task(blocks[index]), deliver)
