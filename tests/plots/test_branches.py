"""The plot of equilibria along an axis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepcore import InputError, plot, sweep
from tests.helpers import ode

AXIS = {"r": np.linspace(-1, 1, 40)}


def drawn(figure, dashes):
    """The points of each line with these dashes."""
    return [line.get_xydata() for line in figure.axes[0].lines if line.get_linestyle() == dashes]


def test_an_s_curve_is_solid_outside_its_folds_and_dashed_between_them():
    result = sweep(
        ode(x=(1, "r + x - x^3")),
        axes=AXIS,
        equilibria={"all": {"within": {"x": [-2, 2]}}},
        outputs={"level": "all(x)"},
    )
    figure = plot(result)[0]
    stable, unstable = (np.vstack(drawn(figure, dashes)) for dashes in ("-", "--"))
    fold = 3**-0.5
    assert abs(stable[:, 1]).min() > fold - 0.03
    assert abs(unstable[:, 1]).max() < fold + 0.03
    # Every point lies on the curve, and no line leaps from one branch to another.
    for line in (*drawn(figure, "-"), *drawn(figure, "--")):
        assert_allclose(line[:, 1] ** 3 - line[:, 1], line[:, 0], atol=0.06)
        assert abs(np.diff(line[:, 1])).max() < 0.2
    assert {"stable", "unstable"} <= {text.get_text() for text in figure.legends[0].get_texts()}


def test_two_named_equilibria_exchange_their_stability():
    entries = {"full": {"present": "x"}, "empty": {"absent": "x"}}
    outputs = {name: f"{name}(x)" for name in entries} | {
        f"{name}_holds": f"stable({name})" for name in entries
    }
    result = sweep(ode(x=(1, "x * (r - x)")), axes=AXIS, equilibria=entries, outputs=outputs)
    (figure,) = plot(result, {"a": {"kind": "branches", "value": ["full", "empty"]}})
    (unstable,) = drawn(figure, "--")
    assert_allclose(unstable[[0, -1]], [[0, 0], [1, 0]], atol=1e-12)
    for line in drawn(figure, "-"):
        assert_allclose(line[:, 1], np.maximum(line[:, 0], 0), atol=1e-12)


def test_it_needs_an_output_that_says_what_is_stable():
    with pytest.raises(InputError, match="no output says where level is stable"):
        sweep(
            ode(x=(1, "r - x")),
            axes=AXIS,
            equilibria={"e": {}},
            outputs={"level": "e(x)"},
            plots={"a": {"kind": "branches", "value": "level"}},
        )
