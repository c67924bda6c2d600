"""Random models against SciPy's root finders and LAPACK's eigenvalues, with Jacobians by complex steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from sweepcore import function
from sweepcore.solver.equilibria.eigenvalues import eigenvalues
from tests.helpers import ode

POINTS, STARTS = 12, 25


def random_web(seed):
    """A web of 2 to 5 species with saturating links and immigration, as a model and as a function of (x, k)."""
    random = np.random.default_rng(seed)
    size = 2 + seed % 4
    growth, crowding = random.uniform(-0.3, 1, size), random.uniform(0.2, 1, size)
    links = random.normal(0, 1, (size, size)) * (random.uniform(size=(size, size)) < 0.7) * (1 - np.eye(size))
    halves, units = random.uniform(0.2, 2, (size, size)), 10 ** random.uniform(-3, 3, size)
    inflow = random.uniform(0, 0.05, size) * (random.uniform(size=size) < 0.3)

    def rates(x, k):
        u = x / units
        return x * (growth - crowding * u + k * (links * u / (halves + u)).sum(axis=1)) + inflow * units

    states = {}
    for i in range(size):
        terms = "".join(
            f" + k * {links[i, j]!s} * u{j} / ({halves[i, j]!s} + u{j})" for j in range(size) if links[i, j]
        )
        rate = f"x{i} * ({growth[i]!s} - {crowding[i]!s} * u{i}{terms}) + {inflow[i] * units[i]!s}"
        states[f"x{i}"] = (float(units[i] * random.uniform(0.1, 3)), rate)
    model = ode(parameters={"k": 1}, **states) | {
        "define": {f"u{i}": f"x{i} / {units[i]!s}" for i in range(size)}
    }
    return model, rates, units


def jacobian(rates, x, k):
    return np.transpose([rates(x + 1e-40j * unit, k).imag * 1e40 for unit in np.eye(len(x))])


def scipy_roots(rates, units, k, random):
    """The distinct positive roots that SciPy finds from many starts, on the rates per head in logarithms."""
    roots = []
    for _ in range(STARTS):
        with np.errstate(all="ignore"):
            found = optimize.root(
                lambda u: rates(x := units * np.exp(u), k) / x,
                random.normal(-0.5, 1.5, len(units)),
                tol=1e-13,
            )
        x = units * np.exp(found.x)
        if (
            abs(found.fun).max() < 1e-11
            and (found.x > -15).all()
            and not any(np.allclose(x, y, 1e-6, 0) for y in roots)
        ):
            roots.append(x)
    return roots


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 14))])
def test_no_root_of_scipys_is_missed_and_each_one_reported_is_a_root(seed):
    model, rates, units = random_web(seed)
    names, k = list(model["states"]), np.linspace(0.05, 2, POINTS)
    box = {name: [0, 50 * float(unit)] for name, unit in zip(names, units, strict=True)}
    entries = {"one": {"present": names}, "all": {"present": names, "within": box, "most": 6}}
    outputs = {f"{entry}_{x}": f"{entry}({x})" for entry in entries for x in names}
    outputs |= {
        f"{entry}_{x}": f"{x}({entry})" for entry in entries for x in ("count", "eigenvalue", "frequency")
    }
    found = function(model, ["k"], equilibria=entries, outputs=outputs)(k=k)
    assert_array_equal(found["status"], 0)
    assert_array_equal(found["one_count"], found["all_count"] > 0)
    for point in range(POINTS):
        values = {
            name: np.r_[found[f"all_{name}"][point], found[f"one_{name}"][point]]
            for name in (*names, "eigenvalue", "frequency")
        }
        ours = np.transpose([values[name] for name in names])
        for root in scipy_roots(rates, units, k[point], np.random.default_rng(point)):
            assert np.isclose(ours[:-1], root, 1e-7, 0).all(axis=1).any()
        for i in np.flatnonzero(np.isfinite(ours[:, 0])):
            assert abs(rates(ours[i], k[point]) / ours[i]).max() < 1e-12
            spectrum = np.linalg.eigvals(jacobian(rates, ours[i], k[point]))
            leading = spectrum[spectrum.real.argmax()]
            assert_allclose(
                [values["eigenvalue"][i], values["frequency"][i]],
                [leading.real, abs(leading.imag)],
                1e-9,
                1e-11,
            )


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_small_matrices_have_the_eigenvalues_that_they_were_made_from(size):
    random = np.random.default_rng(size)
    values = -(10 ** random.uniform(-4, 2, (4000, size))) * random.choice([1, 1, -1], (4000, size)) + 0j
    blocks = values.real[:, :, None] * np.eye(size)
    if size > 1:
        blocks[::2, 1, 1], turn = blocks[::2, 0, 0], 10 ** random.uniform(-3, 1, 2000)
        blocks[::2, 0, 1], blocks[::2, 1, 0] = turn, -turn
        values[::2, 1], values[::2, 0] = values[::2, 0] - 1j * turn, values[::2, 0] + 1j * turn
    basis = np.linalg.qr(random.normal(size=(4000, size, size))).Q * 10 ** random.uniform(
        -5, 5, (4000, size, 1)
    )
    with np.errstate(all="ignore"):
        real, imaginary = eigenvalues(np.moveaxis(basis @ blocks @ np.linalg.inv(basis), 0, -1))
    gaps = abs((real + 1j * imaginary).T[:, :, None] - values[:, None]).min(axis=1)
    assert (gaps.max(axis=1) < 1e-10 * abs(values).max(axis=1)).all()
