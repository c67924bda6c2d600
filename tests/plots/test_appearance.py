"""The keys that make a figure fit for a paper."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

from sweepcore import InputError, plot, sweep
from sweepcore.plots.figures import save
from tests.helpers import DECAY
from tests.plots.test_figures import GRID, mesh, static

LINE = {"k": np.linspace(0, 1, 6)}


def drawn(result, **table):
    (figure,) = plot(result, {"p": {"value": "y", **table}})
    figure.draw_without_rendering()
    return figure


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def test_an_outputs_label_and_units_reach_the_file_and_its_summaries():
    outputs = {"y": {"value": "100 * k + 0 * a", "label": "loss", "units": "%"}, "z": {"value": "y + 1"}}
    result = static(outputs, summaries={"most": {"of": "y", "over": "a", "take": "max"}})
    assert (result.y.long_name, result.y.units, result.y.expression) == ("loss", "%", "100 * k + 0 * a")
    assert (result.z.long_name, result.z.max()) == ("z", 101)
    assert drawn(result, value="most").axes[0].get_ylabel() == "greatest loss [%]"
    assert drawn(result).axes[1].get_ylabel() == "loss [%]"
    with pytest.raises(InputError, match=r"outputs\.y\.lable: unknown key\. Did you mean 'label'"):
        static({"y": {"value": "k", "lable": "loss"}})


def test_limits_colours_size_and_dpi(here):
    table = {
        "value": "y",
        "xlim": [1, 0.2],
        "ylim": [0, 50],
        "clim": [2, 9],
        "cmap": "magma",
        "size": [4, 2],
        "dpi": 50,
    }
    result = static({"y": "a + k"}, plots={"p": table | {"x": "k", "y": "a"}})
    (figure,) = plot(result)
    assert (figure.axes[0].get_xlim(), figure.axes[0].get_ylim()) == ((1, 0.2), (0, 50))
    assert (mesh(figure).get_clim(), mesh(figure).get_cmap().name) == ((2, 9), "magma")
    assert imread(*save(result, here / "r.nc")).shape[:2] == (100, 200)


@pytest.mark.parametrize("table", [{}, {"scale": "diverging"}, {"scale": "symlog"}, {"clim": [-30, 7]}])
def test_a_gain_is_as_strong_as_a_loss_of_its_size(table):
    figure = drawn(static({"y": "6 * k - 1.4 * a"}), **table)
    loss, same, zero, gain = mesh(figure).norm(np.array([-20, -5, 0, 5])) - 0.5
    assert (zero, gain) == (0, pytest.approx(-same))
    assert gain < -loss
    assert figure.axes[1].get_ylim() == pytest.approx(table.get("clim", (-140, 5.986)))


def test_the_bar_has_the_maps_colours_and_no_unused_half():
    figure = drawn(static({"y": "-a"}), scale="symlog")
    bar = figure.axes[1].collections[-1]
    assert figure.axes[1].get_ylim() == pytest.approx((-100, 0))
    values = np.array([-90, -9, -1])
    assert np.allclose(bar.to_rgba(values), mesh(figure).to_rgba(values), 0, 0.02)


@pytest.mark.parametrize("math", [False, True])
def test_dollars_are_mathematics_only_if_asked(math):
    result = static(
        {"y": {"value": "k", "label": r"$\alpha_1$"}},
        LINE | {"case": {"$x_$": {"b": 1}}},
        parameters={"k2": "b"},
        thresholds={"e": {"along": "k", "where": "k > k2"}},
    )
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawn(result, math=math, facet="case").savefig(svg := io.StringIO(), format="svg")
    assert (r"$\alpha_1$</text>" in svg.getvalue()) != math
    assert "$x_$" in svg.getvalue()


def test_labels_marks_and_a_thresholds_value():
    result = static(
        {"y": "a * k"}, GRID | {"a": [1, 4]}, thresholds={"edge": {"along": "k", "where": "y > 0.5"}}
    )
    marks = [{"x": [0.2, 0.4], "label": "drought"}, {"y": 3, "label": "quota"}, {"x": [0, 9], "y": [9, 0]}]
    figure = drawn(result, labels={"k": "decay", "a": "α", "edge": "tips"}, marks=marks)
    assert {"decay", "α = 4", "tips", "0.5", "0.125", "drought", "quota"} <= set(texts(figure))
    (span,) = figure.axes[0].patches
    assert (span.get_x(), span.get_width(), figure.axes[0].get_xlim()[1] < 2) == (0.2, 0.2, True)
    assert "edge: y > 0.5, at 0.125" in texts(drawn(result, select={"a": 4}))
    assert result.k.long_name == "k"


def test_long_text_stays_on_the_page_and_contour_labels_apart():
    label = "the share of all individuals that are lost in fifty years"
    figure = drawn(
        static({"y": "a * k"}), xlabel=2 * label, ylabel=label, label=label, title=2 * label, contour=[1, 1.2]
    )
    (panel, bar), page = figure.axes, figure.bbox
    for text in (panel.xaxis.label, panel.yaxis.label, bar.yaxis.label, *figure.texts):
        assert all(page.contains(*corner) for corner in text.get_window_extent().corners())
    first, second = (text.get_window_extent() for text in panel.texts)
    assert not first.overlaps(second)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"xlim": 3}, "two numbers"),
        ({"ylim": [1, 1]}, "range is empty"),
        ({"clim": [0, 1]}, "a line plot has no clim"),
        ({"ylim": [0, 1], "scale": "log"}, "limits above 0"),
        ({"cmap": "virdis"}, "Did you mean 'viridis'"),
        ({"size": [800, 600]}, "in inches"),
        ({"size": [50, 50], "dpi": 2000}, "pixels"),
        ({"dpi": 0}, "dpi"),
        ({"figsize": [3, 2]}, "are 'size'"),
        ({"math": True, "title": r"$\alfa$"}, "cannot be typeset: Unknown symbol"),
        ({"labels": {"kk": "rate"}}, "nothing of this name"),
        ({"marks": [{"x": [1, 2], "y": 1}]}, "a mark has x or y"),
        ({"kind": "bifurcation"}, "needs strobe"),
        ({"kind": "bands"}, "needs a summary with quantiles"),
        ({"kind": "histogram", "bins": [2, 1]}, "rising edges"),
        ({"kind": "prcc"}, "no output with partial rank correlations"),
    ],
)
def test_a_bad_key_is_refused_before_the_run(table, said, here):
    with pytest.raises(InputError, match=said):
        sweep(DECAY, axes=LINE, outputs={"y": "k"}, plots={"p": {"value": "y", **table}}, out="a.nc")
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("value", "key"), [("k - a", "0 or less"), ("log(-a - k)", "never reached, or undefined")]
)
def test_what_a_log_scale_cannot_show_is_keyed(value, key):
    assert key in texts(drawn(static({"y": value}), scale="log"))


def test_lines_in_a_pale_colour_map_and_on_a_symlog_axis():
    (axes,) = drawn(static({"y": "a + k"}, LINE | {"a": [1, 6]}), cmap="Greys", scale="symlog").axes
    assert max(line.get_color()[0] for line in axes.lines) < 0.85
    assert {"1", "2", "5"} <= {label.get_text() for label in axes.get_yticklabels()}


def test_an_empty_selection_is_refused():
    with pytest.raises(InputError, match="dimension k is empty"):
        plot(static({"y": "a + k"}).sel(k=slice(5, 6)))


@pytest.mark.parametrize(
    ("count", "panels", "words"), [(40, 40, "1 of 16 values of b"), (70, 64, "the first 64 of 70 variables")]
)
def test_a_figure_says_which_panels_it_has_no_room_for(count, panels, words):
    outputs = {f"y{i}": f"k * a * b + {i}" for i in range(count)}
    result = sweep(DECAY, axes={"k": [1, 2], "a": [1, 2], "b": list(range(16))}, outputs=outputs)
    (figure,) = plot(
        result, {"p": {"kind": "heatmap", "x": "k", "y": "a", "facet": "b", "value": [*outputs]}}
    )
    assert sum(ax.get_label() != "<colorbar>" and ax.get_visible() for ax in figure.axes) == panels
    assert words in " ".join(figure.get_suptitle().split())
