"""Colour scales, and the colours of lines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepcore.language.operations import Array

if TYPE_CHECKING:
    import xarray
    from matplotlib.colors import Colormap, Normalize
    from matplotlib.figure import Figure

FAILED = "0.6"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# The weaker side of a diverging scale spans at least this share of the stronger, so noise stays pale.
_LEAST_SIDE = 0.08


def line_colours(count: int) -> list[Any]:
    """Distinct colours for a few lines, and a gradient for more."""
    from matplotlib import colormaps

    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.92, count)))


class Scale(NamedTuple):
    """How values become colours."""

    norm: Normalize
    cmap: Colormap

    def bar(self, figure: Figure, axes: Any, label: str) -> None:
        """Adds a colour bar beside these axes."""
        from matplotlib import cm, colors, ticker

        bar = figure.colorbar(cm.ScalarMappable(self.norm, self.cmap), ax=axes, label=label, aspect=28)
        if isinstance(self.norm, colors.TwoSlopeNorm):
            # Each half has its own slope, so each gets its own ticks.
            low, high = self.norm.vmin or 0, self.norm.vmax or 0
            marks = np.concatenate(
                [ticker.MaxNLocator(4, steps=[1, 2, 5]).tick_values(*side) for side in ((low, 0), (0, high))]
            )
            bar.set_ticks(sorted({mark for mark in marks.tolist() if low <= mark <= high}))


def colour_scale(variable: xarray.DataArray, panels: list[Array], kind: str | None) -> Scale:
    """One scale for all panels. A difference from the control, or anything of both signs, diverges from zero."""
    from matplotlib import colormaps, colors

    values = np.concatenate([panel[np.isfinite(panel)] for panel in panels])
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    if kind == "diverging" or (kind is None and (low < 0 < high or "relative_to" in variable.attrs)):
        reach = max(-low, high) or 1.0
        least = reach * (_LEAST_SIDE if min(-low, high) > 1e-3 * reach else 1)
        return Scale(colors.TwoSlopeNorm(0, min(low, -least), max(high, least)), colormaps["RdBu"])
    if kind == "log" and high > 0:
        return Scale(colors.LogNorm(values[values > 0].min(), high), colormaps["viridis"])
    return Scale(colors.Normalize(low, high), colormaps["viridis"])
