"""A value against each sampled or fitted parameter."""

from typing import ClassVar

import numpy as np

from sweepcore.base.errors import Place, suggest
from sweepcore.base.schema import as_list
from sweepcore.plots.curves import label_height, line_colours, mark_gaps
from sweepcore.plots.kinds.kind import CurveKind
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.ticks import use_log
from sweepcore.plots.view import Panel, View, caption, is_geometric
from sweepcore.result.fitted import PRIOR

_MOST_PARAMETERS = 12


class ScatterPlot(CurveKind):
    """`x` names one of the parameters. Without it, each has a panel."""

    takes: ClassVar = ("value", "x", "scale")

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        dim = next(filter(result.is_sampled, dims), next(filter(result.is_draws, dims), "sample"))
        parameters = [n for n, v in result.variables.items() if v.dims == (dim,) and v.values is not None]
        parameters += [
            n
            for n, v in result.variables.items()
            if dim in v.dims and PRIOR in v.attrs and {*v.dims} <= {*dims}
        ]
        if self.x and self.x not in parameters:
            raise (place / "x").error(f"{self.x!r} is not a sampled parameter. {suggest(self.x, parameters)}")
        return dim

    def groups(self, view: View) -> list[list[str]]:
        dim = view.plot.x
        sampled = [str(name) for name, c in view.result.coords.items() if c.dims == (dim,) and name != dim]
        shown = {dim, *view.plot.held, *view.plot.facets}
        sampled += [
            str(name)
            for name, x in view.result.items()
            if PRIOR in x.attrs and dim in x.dims and {*x.dims} <= shown
        ]
        return [[x, name] for name in view.plot.values for x in as_list(self.x) or sampled[:_MOST_PARAMETERS]]

    def draw_panel(self, panel: Panel) -> None:
        axes, view = panel.axes, panel.view
        parameter, output = panel.names
        x, y = view.read(parameter, view.plot.x), view.read(output, view.plot.x)
        (colour,) = line_colours(1, self.cmap)
        size = 2.5 if len(x) > 500 else 4
        axes.plot(x, y, ".", color=colour, markersize=size, markeredgewidth=0, alpha=0.6, rasterized=True)
        axes.set_xlabel(caption(view.result[parameter]))
        if is_geometric(np.quantile(x, np.linspace(0, 1, 6))):
            use_log(axes, "x")
        mark_gaps(panel, x[~np.isfinite(y)])
        label_height(panel, [output], self.scale)
