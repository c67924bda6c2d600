"""Where double precision decides a value, the warning names rounding, and not chaos."""

import warnings

import numpy as np
import pytest

from sweepcore import sweep
from sweepcore.analysis.accuracy.trials import SampleTrials
from sweepcore.base import limits
from tests.helpers import ode, plan_of

pytestmark = pytest.mark.slow

SHARE = "where(t < 100, s, -s) * p * (1 - p)"
SIR = {"S": (0.99, "-s * S * I"), "I": (0.01, "s * S * I - 0.1 * I"), "R": (0, "0.1 * I")}
# The states, the end, and the output.
LOST = {
    "a share": ({"p": (0.01, SHARE)}, 200, "final(p)"),
    "a share, turned back smoothly": ({"p": (0.01, "s * (1 - t / 200) * p * (1 - p)")}, 400, "final(p)"),
    "a share beside an epidemic": (SIR | {"p": (0.01, SHARE)}, 200, "final(p + 0.01 * R)"),
    "underflow": ({"x": (1, "where(t < 1500, -s, s) * x")}, 3000, "final(x)"),
}


def warnings_of(states, stop, output, time):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ode(parameters={"s": 1}, **states)
        result = sweep(model, axes={"s": [0.7, 0.8, 1]}, time={"stop": stop, **time}, outputs={"y": output})
    return result.attrs.get("warnings", "")


@pytest.mark.parametrize("case", LOST)
@pytest.mark.parametrize("time", [{}, {"dt": 0.1}], ids=str)
def test_a_state_that_has_lost_its_digits(case, time):
    said = warnings_of(*LOST[case], time)
    assert "rounding decides the solution" in said and "chao" not in said


@pytest.mark.parametrize("case", ["a share", "underflow"])
@pytest.mark.parametrize("time", [{}, {"dt": 0.1}], ids=str)
def test_a_lost_state_among_many_equations(case, time):
    states, stop, output = LOST[case]
    others = {f"z{i}": (1, f"cos({i} * t / 100) - z{i}") for i in range(12)}
    said = warnings_of(states | others, stop, f"{output} + 1e-3 * final({' + '.join(others)})", time)
    assert "rounding decides" in said and "chao" not in said


METHODS = [{}, {"method": "stiff"}, {"dt": 1.5}]


@pytest.mark.parametrize("time", METHODS, ids=str)
def test_a_state_that_returns_too_early_and_settles(time):
    """The right value is the initial one, by symmetry. A run may end at 0 or at 1, whatever its steps."""
    said = warnings_of({"x": (0.1, "s * tanh(t - 1300) * x * (1 - x)")}, 2600, "final(x)", time)
    assert "rounding decides the solution: a state falls below" in said


@pytest.mark.parametrize("time", METHODS, ids=str)
def test_a_state_that_underflows_and_is_brought_back_by_an_inflow(time):
    """What arrives during one unit of time, at 1e-40, has grown to 1e-40 (1 - 1 / e) e^100 by the end."""
    model = ode(parameters={"s": 1}, x=(1, "where(t < 1000, -s, s) * x + 1e-40 * (1000 <= t < 1001)"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sweep(model, time={"stop": 1100, **time} | ({"dt": 0.05} if "dt" in time else {}))
    assert result.x.item() == pytest.approx(1e-40 * (1 - 1 / np.e) * np.exp(100), 1e-3)


def test_a_state_that_has_died_out_does_not_hold_back_the_steps_of_the_check(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ADAPTIVE_STEPS", 100_000)
    model = ode(parameters={"s": 100}, x=(1, "-s * x"), y=(1, "cos(t) * y"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sweep(model, time={"stop": 1000}, outputs={"y": "final(x + y)"})
    assert result.y.item() == pytest.approx(np.exp(np.sin(1000)), 1e-5)


@pytest.mark.parametrize(
    ("states", "output"),
    [({"x": (0.01, "9 * s * x * (1 - x)")}, "first_time(x >= 1)"), (SIR, "integral(S + I + R > 1)")],
    ids=["a level that is only approached", "a conserved total"],
)
def test_an_output_that_rounding_decides(states, output):
    said = warnings_of(states, 3000, output, {})
    assert "round" in said and "chao" not in said


@pytest.mark.parametrize("time", [{}, {"dt": 0.1}], ids=str)
def test_a_state_that_starts_on_an_unstable_level_stays_there_without_a_warning(time):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = ode(parameters={"p0": 1}, p=("p0", "-p * (1 - p)"))
        result = sweep(model, axes={"p0": [0, 0.5, 1]}, time={"stop": 2000, **time})
    np.testing.assert_allclose(result.p, [0, 0, 1], atol=1e-12)


@pytest.mark.parametrize(("time", "s"), [({}, 1.5), ({"dt": 0.1}, 0.85)], ids=str)
def test_a_lost_share_that_ends_far_below_those_of_other_points(time, s):
    model = ode(parameters={"s": 1}, p=(0.01, SHARE))
    with pytest.warns(UserWarning, match=f"worst at s = {s}. .*rounding decides the solution"):
        result = sweep(model, axes={"s": [0.05, s]}, time={"stop": 200, **time})
    assert result.p.values[0] == pytest.approx(0.01) and result.p.values[1] < 1e-9


def test_equal_steps_need_not_keep_the_digits_of_a_state_that_dies_out():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = ode(parameters={"s": 1}, x=(1, "-s * x"))
        result = sweep(model, axes={"s": [0.01, 10]}, time={"stop": 30, "dt": 0.1})
    assert np.log(result.x.values[1]) + 300 > 1


@pytest.mark.parametrize("time", [{}, {"dt": 0.5}], ids=str)
def test_an_invader_that_is_a_difference_of_states(time):
    states = {
        "N": (1, "0.01 * (1 - N) - 0.05 * (N - S)"),
        "S": (1, "0.01 * (1 - S) - (s * (90 <= t % 365 < 210) * S - 0.14) * (N - S)"),
    }
    said = warnings_of(states, 7300, "lyapunov(3650)", time)
    assert "rounding decides the output" in said and "make the difference a state" in said


def test_a_timer_leaves_no_room_for_chaos():
    states = {"a": (0, 1), "p": (0.01, "s * (1 - a / 200) * p * (1 - p)"), "b": (0, "t > 5")}
    plan = plan_of(
        {"model": ode(parameters={"s": 1}, **states), "time": {"stop": 400}, "outputs": {"y": "final(p + b)"}}
    )
    assert not SampleTrials(plan, None).may_be_chaotic
