"""Colour scales, and the colours of lines."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.plots.plot import PlotTable
from sweepcore.plots.ticks import label_logarithms

if TYPE_CHECKING:
    import xarray
    from matplotlib.colors import Colormap, Normalize
    from matplotlib.figure import Figure

FAILED = "0.6"
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_DISTINCT = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# A diverging scale is stretched near zero if its weaker side is within these shares of the stronger. Less is noise.
_LOPSIDED = (5e-3, 0.25)
# The stretched scale is even within this share of its reach.
_EVEN_PART = 0.02


def line_colours(count: int, cmap: str | None = None) -> list[Any]:
    """Distinct colours for a few lines, and a gradient for more, unless a colour map is named."""
    from matplotlib import colormaps

    if count <= len(_DISTINCT) and not cmap:
        return list(_DISTINCT[:count])
    colours = colormaps[cmap or "viridis"]
    # A short list of colours is meant to be used in its order.
    return list(colours(np.arange(count) % colours.N if colours.N <= 20 else np.linspace(0, 0.92, count)))


class Scale(NamedTuple):
    """How values become colours. `extend` names the ends of the bar beyond which some values lie."""

    norm: Normalize
    cmap: Colormap
    extend: str

    def bar(self, figure: Figure, axes: Any, label: str) -> None:
        """Adds a colour bar beside these axes."""
        from matplotlib import cm, colors

        from sweepcore.plots.centred import CentredNorm

        norm, cmap = self.norm.for_bar(self.cmap) if isinstance(self.norm, CentredNorm) else self[:2]
        bar = figure.colorbar(
            cm.ScalarMappable(norm, cmap), ax=axes, label=label, aspect=28, pad=0.02, extend=self.extend
        )
        if isinstance(norm, colors.AsinhNorm):
            powers = 10.0 ** (math.floor(math.log10(norm.linear_width)) + np.arange(4))
            sizes = [x for x in np.outer(powers, [1, 2, 5]).flat if x > 0.6 * norm.linear_width]
            marks = [x for x in (*np.negative(sizes), 0, *sizes) if 0 <= norm(x) <= 1]
            bar.set_ticks(marks, labels=[f"{x:g}".replace("-", "−") for x in marks])
            bar.minorticks_off()
        elif isinstance(norm, colors.LogNorm):
            label_logarithms(bar.ax.yaxis)


def colour_scale(variable: xarray.DataArray, panels: list[Array], table: PlotTable) -> Scale:
    """One scale for all panels. A difference from the control, or anything of both signs, diverges from zero."""
    from matplotlib import colormaps, colors

    from sweepcore.plots.centred import CentredNorm

    values, kind = np.concatenate([panel[np.isfinite(panel)] for panel in panels]), table.scale
    least, most = (values.min(), values.max()) if values.size else (0.0, 1.0)
    low, high = table.clim or (least, most)
    extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
    if kind in ("diverging", "symlog") or (
        kind is None and (low < 0 < high or "relative_to" in variable.attrs)
    ):
        if not table.clim:
            low, high = (min(low, 0), max(high, 0)) if low or high else (-1, 1)
        reach = max(-low, high)
        is_lopsided = (
            kind is None and not table.clim and _LOPSIDED[0] < min(-low, high) / reach < _LOPSIDED[1]
        )
        width = _EVEN_PART * reach if kind == "symlog" or is_lopsided else None
        return Scale(CentredNorm(low, high, width), colormaps[table.cmap or "RdBu"], extend)
    cmap = colormaps[table.cmap or "viridis"]
    if kind == "log" and high > 0:
        return Scale(colors.LogNorm(low if table.clim else values[values > 0].min(), high), cmap, extend)
    return Scale(colors.Normalize(low, high), cmap, extend)
