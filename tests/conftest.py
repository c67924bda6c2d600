"""Fixtures that tests in several folders use."""

import atexit
import math
import os
import shutil
import tempfile

import pytest
from hypothesis import settings

from sweepcore.codegen import layout
from sweepcore.planner import job
from sweepcore.solver.methods import METHODS
from tests.helpers import STEPPING
from tests.processes import ON_CLUSTER, SLOW_FILE, Processes, scheduler_address

# One fresh compile cache for the whole run, which xdist's workers and child processes inherit. CI names one that its
# two runs share.
if "SWEEPCORE_TEST_CACHE" in os.environ:
    os.environ["SWEEPCORE_CACHE"] = os.environ.pop("SWEEPCORE_TEST_CACHE")
elif "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["SWEEPCORE_CACHE"] = tempfile.mkdtemp(prefix="sweepcore-tests-")
    atexit.register(shutil.rmtree, os.environ["SWEEPCORE_CACHE"], ignore_errors=True)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
FORMS = ["inlined", "compact"]
DETERMINISTIC = [name for name, method in METHODS.items() if not method.is_random]
# The quick tests run with the default method, in the form that a small model's kernel has.
QUICK = {"stepping": "adaptive", "kernel_form": "inlined"}
# With the quick one, these cover each method and each form. Only `make test-all` runs the other pairs.
SLOW_PAIRS = [("rk4", "inlined"), ("stiff", "compact")]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Marks a test by its method and its form of kernel: as quick, as slow, or as exhaustive."""
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        if any(isinstance(given.get(name), str) and given[name] != value for name, value in QUICK.items()):
            item.add_marker(pytest.mark.slow)
        pair = given.get("stepping"), given.get("kernel_form")
        if all(isinstance(x, str) for x in pair) and pair not in (tuple(QUICK.values()), *SLOW_PAIRS):
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture
def tuned(monkeypatch):
    """Gives even a small sweep the tuned kernel of a large one, with its full tiles."""
    monkeypatch.setattr(job, "_SMALL_JOB", -1)


@pytest.fixture(params=FORMS)
def kernel_form(request, monkeypatch):
    """Runs a test with kernels as they are for a small model, and again as they are for a large one."""
    monkeypatch.setattr(layout, "_LARGEST_INLINED", 0 if request.param == "compact" else 10**9)


@pytest.fixture(params=DETERMINISTIC)
def stepping(request, kernel_form):
    """Keys of [time] for each deterministic method in turn."""
    return {"method": request.param, **STEPPING[request.param]}


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder to work in."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(here, capsys):
    """Runs the command line in this process, and gives its exit status and all that it printed."""
    from sweepcore.cli.main import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def computed(monkeypatch):
    """A list that gets the number of points of each block that this process computes for a sweep's own grid."""
    from sweepcore.engine import engine

    counts, real = [], engine._grid_values

    def counting(grid, block, *rest):
        counts.append(math.prod(part.stop - part.start for part in block))
        return real(grid, block, *rest)

    monkeypatch.setattr(engine, "_grid_values", counting)
    # Otherwise one block may be run twice, to time it.
    monkeypatch.setattr(engine.sizing, "worth_timing", lambda *_: False)
    return counts


@pytest.fixture
def processes(here):
    (here / "slow.toml").write_text(SLOW_FILE)
    with Processes() as started:
        yield started


@pytest.fixture(scope="session")
def slow_result():
    """What slow.toml gives when nothing goes wrong."""
    import tomllib

    from sweepcore import sweep

    return sweep(**tomllib.loads(SLOW_FILE))


@pytest.fixture
def scheduler(processes, here):
    process = processes.dask("scheduler", "--port", "0", *ON_CLUSTER)
    process.address = scheduler_address(here)
    return process


@pytest.fixture
def worker(processes, scheduler, tmp_path_factory):
    def start(*arguments, **environment):
        options = {"cwd": tmp_path_factory.mktemp("worker"), "env": os.environ | environment}
        return processes.dask(
            "worker", scheduler.address, "--no-nanny", "--nthreads", "1", *arguments, **options
        )

    return start
