"""A value over two dimensions, with its contours and thresholds."""

import itertools
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.base.schema import as_list, is_number
from sweepcore.language.operations import Array
from sweepcore.plots.kinds.kind import FAILED_COLOUR, ColourKind
from sweepcore.plots.optima import map_optima
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import Panel

if TYPE_CHECKING:
    from sweepcore.plots.colours import Scale


def _edges(centres: Array, *, log: bool) -> Array:
    """Where the cells around these centres meet."""
    if log:
        return np.asarray(np.exp(_edges(np.log(centres), log=False)))
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]))
    middles = (centres[1:] + centres[:-1]) / 2
    # On an uneven axis, a wide cell at the end must not reach far past what was run.
    rim = np.diff(centres).min() / 2
    return np.concatenate([[centres[0] - rim], middles, [centres[-1] + rim]])


def _outline(width: float = 2) -> list[Any]:
    """Sets a light line off from any colour behind it."""
    from matplotlib import patheffects

    return [patheffects.withStroke(linewidth=width, foreground="black")]


class Heatmap(ColourKind):
    """`contour` is a level to draw a line at, or a list of them."""

    takes: ClassVar = ("value", "x", "y", "scale", "label", "clim")
    two_dimensional: ClassVar = True

    contour: Any = None

    def check(self, place: Place) -> None:
        if not all(map(is_number, as_list(self.contour))):
            raise (place / "contour").error("this must be a number, or a list of numbers.")

    def draw_panel(self, panel: Panel, values: Array, scale: "Scale") -> None:
        axes, view = panel.axes, panel.view
        x, y = positions(panel, "x"), positions(panel, "y")
        edges = _edges(x, log=axes.get_xscale() == "log"), _edges(y, log=axes.get_yscale() == "log")
        masked = np.ma.masked_invalid(values)
        axes.pcolormesh(*edges, masked, norm=scale.norm, cmap=scale.cmap, rasterized=True)
        gaps = [] if np.isfinite(values).all() else [view.gaps()]
        if np.ma.is_masked(scale.norm(values[np.isfinite(values)])):
            gaps.append("0 or less")
        if gaps:
            _hatch(panel, ", or ".join(gaps))
        levels = [c for c in sorted(set(as_list(self.contour))) if (values < c).any() and (values > c).any()]
        if levels and min(values.shape) > 1:
            contours = axes.contour(x, y, values, levels, colors="white", linewidths=0.9, linestyles="solid")
            contours.set_path_effects(_outline())
            _label_contours(contours)
        _mark_large_errors(panel, x, y)
        _draw_thresholds(panel, x, y)
        map_optima(panel, {view.plot.x: x, view.plot.y: y})
        axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])


def _label_contours(contours: Any) -> None:
    """One label a level, each further along its line than the last, so that none covers another."""
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.4}
    style = {"fontsize": 7, "ha": "center", "va": "center", "bbox": box, "clip_on": True, "zorder": 4}
    for i, (level, parts) in enumerate(zip(contours.levels, contours.allsegs, strict=True)):
        if len(longest := max(parts, key=len, default=np.empty((0, 2)))):
            # Lines may run either way, so they are read from the left.
            line = longest if longest[0, 0] <= longest[-1, 0] else longest[::-1]
            x, y = line[int(len(line) * (0.3 + 0.45 * (i + 0.5) / len(contours.levels)))]
            contours.axes.text(x, y, f"{level:g}", **style)


def _hatch(panel: Panel, label: str) -> None:
    """Hatches the background, which shows through where there is no value."""
    from matplotlib.patches import Patch, Rectangle

    style: dict[str, Any] = {"facecolor": FAILED_COLOUR, "edgecolor": "0.35", "hatch": "////", "linewidth": 0}
    panel.axes.add_artist(Rectangle((0, 0), 1, 1, transform=panel.axes.transAxes, zorder=0, **style))
    panel.legend.append(Patch(label=label, **style))


def _mark_large_errors(panel: Panel, x: Array, y: Array) -> None:
    """Crosses the cells in which another method gives another value."""
    view, (value,) = panel.view, panel.names
    is_large = view.has_large_error(value, view.plot.y, view.plot.x)
    if is_large is not None and is_large.any():
        rows, columns = np.nonzero(is_large)
        # A cross fills about half of its cell, so that the colour still shows.
        size = float(np.clip(120 / max(is_large.shape), 1, 5))
        panel.axes.plot(x[columns], y[rows], rasterized=True, **_cross(size))
        panel.explain("large error", **_cross(5))


def _cross(size: float) -> dict[str, Any]:
    marker = {"marker": "x", "markersize": size, "markeredgewidth": size / 7}
    return {"linestyle": "none", "color": "white", "path_effects": _outline(size / 3), **marker}


def _draw_thresholds(panel: Panel, x: Array, y: Array) -> None:
    view, plot = panel.view, panel.view.plot
    (value,) = panel.names
    lines = [(name, view.read(name, plot.y), y) for name in view.thresholds(value, plot.x, plot.y)]
    lines += [(name, x, view.read(name, plot.x)) for name in view.thresholds(value, plot.y, plot.x)]
    style: dict[str, Any] = {"color": "#FFD23F", "linewidth": 1.1, "path_effects": _outline()}
    for (name, across, up), dashes in zip(lines, itertools.cycle(["--", ":", "-."])):
        panel.legend.extend(panel.axes.plot(across, up, dashes, label=view.threshold_label(name), **style))
