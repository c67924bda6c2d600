"""Past a Hopf point, the stiff method leaves the equilibrium. The normal form's cycle has the radius sqrt(growth)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import ode

pytestmark = [pytest.mark.usefixtures("narrow_tiles"), pytest.mark.slow]

DEFINE = {
    "to_go": "(1 - (t / 5e4)^4)^6",
    "u": "x - 2 + to_go",
    "v": "y / unit - 2",
    "radial": "g - (g + 0.02) * to_go - u^2 - v^2",
}
STATES = {
    "x": (1.2, "radial * u - 0.4 * v"),
    "y": ("2 * unit", "unit * (radial * v + 0.4 * u)"),
    "z": (1, "1e3 * (x - z)"),
}
MODEL = ode(parameters={"g": 0.1, "unit": 1}, **STATES) | {"define": DEFINE}
TOP = {"top": "peak(z, 49900, 5e4)"}


@pytest.mark.parametrize(
    "time", [{}, {"method": "stiff"}, {"method": "stiff", "estimate_error": False}], ids=str
)
def test_in_any_units(time):
    result = sweep(
        MODEL, axes={"unit": [1, 1e12], "g": [0.04, 0.16]}, time={"stop": 5e4, **time}, outputs=TOP
    )
    assert_allclose(result.top, [[2.2, 2.4]] * 2, 1e-5)


def test_in_one_patch_of_several():
    network = {"population": [1] * 12, "residence": np.eye(12)}
    time, growth = {"stop": 5e4, "method": "stiff", "tolerance": 1e-7}, [0.09] + [-0.01] * 11
    result = sweep(MODEL, network=network, parameters={"g": growth}, time=time, outputs=TOP)
    assert_allclose(result.top, [2.3] + [2] * 11, 1e-4)


def test_an_absent_invader_does_not_hold_back_the_steps():
    model = ode(S=(0.5, "1 - S - 50 * S * I"), I=(0, "50 * S * I - I"))
    result = sweep(model, time={"stop": 1e9, "method": "stiff", "estimate_error": False})
    assert_allclose([result.S, result.I], [1, 0])
