"""Whether the jobs that a dask-jobqueue cluster has submitted can still become workers.

dask-jobqueue never asks the queue. A job that has died before its worker connected counts as requested for ever.
"""

import glob
import os
import re
import subprocess
from collections import deque
from pathlib import Path
from typing import Any

_SQUEUE_SECONDS = 60
_LOG_LINES = 15
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "TIMEOUT",
}


def why_no_job_is_left(cluster: Any) -> str:
    """Why none of a cluster's jobs will start a worker, or "" if one may yet. Only SLURM's queue can be asked."""
    jobs = [job for job in list(getattr(cluster, "workers", {}).values()) if hasattr(job, "job_id")]
    if not jobs:
        return ""
    submitted = [job for job in jobs if job.job_id]
    if not submitted:
        remedy = "dask has logged why. Or save cluster.job_script() in a file and submit that yourself."
        return f"`{jobs[0].submit_command}` has refused the cluster's jobs. {remedy}"
    last = submitted[-1]
    # squeue does not list the jobs that were sent to another of a site's clusters.
    if last.cancel_command != "scancel" or _directive(last, "-M", "--clusters?"):
        return ""
    if not _have_left_the_queue([job.job_id for job in submitted]):
        return ""
    return f"the cluster's jobs have left the queue, and no worker is running. {_log_tail(last)}"


def _have_left_the_queue(job_ids: list[str]) -> bool:
    """Whether SLURM says that all these jobs have ended. If it gives no answer, they may still be waiting."""
    # These variables hold a user's own filters, which could hide a job that waits.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    command = ["squeue", "-h", "-j", ",".join(job_ids), "-o", "%T"]
    try:
        answer = subprocess.run(
            command, env=environment, capture_output=True, errors="replace", timeout=_SQUEUE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    if answer.returncode:
        # SLURM forgets a job some minutes after its end.
        return "Invalid job id" in answer.stderr
    return _ENDED.issuperset(answer.stdout.split())


def _directive(job: Any, short: str, long: str) -> str:
    """The value of an option in a job's #SBATCH lines, or "". The last line that gives it counts."""
    values = re.findall(rf"^#SBATCH\s+(?:{short}\s*|{long}[=\s]\s*)(.+)", job.job_header, re.MULTILINE)
    return values[-1].strip("\"' ") if values else ""


def _log_tail(job: Any) -> str:
    """The end of what a SLURM job has written as errors, or else where to look for the reason."""
    name = _directive(job, "-e", "--error") or _directive(job, "-o", "--output") or "slurm-%j.out"
    # SLURM puts the job's number for %j, %J and %A, and names such as the node's for other letters.
    pattern = re.sub(r"%\d*[A-Za-z]", "*", re.sub(r"%[jJA]", job.job_id, glob.escape(name)))
    for path in map(Path, glob.glob(pattern)):  # noqa: PTH207 (Path.glob takes no absolute pattern)
        if os.access(path, os.R_OK) and path.is_file():
            with path.open(errors="replace") as log:
                if tail := "".join(deque(log, _LOG_LINES)).rstrip():
                    return f"The log of job {job.job_id}, {path}, ends:\n{tail}"
    return f"Job {job.job_id} has left nothing in {pattern}. `sacct -j {job.job_id}` shows how it ended."
