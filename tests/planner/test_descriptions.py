"""Notes on what is allowed but probably not meant, and names that a model by itself refuses."""

import warnings

import pytest

from sweepcore import InputError, Model, sweep
from tests.helpers import ode, plan_of


def planned(events, output, **tables):
    model = ode(events, {"day": 1}, cases=(0, 1), stored=(0, 0))
    time = {"stop": 28, "dt": 1, "save_every": 7}
    return " ".join(plan_of({"model": model, "time": time, "outputs": {"y": output}} | tables).notes)


@pytest.mark.parametrize(
    ("timing", "output", "noted"),
    [
        ({"every": 7}, "series(cases)", True),
        ({"every": 7}, "final(2 * cases)", True),
        ({"at": [3, 14]}, "at(cases, 14)", True),
        ({"every": 7}, "series(stored)", False),
        ({"every": 7, "first": 1}, "series(cases)", False),
        ({"every": 7, "until": 21}, "final(cases)", False),
        ({"every": 7}, "peak(cases)", False),
    ],
)
def test_a_counter_read_just_after_its_reset(timing, output, noted):
    notes = planned([timing | {"set": {"stored": "cases", "cases": 0}}], output)
    assert ("series(change(cases))" in notes) == noted


@pytest.mark.parametrize(
    ("at", "days", "noted"),
    [
        ([3, 9, 3], [1], True),
        ([*range(20), 3], [1], True),
        ([3, "day"], [2, 3], True),
        ([3, "day"], [2, 4], False),
    ],
)
def test_a_time_that_stands_twice(at, days, noted):
    notes = planned([{"at": at, "set": {"cases": "cases + 1"}}], "final(cases)", axes={"day": days})
    assert ("the time 3 twice" in notes) == noted


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (
            "1 / final(x)",
            "y is infinite or NaN at 1 of 3 points, such as k = 0. The likely cause is a division",
        ),
        ("mean(x / x, 0, 1)", "y is infinite or NaN at 1 of 3 points"),
        ("final(x) / k > 0.5", "y tests the result of a division by zero at 1 of 3 points"),
        ("log(final(x))", "a logarithm"),
        ("where(k > 0, final(x) / k, 0)", ""),
        ("k > 0 and final(x) / k > 0.5", ""),
        ("first_time(x > 1) / 7", ""),
    ],
)
def test_a_division_by_zero(output, words):
    model = ode(parameters={"k": 0}, x=("k", 0))
    result = sweep(model, axes={"k": [0, 1, 2]}, time={"stop": 1, "dt": 1}, outputs={"y": output})
    notes = result.attrs.get("notes", "")
    assert words in notes
    assert bool(notes) == bool(words)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("Heaviside(x)", "A comparison is 1 or 0"),
        ("hill(x)", "no function"),
        ("gamma(1 - x)", "A product needs"),
    ],
)
def test_a_model_refuses_an_unknown_function_at_once(rate, words):
    with pytest.raises(InputError, match=words):
        Model(ode(parameters={"gamma": 1}, x=(1, rate)))


@pytest.mark.parametrize("name", ["beta_a_h", "beta_sh"])
def test_a_name_like_another_is_only_warned_of(name):
    with pytest.warns(UserWarning, match=f"{name}: Did you mean 'beta_s_h'"):
        model = Model(ode(parameters={"beta_s_h": 1}, x=(1, f"beta_s_h + {name}")))
    assert sweep(model, axes={name: [1, 2]}, time={"stop": 1, "dt": 1}).x.values.tolist() == [3, 4]
    with pytest.raises(InputError, match="Did you mean 'beta_s_h'"):
        sweep(model, time={"stop": 1, "dt": 1})


def test_a_series_with_a_name_like_a_function_is_only_warned_of():
    with pytest.warns(UserWarning, match="Did you mean 'tanh'"):
        model = Model(ode(x=(0, "Tanh(t)")))
    data = {"Tanh": {"times": [0, 1], "values": [2, 2]}}
    assert sweep(model, data=data, time={"stop": 1, "dt": 1}).x == 2


def test_a_model_may_leave_a_parameter_to_the_sweep():
    with pytest.warns(UserWarning, match="does not declare gamma2"):
        model = Model(ode(parameters={"gamma": 1}, x=(1, "gamma2")))
    assert sweep(model, parameters={"gamma2": 2}, time={"stop": 1, "dt": 1}).x == 3


@pytest.mark.parametrize("name", ["impulsive_logistic", "fragmented_sir", "metapopulation_sir"])
def test_the_built_in_models_declare_all_their_names(name):
    with warnings.catch_warnings(record=True) as caught:
        Model(name)
    assert caught == []
