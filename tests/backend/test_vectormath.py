"""The functions in kernels, against NumPy in extended precision."""

import numpy as np

from sweepcore.engine.runner import JobRunner
from tests.helpers import ode, plan_of

FUNCTIONS = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tanh": np.tanh}
MATHS = {
    "model": ode(x=("a", 0)),
    "axes": {"a": [1], "b": [1]},
    "time": {"stop": 1, "dt": 1},
    "outputs": {name: f"final({name}(x))" for name in FUNCTIONS} | {"power": "final(x^b)"},
}


def in_kernel(x, y=1.0):
    x, y = np.broadcast_arrays(np.array(x, float), np.array(y, float))
    return JobRunner(plan_of(MATHS).job, lambda _: None).values(
        {"a": x, "b": y}, {"dt": 1, "substeps": 1, "resolution": 1, "wary": 1}, MATHS["outputs"]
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
