"""Parsing, and what is said of text that cannot be parsed."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweepcore import InputError
from sweepcore.base.errors import Place
from sweepcore.language.binding import bind
from sweepcore.language.functions import FUNCTIONS
from sweepcore.language.graph import number
from sweepcore.language.syntax import parse


def value_of(text):
    return bind(parse(text, Place()), lambda name, used_in: number(2), FUNCTIONS).known


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2^2", -4),
        ("2 ** 3 ^ 2", 512),
        ("2 * 0.1^2", 0.02),
        ("2^-1", 0.5),
        ("8 / 4 / 2", 1),
        ("1 + 2 * 7 % 4", 3),
        ("-7 % 4", 1),
        ("1 < x <= 2", 1),
        ("not 1 > 2 and 0 or 0", 0),
        ("(1 < 2) + (2 != 2) + (3 == 3)", 2),
        ("where(x > 0, log(x), sqrt(-x))", math.log(2)),
        ("clip(5, 0, 1) + min(3, 1, 2) + max(1, 4) + floor(-0.5) + abs(-1)", 6),
        ("lambda * β + η_A + 1_000 + .5e1", 1011),
    ],
)
def test_values(text, right):
    assert value_of(text) == pytest.approx(right, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "word", "pointed_at"),
    [
        ("2 x", "operator", "x"),
        ("a + * b", "expected", "*"),
        ("a = b", "==", "="),
        ("np.exp(a)", "name alone", "."),
        ("a − b", "minus", "−"),
        ("1 + exq(a)", "'exp'", "e"),
        ("1 + clip(a)", "clip(x, low, high)", "c"),
        ("a if b else c", "where(", "i"),
        ("a + 'os'", "cannot stand", "'"),
        ("__import__('os')", "no function", "_"),
        ("a[1]", "pick a label", "1"),
        ("a %*% b", "C @ x", "%"),
    ],
)
def test_an_error_points_at_the_fault(text, word, pointed_at):
    with pytest.raises(InputError) as caught:
        value_of(text)
    message, shown, caret = str(caught.value).splitlines()
    assert word in message
    assert shown.strip() == text
    assert shown[caret.index("^")] == pointed_at


@pytest.mark.parametrize(
    "text", ["(" * 5000 + "1" + ")" * 5000, "-" * 5000 + "1", "1+" * 20_000 + "1", "2^" * 900 + "1"], ids=len
)
def test_a_monstrous_expression_is_refused_with_the_limit(text):
    with pytest.raises(InputError, match="limit is"):
        value_of(text)


def test_a_long_sum_needs_no_recursion():
    assert value_of("+".join(["x"] * 5000)) == 10_000


PIECES = [*"()[]@%+-*/^<>=,. 019eEx_β'\"\n\0", "**", "and ", "not ", "where(", "exp(", "min(", "1e999"]


@settings(max_examples=400)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_value_or_an_input_error(text):
    try:
        outcome = value_of(text)
    except InputError as error:
        outcome = error
    assert isinstance(outcome, float | InputError)
