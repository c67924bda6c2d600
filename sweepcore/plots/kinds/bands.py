"""A summary's quantiles, as bands around the median."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.plots.curves import curves, label_height, legend_key, mark_thresholds
from sweepcore.plots.kinds.line import SeriesPlot
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BandsPlot(SeriesPlot):
    """The outermost quantiles make one band, the next two another, and one that is left in the middle is a line."""

    fills_hue: ClassVar = False

    def within(self, result: Catalogue, dims: list[str], place: Place) -> str:
        if "quantile" not in dims or len(dims) < 2:
            raise (place / "kind").error(
                "a bands plot needs a summary with quantiles, such as take = [0.05, 0.5, 0.95], that runs along "
                "time or an axis. Choose another value or kind."
            )
        return "quantile"

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str | None:
        return "time" if "time" in dims and not self.x else None

    def draw_panel(self, axes: Axes, view: View, names: list[str]) -> list[Any]:
        x, keys, lines = positions(axes, "x", view, view.plot.x), [], curves(view, names)
        apart = view.result[view.plot.x].dtype.kind not in "fi"
        for line in lines:
            values = line.view.read(line.name, "quantile", view.plot.x)
            # All summaries share one dimension of quantiles, so it may have more than this one asked for.
            asked = np.isin(view.labels("quantile"), view.result[line.name].attrs.get("quantiles", ()))
            asked |= not asked.any()
            values, levels = values[asked], 100 * view.labels("quantile")[asked]
            pairs, shade = len(levels) // 2, line.colour if len(lines) == 1 else "0.3"
            for i in range(pairs):
                style: dict[str, Any] = {"color": line.colour, "alpha": 0.25, "linewidth": 8 * apart}
                (axes.vlines if apart else axes.fill_between)(x, values[i], values[-1 - i], **style)
                label = f"{levels[i]:g} to {levels[-1 - i]:g}%"
                keys.append(legend_key(label, color=shade, alpha=1 - 0.75 ** (i + 1), linewidth=6))
            for middle, level in zip(values[pairs : len(levels) - pairs], levels[pairs:], strict=False):
                axes.plot(x, middle, "o" if apart else "-", color=line.colour)
                keys.append(legend_key("median" if level == 50 else f"{level:g}%", color=shade))
            keys += [legend_key(line.label, color=line.colour, linewidth=3)] * line.listed
            keys += mark_thresholds(axes, line)
        keys += self.draw_more(axes, view, lines)
        label_height(axes, view, names, self.scale)
        return keys
