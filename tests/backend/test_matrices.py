"""A sparse matrix as kernels read it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from sweepcore import sweep


@pytest.mark.parametrize("count", [2**16, 2**16 + 1])
def test_the_last_column_is_reached_on_either_side_of_16_bits(count, here):
    """Everyone spends half their time in the next patch."""
    rows = "".join(f"{i},{(i + 1) % count},0.5\n" for i in range(count))
    (here / "ring.csv").write_text(f"origin,destination,share\n{rows}")
    found = sweep(
        {"states": {"x": {"initial": "0 * N", "rate": "visited(patch_number + t)"}}},
        network={
            "population": [10] * count,
            "residence": {"file": "ring.csv", "index_from": 0},
            "remainder": "home",
        },
        time={"stop": 2, "dt": 1, "estimate_error": False},
        outputs={"x": "final(x)"},
    )
    number = np.arange(1, count + 1)
    assert_allclose(found.x, number + np.roll(number, -1) + 2, 1e-13)


def test_one_lane_with_its_rows_sorted_by_length_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr("sweepcore.planner.stepping.computation._LARGE_NETWORK_LINKS", 10)
    random, count = np.random.default_rng(0), 150
    links = np.eye(count) + (random.random((count, count)) < random.uniform(0, 0.1, (count, 1)))
    shares = links / links.sum(axis=1, keepdims=True)
    initial = {"by": "age", "initial": "patch_number * (1 + (age == 'old'))"}
    tables = {
        "model": {"groups": {"age": ["young", "old"]}, "states": {"x": initial | {"rate": "k * visited(x)"}}},
        "network": {"population": [10] * count, "residence": shares},
        "time": {"stop": 1, "dt": 0.02},
    }
    alone, among_many = (sweep(**tables, axes={"k": np.arange(1, n)}).x[0] for n in (2, 12))
    assert alone.equals(among_many)
    assert_allclose(alone, expm(shares) @ np.outer(np.arange(1, count + 1), [1, 2]), 1e-8)
