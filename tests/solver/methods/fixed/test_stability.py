"""A point at which RK4's step is unstable is run again, or flagged."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.stats import poisson

from sweepcore import sweep
from tests.helpers import ode

# Growth is fast only where y is near 28. As y is a state, no sample of the points can be aimed there.
BAND = ode(parameters={"T": 0, "top": 6.2}, x=(0.1, "r * x * (1 - x) - 0.05 * x"), y=("T", 0)) | {
    "define": {"r": "0.5 + top * exp(-((y - 28.2) / 0.4)^2)"}
}
AXES = {"T": np.linspace(0, 40, 401)}


def level(top):
    return 1 - 0.05 / (0.5 + top * np.exp(-(((AXES["T"] - 28.2) / 0.4) ** 2)))


def run(top, **time):
    tables = {"axes": AXES, "parameters": {"top": top}, "outputs": {"x": "final(x)"}}
    return sweep(BAND, time={"stop": 200, **time}, **tables)


@pytest.mark.parametrize("top", [6.2, 300], ids=["settles on a false level", "overflows"])
def test_with_a_dt_it_is_flagged_and_the_advice_is_true(top, kernel_form):
    with pytest.warns(UserWarning, match="not_converged.*unstable.*would do") as caught:
        result = run(top, dt=0.5)
    assert set(result.status.values) == {0, 4}
    assert_allclose(result.x[result.status == 0], level(top)[result.status == 0], 1e-6)
    dt = float(re.search(r"dt = (\S+) would", str(caught[0].message))[1])
    assert dt > 0.2 / top, "the step is needlessly short"
    assert_allclose(run(top, dt=dt).x, level(top), 1e-6)


@pytest.mark.parametrize("top", [6.2, 300])
def test_with_a_tolerance_it_is_run_again(top):
    result = run(top, tolerance=1e-6)
    assert result.attrs["dt"] * top > 2.8
    assert_allclose(result.x, level(top), 1e-6)


# From any start in the sweep, each of these settles on x = 1, where its eigenvalue is -r.
SETTLING = {
    "logistic": "r * x * (1 - x)",
    "theta-logistic": "r / 3 * x * (1 - x^3)",
    "Gompertz": "-r * x * log(x)",
    "Allee": "r / 0.8 * x * (1 - x) * (x - 0.2)",
}


@pytest.mark.parametrize("rate", SETTLING.values(), ids=SETTLING)
@pytest.mark.slow
def test_false_cycles_and_leaps_to_another_level_are_flagged(rate, kernel_form):
    axes = {"r": np.linspace(0.5, 12, 461), "x0": np.linspace(0.3, 1.5, 9)}
    time = {"stop": 100, "dt": 1, "estimate_error": False}
    with pytest.warns(UserWarning, match="failed"):
        result = sweep(ode(parameters={"r": 1, "x0": 1}, x=("x0", rate)), axes=axes, time=time)
    assert_allclose(result.x.values[result.status == 0], 1, 1e-2)
    assert not result.status.sel(r=0.5).any()


def test_a_point_whose_stages_oscillate_harmlessly_keeps_its_result():
    # y follows the square of a fast decay. Its stages oscillate at first, and then it settles on 1.
    model = ode(x=(1, "-2 * x"), y=(0.1, "0.5 * (1 - y) - x^2"))
    result = sweep(model, time={"stop": 100, "dt": 1}, outputs={"y": "final(y)"})
    assert_allclose(result.y, 1, 1e-12)


def test_a_brief_instability_after_a_dose_is_mended():
    # Few of the points get a dose, and none of those is in the sample.
    dose = [{"at": 33, "when": "410 < k < 430", "set": {"c": 42}}]
    model = ode(dose, {"k": 0}, c=(0, "-0.5 * c"), x=(1, "1 - (1 + c) * x"))
    time, outputs = {"stop": 100, "tolerance": 1e-6}, {"x": "integral(x)"}
    result = sweep(model, axes={"k": np.arange(1001)}, time=time, outputs=outputs)

    def rates(t, y):
        return [1 - (1 + 42 * np.exp(-0.5 * t)) * y[0], y[0]]

    after = solve_ivp(rates, (0, 67), [1, 0], method="LSODA", rtol=1e-11, atol=1e-12).y[1, -1]
    assert_allclose(result.x.sel(k=420), 33 + after, 1e-6)


@pytest.mark.slow
def test_steps_that_close_in_on_switches_are_no_stall():
    model = ode(
        parameters={"p": 0},
        x=(1.0837, "x * (1.2 - 0.9 * y - 0.8221 * (y >= 0.8611 - 0.0651 * p))"),
        y=(0.916, "0.6 * x * y - 0.7 * y"),
    )
    network = {"population": [1] * 4, "residence": np.eye(4)}
    time = {"stop": 20, "dt": 0.31, "estimate_error": False}
    assert sweep(model, network=network, parameters={"p": [0, 0.35, 0.7, 1]}, time=time).status == 0


def test_an_unstable_oscillation_is_flagged():
    model = ode(parameters={"w": 0}, x=(1, "w * y"), y=(0, "-w * x"))
    with pytest.warns(UserWarning, match="unstable"):
        result = sweep(model, axes={"w": [0.1, 2.9]}, time={"stop": 60, "dt": 1})
    assert_array_equal(result.status, [0, 4])


def test_one_unstable_patch_fails_its_point():
    network = {"population": [1] * 9, "residence": np.eye(9)}
    tables = {"parameters": {"T": ["k", *range(8)]}, "axes": {"k": [0, 28.2]}, "network": network}
    with pytest.warns(UserWarning, match="unstable"):
        assert_array_equal(sweep(BAND, time={"stop": 200, "dt": 0.5}, **tables).status, [0, 4])


@pytest.mark.parametrize("time", [{"dt": 0.01}, {"tolerance": 1e-6}], ids=str)
def test_equations_that_blow_up_have_diverged(time):
    with pytest.warns(UserWarning, match="diverged"):
        result = sweep(
            ode(parameters={"k": 0}, x=(1, "k * x^2")), axes={"k": [0.1, 1]}, time={"stop": 2, **time}
        )
    assert_array_equal(result.status, [0, 2])


@pytest.mark.slow
def test_reruns_need_not_agree_on_states_that_no_output_reads():
    """The first stages of a chain end up far too small to be accurate. The last holds a Poisson probability."""
    rates = ["-k * x0", *(f"k * (x{i} - x{i + 1})" for i in range(23))]
    states = {f"x{i}": {"initial": int(i == 0), "rate": rate, "min": 0} for i, rate in enumerate(rates)}
    time = {"stop": 10, "save_every": 0.5, "dt": 0.1}
    result = sweep({"parameters": {"k": 8}, "states": states}, time=time, outputs={"last": "series(x23)"})
    assert result.status == 0
    assert_allclose(result.last, poisson.pmf(23, 8 * result.time), atol=3e-5)
