"""The quick and the tuned form of a kernel: which one a sweep gets, and that both give the same bits."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from sweepcore.backend import cache, compiler
from sweepcore.engine import launch
from tests.helpers import FIG4, ode
from tests.solver.hunt.families import FAMILIES

RANDOM = np.random.default_rng(3)
SIR = {
    "parameters": {"beta": 0.2},
    "states": {"S": {"initial": 297}, "I": {"initial": 3}},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 300"},
        "recovery": {"from": "I", "rate": "0.2 * I"},
    },
}
OSCILLATOR = ode(x=(2, "w * v"), v=(0, "w * ((1 - x^2) * v - x)"), parameters={"w": 1})
# Points whose work differs many times over, in no order, so that lanes finish at all times. Some of them fail.
UNLIKE_POINTS = {
    "rk4": FIG4 | {"axes": {"dtau": [3, 50], "mu": RANDOM.uniform(0, 1, 64)}},
    "adaptive": {
        "model": OSCILLATOR | {"require": ["w < 5"]},
        "axes": {"w": 10 ** RANDOM.uniform(-1, 0.8, 150)},
        "time": {"stop": 30, "save_every": 3},
        "outputs": {"x": "series(x)", "top": "peak(v)", "tops": "maxima(x, 2)", "area": "integral(x^2)"},
    },
    "stiff": {
        "model": ode(
            x=(1, "w * x^2 * cos(t) - 1000 * (x - y)"), y=(1, "1000 * (x - y)"), parameters={"w": 1}
        ),
        "axes": {"w": RANDOM.uniform(0, 3, 70)},
        "time": {"stop": 30, "method": "stiff"},
    },
    "trigger": {
        "model": ode(x=(20, "0.3 * x * (1 - x / 1000)"), parameters={"level": 1})
        | {"events": [{"when": "x >= level", "set": {"x": "0.2 * x"}}]},
        "axes": {"level": RANDOM.uniform(100, 1100, 2000)},
        "time": {"stop": 100},
        "outputs": {"area": "integral(x)"},
    },
    "gillespie": {
        "model": SIR,
        "axes": {"beta": [0.1, 0.25, 0.5]},
        "replicates": {"n": 101},
        "time": {"stop": 200, "save_every": 50, "method": "gillespie"},
        "outputs": {"I": "series(I)", "top": "peak(I)", "area": "integral(I)"},
    },
    "gillespie with steps": {
        "model": SIR,
        "axes": {"beta": [0.1, 0.5]},
        "replicates": {"n": 41},
        "time": {"stop": 200, "method": "gillespie"},
        "outputs": {"area": "integral(I * exp(-t / 100))"},
    },
}


def in_both_forms(tables, monkeypatch):
    """A sweep's results from the kernel that it would get, and from the quick one."""
    real = launch.tuned_layout
    with warnings.catch_warnings(), monkeypatch.context() as patch:
        warnings.simplefilter("ignore")
        tuned = sweep(**tables, workers=1)
        patch.setattr(launch, "tuned_layout", lambda *given: real(*given).quick())
        return tuned, sweep(**tables, workers=1)


@pytest.mark.parametrize(
    "name",
    [x if x in ("adaptive", "gillespie") else pytest.param(x, marks=pytest.mark.slow) for x in UNLIKE_POINTS],
)
@pytest.mark.usefixtures("tuned")
def test_both_forms_give_the_same_bits(name, monkeypatch):
    tuned, quick = in_both_forms(UNLIKE_POINTS[name], monkeypatch)
    assert (tuned.status == 0).mean() > 0.5
    assert tuned.equals(quick)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("tuned")
def test_so_they_do_for_random_models(seed, monkeypatch):
    case = FAMILIES[seed % len(FAMILIES)](seed)
    time = [{"method": "adaptive"}, {"dt": case.dt}, {"method": "stiff"}, {"method": "adaptive"}][seed % 4]
    tables = {key: table for key, table in case.tables.items() if key != "thresholds"}
    for name, values in tables.get("axes", {}).items():
        tables["axes"] = {name: np.random.default_rng(seed).uniform(min(values), max(values), 70)}
    time |= {"stop": case.stop, "estimate_error": False}
    tuned, quick = in_both_forms(tables | {"time": time}, monkeypatch)
    for name in tuned:
        assert_array_equal(tuned[name], quick[name], name)


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """An empty cache, and a list that gets whether each kernel that is then compiled is tuned."""
    forms, real = [], compiler.compile_source
    monkeypatch.setenv("SWEEPCORE_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    monkeypatch.setattr(compiler, "compile_source", lambda x: forms.append(x.is_tuned) or real(x))
    return forms


def decay(points):
    k = np.linspace(0.1, 1, points)
    result = sweep(ode(x=(1, "-k * x")), axes={"k": k}, time={"stop": 1, "dt": 0.02})
    assert_allclose(result.x, np.exp(-k), 1e-8)


def test_a_small_sweep_is_compiled_quickly_and_a_large_one_is_tuned(compiled):
    decay(3)
    decay(300)
    assert compiled == [False]
    decay(50_000)
    assert compiled == [False, True]


def test_a_small_sweep_takes_a_tuned_kernel_from_the_cache(compiled):
    decay(50_000)
    cache._loaded.clear()
    decay(3)
    assert compiled == [True]


def test_a_quick_kernel_gives_way_once_it_has_run_for_as_long_as_it_took_to_compile(compiled):
    decay(3)
    (quick,) = cache._loaded.values()
    assert 0 < quick.seconds_run < quick.header.compile_seconds
    quick.seconds_run = spent = 1.01 * quick.header.compile_seconds
    decay(3)
    assert compiled == [False, True]
    assert quick.seconds_run == spent
