"""`change` of a total is accurate beside the change, however large the total is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import ode

# What exp(-t) adds in each unit of time up to 60.
GAINS = -np.diff(np.exp(-np.arange(61.0)))


def test_a_total_that_has_all_but_stopped(stepping):
    model = ode(I=(1, "-I"), C=(1e9, "I"), S=(5, "-I * S / S"))
    outputs = {
        "new": "series(change(C))",
        "used": "series(-change(2 * S))",
        "last": "strobe(change(C), 1, 3)",
    }
    result = sweep(model, time={"stop": 60, "save_every": 1, **stepping}, outputs=outputs)
    assert_allclose(result.new, [0, *GAINS], 1e-7)
    assert_allclose(result.used, [0, *2 * GAINS], 1e-7)
    assert_allclose(result.last, GAINS[-3:], 1e-7)


@pytest.mark.slow
def test_events_add_to_the_change_and_groups_have_their_own():
    states = {
        "I": {"by": "g", "initial": [1, 3], "rate": "-I"},
        "C": {"by": "g", "initial": 1e6, "rate": "I"},
    }
    events = [{"at": [40, 50.5], "set": {"C": "C + 2"}}, {"at": 55, "set": {"I": "I"}}]
    outputs = {
        "each": "series(change(C))",
        "all": "series(change(sum(C)))",
        "whole": "series(change(floor(C)))",
    }
    result = sweep(
        {"groups": {"g": 2}, "states": states, "events": events},
        time={"stop": 60, "save_every": 1},
        outputs=outputs,
    )
    right = np.outer([1, 3], [0, *GAINS]) + 2 * np.isin(np.arange(61), [40, 51])
    assert_allclose(result.each, right, 1e-7)
    assert_allclose(result["all"], right.sum(axis=0), 1e-7)
    assert result.whole.values[:, 51].tolist() == [2, 2]


def test_a_value_that_is_linear_only_in_pieces_keeps_its_jumps_and_kinks():
    x = 0.05 + 0.3 * np.arange(11)
    right = {
        "x % 1": x % 1,
        "x - floor(x)": x % 1,
        "x + (x > 1)": x + (x > 1),
        "where(x > 1, x, x - 1)": x - (x <= 1),
        "min(x, 2)": np.minimum(x, 2),
        "abs(x - 1)": abs(x - 1),
    }
    outputs = {f"o{i}": f"series(change({text}))" for i, text in enumerate(right)}
    result = sweep(ode(x=(0.05, 0.3)), time={"stop": 10, "save_every": 1}, outputs=outputs)
    for name, (text, values) in zip(outputs, right.items(), strict=True):
        assert_allclose(result[name], np.diff(values, prepend=values[0]), atol=1e-12, err_msg=text)
