"""Says when the least or the greatest of some noisy values may be so only by chance."""

import math
from functools import partial

import numpy as np

from sweepcore.analysis.summaries.large_array import Cells, LargeArray
from sweepcore.base.errors import counted, listing
from sweepcore.inputs.replicates import REPLICATE
from sweepcore.language.operations import Array
from sweepcore.plan.plan import Plan
from sweepcore.plan.summaries import Summary
from sweepcore.result.store import Store

# Two values differ clearly if they are more than so many standard errors of their difference apart.
_CLEAR = 2


def _rivals(sign: int, values: Cells, errors: Cells) -> Array:
    """How many other values are not clearly worse than the best, as (cells,). All are taken to be independent."""
    best, error = np.array(np.inf), np.array(0.0)
    for (_, x), (_, own) in zip(values.pieces(), errors.pieces(), strict=True):
        signed = np.where(np.isnan(x), np.inf, sign * x)
        at = signed.argmin(axis=1, keepdims=True)
        least, its_error = (np.take_along_axis(y, at, axis=1) for y in (signed, own))
        best, error = np.minimum(best, least), np.where(least < best, its_error, error)
    pairs = zip(values.pieces(), errors.pieces(), strict=True)
    with np.errstate(invalid="ignore"):
        near = sum(
            (sign * x - best <= _CLEAR * np.hypot(error, own)).sum(axis=1) for (_, x), (_, own) in pairs
        )
    return np.asarray(np.maximum(near - 1, 0))


def near_ties(store: Store, plan: Plan, summary: Summary) -> list[str]:
    """The warnings for a `min` or a `max` that is not refined. An extreme of or for each replicate needs none."""
    if (
        not (summary.sign and summary.noise)
        or REPLICATE in summary.sizes
        or math.prod(summary.over_shape) == 1
    ):
        return []
    best, along = "least" if summary.sign > 0 else "greatest", listing(summary.over)
    if not ((mean := plan.summaries.get(summary.of)) and mean.has_error):
        return [
            f"{summary.name} is the {best} of values that are noisy and have no standard errors, so others along {along} "
            "may lie within its noise. See whether another seed gives the same place."
        ]
    values, errors = (
        LargeArray(partial(store.read, name), summary.sizes).cells(summary.over)
        for name in (mean.name, mean.error_name)
    )
    settings = most = 0
    for rivals in map(partial(_rivals, summary.sign), values, errors):
        settings, most = settings + int(np.count_nonzero(rivals)), max(most, int(rivals.max()))
    if not settings:
        return []
    total = math.prod(summary.kept.values())
    where = f"at {settings:,} of {counted(total, 'setting')}, up to " if total > 1 else ""
    return [
        f"{summary.name}: {where}{counted(most, 'other value')} of {summary.of} along {along} cannot be told from the "
        f"{best}, being within its noise (two standard errors). Chance may have chosen its place. Add replicates."
    ]
