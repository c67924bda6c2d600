"""Equilibria on networks too large for whole matrices, against NumPy's dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sweepcore import InputError, sweep
from sweepcore.backend.kernel import Interrupt
from sweepcore.solver.equilibria import large
from sweepcore.solver.equilibria.rightmost import rightmost_eigenvalue
from tests.helpers import ode

PATCHES = 130
RANDOM = np.random.default_rng(3)
SIZES, BETA = RANDOM.uniform(100, 1e5, PATCHES), RANDOM.uniform(0.2, 1, PATCHES)
LINKS = RANDOM.uniform(size=(PATCHES, PATCHES)) * (RANDOM.uniform(size=(PATCHES, PATCHES)) < 0.04) + np.eye(
    PATCHES
)
# The last patch is cut off, and the infection cannot persist there.
LINKS[-1, :-1] = LINKS[:-1, -1] = 0
BETA[-1] = 0.1
SHARES = LINKS / LINKS.sum(axis=1, keepdims=True)
NETWORK = {"population": SIZES, "residence": SHARES}
EXPOSURE = SHARES @ np.diag(1 / (SHARES.T @ SIZES)) @ SHARES.T
SIRS = ode(S=("N - I0", "0.01 * R - new"), I=("I0", "new - 0.25 * I"), R=(0, "0.25 * I - 0.01 * R")) | {
    "parameters": {"I0": "patch_number == 1", "beta": BETA, "k": 1},
    "define": {"new": "k * beta * exposure(I) * S"},
}


@pytest.fixture(params=["whole", "sparse"])
def eigenvalue_method(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(large, "_LARGEST_WHOLE", 0)


@pytest.mark.usefixtures("eigenvalue_method")
def test_an_endemic_state_with_a_total_in_each_patch():
    outputs = {name: f"endemic({name})" for name in "SIR"} | {
        "rate": "eigenvalue(endemic)",
        "number": "count(endemic)",
        "invades": "invasion(free)",
    }
    entries = {"endemic": {"present": "I"}, "free": {"absent": "I"}}
    result = sweep(SIRS, network=NETWORK, axes={"k": [1, 0.1]}, equilibria=entries, outputs=outputs)
    assert result.number.values.tolist() == [1, 0]
    S, I, R = (result[name].values[0] for name in "SIR")
    force, unit = BETA * (EXPOSURE @ I), np.eye(PATCHES)
    assert (I[:-1] > 0).all()
    assert I[-1] == 0
    assert_allclose([S + I + R, force * S, 0.01 * R], [SIZES, 0.25 * I, 0.25 * I], 1e-11)
    spread = (BETA * S)[:, None] * EXPOSURE
    within_totals = np.block([[spread - np.diag(force + 0.25), -np.diag(force)], [0.25 * unit, -0.01 * unit]])
    assert_allclose(result.rate[0], np.linalg.eigvals(within_totals).real.max(), 1e-8)
    growth = np.linalg.eigvals((BETA * SIZES)[:, None] * EXPOSURE).real.max()
    assert_allclose(result.invades, growth * result.k - 0.25, 1e-8)


@pytest.mark.usefixtures("eigenvalue_method")
def test_movement_conserves_one_total_for_each_linked_set_of_patches():
    rates = LINKS + LINKS.T * 0.3 - 1.3 * np.diag(np.diag(LINKS))
    generator = rates.T - np.diag(rates.sum(axis=1))
    model = {
        "parameters": {"M": {"by": ["patch", "patch"], "default": rates}},
        "states": {"x": {"initial": "N"}},
        "flows": {"travel": {"from": "x", "to": "x", "move": "M", "rate": "x"}},
    }
    result = sweep(
        model,
        network={"population": SIZES},
        equilibria={"e": {}},
        outputs={"x": "e(x)", "rate": "eigenvalue(e)"},
    )
    values, vectors = np.linalg.eig(generator[:-1, :-1])
    order = np.argsort(-values.real)
    spread = vectors[:, order[0]].real
    assert_allclose(result.x, [*spread * SIZES[:-1].sum() / spread.sum(), SIZES[-1]], 1e-10)
    assert_allclose(result.rate, values[order[1]].real, 1e-8)


@pytest.mark.slow
@pytest.mark.usefixtures("eigenvalue_method")
def test_each_patch_may_rest_on_its_own_switch():
    model = ode(
        x=("0.1 * N", "x * (1 - x / N) - beta * x * (x > 0.5 * N)"),
        y=(0, "0.001 * visited(x) - 0.1 * y"),
        parameters={"beta": BETA},
    )
    result = sweep(
        model,
        network=NETWORK,
        equilibria={"e": {"present": "x"}},
        outputs={"x": "e(x)", "rate": "eigenvalue(e)"},
    )
    assert_allclose(result.x, SIZES * np.maximum(1 - BETA, 0.5), 1e-12)
    assert_allclose(result.rate, -0.1, 1e-8)


@pytest.mark.parametrize("outlier", [-0.9e-4 + 3e-3j, 1e-6 + 1e-3j, 2 + 40j, -0.5e-4 + 0j])
@pytest.mark.slow
def test_the_rightmost_eigenvalue_is_found_far_from_the_nearest_to_zero(outlier):
    random = np.random.default_rng(0)
    values = [outlier, -1e-4, *(-1e-4 * random.uniform(1, 3, 500) + 1j * random.uniform(0, 5e-3, 500))]
    values += list(-(10 ** random.uniform(-3, 2, 200)) + 0j)
    matrix = sparse.block_diag(
        [[[x.real, 3 * x.imag], [-x.imag / 3, x.real]] for x in np.array(values)], "csc"
    )
    found = rightmost_eigenvalue(matrix, np.arange(matrix.shape[0]), 100, Interrupt())
    assert_allclose([found.real, abs(found.imag)], [outlier.real, outlier.imag], 1e-6, 1e-12)


@pytest.mark.parametrize(
    ("patches", "entry", "words"),
    [
        (7000, {}, "21,000 entries, and the limit for an equilibrium is 20,000"),
        (70, {"period": 1}, "210 entries, and the limit for an orbit is 200"),
        (34, {"within": {"I": [0, 1]}}, "102 entries, and the limit for the search of a box is 100"),
    ],
)
def test_too_large_a_problem_is_refused(patches, entry, words):
    model = SIRS | {"parameters": {"I0": 1}, "define": {"new": "S * I / N"}}
    with pytest.raises(InputError, match=words):
        sweep(
            model, network={"population": [10] * patches}, equilibria={"e": entry}, outputs={"n": "count(e)"}
        )
