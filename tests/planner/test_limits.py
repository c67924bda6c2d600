"""A few words can ask for more than any machine holds. Refusing them takes little memory, and planning little work."""

import cProfile
import pstats
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad, trapezoid

from sweepcore import InputError, sweep
from tests.helpers import ode, plan_of

TIME = {"stop": 1, "dt": 0.1}
DECAY = ode(parameters={"k": 1}, x=(1, "-k * x"))
DEATHS = {"states": {"x": {"initial": 5}}, "flows": {"death": {"from": "x", "rate": "k * x"}}}


def span(count):
    return {"start": 1, "stop": 2, "num": count}


def grouped(sizes, outputs=None, **states):
    states = {name: {"by": by, "initial": 1, "rate": rate} for name, (by, rate) in states.items()}
    return {"model": {"groups": sizes, "states": states}, "time": TIME, "outputs": outputs or {}}


TWO_GROUPS = {"a": 10**5, "b": 10**5}
OVERSIZED = {
    "axes": (
        {"model": DECAY, "axes": dict.fromkeys("kabc", span(10**8)), "outputs": {"y": "k * a * b * c"}},
        "limit is 1,000,000,000,000",
    ),
    "samples": (
        {
            "model": DECAY,
            "axes": {"a": span(10**6)},
            "samples": {"n": 10**8, "ranges": {"k": {"low": 0, "high": 1}}},
            "outputs": {"y": "k * a"},
        },
        "limit is 1,000,000,000,000",
    ),
    "replicates": (
        {
            "model": DEATHS,
            "axes": {"k": span(1000)},
            "replicates": {"n": 10**9},
            "time": {"stop": 1, "method": "gillespie"},
        },
        "points need .* of memory",
    ),
    "a square state": (grouped({"a": 20_000}, x=(["a", "a"], "-x")), r"states\.x\.by.*20000 × 20000"),
    "a stiff model's matrix": (
        grouped({"a": 5000}, x=(["a", "a"], "-x")) | {"time": {"stop": 1, "method": "stiff"}},
        "over 200,000 entries",
    ),
    "crossed states": (grouped(TWO_GROUPS, x=("a", "-sum(x * z, b)"), z=("b", "-z")), r"x\.rate.*a × b"),
    "crossed fixed values": (
        grouped(TWO_GROUPS, {"y": "sum(position(a) * position(b))"}, x=("a", "-x")),
        r"outputs\.y.*a × b",
    ),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_an_oversized_sweep_is_refused_before_it_takes_memory(name):
    tables, words = OVERSIZED[name]
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            sweep(**tables)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10**8


def test_running_out_of_memory_in_planning_is_bad_input(monkeypatch):
    def exhaust(sweep):
        raise MemoryError("Unable to allocate 6.71 GiB")

    monkeypatch.setattr("sweepcore.planner.planner.read_context", exhaust)
    with pytest.raises(
        InputError, match=r"do not fit in the free memory\. Unable to allocate 6\.71 GiB\. Use"
    ):
        sweep(DECAY, time=TIME)


def test_a_product_that_is_regrouped_in_pieces_keeps_its_value():
    rate = "k" + "".join(f" * (t + {i}) / (k * t + {i})" for i in range(1, 31))
    result = sweep(ode(parameters={"k": 1}, x=(0, rate)), axes={"k": [1, 2]}, time={"stop": 1})
    i = np.arange(1, 31)
    right = [quad(lambda t, k=k: k * np.prod((t + i) / (k * t + i)), 0, 1)[0] for k in (1, 2)]
    np.testing.assert_allclose(result.x, right, 1e-7)


def test_a_maximum_with_too_many_sides_to_locate_keeps_its_value():
    slopes = np.arange(1, 21)
    rate = "max(" + ", ".join(f"{a} * sin(t) - {a * a / 40}" for a in slopes) + ")"
    result = sweep(ode(x=(0, rate)), time={"stop": 3})
    t = np.linspace(0, 3, 100_001)
    right = trapezoid((np.outer(np.sin(t), slopes) - slopes**2 / 40).max(axis=1), t)
    np.testing.assert_allclose(result.x, right, 1e-7)


def calls_to_plan(rate, output):
    with cProfile.Profile() as profile:
        plan_of({"model": ode(parameters={"k": 1}, x=(1, rate)), "time": TIME, "outputs": {"y": output}})
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize(
    "term",
    [
        "/ x",
        "* x",
        "- k * x",
        "/ (x + {})",
        "+ {} / x",
        "+ sin({} * t)",
        "* (t > {})",
        "* x^{}.5",
        "/ mean(x + {})",
    ],
)
def test_planning_takes_work_in_proportion_to_an_expressions_length(term):
    def work(count):
        text = " ".join(["k", *map(term.format, range(count))])
        return calls_to_plan("-x", text) if "mean" in term else calls_to_plan(text, "final(x)")

    work(2)
    assert work(400) < 4.5 * work(100)
