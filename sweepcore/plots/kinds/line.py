"""Values along one dimension or along time, with their controls, gaps and thresholds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.base.schema import Finite
from sweepcore.language.operations import Array
from sweepcore.plots.colours import line_colours
from sweepcore.plots.curves import Curve, curves, label_height, legend_key
from sweepcore.plots.kinds.kind import CurveKind
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import View, caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LinePlot(CurveKind):
    """`level` draws a horizontal line. Values with no dimension to run along become bars."""

    takes: ClassVar[tuple[str, ...]] = ("value", "x", "hue", "scale")

    level: Finite | None = None

    def groups(self, view: View) -> list[list[str]]:
        """Several values share a panel where each can have a line of its own."""
        return super().groups(view) if view.plot.hue else [view.plot.values]

    def draw_panel(self, axes: Axes, view: View, names: list[str]) -> list[Any]:
        along, keys = view.plot.x, list[Any]()
        if not along:
            return _bars(axes, view, names)
        x = positions(axes, "x", view, along)
        named = view.result[along].dtype.kind not in "fi" or view.is_replicates(along)
        style: dict[str, Any] = {
            "marker": "o" if named or len(x) <= 25 else "",
            "markersize": 5 if named else 3,
        }
        lines = curves(view, names)
        for line in lines:
            values = line.view.read(line.name, along)
            drawn = axes.plot(
                x, values, color=line.colour, linestyle="" if named else "-", label=line.label, **style
            )
            keys += drawn * line.listed + _mark_errors(axes, line, x, values, apart=named)
            if control := view.control(line.name):
                alone = len(lines) == 1
                shade = "#D55E00" if alone else line.colour
                dashes = "" if named else "--"
                axes.plot(
                    x,
                    line.view.read(control, along),
                    color=shade,
                    linestyle=dashes,
                    linewidth=1.1,
                    marker="_" * named,
                )
                keys += [
                    *drawn * alone,
                    legend_key("control", color=shade if alone else "0.3", linestyle="--"),
                ]
            keys += _mark_gaps(axes, view, x[~np.isfinite(values)]) + _mark_thresholds(axes, line)
        if self.level is not None:
            axes.axhline(self.level, color="0.5", linewidth=0.8, zorder=0)
        label_height(axes, view, names, self.scale)
        return keys


class SeriesPlot(LinePlot):
    """A line plot along time."""

    takes: ClassVar = ("value", "hue", "scale")
    shares_y: ClassVar = True

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        return "time"


def _mark_errors(axes: Axes, line: Curve, x: Array, values: Array, *, apart: bool) -> list[Any]:
    """Two standard errors to each side, as a band, or as bars where the values stand `apart`."""
    if not (error := line.view.error(line.name)):
        return []
    reach = 2 * line.view.read(error, line.view.plot.x)
    if apart:
        axes.vlines(x, values - reach, values + reach, color=line.colour, alpha=0.25, linewidth=6)
    else:
        axes.fill_between(x, values - reach, values + reach, color=line.colour, alpha=0.25, linewidth=0)
    return [legend_key("± 2 standard errors", color="0.3", alpha=0.25, linewidth=6)]


def _mark_gaps(axes: Axes, view: View, x: Array) -> list[Any]:
    """Crosses along the bottom, where there is no value."""
    if not len(x):
        return []
    axes.plot(x, np.full(len(x), 0.02), "x", color="0.4", markersize=4, transform=axes.get_xaxis_transform())
    return [legend_key(view.gaps(), color="0.4", marker="x", linestyle="")]


def _mark_thresholds(axes: Axes, line: Curve) -> list[Any]:
    view, keys = line.view, []
    for threshold in view.thresholds(view.plot.x):
        if np.isfinite(at := view.read(threshold).item()):
            shared = view.plot.hue not in view.result[threshold].dims
            axes.axvline(at, color="0.2" if shared else line.colour, linestyle=":", linewidth=1.2)
            label = f"{threshold}: {view.result[threshold].attrs['condition']}"
            keys.append(legend_key(label, color="0.2", linestyle=":"))
    return keys


def _bars(axes: Axes, view: View, names: list[str]) -> list[Any]:
    values = np.array([view.read(name).item() for name in names])
    bars = axes.barh(range(len(names)), np.where(np.isfinite(values), values, 0), color=line_colours(1)[0])
    errors = [
        f" ± {view.read(error).item():.2g} (s.e.)" if (error := view.error(name)) else "" for name in names
    ]
    axes.bar_label(
        bars, [f"{value:.6g}{error}" for value, error in zip(values, errors, strict=True)], padding=3
    )
    axes.set_yticks(range(len(names)), [caption(view.result[name]) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.25)
    return []
