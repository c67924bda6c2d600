"""Lays a plot's panels out on a page, and saves it."""

import base64
import io
import json
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import xarray
from matplotlib.figure import Figure
from matplotlib.text import Text

from sweepcore.base.errors import Place, brief, printable
from sweepcore.base.schema import as_list, plain
from sweepcore.base.writing import replacing
from sweepcore.plots.kinds.kind import Panel, PlotKind
from sweepcore.plots.plot import Catalogue
from sweepcore.plots.resolve import resolve_plots
from sweepcore.plots.view import MOST_LINES, View
from sweepcore.result.store import check_format
from sweepcore.result.variables import StoredVariable

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "lines.linewidth": 1.5,
    "text.usetex": False,
    "axes.formatter.limits": (-4, 5),
}
# Text stays text in a PDF, as journals ask.
_SAVING: Any = {"pdf.fonttype": 42, "savefig.dpi": 200}


class _Figure(Figure):
    """Shows itself in a notebook without pyplot, which would keep it alive and need a display."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


class Figures(list[Any]):
    """A list of figures that a notebook shows."""

    def _repr_html_(self) -> str:
        return "".join(
            f'<img src="data:image/png;base64,{base64.b64encode(f._repr_png_()).decode()}">' for f in self
        )


def draw(
    result: xarray.Dataset, tables: Mapping[str, Any] | None = None
) -> Iterator[tuple[PlotKind, Figure]]:
    """Each plot's table and figure. `tables` stand in for the sweep's own [plots]."""
    check_format(result.attrs, Place())
    place, sweep = Place(keys="plots"), json.loads(result.attrs["sweep"])
    # After .sel(), a dimension that is gone comes back with one label.
    gone = [name for name in sweep.get("axes", {}) if name in result.coords and not result[name].dims]
    result = result.expand_dims(gone)
    variables = {
        str(name): StoredVariable(
            tuple(map(str, v.dims)), dict(v.attrs), v.values if name in result.coords else None, v.dtype.str
        )
        for name, v in result.variables.items()
    }
    if not isinstance(tables, Mapping | None):
        raise place.error(
            f'found {brief(tables)}, but this must be a table such as {{"name": {{"value": "x"}}}}.'
        )
    tables = sweep.get("plots", {}) if tables is None else plain(tables, place)
    catalogue = Catalogue(variables, {str(dim): size for dim, size in result.sizes.items()})
    for plot, kind in resolve_plots(tables, catalogue, place):
        with matplotlib.rc_context(_STYLE):
            figure = _figure(View(result.isel(plot.chosen), plot, plot.held), kind)
        yield kind, figure


def save(result: xarray.Dataset, beside: Path, formats: Sequence[str] = ()) -> Iterator[Path]:
    """Writes each plot as <result>_<plot>.<format>."""
    for kind, figure in draw(result):
        for suffix in formats or as_list(kind.format):
            path = beside.with_name(f"{beside.stem}_{figure.get_label()}.{suffix}")
            with replacing(path, durable=False) as draft, matplotlib.rc_context(_SAVING):
                figure.savefig(draft, format=suffix)
            yield path


def _figure(view: View, kind: PlotKind) -> Figure:
    plot = view.plot
    panels = [Panel(title, part, names) for names in kind.groups(view) for title, part in view.panels()]
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3 if len(panels) <= 9 else 4
    if plot.facets[1:]:
        columns = len({part.at[plot.facets[-1]] for _, part, _ in panels})
    rows = math.ceil(len(panels) / columns)
    size = (6.0, 4.2) if len(panels) == 1 else (3.6 * columns + 0.6, 2.8 * rows + 0.8)
    figure = _Figure(figsize=size, layout="constrained")
    figure.set_label(plot.name)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(panels))]
    keys = kind.draw(figure, axes, panels)
    for panel, (title, _, _) in zip(axes, panels, strict=True):
        panel.set_title(textwrap.fill(title, 48), loc="left")
        panel.set(**{key: text for key in ("xlabel", "ylabel") if (text := getattr(kind, key)) is not None})
    # The data's own lines come first, before the keys that explain a style.
    keys.sort(key=lambda key: getattr(key, "axes", None) is None)
    if unique := {str(key.get_label()): key for key in keys}:
        across = max(1, int(size[0] * 11 / (max(map(len, unique)) + 7)))
        figure.legend(unique.values(), unique, loc="outside lower center", ncols=across, frameon=False)
    if heading := "\n".join(filter(None, [kind.title, _left_out(view, panels)])):
        figure.suptitle(heading, fontsize=10)
    for text in figure.findobj(Text):
        # Users' text is shown as typed. Tick labels that matplotlib makes later may still be maths.
        if text.get_text() and not text.get_text().startswith(r"$\mathdefault"):
            text.set(text=printable(text.get_text()), parse_math=False)
    return figure


def _left_out(view: View, panels: list[Panel]) -> str:
    """What the figure does not show."""
    plot, sizes = view.plot, view.result.sizes
    parts = [view.setting(dim, position) for dim, position in plot.held.items() if sizes[dim] > 1]
    shown = {dim: len({part.at[dim] for _, part, _ in panels}) for dim in plot.facets}
    shown |= {dim: len(view.labels(dim)) for dim in (plot.x, plot.y) if dim} | (
        {plot.hue: MOST_LINES} if plot.hue else {}
    )
    parts += [
        f"{count:,} of {sizes[dim]:,} values of {dim}" for dim, count in shown.items() if count < sizes[dim]
    ]
    parts += [
        f"{name} leaves out {count:,} failed or missing values"
        for name in plot.values
        if (count := view.result[name].attrs.get("left_out"))
    ]
    return "; ".join(parts)
