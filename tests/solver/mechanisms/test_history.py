"""Delays, against closed forms, published problems and the method of steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import brentq

import sweepcore
from sweepcore import sweep
from sweepcore.base import limits
from sweepcore.engine import packing
from tests.helpers import STEPPING, ode, source_of
from tests.method_of_steps import Solution, linear_decay

LINEAR = ode(parameters={"lag": 1}, x=(1, "-delay(x, lag)"))
# Adults mature after a lag, and are sprayed while their enemy is released.
PULSED = ode(
    [{"every": 4, "set": {"A": "0.6 * A", "y": "0.9 * y + 1"}}],
    {"lag": 1},
    A=(1, "2 * exp(-0.1 * lag) * delay(A, lag) - 0.2 * A^2 - 0.6 * A * y"),
    y=(1, "0.2 * A * y - 0.3 * y"),
)


def pulsed(lag, stop):
    def rates(t, x, past):
        adults, enemy = x
        births = 2 * np.exp(-0.1 * lag) * past(lag)[0]
        return [births - 0.2 * adults**2 - 0.6 * adults * enemy, 0.2 * adults * enemy - 0.3 * enemy]

    sprays = dict.fromkeys(range(4, int(stop) + 1, 4), lambda x: [0.6 * x[0], 0.9 * x[1] + 1])
    return Solution(rates, [1, 1], [lag], stop, jumps=sprays)


@pytest.fixture(params=["adaptive", pytest.param("rk4", marks=pytest.mark.slow)])
def method(request):
    return {"method": request.param, **STEPPING[request.param]}


def test_any_lag_from_none_to_longer_than_the_run(method):
    lags = [0, 1e-15, 1e-9, 1e-5, 1e-3, 0.004, 0.05, 0.7, 1, 5, 40]
    result = sweep(LINEAR, axes={"lag": lags}, time={"stop": 5, **method})
    assert_allclose(result.x, [linear_decay(lag, 5) for lag in lags], 2e-8)


@pytest.mark.slow
def test_a_short_lag_is_right_through_pulses(method):
    lags = [0, 1e-7, 0.002]
    result = sweep(PULSED, axes={"lag": lags}, time={"stop": 9, **method})
    without, short = pulsed(0, 9).last[0], pulsed(0.002, 9).last[0]
    assert_allclose(result.A, [without, without + (short - without) * 1e-7 / 0.002, short], 2e-8)


def test_jumps_come_back_one_lag_later(method, kernel_form):
    lags = [1.3, 4, 5.5]
    outputs = {"last": "final(A)", "top": "peak(A)", "area": "integral(delay(A, lag), 6, 13)"}
    result = sweep(PULSED, axes={"lag": lags}, time={"stop": 14, **method}, outputs=outputs)
    for lag, point in zip(lags, map(result.isel, ({"lag": i} for i in range(3))), strict=True):
        right = pulsed(lag, 14)
        area = quad(lambda t, right=right: right(t)[0], 6 - lag, 13 - lag, points=right.begins, limit=200)[0]
        assert_allclose(
            [point.last, point.top, point.area], [right.last[0], right.peak(lambda x: x[0]), area], 2e-8
        )


@pytest.mark.parametrize(
    ("time", "steps", "order"),
    [({}, (0.1, 0.05, 0.025), 4), ({"method": "adaptive", "tolerance": 0.1}, (0.6, 0.3, 0.15), 7)],
    ids=["rk4", "adaptive"],
)
def test_the_order_holds_through_jumps(time, steps, order):
    lags = np.linspace(1.3, 3.7, 7)
    right = [pulsed(lag, 14).last[0] for lag in lags]
    found = [
        sweep(PULSED, axes={"lag": lags}, time={"stop": 14, "dt": dt, "estimate_error": False, **time}).A
        for dt in steps
    ]
    errors = abs(np.array(found) - right).max(axis=1)
    assert np.log2(errors[0] / errors[2]) / 2 > order - 0.4


def test_the_estimate_covers_the_error_of_steps_that_the_lag_limits():
    result = sweep(LINEAR, parameters={"lag": 0.25}, time={"stop": 3, "dt": 1})
    assert_allclose(result.x.estimated_error, abs(result.x / linear_decay(0.25, 3) - 1), 0.3)


def test_problem_a1_of_enright_and_hayashi(method):
    model = ode(u=(0.5, "0.2 * delay(u / (1 + u^10), 14) - 0.1 * u"))

    def rates(t, x, past):
        return 0.2 * past(14) / (1 + past(14) ** 10) - 0.1 * x

    assert_allclose(
        sweep(model, time={"stop": 500, **method}).u, Solution(rates, [0.5], [14], 500).last[0], 1e-7
    )


@pytest.mark.slow
def test_problem_a2_of_enright_and_hayashi(method):
    first = [1.05767027 / 3, 1.030713491 / 3]
    model = ode(
        a=(first[0], "1.1 / (1 + sqrt(10) * delay(a, 20)^1.25) - 10 * a / (1 + 40 * b)"),
        b=(first[1], "100 * a / (1 + 40 * b) - 2.43 * b"),
    )

    def rates(t, x, past):
        released = x[0] / (1 + 40 * x[1])
        return [1.1 / (1 + 10**0.5 * past(20)[0] ** 1.25) - 10 * released, 100 * released - 2.43 * x[1]]

    result = sweep(model, time={"stop": 100, **method})
    assert_allclose([result.a, result.b], Solution(rates, first, [20], 100).last, 1e-7)


@pytest.mark.parametrize(
    ("written", "history", "breaks"),
    [
        (0.9, lambda t: 0.9, ()),
        pytest.param("1 + 0.5 * sin(t)", lambda t: 1 + 0.5 * np.sin(t), (), marks=pytest.mark.slow),
        ("where(t < -0.4, 2, 0.5 - t)", lambda t: 2 if t < -0.4 else 0.5 - t, (-0.4,)),
    ],
    ids=["fixed", "smooth", "with a jump"],
)
def test_a_history_may_differ_from_the_initial_value(written, history, breaks, method):
    model = ode(parameters={"lag": 1}, x=(0.2, "0.7 * x * (1 - delay(x, lag))"))
    model["states"]["x"]["history"] = written
    result = sweep(model, axes={"lag": [0.6, 2]}, time={"stop": 10, **method})
    for lag, found in zip((0.6, 2), result.x.values, strict=True):

        def rates(t, x, past, lag=lag):
            return 0.7 * x * (1 - past(lag))

        assert_allclose(found, Solution(rates, [0.2], [lag], 10, history, breaks=breaks).last[0], 2e-8)


def test_two_lags_a_nested_one_and_a_switch_in_time(method):
    model = ode(x=(1, "-delay(x, 0.7) + 0.4 * delay(late * (t > 1.1), 0.45) + (t < 2)"))
    model["define"] = {"late": "delay(x, 0.5)"}

    def rates(t, x, past):
        return -past(0.7) + 0.4 * past(0.95) * (t > 1.55) + (t < 2)

    right = Solution(rates, [1], [0.7, 0.95], 6, breaks=(1.55, 2)).last[0]
    assert_allclose(sweep(model, time={"stop": 6, **method}).x, right, 2e-8)


def test_a_relay_on_a_delayed_state_makes_a_triangle_wave(method):
    """x' = -sign(x(t - lag)) overshoots 0 by the lag each time, and has the period 4 lag."""
    model = ode(parameters={"lag": 1}, x=(0.5, "where(delay(x, lag) > 0, -1, 1)"))
    outputs = {
        "top": "peak(x, 5, 20)",
        "cycle_time": "period(x)",
        "tops": "maxima(x, 2)",
        "seen": "first_time(delay(x, lag) < 0)",
    }
    lags = np.array([0.3, 1.1])
    result = sweep(model, axes={"lag": lags}, time={"stop": 20, **method}, outputs=outputs)
    assert_allclose(
        [result.top, result.cycle_time / 4, result.tops[:, 0], result.seen - 0.5], [lags] * 4, 1e-9
    )


def test_a_narrow_pulse_is_not_stepped_over_when_it_comes_back(method):
    model = ode(x=(0, "-2e4 * (t - 3) * exp(-1e4 * (t - 3)^2)"), y=(1, "delay(x, 41)"))
    time = {"stop": 100, **method} | ({"dt": 1, "tolerance": 1e-8} if method["method"] == "rk4" else {})
    assert_allclose(sweep(model, time=time, outputs={"y": "final(y)"}).y, 1 + np.sqrt(np.pi) / 100, 1e-7)


def test_a_delayed_value_is_read_after_the_events_of_its_time(method):
    model = ode([{"every": 1, "set": {"x": "x + 1", "copy": "delay(x, 2)"}}], x=(0, "0"), copy=(0, "0"))
    outputs = {"earlier": "series(delay(x, 1))", "copy": "final(copy)", "gain": "series(change(delay(x, 1)))"}
    result = sweep(model, time={"stop": 5, "save_every": 1, **method}, outputs=outputs)
    assert_array_equal(result.earlier, [0, 0, 1, 2, 3, 4])
    assert_array_equal(result.gain, [0, 0, 1, 1, 1, 1])
    assert result["copy"] == 3


def test_a_trigger_on_a_delayed_state(method):
    model = ode([{"when": "delay(x, 1.5) > 2", "once": True, "set": {"x": "0.1 * x"}}], x=(1, "0.4 * x"))
    result = sweep(model, time={"stop": 6, **method}, outputs={"top": "peak(x)", "last": "final(x)"})
    assert_allclose([result.top, result.last], [2 * np.exp(0.6), 0.1 * np.exp(2.4)], 1e-8)


@pytest.mark.parametrize("patches", [pytest.param(2, marks=pytest.mark.slow), 5])
def test_each_patch_may_have_its_own_lag_and_read_a_sum_at_it(patches, method):
    lags, first = np.array([0.5, 0.8, 0.5, 0, 0.8])[:patches], np.arange(1.0, patches + 1)
    model = ode(
        parameters={"lag": lags.tolist()}, x=(first.tolist(), "0.1 * delay(sum(x), lag) - delay(x, lag)")
    )
    result = sweep(model, network={"population": [1] * patches}, time={"stop": 4, **method})

    def rates(t, x, past):
        return [0.1 * past(lag).sum() - past(lag)[i] for i, lag in enumerate(lags)]

    assert_allclose(result.x, Solution(rates, first, set(lags), 4).last, 1e-7, 1e-9)


@pytest.mark.slow
def test_travellers_arrive_after_a_time_that_grows_with_the_distance(method):
    places = np.array([0, 1, 2, 3.0])
    model = ode(x=([1, 0, 0, 0], "(delay(columns(x), distance / 2) * (distance > 0)) @ 0.2 - 0.6 * x"))
    model["states"]["x"]["history"] = 0
    network = {"population": [1] * 4, "coordinates": {"x": places.tolist(), "y": 0}}
    result = sweep(model, network=network, time={"stop": 4, **method})

    def rates(t, x, past):
        return [
            sum(0.2 * past(abs(a - b) / 2)[j] for j, b in enumerate(places) if a != b) - 0.6 * x[i]
            for i, a in enumerate(places)
        ]

    assert_allclose(result.x, Solution(rates, [1, 0, 0, 0], [0.5], 4, lambda t: np.zeros(4)).last, 1e-8)


@pytest.mark.slow
def test_flows_and_groups_with_a_fixed_stay(method):
    """Those who enter at the rate a exp(-t) each stay for 1.5, so a (exp(1.5 - t) - exp(-t)) are there."""
    model = {
        "groups": {"age": 4},
        "states": {
            "S": {"by": "age", "initial": "position(age)", "history": 0},
            "E": {"by": "age", "initial": 0},
        },
        "flows": {
            "entry": {"from": "S", "to": "E", "rate": "S"},
            "exit": {"from": "E", "rate": "delay(entry, 1.5)"},
        },
    }
    result = sweep(model, time={"stop": 4, **method}, outputs={"E": "final(E)", "left": "count(exit)"})
    assert_allclose(result.E, np.arange(1, 5) * (np.exp(-2.5) - np.exp(-4)), 1e-8)
    assert_allclose(result.left, np.arange(1, 5) * (1 - np.exp(-2.5)), 1e-8)


@pytest.mark.slow
def test_a_point_has_the_same_bits_in_any_company_and_any_kernel(method, request):
    lags = np.r_[0, np.random.default_rng(0).uniform(0.02, 6, 70)]
    tables = {
        "model": PULSED,
        "time": {"stop": 30, **method},
        "outputs": {"top": "peak(A)", "last": "final(y)"},
    }
    alone = [sweep(**tables, axes={"lag": [lag]}) for lag in lags[:4]]
    request.getfixturevalue("tuned")
    together = sweep(**tables, axes={"lag": lags})
    for name in ("top", "last"):
        assert_array_equal(together[name][:4], [x[name].item() for x in alone])


def test_memory_grows_with_the_lag_and_not_with_the_run(monkeypatch):
    capacities, real = [], packing.Packer.call
    monkeypatch.setattr(packing.Packer, "call", lambda *args: capacities.append(args[3]) or real(*args))

    def needed(lag, stop):
        capacities.clear()
        time = {"stop": stop, "dt": 0.01, "estimate_error": False}
        assert sweep(LINEAR, parameters={"lag": lag}, time=time).status == 0
        return max(capacities)

    assert needed(0.2, 2) == needed(0.2, 500) < 100 < needed(1.5, 5) < 1000


def test_a_past_that_is_too_large_to_store_fails_its_point_alone(monkeypatch):
    monkeypatch.setattr(limits, "MAX_REMEMBERED_VALUES", 1000)
    with pytest.warns(UserWarning, match="steps within one lag"):
        result = sweep(LINEAR, axes={"lag": [0.5, 3]}, time={"stop": 5, "dt": 0.01})
    assert_array_equal(result.status, [0, 4])
    assert_allclose(result.x[0], linear_decay(0.5, 5), 1e-7)


def test_a_stiff_point_is_flagged():
    model = ode(parameters={"k": 1}, x=(1, "-k * (x - cos(t)) - delay(x, 1)"))
    with pytest.warns(UserWarning, match="cannot take over with a delay"):
        result = sweep(model, axes={"k": [1, 1e8]}, time={"stop": 10})
    assert_array_equal(result.status, [0, 4])


@pytest.mark.slow
def test_another_method_checks_every_point():
    time = {"stop": 14, "dt": 0.2, "estimate_error": "all"}
    result = sweep(PULSED, axes={"lag": [1.3, 2.9]}, time=time, outputs={"A": "final(A)"})
    assert_allclose(result.A_error, abs(result.A - [pulsed(lag, 14).last[0] for lag in (1.3, 2.9)]), 1e-3)


def test_a_lag_has_thresholds_and_is_an_input_of_a_function():
    tables = {"time": {"stop": 2}, "outputs": {"x": "final(x)"}}
    result = sweep(
        LINEAR, axes={"lag": [0.3, 0.9]}, thresholds={"zero": {"along": "lag", "where": "x < 0"}}, **tables
    )
    assert_allclose(result.zero, brentq(linear_decay, 0.3, 0.9, args=2), 1e-6)
    f = sweepcore.function(LINEAR, inputs=["lag"], **tables)
    found = f(lag=np.array([0.4, -1]))
    assert_allclose(found["x"], [linear_decay(0.4, 2), np.nan], 1e-7)
    assert_array_equal(found["status"], [0, 1])


@pytest.mark.slow
def test_a_lag_can_be_fitted():
    times = np.arange(1, 9) / 2
    fit = {
        "method": "best",
        "priors": {"lag": {"low": 0, "high": 2}},
        "observe": {"seen": {"distribution": "normal", "mean": "x", "sd": 0.01}},
    }
    data = {"seen": {"times": times.tolist(), "values": [linear_decay(0.83, t) for t in times]}}
    assert_allclose(sweep(LINEAR, time={"stop": 4}, data=data, fit=fit).lag, 0.83, 1e-5)


def test_a_delay_that_no_output_needs_adds_no_code():
    tables = {"time": {"stop": 2}, "outputs": {"end": "final(x)"}}
    plain = source_of({"model": ode(x=(1, "-x"), y=(1, "-x")), **tables})
    assert source_of({"model": ode(x=(1, "-x"), y=(1, "-delay(x, 1)")), **tables}).text == plain.text
    assert plain.ring_rows == 0


@pytest.mark.parametrize("shortest", [pytest.param(1, marks=pytest.mark.slow), 0.01])
def test_many_unlike_lags_do_not_make_the_steps_ever_shorter(shortest, method, monkeypatch):
    """The limit leaves room for 2,048 steps within the longest lag."""
    monkeypatch.setattr(limits, "MAX_REMEMBERED_VALUES", 2048 * (3 + 40 * 8))
    lags = np.append(1 + np.random.default_rng(0).random(39), shortest)
    model = ode(parameters={"lag": lags.tolist()}, x=(1, "-delay(x, lag)"))
    result = sweep(model, network={"population": [1] * 40}, time={"stop": 12, **method})
    assert_allclose(result.x[:-1], [linear_decay(lag, 12) for lag in lags[:-1]], 0, 1e-6)
    assert_allclose(
        result.x[-1], Solution(lambda t, x, past: -past(shortest), [1], [shortest], 12).last, 1e-6
    )


@pytest.mark.slow
def test_a_lag_for_each_pair_of_patches_stores_only_the_states(method, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REMEMBERED_VALUES", 2048 * (3 + 2 * 24 * 8))
    places = np.random.default_rng(1).random((24, 2)) * 5
    model = ode(x=(0, "N"), y=(0, "delay(columns(x), distance) @ 1"))
    network = {"population": list(range(1, 25)), "coordinates": {"x": places[:, 0], "y": places[:, 1]}}
    result = sweep(model, network=network, time={"stop": 9, **method})
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    assert_allclose(result.y, (9 - distances) ** 2 / 2 @ np.arange(1, 25), 1e-8)
