"""Reads the errors that `estimate_error = "all"` has stored, for the estimate and the warnings of the whole sweep."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.accuracy.sampling import NAMED_POINTS, points_in_words
from sweepcore.engine import sizing
from sweepcore.inputs.grid import Block, block_shape, into_blocks, point_of
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.result.store import Store
from sweepcore.solver.methods.accuracy import WARNING_LEVEL
from sweepcore.solver.problem import NEAR_UNDERFLOW


class CheckedError(NamedTuple):
    """An output's largest `relative` error, the absolute one above which a point's is `large`, and any `warnings`."""

    relative: float
    large: float
    warnings: list[str]


def _blocks(store: Store, plan: Plan, name: str) -> Iterator[tuple[Block, Array]]:
    """A variable's magnitudes block by block, as (*points, values)."""
    for block in into_blocks(plan.grid.shape, sizing.most_points(plan.job)):
        yield block, abs(store.read(name, block)).reshape(*block_shape(block), -1)


def checked_error(store: Store, plan: Plan, name: str) -> CheckedError:
    """What the stored variable with this name says of the output whose error it is."""
    output, grid = plan.outputs[name].error_of, plan.grid
    size = max(float(x[np.isfinite(x)].max(initial=0)) for _, x in _blocks(store, plan, output))
    large = max(WARNING_LEVEL * size, NEAR_UNDERFLOW)
    worst: list[tuple[float, tuple[int, ...]]] = []
    count = unknown = 0
    for block, values in _blocks(store, plan, name):
        errors = values.max(axis=-1).ravel()
        unknown += int(np.count_nonzero(np.isnan(errors) & (store.read("status", block).ravel() == 0)))
        count += int(np.count_nonzero(errors > large))
        for index in np.argsort(-errors, kind="stable")[:NAMED_POINTS]:
            if errors[index] >= 0:
                worst.append((-float(errors[index]), point_of(block, index)))
        worst = sorted(worst)[:NAMED_POINTS]
    warnings = []
    if count:
        where = points_in_words(grid, [point for error, point in worst if -error > large])
        warnings.append(
            f"Another method gives other values of {output} at {count:,} of {grid.size:,} points, by more than "
            f"{WARNING_LEVEL:g} of its size.{where} See {name}."
        )
    if unknown:
        warnings.append(
            f"{name} is NaN at {unknown:,} of {grid.size:,} points, where the other method failed."
        )
    greatest = -worst[0][0] if worst else np.nan
    relative = 0 if greatest < NEAR_UNDERFLOW else greatest / size if size else float(np.sign(greatest))
    return CheckedError(relative, large, warnings)
