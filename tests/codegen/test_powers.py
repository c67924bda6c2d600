"""Real powers in a rate, which are written as exponentials."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from tests.helpers import ode


@pytest.mark.filterwarnings("ignore:.*diverged")
def test_they_agree_with_numpy_for_every_kind_of_base(kernel_form):
    bases, exponents = [-2.5, -1, 0, 1e-100, 0.3, 1, 7e9], [-2, -0.5, 0, 0.01, 0.9, 1, 2, 3]
    rate = "3 * x^a * exp(-y) * (2 + y)^a"
    model = ode(x=("base", 0), y=(0.5, 0), z=(0, rate))
    model["events"] = [{"at": 1, "set": {"x": 0, "y": 0}}]
    time = {"stop": 1, "dt": 1, "estimate_error": False}
    result = sweep(model, axes={"base": bases, "a": exponents}, time=time, outputs={"z": "final(z)"})
    with np.errstate(all="ignore"):
        right = 3 * np.power.outer(bases, exponents) * np.exp(-0.5) * np.power(2.5, exponents)
    assert_allclose(result.z, np.where(np.isfinite(right), right, np.nan), 2e-13)
