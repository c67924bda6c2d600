"""Values along one dimension or along time, with their controls, gaps and thresholds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.base.schema import Finite
from sweepcore.language.operations import Array
from sweepcore.plots.colours import line_colours
from sweepcore.plots.curves import Curve, curves, label_height, legend_key, mark_gaps, mark_thresholds
from sweepcore.plots.kinds.kind import CurveKind
from sweepcore.plots.kinds.observed import ObservedData, draw_observed
from sweepcore.plots.optima import mark_optima
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import View, caption
from sweepcore.result.attributes import written_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As a share of the longest. A shorter bar could not be told from none.
_SHORTEST_BAR = 0.01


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
            return _bars(axes, view, names, insist=bool(self.xlim or self.marks))
        x = positions(axes, "x", view, along)
        named = view.result[along].dtype.kind not in "fi" or view.is_replicates(along)
        is_long = len(x) > 25
        style: dict[str, Any] = {
            "marker": "o" if named or not is_long else "",
            "markersize": 4 if named and not is_long else 2.5,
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
                    linewidth=0.9,
                    marker="_" * named,
                )
                keys += [
                    *drawn * alone,
                    legend_key(
                        _control_label(view, control), color=shade if alone else "0.3", linestyle="--"
                    ),
                ]
            keys += mark_gaps(axes, view, x[~np.isfinite(values)])
        for line in lines:
            keys += mark_thresholds(axes, line) + mark_optima(axes, line)
        keys += self.draw_more(axes, view, lines)
        label_height(axes, view, names, self.scale)
        return keys

    def draw_more(self, axes: Axes, view: View, lines: list[Curve]) -> list[Any]:
        """What stands beside the lines."""
        if self.level is not None:
            axes.axhline(self.level, color="0.5", linewidth=0.8, zorder=0)
        return []


class SeriesPlot(ObservedData, LinePlot):
    """A line plot along time."""

    shares_y: ClassVar = True

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str | None:
        if self.x not in (None, "time") and "time" in dims:
            raise (place / "x").error(
                'a series plot runs along "time" or "date". For any other x, use a line plot, without observed.'
            )
        return "time"

    def draw_more(self, axes: Axes, view: View, lines: list[Curve]) -> list[Any]:
        return super().draw_more(axes, view, lines) + draw_observed(axes, view, self.observed, lines)


def _control_label(view: View, name: str) -> str:
    return "control" if view.label(name) == name else view.label(name)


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


def _are_alike(view: View, names: list[str], values: Array) -> bool:
    """Whether one axis suits them all."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    units = {written_units(view.result[name].attrs) or "1" for name in names}
    return len(units) == 1 and bool((sizes >= _SHORTEST_BAR * sizes.max(initial=0)).all())


def _bars(axes: Axes, view: View, names: list[str], *, insist: bool) -> list[Any]:
    """Values that cannot be compared by length are only listed, unless the plot's keys `insist` on an axis."""
    values = np.array([view.read(name).item() for name in names])
    is_table = not (insist or _are_alike(view, names, values))
    lengths = np.where(np.isfinite(values) & (not is_table), values, 0)
    bars = axes.barh(range(len(names)), lengths, color=line_colours(1, view.plot.cmap)[0])
    errors = [
        f" ± {view.read(error).item():.2g} (s.e.)" if (error := view.error(name)) else "" for name in names
    ]
    axes.bar_label(
        bars, [f"{value:.6g}{error}" for value, error in zip(values, errors, strict=True)], padding=3
    )
    axes.set_yticks(range(len(names)), [caption(view.result[name]) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.25)
    if is_table:
        axes.set(xlim=(0, 1), xticks=[])
        axes.tick_params(left=False, labelsize="medium")
        axes.spines["bottom"].set_visible(False)
    return []
