"""What the plots that show a value as height have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepcore.plots.colours import line_colours
from sweepcore.plots.view import View, caption, spaced
from sweepcore.result.attributes import written_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_IN_LEGEND = 8


class Curve(NamedTuple):
    """One line of a panel: the variable `name` in one `view`. Of many lines, only some are `listed` in the legend."""

    label: str
    name: str
    view: View
    colour: Any
    listed: bool


def curves(view: View, names: list[str]) -> list[Curve]:
    """A line for each variable at each value of the plot's hue."""
    from matplotlib.colors import to_rgba

    lines = [(label or name, name, part) for name in names for label, part in view.hues()]
    if view.is_replicates(view.plot.hue):
        # Their numbers mean nothing, so each variable has one faint colour.
        faint = {
            name: to_rgba(colour, 0.3) for name, colour in zip(names, line_colours(len(names)), strict=True)
        }
        return [Curve(name, name, part, faint[name], len(names) > 1) for _, name, part in lines]
    listed = spaced(len(lines), _MOST_IN_LEGEND) if len(lines) > 1 else []
    return [
        Curve(*line, colour, i in listed)
        for i, (line, colour) in enumerate(zip(lines, line_colours(len(lines)), strict=True))
    ]


def legend_key(label: str, **style: Any) -> Any:
    """An entry for the legend that explains a style of line or marker."""
    from matplotlib.lines import Line2D

    return Line2D([], [], label=label, **style)


def label_height(axes: Axes, view: View, names: list[str], scale: str | None) -> None:
    """Labels the y axis, and makes it logarithmic if that is asked for and there is something above zero."""
    units = {written_units(view.result[name].attrs) for name in names}
    axes.set_ylabel(
        caption(view.result[names[0]]) if len(names) == 1 else units.pop() if len(units) == 1 else ""
    )
    if scale == "log" and any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
