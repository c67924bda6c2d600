"""R0 and the growth rate under seasons and pulses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sweepcore import InputError, sweep
from tests.helpers import ode, precisely

OUTPUTS = {"R0": "R0", "growth": "growth_rate"}


def pulsed_sir(rate="365 * S * I / N", **keys):
    model = ode(
        [{"every": "T", "set": {"S": "(1 - p) * S", "R": "R + p * S"}}],
        {"p": 0.5, "T": 4},
        S=(10, "0.02 * N - new - 0.02 * S"),
        I=(0, "new - 36.52 * I"),
        R=(90, "36.5 * I - 0.02 * R"),
    )
    return model | {
        "define": {"N": "S + I + R", "new": rate},
        "reproduction": {"infected": "I", "new": {"I": "new"}, "period": "T"} | keys,
    }


def test_pulse_vaccination_has_the_mean_of_the_susceptible_share():
    """Shulgin, Stone and Agur (1998). Over 40 years the infected fall by far more than a double can hold, and then recover."""
    p, T = np.array([[0], [0.1], [0.8], [1]]), np.array([1, 4, 40])
    result = sweep(pulsed_sir(), axes={"p": p[:, 0], "T": T}, outputs=OUTPUTS)
    decay = np.exp(-0.02 * T)
    susceptible = 1 - p / (1 - (1 - p) * decay) * (1 - decay) / (0.02 * T)
    assert_allclose(result.R0, 365 * susceptible / 36.52, 1e-8)
    assert_allclose(result.growth, 365 * susceptible - 36.52, 1e-8)


@pytest.mark.slow
def test_a_seasonal_vector_borne_disease_by_age_against_scipy():
    contacts, survival = np.array([[2, 0.5], [0.3, 1]]), 0.6

    def spectral_radius(share):
        def rates(t, x):
            vectors = 3 / 2 + (2 * np.cos(2 * np.pi * t) + 2 * np.pi * np.sin(2 * np.pi * t)) / (
                4 + 4 * np.pi**2
            )
            hosts, infectious = x[:2], x[2]
            return [
                *(share * contacts @ [1, 1] * infectious - hosts),
                share * vectors * hosts.sum() - 2 * infectious,
            ]

        columns = [precisely(rates, unit, [0, 1]) * [1, 1, survival] for unit in np.eye(3)]
        return abs(np.linalg.eigvals(columns)).max()

    model = {
        "groups": {"age": ["young", "old"]},
        "parameters": {"C": {"by": ["age", "age"], "default": contacts}},
        "define": {"bites": "(C @ 1) * V", "meals": "M * sum(H)"},
        "states": {
            "H": {"by": "age", "initial": 0, "rate": "bites - H"},
            "M": {"initial": 1, "rate": "3 + cos(2 * pi * t) - 2 * M - meals"},
            "V": {"initial": 0, "rate": "meals - 2 * V"},
        },
        "events": [{"every": 1, "set": {"V": f"{survival} * V"}}],
        "reproduction": {"infected": ["H", "V"], "new": {"H": "bites", "V": "meals"}, "period": 1},
    }
    result = sweep(model, outputs=OUTPUTS)
    share = brentq(lambda share: spectral_radius(share) - 1, 0.01, 10, xtol=1e-13)
    assert_allclose([result.R0, result.growth], [1 / share, np.log(spectral_radius(1))], 1e-8)


@pytest.mark.slow
def test_hosts_that_begin_far_below_their_capacity_are_taken_at_it():
    model = ode(S=(1, "S * (1 - S / 500) - b * S * I"), I=(0, "b * S * I - I"))
    model["reproduction"] = {"infected": "I", "new": {"I": "b * S * I"}, "period": 1}
    assert_allclose(sweep(model, axes={"b": [0, 0.01]}, outputs=OUTPUTS).R0, [0, 5], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("new", "loss", "words"),
    [
        ("(1 + 2 * cos(2 * pi * t)) * I", "I", "new infections are 0 or more"),
        ("2 * I", "0 * I", "would not die out"),
    ],
)
def test_a_point_without_a_meaningful_number_fails(new, loss, words):
    model = ode(I=(0, f"{new} - {loss}")) | {
        "reproduction": {"infected": "I", "new": {"I": new}, "period": 1}
    }
    with pytest.warns(UserWarning, match=words):
        assert np.isnan(sweep(model, outputs={"R0": "R0"}).R0)


def test_the_period_must_be_the_models():
    with pytest.raises(
        InputError, match=r"reproduction\.period: the period is 6, but an event fires every 4"
    ):
        sweep(pulsed_sir(period=6), outputs=OUTPUTS)
