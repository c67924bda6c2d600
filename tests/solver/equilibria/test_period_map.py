"""Orbits through pulses and seasons, against closed forms and SciPy's shooting."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.integrate import solve_ivp

from sweepcore import sweep
from tests.helpers import ode, precisely

CULLED = ode(
    [{"name": "cull", "every": "T", "set": {"x": "(1 - mu) * x"}}],
    {"T": 10, "mu": 0.3},
    x=(150, "0.1 * x * (1 - x / 700)"),
)
ORBIT = {"orbit": {"present": "x", "period": "T"}}


def after_cull(T, mu):
    factor = (1 - mu) * np.exp(0.1 * T)
    return np.where(factor > 1, 700 * (factor - 1) / np.expm1(0.1 * T), np.nan)


def shooting(period_map, guess):
    """A fixed point of a map, and its multipliers by central differences."""
    x = optimize.root(lambda x: period_map(x) / x - 1, guess, tol=1e-13).x
    columns = [(period_map(x + h) - period_map(x - h)) / (2 * h.sum()) for h in 1e-5 * np.diag(x)]
    return x, np.linalg.eigvals(np.transpose(columns))


def test_a_culled_population_and_what_is_read_over_its_period():
    T, mu = np.array([[5], [10], [30]]), np.array([0.2, 0.5, 0.8])
    reductions = {
        "mean": "mean(x)",
        "top": "peak(x)",
        "when": "peak_time(x)",
        "culls": "count(cull)",
        "swing": "peak(x) - x",
    }
    outputs = {name: f"orbit({text})" for name, text in reductions.items()}
    outputs |= {"x": "orbit(x)", "factor": "multiplier(orbit)", "rate": "eigenvalue(orbit)"}
    result = sweep(CULLED, axes={"T": T[:, 0], "mu": mu}, equilibria=ORBIT, outputs=outputs)
    x, growth = after_cull(T, mu), np.log(1 - mu) + 0.1 * T
    one = x / x
    assert_array_equal(result.status, 0)
    expected = {
        "x": x,
        "top": x / (1 - mu),
        "swing": x * mu / (1 - mu),
        "mean": one * 7000 * growth / T,
        "when": one * T,
    }
    expected |= {"culls": one, "factor": one * np.exp(-growth), "rate": -one * growth / T}
    for name, values in expected.items():
        assert_allclose(result[name], values, 1e-8, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 3, 10, 47.5, -6])
def test_an_events_phase_is_kept_and_a_run_from_the_orbit_stays_on_it(first):
    model = CULLED | {"events": [CULLED["events"][0] | {"first": first}]}
    outputs = {"x": "orbit(x)", "twice": "double(x)", "factor": "multiplier(double)", "later": "final(x)"}
    entries = ORBIT | {"double": {"present": "x", "period": "2 * T"}}
    result = sweep(model, equilibria=entries, time={"stop": 30, "initial": "orbit"}, outputs=outputs)
    grown = after_cull(10, 0.3) * np.exp(0.1 * (-first % 10))
    x = 700 * grown / (700 + grown - after_cull(10, 0.3))
    assert_allclose([result.x, result.twice, result.factor], [x, x, (0.7 * np.e) ** -2], 1e-8)
    if first <= 10:
        assert_allclose(result.later, x, 1e-7)


def test_a_pest_free_orbit_has_the_pests_own_rate_however_fast_it_would_grow():
    model = ode(
        [{"every": "T", "set": {"x": "0.6 * x", "y": "y + 2"}}],
        x=(1, "x * (1 - x) - x * y"),
        y=(1, "x * y - 3 * y"),
    )
    T = np.array([0.1, 4, 900])
    outputs = {"pest": "invasion(free)", "all": "eigenvalue(free)", "y": "free(y)"}
    result = sweep(model, axes={"T": T}, equilibria={"free": {"absent": "x", "period": "T"}}, outputs=outputs)
    pest = 1 + (np.log(0.6) - 2 / 3) / T
    assert_allclose(
        [result.pest, result["all"], result.y], [pest, np.maximum(pest, -3), -2 / np.expm1(-3 * T)], 1e-8
    )


@pytest.mark.slow
def test_a_seasonal_epidemic_with_a_conserved_total_past_its_period_doubling():
    def one_year(x, a):
        def rates(t, x):
            new = 500 * (1 + a * np.cos(2 * np.pi * t)) * x[0] * x[1]
            return [0.02 * (1 - x[0]) - new, new - 50.02 * x[1]]

        return precisely(rates, x, [0, 1], atol=1e-18)

    model = ode(
        S=(0.1, "0.02 * (N - S) - new"), I=(1e-4, "new - 50.02 * I"), R=("0.9 - 1e-4", "50 * I - 0.02 * R")
    )
    model["define"] = {"N": "S + I + R", "new": "500 * (1 + a * cos(2 * pi * t)) * S * I / N"}
    outputs = {
        "S": "year(S)",
        "I": "year(I)",
        "factor": "multiplier(year)",
        "turn": "frequency(year)",
        "holds": "stable(year)",
    }
    result = sweep(
        model, axes={"a": [0.01, 0.2]}, equilibria={"year": {"present": "I", "period": 1}}, outputs=outputs
    )
    for point in (result.isel(a=i) for i in range(2)):
        x, multipliers = shooting(
            partial(one_year, a=point.a.item()), [1.001 * point.S.item(), 0.99 * point.I.item()]
        )
        leading = multipliers[abs(multipliers).argmax()]
        assert_allclose([point.S, point.I], x, 1e-7)
        assert_allclose([point.factor, point.turn], [abs(leading), abs(np.angle(leading))], 1e-5)
    assert result.holds.values.tolist() == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("time", [{}, {"method": "stiff"}, {"dt": 0.1}], ids=["default", "stiff", "rk4"])
def test_a_stiff_model_has_its_orbit_and_its_slow_multiplier(time):
    def one_period(x):
        def rates(t, x):
            return [x[0] * (1 + 0.5 * np.sin(t) - x[1]), 1e6 * (x[0] ** 2 - x[1])]

        return solve_ivp(rates, (0, 2 * np.pi), x, "Radau", rtol=1e-11, atol=1e-14).y[:, -1]

    model = ode(x=(0.3, "x * (1 + 0.5 * sin(t) - y)"), y=(0, "1e6 * (x^2 - y)"))
    outputs = {"x": "e(x)", "y": "e(y)", "rate": "eigenvalue(e)", "mean": "e(mean(y))"}
    result = sweep(model, equilibria={"e": {"present": "x", "period": "2 * pi"}}, time=time, outputs=outputs)
    assert_allclose(one_period([result.x, result.y]), [result.x, result.y], 1e-8)
    # The rate per head averages 0, and while y = x² the perturbation decays at twice the mean of y.
    assert_allclose([result["mean"], result.rate], [1, -2], 1e-5)


@pytest.mark.slow
def test_a_multiplier_that_underflows_still_has_its_exponent():
    outputs = {"x": "e(x)", "rate": "eigenvalue(e)", "factor": "multiplier(e)"}
    result = sweep(
        ode(x=(1, "2000 * (2 + cos(2 * pi * t) - x)")), equilibria={"e": {"period": 1}}, outputs=outputs
    )
    assert_allclose(
        [result.x, result.rate, result.factor], [2 + 1 / (1 + (np.pi / 1000) ** 2), -2000, 0], 1e-8
    )


@pytest.mark.slow
def test_a_box_has_the_stable_and_the_unstable_orbit_of_a_culled_population_with_an_allee_effect():
    model = ode([{"every": 1, "set": {"x": "0.9 * x"}}], x=(1, "x * (1 - x) * (5 * x - 1)"))

    def gain(x):
        return 0.9 * precisely(lambda t, x: x * (1 - x) * (5 * x - 1), [x], [0, 1])[0] - x

    entry = {"within": {"x": [0, 2]}, "period": 1}
    result = sweep(model, equilibria={"all": entry}, outputs={"x": "all(x)", "low": "all(trough(x))"})
    roots = [0, optimize.brentq(gain, 0.1, 0.5), optimize.brentq(gain, 0.5, 1)]
    assert_allclose([result.x, result.low], [roots] * 2, 1e-8)
    assert result.all_stable.values.tolist() == [1, 0, 1]


@pytest.mark.slow
def test_the_multiplier_takes_in_the_shift_of_a_switch():
    def one_period(x):
        """The stock doubles to above 1, falls at the rate 2 down to 1, and then at the rate 0.5."""
        return 2 * np.exp(-0.5 * (1 - np.log(x) / 2))

    model = ode([{"every": 1, "set": {"x": "2 * x"}}], x=(1, "-where(x > 1, 2, 0.5) * x"))
    result = sweep(
        model,
        equilibria={"e": {"present": "x", "period": 1}},
        outputs={"x": "e(x)", "factor": "multiplier(e)"},
    )
    assert_allclose([result.x, result.factor], [one_period(result.x.item()), 0.25], 1e-8)


@pytest.mark.slow
def test_a_series_over_the_period_and_a_total_that_an_event_resets():
    model = ode([{"every": 2, "set": {"x": "x + 1", "C": 0}}], x=(0, "-x"), C=(5, "x"))
    outputs = {"x": "e(series(x))", "cases": "e(peak(C))"}
    result = sweep(model, equilibria={"e": {"period": 2}}, time={"save_every": 0.5}, outputs=outputs)
    assert_allclose(result.x, np.exp(-(result.time % 2)) / -np.expm1(-2), 1e-8)
    assert_allclose(result.cases, 1, 1e-8)
