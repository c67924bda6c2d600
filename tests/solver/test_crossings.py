"""Switches on states and on curves in time: steps land on them, and a solution may slide along one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from tests.helpers import ode

# For each kind of switch: the states, the end, an output, and its closed form. x is t, or sin(t), or exp(t).
SWITCHES = {
    "a window timed by a state": ({"x": (0, 1), "y": (0, "40 < x < 40.003")}, 100, "final(y)", 0.003),
    "a band narrower than a step": ({"x": (1, "x")}, 3, "integral(5 < x < 5.001)", np.log(5.001 / 5)),
    "a level that is barely reached": (
        {"x": (0, "cos(t)")},
        3,
        "integral(x > 0.99999)",
        2 * np.arccos(0.99999),
    ),
    "a curve in time": ({"x": (0, "t^2 > 2")}, 3, "final(x)", 3 - np.sqrt(2)),
    "a floor of a state": (
        {"x": (1, "x")},
        np.log(4),
        "integral(floor(x))",
        np.log(2 * 1.5**2 * (4 / 3) ** 3),
    ),
    "a kink": ({"x": (1, "min(x, 2)")}, 2, "final(x)", 2 + 2 * (2 - np.log(2))),
    "a root that ends at its switch": ({"x": (1, -1)}, 2, "integral(sqrt(max(x, 0))^3)", 0.4),
    "a first time within a step": (
        {"x": (0, "cos(t)")},
        3,
        "first_time(x > 0.999999)",
        np.arcsin(0.999999),
    ),
}


@pytest.mark.parametrize("kind", SWITCHES)
def test_every_switch_is_found(kind, stepping):
    states, stop, output, right = SWITCHES[kind]
    result = sweep(ode(**states), time={"stop": stop, **stepping}, outputs={"z": output})
    assert_allclose(result.z, right, 1e-5)


def test_rk4_keeps_its_order_across_a_switch():
    model = ode(x=(1, "where(x < 2, x, -x * t) + 3 * x * t * (x >= 2)"))
    right = 2 * np.exp(1.5**2 - np.log(2) ** 2)
    errors = [abs(sweep(model, time={"stop": 1.5, "dt": dt}).x.item() - right) for dt in (0.02, 0.01, 0.005)]
    assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.25)


def test_a_stock_that_runs_out_is_used_as_it_comes_in(stepping):
    model = ode(stock=(3, "supply - where(stock > 0, 2, 0)"), parameters={"supply": 0})
    model["states"]["stock"]["min"] = 0
    outputs = {"used": "integral(where(stock > 0, 2, 0))", "left": "final(stock)"}
    result = sweep(model, axes={"supply": [0, 0.5, 1.9, 3]}, time={"stop": 10, **stepping}, outputs=outputs)
    assert_allclose(result.used, [3, 8, 20, 20], 1e-9)
    assert_allclose(result.left, [0, 0, 2, 13], atol=1e-9)


def test_a_slide_ends_when_one_side_stops_pushing(stepping):
    """x is held at 1 from t = √2, until the inflow t outgrows the outflow 3."""
    result = sweep(ode(x=(0, "t - 3 * (x > 1)")), time={"stop": 5, **stepping})
    assert_allclose(result.x, 3, 1e-9)


def test_sliding_along_two_coupled_switches_is_flagged():
    model = ode(x=(0, "1 - 3 * (x > 1) + (y > 1)"), y=(0, "1 - 3 * (y > 1) * (1 + (x > 1))"))
    with pytest.warns(UserWarning, match="slides along several switches"):
        assert sweep(model, time={"stop": 5, "dt": 0.01}).status == 4


@pytest.mark.parametrize("patches", [2, 9])
def test_each_patch_has_its_own_switch(patches, stepping):
    levels = np.linspace(1.5, 9, patches)
    result = sweep(
        ode(x=(1, "x - 2 * level * (x > level)"), parameters={"level": 0}),
        network={"population": [1] * patches, "residence": np.eye(patches)},
        parameters={"level": levels},
        time={"stop": 2, **stepping},
    )
    assert_allclose(result.x, np.minimum(levels, np.exp(2)), 1e-8)


def test_a_points_bits_do_not_depend_on_its_neighbours(stepping):
    model = ode(
        [{"when": "y > 1.5", "set": {"y": "y / 2"}}],
        {"k": 0},
        x=(0, "k + sin(3 * t) - 2 * (x > 1) + 9 * exp(-(40 * (t - 2 * k))^2)"),
        y=(1, "y * max(x, 0.2)"),
    )
    values, time = np.linspace(0.1, 2, 37), {"stop": 6, **stepping}
    together = sweep(model, axes={"k": values}, time=time)
    apart = sweep(model, axes={"k": values[::-5]}, time=time)
    assert_array_equal(together.y[::-5], apart.y)
