"""Another number in an equation gives other values from the same kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from sweepcore.backend import compiler
from sweepcore.codegen.fingerprint import fingerprint
from tests.helpers import ode, plan_of

EVERY_PLACE = {
    "states": {
        "x": {"initial": "{}", "rate": "{} * x * ({} - x / {}) - {} * x^{} * y / ({} + x)", "min": 0},
        "y": {"initial": 1, "rate": "where(x > {}, {}, {} * y) + {} * sin({} * t) - min(y, {})"},
        "z": {"initial": 0, "rate": "{}"},
    },
    "events": [{"at": "{}", "set": {"y": "{}"}}, {"when": "z > {}", "set": {"x": "{} * x + {}"}}],
}


def filled(tables, numbers):
    if isinstance(tables, dict):
        return {key: filled(x, numbers) for key, x in tables.items()}
    if isinstance(tables, list):
        return [filled(x, numbers) for x in tables]
    return (
        tables.format(*(next(numbers) for _ in range(tables.count("{}"))))
        if isinstance(tables, str)
        else tables
    )


def kernel_of(model, time, output="peak(x + y + z)"):
    (run,) = plan_of({"model": model, "time": {"stop": 5, **time}, "outputs": {"y": output}}).job.runs
    return fingerprint(run.program, run.program.layout())


@pytest.mark.parametrize("time", [{}, {"dt": 0.1}, {"method": "stiff"}], ids=["adaptive", "rk4", "stiff"])
def test_no_number_anywhere_shapes_the_kernel(time):
    random = np.random.default_rng(0)
    first, second = (iter(random.uniform(1.1, 1.4, 30).tolist()) for _ in range(2))
    assert kernel_of(filled(EVERY_PLACE, first), time) == kernel_of(filled(EVERY_PLACE, second), time)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (("-0.1 * x", "-0.1 * y"), ("-0.1 * x", "-0.2 * y")),
        (("x * (1 - x)", "y * (1 - y)"), ("x * (1.5 - x)", "y * (1 - y)")),
        (("2 * y / (2 + y)", "-x"), ("3 * y / (2 + y)", "-x")),
    ],
)
def test_nor_do_numbers_that_are_equal_by_chance(before, after):
    first, second = (kernel_of(ode(x=(1, a), y=(2, b)), {}, "final(x + y)") for a, b in (before, after))
    assert first == second


def test_the_one_kernel_computes_with_the_new_numbers(monkeypatch):
    def logistic(r, capacity):
        model = ode(x=(1, f"{r} * x * (1 - x / {capacity})"))
        found = sweep(model, time={"stop": 2}, outputs={"y": f"final(x) + integral({r} * x)"}).y
        growth = 1 + (np.exp(2 * r) - 1) / capacity
        assert_allclose(found, np.exp(2 * r) / growth + capacity * np.log(growth), 1e-7)

    logistic(0.7, 30)
    monkeypatch.delattr(compiler, "compile_source")
    logistic(1.9, 8)


def test_a_level_that_two_switches_share_is_one_switch():
    """The solution slides along x = 2. On two switches at once, it would fail."""
    model = ode(x=(0, "where(x < 2, 1, 0) - where(x - 2 > 0, 3, 0)"))
    result = sweep(model, time={"stop": 5})
    assert result.status == 0
    assert_allclose(result.x, 2, 1e-9)
