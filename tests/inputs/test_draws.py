"""Draws as samplers, R and pandas give them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweepcore import InputError, run, sweep
from sweepcore.base.errors import Place
from sweepcore.inputs.sweep import from_tables
from sweepcore.result.config import config

MODEL = {"parameters": {"beta": 1, "gamma": 1}, "states": {"I": {"initial": 1, "rate": "beta - gamma * I"}}}
RATIOS = [3, 0.5, 8]
FRAME = pd.DataFrame({"beta": [1.5, 0.25, 2], "gamma": [0.5, 0.5, 0.25]})
SETTINGS = "".join(f"#   option_{i} = {i} (Default)\n" for i in range(250))
FILES = {
    "stan": SETTINGS
    + "lp__,{0},{1},y.1\n# Adaptation terminated\n# 1, 1\n-1,1.5,0.5,inf\n-2,.25,.5,nan\n-3,2,.25,1\n# \n",
    "tight comments": "#made by hand\n{0},{1}\n#first, chain\n1.5,0.5\n#\n.25,.5\n  # it's, \"odd\n2,.25\n#end\n",
    "write.csv": '"","{0}","{1}",".chain"\n"11",1.5,0.5,NA\n"4",0.25,0.5,1\n"9",2,0.25,1\n',
    "write.csv2": '"";"{0}";"{1}"\n"1";1,5;0,5\n"2";0,25;0,5\n"3";2;0,25\n',
    "write.table": '"{0}" "{1}" "y"\n"1" 1.5 0.5 NA\n"2" 0.25 0.5 Inf\n"3" 2 0.25 NaN\n',
    "write.table without quotes": "{0} {1}\n1 1.5 0.5\n2 0.25 0.5\n3 2 0.25\n",
    "write.table with blanks": "y\t{0}\t{1}\n1\t\t1.5\t0.5\n2\t7\t0.25\t0.5\n3\t\t2\t0.25\n",
    "names that mean something else": "t,I,ratio,draw,y,y,{0},{1}\n1,2,3,4,5,6,1.5,.5\n1,2,3,4,5,6,.25,.5\n,,,,,,2,.25\n",
    "a matrix's entry": "S[1,2],{0},{1}\n9,1.5,0.5\n9,0.25,0.5\n9,2,0.25\n",
    "joined chains": "{0},{1}\n1.5,0.5\n# chain 2\n{0},{1}\n0.25,0.5\n2,0.25\n",
}


def ratios(draws, outputs="beta / gamma", **keys):
    if isinstance(draws, str):
        Path("draws.csv").write_text(draws)
        draws = {"file": "draws.csv", **keys}
    return sweep(MODEL, axes={"draw": draws}, outputs={"ratio": outputs})


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize(
    ("titles", "columns"),
    [
        (["beta", "gamma"], None),
        (["beta", "gamma"], ["gamma", "beta"]),
        (["theta.1", "theta[2]"], {"gamma": "theta[2]", "beta": "theta.1"}),
        (["gamma", "beta"], {"beta": "gamma", "gamma": "beta"}),
    ],
)
def test_files(here, form, titles, columns):
    assert ratios(FILES[form].format(*titles), columns=columns).ratio.values.tolist() == RATIOS


@pytest.mark.parametrize("text", ['"beta"\n"1" 3\n"2" 0.5\n"3" 8\n', "# beta gamma\n3 1\n1 2\n8 1\n"])
def test_short_and_commented_headers(here, text):
    assert ratios(text).ratio.values.tolist() == RATIOS


def test_a_column_that_only_an_expression_uses(here):
    result = ratios("beta,cost,spare\n1,2,3\n4,5,NA\n", "beta * cost")
    assert result.ratio.values.tolist() == [2, 20]
    assert "nothing uses: spare" in result.notes


def test_only_expressions_use_names(here):
    model = MODEL | {
        "description": "rk4 (cost",
        "flows": {"loss": {"from": "I", "rate": "a * I", "doc": "cost"}},
        "events": [{"at": ["b"], "set": {"I": "c * u"}, "draw": {"u": "uniform"}}],
    }
    frame = pd.DataFrame(1.0, [0], ["a", "b", "c", "d", "cost", "u", "uniform", "loss", "rk4"])
    tables = {"model": model, "axes": {"draw": frame}, "time": {"stop": "d", "dt": 1, "method": "rk4"}}
    assert list(from_tables(tables, Place(), Path()).written["axes"]["draw"]) == ["a", "b", "c", "d"]


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("Beta,gamma\n1,2\n3,4\n", None, 'columns = { beta = "Beta"'),
        ("b,gamma\n1,2\n3,4\n", {"beta": "b"}, "left out gamma"),
        ("beta\n1\n2\n# Adaptation terminated\n3\n", None, "warm-up was read too (2 rows"),
    ],
)
def test_what_may_be_a_slip_is_noted(here, text, columns, words):
    assert words in ratios(text, columns=columns).notes


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("lp__,theta.1\n1,2\n3,4\n", None, 'no column has the name.*alpha = "theta.1"'),
        ("theta.1,b\n1,2\n3,4\n", ["theta.1"], 'alpha = "theta.1"'),
        ("theta.1,b\n1,2\n3,4\n", {"beta": "theta[1]"}, "Did you mean 'theta.1'"),
        ("theta.1,b\n1,2\n3,4\n", {"betta": "b"}, "Did you mean 'beta'"),
        ("theta.1,b\n1,2\n3,4\n", {"beta": 1}, "must be a list"),
        ("theta.1,b\n1,2\nNA,4\n", {"beta": "theta.1"}, "row 3: column 'theta.1' holds 'NA'"),
        ("beta,gamma\n#N/A,1\n1,2\n", None, "row 2: column 'beta' holds '#N/A'"),
        ("beta\n0,5\n1,25\n2,5\n", None, "row 2 has 2 cells"),
    ],
)
def test_faults_in_files(here, text, columns, words):
    with pytest.raises(InputError, match=words):
        ratios(text, columns=columns)


@pytest.mark.parametrize(
    "draws",
    [
        FRAME,
        FRAME.set_axis([7, 7, 2]).convert_dtypes(),
        FRAME.set_index("beta"),
        FRAME.assign(day=pd.Timestamp("2020"), I=np.nan, name="x", **{"theta.1": pd.NA}),
        {"file": FRAME.set_axis(["a", "b"], axis=1), "columns": pd.Series({"beta": "a", "gamma": "b"})},
        FRAME.to_dict("list"),
    ],
)
def test_a_frame_stands_for_a_file(here, draws):
    result = ratios(draws)
    xr.testing.assert_equal(result, ratios(FRAME.to_csv()))
    assert result.ratio.values.tolist() == RATIOS


@pytest.mark.parametrize("count", [3, 10_001])
def test_a_frames_draws_are_stored(here, count):
    frame = pd.DataFrame(np.random.default_rng(0).random((count, 2)), columns=["gamma", "beta"])
    result = sweep(MODEL, axes={"draw": frame, "j": [1, 2]}, outputs={"y": "j * beta / gamma"})
    Path("again.toml").write_text(config(result.attrs))
    again = run("again.toml")
    xr.testing.assert_equal(again, result)
    assert (result.y.dims, again.sweep_digest) == (("draw", "j"), result.sweep_digest)


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        (FRAME.assign(beta=[1, None, 2]), "axes.draw.beta: draw 2 is nan"),
        (FRAME.assign(beta="x"), "draw 1 is 'x'"),
        (FRAME[:0], "no draws"),
        (FRAME[["beta", "beta"]], "2 columns called 'beta'"),
        (pd.DataFrame(FRAME.to_numpy()), "no column has the name"),
        ({"beta": [1, 2], "gamma": [1]}, "differ in length"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_faults_in_frames(draws, words):
    with pytest.raises(InputError, match=words):
        ratios(draws)


def test_series_as_columns_are_matched_by_their_index(here):
    frame = FRAME.set_axis([7, 2, 5])
    assert ratios({"beta": frame.beta, "gamma": frame.gamma[::-1]}).ratio.values.tolist() == RATIOS
    with pytest.raises(InputError, match="only one of them has 5, 6"):
        ratios({"beta": frame.beta, "gamma": frame.gamma.rename({5: 6})})


def test_a_series_may_hold_a_range(here):
    result = sweep(
        MODEL, axes={"beta": pd.Series({"start": 0, "stop": 1, "step": 0.25})}, outputs={"b": "beta"}
    )
    assert result.b.values.tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("word", ["last", "rk4"])
def test_a_spare_column_may_be_named_like_a_keys_value(word):
    result = sweep(
        {"parameters": {"k": 1}, "states": {"x": {"initial": 0, "rate": "k * a"}}},
        axes={"draw": pd.DataFrame({"k": [1.0, 2], word: ["u", "v"]}), "a": [0.1, 1, 10]},
        time={"stop": 1, "dt": 1, "method": "rk4"},
        thresholds={"crossing": {"along": "a", "where": "x > 0.5", "change": "last"}},
    )
    np.testing.assert_allclose(result.crossing, [0.5, 0.25], rtol=1e-6)
