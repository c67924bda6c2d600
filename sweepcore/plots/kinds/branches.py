"""Equilibria along an axis: solid where they are stable, and dashed where they are not."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from sweepcore.base.dimensions import BRANCH
from sweepcore.base.errors import Place
from sweepcore.language.operations import Array
from sweepcore.plots.curves import curves, label_height, mark_gaps, mark_thresholds
from sweepcore.plots.kinds.kind import named_values
from sweepcore.plots.kinds.line import LinePlot
from sweepcore.plots.plot import Catalogue, Plot
from sweepcore.plots.ticks import positions
from sweepcore.plots.view import Panel

_STYLES = {1: ("stable", "-"), 0: ("unstable", "--")}


def stability_of(name: str, variables: Mapping[Any, Any]) -> str | None:
    """The output that is stable(…) of the equilibrium which a variable reads, if the result tells which that is."""
    calls = {
        key: re.fullmatch(r"\s*stable\s*\(\s*(\w+)\s*\)\s*", x.attrs.get("expression", ""))
        for key, x in variables.items()
    }
    dims = set(variables[name].dims)
    found = {str(key): call[1] for key, call in calls.items() if call and set(variables[key].dims) <= dims}
    words = re.findall(r"(\w+)\s*\(|\(\s*(\w+)\s*\)", variables[name].attrs.get("expression", ""))
    named = [key for key, equilibrium in found.items() if any(equilibrium in pair for pair in words)]
    in_box = [key for key in found if BRANCH.name in variables[key].dims]
    return next(
        (options[0] for options in (named, in_box) if len({found[key] for key in options}) == 1), None
    )


def _links(y: Array, stable: Array) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """The pairs of positions in y (columns, branches) that are neighbours on a curve.

    Where the number of branches changes, the nearest are matched. Two that are left over meet at a fold.
    """
    from scipy.optimize import linear_sum_assignment

    found = [np.flatnonzero(np.isfinite(column)) for column in y]
    for i in range(len(y) - 1):
        left, right = found[i], found[i + 1]
        if len(left) != len(right):
            gaps = abs(y[i, left, None] - y[i + 1, right])
            chosen = linear_sum_assignment(
                gaps * np.where(stable[i, left, None] == stable[i + 1, right], 1, 2)
            )
            for column, own, matched in zip((i, i + 1), (left, right), chosen, strict=True):
                if len(rest := np.delete(own, matched)) == 2 and rest[1] == rest[0] + 1:
                    yield (column, rest[0]), (column, rest[1])
            left, right = left[chosen[0]], right[chosen[1]]
        yield from (((i, int(a)), (i + 1, int(b))) for a, b in zip(left, right, strict=True))


def _lines(x: Array, y: Array, stable: Array) -> dict[int, list[list[tuple[float, float]]]]:
    """The stable and the unstable curves, each as a list of its points. They meet halfway between two unlike points."""
    lines: dict[int, list[list[tuple[float, float]]]] = {0: [], 1: []}
    ending_at: dict[tuple[int, tuple[float, float]], list[tuple[float, float]]] = {}
    for first, second in _links(y, stable):
        begin, end = ((float(x[place[0]]), float(y[place])) for place in (first, second))
        middle = (begin[0] + end[0]) / 2, (begin[1] + end[1]) / 2
        # An end whose stability is not known takes the other's, and two such are drawn as unstable.
        own, other = stable[first], stable[second]
        kinds = [int(np.nan_to_num(b if np.isnan(a) else a)) for a, b in ((own, other), (other, own))]
        for kind, start, stop in zip(kinds, (begin, middle), (middle, end), strict=True):
            if (line := ending_at.pop((kind, start), None)) is None:
                lines[kind].append(line := [start])
            line.append(stop)
            ending_at[kind, stop] = line
    return lines


class BranchesPlot(LinePlot):
    """`stable` names the output that says which are stable, if the values' own expressions do not show that."""

    fills_hue: ClassVar = False

    stable: str | None = None

    def within(self, result: Catalogue, dims: list[str], place: Place) -> str:
        return BRANCH.name if BRANCH.name in dims and result.is_branches(BRANCH.name) else ""

    def check_against(self, plot: Plot, result: Catalogue, place: Place) -> None:
        if not (plot.x and result.is_numeric(plot.x)):
            raise (place / "kind").error(
                "a branches plot needs an axis of numbers to draw along. Add one, or choose another kind."
            )
        if self.stable is not None:
            named_values(self.stable, result.data, place / "stable")
        for name in plot.values:
            stable = self.stable or stability_of(name, result.variables)
            if stable is None or not set(result.variables[stable].dims) <= set(result.variables[name].dims):
                remedy = 'Add an output such as holds = "stable(endemic)", and if need be name it here, with stable = "holds".'
                raise (place / "value").error(f"no output says where {name} is stable. {remedy}")

    def draw_panel(self, panel: Panel) -> None:
        axes, view = panel.axes, panel.view
        x, lines = positions(panel, "x"), curves(view, panel.names)
        dims = (view.plot.x, view.plot.within) if view.plot.within else (view.plot.x,)
        has_value = np.zeros(len(x), bool)
        for line in lines:
            stable_name = self.stable or stability_of(line.name, view.result.variables)
            y, stable = (
                line.view.read(str(name), *dims).reshape(len(x), -1) for name in (line.name, stable_name)
            )
            if BRANCH.name not in view.result[line.name].dims:
                y, stable = y[:, :1], stable[:, :1]
            for kind, own in _lines(x, y, stable).items():
                for points in own:
                    axes.plot(*np.transpose(points), color=line.colour, linestyle=_STYLES[kind][1])
            if len(x) <= 25:
                for is_filled in (True, False):
                    shown = np.where((stable == 1) == is_filled, y, np.nan)
                    face = line.colour if is_filled else "white"
                    axes.plot(x, shown, "o", color=line.colour, markerfacecolor=face, markersize=3.5)
            if line.listed:
                panel.explain(line.label, color=line.colour)
            has_value |= np.isfinite(y).any(axis=1)
        for label, dashes in _STYLES.values():
            panel.explain(label, color=lines[0].colour if len(lines) == 1 else "0.3", linestyle=dashes)
        mark_gaps(panel, x[~has_value])
        for line in lines:
            mark_thresholds(panel, line)
        self.draw_more(panel, lines)
        label_height(panel, panel.names, self.scale)
