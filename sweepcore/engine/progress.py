"""Tells the user how a run is going: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweepcore.base.errors import duration_text, printable

_SECONDS_BETWEEN_LINES = 10
SILENT_COMPILE_SECONDS = 2.0


def interactive() -> bool:
    """Whether somebody is probably watching: on a terminal, or in a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def announcing_compile(say: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Yields a function to call when compiling begins. If the block then goes on for long, `say` is told why."""
    message = "Compiling the model. Later runs will load it from the cache."
    timer = threading.Timer(SILENT_COMPILE_SECONDS, say, [message])
    timer.daemon = True

    def begin() -> None:
        if timer.ident is None:
            timer.start()

    try:
        yield begin
    finally:
        timer.cancel()


class Progress:
    """Writes messages and meters to standard error."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def say(self, text: str) -> None:
        """Prints one line, if progress is shown."""
        if self.shown:
            self.tell(text)

    def tell(self, text: str) -> None:
        """Prints one line that the user must see, even in a quiet run."""
        print(printable(text), file=sys.stderr, flush=True)

    @contextmanager
    def status(self, label: str) -> Iterator[Callable[[str], object]]:
        """Yields a function to call with how far some work has come, whose length is not known beforehand."""
        if self.shown and interactive():
            from tqdm import tqdm

            with tqdm(bar_format="{desc} [{elapsed}]", delay=0.3, miniters=0, leave=False) as line:

                def show(text: str) -> None:
                    line.set_description_str(printable(f"{label}: {text}"), refresh=False)
                    line.update(0)

                yield show
            return
        last_line = time.monotonic()

        def log(text: str) -> None:
            nonlocal last_line
            if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                self.say(f"{label}: {text}")

        yield log

    @contextmanager
    def meter(self, label: str, total: int, done: int) -> Iterator[Callable[[int], object]]:
        """Yields a function to call with each number of points finished."""
        if self.shown and interactive():
            from tqdm import tqdm

            bar = tqdm(desc=label, total=total, initial=done, unit=" points", unit_scale=True, delay=0.3)
            with bar:
                yield bar.update
            return
        began = last_line = time.monotonic()
        fresh = 0

        def advance(points: int) -> None:
            nonlocal fresh, last_line
            fresh += points
            now = time.monotonic()
            left = total - done - fresh
            if now - last_line >= _SECONDS_BETWEEN_LINES or not left:
                last_line = now
                rest = f", about {duration_text((now - began) * left / fresh)} left" if left else ""
                finished = done + fresh
                self.say(f"{label}: {finished:,} of {total:,} points ({finished / total:.0%}){rest}")

        yield advance
