"""Runs a case, and holds each `ok` point to its right values."""

import warnings
from contextlib import suppress

import numpy as np

from sweepcore import sweep
from tests.solver.hunt.case import UndecidedError

# Every point here is in the estimate's sample, and in a large sweep most are not. So with a tolerance, an estimate
# excuses only so much. A run with only a `dt` promises no more than its estimate.
LARGEST_ESTIMATE = 1e-4
NUDGE = 1e-6


def run(case, stepping):
    time = {"stop": case.stop, **(stepping or {"dt": case.dt})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sweep(**case.tables, time=time)


def allowed_error(output, case, stepping):
    """Ten times the estimate, and a little more for the reference's own error."""
    sizes = np.abs(output.values)
    scale = case.stop if output.name in case.times else sizes.max(where=np.isfinite(sizes), initial=0)
    estimate = np.fmax(output.estimated_error, stepping.get("tolerance", 0))
    if "tolerance" in stepping:
        estimate = min(estimate, LARGEST_ESTIMATE)
    return (scale and scale * (10 * estimate + 1e-7)) + 1e-9 + case.leeway.get(output.name, 0)


def is_among(x, rights, allowed):
    """Whether each element of x is within the range of its right values, or is NaN where one of them is."""
    rights = np.array(rights, float)
    is_near = (np.fmin.reduce(rights) - allowed <= x) & (x <= np.fmax.reduce(rights) + allowed)
    return np.all(is_near | (np.isnan(x) & np.isnan(rights).any(axis=0)))


def wrong_outputs(found, allowed, case, point, nudge=NUDGE):
    """A sentence for each output that is too far from its right value."""

    def wrong(*references):
        return [
            f"{name} is {np.asarray(x).tolist()}, not {np.asarray(references[0][name]).tolist()} ± {allowed[name]:.2g}"
            for name, x in found.items()
            if not is_among(x, [right[name] for right in references], allowed[name])
        ]

    sentences = wrong(case.right(point))
    return wrong(*case.closer_look(point, nudge)) if sentences and case.closer_look else sentences


def judged(case, stepping):
    """A sentence for each wrong value, and the number of ok points that the reference could decide."""
    result, (dimension, points) = run(case, stepping), case.along
    allowed = {name: allowed_error(result[name], case, stepping) for name in case.tables["outputs"]}
    faults, checked = [], 0
    for position, point in enumerate(points):
        values = result.isel({dimension: position}, missing_dims="ignore")
        if values.status == 0:
            with suppress(UndecidedError):
                found = {name: values[name].values for name in allowed}
                faults += [f"at {point:.6g}, {x}" for x in wrong_outputs(found, allowed, case, point)]
                checked += 1
    if checked and case.at_threshold and np.isfinite(critical := result.critical.item()):
        # Where the output jumps, the threshold's error shows only in where that happens.
        nudge = np.fmax(NUDGE, result.critical_condition.estimated_error)
        with suppress(UndecidedError):
            wrong = wrong_outputs(case.at_threshold, allowed, case, critical, nudge)
            faults += [f"at the threshold {critical:.6g}, {x}" for x in wrong]
    return faults, checked
