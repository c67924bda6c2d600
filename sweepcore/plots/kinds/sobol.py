"""An output's Sobol indices, as bars."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.plots.colours import line_colours
from sweepcore.plots.kinds.kind import CurveKind, named_values
from sweepcore.plots.plot import Catalogue, PlotTable
from sweepcore.plots.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SensitivityPlot(CurveKind):
    """Its `value` names the output, and not the variables that hold the indices."""

    takes: ClassVar = ("value",)
    shares_y: ClassVar = True

    @classmethod
    def values_of(cls, table: PlotTable, result: Catalogue, place: Place) -> list[str]:
        options = [of for name in result.data if (of := result.variables[name].attrs.get("sensitivity_of"))]
        return [f"{name}_S1" for name in named_values(table, options, place, "output with Sobol indices")]

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        return "factor"

    def draw_panel(self, axes: Axes, view: View, names: list[str]) -> list[Any]:
        name = view.result[names[0]].attrs["sensitivity_of"]
        factors, keys = view.labels("factor"), list[Any]()
        x = np.arange(len(factors))
        for (index, label), shift, colour in zip(
            {"S1": "first order", "ST": "total"}.items(), (-0.2, 0.2), line_colours(2), strict=True
        ):
            values, errors = (view.read(f"{name}_{index}{suffix}", "factor") for suffix in ("", "_conf"))
            keys.append(
                axes.bar(
                    x + shift,
                    values,
                    0.38,
                    yerr=errors,
                    color=colour,
                    label=label,
                    capsize=2,
                    error_kw={"linewidth": 0.8},
                )
            )
        if np.isnan(values).all():
            axes.text(0.5, 0.5, "undefined: see the result's warnings", ha="center", transform=axes.transAxes)
        axes.set_xticks(
            x, [view.result[f].attrs.get("long_name", f) if f in view.result.coords else f for f in factors]
        )
        axes.set_ylabel(f"Sobol index of {name}")
        return keys
