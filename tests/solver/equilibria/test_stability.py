"""Eigenvalues within conserved totals and on switches, and signs that cannot be known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space

from sweepcore import sweep
from tests.helpers import ode

PREDATOR = ode(
    x=(0.5, "x * (1 - x / K) - x * y / (1 + x)"),
    y=(0.2, "y * (x / (1 + x) - m)"),
    parameters={"K": 2, "m": 0.5},
)


def test_a_threshold_on_the_eigenvalue_traces_the_hopf_curve():
    m = np.array([0.3, 0.5, 0.6])
    result = sweep(
        PREDATOR,
        axes={"m": m, "K": np.linspace(0.2, 7, 12)},
        equilibria={"both": {"present": ["x", "y"]}, "prey": {"absent": "y"}},
        outputs={"prey": "prey(x)", "rate": "invasion(prey)"},
        thresholds={
            "hopf": {"along": "K", "where": "eigenvalue(both) > 0"},
            "exists": {"along": "K", "where": "count(both) > 0"},
        },
    )
    assert_allclose(result.hopf, (1 + m) / (1 - m), 1e-8)
    assert_allclose(result.exists, m / (1 - m), 1e-8)
    assert_allclose(result.prey - result.K, 0, atol=1e-14)
    assert_allclose(result.rate - (result.K / (1 + result.K) - result.m), 0, atol=1e-14)


def test_a_centre_has_a_place_and_a_frequency_but_no_known_stability():
    model = ode(x=(1, "x * (0.7 - 0.3 * y)"), y=(1, "y * (0.1 * x - m)"))
    with pytest.warns(UserWarning, match="too near 0 for its sign to be known at 3 of 3 points"):
        result = sweep(
            model,
            axes={"m": [0.1, 0.3, 1.7]},
            equilibria={"e": {"present": ["x", "y"]}},
            outputs={"x": "e(x)", "rate": "eigenvalue(e)", "turn": "frequency(e)", "holds": "stable(e)"},
        )
    assert_array_equal(result.status, 0)
    assert_allclose(result.x, 10 * result.m, 1e-14)
    assert_allclose(result.turn, np.sqrt(0.7 * result.m), 1e-14)
    assert_array_equal(result.rate, 0)
    assert result.holds.isnull().all()


@pytest.mark.filterwarnings("ignore:the leading eigenvalue")
def test_at_the_epidemic_threshold_itself_there_is_none():
    model = ode(S=("1e7 - 1", "1e-4 * (1e7 - S) - new"), I=(1, "new - 0.3 * I")) | {
        "define": {"new": "0.3 * R * S * I / 1e7"}
    }
    result = sweep(
        model,
        axes={"R": [1 - 1e-9, 1, 1 + 1e-9]},
        equilibria={"endemic": {"present": "I"}, "free": {"absent": "I"}},
        outputs={"number": "count(endemic)", "holds": "stable(free)"},
    )
    assert result.number.values.tolist() == [0, 0, 1]
    assert_array_equal(result.holds, [1, np.nan, 0])


def test_a_total_with_weights_is_kept_only_where_the_parameters_conserve_it():
    """In a closed flask n + x / Y is conserved. With any dilution, the inflow sets it instead."""
    model = ode(n=(3, "D * (5 - n) - n * x / Y + 0.5 * x / Y"), x=(1, "n * x - (0.5 + D) * x"))
    D, Y = np.array([[0], [1e-3], [0.2]]), np.array([0.37, 2e4])
    result = sweep(
        model,
        axes={"D": D[:, 0], "Y": Y},
        equilibria={"e": {"present": "x"}},
        outputs={"x": "e(x)", "rate": "eigenvalue(e)"},
    )
    free = np.where(D, 5, 3 + 1 / Y) - 0.5 - D
    assert_allclose(result.x, Y * free, 1e-12)
    assert_allclose(result.rate, np.where(D, -D, -free), 1e-9)


def test_groups_with_a_total_each_have_the_eigenvalues_of_the_rest():
    sizes, contacts = np.array([300, 700, 50, 4000]), np.random.default_rng(0).uniform(0.1, 1, (4, 4))
    model = {
        "groups": {"age": list("abcd")},
        "parameters": {
            "size": {"by": "age", "default": sizes},
            "C": {"by": ["age", "age"], "default": contacts},
        },
        "states": {name: {"by": "age", "initial": x} for name, x in (("S", "size - 1"), ("I", 1), ("R", 0))},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "S * C @ (I / size)"},
            "recovery": {"from": "I", "to": "R", "rate": "0.5 * I"},
            "waning": {"from": "R", "to": "S", "rate": "0.02 * R"},
        },
    }
    outputs = {name: f"e({name})" for name in "SIR"} | {
        "rate": "eigenvalue(e)",
        "turn": "frequency(e)",
        "new": "e(infection)",
    }
    result = sweep(model, equilibria={"e": {"present": "I"}}, outputs=outputs)
    S, I, R = (result[name].values for name in "SIR")
    force, unit, zero = contacts @ (I / sizes), np.eye(4), np.zeros((4, 4))
    assert_allclose([S + I + R, S * force, 0.02 * R, result.new], [sizes, *[0.5 * I] * 3], 1e-13)
    spread = S[:, None] * contacts / sizes
    jacobian = np.block(
        [
            [-np.diag(force), -spread, 0.02 * unit],
            [np.diag(force), spread - 0.5 * unit, zero],
            [zero, 0.5 * unit, -0.02 * unit],
        ]
    )
    basis = null_space(np.hstack([unit] * 3))
    values = np.linalg.eigvals(basis.T @ jacobian @ basis)
    leading = values[values.real.argmax()]
    assert_allclose([result.rate, result.turn], [leading.real, abs(leading.imag)], 1e-10)


def test_a_stock_rests_on_the_level_at_which_its_harvest_begins():
    model = ode(x=(0.1, "x * (1 - x) - catch")) | {"define": {"catch": "where(x > level, 0.6 * x, 0)"}}
    result = sweep(
        model,
        axes={"level": [0.2, 0.7, 1.5]},
        equilibria={"e": {"present": "x"}},
        outputs={"x": "e(x)", "catch": "e(catch)", "rate": "eigenvalue(e)", "holds": "stable(e)"},
    )
    assert_allclose(result.x, [0.4, 0.7, 1], 1e-14)
    assert_allclose(result.catch, [0.24, 0.21, 0], 1e-14)
    assert_allclose(result.rate, [-0.4, -np.inf, -1], 1e-14)
    assert_array_equal(result.holds, 1)


def test_an_epidemic_held_at_a_policys_threshold_has_the_eigenvalue_of_its_slide():
    """On I = c the infections just replace the recoveries, so S' = 0.01 (1 - S) - c."""
    model = ode(S=(0.99, "0.01 * (1 - S) - new"), I=(0.001, "new - I")) | {
        "define": {"new": "where(I > 0.004, 0.8, 3) * S * I"}
    }
    outputs = {"S": "e(S)", "I": "e(I)", "rate": "eigenvalue(e)", "later": "final(S)"}
    result = sweep(model, equilibria={"e": {"present": "I"}}, time={"stop": 3000}, outputs=outputs)
    assert_allclose([result.S, result.I, result.rate], [0.6, 0.004, -0.01], 1e-12)
    assert_allclose(result.later, 0.6, 1e-6)


def test_a_switch_that_repels_on_both_sides_is_no_equilibrium():
    result = sweep(
        ode(x=(1.2, "where(x > 1, 2, 0.5) - x")),
        equilibria={"all": {"within": {"x": [0, 5]}}},
        outputs={"x": "all(x)"},
    )
    assert_allclose(result.x, [0.5, 2, np.nan], 1e-14)


def test_a_guard_on_an_absent_state_does_not_hide_its_invasion():
    model = ode(S=(1, "1 - S - new"), I=(0, "new - I")) | {
        "define": {"new": "where(I > 0, 3 * S * I / (S + I), 0)"}
    }
    entries = {"free": {"absent": "I"}, "orbit": {"absent": "I", "period": 2}}
    result = sweep(model, equilibria=entries, outputs={name: f"invasion({name})" for name in entries})
    assert_allclose([result.free, result.orbit], 2, 1e-9)


def test_a_model_whose_only_state_is_absent():
    result = sweep(
        ode(x=(1, "r * x * (1 - x) + m")),
        axes={"m": [0, 0.1], "r": [-2, 3]},
        equilibria={"empty": {"absent": "x"}},
        outputs={"number": "count(empty)", "rate": "eigenvalue(empty)"},
    )
    assert_array_equal(result.number, [[1, 1], [0, 0]])
    assert_allclose(result.rate, [[-2, 3], [np.nan] * 2])


@pytest.mark.parametrize("orbit", [{}, {"period": 1}], ids=["equilibrium", "orbit"])
def test_a_model_that_stands_still_is_not_called_stable(orbit):
    with pytest.warns(UserWarning, match="too near 0"):
        result = sweep(
            ode(x=(0.3, "r * x * (1 - x)")),
            axes={"r": [-1, 0, 1]},
            equilibria={"e": {"present": "x", **orbit}},
            outputs={"x": "e(x)", "rate": "eigenvalue(e)", "holds": "stable(e)"},
        )
    assert_allclose([result.x, result.rate, result.holds], [[1, 0.3, 1], [1, 0, -1], [0, np.nan, 1]], 1e-8)
