"""The [samples] table: a space-filling or random design, as one more axis."""

import warnings
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from sweepcore.base import limits
from sweepcore.base.errors import Place, size_text
from sweepcore.base.schema import Finite, Schema, as_list, validate
from sweepcore.language.operations import Array
from sweepcore.language.syntax import check_name
from sweepcore.plan.axes import Axis


class _Range(Schema):
    low: Finite
    high: Finite
    log: bool = False


class _SamplesTable(Schema):
    method: Literal["sobol", "lhs", "random"] = "sobol"
    n: Annotated[int, Field(ge=1, le=limits.AXIS_VALUES)]
    seed: Annotated[int, Field(ge=0)] = 0
    ranges: Annotated[dict[str, Any], Field(min_length=1)]
    sensitivity: Any = None


class Samples(NamedTuple):
    """`second` is an independent design of the same size, which Sobol indices need."""

    axis: Axis
    sensitivity: list[Any]
    second: dict[str, Array]
    seed: int


def read_samples(raw: object, place: Place) -> Samples:
    """The [samples] table, with its design drawn."""
    table = validate(_SamplesTable, raw, place)
    places = {name: place / "ranges" / name for name in table.ranges}
    ranges = {name: _range(name, value, places[name]) for name, value in table.ranges.items()}
    sensitivity = as_list(table.sensitivity)
    if sensitivity and (table.n & (table.n - 1) or table.n < 2):
        raise (place / "n").error(f"Sobol indices need a power of 2. Make it {2 ** table.n.bit_length()}.")
    dimensions = len(ranges) * (2 if sensitivity else 1)
    if (size := 8 * table.n * dimensions) > 2 * limits.INPUT_BYTES:
        raise (place / "n").error(
            f"the design takes {size_text(size)}, and the limit is {size_text(2 * limits.INPUT_BYTES)}. Lower n."
        )
    unit = _unit_design(table, dimensions).T
    first, second = (
        {name: _scaled(u, span) for (name, span), u in zip(ranges.items(), half, strict=False)}
        for half in (unit[: len(ranges)], unit[len(ranges) :])
    )
    return Samples(Axis("sample", np.arange(1, table.n + 1), first, places), sensitivity, second, table.seed)


def _range(name: str, raw: object, place: Place) -> _Range:
    check_name(name, place)
    span = validate(_Range, raw, place)
    if span.low >= span.high:
        raise place.error(f"low ({span.low:g}) must be below high ({span.high:g}).")
    if span.log and span.low <= 0:
        raise place.error("a log range needs low above 0.")
    return span


def _unit_design(table: _SamplesTable, dimensions: int) -> Array:
    rng = np.random.default_rng(table.seed)
    if table.method == "random":
        return rng.random((table.n, dimensions))
    from scipy.stats import qmc

    engine = qmc.Sobol if table.method == "sobol" else qmc.LatinHypercube
    # SciPy warns that only a power of 2 balances Sobol points. The manual says so once.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return np.asarray(engine(dimensions, rng=rng).random(table.n))


def _scaled(unit: Array, span: _Range) -> Array:
    values = (
        span.low * (span.high / span.low) ** unit if span.log else span.low + (span.high - span.low) * unit
    )
    return np.clip(values, span.low, span.high)
