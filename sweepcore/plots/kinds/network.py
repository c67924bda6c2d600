"""A picture of a small network, its patches coloured by a value."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.language.operations import Array
from sweepcore.plots.colours import FAILED, Scale
from sweepcore.plots.kinds.kind import ColourKind
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.view import View
from sweepcore.result.contents import MOST_DRAWN_PATCHES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _embedding(count: int, links: Array) -> Array:
    """Places patches so that strong links are short: classical scaling, then stress majorisation."""
    from scipy.sparse.csgraph import shortest_path

    lengths = np.zeros((count, count))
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


class NetworkPlot(ColourKind):
    """It needs the links that a result keeps for a small network."""

    takes: ClassVar = ("value", "scale", "label", "clim")

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        if "patch" in dims and "links" not in result.variables["patch"].attrs:
            raise (place / "kind").error(
                f"a network is drawn up to {MOST_DRAWN_PATCHES} patches. Use another kind."
            )
        return "patch"

    def draw_panel(self, axes: Axes, view: View, name: str, values: Array, scale: Scale) -> list[Any]:
        from matplotlib.collections import LineCollection

        patches = view.result["patch"]
        at = {label: i for i, label in enumerate(patches.values)}
        shown = [(at[a], at[b], w) for a, b, w in json.loads(patches.attrs["links"]) if a in at and b in at]
        links = np.array(shown, float).reshape(-1, 3)
        # A link that is an expression is stored without a weight, and drawn as the strongest.
        links[:, 2] = np.where(links[:, 2] > 0, links[:, 2] / (links[:, 2].max(initial=0) or 1), 1)
        points = _embedding(len(patches), links)
        segments = points[links[:, :2].astype(int)]
        axes.add_collection(
            LineCollection(
                list(segments), linewidths=0.1 + 1.1 * np.sqrt(links[:, 2]), colors="0.65", zorder=1
            )
        )
        cmap = scale.cmap.with_extremes(bad=FAILED)
        size = min(130, 1800 / len(patches))
        axes.scatter(
            points[:, 0],
            points[:, 1],
            c=values,
            norm=scale.norm,
            cmap=cmap,
            s=size,
            edgecolors="0.15",
            linewidths=0.4,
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
