"""The numerical methods. To add one, write a file like `rk4` or `dop853` and list it in METHODS."""

from collections.abc import Container

from sweepcore.solver.methods.adaptive import dop853, dopri5, rodas5p
from sweepcore.solver.methods.adaptive.method import DEFAULT_TOLERANCE, AdaptiveMethod
from sweepcore.solver.methods.fixed import rk4
from sweepcore.solver.methods.fixed.method import FixedStepMethod
from sweepcore.solver.methods.method import Method
from sweepcore.solver.methods.stochastic import binomial, gillespie

_ORBIT_TOLERANCE = 1e-10
# By the name that `time.method` takes.
METHODS: dict[str, type[Method]] = {
    "rk4": rk4.RK4,
    "adaptive": dop853.DOP853,
    "stiff": rodas5p.Rodas5P,
    "gillespie": gillespie.Gillespie,
    "binomial": binomial.Binomial,
}


def second_method(first: Method) -> AdaptiveMethod:
    """The method that checks a deterministic one at every point: another, at a hundredth of the tolerance."""
    tolerance = max(min(getattr(first, "tolerance", None) or 1, DEFAULT_TOLERANCE) / 100, 1e-13)
    kind = dopri5.DOPRI5 if isinstance(first, dop853.DOP853) else dop853.DOP853
    return kind.model_construct(method="adaptive", tolerance=tolerance, dt=first.step)


def orbit_method(own: Method) -> AdaptiveMethod:
    """The method that steps an orbit, in a sweep that has its `own`. Newton's method needs a map with many digits."""
    kind = rodas5p.Rodas5P if isinstance(own, rodas5p.Rodas5P) else dop853.DOP853
    given = own if isinstance(own, AdaptiveMethod) else kind.model_construct(method="adaptive")
    tolerance = max(min(given.tolerance, _ORBIT_TOLERANCE), _ORBIT_TOLERANCE / 100)
    return kind.model_construct(
        method=given.method, tolerance=tolerance, dt=given.dt, save_every=own.save_every
    )


def untried_method(own: Method) -> Method:
    """The method for points that no trial can be run on, as a fit's are. Equal steps would need one to meet a tolerance."""
    keys = own.model_dump(exclude_unset=True) | {"estimate_error": bool(own.estimate_error)}
    if isinstance(own, FixedStepMethod) and own.tolerance:
        return dop853.DOP853.model_validate(keys | {"method": "adaptive"})
    return own.model_copy(update=keys)


def default_method(keys: Container[str]) -> str:
    """The method of a [time] table that has these keys, and names none."""
    return "rk4" if "dt" in keys or "tolerance" in keys else "adaptive"
