"""Evaluates a job's checks: which points fail them, why, and whether the whole sweep must be refused."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from sweepcore.groups.dimensions import Dimensions
from sweepcore.inputs.grid import Block, Grid, block_shape, first_point, into_blocks
from sweepcore.language.checks import Check
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import space_of
from sweepcore.language.operations import Array
from sweepcore.language.recipe import Recipe
from sweepcore.language.traverse import columns_of, walk
from sweepcore.solver.faults import KERNEL_FAULTS

# Few enough that the values of all checks stay in the processor's cache.
_VALUES_AT_ONCE = 2**15
_MOST_SCANNED = 2**25
# Up to so many points, one pass through all the checks is the quickest, and usually finds nothing.
_FEW_POINTS = 256


class Checker:
    """Gives each point's cause: 0, or the number of the first check that it fails, counted on from the kernels' faults."""

    def __init__(self, checks: Sequence[Check]) -> None:
        numbered = reversed(list(enumerate(checks, len(KERNEL_FAULTS))))
        self._doubtful = [(number, check.holds) for number, check in numbered if not check.holds.known]
        self._recipe = Recipe((holds for _, holds in self._doubtful), are_conditions=True)

    def __call__(self, evaluate: Evaluator) -> Array:
        causes = np.zeros((1,) * len(evaluate.shape), np.int16)
        passes = self._recipe(evaluate, _passing_points)
        for number, holds in self._doubtful:
            if (passing := passes[holds]) is not None:
                causes = np.where(passing, causes, np.int16(number))
        return causes


def _passing_points(holds: Array) -> Array | None:
    """The points at which a condition holds in every entry, or None for all of them."""
    return None if np.count_nonzero(holds) == holds.size else np.asarray(holds.all(axis=(0, 1)))


def explain(check: Check, grid: Grid, point: tuple[int, ...], dimensions: Dimensions) -> str:
    """A failed check's cause, with the values at one point."""
    evaluate = Evaluator(grid.scattered(np.array(point, int)[:, None]))
    space = space_of(check.holds, *check.values)
    entry = int(np.argmin(evaluate.within(check.holds, space).ravel() != 0))
    values = [f"{evaluate.within(value, space).flat[entry]:.10g}" for value in check.values]
    cause = check.cause.format(*values)
    return f"in {dimensions.describe(space, entry)}, {cause}" if check.holds.space else cause


def _scan(checks: Sequence[Check], grid: Grid) -> Iterator[tuple[Block, Array]]:
    """Each block of a grid, up to a limit, with its points' causes."""
    width = max((node.space.size for node in walk(c.holds for c in checks) if node.space), default=1)
    checker = Checker(checks)
    for block in islice(into_blocks(grid.shape, _VALUES_AT_ONCE // width), _MOST_SCANNED // _VALUES_AT_ONCE):
        causes = checker(Evaluator(grid.columns(block)))
        yield block, np.broadcast_to(causes, block_shape(block) or (1,))


def refuse_invalid_sweep(checks: Sequence[Check], grid: Grid, dimensions: Dimensions) -> None:
    """Refuses a value outside its range, and a sweep in which no point could run.

    Only the axes that a check reads are scanned. Past some millions of points, the run finds the rest.
    """

    def refuse(check: Check, part: Grid, point: tuple[int, ...], ending: str = "") -> None:
        key = check.place.keys.rpartition(".")[2]
        at = f" at {part.describe(point)}" if any(axis.name != key for axis in part.axes) else ""
        raise check.place.error(f"{explain(check, part, point, dimensions)}{at}{ending}. {check.remedy}")

    checks = [check for check in checks if not check.holds.known]
    if grid.size <= _FEW_POINTS and not any(causes.any() for _, causes in _scan(checks, grid)):
        return
    for check in checks:
        part = grid.restricted(columns_of([check.holds]))
        if check.fatal or not part.axes:
            for block, causes in _scan([check], part):
                if causes.any():
                    refuse(check, part, first_point(block, causes != 0) if block else ())
    part = grid.restricted(columns_of(check.holds for check in checks))
    failed, first = 0, 0
    for _, causes in _scan(checks, part):
        if not causes.all():
            return
        failed += causes.size
        first = first or int(causes.flat[0])
    if failed == part.size:
        check = checks[first - len(KERNEL_FAULTS)]
        refuse(check, part, (0,) * len(part.axes), ", and no other point is valid either")
