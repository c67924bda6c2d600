"""Reductions against closed forms, with every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import InputError, sweep
from sweepcore.language.graph import ONE
from sweepcore.solver.reductions import REDUCTIONS
from sweepcore.solver.reductions.integral import Integral
from sweepcore.solver.reductions.reducer import Reduction, ReductionFunction
from tests.helpers import ode


@pytest.mark.slow
def test_reductions_of_a_sine(stepping):
    outputs = {
        "at": ("at(x, 1)", lambda w: np.sin(w)),
        "mean": ("mean(x, 0.5, 2)", lambda w: (np.cos(w / 2) - np.cos(2 * w)) / w / 1.5),
        "peak": ("peak(x)", lambda w: 1),
        "when": ("peak_time(x, 0, 3)", lambda w: np.pi / 2 / w),
        "low": ("trough(x * v)", lambda w: -w / 2),
        "edge": ("trough_time(x, 0.1, 0.6)", lambda w: 0.1),
        "both": ("first_time(x > 0.5 and 1000 * v < 0)", lambda w: np.pi / 2 / w),
        "graze": ("first_time(x > 0.999999)", lambda w: np.arcsin(0.999999) / w),
        "never": ("first_time(x > 2)", lambda w: np.nan),
    }
    w = np.array([1, 1.37, 2])
    model = ode(x=(0, "v"), v=("w", "-w^2 * x"))
    result = sweep(
        model,
        axes={"w": w},
        time={"stop": 4, **stepping},
        outputs={k: text for k, (text, _) in outputs.items()},
    )
    for name, (_, right) in outputs.items():
        assert_allclose(result[name], right(w), 1e-6 if name == "graze" else 2e-8, err_msg=name)


@pytest.mark.parametrize(
    "time", [{"dt": 2}, {"method": "adaptive"}, {"method": "stiff"}], ids=["rk4", "adaptive", "stiff"]
)
@pytest.mark.slow
def test_a_peak_is_found_when_a_trough_shares_its_step(time):
    """Every method takes long steps along a cubic. This one has its maximum at 9.7, and its minimum at 9.95."""
    outputs = {"high": "peak(x)", "when": "peak_time(x)", "low": "trough(-x)"}
    result = sweep(ode(x=(0, "(t - 9.7) * (t - 9.95)")), time={"stop": 10, **time}, outputs=outputs)
    height = np.polynomial.Polynomial.fromroots([9.7, 9.95]).integ()(9.7)
    assert_allclose([result.high, result.when, result.low], [height, 9.7, -height], 1e-9)


@pytest.mark.slow
def test_a_ripple_on_a_slope_just_before_the_end():
    axes = {"c": np.linspace(0.8, 0.99, 20), "T": np.linspace(28, 29.2, 61)}
    result = sweep(ode(x=(0, "c + cos(t)")), axes=axes, time={"stop": "T"}, outputs={"high": "peak(x)"})
    times = np.minimum(8 * np.pi + np.arccos(-result.c), result["T"]), result["T"]
    assert_allclose(result.high, np.maximum(*(result.c * t + np.sin(t) for t in times)), 1e-7)


@pytest.mark.slow
def test_extremes_count_both_sides_of_an_impulse(stepping):
    harvest = ode([{"every": 1, "set": {"x": "(1 - E) * x"}}], x=(0.5, "x * (1 - x)"))
    outputs = {"low": "trough(x, 110, 120)", "high": "peak(x, 110, 120)", "after": "final(x)"}
    result = sweep(harvest, axes={"E": [0.2, 0.5]}, time={"stop": 120, **stepping}, outputs=outputs)
    after = ((1 - result.E) * np.e - 1) / (np.e - 1)
    assert_allclose([result.after, result.low, result.high], [after, after, after / (1 - result.E)], 1e-8)


def test_an_output_of_time_alone(stepping):
    result = sweep(
        ode(x=(1, "-x")), time={"stop": 0.9, "save_every": 0.3, **stepping}, outputs={"y": "series(t >= 0.9)"}
    )
    assert result.y.values.tolist() == [0, 0, 0, 1]


def test_first_time_of_combined_conditions(stepping):
    tests = {"where(t > 1, x > 2.403, 0)": 2.403, "(x > 2) * (x^2 > 5) > 0": 5**0.5, "x == 1.503": 1.503}
    outputs = {f"y{i}": f"first_time({test})" for i, test in enumerate(tests)}
    result = sweep(ode(x=(0, 1)), time={"stop": 3, **stepping}, outputs=outputs)
    assert_allclose([result[name] for name in outputs], list(tests.values()), 1e-9)


@pytest.mark.slow
def test_a_share_that_is_undefined_at_first(stepping):
    model = ode([{"at": 1, "set": {"a": "1", "b": "1"}}], a=(0, "a"), b=(0, 0))
    outputs = {
        "mean": "mean(a / (a + b), 2, 3)",
        "top": "peak(a / (a + b), 2, 3)",
        "when": "first_time(log(a) > 1.234)",
    }
    result = sweep(model, time={"stop": 3, **stepping}, outputs=outputs)
    right = [np.log((1 + np.e**2) / (1 + np.e)), 1 / (1 + np.e**-2), 2.234]
    assert_allclose([result[name] for name in outputs], right, 1e-8)


class TimeAbove(Integral):
    def prepare(self):
        (level,) = self.reduction.parameters
        self.area = self.system.integrate(self.reduction.value > level, self.reduction.space, ONE)


def test_a_new_reduction_needs_only_its_record(monkeypatch, stepping):
    def build(call):
        return call.result(Reduction(TimeAbove, call.value, *call.window(), tuple(call.arguments)))

    monkeypatch.setitem(REDUCTIONS, "time_above", ReductionFunction("{}(x, level)", (2,), build))
    tables = {"axes": {"level": [0.5, 3]}, "time": {"stop": 2, **stepping}}
    result = sweep(ode(x=(0, 1)), **tables, outputs={"y": "time_above(2 * t, level)"})
    assert_allclose(result.y, [1.75, 0.5], 1e-12)
    with pytest.raises(InputError, match=r"Write time_above\(x, level\)"):
        sweep(ode(x=(0, 1)), **tables, outputs={"y": "time_above(x)"})


def test_the_peak_of_a_squared_difference(stepping):
    model = ode(x=(0, "cos(t)"), y=(0, "-cos(t)"))
    assert_allclose(sweep(model, time={"stop": 3, **stepping}, outputs={"z": "peak((x - y)^2)"}).z, 4, 1e-8)
