"""The functions in kernels, against NumPy in extended precision."""

import ctypes
import ctypes.util

import numpy as np
import pytest
from scipy import special

from sweepcore.engine.runner import JobRunner
from sweepcore.solver.methods.fixed.rk4 import RK4
from tests.helpers import ode, plan_of

FUNCTIONS = {
    **{
        name: getattr(np, name)
        for name in ("exp", "expm1", "log", "log2", "log10", "log1p", "sin", "cos", "tan", "tanh")
    },
    "atan": np.arctan,
}
WHOLE = {"ceil": np.ceil, "round": np.round, "sign": np.sign}
MATHS = {
    "model": ode(x=("a", 0)),
    "axes": {"a": [1], "b": [1]},
    "time": {"stop": 1, "dt": 1},
    "outputs": {name: f"final({name}(x))" for name in (*FUNCTIONS, *WHOLE, "lgamma", "pnorm", "log_pnorm")}
    | {"power": "final(x^b)", "mod": "final(x % b)"},
}


def in_kernel(x, y=1.0):
    x, y = np.broadcast_arrays(np.array(x, float), np.array(y, float))
    return JobRunner(plan_of(MATHS).job, lambda _: None).values(
        {"a": x, "b": y},
        RK4(method="rk4", dt=1).settings_at(1) | {"probing": 0},
        MATHS["outputs"],
    )


def ulps(got, right):
    return float(np.max(abs(got - right) / np.spacing(abs(right).astype(float))))


@pytest.mark.slow
def test_vector_maths_is_good_to_a_few_ulp():
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 20_000)
    domains = {
        "exp": rng.uniform(-707, 709.7, 20_000),
        "log": np.append(10 ** rng.uniform(-300, 300, 10_000), 1 + rng.normal(0, 0.1, 10_000) ** 3),
        "sin": np.append(signs * 10 ** rng.uniform(-20, 9, 20_000), np.pi * np.arange(1, 500)),
        "cos": np.append(signs * 10 ** rng.uniform(-20, 9, 20_000), np.pi * np.arange(0.5, 500)),
        "tanh": signs * 10 ** rng.uniform(-20, 3, 20_000),
        "expm1": np.append(signs * 10 ** rng.uniform(-20, 2.8, 20_000), 709.7),
        "log1p": np.append(10 ** rng.uniform(-20, 300, 10_000), -(10 ** rng.uniform(-20, 0, 10_000))),
        "atan": np.append(signs * 10 ** rng.uniform(-20, 20, 20_000), rng.uniform(-4, 4, 20_000)),
    }
    domains |= {"log2": domains["log"], "log10": domains["log"], "tan": domains["sin"]}
    for name, x in domains.items():
        assert ulps(in_kernel(x)[name], FUNCTIONS[name](x.astype(np.longdouble))) < (
            5 if name == "tan" else 3.5
        ), name
    x, y = 10 ** rng.uniform(-3, 3, 20_000), rng.uniform(-100, 100, 20_000)
    assert ulps(in_kernel(x, y)["power"], x.astype(np.longdouble) ** y) < 3.5


def test_vector_maths_at_the_edges():
    x, y = np.meshgrid([0, 1, -1, -2, 0.5, 750, -750, 709.7, 1e-300, 1e300], [0, 1, 2, 3, -1, -2, 0.5, 1e4])
    with np.errstate(all="ignore"):
        right = {name: function(x) for name, function in FUNCTIONS.items()} | {"power": x**y}
    found = in_kernel(x, y)
    # Angles so large cannot be reduced.
    right |= {name: np.where(x < 1e15, right[name], np.nan) for name in ("sin", "cos", "tan")}
    for name, values in right.items():
        np.testing.assert_allclose(found[name], values, 1e-14, err_msg=name)


def test_lgamma_is_good_to_a_few_ulp():
    # The C library's own, in extended precision. SciPy's loses digits near the zeros at 1 and 2.
    library = ctypes.CDLL(ctypes.util.find_library("m"))
    library.lgammal.argtypes, library.lgammal.restype = [ctypes.c_longdouble], ctypes.c_longdouble
    rng = np.random.default_rng(0)
    near_zeros = rng.integers(1, 3, 5000) + rng.normal(0, 0.1, 5000) ** 3
    x = np.concatenate([10 ** rng.uniform(-300, 300, 5000), rng.uniform(-0.5, 12, 20_000), near_zeros])
    assert ulps(in_kernel(x)["lgamma"], np.array(list(map(library.lgammal, x)))) < 8
    x = np.append(-rng.uniform(0.5, 40, 5000), [0, -1, -7, -1e305, 1, 2, 1e308])
    np.testing.assert_allclose(in_kernel(x)["lgamma"], special.gammaln(x), 1e-14, 1e-14)


def test_whole_numbers_and_remainders_are_exact():
    rng = np.random.default_rng(0)
    halves = np.arange(-20, 20) / 2
    x = np.concatenate(
        [rng.normal(0, 30, 5000), *(halves * (1 + d) for d in (0, 2e-16, -2e-16)), [2.0**52 + 1]]
    )
    found = in_kernel(x)
    for name, function in WHOLE.items():
        np.testing.assert_array_equal(found[name], function(x), name)
    x, y = np.meshgrid(x[-400:-1], [0.1, -0.1, 3, -0.7, 1e-3, np.inf])
    np.testing.assert_allclose(in_kernel(x, y)["mod"], np.mod(x, y), 4e-16)
    powers = np.arange(-22, 23)
    assert in_kernel([float(f"1e{k}") for k in powers])["log10"].tolist() == powers.tolist()
    assert in_kernel(2.0 ** (40 * powers))["log2"].tolist() == (40 * powers).tolist()


def test_the_normal_distribution_far_into_its_tails():
    rng = np.random.default_rng(1)
    z = np.concatenate(
        [rng.uniform(-37, 37, 20_000), -(10 ** rng.uniform(-20, 150, 2000)), [0, np.inf, -np.inf, np.nan]]
    )
    found = in_kernel(z)
    # SciPy's own error grows with z², as that of rounding z does.
    for name, right in (("log_pnorm", special.log_ndtr(z)), ("pnorm", special.ndtr(z))):
        near = abs(z) < 3
        np.testing.assert_allclose(found[name][near], right[near], 4e-15)
        np.testing.assert_allclose(found[name][np.isfinite(z)], right[np.isfinite(z)], 5e-13, 1e-307)
