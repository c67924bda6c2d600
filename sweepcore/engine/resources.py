"""Whether a sweep fits in the memory and on the disk that are free."""

import contextlib
import shutil
from pathlib import Path

from sweepcore.base.errors import counted, size_text
from sweepcore.base.writing import check_writable
from sweepcore.engine import checkpoints, sizing
from sweepcore.plan.plan import Plan


def _free_memory() -> int:
    """The least of the machine's free memory, and of this process's share under a container's or its own limit."""
    import psutil

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(path).read_text()) - used.rss)
    with contextlib.suppress(AttributeError):
        if (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
            free.append(limit - used.vms)
    return int(max(min(free), 0))


def working_bytes(plan: Plan, threads: int) -> int:
    """About the most memory that computing takes, apart from the result."""
    held = sizing.bytes_a_worker(plan.job)
    if not plan.keeps_outputs:
        # A task holds at least one replicate along all the other axes that a summary is over.
        others = max(
            plan.stored_grid.among(x.over).size for x in plan.summaries.values() if x.of in plan.outputs
        )
        held = max(held, others * sizing.bytes_a_point(plan.job))
    return min(threads, plan.grid.size) * held


def check_resources(plan: Plan, stored: int, threads: int, out: Path | None) -> None:
    """Refuses a sweep that does not fit. Its result takes `stored` bytes, in the file `out` or else in memory."""
    place, points = plan.place, counted(plan.grid.size, "point")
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
        # A resumed run has taken part of that space already.
        free = shutil.disk_usage(check_writable(out)).free + min(checkpoints.saved_bytes(out), stored)
        if 2 * stored > free:
            raise place.error(
                f"{points} need {size_text(2 * stored)} of disk for the result and its checkpoints, "
                f"and {size_text(free)} is free. Use fewer points or outputs, or another disk."
            )
