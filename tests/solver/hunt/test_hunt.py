"""The hunt for wrong numbers: every `ok` point of a random model is held to a plain reference.

`make hunt` tries many more seeds. SEEDS=first:stop chooses them.
"""

import os
import warnings

import numpy as np
import pytest

from sweepcore import sweep
from tests.solver.hunt.random_models import STOP, random_model
from tests.solver.hunt.reference import Reference, UndecidedError

STEPPING = [
    {"method": "adaptive", "tolerance": 1e-9},
    {"tolerance": 1e-7},
    {"dt": 0.05},
    {"method": "stiff", "tolerance": 1e-9},
]
POINTS = [0, 0.35, 0.7, 1]
# Enough patches for a kernel to loop over them.
PATCHES = 12
# Every point here is in the estimate's sample, and in a large sweep most are not. So with a tolerance, an estimate
# excuses only so much. A run with only a `dt` promises no more than its estimate.
LARGEST_ESTIMATE = 1e-4
# A solver that flagged every point would never be wrong. So this share of a batch's points must be ok, and checked.
FEWEST_CHECKED = 0.75


def batches():
    """The seeds of each test. One model may rightly fail at all its points, so they are judged several at a time."""
    if "SEEDS" in os.environ:
        seeds = range(*map(int, os.environ["SEEDS"].split(":")))
        return [tuple(seeds[i : i + len(STEPPING)]) for i in range(0, len(seeds), len(STEPPING))]
    # Seed 12 has a pulse that is far narrower than a step.
    return [(0,), *(pytest.param(seeds, marks=pytest.mark.slow) for seeds in [(1, 2), (3, 4), (5, 12)])]


def allowed_error(output, stepping):
    """Ten times the estimate, and a little more for the reference's own error."""
    scale = STOP if output.name == "first" else float(abs(output).max())
    estimate = np.fmax(output.estimated_error, stepping.get("tolerance", 0))
    if "tolerance" in stepping:
        estimate = min(estimate, LARGEST_ESTIMATE)
    return scale * (10 * estimate + 1e-7) + 1e-9


def wrong_outputs(found, allowed, model, p, nudge=1e-6):
    """Those that differ from the reference by more than a nudge of p explains."""

    def wrong(*references):
        rights = {name: np.array([right[name] for right in references]) for name in found}
        return {
            name: (x, rights[name][0])
            for name, x in found.items()
            if not (np.isnan(x) and np.isnan(rights[name]).any())
            and not np.fmin.reduce(rights[name]) - allowed[name]
            <= x
            <= np.fmax.reduce(rights[name]) + allowed[name]
        }

    if not wrong(Reference(model, p).outputs()):
        return {}
    # The reference can miss a brief crossing too, or be late at a slow one, so it gets a closer look.
    return wrong(
        *(Reference(model, p + by, longest_step=0.01, past=1e-13).outputs() for by in (0, -nudge, nudge))
    )


def run(model, stepping, **tables):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sweep(**model.tables(), time={"stop": STOP, **stepping}, **tables)


def checked_points(seed):
    """Holds each ok point of one random model to the reference, and gives how many the reference could decide."""
    model, stepping = random_model(seed), STEPPING[seed % len(STEPPING)]
    if seed % 5 == 4:
        # Patches that never meet are so many runs on one clock.
        network = {"population": [1] * PATCHES, "residence": np.eye(PATCHES)}
        result = run(model, stepping, network=network, parameters={"p": POINTS * (PATCHES // len(POINTS))})
        points = [result.isel(patch=i, missing_dims="ignore") for i in range(len(POINTS))]
    else:
        middle = Reference(model, 0.5).outputs()["area"]
        thresholds = {"critical": {"along": "p", "where": f"area > {middle}"}}
        result = run(model, stepping, axes={"p": POINTS}, thresholds=thresholds)
        points = [result.isel(p=i) for i in range(len(POINTS))]
    allowed = {name: allowed_error(result[name], stepping) for name in model.tables()["outputs"]}

    checked = 0
    for p, point in zip(POINTS, points, strict=True):
        try:
            if point.status == 0:
                found = {name: point[name].item() for name in allowed}
                assert wrong_outputs(found, allowed, model, p) == {}, f"seed {seed}, p = {p}"
                checked += 1
        except UndecidedError:
            continue
    if checked and "critical" in result and np.isfinite(critical := result.critical.item()):
        # Where the area jumps, the threshold's error shows only in where that happens.
        nudge = np.fmax(1e-6, result.critical_condition.estimated_error)
        assert wrong_outputs({"area": middle}, allowed, model, critical, nudge) == {}, f"seed {seed}"
    return checked


@pytest.mark.parametrize("seeds", batches(), ids=str)
def test_most_points_are_ok_and_every_ok_point_is_right(seeds):
    checked = {seed: checked_points(seed) for seed in seeds}
    assert sum(checked.values()) >= FEWEST_CHECKED * len(POINTS) * len(seeds), checked
