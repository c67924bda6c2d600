"""Computes the points that an earlier result lacks or has lost, and joins them to those that it has."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.accuracy.sampling import sample
from sweepcore.base.errors import counted
from sweepcore.engine import sizing
from sweepcore.engine.checkpoints import Checkpoints
from sweepcore.engine.engine import Engine
from sweepcore.engine.runner import CAUSE, JobRunner, Values
from sweepcore.engine.scheduler import Threads, gather
from sweepcore.inputs.grid import Block, Blocks, block_shape, into_blocks, overlap
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.operations import Array
from sweepcore.plan.checks import Checker
from sweepcore.plan.job import Job
from sweepcore.plan.plan import Plan
from sweepcore.result.format import StoredArray
from sweepcore.result.info import messages
from sweepcore.result.status.failures import causes_of_statuses
from sweepcore.result.status.reports import Reporter, tests_division_by_zero
from sweepcore.session.extension.earlier import NEW, EarlierResult, digests
from sweepcore.session.extension.repair import Repair
from sweepcore.solver.methods.accuracy import Calibration
from sweepcore.solver.program import Settings
from sweepcore.solver.reductions import ties

# Unlike processors differ in the last bits. This is far more than that, and far less than any change of method.
_PROCESSOR_TOLERANCE = 1e-10


class _NewPoints(NamedTuple):
    """New points at the indices `in_block` along each axis, whose values are a `box` of a pass's `checkpoints`."""

    in_block: list[Array]
    checkpoints: Checkpoints
    box: Block


@dataclass(frozen=True)
class JoinedBlock:
    """The task that puts one block of the new grid together.

    Attributes:
        old: Along each axis, each value's place in the earlier result, or `NEW`.
        arrays: The earlier result's status and outputs.
        causes: The cause behind each status in the earlier result.
        columns: The axes' values in the block, from which the checks are repeated.
    """

    old: list[Array]
    arrays: dict[str, StoredArray]
    causes: Array
    new: list[_NewPoints]
    columns: Values
    settings: Settings

    def __call__(self, runner: JobRunner) -> Values:
        return self.values(runner.job)

    def values(self, job: Job) -> Values:
        """What computing the block would give."""
        shape = tuple(map(len, self.old))
        kept = [np.flatnonzero(along != NEW) for along in self.old]
        found: Values = {CAUSE: np.zeros(shape, np.int16)}
        for name, _ in job.outputs:
            own_shape = self.arrays[name].shape[len(shape) :] if name in self.arrays else ()
            found[name] = np.zeros((*shape, *own_shape))
        if all(map(len, kept)):
            places = [along[own] for along, own in zip(self.old, kept, strict=True)]
            stored = {name: array.read_product(places) for name, array in self.arrays.items()}
            stored[CAUSE] = self.causes[stored.pop("status")]
            for name, values in stored.items():
                found[name][np.ix_(*kept)] = values
            if stored[CAUSE].any():
                checked = Checker(job.checks)(Evaluator(self.columns, self.settings))
                found[CAUSE] = np.where(checked, checked, found[CAUSE])
        for in_block, checkpoints, box in self.new:
            for name, values in checkpoints.read(box).items():
                # For a hidden output, all that matters is whether any entry of a point is true.
                own = tuple(range(found[name].ndim, values.ndim))
                found[name][np.ix_(*in_block)] = values.max(axis=own) if own else values
        return found


def _differ(first: Array, second: Array, share: float) -> Array:
    """For each point, whether its values differ by more than this share of their greatest size at any point."""
    margin = share * np.where(np.isfinite(first), abs(first), 0).max(initial=0)
    close = np.isclose(first, second, 0, margin, equal_nan=True)
    return np.asarray(~close.reshape(len(first), -1).all(axis=1))


def _from_before(lines: Iterable[str]) -> list[str]:
    before = "Before the result was extended, "
    return [line if line.startswith(before) else before + line for line in lines]


class Extension:
    """Extends one result. `arrays` are the earlier result's variables, which must stay open for as long as this is used."""

    def __init__(
        self, engine: Engine, plan: Plan, earlier: EarlierResult, arrays: dict[str, StoredArray]
    ) -> None:
        self._engine, self._plan, self.earlier = engine, plan, earlier
        self._arrays = {name: arrays[name] for name in ("status", *plan.outputs)}
        self._causes = causes_of_statuses(plan.job, messages(earlier.stored.attrs, "warnings"))
        self._saved: list[tuple[list[Array], Checkpoints]] = []
        self._repair = Repair(earlier, self._arrays.values())
        self._repaired: Checkpoints | None = None
        self.kept_points = earlier.kept_points - self._repair.points
        self.label = f"Extension of {earlier.stored.attrs['sweep_digest']}"

    def why_nothing_is_kept(self, calibration: Calibration) -> str:
        """Why the earlier points may not be those that a fresh run would give, or "" if they are."""
        plan, attrs, settings = self._plan, self.earlier.stored.attrs, calibration.settings
        stored = json.loads(attrs["digests"])
        changed = {key for key, digest in digests(plan, settings).items() if digest != stored[key]}
        before, now = attrs.get("dt"), calibration.attrs.get("dt")
        if not self.earlier.kept_points:
            return "it has none of this sweep's points"
        if not self.kept_points:
            return "each of its blocks is damaged"
        if before != now:
            return f"its tolerance led to dt = {before:g}, and with the new points it leads to dt = {now:g}"
        if "settings" in changed:
            return "the new points change how the method's steps are chosen"
        same_processor = "processor" not in changed and isinstance(self._engine.scheduler, Threads)
        tolerance = 0 if same_processor else _PROCESSOR_TOLERANCE
        for points in self._sample():
            if "ties" in changed:
                extremes = ties.extremes(plan.job.tied_results)
                narrow, wide = (self._run(points, {**settings, **extreme}) for extreme in extremes)
                if any(_differ(narrow[name], wide[name], 0).any() for name in narrow):
                    cause = "it has peaks of about equal height"
                    return f"{cause}, and the new points change which count as equal"
            old = np.array([along[i] for along, i in zip(self.earlier.positions, points, strict=True)])
            for name, values in self._run(points, settings).items():
                differs = _differ(values, self._arrays[name].read_points(old), tolerance)
                if differs.any():
                    point = plan.grid.describe(tuple(points[:, differs.argmax()]))
                    return f"its values at {point} are not those that this sweep gives"
        return ""

    def _sample(self) -> Iterator[Array]:
        """Some of the kept points (axes, points), a block's worth at a time."""
        kept = self.earlier.kept
        sampled, size = sample(self._plan.grid.taken(kept), []), sizing.most_points(self._plan.job)
        points = self._repair.intact(np.array([along[i] for along, i in zip(kept, sampled, strict=True)]))
        return (points[:, first : first + size] for first in range(0, len(points.T), size))

    def _run(self, points: Array, settings: Settings) -> Values:
        """The status and the outputs at the points (axes, points)."""
        plan, engine = self._plan, replace(self._engine, settings=settings)
        block = (slice(0, len(points.T)),)
        task = engine.outputs_task(plan.grid.scattered(points), list(plan.outputs), block)
        return Reporter(plan).stored(gather(engine.scheduler, [task])[0])

    def announce(self) -> None:
        """Says how many points are kept and computed. Damaged and dropped ones are told of even in a quiet run."""
        path, kept, progress = self.earlier.stored.path, self.kept_points, self._engine.progress
        counts = f"keeping {counted(kept, 'point')}, and computing {self._plan.grid.size - kept:,}"
        if self.earlier.is_same_sweep or self._repair.points:
            progress.tell(f"Warning: {path} is damaged. Repairing it: {counts}.")
        else:
            progress.say(f"Extending {path}: {counts}.")
        if dropped := self.earlier.size - self.earlier.kept_points:
            points = counted(dropped, "point")
            progress.tell(f"Warning: the new axes leave out {points} of {path}, which will be dropped.")

    def notes(self) -> list[str]:
        """What the earlier result said of its points that cannot be found again from their stored values."""
        return _from_before(filter(tests_division_by_zero, messages(self.earlier.stored.attrs, "notes")))

    def warnings(self) -> list[str]:
        """The earlier result's remarks on its points, which are not stored either."""
        lines, remarks = messages(self.earlier.stored.attrs, "warnings"), self._plan.remarks.values()
        return _from_before(line for line in lines if any(remark.finding in line for remark in remarks))

    def compute_new_points(self) -> None:
        """Saves the new points, and the damaged blocks, as checkpoints."""
        engine, grids = self._engine, self.earlier.new_grids()
        for number, positions in enumerate(grids, 1):
            grid = self._plan.grid.taken(positions)
            saved = engine.checkpoints(f"{self.label} {number}", engine.grid_blocks(grid))
            label = f"New points, {number} of {len(grids)}" if len(grids) > 1 else "New points"
            engine.save(label, saved, partial(engine.grid_task, grid))
            self._saved.append((positions, saved))
        if (repair := self._repair).damaged:
            self._repaired = engine.checkpoints(f"{self.label} repair {repair.blocks.box}", repair.blocks)
            task = partial(engine.grid_task, self._plan.grid)
            engine.save("Damaged blocks", self._repaired, task, only=repair.damaged)

    @property
    def blocks(self) -> Blocks:
        """The new grid, in blocks that fit in memory. A result that is only repaired keeps its chunks."""
        if self.earlier.is_same_sweep:
            return self._repair.blocks
        return into_blocks(self._plan.grid.shape, sizing.most_points(self._plan.job))

    def joined(self, block: Block) -> JoinedBlock:
        """A block of the new grid, once the new points have been computed."""
        new = []
        for positions, saved in self._saved:
            pairs = zip(positions, block, strict=True)
            ends = (np.searchsorted(along, (part.start, part.stop)) for along, part in pairs)
            box = tuple(slice(int(first), int(last)) for first, last in ends)
            if all(block_shape(box)):
                in_block = [x[own] - part.start for x, own, part in zip(positions, box, block, strict=True)]
                new.append(_NewPoints(in_block, saved, box))
        if saved_again := self._repaired:
            for index in self._repair.damaged.intersection(saved_again.meeting(block)):
                within, _ = overlap(block, saved_again.blocks[index])
                box = tuple(
                    slice(x.start + y.start, x.start + y.stop) for x, y in zip(block, within, strict=True)
                )
                new.append(_NewPoints([np.arange(x.start, x.stop) for x in within], saved_again, box))
        old = [along[part] for along, part in zip(self.earlier.positions, block, strict=True)]
        columns = self._plan.grid.columns(block) if self._plan.job.checks else {}
        return JoinedBlock(old, self._arrays, self._causes, new, columns, self._engine.settings)
