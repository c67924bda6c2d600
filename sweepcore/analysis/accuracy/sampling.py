"""Chooses the few points of a grid that trials run."""

import math
from collections.abc import Sequence

import numpy as np

from sweepcore.inputs.axes import Axis
from sweepcore.inputs.grid import Grid
from sweepcore.language.couplings import total
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Column, Node, Setting
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import columns_of, walk

# A sampled point costs three runs, and more if a warning needs advice.
_POINTS_PER_SAMPLED = 150
_FEWEST, _MOST = 16, 512
_VALUES_SCANNED, _MOST_EXTREMES = 2**14, 32
# The most points that a warning names.
NAMED_POINTS = 3


def points_in_words(grid: Grid, points: Sequence[tuple[int, ...]]) -> str:
    """A sentence that names the worst points of a warning, with a space before it. It is empty if there are no axes."""
    return f" It is worst at {'; '.join(map(grid.describe, points))}." if grid.axes and points else ""


def whole(grid: Grid) -> Array:
    """The indices (axes, points) of all points."""
    return np.indices(grid.shape).reshape(len(grid.shape), grid.size)


def _ends(axis: Axis) -> list[int]:
    """The positions along an axis at which some column is least or greatest. Every named case is one."""
    if axis.cases:
        return list(range(len(axis.cases)))
    if axis.is_replicates:
        return [0]
    return sorted({int(pick(values)) for values in axis.columns.values() for pick in (np.argmin, np.argmax)})


def _kronecker(axes: list[Axis], count: int) -> Array:
    """A Kronecker sequence (axes, points), which fills the unit box evenly: (1/2 + i √p) mod 1, with a prime p for each axis."""
    primes = [n for n in range(2, 100) if all(n % d for d in range(2, n))][: len(axes)]
    return np.asarray((0.5 + np.sqrt(primes)[:, None] * np.arange(count)) % 1)


def _spread(axes: list[Axis], count: int) -> Array:
    """Indices (axes, points) of up to `count` points: the corners, and then points spread evenly."""
    ends = [np.array(_ends(axis)) for axis in axes]
    even = _kronecker(axes, count)
    if math.prod(map(len, ends)) <= count // 2:
        at_corners = np.array(np.meshgrid(*ends, indexing="ij")).reshape(len(axes), -1)
    else:
        shares = even[:, : count // 2]
        at_corners = np.array([e[(u * len(e)).astype(int)] for e, u in zip(ends, shares, strict=True)])
    inner = np.array([(u * len(axis.labels)).astype(int) for axis, u in zip(axes, even, strict=True)])
    return np.hstack([at_corners, inner[:, : count - at_corners.shape[1]]])


def _extremes(grid: Grid, values: list[Node], points: Array) -> list[Array]:
    """Points at which a value is beyond all that it is at these `points`, like a rate at its best temperature."""
    found: list[Array] = []
    for value in values:
        parts = walk([value])
        if isinstance(value, Column) or any(isinstance(part, Setting) for part in parts):
            continue
        read = grid.restricted(columns_of(parts))
        if not read.axes or len(found) >= _MOST_EXTREMES:
            continue
        count = max(_VALUES_SCANNED // max(entry_count(part.space) for part in parts), _FEWEST)
        scanned = whole(read) if read.size <= count else _spread([*read.axes], count)
        rows = [grid.names.index(name) for name in read.names]
        seen, others = (Evaluator(read.scattered(x))(total(value)).ravel() for x in (points[rows], scanned))
        for sign in (1, -1):
            heights = np.where(np.isfinite(others), sign * others, -np.inf)
            if heights.max() > np.where(np.isfinite(seen), sign * seen, -np.inf).max():
                # The other axes are taken at two opposite corners.
                found.append(points[:, [0, -1]])
                found[-1][rows] = scanned[:, heights.argmax(), None]
    return found


def sample(grid: Grid, inputs: list[Node]) -> Array:
    """Indices (axes, points): the corners, points spread evenly, and the extremes of the kernels' `inputs`."""
    if grid.size <= _FEWEST:
        return whole(grid)
    # By name, so that the order of the axes does not change the sample.
    ordered = Grid(tuple(sorted(grid.axes, key=lambda axis: axis.name)))
    corners = math.prod(len(_ends(axis)) for axis in grid.axes)
    count = min(max(grid.size // _POINTS_PER_SAMPLED, _FEWEST, min(2 * corners, 64)), _MOST)
    points = np.unique(_spread([*ordered.axes], count), axis=1)
    points = np.unique(np.hstack([points, *_extremes(ordered, inputs, points)]), axis=1)
    return points[[ordered.names.index(name) for name in grid.names]]
