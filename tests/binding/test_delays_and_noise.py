"""What delays and noise mean beside the other features, and what is refused by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import InputError, sweep
from sweepcore.model.description import describe
from sweepcore.model.model import load
from tests.helpers import ode, plan_of

TIME = {"stop": 2, "dt": 0.1}
DELAYED = ode(x=(0.5, "x * (1 - delay(x, 1))"))
WHITE = {"noise": {"w": {}}}
NOISY = ode(x=(0.5, "x * (1 - x) + 0.1 * x * w")) | WHITE
PATCHES = {"population": [1, 1, 1, 1]}
SEEN = {"seen": {"times": [0, 1, 2], "values": [1, 2, 4]}}
FIT = {
    "priors": {"k": {"low": 0, "high": 1}},
    "observe": {"seen": {"distribution": "normal", "mean": "k * x", "sd": 1}},
}
SIS = ode(S=(1, "I - 2 * S * delay(I, 1)"), I=(0.01, "2 * S * delay(I, 1) - I"))


def with_history(model, **histories):
    states = {
        name: x | ({"history": histories[name]} if name in histories else {})
        for name, x in model["states"].items()
    }
    return model | {"states": states}


def with_noise(rate="w", **noise):
    return ode(x=(0, rate)) | {"noise": {"w": noise}}


@pytest.mark.parametrize(
    ("model", "tables", "words"),
    [
        (ode(x=(1, "-delay(x, -1)")), {}, r"lag of delay\(\) is -1"),
        (ode(x=(1, "-delay(x, t)")), {}, "not on t or a state"),
        (ode(x=(1, "-delay(x, 1 + x)")), {}, "not on t or a state"),
        (ode(x=(1, "-delay(x)")), {}, r"delay\(x, lag\)"),
        (ode(x=(1, "-x(t - 1)")), {}, r"write delay\(x, lag\)"),
        (with_history(DELAYED, x="2 * x"), {}, "no state"),
        (DELAYED, {"time": {"stop": 2, "method": "stiff"}}, "not offered with the method 'stiff'"),
        (DELAYED, {"outputs": {"y": "lyapunov(1)"}}, "lyapunov is not offered with a delay"),
        (DELAYED, {"equilibria": {"e": {"present": ["x"]}}, "outputs": {"y": "stable(e)"}}, r"stable\(\) is not offered"),
        (DELAYED, {"equilibria": {"e": {"period": 1}}, "outputs": {"y": "e(x)"}}, "orbit is not offered with a delay"),
        (SIS | {"reproduction": {"infected": ["I"], "new": {"I": "2 * S * delay(I, 1)"}}}, {"outputs": {"y": "R0"}}, "has a delay"),
        (ode(x=(1, 0)) | {"flows": {"f": {"to": "x", "rate": "delay(x, 1)"}}}, {"time": {"stop": 1, "method": "gillespie"}}, "'gillespie'"),
        (ode(x=(1, "delay(sum(t * x), patch_number)")), {"network": PATCHES}, "its own lag"),
        (ode(x=(1, "delay(seen(t), 1)")), {"data": SEEN}, "read at the time -1"),
        (with_history(DELAYED, x="seen(t + 0.5)"), {"data": SEEN}, "read at the time -0.5"),
        (NOISY, {"time": {"stop": 2}}, "time.dt: this key is missing. Noise needs a step"),
        (with_noise("w * w"), {}, "linear in white noise"),
        (with_noise("1 / (1 + w)"), {}, "linear in white noise"),
        (with_noise("(w > 0)"), {}, "linear in white noise"),
        (with_noise("delay(w, 1)"), {}, r"no value for delay\(\)"),
        (with_noise(sd=2), {}, "Scale it in the rate"),
        (with_noise(timescale=0), {}, "For white noise, leave it out"),
        (with_noise(correlation=0.5), {}, "Say which"),
        (with_noise(by="patch"), {}, "no patches"),
        (with_noise(by="patch", correlation=-0.5), {"network": PATCHES}, "from -0.333 to 1"),
        (with_noise(by="patch", correlation="patch_number / 9"), {"network": PATCHES}, "Give one number, or a matrix"),
        (with_noise(by="patch", correlation="rows(patch_number) / 9"), {"network": PATCHES}, "not symmetric"),
        (with_noise(by="patch", correlation=(1.9 * np.eye(4) - 0.9).tolist()), {"network": PATCHES}, "negative eigenvalue"),
        (with_noise(by="patch", correlation=[[0.25] * 4] * 4), {"network": PATCHES}, "not covariances"),
        (DELAYED, {"outputs": {"y": "delay(final(x), 1)"}}, "inside a reduction"),
        (ode([{"rate": 1, "after": "u", "draw": {"u": "uniform"}, "set": {"x": 1}}], x=(0, 0)), {}, "wait cannot be random"),
        (with_noise(by="patch", correlation=0.5, timescale="patch_number"), {"network": PATCHES}, "share one timescale"),
        (NOISY, {"outputs": {"y": "mean(w)"}}, "add a state with that rate"),
        (NOISY, {"outputs": {"y": "period(x)"}}, "not offered for a model with noise"),
        (NOISY, {"parameters": {"w": 1}}, "w is a noise"),
        (NOISY, {"data": SEEN, "fit": FIT}, "its noise is stochastic"),
        (NOISY | {"events": [{"at": 1, "set": {"x": "w"}}]}, {}, "only a state's rate can read it"),
        (ode(x=(1, 0)) | WHITE | {"flows": {"f": {"to": "x", "rate": "1 + w"}}}, {"time": TIME | {"method": "binomial"}}, "timescale"),
        (ode([{"at": 1, "draw": {"u": {"distribution": "normal", "sd": 2}}, "set": {"x": "u"}}], x=(0, 0)), {}, "standard variate"),
    ],
)  # fmt: skip
def test_what_has_no_meaning_is_refused_by_name(model, tables, words):
    with pytest.raises(InputError, match=words):
        plan_of({"model": model, "time": TIME, **tables})


def test_a_users_own_names_win():
    parameters = {"delay": 0.5, "distance": 2, "rows": 3}
    model = ode(parameters=parameters, x=(0, "distance * rows * delay(t, delay)"))
    network = {"population": [1, 1], "coordinates": {"x": [0, 9], "y": 0}}
    assert_allclose(sweep(model, time=TIME, network=network).x, 6)
    assert_allclose(sweep(ode(x=(0, "delay(t)")), time=TIME, data={"delay": SEEN["seen"]}).x, 4.5)


def test_a_history_may_be_a_data_series_that_ends_at_the_start():
    model = with_history(ode(x=(5, "0"), y=(0, "delay(x, 2)")), x="seen(t + 2)")
    assert_allclose(sweep(model, time={"stop": 3}, data=SEEN).y, 4.5 + 5, 1e-9)


def test_an_equilibrium_ignores_delays_and_noise_and_a_run_may_start_from_it():
    model = ode(x=(0.1, "x * (2 - delay(x, 1)) + s * x * w"), parameters={"s": 0}) | WHITE
    tables = {"model": model, "equilibria": {"e": {"present": ["x"]}}}
    assert set(sweep(**tables).data_vars) == {"status", "e_x", "e_count"}
    result = sweep(
        **tables, time=TIME | {"initial": "e"}, outputs={"level": "e(delay(x, 3))", "low": "trough(x)"}
    )
    assert_allclose([result.level, result.low], 2, 1e-9)
    assert "without its noise" in result.notes


def test_an_equilibrium_counts_one_value_once_for_each_of_its_lags():
    parameters = {"lag": {"by": "kind", "default": [1, 2, 3]}}
    model = ode(parameters=parameters, x=(1, "6 - sum(delay(x, lag))")) | {"groups": {"kind": list("abc")}}
    assert_allclose(sweep(model, equilibria={"e": {"present": ["x"]}}).e_x, 2)


@pytest.mark.slow
def test_a_total_counts_for_an_equilibrium_only_if_none_of_it_is_under_way():
    equilibria, outputs = {"e": {"present": ["I"]}}, {"I": "e(I)"}
    assert_allclose(sweep(SIS, equilibria=equilibria, outputs=outputs).I, 0.51)
    immune = ode(parameters={"lag": 1}, S=(1, "delay(I, lag) - 2 * S * I"), I=(0.01, "2 * S * I - I"))
    with pytest.warns(UserWarning, match="continuum"):
        result = sweep(immune, axes={"lag": [0, 1]}, equilibria=equilibria, outputs=outputs)
    assert_allclose(result.I, [0.51, np.nan])


def test_r0_is_that_of_the_model_without_noise_if_no_infected_state_has_a_delay():
    model = ode(S=(1, "delay(I, 9) - (2 + w) * S * I"), I=(0, "(2 + w) * S * I - I")) | WHITE
    model["reproduction"] = {"infected": ["I"], "new": {"I": "(2 + w) * S * I"}}
    result = sweep(model)
    assert_allclose(result.R0, 2)
    assert "noise has no part in R0" in result.notes


def notes_of(model, **tables):
    return " ".join(plan_of({"model": model, "time": TIME, **tables}).notes)


@pytest.mark.parametrize(("by", "is_noted"), [({}, True), ({"by": "patch"}, False), ({"by": []}, False)])
def test_chance_that_patches_share_by_default_gets_a_note(by, is_noted):
    event = {"at": 1, "draw": {"u": {"distribution": "normal", **by}}, "set": {"x": "u"}}
    assert ("The draw u is one number" in notes_of(ode([event], x=(0, 0)), network=PATCHES)) is is_noted
    assert ("The noise w is one number" in notes_of(with_noise(**by), network=PATCHES)) is is_noted


def test_notes_on_an_idle_history_and_on_readings_within_a_step():
    assert "No delay() reads x" in notes_of(with_history(ode(x=(1, "-x")), x=2))
    assert "No delay()" not in notes_of(with_history(DELAYED, x=2))
    assert "within a step" in notes_of(NOISY, outputs={"y": "at(x, 0.22)"})
    assert "within a step" not in notes_of(NOISY, outputs={"y": "at(x, 0.3) + series(x)"})


def test_a_draw_may_be_fresh_for_each_label():
    draws = {
        "own": {"distribution": "normal", "by": ["patch", "age"]},
        "by_age": {"distribution": "normal", "by": "age"},
    }
    model = ode([{"at": 1, "draw": draws, "set": {"x": "own", "y": "by_age"}}], x=(0, 0), y=(0, 0))
    model["groups"] = {"age": 2}
    model["states"] = {name: x | {"by": "age"} for name, x in model["states"].items()}
    result = sweep(model, network=PATCHES, time=TIME, replicates={"n": 5000})
    assert_allclose(np.cov(result.x.values.reshape(5000, 8).T), np.eye(8), atol=0.07)
    assert_allclose(np.cov(result.y[:, 0].T), np.eye(2), atol=0.07)
    assert_array_equal(result.y[:, 0], result.y[:, 3])


def test_a_model_is_described_with_its_noise_history_and_waits(tmp_path):
    from sweepcore.base.errors import Place

    model = with_history(with_noise("w - delay(x, 1)", timescale=3), x="sin(t)")
    model["events"] = [{"when": "x > 1", "after": 2, "set": {"x": 0}}]
    text = describe(load(model, Place(), tmp_path))
    assert all(words in text for words in ("was sin(t) before", "w: timescale 3", "acting 2 later"))


def test_a_frame_of_correlations_is_read_by_its_labels():
    right = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]], list("abc"), list("abc"))
    tables = {"network": {"patches": list("abc"), "population": 1}, "replicates": {"n": 4}, "time": TIME}
    shuffled, plain = right.loc[list("cab"), list("cab")], right.to_numpy()
    assert_array_equal(*(sweep(with_noise(by="patch", correlation=x), **tables).x for x in (shuffled, plain)))


def test_notes_on_a_flow_without_a_history_and_on_noise_that_events_switch():
    flows = {"flows": {"f": {"from": "x", "rate": "0.1 * delay(x, 1)"}}}
    assert "history = 0" in sweep(ode(x=(1, 0)) | flows, time=TIME).notes
    assert "history" not in sweep(with_history(ode(x=(1, 0)), x=1) | flows, time=TIME).attrs.get("notes", "")
    model = ode([{"every": 0.25, "set": {"on": "1 - on"}}], x=(0, "on * w"), on=(1, 0)) | WHITE
    assert "reads on only in the middle" in sweep(model, time=TIME).notes
