"""Fixtures that tests in several folders use."""

import atexit
import os
import shutil
import tempfile

import pytest
from hypothesis import settings

from sweepcore.codegen import layout
from sweepcore.solver.methods import METHODS
from tests.helpers import STEPPING

# One fresh compile cache for the whole run, which xdist's workers and child processes inherit.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["SWEEPCORE_CACHE"] = tempfile.mkdtemp(prefix="sweepcore-tests-")
    atexit.register(shutil.rmtree, os.environ["SWEEPCORE_CACHE"], ignore_errors=True)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["inlined", "compact"])
def kernel_form(request, monkeypatch):
    """Runs a test with kernels as they are for a small model, and again as they are for a large one."""
    monkeypatch.setattr(layout, "_LARGEST_INLINED", 0 if request.param == "compact" else 10**9)


@pytest.fixture(params=[name for name, method in METHODS.items() if not method.is_random])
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
def processes(here):
    from tests.processes import SLOW_FILE, Processes

    (here / "slow.toml").write_text(SLOW_FILE)
    with Processes() as started:
        yield started


@pytest.fixture(scope="session")
def slow_result():
    """What slow.toml gives when nothing goes wrong."""
    import tomllib

    from sweepcore import sweep
    from tests.processes import SLOW_FILE

    return sweep(**tomllib.loads(SLOW_FILE))
