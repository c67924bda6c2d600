"""What functions and operators compute, and their derivatives."""

import re

import numpy as np
import pytest

from sweepcore import sweep
from sweepcore.base.errors import Place
from sweepcore.language.binding import bind
from sweepcore.language.calculus import derivative
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.functions import FUNCTIONS
from sweepcore.language.graph import ONE, Column
from sweepcore.language.syntax import parse
from tests.helpers import STEPPING, ode

# Each form as sweepcore reads it, and as NumPy does. All keep their values moderate.
FORMS = [
    ("({} + {})", lambda a, b: a + b),
    ("({} - {})", lambda a, b: a - b),
    ("({} * {} / 3)", lambda a, b: a * b / 3),
    ("(2 * {} * (1 - {} / 7))", lambda a, b: 2 * a * (1 - b / 7)),
    ("({} / (1 + {}^2))", lambda a, b: a / (1 + b**2)),
    ("(1 + abs({}))^tanh({})", lambda a, b: (1 + abs(a)) ** np.tanh(b)),
    ("(sin({}) - cos({})^3)", lambda a, b: np.sin(a) - np.cos(b) ** 3),
    ("(exp(-abs({})) + log(2 + sin({})))", lambda a, b: np.exp(-abs(a)) + np.log(2 + np.sin(b))),
    ("(-{} + (1 + abs({}))^-1.5)", lambda a, b: -a + (1 + abs(b)) ** -1.5),
    ("min({}, {})", np.minimum),
    ("max({}, {})", np.maximum),
    ("where(x > 0, sqrt(x) * {}, {})", None),
    ("((x < y or not y >= 1) * {} + floor(y) * {})", None),
]


def random_expression(rng, depth, x, y):
    if not depth:
        return [("x", x), ("y", y), ("1.25", 1.25)][rng.integers(3)]
    form, function = FORMS[rng.integers(len(FORMS))]
    (first, a), (second, b) = (random_expression(rng, depth - 1, x, y) for _ in range(2))
    if function is None:
        value = (
            np.where(x > 0, np.sqrt(abs(x)) * a, b)
            if "where" in form
            else ((x < y) | (y < 1)) * a + np.floor(y) * b
        )
        return form.format(first, second), value
    return form.format(first, second), function(a, b)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_random_expressions_agree_in_a_kernel_and_in_numpy(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-2, 2, 7), rng.uniform(-2, 2, 5)
    made = [random_expression(rng, 3, a[:, None], b) for _ in range(6)]
    # A reading is the expression as written. An integral over one unit is the same after regrouping.
    outputs = {
        f"{kind}{i}": f"{kind}({text})"
        for i, (text, _) in enumerate(made)
        for kind in (("final", "integral") if i < 3 else ("final",))
    }
    outputs |= {
        f"outside{i}": re.sub(r"\by\b", "b", re.sub(r"\bx\b", "a", text)) for i, (text, _) in enumerate(made)
    }
    result = sweep(
        ode(x=("a", 0), y=("b", 0)), axes={"a": a, "b": b}, time={"stop": 1, "dt": 1}, outputs=outputs
    )
    for name in outputs:
        np.testing.assert_allclose(
            result[name], np.broadcast_to(made[int(name[-1])][1], (7, 5)), 1e-12, 1e-13
        )


@pytest.mark.parametrize("seed", range(20))
def test_derivatives_match_differences(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-2, 2, (2, 9))
    text = random_expression(rng, 3, x, y)[0]
    node = graph_of(text)
    above, below = (Evaluator({"x": x + shift, "y": y})(node) for shift in (1e-6, -1e-6))
    slope = Evaluator({"x": x, "y": y})(derivative(node, {Column("x"): ONE}))
    np.testing.assert_allclose(*np.broadcast_arrays(slope, (above - below) / 2e-6), 1e-6, 1e-7)


def call_of(name, x):
    return f"{name}({', '.join([x, f'{x} / 2 + 0.2', '0.8'][: min(FUNCTIONS[name].counts)])})"


def graph_of(text):
    return bind(parse(text, Place()), lambda name, used_in: Column(name), FUNCTIONS)


@pytest.mark.slow
def test_every_function_agrees_in_a_kernel_and_in_numpy(kernel_form):
    a = np.array([-7.3, -1, -0.37, 0, 1e-9, 0.11, 0.5, 0.89, 1, 2.5, 31.7])
    # The logarithm brings in NaN and an infinity.
    texts = [call_of(name, x) for name in FUNCTIONS for x in ("{0}", "log({0})")]
    outputs = {f"y{i}": f"final({text.format('x')})" for i, text in enumerate(texts)}
    result = sweep(ode(x=("a", 0)), axes={"a": a}, time={"stop": 1, "dt": 1}, outputs=outputs)
    for name, text in zip(outputs, texts, strict=True):
        np.testing.assert_allclose(
            result[name], Evaluator({"a": a})(graph_of(text.format("a"))).ravel(), 1e-14, err_msg=text
        )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_derivative(name):
    a, node = np.array([-2.3, -0.37, 0.11, 0.45, 0.89, 2.6]), graph_of(call_of(name, "a"))
    below, above = (Evaluator({"a": a + shift})(node).ravel() for shift in (-1e-6, 1e-6))
    slope = np.broadcast_to(Evaluator({"a": a})(derivative(node, {Column("a"): ONE})).ravel(), a.shape)
    defined = np.isfinite(above)
    np.testing.assert_allclose(slope[defined], (above - below)[defined] / 2e-6, 1e-6, 1e-8)


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_steps_land_on_the_jumps_of_remainders_and_roundings(method):
    model = ode(
        x=(0, 1), a=(0, "t % 0.7"), b=(0, "mod(x, -0.7)"), c=(0, "round(t) + ceil(x)"), d=(0, "sign(x - 1.3)")
    )
    model["events"] = [{"name": "even", "every": 0.1, "when": "t % 1 < 0.25"}]
    outputs = {name: f"final({name})" for name in "abcd"} | {"fired": "count(even)"}
    result = sweep(model, time={"stop": 3.5, "dt": 0.4, "method": method}, outputs=outputs)
    right = {"a": 5 * 0.7**2 / 2, "b": -5 * 0.7**2 / 2, "c": 6 + 8, "d": 2.2 - 1.3, "fired": 11}
    assert {name: result[name].item() for name in right} == pytest.approx(right, rel=1e-11)
