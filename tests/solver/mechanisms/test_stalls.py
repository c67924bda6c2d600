"""Where double precision decides a value, the warning names rounding, and not chaos."""

import warnings

import numpy as np
import pytest

from sweepcore import sweep
from tests.helpers import ode

pytestmark = [pytest.mark.usefixtures("narrow_tiles"), pytest.mark.slow]

SHARE = "where(t < 100, s, -s) * p * (1 - p)"
SIR = {"S": (0.99, "-s * S * I"), "I": (0.01, "s * S * I - 0.1 * I"), "R": (0, "0.1 * I")}
# The states, the end, and the output.
LOST = {
    "a share": ({"p": (0.01, SHARE)}, 200, "final(p)"),
    "a share, turned back smoothly": ({"p": (0.01, "s * (1 - t / 200) * p * (1 - p)")}, 400, "final(p)"),
    "a share beside an epidemic": (SIR | {"p": (0.01, SHARE)}, 200, "final(p + 0.01 * R)"),
    "underflow": ({"x": (1, "where(t < 1500, -s, s) * x")}, 3000, "final(x)"),
}


def warnings_of(states, stop, output, time):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = ode(parameters={"s": 1}, **states)
        result = sweep(model, axes={"s": [0.7, 0.8, 1]}, time={"stop": stop, **time}, outputs={"y": output})
    return result.attrs.get("warnings", "")


@pytest.mark.parametrize("case", LOST)
@pytest.mark.parametrize("time", [{}, {"dt": 0.1}], ids=str)
def test_a_state_that_has_lost_its_digits(case, time):
    said = warnings_of(*LOST[case], time)
    assert "rounding decides the solution" in said and "chao" not in said


@pytest.mark.parametrize(
    ("states", "output"),
    [({"x": (0.01, "9 * s * x * (1 - x)")}, "first_time(x >= 1)"), (SIR, "integral(S + I + R > 1)")],
    ids=["a level that is only approached", "a conserved total"],
)
def test_an_output_that_rounding_decides(states, output):
    said = warnings_of(states, 3000, output, {})
    assert "round" in said and "chao" not in said


@pytest.mark.parametrize("time", [{}, {"dt": 0.1}], ids=str)
def test_a_state_that_starts_on_an_unstable_level_stays_there_without_a_warning(time):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = ode(parameters={"p0": 1}, p=("p0", "-p * (1 - p)"))
        result = sweep(model, axes={"p0": [0, 0.5, 1]}, time={"stop": 2000, **time})
    np.testing.assert_allclose(result.p, [0, 0, 1], atol=1e-12)
