"""A summary's variables from the values that it is of, before any refining."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sweepcore.analysis.moments import Moments, extreme, moments
from sweepcore.analysis.quantiles import quantiles
from sweepcore.analysis.tiles import Cells, LargeArray
from sweepcore.engine.runner import Values
from sweepcore.language.operations import Array
from sweepcore.plan.grid import Block, block_shape
from sweepcore.plan.summaries import QUANTILES, Summary

# Beside a summary's variables: how many values each setting has, and where its extreme lies. No variable has these names.
COUNT, POSITION = "#count", "#position"


def statistics(summary: Summary, array: LargeArray, levels: Array) -> Iterator[tuple[Block, Values]]:
    """Each block of the settings, and the summary's variables there. `levels` are those of the result's quantiles."""
    for cells in array.cells(summary.over):
        shape = block_shape(cells.block)
        yield (
            cells.block,
            {k: x.reshape((*shape, *x.shape[1:])) for k, x in _of_cells(summary, cells, levels).items()},
        )


def all_statistics(summary: Summary, array: LargeArray, levels: Array) -> Values:
    """The same for all settings at once, where those are few."""
    shape = [size for dim, size in array.sizes.items() if dim not in summary.over]
    whole: Values = {}
    for block, found in statistics(summary, array, levels):
        for name, values in found.items():
            whole.setdefault(name, np.empty((*shape, *values.shape[len(shape) :]), values.dtype))[block] = (
                values
            )
    return whole


def _of_cells(summary: Summary, cells: Cells, levels: Array) -> Values:
    if summary.take == QUANTILES:
        return dict(zip((COUNT, summary.name), quantiles(cells, levels), strict=True))
    if summary.take in ("min", "max"):
        counts, value, position = extreme(cells, 1 if summary.take == "min" else -1)
        along = dict(zip(summary.over, np.unravel_index(position, cells.parts.shape), strict=True))
        return {COUNT: counts, POSITION: position, summary.name: value} | {
            name: np.where(counts, labels[along[dim]], "" if labels.dtype == object else np.nan)
            for name, (dim, _, labels) in summary.locations.items()
        }
    found = moments(cells)
    values = {COUNT: found.counts, summary.name: found.mean if summary.take == "mean" else found.sd}
    if summary.has_error:
        by_sample = _moments_by_sample(cells) if summary.over[1:] else [found]
        values[summary.error_name] = np.concatenate(
            [x.sd / np.sqrt(np.maximum(x.counts, 1)) for x in by_sample]
        )
    return values


def _moments_by_sample(cells: Cells) -> Sequence[Moments]:
    """Those of each sample's mean over the other dimensions. Only the samples are independent of each other."""
    kept = [dim for dim in cells.array.sizes if dim not in cells.over]
    array, others = (
        cells.array.within(dict(zip(kept, cells.block, strict=True))),
        set(cells.over) - {"sample"},
    )
    sizes = {dim: size for dim, size in array.sizes.items() if dim not in others}

    def means(block: Block) -> Array:
        parts = array.within(dict(zip(sizes, block, strict=True))).cells(sorted(others))
        return np.concatenate([moments(part).mean for part in parts]).reshape(block_shape(block))

    return list(map(moments, LargeArray(means, sizes).cells(["sample"])))


def values_a_setting(summary: Summary) -> int:
    return math.prod(summary.sizes[dim] for dim in summary.over)
