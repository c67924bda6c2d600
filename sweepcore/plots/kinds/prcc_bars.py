"""An output's partial rank correlations, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.plots.colours import line_colours
from sweepcore.plots.kinds.sobol import FactorPlot
from sweepcore.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGNIFICANT = 0.05


class PrccPlot(FactorPlot):
    """A bar is hollow unless its correlation differs significantly from 0."""

    attribute: ClassVar = "prcc_of"
    suffix: ClassVar = "PRCC"
    what: ClassVar = "output with partial rank correlations"

    def draw_bars(self, axes: Axes, view: View, name: str) -> list[Any]:
        from matplotlib.patches import Patch

        values, chances = (view.read(f"{name}_{suffix}", "factor") for suffix in ("PRCC", "PRCC_p"))
        (colour,), doubtful = line_colours(1, self.cmap), ~(chances < _SIGNIFICANT)
        faces = ["white" if x else colour for x in doubtful]
        axes.bar(np.arange(len(values)), values, 0.6, color=faces, edgecolor=colour)
        axes.axhline(0, color="0.2", linewidth=0.6)
        axes.set(ylim=(-1, 1), ylabel=f"partial rank correlation with {view.label(name)}")
        return [Patch(facecolor="white", edgecolor=colour, label=f"p ≥ {_SIGNIFICANT}")] * bool(
            doubtful.any()
        )
