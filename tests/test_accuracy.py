"""Error estimates, steps chosen from a tolerance, and the adaptive pair."""

import re

import numpy as np
import pytest
from helpers import DECAY, fragmented_sir, ode, precisely
from numpy.testing import assert_allclose
from scipy.special import i0e

from sweepcore import sweep
from sweepcore.analysis.trial import sample
from sweepcore.plan.axes import Axis
from sweepcore.plan.grid import Grid

RATES = {"k": np.linspace(0.5, 3, 400)}
SIR = {"axes": {"duration": [10, 300], "t_arrival": [0, 99.5]}, "outputs": {"burden": "integral(I)"}}


def true_error(found, right):
    return float(abs(found - right).max() / abs(right).max())


@pytest.mark.parametrize(
    "time", [{"dt": 0.1}, {"dt": 0.01}, {"method": "adaptive", "tolerance": 1e-5}], ids=str
)
def test_the_estimate_is_near_the_true_error(time):
    x = sweep(DECAY, axes=RATES, time={"stop": 2, **time}).x
    assert 0.4 < x.estimated_error / true_error(x, np.exp(-2 * x.k)) < 1.5


@pytest.mark.parametrize(
    "stepping",
    [
        {"tolerance": 1e-4},
        {"tolerance": 1e-9},
        *({"method": "adaptive", "tolerance": t} for t in (1e-6, 1e-10)),
    ],
    ids=str,
)
def test_a_tolerance_is_met(stepping):
    result = sweep("fragmented_sir", time={"stop": 500, **stepping}, **SIR)
    right = np.array(
        [[fragmented_sir(duration, arrival)[4] for arrival in (0, 99.5)] for duration in (10, 300)]
    )
    error = true_error(result.burden, right)
    assert error < stepping["tolerance"]
    if "method" not in stepping:
        assert error > stepping["tolerance"] / 100, "the step is needlessly short"
        assert sweep("fragmented_sir", time={"stop": 500, "dt": result.attrs["dt"]}, **SIR).equals(result)


def test_a_small_difference_drowns_and_the_suggested_step_saves_it():
    tables = {"axes": {"k": [1, 2]}, "outputs": {"x": "final(x)", "gap": "x - exp(-2 * k) * (1 - 1e-5)"}}
    with pytest.warns(UserWarning, match=r"size of gap \(.*would do") as caught:
        sweep(DECAY, time={"stop": 2, "dt": 0.1}, **tables)
    dt = float(re.search(r"dt = (\S+) would", str(caught[0].message))[1])
    gap = sweep(DECAY, time={"stop": 2, "dt": dt}, **tables).gap
    assert 1e-6 < true_error(gap, 1e-5 * np.exp(-2 * gap.k)) < 1e-3


def test_the_sample_has_the_corners_and_is_cheap():
    axes = [
        Axis(name, values := np.arange(size, dtype=float), {name: values}, {})
        for name, size in (("b", 90), ("a", 70), ("c", 3))
    ]
    points = set(map(tuple, sample(Grid(tuple(axes))).T.tolist()))
    assert {(b, a, c) for b in (0, 89) for a in (0, 69) for c in (0, 2)} <= points
    assert 100 < len(points) <= 0.05 * 90 * 70 * 3 / 7
    assert len({(b // 30, a // 24, c) for b, a, c in points}) == 27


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


def test_a_stiff_point_says_so():
    with pytest.warns(UserWarning, match="not_converged.*stiff"):
        result = sweep(
            ode(x=(1, "k * (cos(t) - x)")), axes={"k": [1, 1e3, 1e8]}, time={"stop": 10, "method": "adaptive"}
        )
    k = result.k[:2]
    assert result.status.values.tolist() == [0, 0, 4]
    assert_allclose(result.x[:2], (k**2 * np.cos(10) + k * np.sin(10) + np.exp(-10 * k)) / (1 + k**2), 1e-7)


def test_adaptive_steps_pass_rest_and_a_switch_on_the_state():
    spring = ode(x=(0, "v"), v=(0, "1 - x - 2 * v"))
    outputs = {"x": "final(x)", "above": "integral(x > 1 - 2 / exp(1))"}
    result = sweep(spring, time={"stop": 200, "method": "adaptive", "tolerance": 1e-10}, outputs=outputs)
    assert_allclose([result.x, result.above], [1, 199], 1e-9)


def test_a_step_that_blows_up_is_taken_again():
    harvested = ode(x=(100, "0.5 * x * (1 - x / 100) - (t > 5) * x"))
    result = sweep(harvested, time={"stop": 100, "method": "adaptive"})
    assert_allclose(result.x, 100 / (2 * np.exp(0.5 * 95) - 1), 1e-6)


def test_a_tolerance_is_not_fooled_by_steps_of_whole_periods():
    result = sweep(ode(x=(1, "sin(2 * pi * t)^2")), time={"stop": 128, "tolerance": 1e-6})
    assert_allclose(result.x, 65, 1e-6)


def test_a_large_state_does_not_excuse_a_small_one():
    model = ode(S=(1e7, 0), x=(1, "-k"), y=(0.5, "9 * y * (1 - y)"))
    for name, bound in (("S", {"min": 0}), ("x", {"min": 0}), ("y", {"max": 1})):
        model["states"][name] |= bound
    with pytest.warns(UserWarning, match="out_of_bounds"):
        result = sweep(
            model, axes={"k": [0, 0.02]}, time={"stop": 100, "method": "adaptive", "tolerance": 1e-6}
        )
    assert result.status.values.tolist() == [0, 3]


def test_an_error_that_was_not_measured_is_not_zero():
    result = sweep(DECAY, time={"stop": 1, "dt": 0.1}, outputs={"y": "first_time(x > 2)"})
    assert np.isnan(result.y.estimated_error)


@pytest.mark.parametrize("stepping", [{"tolerance": 1e-8}, {"method": "adaptive"}], ids=str)
def test_no_season_is_stepped_over(stepping):
    model = ode(
        D=(0, "max(0, 10 + 10 * sin(2 * pi * t / 365) - 18)"), P=(0, "exp(200 * (sin(2 * pi * t / 365) - 1))")
    )
    result = sweep(model, time={"stop": 3650, **stepping})
    assert_allclose([result.D, result.P], [3650 * (6 - 8 * np.arccos(0.8)) / np.pi, 3650 * i0e(200)], 1e-7)


def test_the_estimate_sees_a_switch_on_a_state():
    model = ode(x=(0, 1))
    with pytest.warns(UserWarning, match="estimated error is large"):
        above = sweep(model, time={"stop": 100, "dt": 1}, outputs={"y": "integral(x > 30.03)"}).y
    assert 0.3 < above.estimated_error / true_error(above, np.array(69.97)) < 3


def test_a_tolerance_finds_the_step_that_a_fast_decay_needs():
    assert_allclose(sweep(ode(x=(1, "1 - 50 * x")), time={"stop": 7300, "tolerance": 1e-6}).x, 0.02, 1e-6)
