"""A value over two dimensions, with its contours and thresholds."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from sweepcore.base.schema import as_list
from sweepcore.language.operations import Array
from sweepcore.plots.colours import FAILED, Scale
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import View

_OUTLINE: Any = [patheffects.withStroke(linewidth=2.8, foreground="black")]


def _edges(centres: Array, *, log: bool) -> Array:
    if log:
        return np.asarray(np.exp(_edges(np.log(centres), log=False)))
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]))
    middles = (centres[1:] + centres[:-1]) / 2
    # On an uneven axis, a wide cell at the end must not reach far past what was run.
    rim = np.diff(centres).min() / 2
    return np.concatenate([[centres[0] - rim], middles, [centres[-1] + rim]])


def heatmap(axes: Axes, view: View, values: Array, scale: Scale) -> list[Any]:
    """Draws values (y, x), and returns what the legend should show."""
    plot, keys = view.plot, list[Any]()
    x, y = positions(axes, "x", view, plot.x), positions(axes, "y", view, plot.y)
    edges = _edges(x, log=axes.get_xscale() == "log"), _edges(y, log=axes.get_yscale() == "log")
    axes.pcolormesh(*edges, np.ma.masked_invalid(values), norm=scale.norm, cmap=scale.cmap, rasterized=True)
    if not np.isfinite(values).all():
        style: dict[str, Any] = {"facecolor": FAILED, "edgecolor": "0.35", "hatch": "////", "linewidth": 0}
        axes.add_artist(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=0, **style))
        keys.append(Patch(label=view.gaps(), **style))
    levels = [
        level
        for level in sorted(set(as_list(plot.table.contour)))
        if (values < level).any() and (values > level).any()
    ]
    if levels and min(values.shape) > 1:
        contours = axes.contour(x, y, values, levels, colors="white", linewidths=1.2, linestyles="solid")
        contours.set_path_effects(_OUTLINE)
        for text in axes.clabel(contours, fmt="%g", fontsize=8):
            text.set_path_effects(_OUTLINE)
    curves = [(name, view.read(name, plot.y), y) for name in view.thresholds(plot.x, plot.y)]
    curves += [(name, x, view.read(name, plot.x)) for name in view.thresholds(plot.y, plot.x)]
    for (name, across, up), dashes in zip(curves, ["--", ":", "-."] * len(curves), strict=False):
        label = f"{name}: {view.result[name].attrs['condition']}"
        keys += axes.plot(
            across, up, dashes, color="#FFD23F", linewidth=1.4, path_effects=_OUTLINE, label=label
        )
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    return keys
