"""Works through a grid's blocks on a scheduler, by way of checkpoints if the result goes to a file."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweepcore.base.errors import RunError, counted
from sweepcore.engine import sizing
from sweepcore.engine.checkpoints import Checkpoints, PartialFolder
from sweepcore.engine.progress import Progress
from sweepcore.engine.runner import JobRunner, Task, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.plan.grid import Block, Blocks, Grid, block_shape, divide
from sweepcore.plan.job import Job
from sweepcore.solver.methods.accuracy import Settings


def _values(
    columns: Values, settings: Settings, names: list[str], shape: tuple[int, ...], runner: JobRunner
) -> Values:
    # A sweep without axes is computed as one point along one dimension.
    found = runner.values(columns, settings, names)
    return {
        name: values.reshape((*shape, *values.shape[len(shape) or 1 :])) for name, values in found.items()
    }


def _timed(task: Task, runner: JobRunner) -> Values:
    runner.forget()
    began = time.perf_counter()
    task(runner)
    return {"seconds": np.array(time.perf_counter() - began)}


@dataclass(frozen=True)
class Engine:
    """Runs one job with the method's `settings`. `seconds_a_point` is what a point cost in a trial.

    With a `partial` folder, blocks are saved there as they are finished.
    """

    job: Job
    scheduler: Scheduler
    progress: Progress
    settings: Settings
    seconds_a_point: float
    partial: PartialFolder | None = None

    def outputs_task(self, columns: Values, names: Sequence[str], block: Block) -> Task:
        """The task that computes these outputs where the axes' columns have these values, shaped like the block."""
        return partial(_values, columns, self.settings, list(names), block_shape(block))

    def grid_task(self, grid: Grid, block: Block) -> Task:
        """The task that computes every output in one block of a grid."""
        return self.outputs_task(grid.columns(block), [name for name, _ in self.job.outputs], block)

    def block_size(self, shape: tuple[int, ...], runs: float = 1) -> int:
        """How many points go in a block, if each takes this many runs."""
        return sizing.block_size(self.job, shape, runs * self.seconds_a_point, self.scheduler.workers)

    def blocks(self, shape: tuple[int, ...], size: int) -> Blocks:
        """Blocks of about this many points, cut to fit the kernels' tiles."""
        return divide(shape, size, self.job.tile_width)

    def grid_blocks(self, grid: Grid) -> Blocks:
        """The blocks for a whole sweep. A long one is sized from a real block."""
        blocks = self.blocks(grid.shape, size := self.block_size(grid.shape))
        if not sizing.worth_timing(self.job, size, len(blocks), self.scheduler.workers):
            return blocks
        share = sizing.corrected_share(self.seconds_a_point, self.time_a_point(grid, blocks))
        return self.blocks(grid.shape, self.block_size(grid.shape, share))

    def time_a_point(self, grid: Grid, blocks: Blocks) -> float:
        """Seconds, from running the middle block of the grid."""
        block = blocks[len(blocks) // 2]
        (timed,) = gather(self.scheduler, [partial(_timed, self.grid_task(grid, block))])
        return float(timed["seconds"]) / math.prod(block_shape(block))

    def compute(
        self,
        label: str,
        blocks: Blocks,
        task: Callable[[Block], Task],
        receive: Callable[[Block, Values], None],
        points_each: int = 1,
    ) -> None:
        """Runs the task of every block, and calls `receive` with each one's values, one at a time.

        The progress counts so many `points_each` for every place in a block.
        """
        if self.partial is None:
            self._run(
                label,
                blocks,
                range(len(blocks)),
                task,
                lambda i, values: receive(blocks[i], values),
                points_each,
            )
            return
        saved = Checkpoints(self.partial, repr((label, self.settings)), blocks)
        blocks = saved.blocks
        whole = {index for index in saved.present if saved.load(index)}
        missing = [index for index in range(len(blocks)) if index not in whole]
        if saved.present:
            self.progress.say(
                f"{label}: resuming with {len(whole):,} of {counted(len(blocks), 'block')} done, "
                f"{len(saved.present - whole):,} damaged, {len(missing):,} to compute"
            )
        self._run(label, blocks, missing, task, saved.save, points_each)
        for index, block in enumerate(blocks):
            values = saved.load(index)
            if values is None:
                raise RunError(f"a checkpoint in {saved.folder} was damaged during the run.")
            receive(block, values)

    def _run(
        self,
        label: str,
        blocks: Blocks,
        indices: Sequence[int],
        task: Callable[[Block], Task],
        keep: Callable[[int, Values], None],
        points_each: int,
    ) -> None:
        """Runs the tasks of these blocks, shows the progress, and gives each one's values to `keep`."""
        lock = threading.Lock()

        def points(index: int) -> int:
            return points_each * math.prod(block_shape(blocks[index]))

        total = points_each * math.prod(blocks.shape)
        with self.progress.meter(label, total, total - sum(map(points, indices))) as advance:

            def deliver(index: int, values: Values) -> None:
                with lock:
                    keep(index, values)
                    advance(points(index))

            self.scheduler.run(indices, lambda index: task(blocks[index]), deliver)
