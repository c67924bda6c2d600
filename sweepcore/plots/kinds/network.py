"""A map of the patches, coloured by a value, with their links."""

import json
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.language.operations import Array
from sweepcore.plan.patch_map import MOST_LAID_OUT, MOST_PLACED
from sweepcore.plots.kinds.kind import FAILED_COLOUR, ColourKind
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.view import Panel

if TYPE_CHECKING:
    from sweepcore.plots.colours import Scale

_NO_COORDINATES = "Positions mean nothing: the patches have no coordinates."


def _embedding(count: int, pairs: Array, weights: Array) -> Array:
    """Positions (patches, 2) at which strong links are short, from the links' `pairs` (links, 2) of patches and `weights`.

    Classical scaling (Torgerson 1952) of the shortest paths gives a start, and stress majorisation (de Leeuw 1977) goes on.
    """
    from scipy.sparse.csgraph import shortest_path

    lengths = np.zeros((count, count))
    lengths[tuple(pairs.T)] = weights**-0.3
    distances = shortest_path(lengths, directed=False)
    distances[np.isinf(distances)] = 1.2 * (distances[np.isfinite(distances)].max() or 1)
    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-0.5 * centring @ distances**2 @ centring)
    points = np.random.default_rng(0).normal(size=(count, 2)) * 0.01 * distances.max()
    points[:, : min(count, 2)] += (directions * np.sqrt(abs(sizes)))[:, ::-1][:, :2]
    for _ in range(200):
        pull = distances / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-12)
        points = (np.diag(pull.sum(axis=1)) - pull) @ points / count
    return np.asarray(points)


def _placed(panel: Panel, attrs: dict[str, Any], labels: Array) -> Array | None:
    """The patches' coordinates as (patches, 2), with the axes set up for them. None if the result has none."""
    axes, on_globe = panel.axes, "degrees" in attrs
    if not (on_globe or "positions" in attrs):
        return None
    positions = json.loads(attrs["degrees" if on_globe else "positions"])
    points = np.array([positions[label] for label in labels], float)
    if on_globe and np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1e-9:
        # The patches lie on both sides of the date line.
        points[:, 0] %= 360
    middle = np.radians(points[:, 1].min() + np.ptp(points[:, 1]) / 2)
    axes.set_aspect(1 / max(np.cos(middle), 0.05) if on_globe else 1, "datalim")
    axes.set(xlabel="longitude [°]" if on_globe else "x", ylabel="latitude [°]" if on_globe else "y")
    return points


class NetworkPlot(ColourKind):
    """Draws what a result keeps of its network: along the patches, or along an axis that has each of them."""

    takes: ClassVar = ("value", "scale", "label", "clim")

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        axes = (dim for dim in dims if result.variables[dim].attrs.get("each") == "patch")
        dim = "patch" if "patch" in dims else next(axes, "patch")
        if dim in dims and "links" not in result.variables[dim].attrs:
            limit = f"{MOST_LAID_OUT} patches, or {MOST_PLACED:,} that have coordinates"
            raise (place / "kind").error(f"a network is drawn up to {limit}. Use another kind.")
        return dim

    def draw_panel(self, panel: Panel, values: Array, scale: "Scale") -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.patheffects import withStroke

        axes, patches = panel.axes, panel.view.result[panel.view.plot.x]
        at = {label: i for i, label in enumerate(patches.values)}
        shown = [(at[a], at[b], w) for a, b, w in json.loads(patches.attrs["links"]) if a in at and b in at]
        links = np.array(shown, float).reshape(-1, 3)
        pairs, weights = links[:, :2].astype(int), links[:, 2]
        # A link that is an expression is stored without a weight, and drawn as the strongest.
        weights = np.where(weights > 0, weights / (weights.max(initial=0) or 1), 1)
        if (points := _placed(panel, patches.attrs, patches.values)) is None:
            points = _embedding(len(patches), pairs, weights)
            axes.set_aspect("equal", "datalim")
            axes.set_axis_off()
            axes.text(
                0.5,
                0,
                _NO_COORDINATES,
                transform=axes.transAxes,
                ha="center",
                va="top",
                fontsize=6,
                color="0.4",
            )
        if len(links) and patches.attrs.get("links_of"):
            panel.explain(f"links: {patches.attrs['links_of']}", color="0.65", linewidth=1)
        widths = 0.1 + 1.1 * np.sqrt(weights)
        axes.add_collection(LineCollection(list(points[pairs]), linewidths=widths, colors="0.65", zorder=1))
        x, y = points.T
        size = min(130, max(1800 / len(patches), 2))
        style: dict[str, Any] = {"edgecolors": "0.15", "linewidths": 0.4, "zorder": 2, "plotnonfinite": True}
        cmap = scale.cmap.with_extremes(bad=FAILED_COLOUR)
        axes.scatter(x, y, size, values, norm=scale.norm, cmap=cmap, **style)
        if len(patches) <= 24:
            above, halo = (0, size**0.5 / 2 + 1), [withStroke(linewidth=1.5, foreground="white")]
            for label, point in zip(patches.values, points, strict=True):
                text = axes.annotate(
                    str(label), point, above, textcoords="offset points", ha="center", va="bottom"
                )
                text.set(fontsize=7 if len(patches) <= 12 else 5.5, path_effects=halo)
        axes.margins(0.1)
