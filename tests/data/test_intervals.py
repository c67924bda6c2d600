"""`sum_at` over a series' rows, with each change taken over its row's own interval. The right values are closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sweepcore import InputError, sweep
from tests.helpers import ode, plan_of

# x is t, and C is t squared.
MODEL = ode(x=("start", 1), C=("start^2", "2 * x"), parameters={"start": 0})
# Weeks 2, 3 and 6 of 2024 begin 7, 14 and 35 days after the origin. Week 4 was not reported, and week 5 has no row.
WEEKS = {"times": ["2024-W06", "2024-W02", "2024-W03", "2024-W04"], "values": [5, 2, 3, "NA"]}
BEGINS, COUNTS = np.array([7, 14, 35]), np.array([2, 3, 5])
WEEKLY = (BEGINS + 7) ** 2 - BEGINS**2


def tables(data, outputs, model=MODEL, **time):
    time = {"origin": "2024-01-01", "start": "start", "stop": 42, "dt": 1} | time
    return {"model": model, "data": data, "outputs": outputs, "time": time}


def values(result):
    return {name: result[name].values.tolist() for name in result.data_vars if name != "status"}


def test_a_week_is_compared_with_its_own_change(stepping):
    outputs = {
        "total": "sum_at(y(t) * change(C), y)",
        "curved": "sum_at(y(t) * change(x * x), y)",
        "rest": "sum_at(change(C) * (x + 2 * t + tests(t)), y)",
        "plain": "sum_at(y(t) * x, y)",
    }
    data = {"y": WEEKS, "tests": WEEKS | {"values": [50, 20, 30, 40]}}
    right = {
        "total": COUNTS @ WEEKLY,
        "curved": COUNTS @ WEEKLY,
        "rest": WEEKLY @ (3 * BEGINS + 10 * COUNTS),
        "plain": COUNTS @ BEGINS,
    }
    assert values(sweep(**tables(data, outputs, **stepping))) == pytest.approx(right, rel=1e-10)


def test_only_the_weeks_that_the_run_covers_are_terms():
    given = tables({"y": WEEKS}, {"z": "sum_at(y(t) * change(C), y)"})
    given["time"]["stop"] = "end"
    result = sweep(**given, axes={"start": [0, 7, 8, 14], "end": [21, 41, 42]})
    is_covered = (result.start.values[:, None, None] <= BEGINS) & (result.end.values[:, None] >= BEGINS + 7)
    assert_allclose(result.z, is_covered @ (COUNTS * WEEKLY), 1e-13)
    assert "only at the points whose run covers" in result.notes
    given["time"]["stop"] = 35
    assert "leaves out 1 row of y" in (notes := " ".join(plan_of(given).notes))
    assert "a run from 0 to 42" in notes
    given["time"]["stop"] = 13
    with pytest.raises(InputError, match=r"intervals of y, from 7 .* to 42 .* in part outside the run"):
        plan_of(given)


def test_events_on_the_edges_of_a_week_count_once():
    model = ode([{"every": 7, "set": {"C": "C + t"}}], C=(0, 0), parameters={"start": 0})
    result = sweep(**tables({"y": WEEKS}, {"z": "sum_at(y(t) * change(C), y)"}, model))
    assert result.z == COUNTS @ (BEGINS + 7)


def test_weekly_counts_of_a_random_flow_add_up():
    model = {"states": {"x": {"initial": 50}}, "flows": {"death": {"from": "x", "rate": "0.05 * x"}}}
    outputs = {
        "weekly": "sum_at(change(count(death)), y)",
        "whole": "at(x, 7) - at(x, 21) + at(x, 35) - final(x)",
    }
    time = {"origin": "2024-01-01", "stop": 42, "method": "gillespie"}
    result = sweep(model, data={"y": WEEKS}, outputs=outputs, time=time, replicates={"n": 20, "seed": 1})
    assert (result.weekly == result.whole).all()
    assert result.weekly.min() > 0


def test_a_gap_ends_an_interval_and_repeated_rows_share_one():
    data = {
        "gaps": {"times": [2, 4, 6, 8, 10], "values": ["NA", 1, "NA", "NA", 3]},
        "twice": {"times": [5, 2, 5, 2, 5, 9], "values": [1, 2, 3, 4, "NA", 5]},
        "tested": {"times": [5, 2, 5, 2, 5, 9], "values": [10, 20, 30, 40, "NA", 50]},
    }
    outputs = {
        "after_gaps": "sum_at(gaps(t) * change(C), gaps)",
        "of_totals": "sum_at(change(gaps(t)) * change(C), gaps)",
        "shared": "sum_at(twice(t) * change(C), twice)",
        "paired": "sum_at(twice(t) * tested(t) * x, twice)",
    }
    result = sweep(**tables(data, outputs))
    right = {
        "after_gaps": 1 * (16 - 4) + 3 * (100 - 64),
        "of_totals": (3 - 1) * (100 - 16),
        "shared": (2 + 4) * 4 + (1 + 3) * (25 - 4) + 5 * (81 - 25),
        "paired": (40 + 160) * 2 + (10 + 90) * 5 + 250 * 9,
    }
    assert values(result) == pytest.approx(right, rel=1e-13)
    assert "A gap in gaps still ends an interval" in result.notes


@pytest.mark.parametrize("start", [0, 7, 10])
def test_running_totals_that_the_model_matches_leave_no_residual(start):
    totals = {"by": "g", "times": [7, 14, 21], "values": {"a": [7, 14, 21], "b": ["NA", 14, 21]}}
    model = MODEL | {"groups": {"g": ["a", "b"]}}
    outputs = {"misfit": "sum_at((change(x) - change(y(t)))^2, y)", "rise": "sum_at(change(y(t)), y)"}
    result = sweep(**tables({"y": totals | {"outside": "hold"}}, outputs, model), parameters={"start": start})
    assert_allclose(result.misfit, 0, atol=1e-20)
    assert_allclose(result.rise, [21 - max(start, 7), 7], 1e-13)


@pytest.mark.parametrize(("start", "is_cut"), [(0, False), (7, False), (10, True)])
def test_a_start_within_an_interval_is_noted(start, is_cut):
    given = tables({"y": {"times": [7, 14, 21], "values": [7, 7, 7]}}, {"z": "sum_at(y(t) * change(C), y)"})
    notes = " ".join(plan_of(given | {"parameters": {"start": start}}).notes)
    assert ("between the rows of y at 7 and 14" in notes) == is_cut


@pytest.mark.parametrize("as_file", [True, False])
def test_each_label_has_its_own_rows(here, as_file):
    """In a long table, a label's interval goes back to its own last row. A label without values has no terms."""
    rows = [(2, "a", 1), (4, "a", None), (6, "a", 2), (6, "b", 3), (6, "B", 4), (3, "b", 5), (6, "c", None)]
    frame = pd.DataFrame(rows, columns=["day", "g", "n"])
    frame.to_csv("y.csv", index=False)
    data = {"y": {"file": "y.csv" if as_file else frame, "by": "g"}}
    model = MODEL | {"groups": {"g": list("abcd")}}
    result = sweep(**tables(data, {"z": "sum_at(y(t) * change(C), y)"}, model))
    assert_allclose(result.z, [1 * 4 + 2 * (36 - 16), 5 * 9 + (3 + 4) * (36 - 9), 0, 0], 1e-13)
    assert "no value for 'c', 'd'" in result.notes


@pytest.mark.parametrize(
    ("rate", "output"),
    [
        ("y(t)", "final(x)"),
        ("y(1)", "final(x)"),
        ("1", "mean(y(t))"),
        ("1", "y(peak_time(x))"),
        ("1", "sum_at(y(t - 1), y)"),
        ("1", "sum_at(change(y(t)), y)"),
        ("1", "sum_at(y(t), other)"),
        ("1", "sum_at(y(t), fuller)"),
    ],
)
def test_a_series_with_a_repeated_time_is_no_function(rate, output):
    data = {
        "y": {"times": [0, 1, 1, 50], "values": [1, 2, 3, "NA"], "outside": "hold"},
        "other": {"times": [0, 1], "values": [1, 2]},
        "fuller": {"times": [0, 1, 1, 50], "values": [1, 2, 3, 4]},
    }
    with pytest.raises(InputError, match=r"y can be read only row by row.*the time 1 .* stands twice"):
        plan_of(tables(data, {"z": output}, ode(x=(0, rate), parameters={"start": 0})))


def test_a_label_without_values_cannot_drive_a_rate():
    model = {"groups": {"g": ["a", "b"]}, "states": {"x": {"by": "g", "initial": 0, "rate": "y(t)"}}}
    data = {"y": {"by": "g", "times": [0, 9], "values": {"a": [1, 2]}, "outside": "hold"}}
    with pytest.raises(InputError, match="no value for 'b'"):
        plan_of({"model": model, "data": data, "time": {"stop": 1, "dt": 1}})


def test_equal_sums_are_computed_once():
    text = "sum_at(y(t) * change(C), y)"
    one, two = (
        plan_of(tables({"y": WEEKS}, outputs)) for outputs in ({"a": text}, {"a": text, "b": f"2 * {text}"})
    )
    assert len(one.programs[0].reductions) == len(two.programs[0].reductions)
