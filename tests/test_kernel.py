"""The compiled code itself: its maths, its instructions and its cache."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DECAY_FILE, FIG4, ode

from sweepcore import sweep
from sweepcore.base.errors import Place
from sweepcore.engine.compute import Computer
from sweepcore.engine.engine import with_settings
from sweepcore.kernel import compiler
from sweepcore.kernel.processor import processor
from sweepcore.plan.plan import make_plan
from sweepcore.plan.spec import from_tables

FUNCTIONS = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tanh": np.tanh}
MATHS = {
    "model": ode(x=("a", 0)),
    "axes": {"a": [1], "b": [1]},
    "time": {"stop": 1, "dt": 1},
    "outputs": {name: f"final({name}(x))" for name in FUNCTIONS} | {"power": "final(x^b)"},
}
x86 = pytest.mark.skipif(not processor().x86, reason="it names x86 processors and instructions")


def plan_of(tables):
    return make_plan(from_tables(tables, Place(), Path()))


def in_kernel(x, y=1.0):
    x, y = np.broadcast_arrays(np.array(x, float), np.array(y, float))
    return Computer(plan_of(MATHS).job).values(
        with_settings({"a": x, "b": y}, {"@dt": 1, "@refine": 1}), MATHS["outputs"]
    )


def ulps(got, right):
    return float(np.max(abs(got - right) / np.spacing(abs(right).astype(float))))


def test_vector_maths_is_good_to_a_few_ulp():
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 20_000)
    domains = {
        "exp": rng.uniform(-707, 709.7, 20_000),
        "log": np.append(10 ** rng.uniform(-300, 300, 10_000), 1 + rng.normal(0, 0.1, 10_000) ** 3),
        "sin": np.append(signs * 10 ** rng.uniform(-20, 9, 20_000), np.pi * np.arange(1, 500)),
        "cos": np.append(signs * 10 ** rng.uniform(-20, 9, 20_000), np.pi * np.arange(0.5, 500)),
        "tanh": signs * 10 ** rng.uniform(-20, 3, 20_000),
    }
    for name, x in domains.items():
        assert ulps(in_kernel(x)[name], FUNCTIONS[name](x.astype(np.longdouble))) < 3.5, name
    x, y = 10 ** rng.uniform(-3, 3, 20_000), rng.uniform(-100, 100, 20_000)
    assert ulps(in_kernel(x, y)["power"], x.astype(np.longdouble) ** y) < 3.5


def test_vector_maths_at_the_edges():
    x, y = np.meshgrid([0, 1, -1, -2, 0.5, 750, -750, 1e-300], [0, 1, 2, 3, -1, -2, 0.5, 1e4])
    with np.errstate(all="ignore"):
        right = {name: function(x) for name, function in FUNCTIONS.items()} | {"power": x**y}
    found = in_kernel(x, y)
    for name, values in right.items():
        np.testing.assert_allclose(found[name], values, 1e-14, err_msg=name)


def instructions(tables):
    assembly = compiler.compile_program(plan_of(tables).job.runs[0].program).library.get_asm_str()
    return re.findall(r"^\t([a-z]\w+)\t?(.*)", assembly, re.MULTILINE)


def check_vectorised(tables):
    code = instructions(tables)
    register = {8: "zmm", 4: "ymm", 2: "xmm"}[processor().register]
    arithmetic = [
        (name, operands)
        for name, operands in code
        if re.match(r"v?(add|sub|mul|div|fn?m(add|sub)\d*)[ps]d", name)
    ]
    wide = [name for name, operands in arithmetic if name.endswith("pd") and register in operands]
    assert len(wide) > 100
    assert len(wide) > 0.95 * len(arithmetic)
    assert not [operands for _, operands in code if re.search(r"(exp|log|pow|sin|cos|tanh|fma)", operands)]


SEASONAL = {
    "model": ode(x=(1, "exp(sin(t) - x) * x^a - tanh(x) * log(1 + x)")),
    "axes": {"a": [0.5, 0.7]},
    "time": {"stop": 1, "dt": 0.1},
}
RING = {
    "model": "metapopulation_sir",
    "network": {"population": 100, "residence": (np.eye(5) + np.roll(np.eye(5), 1, 1)) / 2},
    "outputs": {"R_star": "R_star"},
}


@x86
@pytest.mark.parametrize(
    "tables",
    [FIG4, SEASONAL | {"time": {"stop": 1, "method": "adaptive"}}, RING],
    ids=["rk4", "adaptive", "network"],
)
def test_kernels_are_vector_code(tables):
    check_vectorised(tables)


def python(code, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | environment
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True)


@x86
def test_without_avx_or_fused_arithmetic():
    code = (
        "import test_kernel as k; k.check_vectorised(k.SEASONAL); k.test_vector_maths_is_good_to_a_few_ulp(); "
        "k.test_vector_maths_at_the_edges(); print(k.processor().register)"
    )
    assert python(code, NUMBA_CPU_NAME="generic").communicate()[0] == "2\n"


@x86
def test_avx512_gets_its_full_width():
    code = "import test_kernel as k; k.check_vectorised(k.SEASONAL); print(k.processor().register)"
    features = "+sse4.1,+avx,+avx2,+fma,+avx512f,+avx512dq,+avx512vl"
    assert (
        python(code, NUMBA_CPU_NAME="skylake-avx512", NUMBA_CPU_FEATURES=features).communicate()[0] == "8\n"
    )


def test_new_values_and_a_copied_model_compile_nothing(monkeypatch):
    import tomllib

    from sweepcore.model.model import BUILTIN

    first = sweep(**FIG4, axes={"mu": [0, 0.5], "dtau": [3, 7]})
    monkeypatch.delattr(compiler, "compile_program")
    changes = {"parameters": {"p": 0.2, "q": "p", "r0": 0.2, "t_i": 5}, "time": {"stop": 300, "dt": 0.1}}
    assert sweep(**FIG4 | changes, axes={"mu": np.linspace(0, 0.3, 40), "dtau": [9]}).effect.notnull().all()
    own = tomllib.loads((BUILTIN / "impulsive_logistic.toml").read_text("utf-8"))
    assert sweep(**FIG4 | {"model": own}, axes={"mu": [0, 0.5], "dtau": [3, 7]}).equals(first)


def test_generated_code_holds_no_text_of_the_users():
    tables = {
        "model": ode(secret=(1, "-hidden * secret"), parameters={"hidden": 2}),
        "time": {"stop": 1, "dt": 1},
    }
    program = plan_of(tables).job.runs[0].program
    assert not re.search("secret|hidden", compiler.generate(program, compiler.lay_out(program)).text)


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
