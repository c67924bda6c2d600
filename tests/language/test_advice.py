"""What is said of a call that is not a function's. Every formula that is offered is true."""

import re

import numpy as np
import pytest
from scipy import special

from sweepcore import InputError, sweep
from sweepcore.base.errors import Place
from sweepcore.language.advice import ALTERNATIVES
from sweepcore.language.binding import bind
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.functions import FUNCTIONS
from sweepcore.language.graph import Column
from sweepcore.language.syntax import parse
from tests.helpers import ode

x = np.array([-2.5, -1.2, -0.5, 0, 0.3, 0.5, 1, 2.5, 7])
a, b, t = x[::-1] * 1.7, np.array([2, -3, 0.7, 1, -1, 0, 4, -0.4, 3]), np.arange(9.0)
FIXED = {"start": 2, "end": 6, "width": 3, "height": 5, "slope": 2, "low": 0, "high": 1, "y": 1, "tau": 4}
COLUMNS = {"x": x, "a": a, "b": b, "t": t, "condition": x > 0, "pi": np.pi} | FIXED
with np.errstate(all="ignore"):
    # For each function, the values of the formulas in its hint, in order.
    AT_ONE_TIME = {
        "ifelse": [np.where(x > 0, a, b)],
        "piecewise": [np.where(x > 0, a, b)],
        "heaviside": [np.heaviside(x, 0), np.heaviside(x, 1)],
        "step": [np.heaviside(x, 1), [0, 0, 5, 5, 5, 5, 5, 5, 5]],
        "indicator": [np.heaviside(x, 0)],
        "pulse": [[0, 0, 1, 1, 1, 0, 0, 0, 0]],
        "ramp": [x.clip(0), [0, 0, 0, 2, 4, 6, 8, 8, 8]],
        "relu": [x.clip(0)],
        "pmin": [np.fmin(a, b)],
        "pmax": [np.fmax(a, b)],
        "clamp": [x.clip(0, 1)],
        "fabs": [np.fabs(x)],
        "signum": [np.sign(x)],
        "power": [np.power(a, b)],
        "square": [np.square(x)],
        "sqr": [np.square(x), np.sqrt(x)],
        "logn": [np.log(x)],
        "logit": [special.logit(x)],
        "expit": [special.expit(x)],
        "exp10": [special.exp10(x)],
        "cot": [1 / np.tan(x)],
        "sinpi": [special.sindg(180 * x)],
        "cospi": [special.cosdg(180 * x)],
        "rint": [np.rint(x)],
        "modulo": [np.mod(a, b)],
        "ceiling": [np.ceil(x)],
        "erf": [special.erf(x)],
        "erfc": [special.erfc(x)],
        "ndtr": [special.ndtr(x)],
        "logndtr": [special.log_ndtr(x)],
        "gammaln": [special.gammaln(x)],
        "factorial": [np.log(abs(special.gamma(x + 1)))],
        "zidz": [np.divide(a, b, out=0 * x, where=b != 0)],
        "xidz": [np.divide(a, b, out=1 * x, where=b != 0)],
        "average": [np.average([a, b], axis=0)],
        "smooth": [(x - 1) / 4],
        "interp": [[np.interp(t[i], [2, 6], [a[i], b[i]]) for i in range(9)]],
        **{name: [getattr(np, name)(a, b)] for name in ("hypot", "fmod")},
        **{name: [getattr(np, name)(x)] for name in ("cbrt", "exp2", "arctan", "sinh", "cosh", "trunc")},
    }
# The value of each hint's formula over time, where x = sin(t) from 0 to 2π. A series is summed.
OVER_TIME = {
    "pmin": -1,
    "amin": -1,
    "pmax": 1,
    "amax": 1,
    "argmax": np.pi / 2,
    "argmin": 3 * np.pi / 2,
    "average": 0,
    "var": 0.5,
    "sd": np.sqrt(0.5),
    "trapz": 0,
    "cumsum": 0,
    "last": 0,
    "diff": 0,
}


def formulas(name, *, over_time):
    found = re.findall(r"{(.*?)}", ALTERNATIVES[name])
    return [
        text
        for text in found
        if bool(re.search(r"peak|trough|mean|integral|final|series", text)) == over_time
    ]


def value_of(text):
    node = bind(parse(text, Place()), lambda name, used_in: Column(name), FUNCTIONS)
    return Evaluator({name: np.broadcast_to(v, 9).astype(float) for name, v in COLUMNS.items()})(node).ravel()


def said(rate="0", output="final(x)"):
    model = ode(parameters={"r": 1, "tau": 2, "gamma": 1, "lag": 1}, x=(1, rate)) | {
        "define": {"f": "sin(t)"}
    }
    with pytest.raises(InputError) as caught:
        sweep(model, time={"stop": 1, "dt": 1}, outputs={"y": output, "z": "1"})
    return str(caught.value).splitlines()[0]


@pytest.mark.parametrize("name", AT_ONE_TIME)
def test_a_formula_is_true(name):
    found = list(map(value_of, formulas(name, over_time=False)))
    np.testing.assert_allclose(found, AT_ONE_TIME[name], rtol=1e-13, atol=1e-14)


@pytest.mark.filterwarnings("ignore:The estimated error is large")
@pytest.mark.slow
def test_the_formulas_over_time_are_true():
    outputs = {name: formulas(name, over_time=True)[0] for name in OVER_TIME}
    result = sweep(ode(x=(0, "cos(t)")), time={"stop": 2 * np.pi, "dt": 0.002}, outputs=outputs)
    assert {name: result[name].sum().item() for name in OVER_TIME} == pytest.approx(OVER_TIME, abs=1e-6)


@pytest.mark.parametrize(("tested", "over_time"), [(AT_ONE_TIME, False), (OVER_TIME, True)])
def test_no_formula_goes_untested(tested, over_time):
    offered = {ALTERNATIVES[name] for name in ALTERNATIVES if formulas(name, over_time=over_time)}
    assert offered == {ALTERNATIVES[name] for name in tested}


def test_a_logarithm_with_a_base():
    formula = re.search(r"Write (.*)\.", said("log(x, 10)"))[1]
    assert formula == "log(x) / log(10)"
    np.testing.assert_allclose(value_of(formula)[4:], np.log10(x[4:]), 1e-14)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("Heaviside(t - 5)", "(x > 0)"),
        ("H(x)", "comparison"),
        ("STEP(2, 5)", "height * (t >= start)"),
        ("if_else(x > 0, 1, 0)", "where("),
        ("IF x > 0 THEN 1 ELSE 0", "where("),
        ("if (x > 0) 1 else 0", "where("),
        ("x > 0 ? 1 : 0", "where("),
        ("r .* x", "Leave out the dot"),
        ("Log(x, r)", "log(x) / log(base)"),
        ("Exp(x)", "'exp'"),
        ("sqtr(x)", "'sqrt'"),
        ("pmin(x, 1)", "min(a, b)"),
        ("rnorm(1)", "an event a draw"),
        ("asin(x)", "not offered"),
        ("DELAY1(x, 2)", "A chain of stages"),
        ("lag(x, 2)", "delay(x, lag)"),
        ("x(t)", "just x"),
        ("f(t)", "just f"),
        ("r(t)", "[define]"),
    ],
)
def test_the_hint_is_what_was_meant(rate, words):
    message = said(rate)
    assert words in message
    assert "needs a *" not in message


@pytest.mark.parametrize("rate", ["r(1 - x)", "x(1 - x)", "gamma(x)", "lag(1 + t)", "pi(x)", "t(1 - x)"])
def test_a_declared_name_before_a_bracket_is_a_product(rate):
    assert f"needs a *: write {rate.partition('(')[0]} * (" in said(rate)


def test_a_state_at_another_time():
    assert "write delay(x, lag)" in said("-x(t - tau)")
    assert "write delay(x, lag)" in said(output="peak(x(t - tau))")
    assert "at(x, 0.5)" in said(output="x(0.5)")
    assert "z * (" in said(output="z(1 + r)")


@pytest.mark.parametrize("name", ["besselj", "sinus", "logb", "meanlog", "hill", "g"])
def test_a_far_spelling_is_not_suggested(name):
    assert said(f"{name}(x)").endswith("lists those that there are.")
