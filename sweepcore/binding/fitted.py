"""What a fitted parameter stands for: columns that the fit sets as it searches, and afterwards the values that it has found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import suggest
from sweepcore.groups.dimensions import Dimensions
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.fit import DRAW, Fit
from sweepcore.inputs.grid import Grid
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.graph import ZERO, Column, LookupTable, Node, Stack, call, fixed_array
from sweepcore.language.operations import Array, Operation
from sweepcore.language.spaces import Dim, Space, crossed, dims_of, entry_count

# estimate(position, table) reads what a fit has found. Only NumPy computes it, and nothing else reads its table.
ESTIMATE = Operation("estimate", lambda position, table: table.take(position.astype(np.intp)))


def refuse_unfit_sweep(fit: Fit, sweep: Sweep) -> None:
    """Refuses a fit of a random model, and one that observes an unknown series."""
    data = sweep.tables.data
    if sweep.is_random:
        cause = "its noise is" if sweep.model.noise else "its random events are"
        if sweep.method.is_random:
            cause = f"method = {sweep.method.method!r} is"
        raise fit.place.error(
            f"a stochastic model cannot be fitted, and {cause} stochastic: one random run gives no likelihood. "
            "Fit the deterministic model, and give its draws to a second sweep as an axis."
        )
    for name, observation in fit.observations.items():
        if name not in data:
            hint = suggest(name, data) if data else "Add it to [data]."
            raise observation.place.error(f"there is no data series {name!r}. {hint}")
    if fit.draws and DRAW in (*sweep.tables.axes, *sweep.model.groups, *sweep.tables.groups):
        raise fit.place.error(
            f"a fit makes a dimension called {DRAW}. Rename the axis or group of that name."
        )


def draw_axis(count: int) -> Axis:
    return Axis(DRAW, np.arange(1, count + 1), {}, {})


def numbered(axis: Axis) -> Axis:
    """The axis, with a column for each label's position, by which a point finds its own fit."""
    return replace(axis, columns=axis.columns | {axis.index: np.arange(axis.size, dtype=float)})


def fitted_spaces(fit: Fit, dimensions: Dimensions) -> dict[str, Space | None]:
    """The patches and groups that each fitted parameter has a value for."""
    spaces = {name: crossed(dimensions.declared(x.by, x.place / "by")) for name, x in fit.priors.items()}
    if (count := sum(map(entry_count, spaces.values()))) > limits.MAX_FITTED_VALUES:
        raise (fit.place / "priors").error(
            f"this fits {count:,} values, and the limit is {limits.MAX_FITTED_VALUES}. "
            "Let labels share a value, or write theirs as an expression of a few parameters."
        )
    return spaces


def column_names(name: str, space: Space | None) -> list[str]:
    """The column of each of a fitted parameter's entries."""
    return [f"{name}#{entry}" for entry in range(space.size)] if space else [name]


def as_columns(name: str, space: Space | None) -> Node:
    """A fitted parameter while it is being fitted."""

    def stacked(names: Sequence[str], dims: tuple[Dim, ...]) -> Node:
        if not dims:
            return Column(names[0])
        each = len(names) // dims[0].size
        return Stack(
            tuple(stacked(names[i : i + each], dims[1:]) for i in range(0, len(names), each)), dims[0]
        )

    return stacked(column_names(name, space), dims_of(space))


def example_values(fit: Fit, spaces: Mapping[str, Space | None], count: int) -> dict[str, Array]:
    """Some likely values for each column. Planning tries a few points to recognise a rate's terms, and a dry run times them."""
    random = np.random.default_rng(0)
    return {
        column: fit.priors[name].distribution.quantiles(random.uniform(0.25, 0.75, count))
        for name, space in spaces.items()
        for column in column_names(name, space)
    }


def as_estimate(values: Array, grid: Grid, space: Space | None) -> Node:
    """The value at each point, from `values` (*grid.shape, *the space's shape), which are read only when points are run."""
    position, stride = ZERO, entry_count(space)
    for axis in reversed(grid.axes):
        position += Column(axis.index) * stride
        stride *= axis.size
    if space:
        position += fixed_array(np.arange(space.size), space)
    return call(ESTIMATE, position, LookupTable(values.reshape(-1, copy=False)))
