"""Whether a sweep fits in the memory and on the disk that are free."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from sweepcore.base.errors import InputError, counted, size_text
from sweepcore.base.writing import writable_folder
from sweepcore.engine import sizing
from sweepcore.engine.partial_folder import saved_bytes
from sweepcore.plan.plan import Plan

# About what the compiler and the other libraries take.
LIBRARY_BYTES = 250_000_000
# Asking the system for its free memory takes a tenth of the time of a sweep that needs fewer bytes than this.
_TOO_LITTLE_TO_ASK = 2**20
PROCESS = Path("/proc/self")
# For each version of cgroups: the limit's file, the usage's file, and the prefix of the counts that include subgroups.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), field)


def _cgroups() -> Iterator[tuple[str, Path]]:
    """The version and folder of each memory group that holds this process. A job's limit is on one above its own."""
    own = {}
    for line in (PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (PROCESS / "mountinfo").read_text(errors="surrogateescape").splitlines():
        mount, _, source = line.partition(" - ")
        version, *_, options = source.split(" ")
        if version in own and (version == "cgroup2" or "memory" in options.split(",")):
            root, folder = map(_unescaped, mount.split(" ")[3:5])
            # A container may see only its own group, mounted as if it were the root.
            inner = own[version].relative_to(root) if own[version].is_relative_to(root) else PurePosixPath()
            yield from ((version, Path(folder, path)) for path in (inner, *inner.parents))


def _bytes_left(version: str, folder: Path, resident: int) -> int:
    limit, usage, prefix = _CGROUP_FILES[version]
    most, used = int((folder / limit).read_text()), resident
    with contextlib.suppress(OSError, ValueError):
        used = int((folder / usage).read_text())
        counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        # The kernel gives up its cache of files before it kills anything.
        used -= sum(int(counts.get(prefix + key, 0)) for key in ("active_file", "inactive_file"))
    return most - used


def cgroup_memory_left(resident: int) -> list[int]:
    """The bytes left under the limit of each of this process's control groups, as SLURM and containers set them.

    Where a group does not tell its usage, that is taken to be `resident`.
    """
    found = []
    with contextlib.suppress(OSError, ValueError):
        for version, folder in _cgroups():
            # A group without a limit has "max" in the file, or no such file.
            with contextlib.suppress(OSError, ValueError):
                found.append(_bytes_left(version, folder, resident))
    return found


def _free_memory() -> int:
    """The least of the machine's free memory, and of what is left under a job's, a container's or this process's limit."""
    import psutil

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available, *cgroup_memory_left(used.rss)]
    # psutil has no rlimit on Windows and macOS.
    with contextlib.suppress(AttributeError):
        if (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
            free.append(limit - used.vms)
    return int(max(min(free), 0))


def _bytes_per_thread(plan: Plan) -> int:
    held = sizing.bytes_per_worker(plan.job)
    if not plan.keeps_outputs:
        # A task holds at least one replicate along all the other axes that a summary is over.
        summaries = [summary for summary in plan.summaries.values() if summary.of in plan.outputs]
        others = max(plan.stored_grid.among(summary.over).size for summary in summaries)
        held = max(held, others * plan.job.bytes_per_point)
    return held


def working_bytes(plan: Plan, threads: int) -> int:
    """About the most memory that computing takes, apart from the result."""
    return min(threads, plan.grid.size) * _bytes_per_thread(plan)


def _shortage(plan: Plan, needed: int, free: int, resource: str, remedy: str) -> InputError:
    verb = "needs" if plan.grid.size == 1 else "need"
    need = f"{counted(plan.grid.size, 'point')} {verb} {size_text(needed)} of {resource}"
    return plan.place.error(f"{need}, and {size_text(free)} is free. {remedy}")


def _cores() -> int:
    """How many cores this process may use. Not every SLURM site binds a job to those that it has asked for."""
    from dask.system import CPU_COUNT

    allotted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if allotted.isdecimal() and int(allotted) > 0:
        return min(int(allotted), int(CPU_COUNT))
    return int(CPU_COUNT)


def checked_threads(plan: Plan, held: int, asked: int | None = None) -> int:
    """As many threads as were `asked` for, or else one for each core as far as the memory allows.

    A sweep that does not fit is refused. Its result takes `held` bytes of memory, which is 0 if it goes to a file.
    """
    if held + sizing.bytes_at_once(plan.job, plan.grid.size) < _TOO_LITTLE_TO_ASK and not plan.has_analyses:
        return asked or _cores()
    free, each = _free_memory(), _bytes_per_thread(plan)
    threads = asked or max(min(_cores(), (free - held - LIBRARY_BYTES) // each), 1)
    if (needed := min(threads, plan.grid.size) * each + held) > free:
        remedy = "Use fewer workers, save a series less often, or give the job more memory."
        if held:
            remedy = "Write to a file with out=, or make it smaller."
        raise _shortage(plan, needed, free, "memory", remedy)
    return threads


def check_disk(plan: Plan, out: Path, result: int, checkpoints: int) -> None:
    """Refuses a sweep whose `result` and `checkpoints`, of so many bytes, do not fit beside `out`."""
    needed, free = result + checkpoints, shutil.disk_usage(writable_folder(out)).free
    if needed > free:
        # A resumed run has taken part of that space already.
        free += min(saved_bytes(out), max(result, checkpoints))
    if needed > free:
        remedy = "Use fewer points or outputs, or another disk."
        raise _shortage(plan, needed, free, "disk for the result and its checkpoints", remedy)
