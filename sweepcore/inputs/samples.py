"""The [samples] table: a space-filling or random design, as one more axis."""

import warnings
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.annotations import NAMES
from sweepcore.base.errors import Place, size_text
from sweepcore.base.schema import Schema, as_list
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.distributions import Bounded, read_distribution
from sweepcore.language.operations import Array
from sweepcore.language.syntax import check_name
from sweepcore.tables.dates import Calendar


class SamplesTable(Schema):
    """The keys of [samples]."""

    method: Literal["sobol", "lhs", "random"] = "sobol"
    n: Annotated[int, Field(ge=1, le=limits.MAX_AXIS_VALUES)]
    seed: Annotated[int, Field(ge=0)] = 0
    ranges: Annotated[dict[str, Any], Field(min_length=1)]
    sensitivity: Annotated[Any, NAMES] = None
    prcc: Annotated[Any, NAMES] = None


class Samples(NamedTuple):
    """The sampled design. `second` is an independent one of the same size, which Sobol indices need.

    `spans` has each parameter's range, or the span of its samples if it has a named distribution.
    """

    axis: Axis
    sensitivity: list[Any]
    second: dict[str, Array]
    seed: int
    prcc: list[Any]
    spans: dict[str, Bounded]
    is_random: bool


def read_samples(table: SamplesTable, place: Place, calendar: Calendar) -> Samples:
    """The [samples] table, with its design drawn."""
    places = {name: place / "ranges" / name for name in table.ranges}
    for name, at in places.items():
        check_name(name, at)
    ranges = {x: read_distribution(calendar.with_times(table.ranges[x], at), at) for x, at in places.items()}
    sensitivity, prcc = as_list(table.sensitivity), as_list(table.prcc)
    fewest = len(ranges) + 2
    if prcc and table.n < fewest:
        raise (place / "n").error(f"a PRCC needs at least {fewest} samples, two more than there are factors.")
    if sensitivity and (table.n & (table.n - 1) or table.n < 2):
        raise (place / "n").error(f"Sobol indices need a power of 2. Make it {2 ** table.n.bit_length()}.")
    dimensions = len(ranges) * (2 if sensitivity else 1)
    size, limit = 8 * table.n * dimensions, 2 * limits.MAX_INPUT_BYTES
    if size > limit:
        cause = f"the design takes {size_text(size)}, and the limit is {size_text(limit)}."
        raise (place / "n").error(f"{cause} Lower n.")
    # The first design takes the first of the unit design's columns, and the second takes any that are left.
    columns = iter(_unit_design(table, dimensions).T)
    first = {name: span.quantiles(next(columns)) for name, span in ranges.items()}
    second = {name: span.quantiles(next(columns)) for name, span in ranges.items()} if sensitivity else {}
    for name, at in places.items():
        if not np.isfinite(first[name]).all():
            raise at.error("some of its samples are too large for a number. Narrow the distribution.")
    spans = {name: Bounded(low=float(x.min()), high=float(x.max())) for name, x in first.items()}
    spans |= {name: span for name, span in ranges.items() if isinstance(span, Bounded)}
    axis = Axis("sample", np.arange(1, table.n + 1), first, places)
    return Samples(axis, sensitivity, second, table.seed, prcc, spans, table.method == "random")


def _unit_design(table: SamplesTable, dimensions: int) -> Array:
    """Points in the unit cube, with shape (n, dimensions)."""
    rng = np.random.default_rng(table.seed)
    if table.method == "random":
        return rng.random((table.n, dimensions))
    from scipy.stats import qmc

    engine = qmc.Sobol if table.method == "sobol" else qmc.LatinHypercube
    # SciPy warns that only a power of 2 balances Sobol points. The manual says so once.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return np.asarray(engine(dimensions, rng=rng).random(table.n))
