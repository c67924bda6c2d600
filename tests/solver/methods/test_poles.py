"""No method leaps the layer in which a saturating term falls to 0, and a divisor's harmless zero fails no point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import i0e

from sweepcore import sweep
from sweepcore.base import limits
from tests.helpers import ode, source_of

TIMES = [{}, {"dt": 0.1}, {"tolerance": 1e-6}, {"method": "stiff"}]
BY_TIME = pytest.mark.parametrize(
    "time", [TIMES[0], *(pytest.param(x, marks=pytest.mark.slow) for x in TIMES[1:])], ids=str
)


@BY_TIME
def test_saturable_elimination_ends_at_zero(time):
    model = ode(parameters={"V": 1, "K": 1}, x=(100, "-V * x / (K + x)"))
    axes, outputs = {"V": [3, 11], "K": [1e-2, 1e-9, 1e-13]}, {"area": "integral(x)", "last": "final(x)"}
    result = sweep(model, axes=axes, time={"stop": 48, **time}, outputs=outputs)
    assert_allclose(result.area, (100 * result.K + 100**2 / 2).T.expand_dims(V=result.V) / result.V, 1e-6)
    assert_allclose(result.last, 0, atol=1e-9)


@pytest.mark.parametrize(
    "term",
    [
        "U / (K + U)",
        "1 / (1 + K / (U + 1e-99))",
        "U^2 / (K^2 + U^2)",
        "U * (K + U)^-1",
        "U * (K + U)^(-doses / doses)",
        "tanh(U / K)^2",
        "1 - exp(-(U / K)^2)",
    ],
)
@pytest.mark.parametrize("time", TIMES[:2], ids=str)
@pytest.mark.slow
def test_a_difference_runs_out(term, time):
    model = ode(parameters={"doses": 1, "K": 1e-3, "N": 1e6}, V=(0, f"doses * ({term})")) | {
        "define": {"U": "N - V"}
    }
    result = sweep(model, axes={"doses": [5e3, 7e3, 2e4]}, time={"stop": 365, **time})
    assert_allclose(result.V.dropna("doses"), 1e6, 1e-8)
    # The stiff method's Jacobian overflows where U is exactly 0 in this one.
    assert result.V.count() >= (2 if "1e-99" in term else 3)


def test_a_stock_that_groups_share_runs_out(stepping):
    states = {"V": {"by": "age", "initial": 0, "rate": "d * U / (1e-4 + U)"}}
    parameters = {"d": {"by": "age", "default": [1, 3]}}
    model = {"groups": {"age": 2}, "parameters": parameters, "define": {"U": "10 - sum(V)"}, "states": states}
    assert_allclose(sweep(model, time={"stop": 9, **stepping}).V, [2.5, 7.5], 1e-8)


@BY_TIME
def test_each_patch_runs_out_in_its_own_time(time):
    doses = np.linspace(0.5, 6, 12)
    model = ode(parameters={"d": 1}, V=(0, "d * (10 - V) / (1e-7 + 10 - V)"))
    network = {"population": [1] * 12, "residence": np.eye(12)}
    result = sweep(model, network=network, parameters={"d": doses.tolist()}, time={"stop": 9, **time})
    assert_allclose(result.V, np.minimum(9 * doses, 10), 1e-6)


@pytest.mark.parametrize("rate", ["u / (1 - exp(-u))", "1 / (1 - exp(-u)) * u", "where(u > 1, 1 / u, 1)"])
@pytest.mark.parametrize("time", [{}, {"dt": 0.01}], ids=str)
@pytest.mark.slow
def test_a_harmless_zero_needs_no_other_method(rate, time, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JACOBIAN_ENTRIES", 0)
    model = ode(parameters={"a": 1}, u=("a", "w"), w=(0, "-u"), y=(0, rate))
    result = sweep(model, axes={"a": [2.1, 3.3]}, time={"stop": 20, **time}, outputs={"y": "final(y)"})

    def slope(t, _, a):
        u = a * np.cos(t)
        return [1 / max(u, 1) if "where" in rate else -u / np.expm1(-u)]

    right = [
        solve_ivp(slope, (0, 20), [0], args=(a,), rtol=1e-12, atol=1e-12, max_step=0.1).y[0, -1]
        for a in (2.1, 3.3)
    ]
    assert_allclose(result.y, right, 1e-7)


@pytest.mark.slow
def test_a_leap_that_no_other_method_can_mend_is_flagged(monkeypatch):
    monkeypatch.setattr(limits, "MAX_JACOBIAN_ENTRIES", 0)
    model = ode(parameters={"V": 1}, x=(100, "-V * x / (1e-3 + x)"))
    with pytest.warns(UserWarning, match="1 of 2 points failed as not_converged.* leaps"):
        result = sweep(model, axes={"V": [1, 3]}, time={"stop": 48, "dt": 0.1})
    assert result.status.values.tolist() == [0, 4]


@BY_TIME
def test_a_solution_that_runs_into_a_pole_fails(time):
    with pytest.warns(UserWarning, match="1 of 2 points failed"):
        result = sweep(
            ode(parameters={"k": 1}, x=(1, "-k / x")), axes={"k": [0.1, 0.77]}, time={"stop": 2, **time}
        )
    assert_allclose(result.x, [0.6**0.5, np.nan], 1e-5)


def test_a_model_without_such_a_divisor_has_no_code_for_it():
    assert "divisor" not in source_of({"model": ode(x=(1, "-x / (1 + t)")), "time": {"stop": 1}}).text
    assert "divisor" in source_of({"model": ode(x=(1, "-x / (1 + x)")), "time": {"stop": 1}}).text


@pytest.mark.parametrize("time", [{}, {"dt": 0.01}], ids=str)
@pytest.mark.slow
def test_a_wide_layer_is_passed_back_and_forth(time, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JACOBIAN_ENTRIES", 0)
    model = ode(
        parameters={"n": 2}, u=(1, "w"), w=(0, "-u"), y=(0, "u^2 / (1 + u^2)"), z=(0, "u^n + exp(-u^2)")
    )
    result = sweep(model, axes={"n": [2, 4]}, time={"stop": 4 * np.pi, **time})
    assert_allclose(result.y, 4 * np.pi * (1 - 0.5**0.5), 1e-7)
    assert_allclose(result.z, 4 * np.pi * (np.array([1 / 2, 3 / 8]) + i0e(0.5)), 1e-7)


@BY_TIME
def test_a_trait_may_settle_where_a_gaussian_has_its_peak(time):
    model = ode(
        parameters={"best": 1},
        x=(0, "(best - x) * exp(-(x - best)^2) * y"),
        y=(0.1, "y * (2 - y - (x - best)^2)"),
    )
    result = sweep(
        model, axes={"best": [0.3, 0.7, 1.1]}, time={"stop": 500, **time}, outputs={"x": "final(x)"}
    )
    assert_allclose(result.x, result.best, 1e-7)
