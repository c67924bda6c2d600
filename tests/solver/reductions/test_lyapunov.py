"""`lyapunov`, against closed forms and against the gap between two nearby runs of SciPy's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sweepcore import InputError, sweep
from tests.helpers import STEPPING, ode

METHODS = [{"method": name, **keys} for name, keys in STEPPING.items()]


def exponent(model, begin, stop, time=METHODS[0], **tables):
    return sweep(model, time={"stop": stop, **time}, outputs={"e": f"lyapunov({begin})"}, **tables).e.values


def test_growth_and_decay_far_beyond_the_range_of_numbers(stepping):
    model = ode(x=(0, "a * x - y"), y=(0, "x + a * y"))
    assert np.allclose(exponent(model, 10, 600, stepping, axes={"a": [-2, 0, 1.5]}), [-2, 0, 1.5], 0, 1e-7)


def test_timed_events(stepping):
    model = ode([{"every": 2, "set": {"x": "(1 - share) * x"}}], x=(0.5, "x * (1 - x)"))
    found = exponent(model, 60, 80, stepping, axes={"share": [0.3, 0.95]})
    assert np.allclose(found, [-1 - np.log(0.7) / 2, 1 + np.log(0.05) / 2], 1e-7, 0)


def test_a_map_with_no_rates():
    model = ode([{"every": 1, "set": {"x": "r * x * (1 - x)"}}], x=(0.3, 0))
    found = exponent(model, 200, 20200, {"dt": 1}, axes={"r": [2.5, 3.2, 4]})
    assert np.allclose(found, [np.log(0.5), np.log(0.16) / 2, np.log(2)], 0, [1e-9, 1e-9, 1e-3])


@pytest.mark.parametrize("when", ["x >= 1", "x > 1"])
@pytest.mark.slow
def test_a_trigger_keeps_a_cycles_phase(when, stepping):
    """Without the shift in its time, a reset to a constant would wipe the perturbation out."""
    model, cycle = ode([{"when": when, "set": {"x": 0}}], x=(0, "2 - x")), np.log(2)
    assert exponent(model, 2.5 * cycle, 12.5 * cycle, stepping) == pytest.approx(0, abs=1e-8)


def by_two_runs(rates, gap, reset, start, begin, stop):
    """`rates` takes the gap's side too. A gap that rises through 0 sets off `reset`."""

    def run(x, t, end):
        side = gap(t, x) > 0
        while t < end:

            def event(t, x):
                return gap(t, x)

            event.terminal, event.direction = True, -1 if side else 1
            found = solve_ivp(
                lambda t, x, side=side: rates(t, x, side),
                (t, end),
                x,
                "DOP853",
                events=event,
                rtol=1e-13,
                atol=1e-14,
            )
            t, x = found.t[-1], found.y[:, -1]
            if found.status:
                x = x if side else np.array(reset(t, x))
                side = gap(t, x) > 0 if abs(gap(t, x)) > 1e-9 else not side
        return x

    x, v, growth = np.array(start, float), np.ones(len(start)), 0
    for t in range(stop):
        v = (run(x + 1e-6 * v, t, t + 1) - run(x - 1e-6 * v, t, t + 1)) / 2e-6
        x, length = run(x, t, t + 1), np.linalg.norm(v)
        v, growth = v / length, growth + np.log(length) * (t >= begin)
    return growth / (stop - begin)


@pytest.mark.parametrize("time", METHODS)
@pytest.mark.slow
def test_a_trigger_on_a_moving_level_whose_assignments_read_the_time(time):
    event = {"when": "x >= 1 + 0.2 * sin(3 * t)", "set": {"x": "0.3 * y", "y": "0.5 * y + 0.1 * cos(t) * x"}}
    expected = by_two_runs(
        lambda t, u, _: [1.5 - u[0] * u[1], u[0] - u[1]],
        lambda t, u: u[0] - 1 - 0.2 * np.sin(3 * t),
        lambda t, u: [0.3 * u[1], 0.5 * u[1] + 0.1 * np.cos(t) * u[0]],
        [0, 0.5],
        15,
        25,
    )
    assert exponent(ode([event], x=(0, "1.5 - x * y"), y=(0.5, "x - y")), 15, 25, time) == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("time", METHODS)
@pytest.mark.slow
def test_a_rate_that_jumps_at_a_level(time):
    expected = by_two_runs(
        lambda t, u, above: [3 * np.sin(2 * t) - u[0] - 0.8 * above],
        lambda t, u: u[0] - 0.1,
        lambda t, u: u,
        [0],
        5,
        20,
    )
    assert expected < -1.05
    model = ode(x=(0, "3 * sin(2 * t) - x - where(x > 0.1, 0.8, 0)"))
    assert exponent(model, 5, 20, time) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("time", METHODS)
@pytest.mark.parametrize("level", ["x > 1", "x + 0.1 * y^2 > 1"])
@pytest.mark.slow
def test_sliding_leaves_only_the_motion_along_the_switch(level, time):
    model = ode(x=("x0", f"where({level}, -3, 3)"), y=(1, "-0.7 * y"))
    assert np.allclose(exponent(model, 30, 130, time, axes={"x0": [0, 0.9, 1]}), -0.7, 1e-6, 0)


@pytest.mark.slow
def test_a_perturbation_that_is_wiped_out():
    sliding, reset = ode(x=(0, "where(x > 1, -1, 2 - x)")), ode([{"at": 3, "set": {"x": 1}}], x=(2, "-x"))
    assert exponent(sliding, 0.1, 5) == exponent(reset, 1, 5) == -np.inf
    assert exponent(reset, 4, 5) == pytest.approx(-1)


def test_a_direction_that_died_out_before_the_window_is_found_again():
    model = ode(x=(0, "-0.1 * x"), y=(0, "where(t < 200, -9, 0.5) * y"))
    assert exponent(model, 200, 1200, METHODS[1]) == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_totals_flags_and_counters_are_left_out():
    events = [
        {"every": 1, "set": {"on": "1 - on", "n": "n + 1", "caught": "caught + x", "x": "0.5 * x"}},
        {"at": 99, "set": {"seen": "x"}},
    ]
    states = {"on": (0, 0), "n": (0, 0), "caught": (0, 0), "seen": (0, 0), "fixed": (1, 0)}
    model = ode(
        events, x=(1, "fixed + seen + 1 / (1 + n) - 2 * on * x"), area=(0, "x"), more=(0, "area"), **states
    )
    result = sweep(
        model, time={"stop": 20, "dt": 0.01}, outputs={"e": "lyapunov(10)", "more": "final(more + caught)"}
    )
    assert result.e == pytest.approx(np.log(0.5) - 1, rel=1e-8)
    assert "leaves out area, more, on, n, caught, fixed" in result.notes
    with pytest.raises(InputError, match="nothing to perturb"):
        exponent(ode(x=(0, "cos(t)")), 1, 2)


@pytest.mark.parametrize("time", METHODS)
@pytest.mark.slow
def test_alike_patches_are_perturbed_apart(time):
    """Together they decay at 1. Apart, each gains from what the others lack."""
    model, network = ode(x=(0, "-x + 1.5 * (x - sum(x) / 5)")), {"population": [1] * 5}
    assert exponent(model, 15, 20, time, network=network) == pytest.approx(0.5, rel=1e-5)


@pytest.mark.slow
def test_triggers_in_patches():
    model = ode([{"when": "x >= 1", "set": {"x": 0}}], x=("apart * patch_number", "2 - x"))
    with pytest.warns(UserWarning, match="lyapunov is not defined: two switches are crossed at one instant"):
        found = exponent(
            model, np.log(2) / 2, 10.5 * np.log(2), network={"population": [1] * 4}, axes={"apart": [0, 0.1]}
        )
    assert np.allclose(found, [np.nan, 0], 0, 1e-8, equal_nan=True)


@pytest.mark.parametrize("rate", ["x - 3 * max(x, 0)", "-sqrt(x)"])
@pytest.mark.slow
def test_no_derivative(rate):
    with pytest.warns(UserWarning, match="lyapunov is not defined"):
        assert np.isnan(exponent(ode(x=(0, rate)), 1, 2))


@pytest.mark.parametrize("rate", ["2", "2 + sin(t)"])
@pytest.mark.slow
def test_random_events(rate):
    model = ode([{"name": "fire", "rate": rate, "set": {"x": "0.5 * x"}}], x=(1, "0.3 * x"))
    outputs = {"e": "lyapunov(0)", "fires": "count(fire)"}
    result = sweep(model, replicates={"n": 5}, time={"stop": 10, "dt": 0.01}, outputs=outputs)
    assert np.allclose(result.e, 0.3 + np.log(0.5) * result.fires / 10, 1e-9, 0)
    with pytest.raises(InputError, match="random event's rate or guard follows the states"):
        exponent(ode([{"rate": "x", "set": {"x": "0.5 * x"}}], x=(1, "0.3 * x")), 0, 1)


@pytest.mark.slow
def test_two_windows_a_baseline_and_a_threshold():
    result = sweep(
        ode(x=(0, "(a - t) * x")),
        axes={"a": [0, 9]},
        time={"stop": 4, "dt": 0.005},
        baseline={"a": 1},
        outputs={"all": "lyapunov(0)", "late": "lyapunov(3)", "unchanged": "baseline(late)"},
        thresholds={"invades": {"along": "a", "where": "late > 0"}},
    )
    assert np.allclose(
        [result["all"], result.late, result.unchanged], [[-2, 7], [-3.5, 5.5], [-2.5, -2.5]], 1e-7, 0
    )
    assert result.invades == pytest.approx(3.5, rel=1e-7)


@pytest.mark.parametrize("time", METHODS)
@pytest.mark.slow
def test_a_state_that_keeps_a_triggers_time(time):
    """An unforced cycle, which rests for 0.3 and then rises for log 3."""
    model = ode(
        [{"when": "v >= 1", "set": {"v": 0, "fired": "t"}}],
        v=(0, "where(t > fired + 0.3, 1.5 - v, 0)"),
        fired=(-1, 0),
    )
    cycle = 0.3 + np.log(3)
    # The window opens with a millionth of a fresh direction.
    assert exponent(model, 2.5 * cycle, 12.5 * cycle, time) == pytest.approx(0, abs=1e-6 / (10 * cycle) * 2)


def seasonal(initial):
    new = "beta * (90 <= t % 365 < 210) * S * I"
    return ode(parameters={"beta": 1}, S=(1, f"0.01 * (1 - S) - {new}"), I=(initial, f"{new} - 0.2 * I"))


@pytest.mark.parametrize("time", [METHODS[1], {"dt": 0.25}, METHODS[2]], ids=str)
@pytest.mark.slow
def test_an_invader_that_is_out_of_season_as_the_window_opens(time):
    beta = np.array([0.55, 0.59, 0.6, 0.62, 0.7])
    right = np.maximum(beta * 120 / 365 - 0.2, -0.01)
    assert np.allclose(exponent(seasonal(0), 3650, 7300, time, axes={"beta": beta}), right, 0, 2e-5)
    assert np.allclose(
        exponent(seasonal(1e-12), 3650, 7300, time, axes={"beta": beta[:3]}), right[:3], 0, 2e-5
    )


@pytest.mark.slow
def test_an_invader_in_two_stages_and_two_groups_after_a_transient():
    """By t = 600, S is 1 to five digits, and the exponent is the greater root of (λ + 26)² = 26² R."""
    states = {
        "S": {"initial": 0.1, "rate": "0.02 * (1 - S) - R * 26 * S * sum(I)"},
        "E": {"by": "g", "initial": 0, "rate": "R * 13 * S * sum(I) - 26 * E"},
        "I": {"by": "g", "initial": 0, "rate": "26 * (E - I)"},
    }
    model, R = {"groups": {"g": 2}, "parameters": {"R": 1}, "states": states}, np.array([1.001, 1.01])
    result = sweep(
        model, axes={"R": R}, time={"stop": 700}, outputs={"long": "lyapunov(600)", "short": "lyapunov(650)"}
    )
    assert np.allclose([result.long, result.short], 26 * (R**0.5 - 1), 0, 5e-3)


@pytest.mark.slow
def test_other_absent_states_do_not_hide_an_invader():
    """The immune R wane slowly, and a second strain J does better than I until S has recovered."""
    states = {
        "I": (0, "R0 * 26 * S * I - 26 * I"),
        "J": (0, "2 * S * J - 2.5 * J"),
        "R": (0, "26 * I - 0.05 * R"),
    }
    model = ode(
        parameters={"R0": 1}, S=(0.1, "0.02 * (1 - S) + 0.03 * R - R0 * 26 * S * I - 2 * S * J"), **states
    )
    R0, mean = np.array([1.002, 1.005]), 1 - 0.9 * (np.exp(-11) - np.exp(-12))
    assert np.allclose(exponent(model, 550, 600, {}, axes={"R0": R0}), 26 * (R0 * mean - 1), 0, 1e-6)
    model = seasonal(0)
    model["states"] |= {"R": {"initial": 0, "rate": "0.2 * I - 0.02 * R"}}
    model["states"]["S"]["rate"] += " + 0.01 * R"
    assert exponent(model, 3650, 7300, {}, axes={"beta": [0.6]}) == pytest.approx(
        0.6 * 120 / 365 - 0.2, abs=1e-6
    )
