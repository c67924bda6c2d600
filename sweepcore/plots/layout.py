"""One plot's figure: its panels, legend and heading, at a size that suits a journal's columns."""

import io
import itertools
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter

from sweepcore.base.errors import Place, printable
from sweepcore.plots.curves import in_legend
from sweepcore.plots.kinds.kind import PlotKind
from sweepcore.plots.marks import draw_mark, read_marks
from sweepcore.plots.plot import MOST_PIXELS
from sweepcore.plots.text import letters_in, math_fault, width_of, wrapped
from sweepcore.plots.ticks import whole_ticks
from sweepcore.plots.view import MOST_PANELS, Panel, View

FONT_SIZE = 8
_LEGEND_FONT_SIZE = 7
# In inches: one column and two, and a line of text.
_COLUMN, _PAGE, _LINE = 3.5, 7.2, 0.15
# With more points than this, a panel's data are an image within a PDF or an SVG. Its text and axes stay sharp.
_MOST_VECTOR_POINTS = 10_000
_LEGEND: dict[str, Any] = {
    "loc": "outside lower center",
    "frameon": False,
    "fontsize": _LEGEND_FONT_SIZE,
    "columnspacing": 1.1,
    "handletextpad": 0.5,
}


class _Figure(Figure):
    """Shows itself in a notebook without pyplot, which would keep it alive and need a display."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=150)
        return buffer.getvalue()


def make_figure(view: View, kind: PlotKind) -> Figure:
    """Draws one plot. Call it within the `rc_context` of the figures' style."""
    asked = kind.groups(view)
    groups = asked[:MOST_PANELS]
    view = replace(view, panels_each=MOST_PANELS // len(groups))
    facets = list(view.facets())
    contents = list(itertools.product(groups, facets))
    side = kind.square_side(view)
    columns = side or _columns(view, kind, len(groups), len(facets))
    rows = math.ceil(len(contents) / columns)
    panel_height = 2.3 if rows == 1 and columns < 4 else 1.9 if columns < 3 else 1.5
    width, height = kind.size or (_COLUMN if columns == 1 else _PAGE, rows * panel_height + 0.35)
    if side > 1 and not kind.size:
        width = height = min(max(1.25 * side + 0.6, _COLUMN), _PAGE)
    figure = _Figure(figsize=(width, height), dpi=kind.dpi, layout="constrained")
    figure.set_label(view.plot.name)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(contents))]
    legend: list[Any] = []
    panels = [Panel(ax, facet, names, legend) for ax, (names, facet) in zip(axes, contents, strict=True)]
    kind.draw(panels)
    for ax in axes:
        _whole_line_ticks(ax)

    def fitted(text: str, inches: float) -> str:
        return wrapped(text, letters_in(inches, FONT_SIZE), math=kind.math)

    for panel in panels:
        panel.axes.set_title(fitted(panel.view.title(), width / columns - 0.5), loc="left")
        _slant_names(panel.axes, width / columns, math=kind.math)
        _finish_panel(panel, kind)
    _label_once(axes, columns)
    for ax in figure.axes:
        # A colour bar stands beside all the panels of its value.
        tall = height / rows * (1 if ax in axes else min(rows, len(facets)))
        ax.xaxis.label.set_text(fitted(ax.get_xlabel(), width / columns - 0.6))
        ax.yaxis.label.set_text(fitted(ax.get_ylabel(), tall - 0.35))
    lines = _add_legend(figure, legend, math=kind.math)
    if heading := "\n".join(fitted(x, width - 0.2) for x in (kind.title, _left_out(view, asked)) if x):
        lines += len(figure.suptitle(heading, fontsize=FONT_SIZE).get_text().splitlines())
    if not kind.size:
        figure.set_figheight(height + _LINE * lines)
    figure.set_dpi(min(kind.dpi, math.sqrt(MOST_PIXELS / figure.get_size_inches().prod())))
    _show_text_as_typed(figure, math=kind.math)
    return figure


def _printable_tick(formatter: FuncFormatter, x: float, position: int) -> str:
    return printable(formatter(x, position))


def _show_text_as_typed(figure: Figure, *, math: bool) -> None:
    """Spells out control characters in all of a figure's text, and reads it as mathematics only if that is asked for."""
    for axis in figure.findobj(Axis):
        # A tick's text is asked for again at each drawing, so it must be changed at its source.
        if isinstance(named := axis.get_major_formatter(), FuncFormatter):
            axis.set_major_formatter(partial(_printable_tick, named))
    for text in figure.findobj(Text):
        # Tick labels that matplotlib makes later may still be maths.
        if text.get_text() and not text.get_text().startswith(r"$\mathdefault"):
            shown = printable(text.get_text())
            text.set(text=shown, parse_math=math and not math_fault(shown))


def _columns(view: View, kind: PlotKind, groups: int, facets: int) -> int:
    if len(view.plot.facets) > 1:
        return len(view.facet_positions(view.plot.facets[-1]))
    if kind.stacks_values and groups > 1:
        return facets
    count = groups * facets
    return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4


def _whole_line_ticks(axes: Axes) -> None:
    """Applies `whole_ticks` to a panel of lines and dots. Panels that share its y axis share its ticks, so they count too."""
    panels = axes.get_shared_y_axes().get_siblings(axes)
    points = [
        np.asarray(x.get_xydata()) for ax in panels for x in ax.lines if x.get_transform() is ax.transData
    ]
    if points and not any(ax.collections or ax.patches for ax in panels):
        for i, axis in enumerate((axes.xaxis, axes.yaxis)):
            whole_ticks(axis, (xy[:, i] for xy in points))


def _slant_names(axes: Axes, inches: float, *, math: bool) -> None:
    """Slants the names along x, if they would not fit side by side in a panel of this width."""
    if not isinstance(axes.xaxis.get_major_locator(), FixedLocator):
        return
    labels = axes.get_xticklabels()
    widest = max((width_of(label.get_text(), math=math) for label in labels), default=0)
    # The y axis and its label take the rest of the width.
    if len(labels) * (widest + 1) > letters_in(0.72 * inches, 7):
        for label in labels:
            label.set(rotation=45, ha="right", rotation_mode="anchor")


def _finish_panel(panel: Panel, kind: PlotKind) -> None:
    """Applies the keys that all kinds share."""
    axes = panel.axes
    for mark in read_marks(kind.marks, Place()):
        draw_mark(panel, mark)
    for side, limits in (("x", kind.xlim), ("y", kind.ylim)):
        # The axis may have been made logarithmic for its values' sake.
        if limits and min(limits) <= 0 and getattr(axes, f"get_{side}scale")() == "log":
            axes.set(**{f"{side}scale": "linear"})
    given = {"xlabel": kind.xlabel, "ylabel": kind.ylabel, "xlim": kind.xlim, "ylim": kind.ylim}
    axes.set(**{key: value for key, value in given.items() if value is not None})
    drawn: list[Any] = [*axes.lines, *axes.collections]
    if sum(map(_points_in, drawn)) > _MOST_VECTOR_POINTS:
        for artist in drawn:
            artist.set_rasterized(True)


def _label_once(axes: list[Axes], columns: int) -> None:
    """A label that a row or a column of panels shares is shown at its edge alone."""
    for i, ax in enumerate(axes):
        if i % columns and ax.get_ylabel() == axes[i - i % columns].get_ylabel():
            ax.yaxis.label.set_visible(False)
        if i + columns < len(axes) and ax.get_xlabel() == axes[i + columns].get_xlabel():
            ax.xaxis.label.set_visible(False)


def _points_in(artist: Any) -> int:
    if isinstance(artist, Line2D):
        return len(artist.get_xydata())  # type: ignore[arg-type]
    return 0 if artist.get_rasterized() else len(artist.get_offsets()) + sum(map(len, artist.get_paths()))


def _add_legend(figure: Figure, handles: list[Any], *, math: bool) -> int:
    """Adds a legend below the panels, in as few rows as fit. Returns its number of lines."""
    # The data's own lines come first, before the handles that explain a style.
    handles = sorted(handles, key=lambda handle: getattr(handle, "axes", None) is None)
    room = letters_in(figure.get_figwidth() - 0.1, _LEGEND_FONT_SIZE)
    if not (unique := {wrapped(str(x.get_label()), room - 7, math=math): x for x in handles}):
        return 0
    widths = [max(width_of(line, math=math) for line in label.split("\n")) + 7 for label in unique]
    rows = 1
    while rows < len(widths) and sum(max(widths[i : i + rows]) for i in range(0, len(widths), rows)) > room:
        rows += 1
    figure.legend(unique.values(), unique, ncols=-(-len(unique) // rows), **_LEGEND)
    return rows + sum(label.count("\n") for label in unique)


def _left_out(view: View, groups: list[list[str]]) -> str:
    """The heading's text on what the figure does not show. `groups` has the variables of each panel that was asked for."""
    plot, sizes = view.plot, view.result.sizes
    parts = [view.setting(dim, position) for dim, position in plot.held.items() if sizes[dim] > 1]
    if len(groups) > MOST_PANELS:
        parts.append(f"the first {MOST_PANELS} of {len(groups):,} variables")
    shown = {dim: len(view.facet_positions(dim)) for dim in plot.facets}
    shown |= {dim: len(view.labels(dim)) for dim in (plot.x, plot.y, plot.within) if dim}
    shown |= {plot.hue: len(view.hues())} if plot.hue else {}
    for dim, count in shown.items():
        if count < sizes[dim]:
            parts.append(f"{count:,} of {sizes[dim]:,} values of {dim}")
    lines = len(view.hues()) if plot.hue else len(groups[0])
    if plot.x and not view.is_replicates(plot.hue) and (listed := len(in_legend(view, lines))) < lines:
        parts.append(f"the legend lists {listed} of {lines} lines")
    for name in plot.values:
        if missing := view.result[name].attrs.get("left_out"):
            parts.append(f"{name} leaves out {missing:,} failed or missing values")
    return "; ".join(parts)
