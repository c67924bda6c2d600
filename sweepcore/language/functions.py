"""The functions that expressions can call. To add one, write its record here and list it in FUNCTIONS or _OF_ONE_VALUE.

A function that can be written with the others needs only a `Signature`, like `clip`. One that jumps or has a
kink must be written that way, with comparisons, `floor`, `min`, `max` or `abs`: only those are known to the solver
as switches. A smooth function with an algorithm of its own is a `SmoothFunction`, like `tanh`. Interval arithmetic
takes it to rise with its arguments, so any other needs a rule in `intervals`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepcore.backend.maths import special, vectormath
from sweepcore.base import limits
from sweepcore.language.graph import (
    ZERO,
    Node,
    Value,
    call,
    ceil,
    equal,
    floor,
    fold,
    maximum,
    minimum,
    signum,
    where,
)
from sweepcore.language.operations import ADD, MAXIMUM, MINIMUM, OPERATIONS, Array, Operation


class Signature(NamedTuple):
    """How a function is called: its `usage` for messages, the `counts` of arguments allowed, and what it builds.

    `build` takes the arguments' graphs and gives the call's. With `unbound`, it takes them as parsed, and binds their
    names itself. Only a function that `takes_symbols` can be given a label or a dimension's name.
    """

    usage: str
    counts: range | tuple[int, ...]
    build: Callable[..., Node]
    unbound: bool = False
    takes_symbols: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class SmoothFunction(Operation):
    """An operation with a derivative. Calling the record builds its node.

    Attributes:
        cost: The default suits a polynomial of about ten terms. A large model calls one copy of so costly a function.
        partials: Takes the function's own node y and then its arguments, and gives the derivative by each argument.
        defined_from: The lower end of the domain, if there is one.
        can_be_infinite: Whether a function that rises can overflow or has a pole, so that its bounds must be clipped.
        is_steep: Whether it can turn a steady change of its argument into a narrow pulse or front. See `pulses`.
    """

    cost: int = 30
    partials: Callable[..., tuple[Value, ...]] = field(kw_only=True)
    defined_from: float | None = None
    can_be_infinite: bool = False
    is_steep: bool = False

    def __call__(self, *args: Value) -> Node:
        return call(self, *args)

    def evaluate(self, *args: Array) -> Array:
        """Evaluates on flat copies. NumPy picks a routine by an array's layout, and bits must not depend on the block."""
        alike = np.broadcast_arrays(*args) if len(args) > 1 else args
        flat = [np.concatenate([arg.ravel(), [1.0]]) for arg in alike]
        return super().evaluate(*flat)[:-1].reshape(alike[0].shape)


_exponential = partial(SmoothFunction, can_be_infinite=True, is_steep=True)
_logarithm = partial(SmoothFunction, can_be_infinite=True, defined_from=0)

EXP = _exponential("exp", np.exp, vectormath.exp, partials=lambda y, x: (y,))
EXPM1 = _exponential("expm1", np.expm1, vectormath.expm1, partials=lambda y, x: (y + 1,))
LOG = _logarithm("log", np.log, vectormath.log, partials=lambda y, x: (1 / x,))
LOG1P = _logarithm("log1p", np.log1p, vectormath.log1p, defined_from=-1, partials=lambda y, x: (1 / (1 + x),))
LOG2 = _logarithm("log2", np.log2, vectormath.log2, cost=50, partials=lambda y, x: (1 / math.log(2) / x,))
LOG10 = _logarithm(
    "log10", np.log10, vectormath.log10, cost=50, partials=lambda y, x: (1 / math.log(10) / x,)
)
SQRT = SmoothFunction(
    "sqrt", np.sqrt, lambda x: x.intrinsic("sqrt"), cost=1, defined_from=0, partials=lambda y, x: (0.5 / y,)
)
SIN: SmoothFunction = SmoothFunction("sin", np.sin, vectormath.sin, partials=lambda y, x: (COS(x),))
COS: SmoothFunction = SmoothFunction("cos", np.cos, vectormath.cos, partials=lambda y, x: (-SIN(x),))
TANH = SmoothFunction("tanh", np.tanh, vectormath.tanh, is_steep=True, partials=lambda y, x: (1 - y * y,))
ATAN = SmoothFunction(
    "atan", np.arctan, special.atan, is_steep=True, partials=lambda y, x: (1 / (1 + x * x),)
)
POWER: SmoothFunction = SmoothFunction(
    "power",
    np.power,
    vectormath.power,
    cost=100,
    partials=lambda y, a, b: (b * POWER(a, b - 1), where(equal(y, 0), 0, y * LOG(a))),
)
# The remainder jumps, so `with_floors_for_remainders` writes it with a floor wherever a step could meet it.
MOD = SmoothFunction(
    "mod", np.mod, vectormath.remainder, cost=15, partials=lambda y, a, b: (1, -floor(a / b))
)


def _log_gamma(x: Array) -> Array:
    from scipy.special import gammaln

    return np.where(x == -np.inf, np.inf, gammaln(x))


def _digamma(x: Node) -> Node:
    """ψ(x) = ψ(x + 8) - Σ 1 / (x + k), with the asymptotic series for ψ(x + 8) (Abramowitz and Stegun, 6.3.18).

    For x ≤ 0, the reflection ψ(x) = ψ(1 - x) - π cot(π x) comes first.
    """
    positive = where(x > 0, x, 1 - x)
    shifted = positive + 8
    series = ZERO
    for coefficient in (1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = (series + coefficient) / (shifted * shifted)
    value = LOG(shifted) - 0.5 / shifted - series - fold(ADD, (1 / (positive + k) for k in range(8)))
    return where(x > 0, value, value - math.pi * COS(math.pi * x) / SIN(math.pi * x))


LGAMMA = SmoothFunction("lgamma", _log_gamma, special.lgamma, cost=150, partials=lambda y, x: (_digamma(x),))


def _log_pnorm(z: Array) -> Array:
    """log Φ(z), from Φ(-|z|) = erfcx(|z| / √2) exp(-z² / 2) / 2.

    SciPy's log_ndtr rounds z² in another way than a kernel does, which shows far out in the tails.
    """
    from scipy.special import erfcx

    scaled = erfcx(abs(z) / math.sqrt(2)) / 2
    exponent = (z * -0.5) * z
    return np.asarray(np.where(z > 0, np.log1p(-scaled * np.exp(exponent)), np.log(scaled) + exponent))


def _inverse_mills_ratio(log_cdf: Node, z: Node) -> tuple[Node]:
    """φ(z) / Φ(z). Far into the lower tail its exponent is all rounding, and the series -z - 1 / z is better."""
    return (where(z < -300, -z - 1 / z, EXP(-0.5 * z * z - log_cdf) / math.sqrt(math.tau)),)


LOG_PNORM = SmoothFunction(
    "log_pnorm", _log_pnorm, special.log_pnorm, cost=150, is_steep=True, partials=_inverse_mills_ratio
)
# The lower end of the domain, for each function above that has one.
DOMAINS: dict[Operation | None, float] = {
    f: f.defined_from
    for f in OPERATIONS.values()
    if isinstance(f, SmoothFunction) and f.defined_from is not None
}
# The powers, roots and logarithms, by which a rate may be infinite at one instant and yet have an integral.
MAY_BE_SINGULAR = (POWER, *DOMAINS)


def rounded(x: Node) -> Node:
    """Rounds to the nearest whole number, and from halfway to the even one, as NumPy and R do."""
    return floor(0.5 * (x + 0.5)) + ceil(0.5 * (x - 0.5))


# Names of functions that get their meanings from the sweep's patches and groups. "@" and "[" are operators.
NETWORK_FUNCTIONS = ("present", "visited", "exposure")
GROUP_FUNCTIONS = (
    "sum",
    "largest",
    "smallest",
    "transpose",
    "spectral_radius",
    "position",
    "previous",
    "@",
    "[",
)
# Further functions, whose names a sweep may also give to its equilibria.
YIELDING_FUNCTIONS = ("delay", "rows", "columns")
_TWO_OR_MORE = range(2, limits.MAX_EXPRESSION_LENGTH)
_OF_ONE_VALUE = (SQRT, EXP, EXPM1, LOG, LOG1P, LOG2, LOG10, LGAMMA, SIN, COS, ATAN, TANH)
FUNCTIONS = {
    **{f.name: Signature(f"{f.name}(x)", (1,), f) for f in _OF_ONE_VALUE},
    "where": Signature("where(condition, a, b)", (3,), where),
    "min": Signature(
        "min(a, b, …); the least value over time is trough(x)", _TWO_OR_MORE, lambda *x: fold(MINIMUM, x)
    ),
    "max": Signature(
        "max(a, b, …); the greatest value over time is peak(x)", _TWO_OR_MORE, lambda *x: fold(MAXIMUM, x)
    ),
    "clip": Signature("clip(x, low, high)", (3,), lambda x, low, high: minimum(maximum(x, low), high)),
    "abs": Signature("abs(x)", (1,), abs),
    "ln": Signature("ln(x)", (1,), LOG),
    "pnorm": Signature("pnorm(z), or pnorm((x - mean) / sd)", (1,), lambda z: EXP(LOG_PNORM(z))),
    "log_pnorm": Signature("log_pnorm(z), or log_pnorm((x - mean) / sd)", (1,), LOG_PNORM),
    "tan": Signature("tan(x)", (1,), lambda x: SIN(x) / COS(x)),
    "floor": Signature("floor(x)", (1,), floor),
    "ceil": Signature("ceil(x)", (1,), ceil),
    "round": Signature("round(x)", (1,), rounded),
    "sign": Signature("sign(x)", (1,), signum),
    "mod": Signature("mod(a, b)", (2,), MOD),
}
