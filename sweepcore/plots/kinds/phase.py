"""One series against another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from sweepcore.base.errors import Place
from sweepcore.plots.curves import curves, legend_key
from sweepcore.plots.kinds.kind import CurveKind, check_values
from sweepcore.plots.plot import Catalogue, PlotTable
from sweepcore.plots.view import View, caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PhasePlot(CurveKind):
    """Its `x` and `y` name outputs, and not dimensions."""

    takes: ClassVar = ("x", "y", "hue")
    shares_y: ClassVar = True

    @classmethod
    def values_of(cls, table: PlotTable, result: Catalogue, place: Place) -> list[str]:
        return check_values([("x", table.x), ("y", table.y)], result.data, place)

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        return "time"

    def groups(self, view: View) -> list[list[str]]:
        return [view.plot.values]

    def draw_panel(self, axes: Axes, view: View, names: list[str]) -> list[Any]:
        keys = list[Any]()
        controls = [control for name in names if (control := view.control(name))]
        for label, _, part, colour, listed in curves(view, names[:1]):
            x, y = (part.read(name, "time") for name in names)
            keys += axes.plot(x, y, color=colour, label=label) * listed
            axes.plot(x[0], y[0], "o", color=colour, markerfacecolor="white", markersize=4)
            axes.plot(x[-1], y[-1], "o", color=colour, markersize=3)
            if len(controls) == 2:
                axes.plot(*(part.read(name, "time") for name in controls), "--", color=colour, linewidth=1.1)
        axes.set(xlabel=caption(view.result[names[0]]), ylabel=caption(view.result[names[1]]))
        dot: dict[str, Any] = {"color": "0.3", "marker": "o", "linestyle": "", "markersize": 4}
        keys += [legend_key("start", markerfacecolor="white", **dot), legend_key("end", **dot)]
        return keys + [legend_key("control", color="0.3", linestyle="--")] * (len(controls) == 2)
