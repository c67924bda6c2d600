"""How many points go in a block, and how many blocks in a cluster's batch, by what they cost in time and in memory."""

import math
from collections import Counter, deque
from collections.abc import Sequence

from sweepcore.inputs.grid import into_blocks
from sweepcore.plan.job import Job

# In seconds. Long enough to hide a task's overhead of a few milliseconds, short enough to lose little in a crash.
_SHORTEST_BLOCK, LONGEST_BLOCK = 0.05, 1.0
BLOCK_BYTES = 2**26
_BLOCKS_PER_WORKER = 12
# Parts cannot take over each other's work, so each gets the blocks of at least so many workers, to even out their costs.
WORKERS_PER_PART = 8
# The most that scattered points cost over neighbours on Fig. 4.
_SCATTER_COST = 8


def bytes_at_once(job: Job, points: int) -> int:
    """The memory of a block of so many points, with a kernel's rows for one tile."""
    return max(points, job.tile_width) * job.bytes_per_point + job.bytes_per_tile


def bytes_per_worker(job: Job) -> int:
    """About the most memory that one thread takes."""
    return max(BLOCK_BYTES, job.tile_width * job.bytes_per_point) + job.bytes_per_tile


def most_points(job: Job) -> int:
    """The most points that fit in a block's memory."""
    return max(BLOCK_BYTES // job.bytes_per_point, job.tile_width)


def worth_timing(job: Job, size: int, blocks: int, workers: int) -> bool:
    """Whether so many `blocks` of this `size` should be sized again, from a real one.

    A trial's points are scattered. Where axes move the stops, its lanes stop apart, and it can cost many times
    what neighbours do. One block is then a small price in a long sweep.
    """
    stops_move = any(run.timing.stops for run in job.runs)
    is_long = blocks > 2 * _BLOCKS_PER_WORKER * workers
    return stops_move and is_long and job.tile_width < size < most_points(job)


def corrected_share(trial: float, timed: float) -> float:
    """A point's cost as a share of the trial's. The block that was timed may be unlike the rest, or all invalid."""
    return min(max(timed / trial, 1 / _SCATTER_COST), 1)


def block_size(job: Job, shape: tuple[int, ...], seconds_per_point: float, workers: int) -> int:
    """How many points go in a block of a grid of this shape."""
    width, most = job.tile_width, most_points(job)
    share = math.prod(shape) * seconds_per_point / (workers * _BLOCKS_PER_WORKER)
    seconds = min(max(share, _SHORTEST_BLOCK), LONGEST_BLOCK)
    target = max(min(int(seconds / seconds_per_point), most), width)

    def makespan(size: int) -> int:
        """How many tiles the busiest worker computes."""
        blocks = into_blocks(shape, size, width)
        return -(-len(blocks) // workers) * -(-math.prod(blocks.box) // width)

    # Few dear points can leave lanes or workers idle, unless the boxes happen to fill them.
    sizes = [size for size in range(target, 4 * target + 1, -(-target // 16)) if size <= max(most, 4 * width)]
    best = min(map(makespan, sizes))
    return next(size for size in sizes if makespan(size) <= 1.05 * best)


# The next blocks may be far dearer than the last, so a batch stays short however cheap those were.
_BATCH_BLOCKS, _BATCH_BYTES = 8, 2**23
# A large cluster's batches are long enough that the client hears of no more than this many a second.
_BATCHES_PER_SECOND = 50
# Batches shrink towards the end, so that the workers finish together, to within this fraction of each one's share.
_FINEST_SHARE = 40
# Limits on the work in flight for each thread. An adaptive cluster grows until its work would take it 5 s.
_SECONDS_AHEAD, _BATCHES_AHEAD, _BYTES_AHEAD = 20, 64, 2**26
_MOST_FETCHED_BYTES = 2**25
_ATTEMPTS = 3


class BatchQueue:
    """The blocks that are `waiting` to be sent. The results of up to `fetched_at_once` batches may be fetched together."""

    def __init__(self, indices: Sequence[int]) -> None:
        self.waiting, self._total = deque(indices), len(indices)
        self._size, self._ahead, self.fetched_at_once = 1, 2, 1
        self._losses: Counter[int] = Counter()

    def take(self, in_flight: int, workers: int) -> list[list[int]]:
        """The batches to send, if `in_flight` others are still with the cluster's `workers` threads."""
        batches: list[list[int]] = []
        while self.waiting and in_flight + len(batches) <= self._ahead * workers:
            tapered = max(len(self.waiting) // (2 * workers), self._total // (_FINEST_SHARE * workers), 1)
            size = min(self._size, len(self.waiting), tapered)
            batches.append([self.waiting.popleft() for _ in range(size)])
        return batches

    def retry(self, batch: list[int]) -> bool:
        """Puts back a batch whose workers have died. False if that has happened to some block too often."""
        self._losses.update(batch)
        self.waiting.extend(batch)
        return max(self._losses.values()) < _ATTEMPTS

    def resize(self, block_seconds: float, block_bytes: int, sent_bytes: int, workers: int) -> None:
        """Sizes the next batches from a finished block's time and results, and from the bytes of a sent batch."""
        seconds = max(LONGEST_BLOCK, workers / _BATCHES_PER_SECOND)
        fitting = min(seconds / max(block_seconds, 1e-9), _BATCH_BYTES / max(block_bytes, 1))
        self._size = max(int(min(fitting, _BATCH_BLOCKS * seconds / LONGEST_BLOCK)), 1)
        batch_seconds, batch_bytes = self._size * block_seconds, self._size * block_bytes
        by_time = _SECONDS_AHEAD / max(batch_seconds, 1e-9)
        by_memory = _BYTES_AHEAD / max(batch_bytes + sent_bytes, 1)
        self._ahead = max(int(min(by_time, by_memory, _BATCHES_AHEAD)), 2)
        self.fetched_at_once = max(_MOST_FETCHED_BYTES // max(batch_bytes, 2**15), 1)
