"""Works through a grid's blocks on a scheduler, by way of checkpoints if the result goes to a file."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweepcore.base.errors import counted
from sweepcore.engine import sizing
from sweepcore.engine.checkpoints import Checkpoints, CheckpointsFactory
from sweepcore.engine.partial_folder import FolderMark, PartialFolder
from sweepcore.engine.parts import Part
from sweepcore.engine.progress import Progress
from sweepcore.engine.runner import JobRunner, Task, Values
from sweepcore.engine.scheduler import Scheduler, gather
from sweepcore.inputs.grid import Block, Blocks, Grid, block_shape, into_blocks
from sweepcore.plan.job import Job
from sweepcore.solver.program import Settings

# In place of a block's report, if the block could not be read back.
_DAMAGED = "#damaged"


def ignore(*_: object) -> None:
    """The receiver for blocks that are only to be saved."""


def _values(
    columns: Values, settings: Settings, names: list[str], shape: tuple[int, ...], runner: JobRunner
) -> Values:
    found = runner.values(columns, settings, names)
    # A sweep without axes is computed as one point along one dimension.
    point_dims = len(shape) or 1
    return {name: values.reshape((*shape, *values.shape[point_dims:])) for name, values in found.items()}


def _grid_values(grid: Grid, block: Block, settings: Settings, runner: JobRunner) -> Values:
    return _values(grid.columns(block), settings, list(runner.outputs), block_shape(block), runner)


def _timed(task: Task, runner: JobRunner) -> Values:
    runner.forget()
    began = time.perf_counter()
    task(runner)
    return {"seconds": np.array(time.perf_counter() - began)}


def _report(saved: Checkpoints, index: int) -> Values:
    report = saved.report(index)
    return {_DAMAGED: np.ones(())} if report is None else report


def _report_on_worker(mark: FolderMark, saved: Checkpoints, index: int, runner: JobRunner) -> Values:
    mark.check_visible()
    return _report(saved, index)


def _save_on_worker(
    mark: FolderMark, saved: Checkpoints, index: int, task: Task, runner: JobRunner
) -> Values:
    # A worker that has joined late has not been checked.
    mark.check_visible()
    values = task(runner)
    # Another run may have finished, and removed the folder, while the block was computed.
    mark.check_visible()
    return saved.save(index, values)


@dataclass(frozen=True, kw_only=True)
class Engine:
    """Runs one job with the method's `settings`.

    Attributes:
        seconds_per_point: What a point cost in a trial.
        partial: Where blocks are saved as they are finished.
        folder_mark: Given if the workers are to save blocks in the partial folder themselves, and not the client.
        part: Given if only one part of a job array is to be computed.
    """

    job: Job
    scheduler: Scheduler
    progress: Progress
    settings: Settings
    seconds_per_point: float
    partial: PartialFolder | None = None
    folder_mark: FolderMark | None = None
    part: Part | None = None

    def outputs_task(self, columns: Values, names: Sequence[str], block: Block) -> Task:
        """The task that computes these outputs where the axes' columns have these values, shaped like the block."""
        return partial(_values, columns, self.settings, list(names), block_shape(block))

    def grid_task(self, grid: Grid, block: Block) -> Task:
        """The task that computes every output in one block of a grid."""
        if self.scheduler.share(grid):
            return partial(_grid_values, grid, block, self.settings)
        return self.outputs_task(grid.columns(block), [name for name, _ in self.job.outputs], block)

    @property
    def _workers(self) -> int:
        """How many workers the blocks are sized for."""
        workers = self.scheduler.workers
        return self.part.count * max(workers, sizing.WORKERS_PER_PART) if self.part else workers

    def block_size(self, shape: tuple[int, ...], runs: float = 1) -> int:
        """How many points go in a block, if each takes this many runs."""
        return sizing.block_size(self.job, shape, runs * self.seconds_per_point, self._workers)

    def blocks(self, shape: tuple[int, ...], size: int) -> Blocks:
        """Blocks of about this many points, cut to fit the kernels' tiles."""
        return into_blocks(shape, size, self.job.tile_width)

    def grid_blocks(self, grid: Grid) -> Blocks:
        """The blocks for a whole sweep. A long one is sized from a real block."""
        blocks = self.blocks(grid.shape, size := self.block_size(grid.shape))
        if not sizing.worth_timing(self.job, size, len(blocks), self._workers):
            return blocks
        share = sizing.corrected_share(self.seconds_per_point, self.time_per_point(grid, blocks))
        return self.blocks(grid.shape, self.block_size(grid.shape, share))

    def time_per_point(self, grid: Grid, blocks: Blocks) -> float:
        """The seconds that a point takes, from running the middle block of the grid."""
        block = blocks[len(blocks) // 2]
        (timed,) = gather(self.scheduler, [partial(_timed, self.grid_task(grid, block))])
        return float(timed["seconds"]) / math.prod(block_shape(block))

    def checkpoints(
        self, label: str, blocks: Blocks, factory: CheckpointsFactory = Checkpoints
    ) -> Checkpoints:
        """The checkpoints of the pass with this label, at this engine's settings."""
        assert self.partial
        return factory(self.partial, repr((label, self.settings)), blocks)

    def compute(
        self,
        label: str,
        blocks: Blocks,
        task: Callable[[Block], Task],
        receive: Callable[[Block, Values], None],
        points_each: int = 1,
    ) -> None:
        """Runs the task of every block, and calls `receive` with each one's values, one at a time.

        A part only saves its own blocks, and receives nothing. In the progress, each place in a block counts as
        `points_each` points.
        """
        if self.partial is None:
            every = range(len(blocks))

            def keep(index: int, values: Values) -> None:
                receive(blocks[index], values)

            self._run(label, blocks, every, every, lambda index: task(blocks[index]), keep, points_each)
            return
        saved = self.checkpoints(label, blocks)
        self.save(label, saved, task, points_each=points_each)
        if not self.part:
            for index, block in enumerate(saved.blocks):
                receive(block, saved.finished(index))

    def save(
        self,
        label: str,
        saved: Checkpoints,
        task: Callable[[Block], Task],
        receive: Callable[[Values], None] = ignore,
        points_each: int = 1,
        only: Collection[int] | None = None,
    ) -> None:
        """Runs the task of every block that is not intact on disk, and saves it. `receive` gets each block's report.

        `only` has the indices of the blocks that are needed, if not all are.
        """
        blocks, mark = saved.blocks, self.folder_mark
        wanted = self.part.indices(blocks) if self.part else range(len(blocks))
        if only is not None:
            wanted = sorted(set(only).intersection(wanted))
        present = sorted(saved.present().intersection(wanted))
        intact = self._read_back(saved, present, receive)
        missing = [index for index in wanted if index not in intact]
        if present:
            self.progress.say(
                f"{label}: resuming with {len(intact):,} of {counted(len(wanted), 'block')} done, "
                f"{len(present) - len(intact):,} damaged, {len(missing):,} to compute"
            )

        def work(index: int) -> Task:
            own = task(blocks[index])
            return partial(_save_on_worker, mark, saved, index, own) if mark else own

        def deliver(index: int, found: Values) -> None:
            receive(found if mark else saved.save(index, found))

        self._run(label, blocks, wanted, missing, work, deliver, points_each)

    def _read_back(
        self, saved: Checkpoints, indices: list[int], receive: Callable[[Values], None]
    ) -> set[int]:
        """Indices of the intact checkpoints among `indices`. `receive` gets their reports."""
        intact = set()

        def take(index: int, report: Values) -> None:
            if _DAMAGED not in report:
                intact.add(index)
                receive(report)

        if (mark := self.folder_mark) and indices:
            self.scheduler.run(indices, lambda i: partial(_report_on_worker, mark, saved, i), take)
        else:
            for index in indices:
                take(index, _report(saved, index))
        return intact

    def _run(
        self,
        label: str,
        blocks: Blocks,
        wanted: Sequence[int],
        missing: Sequence[int],
        task: Callable[[int], Task],
        keep: Callable[[int, Values], None],
        points_each: int,
    ) -> None:
        """Runs the tasks of the `missing` blocks, shows the progress, and gives each one's values to `keep`."""
        if not missing:
            return
        total, left = (points_each * blocks.points(indices) for indices in (wanted, missing))
        with self.progress.meter(label, total, total - left) as advance:

            def deliver(index: int, values: Values) -> None:
                keep(index, values)
                advance(points_each * math.prod(block_shape(blocks[index])))

            self.scheduler.run(missing, task, deliver)
