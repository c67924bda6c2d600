"""Whether a sweep fits in the memory and on the disk that are free."""

import contextlib
import shutil
from pathlib import Path

from sweepcore.base.errors import counted, size_text
from sweepcore.base.writing import check_writable
from sweepcore.engine import checkpoints, sizing
from sweepcore.plan.plan import Plan


def _free_memory() -> int:
    """The least of the machine's free memory, and of this process's room under a container's or its own limit."""
    import psutil

    used = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().available]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            rooms.append(int(Path(path).read_text()) - used.rss)
    with contextlib.suppress(AttributeError):
        if (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
            rooms.append(limit - used.vms)
    return int(max(min(rooms), 0))


def working_bytes(plan: Plan, threads: int) -> int:
    return min(threads, plan.grid.size) * sizing.bytes_a_worker(plan.job)


def check(plan: Plan, stored: int, threads: int, out: Path | None) -> None:
    """`stored` is the result's size. It goes to the file `out`, or else stays in memory."""
    place, points = plan.spec.place, counted(plan.grid.size, "point")
    needed, free = working_bytes(plan, threads) + (0 if out else stored), _free_memory()
    if needed > free:
        remedy = (
            "Use fewer workers, or save a series less often."
            if out
            else "Write to a file with out=, or make it smaller."
        )
        raise place.error(
            f"{points} need {size_text(needed)} of memory, and {size_text(free)} is free. {remedy}"
        )
    if out:
        # A resumed run has taken part of its room already.
        free = shutil.disk_usage(check_writable(out)).free + min(checkpoints.saved_bytes(out), stored)
        if 2 * stored > free:
            raise place.error(
                f"{points} need {size_text(2 * stored)} of disk for the result and its checkpoints, "
                f"and {size_text(free)} is free. Use fewer points or outputs, or another disk."
            )
