"""Runs a small, spread-out sample of a sweep's points twice, the second time more finely."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.engine import sizing
from sweepcore.engine.compute import Computer, Values
from sweepcore.engine.engine import Engine, with_settings
from sweepcore.language.calculus import magnitude
from sweepcore.language.functions import Array
from sweepcore.language.graph import walk
from sweepcore.plan.axes import Axis
from sweepcore.plan.faults import Cause
from sweepcore.plan.grid import Grid

# A sampled point costs three runs, or six at a switch, and six more if a warning needs the order of convergence.
_POINTS_A_SAMPLE = 150
_FEWEST, _MOST = 16, 512
# Rounding in a long run, relative to the terms of which an output is made.
_NOISE = 2e-13
_STEP_FAULTS = (Cause.DIVERGED, Cause.OUT_OF_BOUNDS)


class Trial(NamedTuple):
    """Each output's error and rounding, relative to its largest magnitude in the sample: NaN if it has none.

    `rescued` points failed at first and not when run more finely. `broken` ones failed both times.
    """

    errors: dict[str, float]
    noise: dict[str, float]
    rescued: int
    broken: int
    seconds_a_point: float


def _ends(axis: Axis) -> list[int]:
    if axis.cases:
        return list(range(len(axis.cases)))
    return sorted({int(pick(values)) for values in axis.columns.values() for pick in (np.argmin, np.argmax)})


def sample(grid: Grid) -> Array:
    """Indices (axes, points): the corners, and then points spread evenly by a Kronecker sequence."""
    if grid.size <= _FEWEST:
        return np.indices(grid.shape).reshape(len(grid.shape), grid.size)
    # By name, so that the order of the axes does not change the sample.
    axes = sorted(grid.axes, key=lambda axis: axis.name)
    ends = [np.array(_ends(axis)) for axis in axes]
    corners = math.prod(map(len, ends))
    count = min(max(grid.size // _POINTS_A_SAMPLE, _FEWEST, min(2 * corners, 64)), _MOST)
    primes = [n for n in range(2, 100) if all(n % d for d in range(2, n))][: len(axes)]
    even = (0.5 + np.sqrt(primes)[:, None] * np.arange(count)) % 1
    if corners <= count // 2:
        at_corners = np.array(np.meshgrid(*ends, indexing="ij")).reshape(len(axes), -1)
    else:
        at_corners = np.array(
            [e[(u[: count // 2] * len(e)).astype(int)] for e, u in zip(ends, even, strict=True)]
        )
    inner = np.array([(u * len(axis.labels)).astype(int) for axis, u in zip(axes, even, strict=True)])
    points = np.unique(np.hstack([at_corners, inner[:, : count - at_corners.shape[1]]]), axis=1)
    return points[[[axis.name for axis in axes].index(name) for name in grid.names]]


def _compare(
    columns: Values, coarse: dict[str, float], fine: dict[str, float], names: list[str], computer: Computer
) -> Values:
    computer.forget()
    began = computer.kernel_seconds
    first, first_causes = computer.solve(with_settings(columns, coarse))
    seconds = computer.kernel_seconds - began
    second, causes = computer.solve(with_settings(columns, fine)) if fine else (first, first_causes)
    sound = (first_causes == 0) & (causes == 0)
    rows = []
    for node in map(computer.outputs.__getitem__, names):
        rounding = magnitude(node, [part for part in walk([node]) if part.op.endswith("result")])
        with np.errstate(invalid="ignore"):
            gap = first(node) - second(node)
        usable = sound & np.isfinite(gap)
        rows.append([np.where(usable, abs(x), -1).max() for x in (gap, second(node), second(rounding))])
    failed = np.isin(first_causes, _STEP_FAULTS)
    counts = [np.sum(failed & (causes == 0)), np.sum(failed & (causes != 0)), seconds]
    return {"largest": np.reshape(rows, (-1, 3)), "counts": np.array(counts)}


def try_out(engine: Engine, coarse: dict[str, float], fine: dict[str, float]) -> Trial:
    """With no `fine` settings, this only measures what a point costs."""
    plan = engine.plan
    points, width = sample(plan.grid), sizing.tile_width(plan.job)
    if not fine and plan.grid.size <= width and not plan.thresholds and not plan.samples:
        # One tile is one block, whatever it costs.
        return Trial({}, {}, 0, 0, engine.seconds_a_point)
    if not fine:
        points = points[:, : 4 * width]
    count = points.shape[1]
    size = min(sizing.most_points(plan.job), -(-count // (width * engine.scheduler.workers)) * width)
    names = [name for name, output in plan.outputs.items() if output.stepped and fine]
    chunks = [points[:, first : first + size] for first in range(0, count, size)]
    found = engine.gather(
        [partial(_compare, plan.grid.scattered(chunk), coarse, fine, names) for chunk in chunks]
    )
    gap, scale, rounding = np.max([values["largest"] for values in found], axis=0).T
    rescued, broken, seconds = np.sum([values["counts"] for values in found], axis=0)
    scale = np.select([scale > 0, gap > 0, gap == 0], [scale, gap, 1], np.nan)
    return Trial(
        dict(zip(names, (gap / scale).tolist(), strict=True)),
        dict(zip(names, (_NOISE * rounding / scale).tolist(), strict=True)),
        int(rescued),
        int(broken),
        max(seconds / sum(-(-chunk.shape[1] // width) * width for chunk in chunks), 1e-9),
    )
