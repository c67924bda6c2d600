"""A fit's draws, for each parameter and for each pair of them, with the priors behind."""

import json
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sweepcore.base.errors import Place
from sweepcore.inputs.distributions import Distribution, read_distribution
from sweepcore.inputs.fit import DRAW
from sweepcore.language.operations import Array
from sweepcore.plots.curves import line_colours
from sweepcore.plots.kinds.kind import PlotKind, named_values
from sweepcore.plots.plot import Catalogue, PlotTable
from sweepcore.plots.view import Panel, View, caption
from sweepcore.result.fitted import PRIOR

_MOST_VARIABLES, _MOST_DOTS, _BINS = 8, 2000, 30
_PRIOR_COLOUR = "0.72"
# A panel spans the draws between these quantiles, with a margin of this share on each side.
_SHOWN, _MARGIN = (0.001, 0.999), 0.25


class _Variable(NamedTuple):
    """A variable's finite `draws` and their `prior`, if it has one, on an axis between two `limits`."""

    draws: Array
    prior: Distribution | None
    limits: tuple[float, float]
    is_log: bool
    label: str

    @classmethod
    def of(cls, view: View, name: str) -> "_Variable":
        draws, written = view.read(name, DRAW), view.result[name].attrs.get(PRIOR)
        prior = read_distribution(json.loads(written), Place()) if written else None
        low, high = np.quantile(finite, _SHOWN) if len(finite := draws[np.isfinite(draws)]) else (0, 1)
        if is_log := bool(low > 0 and high > 30 * low and np.median(finite) < high / 10):
            low, high = low / (high / low) ** _MARGIN, high * (high / low) ** _MARGIN
        else:
            margin = _MARGIN * (high - low) or 0.05 * abs(high) or 1
            low, high = low - margin, high + margin
        least, most = prior.support if prior else (-np.inf, np.inf)
        label, within = caption(view.result[name]), view.plot.within
        if within in view.at:
            label += f", {view.setting(within, view.at[within])}"
        return cls(draws, prior, (max(low, least), min(high, most)), is_log, label)

    def prior_within_limits(self, probabilities: Array) -> Array:
        """Quantiles of that part of the prior which the axis shows."""
        assert self.prior
        first, last = self.prior.shares(np.array(self.limits))
        return self.prior.quantiles(first + (last - first) * probabilities)


def _entries(view: View) -> list[tuple[str, View]]:
    """Each variable with its view. One that has patches or groups stands once for each label."""
    within, entries = view.plot.within, []
    for name in view.plot.values:
        has_labels = within in view.result[name].dims
        views = (
            [view.holding({within: i}) for i in range(view.result.sizes[within])] if has_labels else [view]
        )
        entries += [(name, own) for own in views]
    return entries


class PairsPlot(PlotKind):
    """`value` lists variables that have draws. By default they are the fitted parameters."""

    takes: ClassVar = ("value",)
    thins: ClassVar = False
    has_facets: ClassVar = False

    @classmethod
    def values_of(cls, table: PlotTable, result: Catalogue, place: Place) -> list[str]:
        if DRAW not in result.sizes or not result.is_draws(DRAW):
            raise (place / "kind").error('a pairs plot needs draws. Add a [fit], without method = "best".')
        options = [name for name in result.data if DRAW in result.variables[name].dims]
        fitted = [name for name in options if PRIOR in result.variables[name].attrs]
        return named_values(table.value or fitted, options, place / "value", "variable with draws called")

    def check(self, place: Place) -> None:
        for key in ("facet", "xlim", "ylim", "xlabel", "ylabel", "marks"):
            if getattr(self, key) is not None:
                raise (place / key).error(f"a pairs plot has no {key}. Remove it. select and labels do work.")

    def within(self, result: Catalogue, dims: list[str], place: Place) -> str:
        """The first patches or groups among the dimensions. A variable that has them stands for one with each label."""
        return next((x for x in dims if x == "patch" or result.variables[x].attrs.get("kind") == "group"), "")

    def along(self, result: Catalogue, dims: list[str], place: Place) -> str:
        return DRAW

    def groups(self, view: View) -> list[list[str]]:
        names = [name for name, _ in _entries(view)[:_MOST_VARIABLES]]
        return [[x, y] for y in names for x in names]

    def square_side(self, view: View) -> int:
        return min(len(_entries(view)), _MOST_VARIABLES)

    def draw(self, panels: list[Panel]) -> None:
        from matplotlib.ticker import MaxNLocator

        entries, count = _entries(panels[0].view), self.square_side(panels[0].view)
        variables = [_Variable.of(view, name) for name, view in entries[:count]]
        (colour,) = line_colours(1, self.cmap)
        for (row, column), panel in zip(np.ndindex(count, count), panels, strict=True):
            axes, x, y = panel.axes, variables[column], variables[row]
            if column > row:
                axes.set_visible(False)
                continue
            (_draw_histogram if column == row else _draw_dots)(panel, x, y, colour)
            for side, axis, own in (("x", axes.xaxis, x), ("y", axes.yaxis, y))[: 1 + (column < row)]:
                axes.set(**{f"{side}scale": "log" if own.is_log else "linear", f"{side}lim": own.limits})
                if not own.is_log:
                    axis.set_major_locator(MaxNLocator(3, prune="both", min_n_ticks=2))
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(which="both", labelbottom=row == count - 1, labelleft=column == 0 < row)
            if row == count - 1:
                axes.set_xlabel(x.label)
            if column == 0 < row:
                axes.set_ylabel(y.label)
        left_out = f" of the first {count} of {len(entries):,} values" if len(entries) > count else ""
        panels[0].explain(f"draws{left_out}", color=colour, linewidth=4)
        if any(x.prior for x in variables):
            panels[0].explain("prior", color=_PRIOR_COLOUR, linewidth=4)


def _draw_histogram(panel: Panel, x: _Variable, _: _Variable, colour: str) -> None:
    """The share of the draws in each bin, and that of the prior on the same scale."""
    axes, edges = panel.axes, (np.geomspace if x.is_log else np.linspace)(*x.limits, _BINS + 1)
    axes.stairs(
        np.histogram(x.draws, edges)[0] / len(x.draws), edges, color=colour, fill=True, alpha=0.75, zorder=2
    )
    if x.prior:
        shares = np.diff(x.prior.shares(edges))
        axes.stairs(shares, edges, color=_PRIOR_COLOUR, fill=True, zorder=1)
        axes.stairs(shares, edges, color="0.35", linewidth=0.6, baseline=None, zorder=3)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _draw_dots(panel: Panel, x: _Variable, y: _Variable, colour: str) -> None:
    style: dict[str, Any] = {
        "marker": ".",
        "linestyle": "",
        "markersize": 2,
        "markeredgewidth": 0,
        "rasterized": True,
    }
    if x.prior and y.prior:
        across, up = np.random.default_rng(0).random((2, _MOST_DOTS // 2))
        panel.axes.plot(
            x.prior_within_limits(across), y.prior_within_limits(up), color=_PRIOR_COLOUR, **style
        )
    every = -(-len(x.draws) // _MOST_DOTS)
    panel.axes.plot(x.draws[::every], y.draws[::every], color=colour, alpha=0.5, **style)
