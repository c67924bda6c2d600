"""Runs tasks on a dask.distributed cluster. Workers get the job over the wire, and need none of the user's files."""

import asyncio
import concurrent.futures
import contextlib
import pickle
import queue
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

from sweepcore.base.errors import RunError
from sweepcore.base.version import code_version
from sweepcore.engine import worker
from sweepcore.engine.connection import cluster_versions
from sweepcore.engine.job_queue import why_no_job_is_left
from sweepcore.engine.progress import Progress
from sweepcore.engine.runner import Task, Values
from sweepcore.engine.sizing import BatchQueue
from sweepcore.inputs.grid import Grid
from sweepcore.plan.job import Job

FIRST_WORKER_SECONDS = 20
NEXT_WORKER_SECONDS = 900
_WATCH_SECONDS = 0.2
_MOST_SHARED_BYTES = 2**25


class Cluster:
    """The `Scheduler` for a dask.distributed client. Entering it waits for a worker, and checks the versions."""

    def __init__(self, job: Job, client: Any, progress: Progress) -> None:
        self.job, self.client, self.progress = job, client, progress
        self.workers, self._counted_at = 0, time.monotonic()
        self._token = secrets.token_hex(16)
        self._heard: set[str] = set()
        self._patience = FIRST_WORKER_SECONDS
        self._unlike_versions = ""
        self._sent_job: Any = None
        # The last grid that `share` was asked about, and the task that holds it if it is shared.
        self._grid: Grid | None = None
        self._sent_grid: Any = None

    def __enter__(self) -> Self:
        with self._guarded(), contextlib.ExitStack() as on_failure:
            had_workers = self._count_threads() > 0
            self._compare_dask_versions()
            # An adaptive cluster starts a worker for this task, and keeps one for as long as its value is held.
            self._sent_job = self._send(self.job.pack())
            on_failure.push(self)
            self._update_workers()
            if not had_workers:
                self._compare_dask_versions()
            for address, version in self.client.run(code_version, on_error="return").items():
                if version != code_version():
                    raise RunError(worker.other_version(f"the worker at {address}", version, code_version()))
            self._patience = NEXT_WORKER_SECONDS
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._sent_job.release()
        if self._sent_grid:
            self._sent_grid.release()

    def _compare_dask_versions(self) -> None:
        """Unlike versions often work together, so this only warns. Any later failure names them too."""
        if not self._unlike_versions and (found := cluster_versions(self.client)):
            self._unlike_versions = found
            self.progress.tell(f"Warning: {found}")

    def _send(self, content: bytes) -> Any:
        """A future of the bytes. Unlike scattered data, a task can be sent again by the scheduler if a worker dies."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return self.client.submit(bytes, content, key=f"sweepcore-input-{secrets.token_hex(16)}")

    def share(self, grid: Grid) -> bool:
        if grid is not self._grid:
            size = sum(getattr(x, "nbytes", 0) for axis in grid.axes for x in axis.columns.values())
            # Along a single axis, each value is needed only once.
            repeats = sum(length > 1 for length in grid.shape) > 1
            if self._sent_grid:
                self._sent_grid.release()
            self._grid = grid
            is_worth_sending = repeats and size <= _MOST_SHARED_BYTES
            self._sent_grid = self._send(pickle.dumps(grid)) if is_worth_sending else None
        return self._sent_grid is not None

    def check_workers(self, check: Callable[[], None]) -> None:
        with self._guarded():
            for error in self.client.run(check, on_error="return").values():
                if isinstance(error, RunError):
                    raise error

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turns whatever dask raises on losing the scheduler, or on meeting another version, into one plain error."""
        try:
            yield
        except RunError:
            raise
        except Exception as error:
            if self.client.status != "running" or isinstance(error, ConnectionError | TimeoutError):
                raise self._lost() from error
            if self._unlike_versions and not isinstance(error, OSError):
                raise self._failure(f"dask has failed ({error!r}).") from error
            raise

    @contextlib.contextmanager
    def _listening(self) -> Iterator[None]:
        """Passes on what the workers say, once however many say it."""

        def hear(event: tuple[float, str]) -> None:
            _, message = event
            if message not in self._heard:
                self._heard.add(message)
                self.progress.say(message)

        self.client.subscribe_topic(worker.topic(self._token), hear)
        try:
            yield
        finally:
            # A client that has lost its scheduler refuses this, and the loss is the error to tell.
            with contextlib.suppress(Exception):
                self.client.unsubscribe_topic(worker.topic(self._token))

    def _failure(self, message: str) -> RunError:
        return RunError(f"{message} {self._unlike_versions}".strip())

    def _lost(self) -> RunError:
        return self._failure("the scheduler has gone away.")

    def _count_threads(self) -> int:
        if self.client.status != "running":
            raise self._lost()
        try:
            return int(sum(self.client.sync(self.client.scheduler.ncores, callback_timeout=60).values()))
        except OSError as error:
            raise self._lost() from error

    def _update_workers(self) -> None:
        """Sets `workers` to the number of tasks that can run at once. Waits while there is no worker."""
        self.workers = self._count_threads() or self._wait_for_threads()
        self._counted_at = time.monotonic()

    def _wait_for_threads(self) -> int:
        """Waits for a worker, without a limit while the client's own cluster has a job in a queue."""
        cluster = self.client.cluster
        if getattr(cluster, "requested", None) or getattr(cluster, "_adaptive", None):
            self.progress.say("Waiting for the cluster to start a worker.")
        else:
            self.progress.tell(f"The scheduler has no workers. Waiting up to {self._patience} s for one.")
        since, is_overdue = time.monotonic(), False
        while not (threads := self._count_threads()):
            if time.monotonic() - since > self._patience:
                if not getattr(cluster, "requested", None):
                    raise self._failure("the scheduler has no workers. Start one with `dask worker ADDRESS`.")
                if reason := why_no_job_is_left(cluster):
                    raise self._failure(reason)
                if not is_overdue:
                    remedy = "If the cluster's jobs are no longer in the queue, see their logs."
                    self.progress.tell(f"Still waiting for a worker. {remedy}")
                since, is_overdue = time.monotonic(), True
            time.sleep(_WATCH_SECONDS)
        return threads

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        """Keeps some batches of tasks in flight for each worker thread. A batch whose workers die is tried again."""
        from distributed import KilledWorker

        blocks = BatchQueue(indices)
        in_flight: dict[Any, list[int]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        sent_bytes = 0
        with self._guarded(), self._listening():
            try:
                while blocks.waiting or in_flight:
                    self._watch()
                    if batches := blocks.take(len(in_flight), self.workers):
                        packed = [self._pack(list(map(task, batch))) for batch in batches]
                        sent_bytes = max(map(len, packed))
                        for future, batch in zip(self._submit(packed), batches, strict=True):
                            in_flight[future] = batch
                            future.add_done_callback(finished.put)
                    ready = _take(finished, blocks.fetched_at_once)
                    for future, outcome in zip(ready, self._outcomes(ready), strict=True):
                        batch = in_flight.pop(future)
                        future.release()
                        if isinstance(outcome, KilledWorker):
                            if blocks.retry(batch):
                                continue
                            message = "workers keep dying on one block. Give them more memory."
                            raise self._failure(message) from outcome
                        results, seconds = outcome
                        size = sum(x.nbytes for x in results[0].values())
                        blocks.resize(seconds / len(batch), size, sent_bytes, self.workers)
                        for index, values in zip(batch, results, strict=True):
                            deliver(index, values)
            finally:
                for future in in_flight:
                    future.release()
                if in_flight:
                    # In a thread, as a frozen worker must not delay Ctrl-C.
                    (asking := threading.Thread(target=self._halt, daemon=True)).start()
                    asking.join(0.5)

    def _watch(self) -> None:
        """Notices a lost scheduler, and counts the workers again now and then."""
        if self.client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted_at > 2:
            self._update_workers()

    def _outcomes(self, futures: list[Any]) -> list[Any]:
        """Each future's result, or else the error that says that its workers have died."""
        from distributed import KilledWorker

        try:
            return self._fetch(futures) if futures else []
        except KilledWorker as error:
            if len(futures) == 1:
                return [error]
            return [outcome for future in futures for outcome in self._outcomes([future])]

    def _fetch(self, futures: list[Any]) -> list[Any]:
        """The futures' results, however slow the link is, and even if a lost result must be computed again.

        `future.result(timeout)` would cancel the transfer, which can break the client's next one.
        """
        gathering = self.client.gather(futures, asynchronous=True)
        fetch = asyncio.run_coroutine_threadsafe(gathering, self.client.loop.asyncio_loop)
        try:
            while concurrent.futures.wait([fetch], _WATCH_SECONDS).not_done:
                self._watch()
            return list(fetch.result())
        finally:
            fetch.cancel()

    def _pack(self, tasks: list[Task]) -> bytes:
        return worker.pack_tasks(tasks, self._grid if self._sent_grid else None)

    def _submit(self, batches: list[bytes]) -> list[Any]:
        """A future for each batch. One message for all costs the scheduler far less than one for each."""
        grid = (f"grid of {self._sent_grid.key}", self._sent_grid) if self._sent_grid else ("", b"")
        common = ([x] * len(batches) for x in (code_version(), self._token, self._sent_job, *grid))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return list(self.client.map(worker.work, batches, *common, key="sweepcore-blocks", pure=False))

    def _halt(self) -> None:
        # The error that ended the run is the one to tell.
        with contextlib.suppress(Exception):
            self.client.run(worker.halt, self._token, on_error="ignore")


def _take(finished: queue.SimpleQueue[Any], most: int) -> list[Any]:
    """Up to `most` of the futures that have finished, after a short wait for the first."""
    found = []
    with contextlib.suppress(queue.Empty):
        found.append(finished.get(timeout=_WATCH_SECONDS))
        while len(found) < most:
            found.append(finished.get_nowait())
    return found
