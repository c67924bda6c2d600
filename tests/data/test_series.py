"""Data series in a run, against the integrals of their lines and steps, and against SciPy."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_interp_spline

from sweepcore import InputError, Model, run, sweep
from sweepcore.result.config import config
from tests.helpers import STEPPING, ode, plan_of, precisely, source_of

RANDOM = np.random.default_rng(0)
# Some times lie in a cluster, which falls into one bucket of the search.
TIMES = np.sort(np.concatenate([[-3, 13], RANDOM.uniform(-3, 13, 30), 4 + RANDOM.random(9) * 1e-3]))
VALUES = RANDOM.uniform(0, 2, len(TIMES))
LINE, STEPS = (
    make_interp_spline(
        np.append(TIMES, 14)[: len(TIMES) + 1 - k], np.append(VALUES, 0)[: len(TIMES) + 1 - k], k
    )
    for k in (1, 0)
)
DATA = {
    "line": {"times": TIMES, "values": VALUES},
    "steps": {"times": TIMES[::-1], "values": VALUES[::-1], "between": "step"},
}


@pytest.mark.slow
def test_steps_land_on_its_times_whatever_it_is_read_at(stepping):
    rates = {
        "a": "line(t - lag)",
        "b": "steps(10 - t / 2 + lag)",
        "c": "line(t^2 / 10)",
        "d": "steps(age)",
        "e": "season(t)",
    }
    model = ode(age=("lag", 1), **{name: (0, rate) for name, rate in rates.items()})
    season = {"times": [1, 2, 2.5], "values": [0, 4, 2], "period": 2.5}
    lags = np.array([0, 0.37, 2.9])
    # A step of 1 is far longer than most pieces. The integrands are polynomials, which both methods get exactly.
    result = sweep(
        model, data=DATA | {"season": season}, axes={"lag": lags}, time={"stop": 10, **stepping, "dt": 1}
    )
    assert_allclose(result.a, [LINE.integrate(-lag, 10 - lag) for lag in lags], 1e-12)
    assert_allclose(result.b, [2 * STEPS.integrate(5 + lag, 10 + lag) for lag in lags], 1e-12)
    knots = [0, *np.sqrt(10 * TIMES[(TIMES > 0) & (TIMES < 10)]), 10]
    assert_allclose(result.c, precisely(lambda t, x: [LINE(t * t / 10)], [0], knots)[0], 1e-11)
    assert_allclose(result.d, [STEPS.integrate(lag, 10 + lag) for lag in lags], 1e-11)
    assert_allclose(result.e, 4 * (2 + 1.5 + 1), 1e-12)


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_in_events_pulses_and_reductions(method):
    model = ode(x=(1, "exp(-4 * (line(t) - 1)^2) * x - max(line(t) - 1, 0)"), doses=(0, 0))
    model["events"] = [
        {"name": "hot", "when": "line(t) > 1.5"},
        {"at": TIMES[20:23], "set": {"doses": "doses + steps(t)"}},
    ]
    outputs = {
        "x": "final(x)",
        "doses": "final(doses)",
        "spells": "count(hot)",
        "top": "peak(line(t))",
        "then": "line(peak_time(line(t)))",
        "squares": "sum_at((change(t^2) - steps(t))^2, line)",
        "fixed": "line(2)",
    }
    result = sweep(model, data=DATA, time={"stop": 10, "method": method, "tolerance": 1e-9}, outputs=outputs)
    inside = (TIMES > 0) & (TIMES < 10)
    knots, above = [0, *TIMES[inside], 10], LINE([0, *TIMES[inside], 10]) > 1.5

    def rate(t, x):
        return np.exp(-4 * (LINE(t) - 1) ** 2) * x - max(LINE(t) - 1, 0)

    right = {
        "x": precisely(rate, [1], knots)[0],
        "doses": VALUES[20:23].sum(),
        "spells": above[0] + (above[1:] & ~above[:-1]).sum(),
        "top": LINE(knots).max(),
        "then": LINE(knots).max(),
        "squares": ((np.diff(np.square(knots[:-1])) - VALUES[inside]) ** 2).sum(),
        "fixed": LINE(2).item(),
    }
    assert {name: result[name].item() for name in right} == pytest.approx(right, rel=2e-8)


def test_a_column_for_each_group_is_summed_over_its_own_times():
    cases = {"c": [0, 0, 0, 0], "a": [1, np.nan, 3, 9], "b": [np.nan, 5, 6, 7], "d": [2, 2, 2, 2]}
    tables = {
        "model": {
            "groups": {"age": list("abcd")},
            "states": {"C": {"by": "age", "initial": 0, "rate": "position(age)"}},
        },
        "data": {"cases": {"by": "age", "times": [0, 2, 3, 7], "values": cases}},
        "time": {"stop": 5, "dt": 1},
    }
    result = sweep(
        **tables, outputs={"y": "sum_at((change(C) - cases(t))^2, cases)", "z": "mean(cases(t), 2, 3)"}
    )
    assert_allclose(result.y, [1 + 4, 1 + 16, 36 + 9, 4 + 36 + 4], 1e-13)
    assert_allclose(result.z, [8 / 3, 5.5, 0, 2], 1e-13)
    assert "skipped 2 values" in result.attrs["notes"]
    with pytest.raises(InputError, match="around sum_at"):
        sweep(**tables, outputs={"y": "sum_at(sum(C - cases(t)), cases)"})
    with pytest.raises(
        InputError, match="in age 'b', cases is read at the time 0, but it has values only from 2 to 7"
    ):
        sweep(**tables, outputs={"y": "mean(cases(t))"})


RAIN = {"rain": {"times": [0, 5], "values": [1, 2]}}


@pytest.mark.parametrize(
    ("rate", "event", "output", "read_at"),
    [
        ("rain(t)", {}, "final(x)", 8),
        ("rain(t / 2 - lag)", {}, "final(x)", -1),
        ("rain(6)", {}, "final(x)", 6),
        ("1", {}, "mean(rain(t), 2, 7)", 7),
        ("1", {"every": 3}, "final(x)", 6),
        ("1", {"at": [1, 7, 99]}, "final(x)", 7),
        ("1", {}, "sum_at(rain(t + 1), rain)", 6),
        ("1", {}, "mean(rain(t), 2, 5) + sum_at(rain(t), rain)", None),
        ("1", {"every": 2, "until": 5.5}, "final(x)", None),
        ("1", {"at": [1, 5, 99]}, "final(x)", None),
    ],
)
def test_it_is_refused_only_where_it_is_read_past_its_ends(rate, event, output, read_at):
    model = ode([event | {"set": {"x": "rain(t)"}}] * bool(event), x=(0, rate))
    tables = {"model": model, "data": RAIN, "axes": {"lag": [0, 1]}, "time": {"stop": 8, "dt": 1}}
    tables["outputs"] = {"y": f"{output} + lag"}
    if read_at is None:
        assert plan_of(tables).outputs.keys() == {"y"}
        return
    with pytest.raises(InputError, match=f"rain is read at the time {read_at}, .* from 0 to 5.*hold"):
        plan_of(tables)


@pytest.mark.slow
def test_a_point_whose_state_leaves_the_data_is_invalid():
    model = ode(x=(0, "k * cos(t)"), y=(0, "rain(x^2)"))
    # With the second value, x is outside for a tenth of a step.
    with pytest.warns(UserWarning, match="read past its ends"):
        result = sweep(model, data=RAIN, axes={"k": [2.236, 2.2361, 3]}, time={"stop": 3, "dt": 0.1})
    assert result.status.values.tolist() == [0, 1, 1]


def test_new_rows_compile_nothing():
    def source(count):
        data = {"rain": {"times": np.linspace(0, 1, count), "values": np.arange(count)}}
        return source_of(
            {"model": ode(x=(0, "exp(rain(t))")), "data": data, "time": {"stop": 1, "dt": 1}}
        ).text

    assert source(3) == source(10_000)


def test_dates_stand_for_times_and_reach_the_result(here, command):
    with pytest.warns(UserWarning, match=r"does not declare count\(…\)"):
        model = Model(
            ode(
                [{"at": ["3 March 2020", "05/03/2020"], "set": {"x": 0}}],
                x=(0, "count(t) * (t > 2020-02-28)"),
            )
        )
    data = {"count": pd.Series(2.0, pd.date_range("2020-02-01", "2020-03-31"))}
    time = {
        "origin": "Feb 26, 2020",
        "dayfirst": True,
        "start": datetime.date(2020, 2, 27),
        "dt": 1,
        "save_every": 2,
    }
    tables = {
        "data": data,
        "time": time | {"stop": np.datetime64("2020-03-07", "ns")},
        "outputs": {"x": "series(x)"},
    }
    result = sweep(model, **tables)
    assert_allclose(result.x, [0, 2, 6, 2, 2], 1e-13)
    assert_array_equal(result.date, pd.date_range("2020-02-27", periods=5, freq="2D"))
    for stored in (sweep(model, **tables, out="x.nc"), xr.load_dataset("x.nc")):
        assert_array_equal(stored.date, result.date)
    Path("again.toml").write_text(config(result.attrs))
    xr.testing.assert_equal(run("again.toml"), result)
    command("export", "x.nc")
    assert Path("x.csv").read_text().splitlines()[2].startswith("3.0,2020-02-29,")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"time": {"stop": datetime.date(2020, 3, 1), "dt": 1}}, "needs an origin"),
        ({"outputs": {"y": "final(t > 2020-03-01)"}}, "needs an origin"),
        ({"time": {"origin": "2020-01-01", "stop": "1/3/2020", "dt": 1}}, "dayfirst"),
        ({"time": {"origin": 5, "stop": 1, "dt": 1}}, "not a date"),
        ({"outputs": {"y": "final(rain)"}}, r"rain\(t\)"),
        ({"outputs": {"y": "sum_at(x, rian)"}}, "Did you mean 'rain'"),
        (
            {"outputs": {"y": "sum_at(x, rain)"}, "time": {"start": 6, "stop": 7, "dt": 1}},
            "all outside the run",
        ),
        (
            {"outputs": {"y": "sum_at(x, rain)"}, "data": {"rain": RAIN["rain"] | {"period": 9}}},
            "has a period",
        ),
        ({"data": {"rain": RAIN["rain"] | {"period": 4}}}, "longer than the period"),
        ({"data": {"x": RAIN["rain"]}}, "Rename"),
        ({"data": {"rain": {"times": [0, 1], "values": [1]}}}, "1 value for 2 times"),
        ({"data": {"rain": {"times": [], "values": []}}}, "at least one"),
        ({"data": {"rain": {"times": [0], "values": [np.nan]}}}, "no value"),
        ({"data": {"rain": {"times": [0], "values": [np.inf]}}}, "finite"),
    ],
)
def test_what_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        plan_of({"model": ode(x=(0, 1)), "data": RAIN, "time": {"stop": 1, "dt": 1}} | tables)


def as_parameter(text):
    tables = {"parameters": {"day": text}, "time": {"origin": "2020-03-01"}, "outputs": {"y": "day"}}
    return sweep(ode(x=(0, 0)), **tables).y.item()


def test_a_date_in_a_parameter_is_never_computed_as_arithmetic():
    right = {
        "2020-3-15": 14,
        "15.3.2020": 14,
        "15-Mar-20": 14,
        "2020-04": 31,
        "2020-W14": 29,
        "(1/14/20)": 1 / 14 / 20,
    }
    assert {text: as_parameter(text) for text in right} == right
    for text in ("15/03/2020", "2020/3/15", "3/15/20", "15-03-2020", "2020/04"):
        with pytest.raises(InputError, match="a date or arithmetic"):
            as_parameter(text)
    with pytest.raises(InputError, match="unknown name 'decay'"):
        as_parameter("2000-decay")


@pytest.mark.parametrize(
    "axis",
    [
        pd.date_range("2020-03-05", periods=3, freq="5D"),
        {"start": "2020-03-05", "stop": "2020-03-15", "step": 5},
    ],
)
def test_dates_on_an_axis(axis):
    result = sweep(ode(x=(0, 0)), axes={"day": axis}, time={"origin": "2020-03-01"}, outputs={"y": "day"})
    assert_array_equal(result.y, [4, 9, 14])


def test_a_subtraction_that_looks_like_a_date():
    model, outputs = ode(x=("1000-10-10", 0)), {"y": "final(x + 2*1500-10-20) - 1200-11-12"}
    for origin in ({}, {"origin": "2020-03-01"}):
        assert sweep(model, time={"stop": 1, "dt": 1, **origin}, outputs=outputs).y == 980 + 2970 - 1223
    assert sweep(model, outputs={"y": "2000-10-10"}).y == 1980
    assert sweep(model, time={"origin": "1665-10-01"}, outputs={"y": "1665-10-11"}).y == 10


@pytest.mark.parametrize("date", ["2020-3-31", "2020-03-1", "2020-3-01", "2019-12-5"])
def test_a_date_without_its_leading_zeros_is_not_taken_for_a_subtraction(date):
    model, time = ode(x=(0, 0)), {"origin": "2020-01-01"}
    with pytest.raises(
        InputError, match=r"could be a date or a subtraction. Write the date as 20\d\d-\d\d-\d\d,"
    ):
        sweep(model, time=time, outputs={"y": f"max({date}, 0)"})
    assert sweep(model, time=time, outputs={"y": "max(2020 - 3 - 31, 0)", "z": "1200-3-1"}).y == 1986


def test_a_step_series_is_told_to_close_its_last_interval():
    tables = {"model": ode(x=(0, "catch(t)")), "time": {"start": 2023, "stop": 2025, "dt": 1}}
    tables["outputs"] = {"y": "final(x)"}
    with pytest.raises(InputError, match=r"read at the time 2025.*add a row at the end of it"):
        plan_of(tables | {"data": {"catch": {"times": [2023, 2024], "values": [1, 2], "between": "step"}}})
    plan_of(
        tables | {"data": {"catch": {"times": [2023, 2024, 2025], "values": [1, 2, 2], "between": "step"}}}
    )
