"""One sweep from its plan to its result: the checks before, the work in order, and the file after."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sweepcore.analysis import sensitivity
from sweepcore.analysis.calibration import calibrate, remedy_for_instability
from sweepcore.analysis.prcc import find_prcc
from sweepcore.analysis.streaming import Receivers, sets_of_runs, stream
from sweepcore.analysis.summarising import Summariser, refining_runs
from sweepcore.analysis.thresholds import bisecting_runs, find_threshold
from sweepcore.base.errors import InputError, Place, RunError, counted, duration_text, size_text
from sweepcore.base.writing import check_writable
from sweepcore.engine.checkpoints import PartialFolder, partial_folder
from sweepcore.engine.engine import Engine
from sweepcore.engine.progress import Progress
from sweepcore.engine.resources import check_resources, working_bytes
from sweepcore.engine.runner import CAUSE, Values
from sweepcore.engine.scheduler import Scheduler
from sweepcore.engine.threads import Threads, thread_count
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block
from sweepcore.plan.plan import Plan
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.resolve import resolve_plots
from sweepcore.result import store as stores
from sweepcore.result.contents import Contents
from sweepcore.result.counts import PointCounts
from sweepcore.result.failures import FailureCounts
from sweepcore.result.undefined import Undefined
from sweepcore.solver.methods.accuracy import Calibration

_LIBRARY_BYTES = 250_000_000
_OTHER_FORMATS = (".toml", ".csv", ".tsv", ".txt", ".xlsx", ".json", ".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Options:
    """`client` opens a dask.distributed client, and is called only if there is something to compute."""

    progress: Progress
    workers: int | None = None
    client: Callable[[], AbstractContextManager[Any]] | None = None
    force: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int | np.integer) or self.workers < 1):
            raise Place(keys="workers").error(
                f"found {self.workers!r}, but this must be a whole number, 1 or more."
            )
        if self.workers is not None and self.client is not None:
            raise Place(keys="workers").error(
                "this counts threads on one machine. Leave it out with a cluster."
            )


class Session:
    """Runs one plan. Creating it checks the plan's names and plots against the result, and writes nothing."""

    def __init__(self, plan: Plan, options: Options) -> None:
        self.plan, self.options, self.contents = plan, options, Contents(plan)
        resolve_plots(
            plan.plots, Catalogue(self.contents.variables, self.contents.sizes), plan.place / "plots"
        )

    def in_memory(self) -> stores.Store:
        """Runs the sweep, and keeps its result in arrays."""
        self._check_resources(None)
        store = stores.in_memory(self.contents)
        with self._scheduler() as scheduler:
            self._fill(store, scheduler, None)
        return store

    def to_file(self, out: Path) -> bool:
        """Runs or resumes the sweep, unless the file holds it already. Returns whether anything had to be computed."""
        try:
            if self._is_done(out):
                stores.replace_plots(out, self.plan.plots)
                return False
            self._check_resources(out)
            with partial_folder(out, self.plan.record.digest) as folder:
                # Another run may have finished since the first look.
                if self._is_done(out):
                    return False
                with self._scheduler() as scheduler, stores.in_file(self.contents, out, folder.path) as store:
                    self._fill(store, scheduler, folder)
        except OSError as error:
            raise RunError(f"cannot write {out}: {error.strerror or error}.") from error
        return True

    def forecast(self, out: Path) -> list[str]:
        """What a run would take, from timing one block of it."""
        _check_name(out)
        check_writable(out)
        self._check_resources(out)
        grid = self.plan.grid
        with self._scheduler() as scheduler:
            calibration, engine = self._calibrated(scheduler, None)
            blocks = engine.grid_blocks(grid)
            seconds_a_point, workers = engine.time_a_point(grid, blocks), scheduler.workers
        refined = refining_runs(self.plan) + sum(
            bisecting_runs(self.plan, x) * x.grid.without(x.axis.name).size
            for x in self.plan.thresholds.values()
        )
        points = grid.size * (sets_of_runs(self.plan) + sensitivity.extra_runs(self.plan)) + refined
        seconds = seconds_a_point * points / min(workers, len(blocks))
        shape = " × ".join(f"{size:,} {name}" for name, size in zip(grid.names, grid.shape, strict=True))
        return [
            f"Points:  {grid.size:,}" + (f" ({shape})" if shape else ""),
            f"Steps:   {calibration.steps}",
            f"Result:  {size_text(self.contents.bytes)}",
            f"Memory:  about {size_text(working_bytes(self.plan, self._threads) + _LIBRARY_BYTES)}",
            f"Time:    about {duration_text(seconds)} on {counted(workers, 'thread')}",
            *(f"Warning: {line}" for line in self.plan.warnings + calibration.warnings),
        ]

    def _is_done(self, out: Path) -> bool:
        """Whether the file already holds this sweep. It refuses one that holds anything else."""
        _check_name(out)
        if self.options.force or not out.is_file():
            check_writable(out)
            return False
        try:
            digest = stores.read_attributes(out)[0].get("sweep_digest")
        except InputError:
            digest = None
        if digest != self.plan.record.digest:
            what = "holds a different sweep" if digest else "exists, and is not a result that can be read"
            raise Place(str(out)).error(
                f"this file {what}. Choose another output, or replace it with --force (force=True)."
            )
        return True

    def _check_resources(self, out: Path | None) -> None:
        check_resources(
            self.plan, self.contents.bytes + sensitivity.extra_bytes(self.plan), self._threads, out
        )

    @property
    def _threads(self) -> int:
        """How many compute on this machine."""
        return 1 if self.options.client else thread_count(self.options.workers)

    @contextmanager
    def _scheduler(self) -> Iterator[Scheduler]:
        options, job = self.options, self.plan.job
        if options.client is None:
            yield Threads(job, self._threads, options.progress)
            return
        from sweepcore.engine.cluster import Cluster

        with options.client() as client:
            yield Cluster(job, client, options.progress)

    def _calibrated(self, scheduler: Scheduler, folder: PartialFolder | None) -> tuple[Calibration, Engine]:
        """The method's choice of settings, and an engine that runs with them."""
        found = calibrate(self.plan, scheduler)
        return found, Engine(
            self.plan.job, scheduler, self.options.progress, found.settings, found.seconds_a_point, folder
        )

    def _fill(self, store: stores.Store, scheduler: Scheduler, folder: PartialFolder | None) -> None:
        """The work in order: calibration, the grid, summaries and thresholds, and sensitivity."""
        plan, grid = self.plan, self.plan.grid
        calibration, engine = self._calibrated(scheduler, folder)
        if grid.size * calibration.seconds_a_point > 60:
            # Worth knowing before a long wait, as well as after it.
            for line in plan.warnings + calibration.warnings:
                self.options.progress.say(f"Warning: {line}")

        summariser = Summariser(engine, store, plan)
        failures, undefined = self._run_grid(engine, store, summariser)
        remedy = remedy_for_instability(plan, scheduler, calibration.settings, failures.unstable)
        exponents = dict.fromkeys(x.exponent_note for x in plan.outputs.values() if x.exponent_note)
        notes = [*plan.notes, *exponents, *calibration.notes, *undefined]
        warnings = failures.warnings(remedy) + plan.warnings + calibration.warnings
        summarise = partial(summariser.finish, failed_points=failures.total)
        warnings += [
            line for x in plan.summaries.values() if not x.follows_thresholds for line in summarise(x)
        ]
        for name in plan.thresholds:
            more_notes, more_warnings = find_threshold(engine, store, plan, name)
            notes, warnings = notes + more_notes, warnings + more_warnings
        warnings += [line for x in plan.summaries.values() if x.follows_thresholds for line in summarise(x)]
        warnings += [
            line for name in getattr(plan.samples, "prcc", ()) for line in find_prcc(store, plan, name)
        ]
        if sensitivity.extra_runs(plan):
            warnings += sensitivity.find_sensitivity(engine, store, plan)

        for name, error in calibration.errors.items():
            # Without the outputs, their summaries bear it.
            for bearer in (
                [name] if plan.keeps_outputs else (x.name for x in plan.summaries.values() if x.of == name)
            ):
                self.contents.variables[bearer].attrs["estimated_error"] = error
        messages = {
            kind: "\n".join(" ".join(line.split()) for line in lines)
            for kind, lines in (("notes", notes), ("warnings", warnings))
            if lines
        }
        self.contents.attrs.update(calibration.attrs, failed_points=failures.total, **messages)

    def _run_grid(
        self, engine: Engine, store: stores.Store, summariser: Summariser
    ) -> tuple[FailureCounts, list[str]]:
        """Stores the outputs, or else their summaries. It gives the failures, and notes on values that are undefined."""
        plan, grid = self.plan, self.plan.grid
        failures, undefined, undefined_points = FailureCounts(plan), Undefined.of(plan), PointCounts()

        def write_status(block: Block, causes: Array) -> None:
            store.write("status", block, failures.statuses[causes])

        def receive(block: Block, values: Values) -> None:
            write_status(block, values[CAUSE])
            failures.add(block, values[CAUSE])
            undefined.add(undefined_points, block, values, values[CAUSE])
            for name in plan.outputs:
                store.write(name, block, values[name])

        if plan.keeps_outputs:
            engine.compute("Sweep", engine.grid_blocks(grid), partial(engine.grid_task, grid), receive)
        else:
            stream(engine, plan, Receivers(summariser.write, write_status, failures.points, undefined_points))
        return failures, undefined.notes(undefined_points, plan)


def _check_name(out: Path) -> None:
    if out.suffix.lower() in _OTHER_FORMATS:
        raise Place(str(out)).error(
            "a result is netCDF, so name it .nc. `sweepcore export` makes a table of it."
        )
