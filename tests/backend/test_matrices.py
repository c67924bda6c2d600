"""A sparse matrix as kernels read it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
