"""Events that a condition triggers or guards, and `count` and `change`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import InputError, sweep
from tests.helpers import ode


def event(when, name="hit", **more):
    return {"name": name, "when": when, **more}


def test_spraying_at_a_threshold(stepping):
    model = ode([event("x >= level", set={"x": "x / 4"})], {"level": 0}, x=(20, "0.3 * x * (1 - x / 1000)"))
    outputs = {"sprays": "count(hit)", "last": "final(x)", "worst": "peak(x)"}
    level = np.array([100, 400, 900])
    result = sweep(model, axes={"level": level}, time={"stop": 100, **stepping}, outputs=outputs)

    def age(x):
        return np.log(x / (1000 - x)) / 0.3

    sprays, since = np.divmod(100 - (age(level) - age(20)), age(level) - age(level / 4))
    assert_array_equal(result.sprays, sprays + 1)
    assert_allclose(result["last"], 1000 / (1 + np.exp(-0.3 * (age(level / 4) + since))), 1e-8)
    assert_allclose(result.worst, level, 1e-12)


@pytest.mark.slow
def test_a_bouncing_ball_is_followed_until_its_bounces_pile_up(stepping):
    """The ball first lands at t = 1, and each bounce takes half as long as the one before, so they end at t = 3."""
    model = ode([event("h <= 0 and v < 0", set={"v": "-v / 2"})], {"end": 0}, h=(1, "v"), v=(0, -2))
    with pytest.warns(UserWarning, match="pile up"):
        result = sweep(
            model, axes={"end": [2.6, 4]}, time={"stop": "end", **stepping}, outputs={"n": "count(hit)"}
        )
    assert_array_equal(result.n, [3, np.nan])
    assert_array_equal(result.status, [0, 4])


@pytest.mark.slow
def test_when_a_condition_counts_as_turning_true(stepping):
    events = [
        event("x >= 0", "at_start"),
        event("x > 0.5", "each_cycle"),
        event("x > 0.5", "first_cycle", once=True),
        event("t > 5", "by_the_clock"),
        event("x == 0.3", "passing"),
        event("x > 0.999999", "grazing"),
        event("x > 1.000001", "never"),
        event("x > 0", "guarded", every=1),
    ]
    outputs = {e["name"]: f"count({e['name']})" for e in events} | {"window": "count(guarded, 2, 7)"}
    result = sweep(ode(events, x=(0, "cos(t)")), time={"stop": 15, **stepping}, outputs=outputs)
    guarded = np.sum(np.sin(np.arange(1, 16)) > 0)
    assert [result[name].item() for name in outputs] == [3, 3, 1, 1, 5, 3, 0, guarded, 3]


def test_events_at_one_time_fire_in_order_and_set_each_other_off(stepping):
    events = [
        event("b > 0", "second", set={"log": "10 * log + 3"}),
        event("a > 0", "first", set={"b": 1, "log": "10 * log + 2"}),
        {"at": 1, "set": {"a": 1, "log": "10 * log + 1"}},
    ]
    model = {"states": {name: {"initial": 0} for name in ("a", "b", "log")}, "events": events}
    assert sweep(model, time={"stop": 2, **stepping}, outputs={"y": "at(log, 1)"}).y == 123


def test_a_cap_that_is_set_again_at_once_is_flagged(stepping):
    model = ode([event("x > 1", set={"x": 1})], x=(0, 1))
    with pytest.warns(UserWarning, match="pile up"):
        assert sweep(model, time={"stop": 2, **stepping}).status == 4


@pytest.mark.parametrize("patches", [2, 9])
@pytest.mark.slow
def test_a_trigger_fires_in_its_own_patches(patches, stepping):
    speed = np.linspace(1.03, 3.47, patches)
    result = sweep(
        ode([event("x >= 1", set={"x": 0}), event("sum(x) >= 0.5", "all", once=True)], {"k": 0}, x=(0, "k")),
        network={"population": [1] * patches, "residence": np.eye(patches)},
        parameters={"k": speed},
        time={"stop": 5, **stepping},
        outputs={"n": "count(hit)", "x": "final(x)", "all": "count(all)"},
    )
    assert_allclose([result.n, result.x], np.divmod(5 * speed, 1), atol=1e-10)
    assert result["all"].values == 1


def test_change_is_the_rise_since_the_saved_time_before(stepping):
    time = {"stop": 4, "save_every": 1, **stepping}
    result = sweep(ode(x=(5, "2 * t")), time=time, outputs={"y": "series(10 * change(x))"})
    assert_allclose(result.y, [0, 10, 30, 50, 70], 1e-10)


@pytest.mark.parametrize(
    ("events", "output", "words"),
    [
        ([event("x")], "count(hit)", "must be a condition"),
        ([event("x > 1")], "count(hits)", "Did you mean 'hit'"),
        ([event("x > 1")], "count(x > 1)", "integral"),
        ([event("x > 1"), event("x > 2")], "count(hit)", "another event is called"),
        ([], "final(change(x))", r"series\(change\(x\)\)"),
    ],
)
def test_mistakes_are_refused(events, output, words):
    with pytest.raises(InputError, match=words):
        sweep(ode(events, x=(0, 1)), time={"stop": 1, "dt": 1}, outputs={"y": output})


def test_a_timer_in_a_state_fires_at_the_end_of_the_run_and_of_a_window(stepping):
    model = ode([event("age >= d", set={"age": 0})], {"d": 1}, age=(0, 1))
    outputs = {"all": "count(hit)", "early": "count(hit, 0, 5)", "age": "final(age)"}
    result = sweep(model, axes={"d": [0.1, 0.5, 1, 2.5]}, time={"stop": 10, **stepping}, outputs=outputs)
    assert_array_equal(result["all"], [100, 20, 10, 4])
    assert_array_equal(result.early, [50, 10, 5, 2])
    assert_allclose(result.age, 0, atol=1e-10)
