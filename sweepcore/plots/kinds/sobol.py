"""An output's Sobol indices as bars, and what they share with its rank correlations."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.plots.colours import line_colours
from sweepcore.plots.kinds.kind import CurveKind, named_values
from sweepcore.plots.plot import Catalogue, PlotTable
from sweepcore.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FactorPlot(CurveKind):
    """A bar for each sampled parameter. Its `value` names the output, and not the variables that hold the indices.

    Those name that output in an `attribute`, and one of them has this `suffix`. `what` is for messages.
    """

    takes: ClassVar = ("value",)
    shares_y: ClassVar = True
    attribute: ClassVar[str]
    suffix: ClassVar[str]
    what: ClassVar[str]

    @classmethod
    def values_of(cls, table: PlotTable, result: Catalogue, place: Place) -> list[str]:
        options = [of for name in result.data if (of := result.variables[name].attrs.get(cls.attribute))]
        return [f"{name}_{cls.suffix}" for name in named_values(table, options, place, cls.what)]

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        return "factor"

    @abstractmethod
    def draw_bars(self, axes: Axes, view: View, name: str) -> list[Any]:
        """For the output of this name, at 0, 1, 2 and so on."""

    def draw_panel(self, axes: Axes, view: View, names: list[str]) -> list[Any]:
        keys = self.draw_bars(axes, view, view.result[names[0]].attrs[self.attribute])
        if np.isnan(view.read(names[0], "factor")).all():
            axes.text(
                0.5, 0.6, "undefined:\nsee the result's\nwarnings", ha="center", transform=axes.transAxes
            )
        labels = list(map(view.label, view.labels("factor")))
        axes.set_xticks(range(len(labels)), labels)
        axes.set_xlim(-0.6, len(labels) - 0.4)
        return keys


class SensitivityPlot(FactorPlot):
    """The first-order and the total index, with their intervals."""

    attribute: ClassVar = "sensitivity_of"
    suffix: ClassVar = "S1"
    what: ClassVar = "output with Sobol indices"

    def draw_bars(self, axes: Axes, view: View, name: str) -> list[Any]:
        keys = list[Any]()
        for (index, label), shift, colour in zip(
            {"S1": "first order", "ST": "total"}.items(), (-0.2, 0.2), line_colours(2, self.cmap), strict=True
        ):
            values, errors = (view.read(f"{name}_{index}{suffix}", "factor") for suffix in ("", "_conf"))
            style: dict[str, Any] = {
                "color": colour,
                "label": label,
                "capsize": 2,
                "error_kw": {"linewidth": 0.8},
            }
            keys.append(axes.bar(np.arange(len(values)) + shift, values, 0.38, yerr=errors, **style))
        axes.set_ylabel(f"Sobol index of {view.label(name)}")
        return keys
