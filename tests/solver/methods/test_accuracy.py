"""Error estimates, and steps chosen from a tolerance."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import i0e

from sweepcore import sweep
from tests.helpers import DECAY, fragmented_sir, ode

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
@pytest.mark.slow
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


def test_the_search_for_a_step_ends_where_rounding_takes_over():
    outputs = {"x": "final(x)", "above": "x > exp(-2 * k)"}
    with pytest.warns(UserWarning, match="size of above .* a comparison of equal values"):
        result = sweep(DECAY, axes=RATES, time={"stop": 2, "tolerance": 1e-6}, outputs=outputs)
    assert result.attrs["dt"] > 5e-5
    assert true_error(result.x, np.exp(-2 * result.k)) < 1e-6


def test_a_tolerance_is_not_fooled_by_steps_of_whole_periods():
    result = sweep(ode(x=(1, "sin(2 * pi * t)^2")), time={"stop": 128, "tolerance": 1e-6})
    assert_allclose(result.x, 65, 1e-6)


def test_an_error_that_was_not_measured_is_not_zero():
    result = sweep(DECAY, time={"stop": 1, "dt": 0.1}, outputs={"y": "first_time(x > 2)"})
    assert np.isnan(result.y.estimated_error)


@pytest.mark.parametrize("stepping", [{"tolerance": 1e-8}, {"method": "adaptive"}], ids=str)
@pytest.mark.slow
def test_no_season_is_stepped_over(stepping):
    model = ode(
        D=(0, "max(0, 10 + 10 * sin(2 * pi * t / 365) - 18)"), P=(0, "exp(200 * (sin(2 * pi * t / 365) - 1))")
    )
    result = sweep(model, time={"stop": 3650, **stepping})
    assert_allclose([result.D, result.P], [3650 * (6 - 8 * np.arccos(0.8)) / np.pi, 3650 * i0e(200)], 1e-7)


def test_a_tolerance_finds_the_step_that_a_fast_decay_needs():
    assert_allclose(sweep(ode(x=(1, "1 - 50 * x")), time={"stop": 7300, "tolerance": 1e-6}).x, 0.02, 1e-6)
