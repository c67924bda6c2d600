"""An [epidemic] table gives a quantity only where the model's own equations have the same."""

import numpy as np
import pytest
from scipy.optimize import brentq

from sweepcore import InputError, sweep
from sweepcore.language.evaluate import Evaluator
from sweepcore.plan.checks import Checker
from sweepcore.plan.job import Job
from tests.helpers import ode, plan_of

ONE_PATCH = {"population": [1000], "residence": [[1]]}
TOWNS = {
    "population": [1000, 30_000, 0, 500],
    "residence": [[0.8, 0.1, 0.1, 0], [0.05, 0.9, 0, 0.05], [0, 0, 1, 0], [0, 0.3, 0, 0.7]],
}
VALUES = {"beta": 0.5, "gamma": 0.2, "sigma": 0.1, "mu": 0.05, "I0": "2 * (patch_number == 1)"}
SIR = {"S": ("N - I0", "-new"), "I": ("I0", "new - gamma * I"), "R": (0, "gamma * I")}
LATENT = {"E": (0, "new - sigma * E"), "I": ("I0", "sigma * E - gamma * I")}
MORTAL = {"S": ("N - I0", "mu * N - new - mu * S"), "I": ("I0", "new - (gamma + mu) * I")}
ALL, R0, GROWTH, SIZE = {"R0", "growth_rate", "final_size"}, {"R0"}, {"growth_rate"}, {"final_size"}


def model(new="beta * exposure(I) * S", table=None, events=(), **changed):
    """The SIR with some states changed, or left out where they are None."""
    states = {name: state for name, state in (SIR | changed).items() if state}
    epidemic = {"beta": "beta", "gamma": "gamma", "I0": "I0"} | (table or {})
    return ode(events, VALUES, **states) | {"define": {"new": new}, "epidemic": epidemic}


def given(tables, network, **more):
    """The quantities that are not refused."""
    names = set()
    for name in ALL:
        try:
            plan_of({"model": tables, "network": network, "outputs": {"y": name}, **more})
            names.add(name)
        except InputError as error:
            assert f"[epidemic] table's {name} " in str(error)
    return names


MODELS = {
    "respelt": (model("S * exposure(I * 2) * beta / 2", I=("I0", "-I / (1 / gamma) + new")), ALL),
    "renamed": (
        model("beta * u * exposure(S)", S=("I0", "new - gamma * S"), u=("N - I0", "0 - new"), I=None, R=None),
        ALL,
    ),
    "counters": (model("S * beta * exposure(I)", C=("I0", "new"), H=(0, "0.1 * I - H * (1 + sin(t))")), ALL),
    "guards": (model("beta * exposure(max(0, I)) * where(S > 0, S, 0)"), ALL),
    "no state for S": (model("beta * exposure(I) * (N - I - R)", S=None), ALL),
    "no state for I": (model("beta * exposure(N - S - R) * S", I=None, R=(0, "gamma * (N - S - R)")), ALL),
    "event on a counter": (model(C=(0, "new"), events=[{"every": 7, "set": {"C": "0"}}]), ALL),
    "fatal cases": (
        model(I=("I0", "new - gamma * I - mu * I"), D=(0, "mu * I"), table={"gamma": "gamma + mu"}),
        ALL,
    ),
    "two alike kinds of case": (
        model(
            "beta * exposure(I + A) * S", I=("I0", "0.3 * new - gamma * I"), A=(0, "0.7 * new - gamma * A")
        ),
        ALL,
    ),
    "latent": (model(**LATENT), R0 | SIZE),
    "latent seeds": (model(E=("I0", "new - sigma * E"), I=(0, LATENT["I"][1])), R0 | SIZE),
    "two stages": (
        model("beta * exposure(I + J) * S", I=("I0", "new - 2 * gamma * I"), J=(0, "2 * gamma * (I - J)")),
        R0 | SIZE,
    ),
    "seeds in the last stage": (
        model("beta * exposure(I + J) * S", I=(0, "new - 2 * gamma * I"), J=("I0", "2 * gamma * (I - J)")),
        R0,
    ),
    "another clock": (model(table={"beta": "2 * beta", "gamma": "2 * gamma"}), R0 | SIZE),
    "deaths": (model(**MORTAL), set()),
    "deaths in the table": (model(**MORTAL, table={"gamma": "gamma + mu"}), R0 | GROWTH),
    "latent with deaths": (
        model(S=MORTAL["S"], E=(0, "new - (sigma + mu) * E"), I=("I0", "sigma * E - (gamma + mu) * I")),
        set(),
    ),
    "births": (model(S=("N - I0", "mu * N - new")), set()),
    "waning": (model(S=("N - I0", "mu * R - new"), R=(0, "gamma * I - mu * R")), R0 | GROWTH),
    "waning without R": (model(S=("N - I0", "mu * (N - S - I) - new"), R=None), R0 | GROWTH),
    "waning in two stages": (
        model(S=("N - I0", "mu * W - new"), W=(0, "mu * (R - W)"), R=(0, "gamma * I - mu * R")),
        R0 | GROWTH,
    ),
    "no immunity": (model(S=("N - I0", "gamma * I - new"), R=None), R0 | GROWTH),
    "no immunity, one state": (model("beta * exposure(I) * (N - I)", S=None, R=None), R0 | GROWTH),
    "reinfection": (
        model(
            I=("I0", "new + 0.1 * exposure(I) * R - gamma * I"), R=(0, "gamma * I - 0.1 * exposure(I) * R")
        ),
        R0 | GROWTH,
    ),
    "relapse": (model(I=("I0", "new - gamma * I + mu * R"), R=(0, "gamma * I - mu * R")), set()),
    "other beta": (model("1.0001 * beta * exposure(I) * S"), set()),
    "no beta": (model(table={"beta": 0}), set()),
    "other gamma": (model(table={"gamma": "sigma"}), set()),
    "density": (model("beta * I * S"), set()),
    "saturation": (model("beta * exposure(I) * S / (1 + 0.001 * I)"), R0 | GROWTH),
    "caution": (model("where(I > 100, 0.5, 1) * beta * exposure(I) * S"), R0 | GROWTH),
    "narrow band": (model("where(300 < I < 310, 0.5, 1) * beta * exposure(I) * S"), R0 | GROWTH),
    "notch": (model("min(1, abs(I - 305) / 5) * beta * exposure(I) * S"), R0 | GROWTH),
    "late limit": (model(I=("I0", "new - gamma * min(I, 0.99 * N)")), R0 | GROWTH),
    "limit out of reach": (model(I=("I0", "new - gamma * min(I, 1e9)")), ALL),
    "large counters": (model("S * beta * exposure(I)", **dict.fromkeys("ABCD", ("5 * N", "new"))), ALL),
    "limited care": (model(I=("I0", "new - gamma * min(I, 50)")), R0 | GROWTH),
    "imports": (model("(beta * exposure(I) + 1e-6) * S"), set()),
    "season": (model("beta * (1 + 0.1 * sin(t)) * exposure(I) * S"), set()),
    "brief closure": (model("beta * (1 - (30 < t < 30.1)) * exposure(I) * S"), set()),
    "steady vaccination": (model(S=("N - I0", "-new - mu * S")), set()),
    "later campaign": (model(S=("N - I0", "-new - mu * S * (t > 20)")), R0 | GROWTH),
    "other seeds": (model(table={"I0": "2 * I0"}), R0 | GROWTH),
    "other infectives": (model(I=("5 * I0", SIR["I"][1])), R0 | GROWTH),
    "immune at first": (model(S=("0.6 * N - I0", "-new"), R=("0.4 * N", "gamma * I")), R0),
    "half as susceptible": (
        model(
            S=("N / 2 - I0", "-new"),
            V=("N / 2", "-0.25 * exposure(I) * V"),
            I=("I0", "new + 0.25 * exposure(I) * V - gamma * I"),
        ),
        set(),
    ),
    "one vaccination": (model(events=[{"at": 10, "set": {"S": "0.5 * S"}}]), R0 | GROWTH),
    "vaccination at once": (model(events=[{"at": 0, "set": {"S": "0.5 * S"}}]), R0),
    "pulse vaccination": (model(events=[{"every": 10, "set": {"S": "0.5 * S"}}]), set()),
    "culls": (model(events=[{"every": 10, "set": {"I": "0.5 * I"}}]), set()),
    "a late import": (model(events=[{"at": 10, "set": {"I": "I + 1"}}]), R0 | GROWTH),
    "a switch in a state": (
        model("b * exposure(I) * S", b=("beta", 0), events=[{"at": 10, "set": {"b": "0.1"}}]),
        set(),
    ),
}


@pytest.mark.parametrize("network", [ONE_PATCH, TOWNS], ids=["one patch", "towns"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_only_what_is_still_right_is_given(name, network):
    tables, right = MODELS[name]
    assert given(tables, network) == right


@pytest.mark.parametrize(
    ("tables", "alone", "linked"),
    [
        (model("beta * S * I / N"), ALL, set()),
        (model("beta * S * I / (S + I + R)"), ALL, set()),
        (model("beta * S * I / P", P=("N", 0)), ALL, set()),
        (model("beta * S * visited(present(I) / present(S + I + R))"), ALL, ALL),
        (model("beta * S * exposure(N * I)", S=("1 - I0 / N", "-new"), I=("I0 / N", SIR["I"][1])), ALL, ALL),
        # The dead no longer dilute contacts.
        (model("beta * S * I / (S + I + R)", R=(0, "0.5 * gamma * I")), R0 | GROWTH, set()),
    ],
)
@pytest.mark.slow
def test_other_ways_to_write_the_force_of_infection(tables, alone, linked):
    network = {"population": [1000, 4000], "residence": [[0.9, 0.1], [0.2, 0.8]]}
    assert (given(tables, ONE_PATCH), given(tables, network)) == (alone, linked)


@pytest.mark.parametrize("name", ["respelt", "latent", "no state for S"])
def test_rates_by_patch_and_extreme_values_still_agree(name):
    tables, right = MODELS[name]
    parameters = {"beta": ["b", 0, 1, "2 * b"], "gamma": ["g", 0.3, 1, 2], "I0": ["i", 1, 0, 0]}
    axes = {"b": [0, 1e-9, 0.5, 1e4], "g": [1e-5, 1, 300], "sigma": [1e-6, 1, 1e5], "i": [0, 1e-6, 1000]}
    for output in right:
        more = {"parameters": parameters, "axes": axes, "outputs": {"y": output}}
        plan = plan_of({"model": tables, "network": TOWNS | {"travel": "min(g, 1)"}, **more})
        evaluate = Evaluator(plan.grid.columns((slice(None),) * 4))
        assert not Checker(Job.unpack(plan.job.pack()).checks)(evaluate).any()


def test_an_seir_has_the_sirs_values():
    result = sweep(model(**LATENT), network=ONE_PATCH, outputs={"R0": "R0", "size": "final_size"})
    size = brentq(lambda z: 1000 - 998 * np.exp(-2.5 * z / 1000) - z, 10, 1000, xtol=1e-12)
    np.testing.assert_allclose([result.R0.item(), result["size"].item()], [2.5, size], 1e-10)


@pytest.mark.parametrize(
    "tables",
    [
        model(**MORTAL),
        model("beta * (1 + mu * cos(t)) * exposure(I) * S"),
        model("where(t > 5, beta - mu, beta) * exposure(I) * S"),
        model(events=[{"every": 10, "set": {"S": "(1 - mu) * S"}}]),
        model(events=[{"at": "1 / mu", "set": {"I": "0"}}]),
    ],
)
def test_only_the_points_that_disagree_are_flagged(tables, monkeypatch):
    monkeypatch.setattr("sweepcore.planner.epidemic.agreement._VALUES_AT_ONCE", 1000)
    with pytest.warns(UserWarning, match=r"6 of 9 points failed as invalid.*\[epidemic\]"):
        result = sweep(
            tables, network=ONE_PATCH, axes={"mu": [0.05, 0, 0.1], "beta": [0.2, 0.4, 1]}, outputs={"y": "R0"}
        )
    np.testing.assert_allclose(result.y, [[np.nan] * 3, [1, 2, 5], [np.nan] * 3], 1e-12)


def test_the_baseline_is_held_to_its_own_values():
    tables = {"model": model(**MORTAL), "network": ONE_PATCH, "outputs": {"y": "baseline(R0)"}}
    assert sweep(**tables, baseline={"mu": 0}).y.item() == pytest.approx(2.5)
    with pytest.raises(InputError, match=r"in the control, the \[epidemic\]"):
        sweep(**tables, parameters={"mu": 0}, baseline={"mu": 0.1})


@pytest.mark.parametrize(
    ("name", "output", "words"),
    [
        ("deaths", "R0", "a case causes 0.8 times"),
        ("latent", "growth_rate", "stages I, E"),
        ("waning", "theta", "S changes other than by infection"),
        ("other seeds", "R_star", "S does not start at N - I0"),
        ("one vaccination", "final_size_after(3)", "event 1 changes S"),
        ("season", "R0", "change in time"),
    ],
)
def test_a_refusal_says_what_disagrees(name, output, words):
    with pytest.raises(InputError, match=rf"\[epidemic\].*{words}"):
        sweep(MODELS[name][0], network=ONE_PATCH, outputs={"y": output})


def test_a_table_that_no_output_reads_is_not_checked():
    result = sweep(model(**MORTAL), network=ONE_PATCH, outputs={"y": "beta / (gamma + mu)"})
    assert result.y.item() == pytest.approx(2)


def test_the_built_in_model_needs_no_checks():
    outputs = {name: name for name in ALL}
    tables = {"model": "metapopulation_sir", "network": TOWNS, "axes": {"beta": [1, 2]}, "outputs": outputs}
    assert [check for check in plan_of(tables).job.checks if "[epidemic]" in check.cause] == []


@pytest.mark.parametrize(
    ("tables", "axis", "wrong"),
    [
        (model(**LATENT), {"sigma": np.linspace(0, 1, 51)}, [0]),
        (model(E=(0, "new - mu * mu * E"), I=("I0", "mu * mu * E - gamma * I")), {"mu": range(-9, 42)}, [9]),
        (model("where(mu == 17, 1, beta) * exposure(I) * S"), {"mu": range(51)}, [17]),
        (model("(beta + exp(-99 * (mu - 17)^2)) * exposure(I) * S"), {"mu": range(51)}, [17]),
        (model(**MORTAL), {"case": {f"c{i}": {"mu": 0.1 * (i == 17)} for i in range(51)}}, [17]),
    ],
)
def test_one_value_that_disagrees_is_found_in_a_large_sweep(tables, axis, wrong):
    beta = np.linspace(0.1, 0.9, 40)
    with pytest.warns(UserWarning, match=r"40 of 2,040 points.*\[epidemic\]"):
        result = sweep(tables, network=ONE_PATCH, axes=axis | {"beta": beta}, outputs={"y": "R0"})
    right = np.tile(beta / 0.2, (51, 1))
    right[wrong] = np.nan
    np.testing.assert_allclose(result.y, right, 1e-12)
