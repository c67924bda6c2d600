"""The first pass of planning: reads a sweep's axes, groups, network and data, which a point and its baseline share."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from sweepcore.base import limits
from sweepcore.base.dimensions import RESERVED_NAMES
from sweepcore.base.errors import Place, suggest
from sweepcore.base.schema import validate
from sweepcore.binding.fitted import draw_axis, numbered, refuse_unfit_sweep
from sweepcore.binding.parameters import Declarations
from sweepcore.data.series import read_series
from sweepcore.groups.dimensions import Dimensions, group_labels
from sweepcore.inputs.axes import Axis, AxisRange, read_axis
from sweepcore.inputs.fit import Fit, read_fit
from sweepcore.inputs.function_inputs import example_axes
from sweepcore.inputs.grid import Grid
from sweepcore.inputs.replicates import REPLICATE, Replicates, read_replicates, with_row_numbers
from sweepcore.inputs.samples import Samples, SamplesTable, read_samples
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.graph import Node
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import Array
from sweepcore.language.random_keys import RandomKey
from sweepcore.language.spaces import Dim, crossed, joined, refuse_large_space
from sweepcore.language.syntax import Expression, UnboundName, check_name, with_subtractions
from sweepcore.model.definition import BUILT_IN_NAMES
from sweepcore.network.network import Network
from sweepcore.tables.dates import Calendar, is_date, read_dates
from sweepcore.tables.reader import Reader


@dataclass(frozen=True)
class Context:
    """A sweep's inputs. Only `reader` changes later: it remembers the files that binding the model reads.

    With a `fit`, planning that gives `fitted` the meaning of each fitted parameter, and of the log likelihood.
    """

    sweep: Sweep
    grid: Grid
    samples: Samples | None
    replicates: Replicates
    reader: Reader
    network: Network | None
    dimensions: Dimensions
    calendar: Calendar
    data: dict[str, DataSeries]
    parameters: Declarations
    fit: Fit | None
    fitted: Mapping[str, Node] = field(default_factory=dict)

    @property
    def case_axes(self) -> dict[str, Axis]:
        return {axis.name: axis for axis in self.grid.axes if axis.cases}

    @property
    def names(self) -> list[str]:
        """Every name that the model or the sweep declares."""
        return [*self.sweep.model.declared_names, *self.parameters.given]

    @property
    def expected_points(self) -> float:
        """How many points the kernels will be given, not counting searches. A function may be called without end."""
        return math.inf if self.sweep.inputs else self.grid.size

    @property
    def random_key(self) -> RandomKey:
        return self.replicates.random_key(self.grid)

    def parameter_dims(self, name: str) -> tuple[Dim, ...]:
        declaration, place = self.parameters.declaration(name)
        return self.dimensions.declared(declaration.by, place / "by")

    def state_dims(self, name: str) -> tuple[Dim, ...]:
        model = self.sweep.model
        place = model.place / "states" / name / "by"
        dims = self.dimensions.declared(model.states[name].by, place)
        refuse_large_space(joined(self.dimensions.everywhere, crossed(dims)), limits.MAX_ENTRIES, place)
        return dims

    def as_date(self, expression: Expression, *, is_time: bool) -> UnboundName | None:
        """The date that a whole expression spells, as a name to bind, or None. An ambiguous one is refused.

        Where the value `is_time`, 1/3/2020 is a date and not a division.
        """
        text = expression.text.strip()
        if with_subtractions(expression, self.calendar.year) is not expression:
            return None
        if not (self.calendar.origin and is_date(text) and expression.names.isdisjoint(self.names)):
            return None
        is_whole = len(re.findall(r"\d+|[^\W\d]+", text)) > 2
        if re.fullmatch(r"\d+/[\d/ ]+|\d\d?-[-\d ]+", text) and not (is_whole and is_time):
            message = "this could be a date or arithmetic. Write a date like 2020-03-31, or put the arithmetic in brackets."
            raise expression.error(message)
        # 2000 - decay has a misspelt name in it, and is not December.
        return UnboundName(expression.text) if is_whole or not expression.names else None


def read_context(sweep: Sweep) -> Context:
    """Reads and checks the tables that describe the sweep's inputs, with the files that they name."""
    tables, place = sweep.tables, sweep.place
    reader = Reader(notes=[*sweep.frame_reader.notes], warnings=[*sweep.frame_reader.warnings])
    calendar = _read_calendar(sweep)
    replicates = read_replicates(tables.replicates, place / "replicates")
    fit = None if tables.fit is None else read_fit(tables.fit, place / "fit", calendar)
    if fit:
        refuse_unfit_sweep(fit, sweep)
    groups = _read_groups(sweep)
    network = None
    if tables.network is not None:
        network = Network(tables.network, place / "network", reader, math.prod(map(len, groups.values())))
    dimensions = Dimensions.of(network.patches if network else None, groups)
    grid, samples = _read_grid(sweep, replicates, fit, calendar, reader, dimensions)
    data = {
        name: read_series(name, raw, place / "data" / name, calendar, dimensions, reader)
        for name, raw in tables.data.items()
    }
    parameters = Declarations(sweep, grid, fit)
    parameters.refuse_clashes(groups, data)
    return Context(
        sweep, grid, samples, replicates, reader, network, dimensions, calendar, data, parameters, fit
    )


def _read_calendar(sweep: Sweep) -> Calendar:
    origin, dayfirst = sweep.method.origin, sweep.method.dayfirst
    if origin is None:
        return Calendar(None, dayfirst)
    place = sweep.place / "time" / "origin"
    (date,) = read_dates([str(origin)], dayfirst, 2000, lambda _, message: place.error(message))
    return Calendar(date, dayfirst)


def _read_grid(
    sweep: Sweep,
    replicates: Replicates,
    fit: Fit | None,
    calendar: Calendar,
    reader: Reader,
    dimensions: Dimensions,
) -> tuple[Grid, Samples | None]:
    tables, place = sweep.tables, sweep.place / "axes"
    written = [
        read_axis(name, raw, place / name, calendar, reader, dimensions) for name, raw in tables.axes.items()
    ]
    design = (
        None if tables.samples is None else validate(SamplesTable, tables.samples, sweep.place / "samples")
    )
    if fit and fit.draws:
        written.append(draw_axis(fit.draws))
    sizes = [axis.size for axis in (*written, replicates.axis) if axis]
    _refuse_large_grid([*sizes, design.n] if design else sizes, place)
    axes = [axis.built() if isinstance(axis, AxisRange) else axis for axis in written]
    axes += example_axes(sweep)
    samples = None
    if design:
        samples = read_samples(design, sweep.place / "samples", calendar)
        axes.append(samples.axis)
    if sweep.is_random:
        axes = list(map(with_row_numbers, axes))
    if fit:
        axes = list(map(numbered, axes))
    if replicates.axis:
        if REPLICATE in (*tables.axes, *sweep.inputs):
            raise (Place(keys="inputs") if sweep.inputs else place / REPLICATE).error(
                "[replicates] makes an axis of this name. Rename this one."
            )
        axes.append(replicates.axis)
    return Grid(tuple(axes)), samples


def _refuse_large_grid(sizes: list[int], place: Place) -> None:
    """Refuses too many axes or points, from the axes' lengths alone."""
    if len(sizes) > limits.MAX_AXES:
        raise place.error(f"there are {len(sizes)} axes, and the limit is {limits.MAX_AXES}. Use [samples].")
    if (points := math.prod(sizes)) > limits.MAX_POINTS:
        cause = f"the axes make {points:,} points, and the limit is {limits.MAX_POINTS:,}."
        raise place.error(f"{cause} Use fewer values, or [samples].")


def _read_groups(sweep: Sweep) -> dict[str, Array]:
    """Each group's labels. The sweep's own replace the model's."""
    model = sweep.model
    groups = {}
    for name, raw in (model.groups | sweep.tables.groups).items():
        place = (sweep.place if name in sweep.tables.groups else model.place) / "groups" / name
        check_name(name, place)
        if name in ("patch", "sample", "status", *RESERVED_NAMES, *BUILT_IN_NAMES):
            raise place.error(f"{name!r} already has a meaning. Choose another name for the group.")
        if name not in (*model.groups, *model.dimension_names):
            raise place.error(f"the model has no group {name!r}. {suggest(name, model.groups)}")
        groups[name] = group_labels(raw, place)
    return groups
