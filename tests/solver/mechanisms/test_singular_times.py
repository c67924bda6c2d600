"""A Weibull hazard of shape k below 1 is infinite as it begins. The survivors are exp(-(age / scale)^k)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import ode

pytestmark = pytest.mark.filterwarnings("ignore:.*points failed")

HAZARD = "where(t > day, k / 200 * ((t - day) / 200)^(k - 1), 0)"
AXES = {"k": [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.5], "day": [0, 10, 100, 300, 364]}
METHODS = ["adaptive", pytest.param("stiff", marks=pytest.mark.slow)]


def assert_right_or_flagged(found, right, result):
    assert (result.status.sel(k=slice(0.5, None)) == 0).all()
    assert_allclose(found.where(result.status == 0, right), right, 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_survival_is_right_or_flagged(method):
    model = ode(parameters={"k": 1, "day": 0}, x=(1, f"-{HAZARD} * x"))
    result = sweep(model, axes=AXES, time={"stop": 365, "method": method})
    assert_right_or_flagged(result.x, np.exp(-(((365 - result.day) / 200) ** result.k)).T, result)
    assert "within the rounding of that time" in result.warnings
    assert (
        abs(result.x - np.exp(-(((365 - result.day) / 200) ** result.k))).max() < 2 * result.x.estimated_error
    )


@pytest.mark.parametrize("method", METHODS)
def test_so_is_the_integral_of_a_hazard_that_ends_at_its_singular_time(method):
    model = ode(parameters={"k": 1, "day": 0}, x=(1, 0))
    outputs = {"H": "integral(where(t < day, k * (day - t)^(k - 1), 0))"}
    result = sweep(
        model, axes=AXES | {"day": [10, 300]}, time={"stop": 365, "method": method}, outputs=outputs
    )
    assert_right_or_flagged(result.H, (result.day**result.k).T, result)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"dt": 0.25}, {"tolerance": 1e-8}], ids=str)
def test_rk4_hands_such_a_point_over(time):
    model = ode(parameters={"k": 1, "day": 0}, x=(1, f"-{HAZARD} * x"))
    result = sweep(model, axes={"k": [0.2, 0.6, 0.9, 1, 3], "day": [0, 100]}, time={"stop": 365, **time})
    assert_right_or_flagged(result.x, np.exp(-(((365 - result.day) / 200) ** result.k)).T, result)


@pytest.mark.slow
def test_each_group_has_its_own_day():
    parameters = {"k": 1, "day": {"by": "dose", "default": [50, 100, 300]}}
    states = {"x": {"by": "dose", "initial": 1, "rate": f"-{HAZARD} * x"}}
    result = sweep(
        {"groups": {"dose": 3}, "parameters": parameters, "states": states},
        axes={"k": [0.5, 0.7]},
        time={"stop": 365},
    )
    assert_allclose(result.x, np.exp(-((np.array([315, 265, 65]) / 200) ** np.array([[0.5], [0.7]]))), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{}, {"dt": 0.5}, {"method": "stiff"}], ids=str)
def test_the_hazard_of_a_timer_that_starts_late(time):
    hazard = "where(age > 0, k / 2e4 * (age / 2e4)^(k - 1), 0)"
    model = ode(parameters={"k": 1, "day": 0}, age=(0, "t > day"), x=(1, f"-{hazard} * x"))
    result = sweep(model, axes=AXES, time={"stop": 365, **time}, outputs={"x": "final(x)"})
    assert_right_or_flagged(result.x, np.exp(-(((365 - result.day) / 2e4) ** result.k)).T, result)
