"""Real runs, schedulers and workers for the tests, all on loopback, and all ended afterwards."""

import contextlib
import json
import subprocess
import sys
import time

SLOW_FILE = """
axes.k = { start = 0.5, stop = 2, num = 640 }
time = { stop = 2, dt = 2e-6, estimate_error = false }
[model]
parameters = { k = 1 }
states.x = { initial = 1, rate = "-k * x" }
"""
BLOCKS = 40
ON_CLUSTER = ("--scheduler-file", "scheduler.json")
# Blocks of a fixed size and a least duration, so that a test can act between two of them and count them.
PACED = """
import sys, time
from sweepcore.engine import checkpoints, sizing
sizing.block_size = lambda *_: 16
save = checkpoints.Checkpoints.save
def paced(self, index, values):
    report = save(self, index, values)
    print("saved", index, flush=True)
    time.sleep({pause})
    return report
checkpoints.Checkpoints.save = paced
{before}
from sweepcore.cli.main import main
sys.exit(main())
"""


class Processes(contextlib.ExitStack):
    def start(self, *arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        process = self.enter_context(subprocess.Popen([sys.executable, *arguments], **options))
        self.callback(process.kill)
        return process

    def run(self, *arguments, pause=0, before=""):
        return self.start(
            "-c", PACED.format(pause=pause, before=before), "run", "slow.toml", "--no-plots", *arguments
        )

    def dask(self, *arguments, **options):
        local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
        return self.start("-m", "dask", *arguments, *local, stdout=subprocess.DEVNULL, **options)


def wait_for_blocks(run, count):
    said = ""
    while said.count("saved") < count:
        said += (line := run.stdout.readline())
        assert line, said
    return said


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def scheduler_address(folder):
    """Waits until the scheduler has written its file."""
    file = folder / "scheduler.json"
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    return json.loads(file.read_text())["address"]


def finish(run):
    """Its exit status, all that it has not yet been seen to print, and how many blocks that names."""
    said = run.stdout.read()
    return run.wait(), said, said.count("saved")
