"""Stops, switches, events and failed points, against closed forms."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import ode, precisely


def test_no_event_is_lost_to_rounding():
    counter = ode([{"every": "T", "first": "first", "until": "until", "set": {"n": "n + 1"}}], n=(0, 0))
    cases = {
        "tenths": ({"T": 0.1, "first": 0.1, "until": 0.3}, 3),
        "many": ({"T": 0.01, "first": 0.01, "until": 1e9}, 10_000),
        "from the start": ({"T": 25, "first": 0, "until": 1e9}, 5),
        "begun earlier": ({"T": 0.7, "first": -2.1, "until": 1.4}, 3),
        "too late": ({"T": 1, "first": 101, "until": 1e9}, 0),
    }
    axes = {"case": {name: values for name, (values, _) in cases.items()}}
    result = sweep(counter, axes=axes, time={"stop": 100, "dt": 0.03})
    assert result.n.values.tolist() == [count for _, count in cases.values()]


def test_events_read_the_values_before_them_and_fire_in_order():
    events = [
        {"at": [0.3, "0.1 + 0.2"], "set": {"a": "b", "b": "a"}},
        {"at": "3 * 0.1", "set": {"a": "10 * a + t"}},
        {"at": [-1, *np.arange(0, 1.01, 0.05), 7], "set": {"n": "n + 1"}},
    ]
    outputs = {"a": "at(a, 0.3)", "b": "final(b)", "before": "at(a, 0.29)", "n": "series(n)"}
    result = sweep(
        ode(events, a=(1, 0), b=(2, 0), n=(0, 0)),
        time={"stop": 1, "dt": 1, "save_every": 0.1},
        outputs=outputs,
    )
    assert_allclose([result.a, result.b, result.before], [20.3, 1, 1])
    assert result.n.values.tolist() == list(range(1, 22, 2))
    assert result.time.values.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]


def test_jumps_in_time_need_no_listing(stepping):
    rates = {
        "t > 1 / 3": 3 - 1 / 3,
        "2020 + t / 365 >= 2020.001": 3 - 0.365,
        "t - floor(t) < 0.377": 3 * 0.377,
        "floor(2 - t / 0.7)": 0.7 * (1 + 0 - 1 - 2) - 3 * 0.2,
        "abs(t - 1.234) + min(t, 0.555)": (1.234**2 + 1.766**2) / 2 + 0.555**2 / 2 + 0.555 * 2.445,
        "sin(2 * pi * t) > 0.9": 3 * (0.5 - np.arcsin(0.9) / np.pi),
        "1 - 3 * cos(1 - 4 * pi * t) >= 2": 3 * (1 - np.arccos(-1 / 3) / np.pi),
        "sin(t) <= 1": 3,
        "clip(sin(2 * pi * t), 0, 0.5)": 3 * ((2 - 3**0.5) / (2 * np.pi) + 1 / 6),
        "abs(cos(pi * t))": 6 / np.pi,
    }
    model = ode(**{f"x{i}": (0, rate) for i, rate in enumerate(rates)})
    result = sweep(model, time={"stop": 3, **stepping})
    assert_allclose([result[name] for name in model["states"]], list(rates.values()), 1e-9)


def test_a_season_that_stands_still():
    result = sweep(
        ode(x=(0, "a * sin(w * t) > 0")), axes={"a": [0, 1], "w": [0, 1]}, time={"stop": 4, "dt": 1}
    )
    assert_allclose(result.x, [[0, 0], [0, np.pi]], 1e-13)


def test_a_rate_that_holds_for_an_instant_is_warned_of():
    with pytest.warns(UserWarning, match="use an event"):
        sweep(ode(x=(0, "t == 1")), time={"stop": 3, "dt": 0.1, "estimate_error": False})


def test_at_a_stop_a_time_that_differs_by_rounding_is_equal():
    counts = {"a": "a + (t <= 0.3)", "b": "b + (t > 0.7)", "c": "c + floor(t / 0.1)"}
    result = sweep(
        ode([{"every": 0.1, "set": counts}], a=(0, 0), b=(0, 0), c=(0, 0)), time={"stop": 1, "dt": 1}
    )
    assert [result.a, result.b, result.c] == [3, 3, 55]


def test_a_listed_break_gives_each_step_its_own_side():
    model = ode(x=(0, "t^2 > 2"), y=(0, "clip((a - t) / (a - b), 0, 1)"), parameters={"a": 0.77, "b": 0.77})
    result = sweep(model | {"breaks": ["sqrt(2)", "a"]}, time={"stop": 3, "dt": 0.5})
    assert_allclose([result.x, result.y], [3 - np.sqrt(2), 0.77], 1e-13)


def test_fourth_order_across_impulses_and_jumps():
    model = ode(
        [{"every": 1.3, "set": {"x": "0.6 * x"}}],
        x=(0.2, "where(t < 2.17, 2, 0.7) * x * (1 - x) + 0.1 * sin(t)"),
    )
    times = [0, 1.3, 2.17, 2.6, 3.9, 5]
    right, peaks = [0.2, 0], []
    for begin, end in itertools.pairwise(times):
        rate = 2 if end <= 2.17 else 0.7
        right = precisely(
            lambda t, x, r=rate: [r * x[0] * (1 - x[0]) + 0.1 * np.sin(t), x[0]], right, [begin, end]
        )
        peaks.append(right[0])
        right[0] *= 0.6 if end in (1.3, 2.6, 3.9) else 1
    steps, outputs = (
        [0.05, 0.025, 0.0125, 0.00625],
        {"x": "final(x)", "area": "integral(x)", "top": "peak(x)"},
    )
    results = [sweep(model, time={"stop": 5, "dt": dt}, outputs=outputs) for dt in steps]
    for name, value in zip(outputs, [*right, max(peaks)], strict=True):
        order = np.polyfit(
            np.log(steps), np.log([abs(float(result[name]) - value) for result in results]), 1
        )[0]
        assert 3.8 < order < 4.2, name


def test_each_point_has_its_own_start_and_stop():
    model = ode(x=(1, "-k * x"), parameters={"k": 1})
    result = sweep(
        model, axes={"a": [-1, 0.5], "L": [0.3, 2]}, time={"start": "a", "stop": "a + L", "dt": 0.01}
    )
    assert_allclose(result.x, np.exp(-result.L).broadcast_like(result.x), 1e-9)


def test_a_failed_point_leaves_the_others_alone(stepping):
    model = ode(
        [{"every": "T", "set": {"x": "x"}}], x=(1, "a * x^2 - b"), parameters={"a": -1, "b": 0, "T": 1}
    )
    model["states"]["x"]["min"] = 0
    model["require"] = ["a < 9"]
    cases = {
        "fine": {},
        "needs": {"a": 10},
        "blows": {"a": 5},
        "sinks": {"a": 0, "b": 1},
        "absurd": {"T": 1e-13},
        "grows": {"a": 0.1},
    }
    with pytest.warns(UserWarning, match="failed as") as caught:
        result = sweep(model, axes={"case": cases}, time={"stop": 2, **stepping})
    assert result.status.values.tolist() == [0, 1, 2, 3, 1, 0]
    assert_allclose(result.x, [1 / 3, np.nan, np.nan, np.nan, np.nan, 1.25], 1e-8)
    assert any("case = needs: the model needs a < 9 (a = 10)" in str(warning.message) for warning in caught)


def test_a_failed_baseline_fails_its_point():
    model = ode(x=(1, "a * x^2"))
    with pytest.warns(UserWarning, match="diverged"):
        result = sweep(
            model,
            axes={"a": [0.01, 0.2]},
            baseline={"a": "10 * a"},
            time={"stop": 2, "dt": 0.01},
            outputs={"x": "final(x)", "unchanged": "baseline(x)"},
        )
    assert_allclose([result.x, result.unchanged], [[1 / 0.98, np.nan], [1.25, np.nan]], 1e-8)
