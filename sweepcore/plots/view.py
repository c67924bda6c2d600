"""One panel, and the part of a result that it shows: read only when asked, and thinned to what a page can hold."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepcore.language.operations import Array
from sweepcore.plan.fit import LIMITS
from sweepcore.plots.plot import INTERCHANGEABLE, Plot
from sweepcore.result.attributes import written_units
from sweepcore.result.fitted import LIMIT_OF

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

# A figure has at most the first number of panels, and each of its values at most the second.
MOST_PANELS, _MOST_FACETS = 64, 16
_MOST_LINES = 60
_MOST_CELLS, _MOST_POINTS, _MOST_WITHIN = 1000, 5000, 400
_VALUES_AT_ONCE = 2**20


def spaced(size: int, most: int) -> list[int]:
    """Up to `most` positions, with both ends."""
    return sorted({round(i * (size - 1) / max(min(size, most) - 1, 1)) for i in range(min(size, most))})


def caption(variable: xarray.DataArray) -> str:
    """A variable's label, with its units."""
    units = written_units(variable.attrs) or "1"
    return str(variable.attrs.get("long_name", variable.name)) + (f" [{units}]" if units != "1" else "")


def are_whole(values: Array) -> bool:
    """Whether all the finite values are whole numbers."""
    return not (values[np.isfinite(values)] % 1).any()


def is_geometric(values: Array) -> bool:
    """Whether these sorted values are more evenly spaced on a log axis."""
    if len(values) < 3 or values[0] <= 0:
        return False
    plain, logs = np.diff(values), np.diff(np.log(values))
    return bool(logs.std() / logs.mean() < 0.4 * plain.std() / plain.mean() - 1e-9)


@dataclass(frozen=True)
class View:
    """A result as one plot sees it. `at` holds some dimensions at one position each.

    `panels_each` is how many panels the figure has room for, for each of its values.
    """

    result: xarray.Dataset
    plot: Plot
    at: dict[str, int]
    panels_each: int = MOST_PANELS

    def holding(self, positions: dict[str, int]) -> View:
        """A copy of the view, with more dimensions held."""
        return replace(self, at=self.at | positions)

    def _drawn(self, dim: str) -> slice:
        """The labels of a dimension that are drawn. Thinning cycles could hide half of a period, so the last are taken."""
        if dim == self.plot.within:
            return slice(-_MOST_WITHIN, None)
        most = (_MOST_CELLS if self.plot.y else _MOST_POINTS) if self.plot.thins else math.inf
        return slice(None, None, max(math.ceil(self.result.sizes[dim] / most), 1))

    def labels(self, dim: str) -> Array:
        """A dimension's labels as they are drawn: thinned, and numbers in order."""
        labels = self.result[dim].values[self._drawn(dim)]
        return np.sort(labels) if labels.dtype.kind == "f" else labels

    def read(self, name: str, *dims: str) -> Array:
        """A variable as floats, with one axis for each of `dims`, thinned and sorted to match `labels`."""
        parts: dict[str, Any] = self.at | {dim: self._drawn(dim) for dim in dims}
        variable = self.result[name].variable.isel(parts, missing_dims="ignore").load()
        values: Array = variable.set_dims({dim: len(self.labels(dim)) for dim in dims}).values.astype(float)
        for axis, dim in enumerate(dims):
            if self.result[dim].dtype.kind == "f":
                values = values.take(np.argsort(self.result[dim].values[parts[dim]]), axis)
        return values

    def pieces(self, name: str, dim: str) -> Iterator[Array]:
        """All of a variable's finite values along one dimension, a few at a time."""
        variable = self.result[name].variable.isel(self.at, missing_dims="ignore")
        for first in range(0, variable.size, _VALUES_AT_ONCE):
            values = variable.isel({dim: slice(first, first + _VALUES_AT_ONCE)}, missing_dims="ignore").values
            yield values[np.isfinite(values)].astype(float)

    def label(self, name: str) -> str:
        """What the figure calls a variable, which the result may not have kept."""
        stored = self.result[name].attrs.get("long_name") if name in self.result.variables else None
        return str(stored or self.plot.labels.get(name, name))

    def threshold_label(self, name: str) -> str:
        """The plot's label for a threshold, or else its name and its condition."""
        return self.plot.labels.get(name, f"{name}: {self.result[name].attrs['condition']}")

    def gaps(self) -> str:
        """What a missing value means. With no failed point, it is usually a `first_time` that never came."""
        failures = self.result.attrs.get("failed_points", 1)
        if own := self.result[self.plot.values[0]].attrs.get("missing_means"):
            return f"failed, or {own}" if failures else str(own)
        return "failed or undefined" if failures else "never reached, or undefined"

    def setting(self, dim: str, position: int) -> str:
        """One label of a dimension in words, such as `μ = 0.3`."""
        label = self.result[dim].values[position]
        name = self.label(dim)
        if isinstance(label, str):
            return f"{name} {label}" if label[:1].isdigit() and len(label) < 6 else str(label)
        return f"{name} = {label:.6g}"

    def _case(self, dim: str, position: int) -> str:
        """A setting, with the values that a named case stands for if they are few."""
        coords = self.result.coords.values()
        others = [c for c in coords if c.dims == (dim,) and c.name != dim and c.dtype.kind == "f"]
        text = self.setting(dim, position)
        if not 0 < len(others) <= 3 or len(text) > 12:
            return text
        values = (f"{c.attrs.get('long_name', c.name)} = {c.values[position]:.4g}" for c in others)
        return f"({text}) {', '.join(values)}"

    def facet_positions(self, dim: str) -> list[int]:
        """The positions along one of the facets' dimensions that get a panel. Earlier dimensions take their room first."""
        facets, sizes = self.plot.facets, self.result.sizes
        most, room = max(int(_MOST_FACETS ** (1 / len(facets))), 2), self.panels_each
        for earlier in facets[: facets.index(dim)]:
            room //= min(sizes[earlier], most, room)
        return spaced(sizes[dim], min(most, room))

    def facets(self) -> Iterator[View]:
        for positions in itertools.product(*map(self.facet_positions, self.plot.facets)):
            yield self.holding(dict(zip(self.plot.facets, positions, strict=True)))

    def title(self) -> str:
        """A facet's title."""
        return "; ".join(self._case(dim, self.at[dim]) for dim in self.plot.facets)

    def hues(self) -> list[tuple[str, View]]:
        """The label and view of each line that the hue makes."""
        if not (hue := self.plot.hue):
            return [("", self)]
        shown = spaced(self.result.sizes[hue], _MOST_LINES)
        return [(self.setting(hue, i), self.holding({hue: i})) for i in shown]

    def is_replicates(self, dim: str) -> bool:
        return dim in self.result.coords and self.result[dim].attrs.get("kind") in INTERCHANGEABLE

    def error(self, name: str) -> str | None:
        """The name of a summary's standard error, if it has one."""
        attrs = self.result[error].attrs if (error := f"{name}_se") in self.result.data_vars else {}
        return error if "summary" in attrs and "expression" not in attrs else None

    def limits(self, name: str) -> list[str]:
        """The names of a variable's lower and upper profile limits, if it has both."""
        names = [name + suffix for suffix in LIMITS]
        return (
            names
            if all(x in self.result and self.result[x].attrs.get(LIMIT_OF) == name for x in names)
            else []
        )

    def has_large_error(self, name: str, *dims: str) -> Array | None:
        """Where another method disagrees with an output, in the layout of `read`. It is None unless one checked it."""
        for other, x in self.result.variables.items():
            if x.attrs.get("error_of") == name:
                return np.asarray(self.read(str(other), *dims) > x.attrs["large_above"])
        return None

    def baseline(self, name: str) -> str | None:
        """The name of the output that is an output's baseline, if there is one."""
        variables = self.result.variables.items()
        return next((str(other) for other, x in variables if x.attrs.get("control_of") == name), None)

    def thresholds(self, name: str, along: str, *free: str) -> list[str]:
        """The thresholds to draw on a variable: those `along` an axis that vary only with what is held or `free`.

        One that was found from a summary over samples or an axis says nothing of a panel that shows just one of them.
        """
        shown = {*self.at, *free}
        swept = self.result["status"].dims if "status" in self.result else ()
        fixed = {*self.plot.held, *self.plot.facets} & {*swept} & {*self.result[name].dims}
        return [
            str(n)
            for n, v in self.result.variables.items()
            if v.attrs.get("along") == along and fixed <= set(v.dims) <= shown
        ]


class Panel(NamedTuple):
    """One set of `axes`, which shows the variables with these `names`. All of a figure's panels add handles to one `legend`."""

    axes: Axes
    view: View
    names: list[str]
    legend: list[Any]

    def explain(self, label: str, **style: Any) -> None:
        """Adds a style of line or marker to the legend."""
        from matplotlib.lines import Line2D

        self.legend.append(Line2D([], [], label=label, solid_capstyle="butt", **style))
