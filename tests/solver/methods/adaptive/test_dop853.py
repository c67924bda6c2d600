"""The adaptive method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import ode, precisely


def test_an_epidemic_keeps_its_accuracy_through_a_deep_trough():
    measles = ode(
        S=(0.2, "m - 365.2 * S * I - m * S"),
        I=(1e-7, "365.2 * S * I - (36.5 + m) * I"),
        parameters={"m": 0.02},
    )
    time = {"stop": 12, "method": "adaptive", "tolerance": 1e-10}
    result = sweep(measles, time=time, outputs={"I": "final(I)", "low": "trough(I)"})

    def rates(t, x):
        return 0.02 - 365.2 * x[0] * np.exp(x[1]) - 0.02 * x[0], 365.2 * x[0] - 36.52

    assert result.low < 1e-12
    assert_allclose(result.I, np.exp(precisely(rates, [0.2, np.log(1e-7)], [0, 12])[1]), 1e-7)


@pytest.mark.filterwarnings("ignore:The estimated error is large")  # y ends at 0, so any error dwarfs it
def test_the_arenstorf_orbit_closes():
    a, b = "((x + m)^2 + y^2)^1.5", "((x - 1 + m)^2 + y^2)^1.5"
    orbit = ode(
        x=(0.994, "u"),
        y=(0, "v"),
        u=(0, f"x + 2 * v - (1 - m) * (x + m) / {a} - m * (x - 1 + m) / {b}"),
        v=(-2.00158510637908252, f"y - 2 * u - (1 - m) * y / {a} - m * y / {b}"),
        parameters={"m": 0.012277471},
    )
    result = sweep(orbit, time={"stop": 17.0652165601579626, "method": "adaptive", "tolerance": 1e-12})
    assert_allclose([result.x, result.y], [0.994, 0], 0, 1e-9)


def test_adaptive_steps_pass_rest_and_a_switch_on_the_state():
    spring = ode(x=(0, "v"), v=(0, "1 - x - 2 * v"))
    outputs = {"x": "final(x)", "above": "integral(x > 1 - 2 / exp(1))"}
    result = sweep(spring, time={"stop": 200, "method": "adaptive", "tolerance": 1e-10}, outputs=outputs)
    assert_allclose([result.x, result.above], [1, 199], 1e-9)


def test_a_step_that_blows_up_is_taken_again():
    harvested = ode(x=(100, "0.5 * x * (1 - x / 100) - (t > 5) * x"))
    result = sweep(harvested, time={"stop": 100, "method": "adaptive"})
    assert_allclose(result.x, 100 / (2 * np.exp(0.5 * 95) - 1), 1e-6)


def test_a_large_state_does_not_excuse_a_small_one():
    model = ode(S=(1e7, 0), x=(1, "-k"), y=(0.5, "9 * y * (1 - y)"))
    for name, bound in (("S", {"min": 0}), ("x", {"min": 0}), ("y", {"max": 1})):
        model["states"][name] |= bound
    with pytest.warns(UserWarning, match="out_of_bounds"):
        result = sweep(
            model, axes={"k": [0, 0.02]}, time={"stop": 100, "method": "adaptive", "tolerance": 1e-6}
        )
    assert result.status.values.tolist() == [0, 3]


def test_a_point_that_only_the_tighter_run_fails_is_warned_of():
    """The state passes its bound by two tolerances, and four are allowed."""
    model = {"states": {"x": {"initial": 1, "rate": "-1", "min": 0}}}
    with pytest.warns(UserWarning, match="error is unknown at 1 of the sampled points"):
        result = sweep(model, time={"stop": 1 + 2e-8})
    assert result.status == 0
