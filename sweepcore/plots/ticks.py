"""One side of a panel: its scale, its ticks and its labels' positions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.plots.lettering import width_of
from sweepcore.plots.view import View, caption, is_geometric, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# A symlog scale is even within this share of its reach.
EVEN_PART = 0.02


def use_log(axes: Axes, side: str) -> None:
    """Makes one side logarithmic."""
    axes.set(**{f"{side}scale": "log"})
    label_logarithms(axes.xaxis if side == "x" else axes.yaxis)


def label_logarithms(axis: Axis) -> None:
    """Plain numbers, where they are short. Powers of ten would run into each other at the minor ticks."""

    def label(value: float, _: float) -> str:
        low, high = axis.get_view_interval()
        return f"{value:g}" if high < 3 * low or (high < 100 * low and f"{value:e}"[0] in "25") else ""

    def major(value: float, _: float) -> str:
        low, high = axis.get_view_interval()
        return (
            f"{value:g}" if low > 1e-5 and high < 1e6 else rf"$\mathdefault{{10^{{{np.log10(value):.0f}}}}}$"
        )

    axis.set_major_formatter(major)
    axis.set_minor_formatter(label)


def label_symlog(axis: Axis, width: float) -> None:
    """Ticks at 0, and at 1, 2 and 5 times each power of ten, from about the `width` of the even part on."""
    from matplotlib import ticker

    powers = 10.0 ** (np.floor(np.log10(width)) + np.arange(4))
    sizes = [x for x in np.outer(powers, [1, 2, 5]).flat if x > 0.6 * width]
    axis.set_major_locator(ticker.FixedLocator([*np.negative(sizes), 0, *sizes]))
    axis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axis.set_minor_locator(ticker.NullLocator())


def positions(axes: Axes, side: str, view: View, dim: str) -> Array:
    """Sets up one side of a panel for a dimension, and gives its labels' positions."""
    labels, axis = view.labels(dim), axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(caption(view.result[dim]))
    if dim == "time" and view.plot.origin:
        from sweepcore.plots.date_ticks import label_dates

        label_dates(axis, view.plot.origin)
        axis.set_label_text(view.plot.labels.get("date", view.plot.labels.get("time", "date")))
        return labels.astype(float)
    if labels.dtype.kind in "fi":
        if labels.dtype.kind == "f" and is_geometric(labels):
            use_log(axes, side)
        if labels.dtype.kind == "i":
            axis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        return labels.astype(float)
    shown = spaced(len(labels), 16 if max(map(len, labels)) > 2 else 12)
    named_ticks(axis, shown, [str(labels[i]) for i in shown], math=False)
    return np.arange(len(labels), dtype=float)


def named_ticks(axis: Axis, at: Sequence[int], names: list[str], *, math: bool) -> None:
    """Along x, they are slanted if they would not fit side by side."""
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = (
        axis is axis.axes.xaxis and len(names) * (max(width_of(name, math=math) for name in names) + 1) > 48
    )
    axis.set_ticks(at, names, **(slanted if crowded else {}))
