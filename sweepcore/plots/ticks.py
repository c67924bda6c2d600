"""One side of a panel: its scale, its ticks and its labels' positions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.plots.view import View, caption, is_geometric, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def use_log(axes: Axes, side: str) -> None:
    """Makes one side logarithmic. Its minor ticks get plain numbers, as powers of ten would run into each other."""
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
