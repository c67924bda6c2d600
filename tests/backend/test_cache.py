"""What compiles, what is loaded, and what a damaged cache does."""

import numpy as np
import pytest

from sweepcore import sweep
from sweepcore.backend import compiler
from tests.helpers import DECAY_FILE, FIG4, python


def test_new_values_and_a_copied_model_compile_nothing(monkeypatch):
    import tomllib

    from sweepcore.model.model import BUILTIN

    first = sweep(**FIG4, axes={"mu": [0, 0.5], "dtau": [3, 7]})
    monkeypatch.delattr(compiler, "compile_source")
    changes = {"parameters": {"p": 0.2, "q": "p", "r0": 0.2, "t_i": 5}, "time": {"stop": 300, "dt": 0.1}}
    assert sweep(**FIG4 | changes, axes={"mu": np.linspace(0, 0.3, 40), "dtau": [9]}).effect.notnull().all()
    own = tomllib.loads((BUILTIN / "impulsive_logistic.toml").read_text("utf-8"))
    assert sweep(**FIG4 | {"model": own}, axes={"mu": [0, 0.5], "dtau": [3, 7]}).equals(first)


@pytest.mark.slow
def test_the_cache_cannot_hurt(here):
    (here / "decay.toml").write_text(DECAY_FILE)
    code = "import sys, sweepcore; x = sweepcore.run('decay.toml').x; print(f'{x.values[1]:.8f}', 'numba' in sys.modules)"
    compiled, loaded = f"{np.exp(-2):.8f} True\n", f"{np.exp(-2):.8f} False\n"

    def start(cache="cache"):
        return python(code, SWEEPCORE_CACHE=str(here / cache))

    assert {racer.communicate()[0] for racer in [start() for _ in range(3)]} <= {compiled, loaded}
    assert start().communicate()[0] == loaded
    (entry,) = (here / "cache").glob("*.kernel")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert start().communicate()[0] == compiled
    assert start().communicate()[0] == loaded
    # Not even root can make a folder inside a file.
    assert start("decay.toml/cache").communicate()[0] == compiled
