"""One sweep from its plan to its result: the checks before, the stages in order, and the file after."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sweepcore.analysis import sensitivity
from sweepcore.analysis.accuracy import calibrate
from sweepcore.analysis.thresholds import HALVINGS, find_threshold
from sweepcore.base.errors import InputError, Place, RunError, counted, duration_text, size_text
from sweepcore.base.writing import check_writable
from sweepcore.engine import room
from sweepcore.engine.checkpoints import workspace
from sweepcore.engine.compute import CAUSE, Values
from sweepcore.engine.engine import Engine
from sweepcore.engine.progress import Progress
from sweepcore.engine.threads import Scheduler, Threads
from sweepcore.plan.grid import Block
from sweepcore.plan.plan import make_plan
from sweepcore.plan.spec import Spec
from sweepcore.plots.spec import resolve_plots
from sweepcore.result import store as stores
from sweepcore.result.layout import Layout
from sweepcore.result.tally import Tally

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
    """Creating one finds whatever is wrong with the sweep, and writes nothing."""

    def __init__(self, spec: Spec, options: Options) -> None:
        self.plan, self.options = make_plan(spec), options
        self.layout = Layout(self.plan)
        resolve_plots(spec.tables.plots, self.layout.variables, self.layout.sizes, spec.place / "plots")

    def in_memory(self) -> stores.Store:
        self._check_room(None)
        store = stores.in_memory(self.layout)
        with self._engine(None) as engine:
            self._fill(engine, store)
        return store

    def to_file(self, out: Path) -> bool:
        """Returns whether anything had to be computed."""
        try:
            if self._is_done(out):
                stores.replace_plots(out, self.plan.spec.tables.plots)
                return False
            self._check_room(out)
            with workspace(out) as folder:
                # Another run may have finished since the first look.
                if self._is_done(out):
                    return False
                with self._engine(folder) as engine, stores.in_file(self.layout, out, folder) as store:
                    self._fill(engine, store)
        except OSError as error:
            raise RunError(f"cannot write {out}: {error.strerror or error}.") from error
        return True

    def forecast(self, out: Path) -> list[str]:
        """What a run would take, from timing one block of it."""
        _check_name(out)
        check_writable(out)
        self._check_room(out)
        grid = self.plan.grid
        with self._engine(None) as engine:
            accuracy = calibrate(engine)
            blocks = engine.grid_blocks()
            seconds_a_point, workers = engine.time_a_point(blocks), engine.scheduler.workers
        refined = sum(HALVINGS * grid.size // len(t.axis.labels) for t in self.plan.thresholds.values())
        points = grid.size * (1 + sensitivity.extra_runs(self.plan)) + refined
        seconds = seconds_a_point * points / min(workers, len(blocks))
        steps = "chosen while stepping" if self.plan.programs else "none"
        if accuracy.steps:
            steps = f"about {accuracy.steps:,} a run, at dt = {accuracy.attrs['dt']:g}"
        shape = " × ".join(f"{size:,} {name}" for name, size in zip(grid.names, grid.shape, strict=True))
        return [
            f"Points:  {grid.size:,}" + (f" ({shape})" if shape else ""),
            f"Steps:   {steps}",
            f"Result:  {size_text(self.layout.bytes)}",
            f"Memory:  about {size_text(room.working_bytes(self.plan, self._threads) + _LIBRARY_BYTES)}",
            f"Time:    about {duration_text(seconds)} on {counted(workers, 'thread')}",
            *(f"Warning: {line}" for line in self.plan.warnings + accuracy.warnings),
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
        if digest != self.plan.digest:
            what = "holds a different sweep" if digest else "exists, and is not a result that can be read"
            raise Place(str(out)).error(
                f"this file {what}. Choose another output, or replace it with --force (force=True)."
            )
        return True

    def _check_room(self, out: Path | None) -> None:
        stored = self.layout.bytes + sensitivity.extra_bytes(self.plan)
        room.check(self.plan, stored, self._threads, out)

    @property
    def _threads(self) -> int:
        """How many compute on this machine."""
        return 1 if self.options.client else Threads(self.plan.job, self.options.workers).workers

    @contextmanager
    def _engine(self, folder: Path | None) -> Iterator[Engine]:
        options, job = self.options, self.plan.job
        with (options.client or nullcontext)() as client:
            scheduler: Scheduler = Threads(job, options.workers)
            if client is not None:
                from sweepcore.engine.cluster import Cluster

                scheduler = Cluster(job, client, partial(options.progress.say, always=True))
            yield Engine(self.plan, scheduler, options.progress, folder)

    def _fill(self, engine: Engine, store: stores.Store) -> None:
        plan, tally = self.plan, Tally(self.plan)
        accuracy = calibrate(engine)
        if plan.grid.size * engine.seconds_a_point > 60:
            # Worth knowing before a long wait, as well as after it.
            for line in plan.warnings + accuracy.warnings:
                self.options.progress.say(f"Warning: {line}")

        def receive(block: Block, values: Values) -> None:
            store.write("status", block, tally.add(block, values[CAUSE]))
            for name in plan.outputs:
                store.write(name, block, values[name])

        engine.stage("Sweep", engine.grid_blocks(), engine.grid_task, receive)
        notes, warnings = list(plan.notes), tally.warnings() + plan.warnings + accuracy.warnings
        for name, threshold in plan.thresholds.items():
            notes += find_threshold(engine, store, name, threshold)
        if sensitivity.extra_runs(plan):
            warnings += sensitivity.find_sensitivity(engine, store)

        for name, error in accuracy.errors.items():
            self.layout.variables[name].attrs["estimated_error"] = error
        remarks = {
            kind: "\n".join(" ".join(line.split()) for line in lines)
            for kind, lines in (("notes", notes), ("warnings", warnings))
            if lines
        }
        self.layout.attrs.update(accuracy.attrs, failed_points=tally.counts.total(), **remarks)


def _check_name(out: Path) -> None:
    if out.suffix.lower() in _OTHER_FORMATS:
        raise Place(str(out)).error(
            "a result is netCDF, so name it .nc. `sweepcore export` makes a table of it."
        )
