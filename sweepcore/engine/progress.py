"""Tells the user how a run is going: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweepcore.base.errors import duration_text, printable

_SECONDS_BETWEEN_LINES = 10


def interactive() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


class Progress:
    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def say(self, text: str, *, always: bool = False) -> None:
        if self.shown or always:
            print(printable(text), file=sys.stderr, flush=True)

    @contextmanager
    def meter(self, label: str, total: int, done: int) -> Iterator[Callable[[int], object]]:
        """Yields a function to call with each number of points finished."""
        if self.shown and interactive():
            from tqdm import tqdm

            with tqdm(
                desc=label, total=total, initial=done, unit=" points", unit_scale=True, delay=0.3
            ) as bar:
                yield bar.update
            return
        began = said = time.monotonic()
        fresh = 0

        def advance(points: int) -> None:
            nonlocal fresh, said
            fresh, now = fresh + points, time.monotonic()
            left = total - done - fresh
            if now - said >= _SECONDS_BETWEEN_LINES or not left:
                said = now
                rest = f", about {duration_text((now - began) * left / fresh)} left" if left else ""
                self.say(
                    f"{label}: {done + fresh:,} of {total:,} points ({(done + fresh) / total:.0%}){rest}"
                )

        yield advance
