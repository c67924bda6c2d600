"""The adaptive method computes what follows time alone ahead of a step's stages, and only while it changes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from tests.helpers import ode, precisely, source_of

OPENS = [0.0, 0.7, 1.9, 3.2, 9.0]
FORCINGS = {
    "sin(3 * t) / (1 + t)": lambda t, a: np.sin(3 * t) / (1 + t),
    "where(t < a, 2, exp(a - t))": lambda t, a: 2 if t < a else np.exp(a - t),
    "where(t < a, cos(t), where(t < a + 1, a, 0.5))": lambda t, a: (
        np.cos(t) if t < a else a if t < a + 1 else 0.5
    ),
    "where(t < a, 0, sin(t)) + where(t < 2, exp(-t), 1)": lambda t, a: (
        (0 if t < a else np.sin(t)) + (np.exp(-t) if t < 2 else 1)
    ),
}


@pytest.mark.parametrize("text", FORCINGS)
@pytest.mark.slow
def test_against_scipy_and_alone(text):
    tables = {
        "model": ode(parameters={"a": 1}, x=(1, f"({text}) * y - x"), y=(1, "1 - x * y")),
        "time": {"stop": 4, "method": "adaptive", "tolerance": 1e-10},
        "outputs": {"x": "final(x)", "top": "peak(x)"},
    }
    assert "at_stages[" in source_of(tables).text
    found = sweep(**tables, axes={"a": OPENS})
    for i, a in enumerate(OPENS):
        times = sorted({min(t, 4) for t in (0, a, a + 1, 2, 4)})
        right = precisely(
            lambda t, v, a=a: [FORCINGS[text](t, a) * v[1] - v[0], 1 - v[0] * v[1]], [1, 1], times
        )
        assert_allclose(found.x[i], right[0], 1e-8)
        alone = sweep(**tables, axes={"a": [a]})
        assert_array_equal([alone.x[0], alone.top[0]], [found.x[i], found.top[i]])


def test_a_switch_on_a_state_starts_the_forcing():
    model = ode(parameters={"a": 1}, x=(0, "1"), y=(0, "where(x > a, cos(t), 0)"))
    time = {"stop": 4, "method": "adaptive", "tolerance": 1e-10}
    found = sweep(model, axes={"a": OPENS[1:]}, time=time, outputs={"y": "final(y)"})
    assert_allclose(found.y, np.sin(4) - np.sin(np.minimum(OPENS[1:], 4)), 1e-8)
