"""Values along time, with any measured data beside them."""

from typing import Any, ClassVar

import numpy as np

from sweepcore.base.dimensions import TIME
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.schema import as_list
from sweepcore.plots.curves import Curve
from sweepcore.plots.kinds.line import LinePlot
from sweepcore.plots.plot import Catalogue, Plot
from sweepcore.plots.view import Panel
from sweepcore.result.observations import MOST_OBSERVED, read_observations

_MARKERS = "os^Dv"


class SeriesPlot(LinePlot):
    """`observed` is the name of a data series, or a list of them."""

    shares_y: ClassVar = True

    observed: Any = None

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str | None:
        if self.x not in (None, TIME.name) and TIME.name in dims:
            raise (place / "x").error(
                'a series plot runs along "time" or "date". For any other x, use a line plot, without observed.'
            )
        return TIME.name

    def check_against(self, plot: Plot, result: Catalogue, place: Place) -> None:
        place /= "observed"
        for name in as_list(self.observed):
            if plot.x != TIME.name:
                raise place.error(
                    "data are drawn along time, and this plot runs along something else. Remove it."
                )
            known = read_observations(result.variables[TIME.name].attrs)
            if not isinstance(name, str) or name not in known:
                hint = suggest(str(name), known) if known else "Add one to [data]."
                raise place.error(f"there is no data series {brief(name)}. {hint}")
            if (rows := known[name]) is None:
                raise place.error(
                    f"{name} has over {MOST_OBSERVED:,} values in the run, and a result keeps no more."
                )
            scalars = [key for key, variable in result.variables.items() if not variable.dims]
            if rows.by and rows.by not in (plot.hue, *plot.facets, *plot.held, *scalars):
                raise place.error(
                    f"{name} is by {rows.by}, and the value is not. Draw a series that is, or add their total to [data]."
                )

    def draw_more(self, panel: Panel, lines: list[Curve]) -> None:
        """Also draws the observed series. If there are as many as values, they pair with the values in order."""
        super().draw_more(panel, lines)
        plot, observed = panel.view.plot, as_list(self.observed)
        colours = {line.name: "black" if plot.hue else line.colour for line in lines}
        for i, name in enumerate(observed):
            marker = _MARKERS[i % len(_MARKERS)]
            if not 1 < len(plot.values) == len(observed):
                _draw_observed(panel, name, lines, marker, "black")
            elif plot.values[i] in colours:
                _draw_observed(panel, name, lines, marker, colours[plot.values[i]])


def _draw_observed(panel: Panel, name: str, lines: list[Curve], marker: str, colour: Any) -> None:
    """A data series as dots, with a bar across any interval. With a column for each line, it takes the lines' colours."""
    view = panel.view
    rows = read_observations(view.result[TIME.name].attrs)[name]
    assert rows
    style: dict[str, Any] = {"marker": marker, "markersize": 2.5, "linestyle": "", "zorder": 3}
    follows_hue = bool(rows.by) and rows.by == view.plot.hue
    parts = [(line.view, line.colour) for line in lines] if follows_hue else [(view, colour)]
    for part, shade in parts:
        label = str(np.ravel(view.result[rows.by].values)[part.at.get(rows.by, 0)]) if rows.by else ""
        if label not in rows.columns:
            raise Place(keys="observed").error(
                f"{name} has no column {label!r}. Rename labels only after drawing."
            )
        values = np.array(rows.columns[label], float)
        panel.axes.plot(rows.times, values, color=shade, markeredgewidth=0, **style)
        if rows.lengths:
            ends = np.add(rows.times, rows.lengths)
            panel.axes.hlines(values, rows.times, ends, colors=[shade], linewidth=0.6, zorder=3)
    chosen = f", {label}" if rows.by and not view.result[rows.by].dims else ""
    panel.explain(view.plot.labels.get(name, name) + chosen, color=colour, **style)
