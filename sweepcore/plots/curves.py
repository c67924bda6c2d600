"""Plots that show a value as height. Each draws one panel, and returns what the legend should show."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweepcore.plots.colours import line_colours
from sweepcore.plots.ticks import positions, use_log
from sweepcore.plots.view import View, caption, is_geometric, spaced

_MOST_IN_LEGEND = 8


def _key(label: str, **style: Any) -> Line2D:
    return Line2D([], [], label=label, **style)


def _lines(view: View, names: list[str]) -> list[tuple[str, str, View, Any, bool]]:
    """Each line's label, variable, view and colour, and whether the legend lists it."""
    lines = [(label or name, name, part) for name in names for label, part in view.hues()]
    listed = spaced(len(lines), _MOST_IN_LEGEND) if len(lines) > 1 else []
    return [
        (*line, colour, i in listed)
        for i, (line, colour) in enumerate(zip(lines, line_colours(len(lines)), strict=True))
    ]


def _height(axes: Axes, view: View, names: list[str]) -> None:
    units = {view.result[name].attrs.get("units", "") for name in names}
    axes.set_ylabel(
        caption(view.result[names[0]]) if len(names) == 1 else units.pop() if len(units) == 1 else ""
    )
    if view.plot.table.scale == "log" and any(
        (np.asarray(line.get_ydata()) > 0).any() for line in axes.lines
    ):
        axes.set_yscale("log", nonpositive="mask")


def line(axes: Axes, view: View, names: list[str]) -> list[Any]:
    plot, keys = view.plot, list[Any]()
    if not plot.x:
        return _bars(axes, view, names)
    x = positions(axes, "x", view, plot.x)
    named = view.result[plot.x].dtype.kind not in "fi"
    style: dict[str, Any] = {"marker": "o" if named or len(x) <= 25 else "", "markersize": 5 if named else 3}
    lines = _lines(view, names)
    for label, name, part, colour, listed in lines:
        values = part.read(name, plot.x)
        drawn = axes.plot(x, values, color=colour, linestyle="" if named else "-", label=label, **style)
        keys += drawn * listed
        if control := view.control(name):
            shade = colour if len(lines) > 1 else "#D55E00"
            axes.plot(
                x,
                part.read(control, plot.x),
                color=shade,
                linestyle="" if named else "--",
                linewidth=1.1,
                marker="_" * named,
            )
            keys += [
                *drawn * (len(lines) == 1),
                _key("control", color="0.3" if len(lines) > 1 else shade, linestyle="--"),
            ]
        if (missing := ~np.isfinite(values)).any():
            axes.plot(
                x[missing],
                np.full(missing.sum(), 0.02),
                "x",
                color="0.4",
                markersize=4,
                transform=axes.get_xaxis_transform(),
            )
            keys.append(_key(view.gaps(), color="0.4", marker="x", linestyle=""))
        for threshold in part.thresholds(plot.x):
            if np.isfinite(at := part.read(threshold).item()):
                shared = plot.hue not in view.result[threshold].dims
                axes.axvline(at, color="0.2" if shared else colour, linestyle=":", linewidth=1.2)
                label = f"{threshold}: {view.result[threshold].attrs['condition']}"
                keys.append(_key(label, color="0.2", linestyle=":"))
    if plot.table.level is not None:
        axes.axhline(plot.table.level, color="0.5", linewidth=0.8, zorder=0)
    _height(axes, view, names)
    return keys


def _bars(axes: Axes, view: View, names: list[str]) -> list[Any]:
    values = np.array([view.read(name).item() for name in names])
    bars = axes.barh(range(len(names)), np.where(np.isfinite(values), values, 0), color=line_colours(1)[0])
    axes.bar_label(bars, [f"{value:.6g}" for value in values], padding=3)
    axes.set_yticks(range(len(names)), [caption(view.result[name]) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.25)
    return []


def phase(axes: Axes, view: View, names: list[str]) -> list[Any]:
    keys = list[Any]()
    controls = [control for name in names if (control := view.control(name))]
    for label, _, part, colour, listed in _lines(view, names[:1]):
        x, y = (part.read(name, "time") for name in names)
        keys += axes.plot(x, y, color=colour, label=label) * listed
        axes.plot(x[0], y[0], "o", color=colour, markerfacecolor="white", markersize=5)
        axes.plot(x[-1], y[-1], "o", color=colour, markersize=4)
        if len(controls) == 2:
            axes.plot(*(part.read(name, "time") for name in controls), "--", color=colour, linewidth=1.1)
    axes.set(xlabel=caption(view.result[names[0]]), ylabel=caption(view.result[names[1]]))
    dot: dict[str, Any] = {"color": "0.3", "marker": "o", "linestyle": "", "markersize": 5}
    keys += [_key("start", markerfacecolor="white", **dot), _key("end", **dot)]
    return keys + [_key("control", color="0.3", linestyle="--")] * (len(controls) == 2)


def scatter(axes: Axes, view: View, names: list[str]) -> list[Any]:
    """`names` are a sampled parameter and an output."""
    x, y = (view.read(name, view.plot.x) for name in names)
    axes.plot(x, y, ".", color=line_colours(1)[0], markersize=2.5, alpha=0.6, rasterized=True)
    axes.set_xlabel(caption(view.result[names[0]]))
    if is_geometric(np.quantile(x, np.linspace(0, 1, 6))):
        use_log(axes, "x")
    _height(axes, view, names[1:])
    return []


def sensitivity(axes: Axes, view: View, names: list[str]) -> list[Any]:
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
