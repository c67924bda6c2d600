"""Plots that show a value as colour: heatmaps, and pictures of a network."""

import json
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch, Rectangle

from sweepcore.base.schema import as_list
from sweepcore.language.functions import Array
from sweepcore.plots.colours import FAILED, Scale
from sweepcore.plots.view import View, caption, is_geometric, spaced

_OUTLINE: Any = [patheffects.withStroke(linewidth=2.8, foreground="black")]


def use_log(axes: Axes, side: str) -> None:
    """With plain numbers on the minor ticks, where powers of ten would run into each other."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis

    def label(value: float, _: float) -> str:
        low, high = axis.get_view_interval()
        return f"{value:g}" if high < 3 * low or (high < 100 * low and f"{value:e}"[0] in "25") else ""

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(label)


def positions(axes: Axes, side: str, view: View, dim: str) -> Array:
    """Sets up one side of a panel for a dimension, and gives its labels' positions."""
    labels, axis = view.labels(dim), axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(caption(view.result[dim]))
    if labels.dtype.kind in "fi":
        if labels.dtype.kind == "f" and is_geometric(labels):
            use_log(axes, side)
        return labels.astype(float)
    shown = spaced(len(labels), 24 if max(map(len, labels)) > 2 else 12)
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = side == "x" and sum(len(labels[i]) + 2 for i in shown) > 45
    axis.set_ticks(shown, [str(labels[i]) for i in shown], **(slanted if crowded else {}))
    return np.arange(len(labels), dtype=float)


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


def _embedding(count: int, links: Array) -> Array:
    """Places patches so that strong links are short: classical scaling, then stress majorisation."""
    from scipy.sparse.csgraph import shortest_path

    lengths = np.zeros((count, count))
    # A link that is an expression is stored without a weight, and drawn as the strongest.
    lengths[tuple(links[:, :2].T.astype(int))] = links[:, 2] ** -0.3
    apart = shortest_path(lengths, directed=False)
    apart[np.isinf(apart)] = 1.2 * (apart[np.isfinite(apart)].max() or 1)
    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-0.5 * centring @ apart**2 @ centring)
    points = np.random.default_rng(0).normal(size=(count, 2)) * 0.01 * apart.max()
    points[:, : min(count, 2)] += (directions * np.sqrt(abs(sizes)))[:, ::-1][:, :2]
    for _ in range(200):
        pull = apart / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-12)
        points = (np.diag(pull.sum(axis=1)) - pull) @ points / count
    return np.asarray(points)


def network(axes: Axes, view: View, values: Array, scale: Scale) -> list[Any]:
    patches = view.result["patch"]
    links = np.array(json.loads(patches.attrs["links"]), float).reshape(-1, 3)
    links[:, 2] = np.where(links[:, 2] > 0, links[:, 2] / (links[:, 2].max(initial=0) or 1), 1)
    points = _embedding(len(patches), links)
    segments = points[links[:, :2].astype(int)]
    axes.add_collection(
        LineCollection(list(segments), linewidths=0.15 + 1.6 * np.sqrt(links[:, 2]), colors="0.65", zorder=1)
    )
    cmap = scale.cmap.with_extremes(bad=FAILED)
    size = min(260, 5000 / len(patches))
    axes.scatter(
        points[:, 0],
        points[:, 1],
        c=values,
        norm=scale.norm,
        cmap=cmap,
        s=size,
        edgecolors="0.15",
        linewidths=0.5,
        zorder=2,
        plotnonfinite=True,
    )
    if len(patches) <= 24:
        for label, point in zip(patches.values, points, strict=True):
            axes.annotate(
                str(label),
                point,
                xytext=(0, size**0.5 / 2 + 2),
                textcoords="offset points",
                ha="center",
                fontsize=7,
            )
    axes.margins(0.1)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    return []
