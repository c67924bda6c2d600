"""Events that act after a wait."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sweepcore import InputError, sweep
from tests.helpers import ode


def test_a_trigger_acts_later_on_the_states_of_that_time(stepping):
    spray = {"name": "spray", "when": "x >= 2", "after": "wait", "set": {"x": "x / 8"}}
    waits = np.array([0, 0.5, 3, 30])
    outputs = {"top": "peak(x)", "sprays": "count(spray)", "last": "final(x)"}
    model = ode([spray], {"wait": 1}, x=(1, "log(2) / 2 * x"))
    result = sweep(model, axes={"wait": waits}, time={"stop": 21, **stepping}, outputs=outputs)
    # x doubles in 2, so it passes the level at 2, 8, 14 and 20 if the wait is short.
    assert_array_equal(result.sprays, [4, 4, 3, 0])
    assert_allclose(result.top, 2 * 2 ** (np.minimum(waits, 19) / 2), 1e-8)
    assert_allclose(result.last, 2**10.5 / 8.0**result.sprays, 1e-8)


def test_firings_wait_in_turn_however_many_there_are():
    order = {
        "every": 0.1,
        "when": "t < 30.05",
        "after": "wait",
        "set": {"stock": "stock + 1", "total": "total + t"},
    }
    model = ode([order], {"wait": 1}, stock=(0, "0"), total=(0, "0"))
    result = sweep(model, axes={"wait": [0, 0.25, 20, 39.95]}, time={"stop": 50})
    arrivals = 0.1 * np.arange(1, 301) + result.wait.values[:, None]
    assert_array_equal(result.stock, (arrivals < 50.001).sum(axis=1))
    assert_allclose(result.total, (arrivals * (arrivals < 50.001)).sum(axis=1), 1e-12)


@pytest.mark.parametrize(
    "rate", ["2", pytest.param("4 * (t < 5) * (1 + 0 * sin(t))", marks=pytest.mark.slow)]
)
def test_a_random_event_acts_later_with_the_same_times_and_draws(rate):
    def run(stop, **wait):
        event = {"rate": rate, "draw": {"u": "uniform"}, "set": {"n": "n + 1", "x": "x + u"}, **wait}
        return sweep(ode([event], n=(0, "0"), x=(0, "0")), time={"stop": stop}, replicates={"n": 2000})

    late, prompt = run(13, after=3), run(10)
    assert_array_equal(late.n, prompt.n)
    assert_array_equal(late.x, prompt.x)
    assert abs(late.n.mean() - 20) < 4 * (20 / 2000) ** 0.5


@pytest.mark.parametrize("patches", [pytest.param(2, marks=pytest.mark.slow), 5])
def test_each_patch_has_its_own_wait(patches):
    event = {"every": 1, "after": "1.3 * patch_number", "set": {"x": "x + 1"}}
    result = sweep(ode([event], x=(0, "0")), network={"population": [1] * patches}, time={"stop": 10})
    assert_array_equal(result.x, np.floor(10 - 1.3 * np.arange(1, patches + 1)))


@pytest.mark.slow
def test_a_response_to_individuals_comes_late():
    """Arrivals stop 2 after the third, so the total is 3 and a Poisson number."""
    model = ode([{"when": "n >= 3", "after": 2, "set": {"open": 0}}], n=(0, 0), open=(1, 0))
    model["flows"] = {"arrival": {"to": "n", "rate": "1.5 * open"}}
    found = sweep(model, time={"stop": 60, "method": "gillespie"}, replicates={"n": 4000}).n - 3
    assert stats.binomtest(int((found == 0).sum()), 4000, np.exp(-3)).pvalue > 1e-3
    assert abs(found.mean() - 3) < 4 * (3 / 4000) ** 0.5


@pytest.mark.parametrize(("after", "words"), [(-1, "the wait is -1"), ("x", "x changes during a run")])
def test_a_wait_is_known_before_the_run_and_not_negative(after, words):
    with pytest.raises(InputError, match=words):
        sweep(ode([{"when": "x > 2", "after": after, "set": {"x": 1}}], x=(1, "x")), time={"stop": 1})
