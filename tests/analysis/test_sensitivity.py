"""Sampled designs, draws from a file, and Sobol indices."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

from sweepcore import InputError, plot, sweep
from tests.helpers import DECAY

UNIT = {"low": 0, "high": 1}


def design(method, seed=1):
    samples = {
        "method": method,
        "n": 256,
        "seed": seed,
        "ranges": {"a": UNIT, "k": {"low": 0.01, "high": 100, "log": True}},
    }
    return sweep(DECAY, axes={"b": [1, 2]}, samples=samples, outputs={"y": "a * b * k"})


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_designs_are_seeded_and_crossed_with_the_axes(method):
    result = design(method)
    assert result.y.dims == ("b", "sample")
    assert_allclose(result.y, result.b * result.a * result.k)
    assert result.equals(design(method))
    assert not result.equals(design(method, seed=2))
    unit = np.array([result.a, (np.log10(result.k) + 2) / 4])
    assert all(len(set((256 * row).astype(int))) == 256 for row in unit) == (method != "random")
    assert qmc.discrepancy(unit.T) < (1e-4 if method == "sobol" else 1e-2)


def test_many_draws_are_not_many_objects(here):
    np.savetxt(
        "draws.csv", np.random.default_rng(0).random((300_000, 2)), "%.6f", ",", header="a,k", comments=""
    )
    sweep(DECAY, outputs={"y": "k"})
    tracemalloc.start()
    result = sweep(DECAY, axes={"draw": {"file": "draws.csv"}}, outputs={"y": "a + k"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result.y, np.loadtxt("draws.csv", delimiter=",", skiprows=1).sum(axis=1))
    # As lists of text, the rows alone would take 190 bytes each.
    assert peak < 300_000 * 180


def test_ishigami_for_each_setting_of_an_axis(command):
    ranges = {name: {"low": -np.pi, "high": np.pi} for name in "abc"}
    result = sweep(
        DECAY,
        axes={"k": [7, 3]},
        samples={"n": 32768, "seed": 1, "ranges": ranges, "sensitivity": ["y"]},
        outputs={"y": "sin(a) + k * sin(b)^2 + 0.1 * c^4 * sin(a)"},
        out="out.nc",
    )
    for k in (7, 3):
        a, b, ac = (1 + 0.02 * np.pi**4) ** 2 / 2, k**2 / 8, 0.01 * np.pi**8 * 8 / 225
        for name, right in (("y_S1", [a, b, 0]), ("y_ST", [a + ac, b, ac])):
            error, interval = (
                abs(result[name].sel(k=k) - np.array(right) / (a + b + ac)),
                result[f"{name}_conf"].sel(k=k),
            )
            assert ((error < 0.01) & (error < interval) & (interval < 0.06)).all()
    assert [figure.get_label() for figure in plot(result)] == ["y", "y_sensitivity"]
    command("export", "out.nc")
    assert_allclose(pd.read_csv("out_sensitivity.csv").y_ST, result.y_ST.values.ravel())


def test_failed_points_and_constant_outputs_are_explained():
    samples = {"n": 64, "ranges": {"a": UNIT}, "sensitivity": "y"}
    with pytest.warns(UserWarning) as caught:
        result = sweep(
            DECAY | {"require": "a * k < 1.5"}, axes={"k": [0, 1, 2]}, samples=samples, outputs={"y": "a * k"}
        )
    assert_allclose(result.y_ST[:, 0], [np.nan, 1, np.nan], 0.2)
    said = " ".join(str(warning.message) for warning in caught)
    assert "1 of 3 settings: some runs failed" in said
    assert "1 of 3 settings: the output does not vary" in said


def test_sensitivity_needs_a_power_of_two():
    with pytest.raises(InputError, match="Make it 1024"):
        sweep(DECAY, samples={"n": 1000, "ranges": {"k": UNIT}, "sensitivity": "y"}, outputs={"y": "k"})
