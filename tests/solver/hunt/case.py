"""What a family of random models gives to the hunt, and the draws that the families share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp

# The number of points in each sweep.
POINTS = 4


class UndecidedError(Exception):
    """The reference cannot tell the right values at this point."""


@dataclass
class Case:
    """One sweep, and the right values at its points."""

    # The keywords of `sweep`, without `time`.
    tables: dict
    stop: float
    # Gives each output's right value, from a point's value on the axis.
    right: Callable
    # The result's dimension that has the points, and their values. By default these are the sweep's one axis.
    along: tuple = ()
    # The step of a run that has only a `dt`.
    dt: float = 0.05
    # RK4 may rightly flag every point of a stiff or a singular model.
    is_hard_for_rk4: bool = False
    # The stiff method refuses a delay, so the adaptive one takes its turn, at a looser tolerance.
    has_delays: bool = False
    # The outputs that are times, whose error is relative to `stop`.
    times: tuple = ()
    # For an output, how far the manual lets it lie from the right value even if the steps make no error.
    leeway: dict = field(default_factory=dict)
    # Gives more careful right values at a point and a nudge to either side, if `right` can be in doubt.
    closer_look: Callable | None = None
    # The value that an output has at the threshold `critical`, if the sweep has one.
    at_threshold: dict = field(default_factory=dict)

    def __post_init__(self):
        if not self.along:
            (self.along,) = self.tables["axes"].items()


def pick(rng, options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def unit(rng):
    """A factor by which a state is rescaled. Half of them are at an end of the range."""
    return float(pick(rng, [1e-9, 1e14, *log_uniform(rng, 1e-9, 1e14, 2)]))


def sweep_of(parameters, states, outputs, axis, values, **more):
    """The tables of a sweep along one axis. `more` has the model's other tables.

    The numbers are parameters, and not part of the equations, so that seeds share a compiled kernel.
    """
    model = {"parameters": parameters | {axis: 1}, "states": states, **more}
    return {"model": model, "axes": {axis: sorted(map(float, values))}, "outputs": outputs}


def solved(rates, span, initial, method="DOP853", atol=1e-14, **options):
    """SciPy's solution, at a tolerance far below any that the hunt asks of sweepcore."""
    solution = solve_ivp(rates, span, initial, method, rtol=1e-12, atol=atol, **options)
    assert solution.success, solution.message
    return solution
