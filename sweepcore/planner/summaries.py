"""Reads and checks the [summaries] table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcore.base.dimensions import QUANTILE, Dimension
from sweepcore.base.errors import Place, brief, encodable, listing, suggest
from sweepcore.base.schema import Schema, as_list, is_number, validate
from sweepcore.binding.context import Context
from sweepcore.inputs.axes import Axis, check_stored_name
from sweepcore.inputs.distributions import Bounded
from sweepcore.inputs.fit import DRAW
from sweepcore.inputs.replicates import FEWEST_FOR_NOISE, REPLICATE
from sweepcore.language.operations import Array
from sweepcore.plan.fit import FitPlan
from sweepcore.plan.summaries import QUANTILES, FreeParameter, Location, Noise, Summary

_STATISTICS = ("mean", "sd", "min", "max")
_OTHER_WORDS = {
    "median": "For the median, write take = [0.5].",
    **dict.fromkeys(("std", "stdev", "var", "variance"), 'The standard deviation is "sd".'),
    **dict.fromkeys(("argmin", "argmax"), '"min" and "max" also store where they are reached.'),
    **dict.fromkeys(("quantile", QUANTILES), "List their levels, as in take = [0.05, 0.5, 0.95]."),
}


class _SummaryTable(Schema):
    of: str
    over: Any
    take: Any
    refine: bool = False


def _take(raw: object, place: Place) -> tuple[str, tuple[float, ...]]:
    """The statistic that `take` names, or QUANTILES with their levels."""
    if isinstance(raw, str) and raw in _STATISTICS:
        return raw, ()
    levels = as_list(raw)
    if not levels or not all(is_number(level) and 0 <= level <= 1 for level in levels):
        hint = _OTHER_WORDS.get(raw) if isinstance(raw, str) else None
        usual = f"Choose from {listing(map(repr, _STATISTICS))}, or list quantiles from 0 to 1, such as [0.05, 0.95]."
        raise place.error(f"found {brief(raw)}. {hint or usual}")
    return QUANTILES, tuple(dict.fromkeys(map(float, levels)))


class SummaryReader:
    """Reads each entry of [summaries] once the variable that it is of is known.

    `result_labels` are those of the dimensions that the outputs' results lie along.

    Attributes:
        levels: The levels of the one dimension that all quantiles share: as written if all lists are alike, else rising.
        summaries: The entries that have been read, each after any that it is of.
        variables: The dimensions of each variable that a summary may be taken of.
        noise: What chance does to each of those variables.
    """

    def __init__(
        self, context: Context, result_labels: Mapping[Dimension, Array], fit: FitPlan | None
    ) -> None:
        self._place = context.sweep.place / "summaries"
        self._unread: dict[str, _SummaryTable] = {}
        lists = set()
        for name, raw in context.sweep.tables.summaries.items():
            self._unread[name] = table = validate(_SummaryTable, raw, self._place / name)
            if levels := _take(table.take, self._place / name / "take")[1]:
                lists.add(levels)
        self.levels = np.array(lists.pop() if len(lists) == 1 else sorted(set().union(*lists)), float)
        self._axes = {axis.name: axis for axis in context.grid.axes}
        self._samples = context.samples
        self._estimates = {name: fit.estimates[name] for name in fit.parameters} if fit else {}
        self._has_replicates = REPLICATE in self._axes and self._axes[REPLICATE].is_replicates
        self._labels = {
            **context.dimensions.stored,
            **{dim.name: labels for dim, labels in result_labels.items()},
            QUANTILE.name: self.levels,
            **{name: axis.labels for name, axis in self._axes.items()},
        }
        self.summaries: dict[str, Summary] = {}
        self.variables: dict[str, tuple[str, ...]] = {}
        self.noise: dict[str, Noise] = {}

    def add_variable(self, name: str, dims: tuple[str, ...], noise: Noise) -> None:
        self.variables[name] = dims
        self.noise[name] = noise

    def read_ready(self, *, follows_thresholds: bool) -> None:
        """Reads the entries that are of the variables so far, or of each other."""
        while ready := [name for name, table in self._unread.items() if table.of in self.variables]:
            for name in ready:
                summary = self._read(name, self._unread.pop(name), follows_thresholds=follows_thresholds)
                self.summaries[name] = summary
                for variable in summary.numbers:
                    self.add_variable(variable, summary.dims, summary.noise)

    def refuse_unread(self) -> None:
        """Refuses an entry of an unknown variable, or else one of a circle of entries."""
        unread = self._unread
        if unread:
            name = min(unread, key=lambda name: unread[name].of in unread)
            of = unread[name].of
            circle = "These summaries are of each other in a circle."
            hint = circle if of in unread else suggest(of, self.variables)
            message = f"there is no output, threshold or summary {of!r} to take it of. {hint}"
            raise (self._place / name / "of").error(message)

    def _read(self, name: str, table: _SummaryTable, *, follows_thresholds: bool) -> Summary:
        place = self._place / name
        check_stored_name(name, place)
        sizes = {dim: len(self._labels[dim]) for dim in self.variables[table.of]}
        over = self._over(table, sizes, place / "over")
        take, levels = _take(table.take, place / "take")
        if levels and QUANTILE.name in sizes and QUANTILE.name not in over:
            raise place.error(f"{table.of} has quantiles already, and a result has one such dimension.")
        is_extreme = take in ("min", "max")
        if table.refine and not is_extreme:
            raise (place / "refine").error('it goes with take = "min" or "max". Remove it.')
        if table.refine and follows_thresholds:
            raise (place / "refine").error("it is not offered for a threshold. Remove it.")
        if table.refine and REPLICATE in over and self._has_replicates:
            message = "this would tune the parameters to the luckiest replicate. Take a mean over them first, and refine that."
            raise (place / "refine").error(message)
        locations = [location for dim in over for location in self._locations(dim)] if is_extreme else []
        return Summary(
            name=name,
            of=table.of,
            sizes=sizes,
            over=over,
            take=take,
            levels=levels,
            locations={f"{name}_{location.name}": location for location in locations},
            free=self._free(over, place / "refine") if table.refine else {},
            follows_thresholds=follows_thresholds,
            error_along=self._error_along(over) if take == "mean" else "",
            noise=self._noise(table.of, () if is_extreme else over),
        )

    def _error_along(self, over: tuple[str, ...]) -> str:
        """The dimension along which a mean's values are independent, or "".

        Each sample has its own random key, so the spread between random samples holds the replicates' error too.
        """
        if self._samples and self._samples.axis.name in over and self._samples.is_random:
            return self._samples.axis.name
        return REPLICATE if REPLICATE in over and self._has_replicates else ""

    def _noise(self, of: str, over: tuple[str, ...]) -> Noise:
        """The noise of a mean, sd or quantile. An extreme never settles as replicates grow, so it is `over` nothing."""
        noise = self.noise[of]
        count = len(self._labels[REPLICATE]) if self._has_replicates and REPLICATE in over else 0
        return Noise.MEASURABLE if noise and count >= FEWEST_FOR_NOISE else noise

    def _over(self, table: _SummaryTable, sizes: dict[str, int], place: Place) -> tuple[str, ...]:
        over = as_list(table.over)
        # An empty list is refused as a dimension that is missing.
        for dim in over or [None]:
            if not isinstance(dim, str) or dim not in sizes:
                owner = next((axis.name for axis in self._axes.values() if dim in list(axis.columns)), None)
                hint = f"It is set along {owner!r}." if owner in sizes else suggest(str(dim), sizes)
                if dim == REPLICATE and not self._has_replicates:
                    hint = "Add a [replicates] table, with n = 1000 or so."
                raise place.error(f"{table.of} has no dimension {brief(dim)}. {hint}")
        return tuple(dict.fromkeys(over))

    def _locations(self, dim: str) -> list[Location]:
        """A dimension's label, and the parameters of a draw or a sample."""
        axis = self._axes.get(dim)
        columns = {name: axis.columns[name] for name in axis.places} if axis and axis.is_rows else {}
        columns |= {name: x.values for name, x in self._estimates.items() if x.dims == (dim,) == (DRAW,)}
        own = self._labels[dim]
        own = np.array([*map(encodable, own)], object) if own.dtype == object else own
        return [Location(dim, name, labels) for name, labels in ({dim: own} | columns).items()]

    def _free(self, over: tuple[str, ...], place: Place) -> dict[str, FreeParameter]:
        """The parameters that refining may move along these dimensions."""
        free: dict[str, FreeParameter] = {}
        for dim in over:
            if dim not in self._axes:
                remedy = f"Take the extreme over {dim} in the output, as peak(…) and largest(…) do."
                raise place.error(f"it moves along axes and samples, and {dim} is neither. {remedy}")
            if self._samples and dim == self._samples.axis.name:
                for name, span in self._samples.spans.items():
                    if span.low < span.high:
                        free[name] = FreeParameter(dim, span)
            elif self._axes[dim].is_plain and len(self._labels[dim]) > 1:
                free[dim] = FreeParameter(dim, _span_of(self._axes[dim]))
        if not free:
            raise place.error(
                "it needs an axis of two or more numbers, or samples, to move along. Remove it, or add one."
            )
        return free


def _span_of(axis: Axis) -> Bounded:
    """The range of an axis, on a log scale if its values are in geometric progression."""
    values = np.sort(axis.labels)
    ratios = values[1:] / values[:-1] if values[0] > 0 and len(values) > 2 else np.zeros(1)
    is_log = bool(ratios.min() > 0 and np.allclose(ratios, ratios[0], 1e-6, 0))
    return Bounded(low=float(values[0]), high=float(values[-1]), log=is_log)
