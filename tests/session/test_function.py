"""`sweepcore.function`: a sweep's bits at any points, a status for each, and what it refuses."""

import pickle
import warnings
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares, minimize_scalar

from sweepcore import InputError, function, sweep
from sweepcore.backend import compiler
from sweepcore.planner import planner
from sweepcore.session import function as function_module
from tests.helpers import FIG4, ode, python

DECAY = ode(x=("x0", "-k * x"), parameters={"k": {"default": 1, "min": 0}, "x0": 1})
TABLES = {"time": {"stop": 2, "save_every": 1}, "outputs": {"last": "final(x)", "path": "series(x)"}}


@pytest.fixture(scope="module")
def decay():
    return function(DECAY, ["k", "x0"], **TABLES)


def test_inputs_broadcast_and_an_outputs_own_dimensions_come_last(decay):
    k, x0 = np.linspace(0.1, 2, 37)[:, None], np.array([1, 5])
    found = decay(k=k, x0=x0)
    assert list(found) == ["last", "path", "status"]
    assert_allclose(found["path"], x0[:, None] * np.exp(-k[..., None] * [0, 1, 2]), 1e-7)
    assert_array_equal(found["status"], np.zeros((37, 2)))
    assert decay.dims == {"last": (), "path": ("time",), "status": ()}
    assert decay.coords["time"].tolist() == [0, 1, 2]
    assert repr(decay) == "<Function of k, x0: last, path, status>"


ONE_POINT = {
    "list": [0.5, 3],
    "objects": np.array([0.5, 3], object),
    "plain series": pd.Series([0.5, 3]),
    "dict": {"x0": 3, "k": 0.5},
    "named series": pd.Series({"note": "a", "x0": 3, "k": 0.5}),
    "named tuple": namedtuple("Theta", "x0 k")(3, 0.5),
    "record": np.array((3, 0.5), [("x0", float), ("k", float)]),
    "data array": xr.DataArray([3, 0.5], {"parameter": ["x0", "k"]}),
    "dataset": xr.Dataset({"x0": 3}, {"k": 0.5}),
}


@pytest.mark.parametrize("theta", ONE_POINT.values(), ids=ONE_POINT)
def test_one_point_gives_numbers(theta, decay):
    last = decay(theta)["last"]
    assert isinstance(last, float)
    assert last == decay(k=0.5, x0=3)["last"] == pytest.approx(3 / np.e, 1e-7)


def test_rows_are_points_and_a_frame_is_read_by_its_names(decay):
    rows = np.array([[0.5, 3], [1, 2]])
    frame = pd.DataFrame({"note": ["a", "b"], "x0": rows[:, 1], "k": rows[:, 0]})
    for theta in (rows, frame, rows[None]):
        assert_allclose(decay(theta)["last"].ravel(), [3 * np.exp(-1), 2 * np.exp(-2)], 1e-7)


def test_no_points_give_empty_arrays(decay):
    found = decay(np.empty((0, 2)))
    assert {name: x.shape for name, x in found.items()} == {"last": (0,), "path": (0, 3), "status": (0,)}


def test_a_bad_point_has_a_status_and_no_warning():
    model = ode(x=(1, "a * x^2"), parameters={"a": {"default": 1, "min": -5}}) | {"require": ["a != -1"]}
    f = function(model, "a", time={"stop": 2}, outputs={"y": "log(final(x))"})
    values = np.ma.array([0.25, -6, -1, np.nan, np.inf, 1, 0.25], mask=[0, 0, 0, 0, 0, 0, 1])
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        found = f(a=values)
    assert found["status"].tolist() == [0, 1, 1, 1, 1, 2, 1]
    assert_allclose(found["y"], [np.log(2), *[np.nan] * 6], 1e-7)


def test_a_call_shares_no_memory_with_its_inputs_or_with_another_call():
    f = function(DECAY, ["k"], time={"stop": 1}, outputs={"same": "k", "fixed": "x0", "y": "final(x)"})
    k = np.array([1.0, np.inf])
    for values in f(k=k).values():
        values[:] = 7
    assert k.tolist() == [1, np.inf]
    assert [f(k=1)[name] for name in ("same", "fixed", "status")] == [1, 1, 0]


GROUPED = {
    "groups": {"age": ["young", "old"]},
    "parameters": {"beta": 0.4, "C": {"by": ["age", "age"], "default": [[2, 1], [1, 1]]}},
    "define": {"new": "beta * S * (C @ I)"},
    "states": {
        "S": {"by": "age", "initial": 0.99, "rate": "-new"},
        "I": {"by": "age", "initial": 0.01, "rate": "new - 0.3 * I"},
    },
    "reproduction": {"infected": ["I"], "new": {"I": "3 * new / 3"}},
}
BIRTHS = {
    "parameters": {"beta": 1},
    "states": {"n": {"initial": 5}},
    "flows": {"birth": {"to": "n", "rate": "beta * n"}, "death": {"from": "n", "rate": "0.4 * n"}},
}
ROBERTSON = ode(
    a=(1, "1e4 * b * c - beta * a"), b=(0, "beta * a - 1e4 * b * c - 3e7 * b^2"), c=(0, "3e7 * b^2")
)
RING = {"population": [100, 200, 300, 400, 500], "residence": (np.eye(5) + np.roll(np.eye(5), 1, 1)) / 2}
FEATURES = {
    "control": FIG4 | {"parameters": {"mu": "beta"}},
    "groups and R0": {
        "model": GROUPED,
        "time": {"stop": 30, "save_every": 10},
        "outputs": {"I": "series(I)", "when": "peak_time(sum(I))", "R0": "R0"},
    },
    "network": {
        "model": "metapopulation_sir",
        "network": RING,
        "time": {"stop": 20, "dt": 0.5},
        "outputs": {"I": "final(I)", "R0": "R0"},
    },
    "no stepping": {"model": "metapopulation_sir", "network": RING, "outputs": {"size": "final_size"}},
    "data": {
        "model": ode(x=(1, "-beta * x")),
        "data": {"seen": {"times": [0, 1, 2], "values": [1, 0.6, 0.4]}},
        "time": {"stop": 2, "method": "stiff"},
        "outputs": {"squares": "sum_at((x - seen(t))^2, seen)"},
    },
    "handed to the stiff method": {"model": ROBERTSON, "time": {"stop": 1e4}},
    "stiff": {"model": ROBERTSON, "time": {"stop": 1e4, "method": "stiff"}},
    "stiff, with no estimate": {"model": ROBERTSON, "time": {"stop": 1e4, "estimate_error": False}},
    "another method": {
        "model": ode(x=(1, "-beta * x")),
        "time": {"stop": 2, "dt": 0.5, "estimate_error": "all"},
    },
    "replicates": {
        "model": BIRTHS,
        "replicates": {"n": 7, "seed": 4},
        "time": {"stop": 3, "save_every": 1, "method": "gillespie"},
        "outputs": {"n": "series(n)"},
    },
    "one random run": {"model": BIRTHS, "time": {"stop": 3, "method": "binomial", "dt": 0.1}},
}


@pytest.mark.parametrize(
    "feature",
    [x if x in ("control", "replicates") else pytest.param(x, marks=pytest.mark.slow) for x in FEATURES],
)
def test_a_point_has_the_bits_of_a_sweep(feature, monkeypatch):
    monkeypatch.setattr(function_module, "_POINTS_AT_ONCE", 50)
    tables, beta = FEATURES[feature], np.random.default_rng(0).uniform(0.2, 0.7, 70)
    f, result = function(inputs=["beta"], **tables), sweep(axes={"beta": beta}, **tables)
    found, alone = f(beta=beta), f(beta=beta[9])
    assert not result.status.any()
    assert found.keys() == result.data_vars.keys() - {"seen"}
    for name, values in found.items():
        assert result[name].dims == ("beta", *f.dims[name])
        assert_array_equal(values, result[name], name)
        assert_array_equal(alone[name], values[9], name)
    for dim, labels in f.coords.items():
        assert labels.tolist() == result[dim].values.tolist()


@pytest.mark.parametrize(
    "time",
    [
        {},
        pytest.param({"dt": 0.01}, marks=pytest.mark.slow),
        pytest.param({"method": "stiff"}, marks=pytest.mark.slow),
    ],
)
def test_each_point_decides_which_of_its_peaks_are_equal(time):
    """x = exp(g t) sin(w t). The default point is unlike the others, and must not count."""
    model = ode(x=(0, "w * y + g * x"), y=(1, "g * y - w * x"), parameters={"w": 0, "g": 0})
    f = function(model, ["w", "g"], time={"stop": 50, **time}, outputs={"when": "peak_time(x)"})
    w, g = np.array([[1, 2, 1, 1, -1], [0, 0, 5e-5, 0.1, np.nan]])
    right = (np.pi / 2 + np.arctan(g / w) + 2 * np.pi * np.array([0, 0, 7, 7, 0])) / w
    assert_allclose(f(w=w, g=g)["when"], right, 1e-5)


def test_terms_are_recognised_whatever_an_inputs_default():
    model = ode(
        S=(1, "-b * (1 - q) * S * I"),
        I=(0.01, "b * (1 - q) * S * I - 0.2 * I"),
        parameters={"b": 0.5, "q": 1},
    )
    model["reproduction"] = {"infected": ["I"], "new": {"I": "S * I * (1 - q) * b"}}
    assert_allclose(function(model, ["q"], outputs={"R0": "R0"})(q=[0.1, 0.4])["R0"], [2.25, 1.5])


def test_there_may_be_more_inputs_than_a_sweep_may_have_axes():
    names = [f"a{i}" for i in range(70)]
    f = function(ode(x=(1, f"-x * ({' + '.join(names)})")), names, time={"stop": 1})
    assert_allclose(f(np.full(70, 0.01))["x"], np.exp(-0.7), 1e-7)


def test_calls_plan_and_compile_nothing(decay, monkeypatch):
    monkeypatch.delattr(planner, "_plan")
    monkeypatch.delattr(compiler, "compile_source")
    assert_allclose(decay(k=np.full(5000, 0.5), x0=1)["last"], np.exp(-1), 1e-7)


def test_threads_can_share_a_function(decay):
    thetas = [np.random.default_rng(i).uniform(0, 2, (i % 70 + 1, 2)) for i in range(300)]
    with ThreadPoolExecutor(4) as pool:
        for theta, found in zip(thetas, pool.map(decay, thetas), strict=True):
            assert_allclose(found["last"], theta[:, 1] * np.exp(-2 * theta[:, 0]), 1e-7)


def test_a_copy_can_be_pickled_again(decay):
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(decay))))
    assert_array_equal(copy([0.5, 3])["path"], decay([0.5, 3])["path"])


@pytest.mark.slow
def test_it_works_in_another_process_with_an_empty_cache(decay, here):
    (here / "f.pickle").write_bytes(pickle.dumps(decay))
    code = "import pickle; print(pickle.load(open('f.pickle', 'rb'))([0.5, 3])['last'].hex())"
    printed = python(code, SWEEPCORE_CACHE=str(here / "cache")).communicate()[0]
    assert printed.strip() == decay([0.5, 3])["last"].hex()


def test_scipy_can_fit_with_it(decay):
    seen = 3 * np.exp(-0.7 * np.arange(3))
    assert_allclose(least_squares(lambda theta: decay(theta)["path"] - seen, [1, 1]).x, [0.7, 3], 1e-6)
    f = function(DECAY, ["k"], **TABLES)
    best = minimize_scalar(lambda k: (f(k)["last"] - np.exp(-1.4)) ** 2, bounds=(0, 2))
    assert best.x == pytest.approx(0.7, 1e-4)


def test_an_input_needs_no_default_and_its_default_need_not_be_valid():
    model = ode(x=(1, "-k * x"), parameters={"end": -1}) | {"require": ["k > 5"]}
    f = function(model, ["k", "end"], time={"stop": "end"})
    assert_allclose(f([6, 0.5])["x"], np.exp(-3), 1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": ["kk"]}, "inputs: the model has no parameter 'kk'.* 'k'"),
        ({"inputs": ["x"]}, "inputs: x is a state"),
        ({"inputs": ["k", "k"]}, "inputs: k is listed twice"),
        ({"inputs": []}, "inputs: .* must list parameters"),
        ({"inputs": {"k", "x0"}}, "inputs: .* must list parameters"),
        ({"parameters": {"k": 2}}, "inputs: k is also set by parameters.k"),
        ({"inputs": ["x0"], "parameters": {"k": -1}}, "k is -1"),
        ({"axes": {"x0": [1]}}, "axes: only a sweep takes this"),
        ({"summaries": {}}, "summaries: only a sweep takes this"),
        ({"output": {}}, "output: unknown keyword.* 'outputs'"),
        ({"outputs": {"status": "k"}}, "outputs.status: each point's status has this name"),
        ({"replicates": {"n": 2, "keep": False}}, "replicates.keep: "),
        ({"time": {"stop": 1, "tolerance": 1e-6}}, 'time.tolerance: .*method = "adaptive"'),
    ],
)
def test_wrong_tables_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        function(**{"model": DECAY, "inputs": ["k"], **TABLES} | changes)


@pytest.mark.parametrize(
    ("theta", "keywords", "message"),
    [
        (None, {"k": 1}, "no value for x0"),
        ({"k": 1}, {}, "no value for x0"),
        (None, {"k": 1, "xo": 1}, "xo: this is not among the function's inputs"),
        (None, {"k": [1, 2], "x0": [1, 2, 3]}, r"do not broadcast together: k \(2,\), x0 \(3,\)"),
        (None, {"k": "1", "x0": 1}, "k: found '1', but this must be a number"),
        (None, {"k": 1j, "x0": 1}, "k: found 1j"),
        ([[1, 2], [3]], {}, "must be a number or an array"),
        (np.ones((2, 5)), {}, r"shape \(2, 5\), but its last dimension must hold k.* Transpose"),
        ({"k": 1, "x0": 1, "N": 2}, {}, "N: this is not among"),
        (None, {"k": pd.Series({"a": 1, "b": 2}), "x0": pd.Series({"b": 1, "a": 2})}, "x0: its labels"),
        (None, {"k": xr.DataArray([1, 2], dims="a"), "x0": xr.DataArray([1, 2], dims="b")}, "x0: its labels"),
        ([1, 2], {"k": 1}, "either by name, or together"),
    ],
)
def test_a_wrong_call_is_explained(theta, keywords, message, decay):
    with pytest.raises(InputError, match=message):
        decay(*[theta] if theta is not None else [], **keywords)
