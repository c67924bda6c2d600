"""Rt within reductions, against the eigenvalues of F V⁻¹ along SciPy's solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from sweepcore import InputError, sweep
from tests.helpers import ode


def radius(new, transitions):
    return abs(np.linalg.eigvals(new @ np.linalg.inv(transitions))).max()


def with_table(model, infected, **new):
    return model | {"reproduction": {"infected": infected, "new": new}}


@pytest.mark.parametrize(
    "model",
    [
        ode(S=(900, "-new"), I=(100, "new - 0.2 * I"), R=(0, "0.2 * I")) | {"define": {"N": "S + I + R"}},
        ode(I=(100, "new - 0.2 * I"), R=(0, "0.2 * I"), parameters={"N": 1000})
        | {"define": {"S": "N - I - R"}},
        ode(I=(100, "new - 0.2 * I"), parameters={"N": 1000}) | {"define": {"S": "N - I"}},
    ],
    ids=["summed", "by difference", "no immunity"],
)
def test_the_infected_count_in_the_population(model):
    model = with_table(
        model | {"define": model["define"] | {"new": "where(t < 12, 0.6, 0.3) * S * I / N"}}, "I", I="new"
    )
    result = sweep(model, time={"stop": 20, "save_every": 1}, outputs={"Rt": "series(Rt)", "S": "series(S)"})
    assert_allclose(result.Rt, np.where(result.time < 12, 3, 1.5) * result.S / 1000, 1e-13)


@pytest.mark.parametrize("ages", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_an_seir_model_with_ageing_and_a_recovery_that_changes(ages, stepping):
    contacts = np.random.default_rng(1).uniform(0, 1.2 / ages, (ages, ages))
    ageing = 0.03 * (np.eye(ages, k=-1) - np.diag([1] * (ages - 1) + [0]))
    unit, zero = np.eye(ages), np.zeros((ages, ages))

    def rates(t, x):
        S, E, I = x.reshape(3, ages)
        new = S * (contacts @ I)
        return np.r_[-new, new - 0.5 * E, 0.5 * E - (0.2 + 0.001 * t) * I + ageing @ I]

    solution = solve_ivp(
        rates, (0, 60), np.repeat([0.99, 0, 0.01], ages), "DOP853", rtol=1e-13, atol=1e-15, dense_output=True
    ).sol

    def expected(t):
        new = np.block([[zero, solution(t)[:ages, None] * contacts], [zero, zero]])
        return radius(new, np.block([[0.5 * unit, zero], [-0.5 * unit, (0.2 + 0.001 * t) * unit - ageing]]))

    model = {
        "groups": {"age": list("abcde")[:ages]},
        "parameters": {"C": {"by": ["age", "age"], "default": contacts}},
        "states": {name: {"by": "age", "initial": x} for name, x in (("S", 0.99), ("E", 0), ("I", 0.01))},
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": "S * C @ I"},
            "onset": {"from": "E", "to": "I", "rate": "0.5 * E"},
            "recovery": {"from": "I", "rate": "(0.2 + 0.001 * t) * I"},
            "ageing": {"from": "I", "to": "I", "move": "age", "rate": "0.03 * I"},
        },
    }
    outputs = {"Rt": "series(Rt)", "turn": "first_time(Rt < 1)", "mean": "mean(Rt)", "top": "peak(Rt)"}
    result = sweep(
        with_table(model, ["I", "E"], E="infection"),
        time={"stop": 60, "save_every": 10, **stepping},
        outputs=outputs,
    )
    assert_allclose(result.Rt, list(map(expected, result.time.values)), 1e-8)
    turn = brentq(lambda t: expected(t) - 1, 0, 60)
    assert_allclose(
        [result.turn, result["mean"], result.top], [turn, quad(expected, 0, 60)[0] / 60, expected(0)], 1e-7
    )


@pytest.mark.slow
def test_hosts_by_age_and_one_vector_on_a_network():
    """The states have unlike dimensions, and the matrix is periodic."""
    shares, bites = np.array([[0.8, 0.2], [0.4, 0.6]]), np.array([1, 2, 0.5])
    model = {
        "groups": {"age": list("abc")},
        "parameters": {"b": {"by": "age", "default": bites}},
        "define": {"bitten": "b * S * visited(V)", "fed": "30 * present(sum(H, age))"},
        "states": {
            "S": {"by": "age", "initial": 1, "rate": "-bitten"},
            "H": {"by": "age", "initial": 0.001, "rate": "bitten - H"},
            "V": {"initial": 0, "rate": "fed - 20 * V"},
        },
    }
    result = sweep(
        with_table(model, ["H", "V"], H="bitten", V="fed"),
        network={"population": [1, 1], "residence": shares},
        time={"stop": 4, "save_every": 1},
        outputs={"Rt": "series(Rt)", "S": "series(S)", "R0": "R0"},
    )
    expected = [
        np.sqrt(radius((S @ bites)[:, None] * shares @ shares.T * 1.5, np.eye(2)))
        for S in np.moveaxis(result.S.values, -1, 0)
    ]
    assert_allclose(result.Rt, expected, 1e-12)
    assert_allclose(result.R0, expected[0], 1e-12)


def test_it_is_1_at_an_endemic_equilibrium_with_its_own_parameters():
    model = ode(S=(1, "1 - S - bites"), H=(0.1, "bites - H"), V=(0, "b * H - 2 * V"), parameters={"b": 0})
    model = with_table(model | {"define": {"bites": "3 * S * V"}}, ["H", "V"], H="bites", V="b * H")
    entries = {
        "endemic": {"present": "H", "parameters": {"b": 4}},
        "free": {"absent": ["H", "V"], "parameters": {"b": 4}},
    }
    result = sweep(model, equilibria=entries, outputs={name: f"{name}(Rt)" for name in entries})
    assert_allclose([result.endemic, result.free], [1, np.sqrt(6)], 1e-12)


@pytest.mark.slow
def test_it_follows_a_random_run():
    flows = {"bitten": {"from": "S", "to": "H", "rate": "0.01 * S * V"}, "fed": {"to": "V", "rate": "4 * H"}}
    flows |= {"cured": {"from": "H", "rate": "H"}, "dead": {"from": "V", "rate": "V"}}
    model = {"states": {"S": {"initial": 100}, "H": {"initial": 5}, "V": {"initial": 0}}, "flows": flows}
    result = sweep(
        with_table(model, ["H", "V"], H="bitten", V="fed"),
        replicates={"n": 4},
        time={"stop": 10, "method": "gillespie", "save_every": 1},
        outputs={
            "Rt": "series(Rt)",
            "S": "series(S)",
            "turn": "first_time(Rt < 0.99)",
            "few": "first_time(S < 25)",
        },
    )
    assert_allclose(result.Rt, np.sqrt(0.04 * result.S), 1e-12)
    assert_allclose(result.turn, result.few)


def test_a_models_own_name_wins_and_misuse_is_explained():
    model = with_table(ode(S=(1, "-S * I"), I=(0.1, "S * I - I")), "I", I="S * I")
    assert sweep(model | {"parameters": {"Rt": 5}}, time={"stop": 1}, outputs={"y": "final(Rt)"}).y == 5
    with pytest.raises(InputError, match=r"Rt changes during a run.*series\(Rt\)"):
        sweep(model, time={"stop": 1}, outputs={"y": "Rt"})
    with pytest.raises(InputError, match=r"needs a model with a \[reproduction\] table"):
        sweep(ode(x=(1, "-x")), time={"stop": 1}, outputs={"y": "final(Rt)"})
    with pytest.raises(InputError, match="101 entries, and the limit for Rt is 100"):
        sweep(model, network={"population": [1] * 101}, time={"stop": 1}, outputs={"y": "final(Rt)"})
