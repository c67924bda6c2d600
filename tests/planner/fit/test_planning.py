"""What planning says of a fit that is wrong, or that is combined with what it cannot be."""

import pytest

from sweepcore import InputError, function, sweep
from tests.fits import LINE, NORMAL, NORMAL_PRIORS, line_tables
from tests.helpers import plan_of

POISSON = {"y": {"distribution": "poisson", "mean": "x"}}
BY_AGE = {
    "groups": {"age": 2},
    "states": {"x": {"by": "age", "initial": "a", "rate": "b"}},
    "parameters": {"sd": 1},
}
FLOW = {
    "parameters": {"sd": 1},
    "states": {"x": {"initial": "round(a)"}},
    "flows": {"gain": {"to": "x", "rate": "b"}},
}
OVER_SD = {"axes": {"sd": [1, 2]}}


def counted(*values):
    return {"y": {"times": list(range(1, len(values) + 1)), "values": list(values)}}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"observe": POISSON, "data": counted(1, 2.5)},
            r"data.y.values\[2\]: y is 2.5 at the time 2, but a poisson",
        ),
        ({"observe": POISSON, "data": counted(-1)}, "gives only whole numbers, 0 or more"),
        (
            {"observe": {"y": {"distribution": "lognormal", "meanlog": "x", "sdlog": 1}}, "data": counted(0)},
            "above 0",
        ),
        (
            {"observe": {"y": {"distribution": "binomial", "n": 5, "p": "x"}}, "data": counted(5, 6)},
            r"\[2\].*more than n = 5",
        ),
        (
            {
                "observe": {"y": {"distribution": "binomial", "n": "tried(t)", "p": "x"}},
                "data": counted(1, 2, 3) | {"tried": counted(5, "NA", 6)["y"]},
            },
            r"values\[2\].*n = tried\(t\) has a gap there",
        ),
        ({"observe": {"z": NORMAL["y"]}}, "fit.observe.z: there is no data series 'z'"),
        ({"observe": {"y": {"distribution": "poisson", "lambda": "x"}}}, "A poisson distribution takes mean"),
        ({"observe": {"y": {"distribution": "normal", "mean": "x"}}}, "observe.y.sd: this key is missing"),
        ({"observe": {"y": {"distribution": "gauss"}}}, "Choose from 'normal'"),
        ({"observe": {"y": "x"}}, "either a distribution"),
        ({"observe": {"y": {"log_density": "-x^2"}}}, r"does not read the observed value, which is y\(t\)"),
        ({"observe": {"y": NORMAL["y"] | {"mean": "X"}}}, "fit.observe.y.mean: unknown name 'X'"),
        ({"model": BY_AGE}, r"this is by age \(2\), but y is one value"),
        (
            {"priors": NORMAL_PRIORS | {"bb": {"low": 0, "high": 1}}},
            "fit.priors.bb: the model has no parameter 'bb'",
        ),
        ({"priors": {"x": {"low": 0, "high": 1}}}, "x is a state"),
        ({"priors": {"a": [0, 1]}}, "a prior is a table"),
        ({"priors": {"a": {"low": 0, "high": 1, "by": "age"}}}, "there is no group 'age'"),
        (
            {"model": BY_AGE, "groups": {"age": 101}, "priors": {"a": {"low": 0, "high": 1, "by": "age"}}},
            "limit is 100",
        ),
        ({"parameters": {"a": 1}}, "a is also set by parameters.a"),
        ({"axes": {"a": [1, 2]}}, "a is also set by axes.a"),
        ({"axes": {"draw": {"boost": [1, 2]}}}, "a dimension called draw"),
        ({"fit": {"parameters": {"a": 1}}}, "Either fit it or hold it"),
        ({"fit": {"parameters": {"bost": 1}}}, "Did you mean 'boost'"),
        (
            {"fit": {"parameters": {"plan": "non"}}, "axes": {"plan": {"none": {"boost": 0}}}},
            "Did you mean 'none'",
        ),
        ({"fit": {"chains": 4}}, "tunes itself"),
        ({"fit": {"intervals": "a"}}, 'go with method = "best"'),
        ({"fit": {"method": "best", "intervals": "lats"}}, "Did you mean 'last'"),
        (
            {"fit": {"method": "best", "intervals": "z"}, "outputs": {"z": "final(predicted(y))"}},
            "a random observation",
        ),
        (
            {"model": FLOW, "time": {"stop": 9, "method": "gillespie"}},
            "a stochastic model cannot be fitted.*gillespie",
        ),
        (
            {"model": LINE["model"] | {"events": [{"rate": 1, "set": {"x": 0}}]}},
            "its random events are stochastic",
        ),
        ({"time": {"stop": 0.5}}, "are all outside the run"),
        ({"outputs": {"z": "peak(predicted(y))"}}, r"Write series\(predicted\(y\)\)"),
        ({"outputs": {"z": "predicted(y)"}}, r"series\(predicted\("),
        ({"outputs": {"z": "series(predicted(x))"}}, "a series in fit.observe"),
        (
            {"outputs": {"z": "series(predicted(y))"}, "observe": {"y": {"log_density": "y(t) * x"}}},
            "nothing can be drawn",
        ),
        (
            OVER_SD | {"thresholds": {"z": {"along": "sd", "where": "last > 1"}}},
            "along: the likelihood reads sd",
        ),
        (
            OVER_SD | {"summaries": {"z": {"of": "last", "over": "sd", "take": "min", "refine": True}}},
            "refine: the likelihood reads sd",
        ),
        (
            {"samples": {"n": 4, "ranges": {"sd": {"low": 1, "high": 2}}, "sensitivity": "last"}},
            "the likelihood reads the samples",
        ),
    ],
)
def test_a_refusal(tables, words):
    with pytest.raises(InputError, match=words):
        plan_of(line_tables(**tables))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("# A title\nday,age,y\n2,1,4\n\n1,2,2.5\n1,1,3\n", 5),
        ("day,1,2\n1,3,4\n2,5,2.5\n", 3),
        ("age,2020,2021\n1,3,4\n2,2.5,1\n", 3),
    ],
)
def test_an_impossible_value_is_refused_with_its_row_in_the_file(here, text, row):
    (here / "y.csv").write_text(text)
    tables = line_tables(
        observe=POISSON, model=BY_AGE, data={"y": {"file": "y.csv", "by": "age"}}, time={"stop": 3000}
    )
    with pytest.raises(InputError, match=f"y.csv: row {row}: y is 2.5 for age '2'"):
        plan_of(tables)


def test_rows_outside_the_run_are_left_out_with_a_note_and_may_hold_anything():
    plan = plan_of(line_tables(observe=POISSON, data=counted(1, 2, 2.5), time={"stop": 2}))
    assert "The fit leaves out 1 row of y, outside the run." in plan.notes


def test_only_the_axes_that_the_likelihood_reads_have_fits_of_their_own():
    model = LINE["model"] | {"require": ["b < cap", "price > 0"]}
    axes = {"price": [1, 2], "cap": [5, 6], "boost": [0, 1], "sd": [1, 2]}
    plan = plan_of(line_tables(model=model, axes=axes, fit={"parameters": {"boost": 0}}))
    assert plan.fit.grid.names == ("cap", "sd")


def test_predictions_over_another_interval_than_the_rows_get_a_note():
    observe = {"y": {"distribution": "poisson", "mean": "change(x)"}}
    tables = line_tables(observe=observe, data=counted(1, 2), outputs={"z": "series(predicted(y))"})
    assert not plan_of(tables).notes
    assert "make time.save_every 1" in plan_of(tables | {"time": {"stop": 10, "save_every": 2}}).notes[0]


def test_the_new_names_are_the_users_own_without_a_fit():
    model = {"parameters": {"log_likelihood": 1, "predicted": 2}, "states": {"x": {"initial": 0}}}
    result = sweep(model, axes={"draw": [1, 2]}, outputs={"fit_status": "log_likelihood + predicted * draw"})
    assert result.fit_status.values.tolist() == [3, 5]


def test_a_function_takes_no_fit_and_a_fit_is_not_extended(here):
    with pytest.raises(InputError, match="only a sweep takes this"):
        function(inputs="sd", **line_tables())
    with pytest.raises(InputError, match="cannot be extended"):
        sweep(**line_tables(), out="fit.nc", extend=True)
