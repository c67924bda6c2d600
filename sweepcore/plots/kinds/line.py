"""Values along one dimension, with their baselines, gaps and thresholds."""

from typing import Any, ClassVar

import numpy as np

from sweepcore.base.schema import Finite
from sweepcore.language.operations import Array
from sweepcore.plots.curves import Curve, curves, label_height, line_colours, mark_gaps, mark_thresholds
from sweepcore.plots.kinds.kind import CurveKind
from sweepcore.plots.optima import mark_optima
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import Panel, View, caption
from sweepcore.result.attributes import written_units

# A bar shorter than this share of the longest could not be told from none.
_SHORTEST_BAR = 0.01


class LinePlot(CurveKind):
    """`level` draws a horizontal line. Values with no dimension to run along become bars."""

    takes: ClassVar[tuple[str, ...]] = ("value", "x", "hue", "scale")

    level: Finite | None = None

    def groups(self, view: View) -> list[list[str]]:
        """Several values share a panel where each can have a line of its own."""
        return super().groups(view) if view.plot.hue else [view.plot.values]

    def draw_panel(self, panel: Panel) -> None:
        axes, view = panel.axes, panel.view
        if not (along := view.plot.x):
            _bars(panel, needs_axis=bool(self.xlim or self.marks))
            return
        x = positions(panel, "x")
        discrete = view.result[along].dtype.kind not in "fi" or view.is_replicates(along)
        marker = "o" if discrete or len(x) <= 25 else ""
        size = 4 if discrete and len(x) <= 25 else 2.5
        style: dict[str, Any] = {"marker": marker, "markersize": size, "linestyle": "" if discrete else "-"}
        lines = curves(view, panel.names)
        for line in lines:
            values = line.view.read(line.name, along)
            drawn = axes.plot(x, values, color=line.colour, label=line.label, **style)
            # A single line is listed only to tell it from its baseline.
            if line.listed or (len(lines) == 1 and view.baseline(line.name)):
                panel.legend.extend(drawn)
            _mark_errors(panel, line, x, values, discrete=discrete)
            _draw_baseline(panel, line, x, discrete=discrete, alone=len(lines) == 1)
            mark_gaps(panel, x[~np.isfinite(values)])
        for line in lines:
            mark_thresholds(panel, line)
            mark_optima(panel, line)
        self.draw_more(panel, lines)
        label_height(panel, panel.names, self.scale)

    def draw_more(self, panel: Panel, lines: list[Curve]) -> None:
        """Draws what stands beside the lines."""
        if self.level is not None:
            panel.axes.axhline(self.level, color="0.5", linewidth=0.8, zorder=0)


def _draw_baseline(panel: Panel, line: Curve, x: Array, *, discrete: bool, alone: bool) -> None:
    """A line's baseline, if it has one, in dashes. That of a line which is `alone` has a colour of its own."""
    axes, view = panel.axes, line.view
    if not (name := view.baseline(line.name)):
        return
    colour = "#D55E00" if alone else line.colour
    dashes, marker = ("", "_") if discrete else ("--", "")
    axes.plot(x, view.read(name, view.plot.x), color=colour, linewidth=0.9, linestyle=dashes, marker=marker)
    label = "control" if view.label(name) == name else view.label(name)
    panel.explain(label, color=colour if alone else "0.3", linestyle="--")


def _mark_errors(panel: Panel, line: Curve, x: Array, values: Array, *, discrete: bool) -> None:
    """Two standard errors to each side, or a fit's profile limits: as a band, or as bars where x is `discrete`."""
    view = line.view
    if error := view.error(line.name):
        reach = 2 * view.read(error, view.plot.x)
        low, high, label = values - reach, values + reach, "± 2 standard errors"
    elif limits := view.limits(line.name):
        (low, high), label = (view.read(name, view.plot.x) for name in limits), "95% profile limits"
    else:
        return
    draw, width = (panel.axes.vlines, 6) if discrete else (panel.axes.fill_between, 0)
    draw(x, low, high, color=line.colour, alpha=0.25, linewidth=width)
    panel.explain(label, color="0.3", alpha=0.25, linewidth=6)


def _are_alike(view: View, names: list[str], values: Array) -> bool:
    """Whether one axis suits all these values, by their units and their sizes."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    units = {written_units(view.result[name].attrs) or "1" for name in names}
    return len(units) == 1 and bool((sizes >= _SHORTEST_BAR * sizes.max(initial=0)).all())


def _bars(panel: Panel, *, needs_axis: bool) -> None:
    """A bar for each value. Values that cannot be compared by length are only listed, unless the plot `needs_axis`."""
    axes, view, names = panel.axes, panel.view, panel.names
    values = np.array([view.read(name).item() for name in names])
    is_list = not (needs_axis or _are_alike(view, names, values))
    lengths = np.where(np.isfinite(values) & (not is_list), values, 0)
    bars = axes.barh(range(len(names)), lengths, color=line_colours(1, view.plot.cmap)[0])
    labels = [f"{value:.6g}" for value in values]
    for i, name in enumerate(names):
        if error := view.error(name):
            labels[i] += f" ± {view.read(error).item():.2g} (s.e.)"
        elif limits := view.limits(name):
            labels[i] += " (95%: {:.4g} to {:.4g})".format(*(view.read(x).item() for x in limits))
    axes.bar_label(bars, labels, padding=3)
    axes.set_yticks(range(len(names)), [caption(view.result[name]) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.25)
    if is_list:
        axes.set(xlim=(0, 1), xticks=[])
        axes.tick_params(left=False, labelsize="medium")
        axes.spines["bottom"].set_visible(False)
