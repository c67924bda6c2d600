"""Numba's settings: each that can change a kernel has a cache entry of its own, and none breaks a run."""

import numpy as np
import pytest

from sweepcore import InputError
from sweepcore.backend.processor import numba_settings
from tests.helpers import DECAY_FILE, python

RUN = "import sys, sweepcore; x = sweepcore.run('decay.toml').x; print(f'{x.values[1]:.8f}', 'numba' in sys.modules)"
COMPILED, LOADED = f"{np.exp(-2):.8f} True\n", f"{np.exp(-2):.8f} False\n"


@pytest.fixture
def run(here):
    (here / "decay.toml").write_text(DECAY_FILE)

    def start(before="", cache="cache", **environment):
        return python(f"{before}\n{RUN}", SWEEPCORE_CACHE=str(here / cache), **environment).communicate()[0]

    return start


def test_kernels_compile_with_the_jit_disabled_and_serve_other_runs(run):
    assert run(NUMBA_DISABLE_JIT="1") == COMPILED
    assert run(NUMBA_NUM_THREADS="1") == LOADED


@pytest.mark.slow
def test_a_kernel_compiled_with_other_settings_is_not_used(run, here):
    assert run(NUMBA_OPT="0", NUMBA_DEBUGINFO="1", NUMBA_BOUNDSCHECK="1") == COMPILED
    assert run(NUMBA_ENABLE_AVX="0") == COMPILED
    assert run() == COMPILED
    (here / ".numba_config.yaml").write_text("opt: 0\ndebuginfo: 1\nboundscheck: 1")
    assert run() == LOADED
    assert len(list(here.glob("cache/*.kernel"))) == 3


@pytest.mark.slow
def test_settings_made_in_code_neither_change_a_kernel_nor_are_lost(run, here):
    tuned = "from sweepcore.planner import job; job._SMALL_JOB = -1; "
    changed = tuned + "import atexit, numba; numba.config.OPT = type(numba.config.OPT)(0); "
    assert (
        run(changed + "atexit.register(lambda: print(int(numba.config.OPT)))", "changed") == COMPILED + "0\n"
    )
    assert run(tuned, "usual") == COMPILED
    changed, usual = (next(here.glob(f"{cache}/*.kernel")).read_bytes() for cache in ("changed", "usual"))
    # The object code follows the header, which says how long compiling took.
    assert changed.split(b"]\n", 1)[1] == usual.split(b"]\n", 1)[1]


def test_an_unknown_setting_counts_and_the_environment_overrides_the_file(here, monkeypatch):
    before = numba_settings()
    (here / ".numba_config.yaml").write_text("opt: 1\nslp_vectorize: 1\ncache_dir: here")
    monkeypatch.setenv("NUMBA_OPT", "2")
    monkeypatch.setenv("NUMBA_NEXT_YEARS", "x")
    assert numba_settings() == before | {
        "NUMBA_OPT": "2",
        "NUMBA_SLP_VECTORIZE": "1",
        "NUMBA_NEXT_YEARS": "x",
    }
    (here / ".numba_config.yaml").write_text("opt: [")
    with pytest.raises(InputError, match=r"\.numba_config\.yaml"):
        numba_settings()
