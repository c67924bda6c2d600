"""A plot's `marks`: lines, shaded spans and words that the user puts on each panel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sweepcore.base.errors import Place
from sweepcore.base.schema import Schema, as_list, validate
from sweepcore.plots.plot import finite_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "linestyle": (0, (4, 2)), "zorder": 1.5}


class Mark(Schema):
    """One of `x` and `y` gives a line across the panel, or with two values a span. Both give a point or a segment."""

    x: Any = None
    y: Any = None
    label: str = ""


def read_marks(raw: object, place: Place) -> list[Mark]:
    """The key `marks`, which is a table or a list of them."""
    marks = [validate(Mark, item, place / i) for i, item in enumerate(as_list(raw))]
    for i, mark in enumerate(marks):
        given = [as_list(x) for x in (mark.x, mark.y) if x is not None]
        if {len(x) for x in given} not in ({1}, {2}) or not all(map(finite_numbers, given)):
            raise (place / i).error(
                "a mark has x or y, as one number for a line or two for a span. Or it has both, as one number each "
                'for a label or two each for a segment. A time may be a date only if the plot has x = "date".'
            )
    return marks


def draw_mark(axes: Axes, mark: Mark) -> None:
    """It leaves the panel's limits as they are, unless it is a line or a span across it."""
    x, y = as_list(mark.x), as_list(mark.y)
    at = [sum(values) / len(values) if values else 1 for values in (x, y)]
    across: dict[str, Any] = {
        "xycoords": ("data" if x else "axes fraction", "data" if y else "axes fraction")
    }
    style: dict[str, Any] = {"ha": "center", "va": "center", "xytext": (0, 0)}
    if x and y:
        if x[1:]:
            from matplotlib.lines import Line2D

            axes.add_artist(Line2D(x, y, **_LINE))
    elif (x or y)[1:]:
        (axes.axvspan if x else axes.axhspan)(*(x or y), color="0.5", alpha=0.15, linewidth=0, zorder=1.2)
        # Above the panel, where no title stands, it covers no data.
        above = (
            {"va": "top", "xytext": (0, -2)} if axes.get_title("left") else {"va": "bottom", "xytext": (0, 1)}
        )
        style |= above if x else {"ha": "right", "xytext": (-2, 0)}
    else:
        (axes.axvline if x else axes.axhline)(*(x or y), **_LINE)
        style = {
            "ha": "right",
            "va": "top" if x else "bottom",
            "xytext": (-2, -2 if x else 1),
            "rotation": 90 * bool(x),
        }
    if mark.label:
        note = axes.annotate(
            mark.label,
            (at[0], at[1]),
            textcoords="offset points",
            fontsize=7,
            color="0.25",
            **across,
            **style,
        )
        note.set_in_layout(not y)
