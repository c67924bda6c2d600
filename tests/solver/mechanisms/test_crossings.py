"""Switches on states and on curves in time: steps land on them, and a solution may slide along one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from tests.helpers import ode

# For each kind of switch: the states, the end, an output, and its closed form. x is t, or sin(t), or exp(t).
SWITCHES = {
    "a window timed by a state": ({"x": (0, 1), "y": (0, "40 < x < 40.003")}, 100, "final(y)", 0.003),
    "a band narrower than a step": ({"x": (1, "x")}, 3, "integral(5 < x < 5.001)", np.log(5.001 / 5)),
    "a level that is barely reached": (
        {"x": (0, "cos(t)")},
        3,
        "integral(x > 0.99999)",
        2 * np.arccos(0.99999),
    ),
    "a curve in time": ({"x": (0, "t^2 > 2")}, 3, "final(x)", 3 - np.sqrt(2)),
    "a floor of a state": (
        {"x": (1, "x")},
        np.log(4),
        "integral(floor(x))",
        np.log(2 * 1.5**2 * (4 / 3) ** 3),
    ),
    "a kink": ({"x": (1, "min(x, 2)")}, 2, "final(x)", 2 + 2 * (2 - np.log(2))),
    "a root that ends at its switch": ({"x": (1, -1)}, 2, "integral(sqrt(max(x, 0))^3)", 0.4),
    "a first time within a step": (
        {"x": (0, "cos(t)")},
        3,
        "first_time(x > 0.999999)",
        np.arcsin(0.999999),
    ),
}


@pytest.mark.parametrize("kind", SWITCHES)
def test_every_switch_is_found(kind, stepping):
    states, stop, output, right = SWITCHES[kind]
    result = sweep(ode(**states), time={"stop": stop, **stepping}, outputs={"z": output})
    assert_allclose(result.z, right, 1e-5)


@pytest.mark.slow
def test_rk4_keeps_its_order_across_a_switch():
    model = ode(x=(1, "where(x < 2, x, -x * t) + 3 * x * t * (x >= 2)"))
    right = 2 * np.exp(1.5**2 - np.log(2) ** 2)
    errors = [abs(sweep(model, time={"stop": 1.5, "dt": dt}).x.item() - right) for dt in (0.02, 0.01, 0.005)]
    assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.25)


def test_a_stock_that_runs_out_is_used_as_it_comes_in(stepping):
    model = ode(stock=(3, "supply - where(stock > 0, 2, 0)"), parameters={"supply": 0})
    model["states"]["stock"]["min"] = 0
    outputs = {"used": "integral(where(stock > 0, 2, 0))", "left": "final(stock)"}
    result = sweep(model, axes={"supply": [0, 0.5, 1.9, 3]}, time={"stop": 10, **stepping}, outputs=outputs)
    assert_allclose(result.used, [3, 8, 20, 20], 1e-9)
    assert_allclose(result.left, [0, 0, 2, 13], atol=1e-9)


def test_a_slide_ends_when_one_side_stops_pushing(stepping):
    """x is held at 1 from t = √2, until the inflow t outgrows the outflow 3."""
    result = sweep(ode(x=(0, "t - 3 * (x > 1)")), time={"stop": 5, **stepping})
    assert_allclose(result.x, 3, 1e-9)


@pytest.mark.slow
def test_sliding_along_two_coupled_switches_is_flagged():
    model = ode(x=(0, "1 - 3 * (x > 1) + (y > 1)"), y=(0, "1 - 3 * (y > 1) * (1 + (x > 1))"))
    with pytest.warns(UserWarning, match="slides along several switches"):
        assert sweep(model, time={"stop": 5, "dt": 0.01}).status == 4


@pytest.mark.parametrize("patches", [2, 9])
@pytest.mark.slow
def test_each_patch_has_its_own_switch(patches, stepping):
    levels = np.linspace(1.5, 9, patches)
    result = sweep(
        ode(x=(1, "x - 2 * level * (x > level)"), parameters={"level": 0}),
        network={"population": [1] * patches, "residence": np.eye(patches)},
        parameters={"level": levels},
        time={"stop": 2, **stepping},
    )
    assert_allclose(result.x, np.minimum(levels, np.exp(2)), 1e-8)


@pytest.mark.usefixtures("tuned")
def test_a_points_bits_do_not_depend_on_its_neighbours(stepping):
    model = ode(
        [{"when": "y > 1.5", "set": {"y": "y / 2"}}],
        {"k": 0},
        x=(0, "k + sin(3 * t) - 2 * (x > 1) + 9 * exp(-(40 * (t - 2 * k))^2)"),
        y=(1, "y * max(x, 0.2)"),
    )
    values, time = np.linspace(0.1, 2, 37), {"stop": 6, **stepping}
    together = sweep(model, axes={"k": values}, time=time)
    apart = sweep(model, axes={"k": values[::-5]}, time=time)
    assert_array_equal(together.y[::-5], apart.y)


def test_a_stock_that_has_run_out_is_exactly_empty(stepping):
    model = ode(V=(100, "-where(V > 0, 7, 0)"), spare=(1000, "-where(V == 0, 7, 0)"))
    outputs = {"left": "final(V)", "spare": "final(spare)", "owes": "first_time(V < 0)"}
    result = sweep(model, time={"stop": 20, **stepping}, outputs=outputs | {"over": "integral(V < 0)"})
    assert result.left == 0
    assert result.over == 0
    assert np.isnan(result.owes)
    assert_allclose(result.spare, 1000 - (7 * 20 - 100), 1e-11)


def test_a_solution_that_slides_along_a_level_has_not_passed_it(stepping):
    events = [{"name": "close", "when": "x < 300", "set": {"open": 0}}]
    model = ode(events, x=(400, "0.2 * x * (1 - x / 1000) - where(x > 300, 60 * open, 0)"), open=(1, 0))
    outputs = {"closures": "count(close)", "x": "final(x)", "below": "first_time(x < 300)"}
    result = sweep(model, time={"stop": 20, **stepping}, outputs=outputs)
    assert result.closures == 0
    assert np.isnan(result.below)
    assert_allclose(result.x, 300, 1e-11)


@pytest.mark.parametrize("rate", ["sqrt(max(V, 0))", "where(V > 0, V^0.5, 0)"])
@pytest.mark.slow
def test_a_pond_that_dries_in_finite_time_is_not_unstable(rate):
    # sqrt(V) falls evenly, by d / 2 in unit time.
    d = np.linspace(1, 3, 40)
    model = ode(parameters={"d": 1}, V=(100, f"-d * {rate}"))
    result = sweep(model, axes={"d": d}, time={"stop": 30, "dt": 0.1}, outputs={"water": "integral(V)"})
    assert_allclose(result.water, 2000 / (3 * d), 1e-6)


@pytest.mark.slow
def test_the_error_between_two_close_crossings_is_seen():
    model = ode(x=(1, "-40 * max(0, 1 - ((t - 1.234) / 0.005)^2) * x"))
    result = sweep(model, time={"stop": 2, "tolerance": 1e-7})
    assert_allclose(result.x, np.exp(-40 * 0.005 * 4 / 3), 1e-7)


def test_a_plateau_peaks_where_it_begins(stepping):
    # I grows like exp(0.3 t) up to the cap, and is held there by the switch.
    model = ode(parameters={"cap": 1}, I=(1e-3, "(0.3 - (I > cap) * (0.7 + 0.3 * sin(t))) * I"))
    cap = np.linspace(0.01, 0.05, 9)
    result = sweep(model, axes={"cap": cap}, time={"stop": 40, **stepping}, outputs={"t_top": "peak_time(I)"})
    assert_allclose(result.t_top, np.log(cap / 1e-3) / 0.3, 1e-7)


@pytest.mark.parametrize("dt", [0.1, 0.15, 0.2, 0.3])
@pytest.mark.slow
def test_a_switch_within_another_that_falls_on_a_stop(dt, stepping):
    model = ode(age=(0, 1), work=(0, "age % 7 < 5"), x=(0, "where(x % 3 < 1, 1, 2)"))
    outputs = {"work": "series(work)", "x": "series(x)"}
    result = sweep(model, time=stepping | {"stop": 42, "dt": dt, "save_every": 14}, outputs=outputs)
    assert np.allclose([result.work, result.x], np.outer([10, 21], range(4)), 1e-11, 0)


def test_a_periodic_series_of_a_state_that_wraps_round_on_a_stop(stepping):
    """Each unit of x takes 0.3 + 0.4 / 4 + 0.3 / 0.5 = 1."""
    data = {"f": {"times": [0, 0.3, 0.7], "values": [1, 4, 0.5], "between": "step", "period": 1}}
    time = stepping | {"stop": 20, "save_every": 1}
    result = sweep(ode(x=(-1e-13, "f(x)")), data=data, time=time, outputs={"x": "series(x)"})
    assert np.allclose(result.x, range(21), 0, 1e-9)


# The second species overtakes at t = -log(b) / 0.2. Each condition holds until then.
LEADS = [
    "x == max(x, y)",
    "min(x, y) < x",
    "0.3 * x >= max(0.3 * x, 0.3 * y)",
    "x / max(x, y) == 1",
    "max(x, y, 0) - y > 0",
]


def test_a_value_is_equal_to_the_max_that_it_is(stepping):
    model = ode(parameters={"b": 1}, x=(1, "0.1 * x"), y=("b", "0.3 * y"), clock=(0, LEADS[0]))
    outputs = {f"lead{i}": f"integral({text})" for i, text in enumerate(LEADS)}
    outputs |= {"passed": "first_time(0.7 * x != max(0.7 * x, 0.7 * y))", "clock": "final(clock)"}
    result = sweep(
        model, axes={"b": np.linspace(0.05, 0.95, 19)}, time={"stop": 40, **stepping}, outputs=outputs
    )
    for name in outputs:
        assert_allclose(result[name], -np.log(result.b) / 0.2, 1e-7, err_msg=name)


@pytest.mark.slow
def test_a_state_whose_own_rate_compares_it_with_a_min():
    model = ode(parameters={"c": 1}, X=("c", "c * (0.1 * x + (x != min(x, 2)))")) | {"define": {"x": "X / c"}}
    result = sweep(model, axes={"c": [1, 0.3, 343.7]}, time={"stop": 10}, outputs={"x": "final(x)"})
    assert_allclose(result.x, 6 * np.e - 10, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("time", [{}, {"dt": 0.05}], ids=str)
def test_patches_take_turns_to_be_the_largest(time):
    """The lines r t - r² / 2 are tangents to a parabola, and each is the highest from r - 1/2 to r + 1/2."""
    network, r = {"population": [1] * 12, "residence": np.eye(12)}, np.arange(12) + 0.5
    model = ode(parameters={"r": 1}, x=("exp(-r^2 / 200)", "r / 100 * x"))
    outputs = {"leads": "integral(0.7 * x == largest(0.7 * x))"}
    result = sweep(
        model, network=network, parameters={"r": r.tolist()}, time={"stop": 12, **time}, outputs=outputs
    )
    assert_allclose(result.leads, 1, 1e-6)
