"""The value along an axis at which a condition first changes: bracketed on the grid, then bisected."""

import math
from collections import Counter
from functools import partial

import numpy as np

from sweepcore.base.errors import counted
from sweepcore.engine.engine import Engine
from sweepcore.engine.runner import CAUSE, JobRunner, Task, Values
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block, Grid, block_shape
from sweepcore.plan.plan import Threshold
from sweepcore.result.store import Store
from sweepcore.solver.methods.accuracy import Settings

# This leaves a billionth of the grid's own spacing.
HALVINGS = 30
_VALUES_AT_ONCE = 2**21


def _brackets(holds: Array) -> tuple[Array, Array, Array]:
    """For each row, the positions either side of its first change, and how often it changes.

    Failed points are NaN, and are passed over.
    """
    known = ~np.isnan(holds)
    previous = np.maximum.accumulate(np.where(known, np.arange(holds.shape[1]), 0), axis=1)[:, :-1]
    changes = abs(holds[:, 1:] - np.take_along_axis(holds, previous, axis=1)) > 0
    first = changes.argmax(axis=1)
    return previous[np.arange(len(holds)), first], first + 1, changes.sum(axis=1)


def _bisect(
    along: str, condition: str, columns: Values, settings: Settings, start: Values, runner: JobRunner
) -> Values:
    """`start` has a row for each setting. Only those that change are in `columns`."""
    changes = start["changes"] > 0
    near, far, before = (start[key][changes] for key in ("near", "far", "before"))
    failed = np.zeros(len(near), bool)
    for _ in range(HALVINGS if len(near) else 0):
        middle = (near + far) / 2
        found = runner.values({**columns, along: middle}, settings, [condition])
        failed |= found[CAUSE] != 0
        same = found[condition] == before
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    value = np.full(len(changes), np.nan)
    value[changes] = np.where(failed, np.nan, (near + far) / 2)
    return {"value": value, "changes": start["changes"]}


def find_threshold(engine: Engine, store: Store, grid: Grid, name: str, threshold: Threshold) -> list[str]:
    """Stores the threshold for every setting of the other axes, and returns what to note of it."""
    axis, condition = threshold
    others, position = grid.without(axis.name), grid.names.index(axis.name)
    falling = (np.diff(axis.labels) < 0).all()
    order = np.argsort(-axis.labels if falling else axis.labels)
    counts: Counter[str] = Counter()

    def task(block: Block) -> Task:
        holds = store.read(condition, (*block[:position], slice(None), *block[position:]))
        holds = np.moveaxis(holds, position, -1).reshape(-1, len(order))[:, order]
        near, far, changes = _brackets(holds)
        start = {"near": axis.labels[order[near]], "far": axis.labels[order[far]], "changes": changes}
        start["before"] = holds[np.arange(len(holds)), near]
        columns = {
            k: np.broadcast_to(v, block_shape(block)).ravel()[changes > 0]
            for k, v in others.columns(block).items()
        }
        return partial(_bisect, axis.name, condition, columns, engine.settings, start)

    def receive(block: Block, found: Values) -> None:
        store.write(name, block, found["value"].reshape(block_shape(block)))
        changes = found["changes"]
        counts.update(
            never=int(np.sum(changes == 0)),
            again=int(np.sum(changes > 1)),
            failed=int(np.sum((changes > 0) & np.isnan(found["value"]))),
        )

    size = min(engine.block_size(others.shape, HALVINGS), math.ceil(_VALUES_AT_ONCE / len(order)))
    engine.compute(f"Threshold {name}", engine.blocks(others.shape, size), task, receive)
    reasons = {
        "never": f"the condition never changes along {axis.name}, so it is NaN",
        "again": f"the condition changes more than once along {axis.name}, and this is the first change",
        "failed": "a point inside the bracket failed, so it is NaN",
    }
    return [
        f"{name}: at {counts[k]:,} of {counted(others.size, 'setting')} {text}."
        for k, text in reasons.items()
        if counts[k]
    ]
