"""The kinds of plot. To add one, write a file like `scatter` or `heatmap` and list it in KINDS.

Plots are checked before every run, and matplotlib is slow to import. So these files import it only while drawing.
"""

from sweepcore.plots.kinds.bands import BandsPlot
from sweepcore.plots.kinds.bifurcation import BifurcationPlot
from sweepcore.plots.kinds.branches import BranchesPlot
from sweepcore.plots.kinds.heatmap import Heatmap
from sweepcore.plots.kinds.histogram import Histogram
from sweepcore.plots.kinds.kind import PlotKind
from sweepcore.plots.kinds.line import LinePlot
from sweepcore.plots.kinds.network import NetworkPlot
from sweepcore.plots.kinds.pairs import PairsPlot
from sweepcore.plots.kinds.phase import PhasePlot
from sweepcore.plots.kinds.scatter import ScatterPlot
from sweepcore.plots.kinds.sensitivity import PrccPlot, SensitivityPlot
from sweepcore.plots.kinds.series import SeriesPlot

KINDS: dict[str, type[PlotKind]] = {
    "heatmap": Heatmap,
    "line": LinePlot,
    "series": SeriesPlot,
    "phase": PhasePlot,
    "scatter": ScatterPlot,
    "network": NetworkPlot,
    "sensitivity": SensitivityPlot,
    "prcc": PrccPlot,
    "bifurcation": BifurcationPlot,
    "branches": BranchesPlot,
    "bands": BandsPlot,
    "histogram": Histogram,
    "pairs": PairsPlot,
}
