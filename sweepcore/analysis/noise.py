"""How far chance may have moved a threshold or an optimum that rests on summaries over replicates.

Both look outwards from what was found, for the nearest place at which the summary is clearly different. Its noise is
measured from batches of the replicates, which works for any summary.
"""

import itertools
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from sweepcore.analysis.moments import Moments
from sweepcore.analysis.offgrid import OffGrid, condition_at
from sweepcore.analysis.refining import best_cells
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.plan.replicates import BATCHES, REPLICATE
from sweepcore.plan.summaries import Summary

# A difference of so many standard errors is clear.
_CLEAR = 2
# The search for a distance covers so many doublings, in so many probes.
_DOUBLINGS, _PROBES = 16, 7
UNMEASURED = f"To learn by how much, work on a summary over at least {BATCHES} replicates"
# How often the search evaluates a summary, along one parameter.
EVALUATIONS = 2 * (_PROBES + 1)


def _over_batches(batches: Array) -> tuple[Array, Array]:
    """The mean of (batches, …), and its standard error."""
    found = Moments.of(batches.reshape(len(batches), -1).T)
    return found.mean.reshape(batches.shape[1:]), found.error.reshape(batches.shape[1:])


def _error(offgrid: OffGrid, name: str, columns: Values, count: int, runner: JobRunner) -> Array:
    """A variable's standard error. A plain mean over replicates has its own, which is better known than from batches."""
    summary = offgrid.summaries[name]
    if name == summary.name and summary.error_along == REPLICATE:
        return offgrid.values(summary.error_name, columns, count, runner)
    return _over_batches(offgrid.by_batch(name, columns, count, runner))[1]


def _reach(is_clear: Callable[[Array], Array], start: Array, end: float) -> Array:
    """How far one must go from each start towards an end for things to be clear. Infinite if not even the end is."""
    near, far = np.full(len(start), -float(_DOUBLINGS)), np.zeros(len(start))
    for _ in range(_PROBES):
        middle = (near + far) / 2
        clear = is_clear(start + (end - start) * 2**middle)
        near, far = np.where(clear, near, middle), np.where(clear, middle, far)
    is_bounded = (far < 0) | is_clear(np.full(len(start), end))
    return np.where(is_bounded, abs(end - start) * 2 ** ((near + far) / 2), np.inf)


def threshold_error(
    condition: Node,
    noisy: list[str],
    offgrid: OffGrid,
    along: str,
    ends: Array,
    columns: Values,
    runner: JobRunner,
) -> Array:
    """A quarter of the stretch in which two standard errors of the `noisy` summaries could turn the condition.

    `columns` has the thresholds themselves under `along`, whose `ends` are its least and greatest values.
    """
    count = len(columns[along])

    def is_clear(values: Array) -> Array:
        there = columns | {along: values}
        read = cache(lambda name: offgrid.values(name, there, count, runner))
        errors = {name: _error(offgrid, name, there, count, runner) for name in noisy}

        def shifted(signs: dict[str, int], name: str) -> Array:
            return read(name) + signs[name] * errors[name] if name in signs else read(name)

        corners = (
            dict(zip(noisy, signs, strict=True))
            for signs in itertools.product((-_CLEAR, _CLEAR), repeat=len(noisy))
        )
        verdicts = [condition_at(condition, there, count, partial(shifted, signs)) for signs in corners]
        return np.asarray(np.ptp(verdicts, axis=0) == 0)

    return np.asarray(sum(_reach(is_clear, columns[along], float(end)) for end in ends) / (2 * _CLEAR))


def optimum_errors(
    summary: Summary, offgrid: OffGrid, columns: Values, entry: Array, best: Values, runner: JobRunner
) -> Values:
    """The standard errors of a refined value and of its places, by their names. `best` is what the refining found.

    A place's is half the distance at which the value is clearly worse on both sides. That is judged on replicates which
    the search has not seen, since it has picked out a lucky dip in its own.
    """
    count = len(entry)
    at_best = (
        columns
        | best_cells(summary, offgrid.grid, best)
        | {name: best[f"{summary.name}_{name}"] for name in summary.free}
    )

    def batches(moved: Values) -> Array:
        found = offgrid.by_batch(summary.of, at_best | moved, count, runner, fresh=True)
        found = found.reshape(len(found), count, -1)
        return np.asarray(summary.sign * found[:, np.arange(count), entry % found.shape[2]])

    middle = batches({})
    errors = [_over_batches(middle)[1]]
    for name, (_, span) in summary.free.items():

        def is_worse(values: Array, name: str = name) -> Array:
            rise, error = _over_batches(batches({name: values}) - middle)
            return np.asarray(rise > _CLEAR * error)

        start = at_best[name]
        reaches = [
            np.minimum(_reach(is_worse, start, end), abs(end - start)) for end in (span.low, span.high)
        ]
        errors.append(np.maximum(*reaches) / _CLEAR)
    return dict(zip(summary.noise_names, errors, strict=True))
