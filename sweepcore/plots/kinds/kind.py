"""What every kind of plot is made of: its keys, what it needs of a result, and how it draws a panel."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from sweepcore.base.errors import Place, brief, listing, suggest
from sweepcore.base.schema import as_list
from sweepcore.language.operations import Array
from sweepcore.plots.plot import Catalogue, Plot, PlotTable
from sweepcore.plots.view import Panel, View, caption

if TYPE_CHECKING:
    from sweepcore.plots.colours import Scale

FAILED_COLOUR = "0.6"


def named_values(raw: object, options: list[str], place: Place, noun: str = "output") -> list[str]:
    """The one or more variables that a key names, each of which must be among the options."""
    for name in as_list(raw) or [None]:
        if name is None:
            raise place.error(f"this key is missing. Name an output: {listing(dict.fromkeys(options))}.")
        if name not in options:
            raise place.error(f"there is no {noun} {brief(name)}. {suggest(str(name), options)}")
    return list(map(str, as_list(raw)))


class PlotKind(PlotTable):
    """A plot's table, as its kind reads it. A subclass adds the keys that only it has, as fields.

    Most kinds are a `CurveKind` or a `ColourKind`.
    """

    # Which of OPTIONAL_KEYS it takes.
    takes: ClassVar[tuple[str, ...]]
    # Whether a dimension runs up its y axis, as well as one along its x axis.
    two_dimensional: ClassVar[bool] = False
    # Whether a spare dimension becomes the hue. If not, it makes panels.
    fills_hue: ClassVar[bool] = True
    # Whether the panels of several values stand one above the other.
    stacks_values: ClassVar[bool] = False
    # Whether it may leave out some labels of a long dimension.
    thins: ClassVar[bool] = True
    # Whether a spare dimension may make panels. If not, it is held at its first label.
    has_facets: ClassVar[bool] = True

    @classmethod
    def values_of(cls, table: PlotTable, result: Catalogue, place: Place) -> list[str]:
        """The variables whose dimensions are to be given roles."""
        return named_values(table.value, result.data, place / "value")

    def check(self, place: Place) -> None:
        """Refuses a value of its own keys that their types let through."""

    def check_against(self, plot: Plot, result: Catalogue, place: Place) -> None:
        """Refuses a key that does not suit the result, once the dimensions have their roles."""

    def within(self, result: Catalogue, dims: list[str], place: Place) -> str:
        """The dimension whose values it draws all together at each x, if there is one."""
        return ""

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str | None:
        """The dimension that it always draws along, which becomes `plot.x`. With None, `x` chooses one."""
        return None

    def groups(self, view: View) -> list[list[str]]:
        """The variables of each panel, before those are split by facets. By default, each value has its own."""
        return [[name] for name in view.plot.values]

    def square_side(self, view: View) -> int:
        """The number of rows and of columns, if the panels must be small and make a square. Otherwise 0."""
        return 0

    @abstractmethod
    def draw(self, panels: list[Panel]) -> None:
        """Draws all of a figure's panels, and adds to their legend."""


class CurveKind(PlotKind):
    """A kind that draws each panel on its own, between an x and a y axis."""

    # Whether panels of the same variables have one range of y.
    shares_y: ClassVar[bool] = False

    @abstractmethod
    def draw_panel(self, panel: Panel) -> None: ...

    def draw(self, panels: list[Panel]) -> None:
        shared = self.shares_y and len({tuple(panel.names) for panel in panels}) == 1
        for panel in panels:
            if shared and panel is not panels[0]:
                panel.axes.sharey(panels[0].axes)
            self.draw_panel(panel)
            panel.axes.spines[["top", "right"]].set_visible(False)


class ColourKind(PlotKind):
    """A kind that shows a value as colour. The panels of one value share a scale and a colour bar."""

    @abstractmethod
    def draw_panel(self, panel: Panel, values: Array, scale: "Scale") -> None:
        """Draws the panel's one variable, whose `values` lie along x, or are (y, x)."""

    def draw(self, panels: list[Panel]) -> None:
        from sweepcore.plots.colours import colour_scale

        result, plot = panels[0].view.result, panels[0].view.plot
        dims = (plot.y, plot.x) if self.two_dimensional else (plot.x,)
        for name in dict.fromkeys(panel.names[0] for panel in panels):
            own = [panel for panel in panels if panel.names == [name]]
            values = [panel.view.read(name, *dims) for panel in own]
            scale = colour_scale(result[name], values, self)
            for panel, shown in zip(own, values, strict=True):
                self.draw_panel(panel, shown, scale)
            scale.bar([panel.axes for panel in own], self.label or caption(result[name]), values)
