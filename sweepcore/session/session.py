"""One sweep from its plan to its result: the checks before, the workers, and the file after."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sweepcore.analysis.accuracy.calibration import calibrate
from sweepcore.analysis.sensitivity import sobol
from sweepcore.base.errors import Place, RunError
from sweepcore.engine import resources
from sweepcore.engine.engine import Engine
from sweepcore.engine.partial_folder import (
    OutputIsBusy,
    PartialFolder,
    has_leftovers,
    hold_partial_folder,
    join_partial_folder,
    leave_partial_folder,
)
from sweepcore.engine.parts import Part
from sweepcore.engine.progress import Progress
from sweepcore.engine.scheduler import Scheduler, Threads
from sweepcore.plan.job import Job
from sweepcore.plan.plan import Plan
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.resolve import resolve_plots
from sweepcore.result.contents import Contents
from sweepcore.result.formats import StoredResult
from sweepcore.result.store import MemoryStore
from sweepcore.session.destination import Destination
from sweepcore.session.execution import SweepExecution
from sweepcore.session.extension.earlier import EarlierResult, earlier_result, result_to_repair
from sweepcore.session.extension.extension import Extension
from sweepcore.session.fitting import forecast_fits, make_fits

_LONG_RUN_SECONDS = 60


@dataclass(frozen=True)
class Options:
    """How to run a sweep. `client` opens a dask.distributed client, and is called only if there is something to compute."""

    progress: Progress
    workers: int | None = None
    client: Callable[[], AbstractContextManager[Any]] | None = None
    force: bool = False
    extend: bool = False
    part: Part | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            place = Place(keys="workers")
            if not isinstance(self.workers, int | np.integer) or self.workers < 1:
                raise place.error(f"found {self.workers!r}, but this must be a whole number, 1 or more.")
            if self.client is not None:
                raise place.error("this counts threads on one machine. Leave it out with a cluster.")
        if self.extend and self.force:
            cause = "this keeps the points that the output has, and force computes them again."
            raise Place(keys="extend").error(f"{cause} Give only one of the two.")


class Session:
    """Runs one plan. Creating it checks the plan's names and plots against the result, and writes nothing."""

    def __init__(self, plan: Plan, options: Options) -> None:
        if plan.fit and options.extend:
            raise Place(keys="extend").error(
                "a sweep with a [fit] cannot be extended, since its old points and its new ones might rest on "
                "different draws. Run it again whole, with --force (force=True)."
            )
        self.plan, self.options, self.contents = plan, options, Contents(plan)
        catalogue = Catalogue(self.contents.variables, self.contents.sizes)
        resolve_plots(plan.plots, catalogue, plan.place / "plots")

    def in_memory(self) -> MemoryStore:
        """Runs the sweep, and keeps its result in arrays."""
        if self.options.extend:
            raise Place(keys="extend").error("name the result to extend, with out=.")
        threads = self._checked_threads(None)
        store = MemoryStore(self.contents)
        with self._started(threads) as execution:
            execution.fill(store)
        return store

    def to_file(self, path: Path) -> bool:
        """Runs or resumes the sweep, unless `path` holds it already. Returns whether anything had to be computed."""
        out = self._destination(path)
        with _explaining_disk_errors(path):
            if out.is_done():
                self._finish_stored(out)
                return False
            threads = self._checked_threads(out)
            with hold_partial_folder(path, self.plan.record.work_order, self.options.progress) as folder:
                # Another run may have finished since the first look.
                if out.is_done():
                    self._store_plots(out, folder)
                    return False
                # The earlier result is closed before the new one takes its place.
                with (
                    out.format.writing(self.contents, folder) as store,
                    self._started(threads, self._earlier(out), folder, out) as execution,
                ):
                    execution.fill(store)
                    folder.mark_finished()
        return True

    def _finish_stored(self, out: Destination) -> None:
        """Gives a finished result the sweep's plots, and clears what a run that was killed late has left beside it."""
        digest = self.plan.record.work_order
        holding = hold_partial_folder(out.path, digest, self.options.progress, is_stored=True)
        if not StoredResult(out.path).has_plots(self.plan.plots):
            with holding as folder:
                self._store_plots(out, folder)
        elif has_leftovers(out.path):
            # The result can be used even if the folder is another run's, or cannot be written to.
            with suppress(OutputIsBusy, OSError), holding:
                pass

    def _store_plots(self, out: Destination, folder: PartialFolder) -> None:
        stored = StoredResult(out.path)
        if not out.is_this_sweep(stored):
            raise RunError(f"another run has just replaced {out.path}. Give each sweep its own output.")
        if not stored.has_plots(self.plan.plots):
            stored.replace_plots(self.plan.plots, folder)

    def compute_part(self, path: Path) -> bool:
        """Saves one part's blocks beside `path`, unless that holds the sweep already. Returns whether it had to."""
        out = self._destination(path)
        try:
            with _explaining_disk_errors(path):
                if out.is_done():
                    return False
                threads, earlier = self._checked_threads(out), self._earlier(out)
                folder = join_partial_folder(path, self.plan.record.work_order)
                # The last run may have finished since the first look.
                if out.is_done():
                    leave_partial_folder(folder)
                    return False
                with self._started(threads, earlier, folder, out) as execution:
                    execution.compute_part()
        except RunError:
            # The last run removes the folder when it has written the result, even under a part that is late.
            if not out.holds_whole_sweep():
                raise
            return False
        return True

    def forecast(self, path: Path) -> list[str]:
        """The lines of a dry run, which say what a run would take."""
        out = self._destination(path)
        out.format.check_destination(path)
        threads = self._checked_threads(out)
        with self._started(threads, self._earlier(out), out=out, quietly=True) as execution:
            lines = execution.forecast(threads)
        if fit := self.plan.fit:
            with ExitStack() as stack:
                lines.append(forecast_fits(fit, self._scheduler(threads, stack, fit.job)))
        return lines

    def _destination(self, path: Path) -> Destination:
        return Destination(path, self.contents, force=self.options.force, extend=self.options.extend)

    def _earlier(self, out: Destination) -> EarlierResult | None:
        """The result that is to be extended or repaired."""
        stored = out.stored()
        is_this_sweep = bool(stored and out.is_this_sweep(stored))
        # Finding damage reads the whole result. The parts of an extension leave that to the last run.
        is_checked = is_this_sweep or (self.options.extend and not self.options.part)
        damage = out.damage(stored) if stored and is_checked else None
        if stored and damage and is_this_sweep:
            if not (earlier := result_to_repair(stored, self.contents, damage)):
                self.options.progress.tell(f"Warning: {out.path} is damaged, so it is computed again.")
            return earlier
        if not self.options.extend:
            return None
        if out.format.is_vacant(out.path):
            self.options.progress.tell(f"There is no {out.path} to extend, so every point is computed.")
            return None
        earlier = earlier_result(StoredResult(out.path), self.contents, out.format, damage)
        # Without axes there is nothing to keep, and the tables differ only in how a number is written.
        return earlier if earlier.positions else None

    def _checked_threads(self, out: Destination | None) -> int:
        """How many threads compute on this machine. A sweep that does not fit in the memory or the output is refused."""
        held = 0 if out else self.contents.bytes + sobol.extra_bytes(self.plan)
        asked = 1 if self.options.client else self.options.workers
        threads = resources.checked_threads(self.plan, held, asked)
        if out:
            out.check_fits()
        return threads

    def _scheduler(self, threads: int, stack: ExitStack, job: Job) -> Scheduler:
        options = self.options
        if options.client is None:
            return Threads(job, threads, options.progress)
        from sweepcore.engine.cluster import Cluster

        return stack.enter_context(Cluster(job, stack.enter_context(options.client()), options.progress))

    @contextmanager
    def _started(
        self,
        threads: int,
        earlier: EarlierResult | None = None,
        folder: PartialFolder | None = None,
        out: Destination | None = None,
        *,
        quietly: bool = False,
    ) -> Iterator[SweepExecution]:
        """Makes any fits, starts and checks the workers, and lets the method choose its settings.

        A `folder` needs an `out`. A dry run starts `quietly`, and with examples in the place of fitted values.
        """
        plan, progress = self.plan, self.options.progress
        findings = None
        if plan.fit and not quietly:
            with ExitStack() as stack:
                findings = make_fits(
                    plan, plan.fit, partial(self._scheduler, threads, stack), folder, progress
                )
        with ExitStack() as stack:
            scheduler = self._scheduler(threads, stack, plan.job)
            grid_checkpoints = out.format.grid_checkpoints(self.contents) if out else None
            mark = extension = None
            if folder and grid_checkpoints and plan.keeps_outputs:
                mark = stack.enter_context(folder.marked())
                scheduler.check_workers(mark.check_writable)
            if folder and folder.holds_other_work():
                progress.tell(
                    f"Warning: {folder.path.name} has blocks of another sweep, or of another version of sweepcore. "
                    "They are not used, and are removed when this sweep is finished."
                )
            calibration = calibrate(plan, scheduler, folder)
            engine = Engine(
                job=plan.job,
                scheduler=scheduler,
                progress=progress,
                settings=calibration.settings,
                seconds_per_point=calibration.seconds_per_point,
                partial=folder,
                folder_mark=mark,
                part=self.options.part,
            )
            warnings = (
                plan.warnings
                + (findings.warnings if findings else [])
                + calibration.warnings
                + (out.warnings if out else [])
            )
            if not quietly and plan.grid.size * engine.seconds_per_point > _LONG_RUN_SECONDS:
                # Worth knowing before a long wait, as well as after it.
                for line in warnings:
                    progress.say(f"Warning: {line}")
            if earlier:
                extension = Extension(
                    engine, plan, earlier, stack.enter_context(earlier.stored.arrays(earlier.lost))
                )
                if reason := extension.why_nothing_is_kept(calibration):
                    progress.tell(f"Warning: no point of {earlier.stored.path} can be kept, since {reason}.")
                    extension = None
                elif not quietly:
                    extension.announce()
            yield SweepExecution(
                self.contents, engine, calibration, warnings, extension, grid_checkpoints, findings
            )


@contextmanager
def _explaining_disk_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror or str(error).rstrip('.')}.") from error
