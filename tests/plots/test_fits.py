"""The figures of a fit: its draws in pairs, and the data over its predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sweepcore import InputError, plot
from tests.fits import HEIGHTS, NORMAL_PRIORS, TIMES, line

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result():
    return line(
        axes={"sd": [0.4, 0.8]},
        time={"stop": 10, "save_every": 1},
        outputs={"last": "final(x)", "seen": "series(predicted(y))"},
        summaries={"bands": {"of": "seen", "over": "draw", "take": [0.05, 0.5, 0.95]}},
    )


def test_pairs_have_the_draws_over_the_priors(result):
    (figure,) = plot(result, {"p": {"kind": "pairs", "value": ["b", "last", "a"], "select": {"sd": 0.8}}})
    own, shown = result.sel(sd=0.8), [axes for axes in figure.axes if axes.get_visible()]
    assert [axes.get_xlabel() for axes in shown[3:]] == ["b", "last", "a"] and len(shown) == 6
    priors, draws = shown[3].lines
    assert_allclose(draws.get_xydata(), np.transpose([own.b, own.a]))
    assert shown[3].get_xlim()[0] <= priors.get_xdata().min() and len(shown[1].lines) == 1
    (heights, edges, _), (prior, *_) = (patch.get_data() for patch in shown[0].patches[:2])
    assert_allclose([heights, prior], [np.histogram(own.b, edges)[0] / 2000, np.diff(stats.norm.cdf(edges))])


def test_by_default_the_data_lie_over_the_bands(result):
    figures = {figure.get_label(): figure for figure in plot(result)}
    assert list(figures) == ["last", "seen", "bands", "pairs"]
    assert_allclose(figures["bands"].axes[0].lines[-1].get_ydata(), HEIGHTS)
    assert figures["last"].axes[0].get_ylabel() == "count"
    assert "sd = 0.4" in figures["pairs"].get_suptitle()


def test_an_output_against_each_fitted_parameter(result):
    (figure,) = plot(result, {"p": {"kind": "scatter", "value": "last", "select": {"sd": 0.8}}})
    assert_allclose(figure.axes[1].lines[0].get_xydata(), np.transpose([result.b[1], result["last"][1]]))


def test_pairs_need_draws(result):
    with pytest.raises(InputError, match="needs draws"):
        plot(result.mean("draw", keep_attrs=True), {"p": {"kind": "pairs"}})


def test_pairs_have_each_label_of_a_parameter():
    model = {"groups": {"age": ["young", "old"]}, "states": {"x": {"by": "age", "initial": "a", "rate": "b"}}}
    result = line(
        NORMAL_PRIORS | {"b": NORMAL_PRIORS["b"] | {"by": "age"}},
        model=model | {"parameters": {"sd": 0.4}},
        data={"y": {"times": TIMES, "values": {"young": HEIGHTS, "old": 2 * HEIGHTS}, "by": "age"}},
    )
    (figure,) = plot(result, {"p": {"kind": "pairs"}})
    assert [axes.get_xlabel() for axes in figure.axes[6:]] == ["a", "b, young", "b, old"]
    assert_allclose(figure.axes[7].lines[1].get_xydata(), result.b)


def test_the_best_curve_has_its_limits_and_its_data():
    result = line(
        fit={"method": "best", "intervals": "curve"},
        outputs={"curve": "series(x)"},
        time={"stop": 10, "save_every": 5},
    )
    (axes,) = plot(result)[0].axes
    assert_allclose(axes.lines[-1].get_ydata(), HEIGHTS)
    heights = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(heights), np.sort([*result.curve_low, *result.curve_high]))
