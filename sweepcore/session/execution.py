"""Computes a result in order: the grid, then summaries and thresholds, and then sensitivity. Or forecasts that work."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sweepcore.analysis.accuracy.calibration import remedy_for_instability
from sweepcore.analysis.accuracy.every_point import checked_error
from sweepcore.analysis.fit.findings import FitFindings
from sweepcore.analysis.search.thresholds import bisecting_runs, find_threshold
from sweepcore.analysis.sensitivity import sobol
from sweepcore.analysis.sensitivity.prcc import find_prcc
from sweepcore.analysis.summaries.bias import bias_runs, estimate_biases
from sweepcore.analysis.summaries.streaming import Receivers, sets_of_runs, stream
from sweepcore.analysis.summariser import Summariser, refining_runs
from sweepcore.base.errors import counted, duration_text, printable, size_text
from sweepcore.engine.checkpoints import Checkpoints, CheckpointsFactory
from sweepcore.engine.engine import Engine, ignore
from sweepcore.engine.resources import LIBRARY_BYTES, working_bytes
from sweepcore.engine.runner import Values
from sweepcore.inputs.grid import Block
from sweepcore.language.operations import Array
from sweepcore.result.contents import Contents
from sweepcore.result.info import messages
from sweepcore.result.status.failures import FailureCounts, PointCounts
from sweepcore.result.status.reports import FAILED, UNDEFINED, UNSTABLE, Reporter
from sweepcore.result.store import Store
from sweepcore.session.extension.earlier import digests
from sweepcore.session.extension.extension import Extension
from sweepcore.solver.methods.accuracy import Calibration

_LABEL = "Sweep"


@dataclass(frozen=True)
class SweepExecution:
    """One sweep's work, once the workers have been checked and the method has chosen its settings.

    With a format's `grid_checkpoints`, workers write the grid's blocks. Without them, the client does. The `warnings`
    are those that are known before the work.
    """

    contents: Contents
    engine: Engine
    calibration: Calibration
    warnings: list[str]
    extension: Extension | None
    grid_checkpoints: CheckpointsFactory | None
    fits: FitFindings | None

    def forecast(self, threads: int) -> list[str]:
        """The lines of a dry run, from timing one block. So many `threads` compute on this machine."""
        contents, engine, calibration = self.contents, self.engine, self.calibration
        plan, grid, workers = contents.plan, contents.plan.grid, engine.scheduler.workers
        kept = self.extension.kept_points if self.extension else 0
        blocks = engine.grid_blocks(grid)
        seconds_per_point = engine.time_per_point(grid, blocks)
        first = grid.size * (sets_of_runs(plan) + sobol.extra_runs(plan)) - kept
        later = refining_runs(plan) + bias_runs(plan)
        for threshold in plan.thresholds.values():
            later += bisecting_runs(plan, threshold) * threshold.grid.without(threshold.axis.name).size

        def about(points: int, parts: int = 1) -> str:
            return f"about {duration_text(seconds_per_point * points / min(workers * parts, len(blocks)))}"

        on = f"on {counted(workers, 'thread')}"
        time = f"{about(first + later)} {on}"
        if engine.part:
            time = f"{about(first, engine.part.count)} a part {on}"
            if later:
                time += f", and {about(later)} for the last run"
        points = f"{grid.size:,}"
        if shape := " × ".join(f"{size:,} {name}" for name, size in zip(grid.names, grid.shape, strict=True)):
            points += f" ({shape})"
        if kept:
            points += f", of which {grid.size - kept:,} are new"
        return [
            f"Points:  {points}",
            f"Steps:   {calibration.steps}",
            f"Result:  {size_text(contents.bytes)}",
            f"Memory:  about {size_text(working_bytes(plan, threads) + LIBRARY_BYTES)}",
            f"Time:    {time}",
            *(f"Warning: {line}" for line in self.warnings),
        ]

    def compute_part(self) -> None:
        """Saves the engine's part of all the runs that do not wait for the results of others."""
        plan = self.contents.plan
        if not plan.keeps_outputs:
            stream(self.engine, plan, Receivers(ignore, ignore, PointCounts(), PointCounts()))
        elif self.extension:
            self.extension.compute_new_points()
        elif self.grid_checkpoints:
            self._write_on_workers(self.grid_checkpoints, ignore)
        else:
            self._compute_grid(ignore)
        if sobol.extra_runs(plan):
            sobol.compute_extra_runs(self.engine, plan, ignore)

    def fill(self, store: Store) -> None:
        """Computes all that is missing, stores it, and adds what was found to the attributes."""
        engine, plan, calibration = self.engine, self.contents.plan, self.calibration
        summariser = Summariser(engine, store, plan)
        failures, undefined = self._fill_grid(store, summariser)
        if self.fits:
            self.fits.store(store)
        remedy = remedy_for_instability(plan, engine.scheduler, calibration.settings, failures.unstable)
        reported = Reporter(plan).undefined
        warnings = failures.warnings(remedy) + reported.warnings(undefined, plan) + self.warnings
        exponents = dict.fromkeys(x.exponent_note for x in plan.outputs.values() if x.exponent_note)
        notes = [*plan.notes, *exponents, *calibration.notes, *reported.notes(undefined, plan)]
        if self.fits:
            notes += self.fits.notes
        if self.extension:
            notes += self.extension.notes()
            warnings += self.extension.warnings()
        for summary in plan.summaries.values():
            if not summary.follows_thresholds:
                warnings += summariser.finish(summary, failed_points=failures.total)
        warnings += estimate_biases(engine, store, plan)
        for name in plan.thresholds:
            more_notes, more_warnings = find_threshold(engine, store, plan, name)
            notes += more_notes
            warnings += more_warnings
        for summary in plan.summaries.values():
            if summary.follows_thresholds:
                warnings += summariser.finish(summary, failed_points=failures.total)
        if plan.samples:
            warnings += [line for name in plan.samples.prcc for line in find_prcc(store, plan, name)]
        if sobol.extra_runs(plan):
            warnings += sobol.find_sensitivity(engine, store, plan)
        self._record_errors(store, warnings)
        if self.extension and self.extension.earlier.is_same_sweep:
            # The first run saw every point computed, and so knew more of their failures than their values tell.
            notes, warnings = (
                messages(self.extension.earlier.stored.attrs, x) for x in ("notes", "warnings")
            )
        self._record(failures.total, notes, warnings)

    def _fill_grid(self, store: Store, summariser: Summariser) -> tuple[FailureCounts, PointCounts]:
        """Stores the outputs, or else their summaries. Gives the counts of failures, and those of undefined values."""
        plan, extension = self.contents.plan, self.extension
        failures, undefined, reporter = FailureCounts(plan), PointCounts(), Reporter(plan)

        def count(report: Values) -> None:
            failures.points.merge(report.get(FAILED, ()))
            undefined.merge(report.get(UNDEFINED, ()))
            if UNSTABLE in report:
                failures.add_unstable(report[UNSTABLE])

        def write(block: Block, values: Values) -> None:
            count(reporter.report(block, values))
            for name, stored in reporter.stored(values).items():
                store.write(name, block, stored)

        def write_status(block: Block, causes: Array) -> None:
            store.write("status", block, failures.statuses[causes])

        if extension:
            extension.compute_new_points()
        if not plan.keeps_outputs:
            stream(self.engine, plan, Receivers(summariser.write, write_status, failures.points, undefined))
        elif self.grid_checkpoints:
            store.adopt(self._write_on_workers(self.grid_checkpoints, count), self.engine)
        elif extension:
            for block in extension.blocks:
                write(block, extension.joined(block).values(plan.job))
        else:
            self._compute_grid(write)
        return failures, undefined

    def _compute_grid(self, receive: Callable[[Block, Values], None]) -> None:
        engine, grid = self.engine, self.contents.plan.grid
        engine.compute(_LABEL, engine.grid_blocks(grid), partial(engine.grid_task, grid), receive)

    def _write_on_workers(
        self, factory: CheckpointsFactory, receive: Callable[[Values], None]
    ) -> Checkpoints:
        """Has the workers save the grid in the result's own format. `receive` gets each block's report."""
        engine, grid, extension = self.engine, self.contents.plan.grid, self.extension
        if extension:
            checkpoints = engine.checkpoints(extension.label, extension.blocks, factory)
            engine.save("Joining", checkpoints, extension.joined, receive)
        else:
            checkpoints = engine.checkpoints(_LABEL, engine.grid_blocks(grid), factory)
            engine.save(_LABEL, checkpoints, partial(engine.grid_task, grid), receive)
        return checkpoints

    def _record_errors(self, store: Store, warnings: list[str]) -> None:
        """Stores each output's estimate. Where every point was checked, that counts too, and may add to the `warnings`."""
        contents, plan, errors = self.contents, self.contents.plan, dict(self.calibration.errors)
        for name, output in plan.outputs.items():
            if output.error_of:
                checked = checked_error(store, plan, name)
                contents.variables[name].attrs["large_above"] = checked.large
                errors[output.error_of] = float(np.fmax(errors[output.error_of], checked.relative))
                warnings += checked.warnings
        for name, error in errors.items():
            # An output that is not kept leaves its error to its summaries.
            summaries = [x.name for x in plan.summaries.values() if x.of == name]
            for variable in [name] if plan.keeps_outputs else summaries:
                contents.variables[variable].attrs["estimated_error"] = error

    def _record(self, failed_points: int, notes: list[str], warnings: list[str]) -> None:
        contents, plan = self.contents, self.contents.plan
        contents.attrs["digests"] = json.dumps(digests(plan, self.calibration.settings))
        contents.attrs.update(self.calibration.attrs, failed_points=failed_points)
        for kind, lines in (("notes", notes), ("warnings", warnings)):
            if lines:
                contents.attrs[kind] = "\n".join(printable(" ".join(line.split())) for line in lines)
