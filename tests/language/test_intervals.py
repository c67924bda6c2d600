"""Bounds hold every value that an expression takes."""

import numpy as np
import pytest

from sweepcore.base.errors import Place
from sweepcore.language.binding import bind
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.functions import FUNCTIONS
from sweepcore.language.graph import Column, T
from sweepcore.language.intervals import Bounds, Interval
from sweepcore.language.syntax import parse
from sweepcore.language.traverse import substitute

CALLS = [
    f"{name}({', '.join(['2 * t', '1 - t', 't * t'][: min(f.counts)])})" for name, f in FUNCTIONS.items()
]
OTHERS = ["t * (1 - t)", "t / (t - 1)", "-t", "t^3", "t^-2", "t^1.5", "2^t", "t^t", "t < 1", "floor(t) == 1"]
OTHERS += ["not t > 0", "t > 0 and t < 1", "t < 0 or floor(t) != 2", "where(t > 1, -t, t)"]


@pytest.mark.parametrize("text", CALLS + OTHERS)
def test_the_bounds_hold_and_close_in(text):
    node = bind(parse(text, Place()), lambda name, used_in: T, FUNCTIONS)
    rng = np.random.default_rng(1)
    begin, length = (
        rng.uniform(0.01 if text == "t^t" else -4, 4, (300, 1)),
        10 ** rng.uniform(-6, 1, (300, 1)),
    )
    evaluate = Evaluator({"begin": begin, "end": begin + length, "t": begin + length * np.linspace(0, 1, 50)})
    low, high = map(evaluate, Bounds({T: Interval(Column("begin"), Column("end"))})(node))
    values = evaluate(substitute([node], {T: Column("t")})[0])
    slack = 1e-12 * abs(values)
    assert not ((values < low - slack) | (values > high + slack)).any()
    assert np.median((high - low)[0, 0][length < 1e-4]) < 1e-2
