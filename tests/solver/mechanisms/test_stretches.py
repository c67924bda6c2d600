"""No narrow pulse in time is stepped over."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import beta, gamma, i0e

from sweepcore import sweep
from sweepcore.solver.mechanisms.stretches import Pulses
from tests.helpers import FIG4, ode, plan_of

W = 0.01
# Each shape, in which u is the time from `day` in widths w, and its area from t = 0 to 365.
SHAPES = {
    "exp(-u^2)": W * np.sqrt(np.pi),
    "1 / (1 + u^4)": W * np.pi / np.sqrt(2),
    "exp(-u^8)": 2 * W * gamma(1.125),
    "(1 + u^2)^-2.25": W * beta(0.5, 1.75),
    "tanh(u + 2) - tanh(u - 2)": 8 * W,
    "1 / (1 + exp(-u - 1)) - 1 / (1 + exp(1 - u))": 2 * W,
    "exp(-((age - day) / w)^2)": W * np.sqrt(np.pi),
    "exp((cos(2 * pi * (t - day) / 365) - 1) * 1e6)": 365 * i0e(1e6),
    "cos(pi * (t - day) / 365)^128": 365 * beta(0.5, 64.5) / np.pi,
    "max(1 - u^2, 0)": 4 / 3 * W,
}
STEPPING = [{"method": "adaptive"}, {"tolerance": 1e-8}, {"dt": 5}]


def accuracy(stepping):
    """With only a dt, the manual promises about 1e-4 across a pulse that is narrower than that."""
    return 2e-4 if "dt" in stepping else 1e-7


def pulsed(shape):
    return ode(parameters={"day": 0, "w": W}, x=(0, shape), age=(0, 1)) | {"define": {"u": "(t - day) / w"}}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_a_pulse_of_any_shape_is_found_on_any_day(shape):
    # Most of these points are not in the sample that trials run.
    days = np.random.default_rng(1).uniform(20, 340, 100)
    for stepping in STEPPING:
        time = {"stop": 365, **stepping}
        result = sweep(pulsed(shape), axes={"day": days}, time=time, outputs={"x": "final(x)"})
        assert_allclose(result.x, SHAPES[shape], accuracy(stepping), err_msg=str(stepping))


@pytest.mark.parametrize(
    "pace", ["on", "max(0, 5 + 12 * sin(2 * pi * (t - 100) / 365))"], ids=["days", "degree-days"]
)
@pytest.mark.slow
def test_a_pulse_in_a_state_that_follows_from_time(pace):
    states = {"on": (0, 0), "a": (0, pace), "x": (1, f"{pace} * exp(-((a - 210) / 0.5)^2)")}
    model = ode([{"at": 100, "set": {"on": 1}}], **states)
    for stepping in STEPPING:
        result = sweep(model, time={"stop": 365, **stepping}, outputs={"x": "final(x)"})
        assert_allclose(result.x, 1 + 0.5 * np.sqrt(np.pi), accuracy(stepping), err_msg=str(stepping))


def test_reductions_and_triggers_see_a_pulse(stepping):
    model = pulsed(0) | {"events": [{"name": "hit", "when": "exp(-u^2) > 0.5"}]}
    outputs = {"top": "peak(exp(-u^2))", "when": "first_time(exp(-u^2) > exp(-1))", "hits": "count(hit)"}
    time = {"stop": 365, **stepping} | ({"dt": 1} if "dt" in stepping else {})
    result = sweep(model, parameters={"day": 200.123}, time=time, outputs=outputs)
    assert_allclose([result.top, result.when, result.hits], [1, 200.123 - W, 1], 1e-4)


def test_each_patch_has_its_own_pulse(stepping):
    result = sweep(
        pulsed("exp(-u^2)"),
        network={"population": [1] * 5, "residence": np.eye(5)},
        parameters={"day": [3.3, 7.1, 7.11, 12.9, 18], "w": 1e-4},
        time={"stop": 20, **stepping},
        outputs={"x": "final(x)"},
    )
    assert_allclose(result.x, 1e-4 * np.sqrt(np.pi), accuracy(stepping))


def test_a_pole_on_the_side_that_is_not_taken_does_no_harm(stepping):
    result = sweep(ode(x=(0, "where(t > 2, 1 / (t - 1)^2, 0)")), time={"stop": 5, **stepping})
    assert_allclose(result.x, 0.75, 1e-8)


def test_a_step_of_whole_periods_does_not_hide_a_season():
    assert_allclose(sweep(ode(x=(0, "sin(2 * pi * t)^2")), time={"stop": 20, "dt": 1}).x, 10, 1e-3)


@pytest.mark.parametrize("tables", [FIG4, {"model": "fragmented_sir", "time": {"stop": 9, "dt": 1}}])
def test_the_built_in_models_pay_nothing_for_pulses(tables):
    assert {program.problem.records_of(Pulses) for program in plan_of(tables).programs} == {()}
