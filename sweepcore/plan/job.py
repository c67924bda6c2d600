"""All that a worker needs to compute outputs from parameter values."""

import pickle
from collections.abc import Mapping
from typing import NamedTuple

from sweepcore.base.dimensions import Dimension
from sweepcore.language.checks import Check
from sweepcore.language.graph import Node, Result
from sweepcore.language.traverse import nodes_in, walk
from sweepcore.solver.program import Run
from sweepcore.solver.reductions.reducer import LongRun


class HiddenResult(Result):
    """A result that only trials read. Such results are numbered apart from those of the outputs."""


class SecondResult(Result):
    """A result of the other method that checks every point. Such results are numbered apart too."""


class Measure(NamedTuple):
    """A `value` whose error, over the largest `scale` in the sample, counts as an `output`'s. A probe has no output.

    `long_run` says how to compare one that is made of nothing but reductions of the long run. An error of up to
    `least` does not count. Nor does any at a point whose states do not stall, if the measure `needs_stall`.
    """

    output: str
    value: Node
    scale: Node
    long_run: LongRun | None = None
    least: float = 0
    needs_stall: bool = False


class Job(NamedTuple):
    """The runs, the checks before them, and the outputs made from their results.

    Attributes:
        lengths: The length of each dimension along which kernels give results.
        measures: What trials compare.
        tied_results: The results that choose between peaks which may be equal.
        nudged_readings: The results by which trials tell whether a point is chaotic.
        last_sizes: The results by which trials tell whether two runs end in the same state.
        tile_width: The most points that any of its kernels takes at once, on the machine that planned it.
            Without stepping, it may be a multiple of that.
        is_small: Whether there is too little to compute to repay the tuning of its kernels.
        bytes_per_point, bytes_per_tile: The memory that a block takes for each point, and that a kernel works in.
    """

    runs: tuple[Run, ...]
    checks: tuple[Check, ...]
    outputs: tuple[tuple[str, Node], ...]
    lengths: Mapping[Dimension, int]
    measures: tuple[Measure, ...]
    tied_results: tuple[Node, ...]
    nudged_readings: tuple[Node, ...]
    last_sizes: tuple[Node, ...]
    tile_width: int
    is_small: bool
    bytes_per_point: int
    bytes_per_tile: int

    def pack(self) -> bytes:
        """The job as bytes, to send to a worker."""
        # Arguments first, so that pickle never recurses down a long expression.
        return pickle.dumps((walk(nodes_in(self)), self))

    @staticmethod
    def unpack(packed: bytes) -> "Job":
        job: Job = pickle.loads(packed)[1]
        return job
