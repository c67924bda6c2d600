"""Past a Hopf point, the stiff method leaves the equilibrium. The normal form's cycle has the radius sqrt(growth)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

from sweepcore import function, sweep
from sweepcore.base import limits
from tests.helpers import ode

pytestmark = pytest.mark.slow

DEFINE = {
    "to_go": "(1 - (t / 5e4)^4)^6",
    "u": "x - 2 + to_go",
    "v": "y / unit - 2",
    "radial": "g - (g + 0.02) * to_go - u^2 - v^2",
}
STATES = {
    "x": (1.2, "radial * u - 0.4 * v"),
    "y": ("2 * unit", "unit * (radial * v + 0.4 * u)"),
    "z": (1, "1e3 * (x - z)"),
}
MODEL = ode(parameters={"g": 0.1, "unit": 1}, **STATES) | {"define": DEFINE}
TOP = {"top": "peak(z, 49900, 5e4)"}


@pytest.mark.parametrize(
    "time", [{}, {"method": "stiff"}, {"method": "stiff", "estimate_error": False}], ids=str
)
def test_in_any_units(time):
    result = sweep(
        MODEL, axes={"unit": [1, 1e12], "g": [0.04, 0.16]}, time={"stop": 5e4, **time}, outputs=TOP
    )
    assert_allclose(result.top, [[2.2, 2.4]] * 2, 1e-5)


@pytest.mark.parametrize("time", [{}, {"method": "stiff"}], ids=str)
def test_in_a_function_which_has_no_trial(time):
    f = function(MODEL, ["g"], time={"stop": 5e4, **time}, outputs=TOP)
    assert_allclose(f(g=[-0.01, 0.04, np.nan, 0.16])["top"], [2, 2.2, np.nan, 2.4], 1e-5)


@pytest.mark.parametrize("patches", [12, 30], ids=["one Jacobian", "one for each patch"])
def test_in_one_patch_of_several(patches):
    network, is_unstable = {"population": [1] * patches}, np.arange(patches) == 7
    time, growth = {"stop": 5e4, "method": "stiff", "tolerance": 1e-7}, np.where(is_unstable, 0.09, -0.01)
    result = sweep(MODEL, network=network, parameters={"g": growth.tolist()}, time=time, outputs=TOP)
    assert_allclose(result.top, np.where(is_unstable, 2.3, 2), 1e-4)


def test_an_absent_invader_does_not_hold_back_the_steps():
    model = ode(S=(0.5, "1 - S - 50 * S * I"), I=(0, "50 * S * I - I"))
    result = sweep(model, time={"stop": 1e9, "method": "stiff", "estimate_error": False})
    assert_allclose([result.S, result.I], [1, 0])


def test_fast_movement_between_stable_patches_does_not_hold_back_the_steps(monkeypatch):
    """Prey x and predators y mix fast. The predators are steady when x / (1 + x) has a mean of 0.4."""
    monkeypatch.setattr(limits, "MAX_ADAPTIVE_STEPS", 3000)
    model = ode(
        parameters={"K": 1, "side": 1},
        x=(0.6, "x * (1 - x / K / (1 + t / 1e6)) - x * y / (1 + x) + 1e7 * (share * sum(x) - x)"),
        y=(1, "0.5 * x * y / (1 + x) - 0.2 * y + 1e7 * (sum(y) / 40 - y)"),
    ) | {"define": {"share": "(1 + side * 0.3 * sin(t / 2e4)) / 40"}}
    parameters = {"K": np.linspace(1, 1.6, 40).tolist(), "side": [-1, 1] * 20}
    time = {"stop": 1e5, "method": "stiff", "tolerance": 1e-5, "estimate_error": False}
    result = sweep(model, network={"population": [1] * 40}, parameters=parameters, time=time)
    x = result.x.values
    assert np.mean(x / (1 + x)) == pytest.approx(0.4, 1e-3)


def test_a_front_does_not_hold_back_the_steps(monkeypatch):
    """Cohorts x pass along 40 stages, and y counts what leaves each. Both follow from the Poisson distribution."""
    monkeypatch.setattr(limits, "MAX_ADAPTIVE_STEPS", 3000)
    states = {
        "x": {"by": "stage", "initial": "position(stage) == 1", "rate": "previous(x, stage) - x"},
        "y": {"by": "stage", "initial": 0, "rate": "x"},
    }
    time = {"stop": 30, "method": "stiff", "tolerance": 1e-5, "estimate_error": False}
    result = sweep({"groups": {"stage": 40}, "states": states}, time=time)
    assert_allclose(result.y, poisson.sf(np.arange(40), 30), 1e-4)
