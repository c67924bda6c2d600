"""`strobe`, `maxima` and `period`, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sweepcore import InputError, sweep
from tests.helpers import DECAY, STEPPING, ode

HARVEST = ode(
    [{"every": "T", "set": {"x": "(1 - share) * x"}}], {"T": 1, "share": 0.3}, x=(0.5, "x * (1 - x)")
)
SPRING = ode(parameters={"c": 0.1, "rest": 0}, x=("rest", "v"), v=(1, "-2 * c * v - (1 + c^2) * (x - rest)"))


def after_harvest(period, share=0.3):
    return ((1 - share) * np.exp(period) - 1) / (np.exp(period) - 1)


def test_strobe_reads_the_last_times_of_each_points_own_period(stepping):
    outputs = {"x": "strobe(x, T, 4)", "when": "strobe(t, T, 4)", "fall": "strobe(change(x), T, 4)"}
    result = sweep(
        DECAY, axes={"T": [0.1, 0.7, 1.5, 9]}, time={"start": 1, "stop": 4, **stepping}, outputs=outputs
    )
    nan = np.nan
    since = np.array([[2.7, 2.8, 2.9, 3], [0.7, 1.4, 2.1, 2.8], [nan, 0, 1.5, 3], [nan, nan, nan, 0]])
    assert result.x.dims == ("T", "cycle")
    assert result.cycle.values.tolist() == [1, 2, 3, 4]
    assert np.allclose(result.when, 1 + since, 1e-14, 0, equal_nan=True)
    assert np.allclose(result.x, np.exp(-since), 1e-8, 0, equal_nan=True)
    before = np.maximum(since - result["T"].values[:, None], 0)
    assert np.allclose(result.fall, np.exp(-since) - np.exp(-before), 1e-8, 0, equal_nan=True)
    assert "NaN" not in result.attrs.get("notes", "")


def test_a_sawtooth_is_strobed_after_its_events_and_peaks_before_them(stepping):
    outputs = {"low": "strobe(x, T, 3)", "high": "maxima(x, 3)", "period": "period(x, 20, 60)"}
    result = sweep(HARVEST, axes={"T": [1.1, 2, 2.7]}, time={"stop": 60, **stepping}, outputs=outputs)
    assert np.allclose(result.low.T, after_harvest(result["T"]), 1e-8, 0)
    assert np.allclose(result.high.T, after_harvest(result["T"]) / 0.7, 1e-8, 0)
    assert np.allclose(result.period, result["T"], 1e-12, 0)


@pytest.mark.slow
@pytest.mark.usefixtures("tuned")
def test_the_last_maxima_come_in_order_and_alike_in_any_company(stepping):
    outputs = {"tops": "maxima(x, 5)", "early": "maxima(x, 5, 2, 15)", "period": "period(x)"}
    stops, time = np.linspace(15, 90, 37), {"stop": "end", **stepping}
    result = sweep(SPRING, axes={"end": stops}, time=time, outputs=outputs)
    times = np.arctan(10) + 2 * np.pi * np.arange(20)
    heights = np.exp(-0.1 * times) * np.sin(times)
    expected = [np.append([np.nan] * 5, heights[times < stop])[-5:] for stop in stops]
    assert np.allclose(result.tops, expected, 3e-8, 0, equal_nan=True)
    assert np.allclose(result.early, [np.nan] * 3 + [*heights[1:3]], 1e-8, 0, equal_nan=True)
    assert np.allclose(result.period, 2 * np.pi, 1e-7, 0)
    alone = sweep(SPRING, axes={"end": stops[20:21]}, time=time, outputs=outputs)
    assert all(np.array_equal(alone[name][0], result[name][20], equal_nan=True) for name in outputs)


@pytest.mark.parametrize(
    "time",
    [{"dt": 0.01}, {"dt": 0.3}, *({"method": "adaptive", "tolerance": x} for x in (1e-4, 1e-8, 1e-12))],
)
@pytest.mark.slow
def test_ripples_on_a_steady_state_are_not_maxima(time):
    outputs = {
        name: f"period({x}, 2000, 2500)" for name, x in {"x": "x", "v": "v", "gap": "x - rest"}.items()
    }
    axes = {"c": np.geomspace(0.02, 2, 16), "rest": [-3.3, 1e6 / 7]}
    result = sweep(SPRING, axes=axes, time={"stop": 2500, "estimate_error": False, **time}, outputs=outputs)
    assert not result.status.any()
    assert result[list(outputs)].isnull().to_array().all()


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_maxima_far_below_the_rest_of_the_system_count(method):
    model = ode(big=(1e9, "1e9 - big"), x=(1e-9, "x * (2 * cos(t) - 1)"))
    result = sweep(
        model,
        time={"stop": 30, "method": method, **STEPPING[method]},
        outputs={"tops": "maxima(x + 0 * big, 5)"},
    )
    times = np.arccos(0.5) + 2 * np.pi * np.arange(5)
    assert np.allclose(result.tops, 1e-9 * np.exp(2 * np.sin(times) - times), 1e-6, 0)


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_a_shallow_maximum_within_one_step(method):
    model, time = ode(x=(0, "cos(t) + a")), {"stop": 60, "method": method, **STEPPING[method]}
    result = sweep(
        model, axes={"a": [-0.999, 0.99, 0.999, 1.001]}, time=time, outputs={"period": "period(x)"}
    )
    assert np.allclose(result.period, [2 * np.pi] * 3 + [np.nan], 1e-6, 0, equal_nan=True)


@pytest.mark.slow
def test_kinks_plateaus_and_triggers(stepping):
    events = [{"when": "y >= 2", "set": {"y": 0.5}}]
    model = ode(events, y=(1, "y"), stock=(0, "where(stock < 1, 2, 0) * (sin(t) > 0) - 0.5 * stock"))
    outputs = {
        "teeth": "maxima(y, 2)",
        "kinks": "maxima(-abs(cos(t)), 2)",
        "plateaus": "maxima(stock, 2)",
        "tooth": "period(y)",
        "kink": "period(-abs(cos(t)))",
        "plateau": "period(stock, 12, 30)",
    }
    result = sweep(model, time={"stop": 30, **stepping}, outputs=outputs)
    assert np.allclose([result.teeth, result.kinks, result.plateaus], [[2], [0], [1]], 1e-9, 1e-9)
    assert np.allclose([result.tooth, result.kink, result.plateau], [np.log(4), np.pi, 2 * np.pi], 1e-8, 0)


@pytest.mark.parametrize("patches", [2, 5])
@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_each_patch_has_its_own_cycles(patches, method):
    model = ode(x=(0, "patch_number * cos(patch_number * t) + 0.1"))
    outputs = {"tops": "maxima(x, 3)", "period": "period(x)", "level": "strobe(x, 2 * pi / patch_number, 3)"}
    time = {"stop": 20, "method": method, **STEPPING[method]}
    result = sweep(model, network={"population": [1] * patches}, time=time, outputs=outputs)
    assert result.tops.dims == ("patch", "cycle")
    for w, tops, period, level in zip(range(1, 6), result.tops, result.period, result.level, strict=False):
        grid = 2 * np.pi / w * np.arange(40)
        times = (x := grid + np.arccos(-0.1 / w) / w)[x < 20][-3:]
        assert np.allclose(tops, np.sin(w * times) + 0.1 * times, 1e-7, 0)
        assert np.allclose(level, 0.1 * grid[grid <= 20][-3:], 1e-7, 0)
        assert period == pytest.approx(2 * np.pi / w, rel=1e-6)


@pytest.mark.slow
def test_lorenz_maxima_are_scipys():
    def rates(t, u):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    def turn(t, u):
        return rates(t, u)[2]

    turn.direction = -1
    expected = solve_ivp(rates, (0, 8), [-5, 3, 20], "DOP853", events=turn, rtol=1e-13, atol=1e-13).y_events[
        0
    ][-6:, 2]
    model = ode(x=(-5, "10 * (y - x)"), y=(3, "x * (28 - z) - y"), z=(20, "x * y - 8 / 3 * z"))
    result = sweep(
        model, time={"stop": 8, "method": "adaptive", "tolerance": 1e-12}, outputs={"z": "maxima(z, 6)"}
    )
    assert np.allclose(result.z, expected, 1e-8, 0)


@pytest.mark.slow
def test_cycles_in_a_baseline_a_summary_a_threshold_and_a_file(command, here):
    result = sweep(
        HARVEST,
        axes={"share": [0.1, 0.4]},
        time={"stop": 80, "dt": 0.02},
        baseline={"share": 0},
        outputs={"loss": "baseline(strobe(x, T, 3)) - strobe(x, T, 3)", "x": "series(x)"},
        summaries={"worst": {"of": "loss", "over": "cycle", "take": "max"}},
        thresholds={"quarter": {"along": "share", "where": "worst > 0.25"}},
        out="a.nc",
    )
    assert np.allclose(result.worst, 1 - after_harvest(1, result.share), 1e-8, 0)
    assert result.quarter == pytest.approx(0.25 * (1 - np.exp(-1)), rel=1e-7)
    assert command("export", "a.nc")[0] == 0
    assert "cycle" in (here / "a.csv").read_text().partition("\n")[0]


JUMPS = ode(x=(5, 0)) | {"flows": {"birth": {"to": "x", "rate": 2}}}


def test_strobe_on_a_stochastic_run():
    outputs = {"x": "series(x)", "last": "strobe(x, 1, 3)"}
    result = sweep(
        JUMPS, replicates={"n": 9}, time={"stop": 6, "method": "gillespie", "save_every": 1}, outputs=outputs
    )
    assert np.array_equal(result["last"], result.x[:, -3:])


@pytest.mark.parametrize("output", ["maxima(x, 3)", "period(x)", "lyapunov(1)"])
@pytest.mark.parametrize("method", ["gillespie", "binomial"])
def test_the_others_are_refused_there(output, method):
    with pytest.raises(InputError, match=f"{output.partition('(')[0]} is not offered with {method}"):
        sweep(JUMPS, time={"stop": 6, "method": method, "dt": 1}, outputs={"y": output})


@pytest.mark.parametrize(
    ("outputs", "said"),
    [
        (["strobe(x, 1, 3)", "maxima(x, 4)"], "a sweep has one n"),
        (["maxima(x, k)"], "one whole number for all points"),
        (["maxima(x, 2.5)"], "one whole number"),
        (["strobe(x, 1, 0)"], "one whole number"),
        (["strobe(x, -k, 2)"], "the period of strobe is -1"),
        (["strobe(x, x, 2)"], "x changes during a run"),
        (["strobe(x, 1, 2) - series(x)"], "joins a series along time and values along cycle"),
        (["period(x, 1, 9)"], "outside the run"),
        (["lyapunov(2)"], "is empty"),
    ],
)
def test_bad_calls_are_refused(outputs, said):
    with pytest.raises(InputError, match=said):
        sweep(
            DECAY,
            axes={"k": [1, 2]},
            time={"stop": 2, "dt": 0.1},
            outputs=dict(zip("ab", outputs, strict=False)),
        )


def test_a_users_own_cycle_and_period_still_work():
    model, time = ode(x=(1, "-cycle * period * x")), {"stop": 1, "dt": 0.01}
    result = sweep(model, axes={"cycle": [1, 2]}, parameters={"period": 2}, time=time)
    assert np.allclose(result.x, np.exp(-2 * result.cycle), 1e-7, 0)
    with pytest.raises(InputError, match="Rename the axis or group"):
        sweep(
            model,
            axes={"cycle": [1, 2]},
            parameters={"period": 2},
            time=time,
            outputs={"x": "strobe(x, period, 2)"},
        )


@pytest.mark.parametrize(
    ("jump", "days"), [(0.2, [0.78, 0.8, 0.812]), (-0.2, [0.819, 0.83, 0.85])], ids=["after", "before"]
)
def test_a_jump_is_a_maximum_beside_a_dip_within_one_step(jump, days, stepping):
    """The smooth part has a minimum at 0.8155 and a maximum at 0.1845 of each year."""
    model = ode(
        [{"every": 1, "first": "day", "set": {"x": "x + jump"}}],
        {"day": 0, "jump": jump},
        x=(9, "0.5 * cos(2 * pi * t) - 0.2"),
    )
    result = sweep(model, axes={"day": days}, time={"stop": 10, **stepping}, outputs={"period": "period(x)"})
    np.testing.assert_allclose(result.period, (9 + result.day - np.arccos(0.4) / (2 * np.pi)) / 19, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["kind", "patch"])
def test_each_group_or_patch_has_its_own_dip_beside_a_jump(by, stepping):
    """Entry i has the minimum of its smooth part at 0.8155 + late[i], and its maximum at 0.1845 + late[i]."""
    late = np.array([0, 0.01, 0.025])
    model = {
        "groups": {"kind": 3},
        "parameters": {"late": {"by": by, "default": late.tolist()}},
        "states": {"x": {"by": by, "initial": 9, "rate": "0.5 * cos(2 * pi * (t - late)) - 0.2"}},
        "events": [{"every": 1, "first": 0.81, "set": {"x": "x + 0.2"}}],
    }
    network = {"population": [1] * 3} if by == "patch" else None
    result = sweep(model, network=network, time={"stop": 10, **stepping}, outputs={"period": "period(x)"})
    np.testing.assert_allclose(result.period, (9.81 - late - np.arccos(0.4) / (2 * np.pi)) / 19, 1e-6)
