"""What the error estimate adds to a sweep, by default and with every point checked."""

from functools import partial

import numpy as np

import sweepcore
from benchmarks.long_run import in_turns

SIR = {
    "parameters": {"beta": 1},
    "states": {
        "S": {"initial": 0.999, "rate": "-beta * S * I"},
        "I": {"initial": 0.001, "rate": "beta * S * I - 0.1 * I"},
    },
}


def costs(points, time, *, quick):
    """The seconds of an SIR sweep without an estimate, with the default one, and with `"all"`."""
    axes = {"beta": np.linspace(0.15, 0.5, 20 if quick else points)}
    run = partial(sweepcore.sweep, SIR, axes=axes, outputs={"top": "peak(I)"}, workers=1, progress=False)
    tasks = [partial(run, time={"stop": 200, **time, "estimate_error": x}) for x in (False, True, "all")]
    seconds, (*_, checked) = in_turns(tasks, 1 if quick else 5)
    assert checked.top_error.max() < 1e-6
    return seconds
