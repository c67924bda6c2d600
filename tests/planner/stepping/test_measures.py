"""Error control reaches the values behind comparisons, counts and times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sweepcore import sweep
from tests.helpers import ode

SIR = ode(
    [{"name": "alarm", "when": "I > 0.2"}],
    {"beta": 0},
    S=(1 - 1e-5, "-beta * S * I"),
    I=(1e-5, "beta * S * I - I / 5"),
)
PREDATION = ode(x=(15, "0.9 * x - 0.1 * x * y"), y=(5, "0.02 * x * y - 0.4 * y"))
ALL_WAYS = [{"dt": 0.05}, {"tolerance": 1e-6}, {"method": "adaptive", "tolerance": 1e-6}]


def peak(beta):
    return 1 - (1 + np.log(5 * beta * (1 - 1e-5))) / (5 * beta)


CRITICAL = brentq(lambda beta: peak(beta) - 0.2, 0.3, 0.8, xtol=1e-14)


@pytest.mark.parametrize(
    "output",
    ["peak(I) > 0.2", "floor(peak(I) / 0.2)", "count(alarm)", "peak(I > 0.2)", "first_time(I > 0.2) > 0"],
)
@pytest.mark.slow
def test_a_yes_or_no_is_as_accurate_as_the_value_behind_it(output):
    time = {"stop": 365, "tolerance": 1e-8}
    for side in (0, 1):
        beta = CRITICAL * (1 + 1e-7 * (2 * side - 1))
        assert sweep(SIR, parameters={"beta": beta}, time=time, outputs={"y": output}).y == side


def test_a_threshold_is_as_accurate_as_its_values():
    tables = {"outputs": {"y": "beta"}, "thresholds": {"at": {"along": "beta", "where": "peak(I) > 0.2"}}}
    result = sweep(SIR, axes={"beta": [0.3, 0.8]}, time={"stop": 365, "tolerance": 1e-8}, **tables)
    assert_allclose(result["at"], CRITICAL, 1e-7)


def test_a_level_far_below_the_other_points_values():
    tables = {"outputs": {"y": "k"}, "thresholds": {"at": {"along": "k", "where": "final(x) < 1e-12"}}}
    model = ode(parameters={"k": 0}, x=(1, "-k * x"))
    result = sweep(model, axes={"k": np.linspace(0, 4, 9)}, time={"stop": 10, "tolerance": 1e-6}, **tables)
    assert_allclose(result["at"], np.log(1e12) / 10, 1e-6)


def test_a_coarse_step_behind_a_count_is_reported():
    with pytest.warns(UserWarning, match="size of y"):
        sweep(SIR, parameters={"beta": 0.8}, time={"stop": 365, "dt": 2.5}, outputs={"y": "count(alarm)"})


@pytest.mark.parametrize("output", ["peak_time(I)", "first_time(I > 0.1) + 1"])
@pytest.mark.slow
def test_a_time_has_the_same_error_wherever_the_clock_starts(output):
    early, late = (
        sweep(
            SIR,
            parameters={"beta": 0.5},
            time={"start": start, "stop": start + 365, "tolerance": 1e-5},
            outputs={"y": output},
        )
        for start in (0, 45000)
    )
    right = sweep(SIR, parameters={"beta": 0.5}, time={"stop": 365, "dt": 0.01}, outputs={"y": output}).y
    assert_allclose([early.y, late.y - 45000], right.item(), atol=365e-5, rtol=0)


@pytest.mark.parametrize("stepping", [*ALL_WAYS, {"dt": 0.05, "estimate_error": False}], ids=str)
@pytest.mark.slow
def test_of_equal_extremes_the_first_counts(stepping):
    outputs = {
        "top": "peak_time(x)",
        "low": "trough_time(x)",
        "window": "peak_time(x, 10, 200)",
        "zero": "trough_time((x - 20)^2)",
    }
    model = ode(parameters={"w": 0}, x=(20, "w * y"), y=(5, "w * (20 - x)"))
    w = np.linspace(0.8, 1.4, 60)
    result = sweep(model, axes={"w": w}, time={"start": 0, "stop": 200, **stepping}, outputs=outputs)
    in_window = np.pi / 2 + 2 * np.pi * np.ceil((10 * w - np.pi / 2) / (2 * np.pi))
    right = np.array([0 * w + np.pi / 2, 0 * w + 3 * np.pi / 2, in_window, 0 * w]) / w
    assert_allclose([result[name] for name in outputs], right, atol=1e-3)


@pytest.mark.parametrize("stepping", ALL_WAYS, ids=str)
@pytest.mark.slow
def test_peaks_that_differ_by_more_than_the_error_are_not_equal(stepping):
    model = ode(x=(0, "cos(t) + 1e-4"), y=(1, "-2 * y * sin(t) - 0.2 * y"))
    outputs = {"x": "peak_time(x)", "y": "trough_time(y)"}
    result = sweep(model, time={"stop": 62, **stepping}, outputs=outputs)
    assert_allclose([result.x, result.y], [18.5 * np.pi + 1e-4, 19 * np.pi + np.arcsin(0.1)], atol=1e-3)


@pytest.mark.parametrize("stepping", [{"method": "adaptive"}, {"dt": 0.01}], ids=str)
@pytest.mark.slow
def test_chaos_is_named_and_promised_nothing(stepping):
    lorenz = ode(x=(1, "10 * (y - x)"), y=(1, "x * (28 - z) - y"), z=(1, "x * y - 8 / 3 * z"))
    with pytest.warns(UserWarning, match="chaotic") as caught:
        sweep(lorenz, time={"stop": 100, **stepping})
    assert "would do" not in str(caught[0].message)


def test_a_promised_tolerance_does():
    tables = {"outputs": {}, "time": {"stop": 60, "method": "adaptive", "tolerance": 1e-4}}
    tables["outputs"]["y"] = f"final(x) - {sweep(PREDATION, time={'stop': 60, 'dt': 0.002}).x.item()} + 1e-4"
    with pytest.warns(UserWarning, match="would do") as caught:
        sweep(PREDATION, **tables)
    tables["time"]["tolerance"] = float(str(caught[0].message).split()[-3])
    assert_allclose(sweep(PREDATION, **tables).y, 1e-4, 1e-3)
