"""Times long runs in alternating slices, so that all meet the same changes in a shared machine's speed."""

import contextlib
import multiprocessing
import time

import psutil

_SLICE_SECONDS = 1


def _serve(pipe, prepared):
    with prepared() as run:
        pipe.send("ready")
        pipe.recv()
        run()
        pipe.send("done")
        pipe.recv()


class _Runner:
    """A process that, with all its children, is suspended between its slices."""

    def __init__(self, prepared):
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, prepared))
        self._process.start()
        far_end.close()
        self._pipe.recv()
        root = psutil.Process(self._process.pid)
        self._family = [root, *root.children(recursive=True)]
        self.seconds, self.is_done = 0, False
        self._each(psutil.Process.suspend)
        self._pipe.send("go")

    def _each(self, act):
        for process in self._family:
            with contextlib.suppress(psutil.NoSuchProcess):
                act(process)

    def advance(self):
        began = time.perf_counter()
        self._each(psutil.Process.resume)
        if self._pipe.poll(_SLICE_SECONDS):
            self.is_done = self._pipe.recv() == "done"
        self._each(psutil.Process.suspend)
        self.seconds += time.perf_counter() - began

    def close(self):
        self._each(psutil.Process.resume)
        with contextlib.suppress(BrokenPipeError):
            self._pipe.send("leave")
        self._process.join()


def in_slices(*prepared):
    """Each run's seconds by the clock.

    Each argument gives a context manager, which sets up and yields the function to time.
    """
    with contextlib.ExitStack() as stack:
        runners = [stack.enter_context(contextlib.closing(_Runner(each))) for each in prepared]
        while unfinished := [runner for runner in runners if not runner.is_done]:
            for runner in unfinished:
                runner.advance()
        return [runner.seconds for runner in runners]
