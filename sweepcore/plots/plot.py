"""One plot: the keys that all kinds share, what it can draw from, and which dimension goes where in it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sweepcore.base.dimensions import BRANCH, CYCLE
from sweepcore.base.schema import Schema, is_number
from sweepcore.inputs.fit import DRAW
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.result.variables import StoredVariable

FORMATS = ("png", "pdf", "svg")
MOST_PIXELS = 2e8
# The kinds of dimension along which one label is as good as another.
INTERCHANGEABLE = (REPLICATE, DRAW)
# Each kind says which of these it takes. It takes all the other keys of a `PlotTable`.
OPTIONAL_KEYS = ("value", "x", "y", "hue", "scale", "label", "clim")


def finite_numbers(values: object) -> bool:
    return isinstance(values, list) and all(is_number(x) and math.isfinite(x) for x in values)


class PlotTable(Schema):
    """The keys of a [plots.NAME] table that do not belong to one kind."""

    hints: ClassVar = {
        "figsize": "The width and height in inches are 'size'.",
        **dict.fromkeys(("vmin", "vmax", "zlim"), "The colours' range is clim = [low, high]."),
    }

    kind: Any = None
    value: Any = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    facet: Any = None
    select: dict[str, Any] | None = None
    scale: Literal["linear", "log", "diverging", "symlog"] | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    label: str | None = None
    labels: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    marks: Any = None
    math: bool = False
    xlim: Any = None
    ylim: Any = None
    clim: Any = None
    cmap: str | None = None
    size: Any = None
    dpi: Annotated[float, Field(ge=20, le=2400)] = 300
    format: Any = "png"


@dataclass(frozen=True)
class Catalogue:
    """A result's variables and the sizes of its dimensions. Both are known before the sweep is run."""

    variables: Mapping[str, StoredVariable]
    sizes: Mapping[str, int]

    @property
    def data(self) -> list[str]:
        """The variables of numbers that are not coordinates."""
        return [k for k, x in self.variables.items() if x.values is None and np.dtype(x.dtype).kind in "fiub"]

    def is_numeric(self, dim: str) -> bool:
        values = self.variables[dim].values
        return values is not None and values.dtype.kind == "f"

    def is_replicates(self, dim: str) -> bool:
        """Whether a dimension has replicates or a fit's draws, whose numbers mean nothing."""
        return self.variables[dim].attrs.get("kind") in INTERCHANGEABLE

    def is_draws(self, dim: str) -> bool:
        return self.variables[dim].attrs.get("kind") == DRAW

    def is_cycles(self, dim: str) -> bool:
        return self.variables[dim].attrs.get("kind") == CYCLE.kind

    def is_branches(self, dim: str) -> bool:
        return self.variables[dim].attrs.get("kind") == BRANCH.kind

    def is_sampled(self, dim: str) -> bool:
        """Whether a dimension only numbers samples or draws."""
        labels = self.variables[dim]
        return labels.values is not None and labels.values.dtype.kind == "i" and "kind" not in labels.attrs


@dataclass(frozen=True)
class Plot:
    """What a figure shows. `values` are variables, and `x`, `y`, `hue`, `within` and `facets` are dimensions, or "".

    The result is first cut down to the `chosen` positions. Every dimension that has no role is then held at its
    position in `held`. All values `within` one dimension are drawn at each x. Unless it `thins`, so are all along x.
    With an `origin`, time is shown as dates.
    """

    name: str
    values: list[str]
    x: str
    y: str
    hue: str
    facets: list[str]
    held: dict[str, int]
    chosen: dict[str, list[int]]
    within: str
    thins: bool
    labels: dict[str, str]
    cmap: str | None
    origin: datetime | None
