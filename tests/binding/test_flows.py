"""Flows as terms of the differential equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from sweepcore import InputError, Model, sweep
from tests.distributions import jumps
from tests.helpers import precisely

TIME = {"stop": 2, "dt": 0.005}


def test_flows_add_to_the_states_own_rates(stepping):
    states = {"P": {"initial": 3, "rate": "0.1"}, "D": 0, "L": 0}
    model = jumps(
        states, pairing={"change": {"P": -2, "D": "size"}, "rate": "P * P / 2"}, loss=("D", "L", "D")
    )
    outputs = {
        "p": "final(P)",
        "d": "final(D)",
        "lost": "count(loss)",
        "rate": "final(pairing)",
        "late": "count(loss, 1, 2)",
    }
    outputs |= {"weekly": "series(change(count(loss)))", "l": "series(change(L))"}
    result = sweep(
        model, parameters={"size": 1.5}, time={"stop": 2, "save_every": 1, **stepping}, outputs=outputs
    )
    right = precisely(lambda t, x: [0.1 - x[0] ** 2, 0.75 * x[0] ** 2 - x[1], x[1]], [3, 0, 0], [0, 2])
    assert_allclose([result.p, result.d, result.lost, result.rate], [*right, right[0] ** 2 / 2], 1e-7)
    assert_allclose([*result.weekly, result.late], [*result.l, result.l[2]], 1e-9)


@pytest.mark.slow
def test_a_flow_may_read_its_own_total():
    model = jumps({"S": 100, "V": 0}, dose=("S", "V", "where(count(dose) < 15, 10, 0)"))
    assert_allclose(sweep(model, time=TIME).V, 15, 1e-12)


def test_flows_move_along_groups_and_add_up_across_them():
    hops = np.random.default_rng(1).uniform(size=(4, 4))
    model = jumps(
        {"X": {"by": ["site", "age"], "initial": "(site == 1) * (age == 1)"}, "D": 0},
        ageing={"from": "X", "to": "X", "move": "age", "rate": "X"},
        hop={"from": "X", "to": "X", "move": "M", "rate": "X"},
        death=("X", "D", "0.2 * X"),
    )
    model |= {
        "groups": {"site": 4, "age": 3},
        "parameters": {"M": {"by": ["site", "site"], "default": hops.tolist()}},
    }
    result = sweep(model, time=TIME)
    ages = np.append(stats.poisson(2).pmf([0, 1]), stats.poisson(2).sf(1))
    sites = linalg.expm(2 * (hops - np.diag(hops.sum(axis=1))))[0]
    assert_allclose(result.X, np.outer(sites, ages) * np.exp(-0.4), 1e-8)
    assert_allclose(result.D, -np.expm1(-0.4), 1e-8)


def test_an_epidemic_table_is_held_against_the_flows():
    model = jumps(
        {"S": "N - 1", "I": 1}, infection=("S", "I", "2 * exposure(I) * S"), recovery=("I", "", "g * I")
    )
    tables = {"network": {"population": [100], "residence": [[1]]}, "outputs": {"R0": "R0"}}
    model["epidemic"] = {"beta": 2, "gamma": 0.5, "I0": 1}
    assert_allclose(sweep(model, parameters={"g": 0.5}, **tables).R0, 4)
    with pytest.raises(InputError, match="times the cases"):
        sweep(model, parameters={"g": 1}, **tables)


def test_a_model_prints_its_flows_as_equations():
    events = [{"name": "storm", "rate": "0.1", "draw": {"u": "uniform"}, "set": {"P": "u * P"}}]
    flows = {
        "pairing": {"change": {"P": -2, "D": 1}, "rate": "P * P"},
        "loss": ("D", "", "D * (count(loss) < 9)"),
    }
    text = str(Model(jumps({"P": 3, "D": {"initial": 0, "rate": "1"}}, events, **flows)))
    for line in (
        "P' = -2 * pairing ",
        "D' = 1 + pairing - loss ",
        "pairing = P * P ",
        "(D →)",
        "at the rate 0.1",
        "u ~ uniform",
    ):
        assert line in text


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ({"rate": 1}, "from, to or change"),
        ({"from": "Q", "rate": 1}, r"flows\.f\.from.*'Q' is not a state"),
        ({"to": "A[age=1]", "rate": 1}, "Pick a label in the rate"),
        ({"form": "X", "rate": 1}, "unknown key.*'from'"),
        ({"from": "X"}, r"flows\.f\.rate.*missing"),
        ({"from": "X", "to": "X", "rate": 1}, "to itself"),
        ({"from": "X", "change": {"X": 1}, "rate": 1}, "in one place"),
        ({"change": {"X": "X"}, "rate": 1}, "known before"),
        ({"from": "X", "to": "A", "rate": "X"}, "only some of the flow's states are by age"),
        ({"from": "X", "rate": "A"}, "by age"),
        ({"from": "X", "to": "A", "move": "age", "rate": "A"}, "both from and to must be by age"),
        ({"from": "A", "to": "A", "move": "2", "rate": "A"}, "name of a group"),
        ({"to": "X", "rate": "f"}, "circle"),
        ({"to": "X", "rate": "count(X)"}, "only in .outputs."),
    ],
)
def test_a_faulty_flow_is_refused(flow, words):
    model = jumps({"X": 1, "A": {"by": "age", "initial": 1}}, f=flow) | {"groups": {"age": 2}}
    with pytest.raises(InputError, match=words):
        sweep(model, time=TIME)


def test_a_flows_name_is_its_own():
    model = jumps({"X": 1}, death=("X", "", "X"))
    for more, tables in (
        ({"parameters": {"death": 1}}, {}),
        ({"events": [{"name": "death", "at": 1}]}, {}),
        ({}, {"axes": {"death": [1]}}),
    ):
        with pytest.raises(InputError, match="flow"):
            sweep(model | more, time=TIME, **tables)


def test_a_parameter_cannot_count_a_flow():
    model = {
        "parameters": {"a": "count(d)"},
        "states": {"x": {"initial": 10}},
        "flows": {"d": {"from": "x", "rate": "a"}},
    }
    with pytest.raises(InputError, match="changes during a run"):
        sweep(model, time={"stop": 1})
