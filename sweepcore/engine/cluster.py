"""Runs tasks on a dask.distributed cluster. Workers get the job over the wire and share no disk."""

import asyncio
import concurrent.futures
import contextlib
import json
import logging
import pickle
import queue
import secrets
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sweepcore.base.errors import Place, RunError
from sweepcore.base.version import code_version
from sweepcore.engine import sizing
from sweepcore.engine.progress import Progress
from sweepcore.engine.runner import JobRunner, Task, Values
from sweepcore.plan.job import Job

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 20
NEXT_WORKER_SECONDS = 900
_WATCH_SECONDS = 0.2
_ATTEMPTS = 3

_runners: dict[str, JobRunner] = {}
_lock = threading.Lock()


def work(version: str, token: str, job: bytes, tasks: bytes) -> tuple[list[Values], float]:
    """Runs on a worker, and gives each task's values and the processor seconds for all.

    Nothing is unpickled before the versions are known to agree.
    """
    from distributed import get_worker

    if version != code_version():
        raise RunError(_mismatch("a worker that joined late", code_version(), version))
    with _lock:
        if token not in _runners:
            # Jobs hold their matrices, so only the latest few are kept. Kernels stay loaded regardless.
            for old in list(_runners)[:-3]:
                del _runners[old]
            _runners[token] = JobRunner(Job.unpack(job), partial(get_worker().log_event, _topic(token)))
        runner = _runners[token]
    began = time.thread_time()
    return [task(runner) for task in pickle.loads(tasks)], time.thread_time() - began


def _topic(token: str) -> str:
    """Where a job's workers leave messages for its client."""
    return f"sweepcore-{token}"


def halt(token: str) -> None:
    """Runs on a worker, whose kernels would otherwise finish their blocks for nobody."""
    if runner := _runners.get(token):
        runner.interrupt.set()


def _mismatch(worker: str, theirs: object, ours: str) -> str:
    has = f"sweepcore {theirs}" if isinstance(theirs, str) else "no sweepcore that can be imported"
    return f"{worker} has {has}, and this machine has {ours}. Install the same version everywhere."


@contextlib.contextmanager
def connect(address: str | None, file: Path | None) -> Iterator[Any]:
    """A client of a scheduler that is already running."""
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    if file is not None:
        try:
            address = str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError):
            raise Place(str(file)).error(
                "this is not a scheduler file. `dask scheduler --scheduler-file` writes one."
            ) from None
    # What goes wrong is said once, in plain words, and not also as dask's tracebacks.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address or "")
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"no scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    except (ValueError, TypeError) as error:
        raise Place(keys="--scheduler").error(
            f"{address!r} is not an address such as tcp://host:8786."
        ) from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)


class Cluster:
    """The `Scheduler` for a dask.distributed client. Creating it waits for a worker, and checks the versions."""

    def __init__(self, job: Job, client: Any, progress: Progress) -> None:
        self.client, self.progress = client, progress
        self._heard: set[str] = set()
        self._patience = FIRST_WORKER_SECONDS
        self._packed = job.pack()
        self._token = secrets.token_hex(16)
        with self._guarded():
            self.workers, self._counted_at = self._threads(), time.monotonic()
            for worker, version in client.run(code_version, on_error="return").items():
                if version != code_version():
                    raise RunError(_mismatch(f"the worker at {worker}", version, code_version()))
            self._patience = NEXT_WORKER_SECONDS
            # A task and not scattered data, so the scheduler can send it again when a worker dies.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                self._job = client.submit(bytes, self._packed, key=f"sweepcore-job-{self._token}")

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turns whatever dask raises on losing the scheduler into one plain error."""
        try:
            yield
        except RunError:
            raise
        except Exception as error:
            if self.client.status != "running" or isinstance(error, ConnectionError | TimeoutError):
                raise self._lost() from error
            raise

    @contextlib.contextmanager
    def _listening(self) -> Iterator[None]:
        """Passes on what the workers say, once however many say it."""

        def hear(event: tuple[float, str]) -> None:
            if event[1] not in self._heard:
                self._heard.add(event[1])
                self.progress.say(event[1])

        self.client.subscribe_topic(_topic(self._token), hear)
        try:
            yield
        finally:
            # A client that has lost its scheduler refuses this, and the loss is the error to tell.
            with contextlib.suppress(Exception):
                self.client.unsubscribe_topic(_topic(self._token))

    @staticmethod
    def _lost() -> RunError:
        return RunError("the scheduler has gone away.")

    def _threads(self) -> int:
        """How many tasks can run at once. Waits while there is no worker."""
        since, said = time.monotonic(), False
        while True:
            if self.client.status != "running":
                raise self._lost()
            try:
                threads = sum(self.client.sync(self.client.scheduler.ncores, callback_timeout=60).values())
            except OSError as error:
                raise self._lost() from error
            if threads:
                return int(threads)
            if not said:
                self.progress.say(
                    f"The scheduler has no workers. Waiting up to {self._patience} s for one.", always=True
                )
                said = True
            if time.monotonic() - since > self._patience:
                raise RunError("the scheduler has no workers. Start one with `dask worker ADDRESS`.")
            time.sleep(0.2)

    def run(
        self, indices: Sequence[int], task: Callable[[int], Task], deliver: Callable[[int, Values], None]
    ) -> None:
        """Keeps about two batches of tasks in flight for each worker thread. A batch whose workers die is tried again."""
        from distributed import KilledWorker

        waiting, flying = deque(indices), dict[Any, list[int]]()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        losses: Counter[int] = Counter()
        batch_size = 1
        with self._guarded(), self._listening():
            try:
                while waiting or flying:
                    self._watch()
                    while waiting and len(flying) < 2 * self.workers + 1:
                        # Batches shrink towards the end, so that the workers finish together.
                        count = min(batch_size, len(waiting) // (4 * self.workers) + 1)
                        batch = [waiting.popleft() for _ in range(count)]
                        future = self._submit(list(map(task, batch)))
                        flying[future] = batch
                        future.add_done_callback(finished.put)
                    try:
                        future = finished.get(timeout=_WATCH_SECONDS)
                        results, seconds = self._fetch(future)
                    except queue.Empty:
                        continue
                    except KilledWorker as error:
                        losses.update(batch := flying.pop(future))
                        if max(losses.values()) == _ATTEMPTS:
                            raise RunError(
                                "workers keep dying on one block. Give them more memory."
                            ) from error
                        waiting.extend(batch)
                        continue
                    size = sum(array.nbytes for array in results[0].values())
                    batch_size = sizing.batch_size(seconds / len(results), size)
                    for index, values in zip(flying.pop(future), results, strict=True):
                        deliver(index, values)
            finally:
                for future in flying:
                    future.release()
                if flying:
                    # In a thread, as a frozen worker must not delay Ctrl-C.
                    (asking := threading.Thread(target=self._halt, daemon=True)).start()
                    asking.join(0.5)

    def _watch(self) -> None:
        """Notices a lost scheduler, and counts the workers again now and then."""
        if self.client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted_at > 2:
            self.workers, self._counted_at = self._threads(), time.monotonic()

    def _fetch(self, future: Any) -> Any:
        """Takes as long as a slow link needs, or as making the result again if its worker died holding it.

        `future.result(timeout)` would cancel the transfer, which can break the client's next one.
        """
        gathering = self.client.gather(future, asynchronous=True)
        fetch = asyncio.run_coroutine_threadsafe(gathering, self.client.loop.asyncio_loop)
        try:
            while concurrent.futures.wait([fetch], _WATCH_SECONDS).not_done:
                self._watch()
            return fetch.result()
        finally:
            fetch.cancel()

    def _submit(self, tasks: list[Task]) -> Any:
        return self.client.submit(
            work, code_version(), self._token, self._job, pickle.dumps(tasks), pure=False
        )

    def _halt(self) -> None:
        # The error that ended the run is the one to tell.
        with contextlib.suppress(Exception):
            self.client.run(halt, self._token, on_error="ignore")
