"""The functions that expressions can call. To add one, write its record here and list it in FUNCTIONS.

A function that can be written with the others needs only a `Signature`, like `clip`. One that jumps or has a
kink must be written that way, with comparisons, `floor`, `min`, `max` or `abs`: only those are known to the solver
as switches. A smooth function with an algorithm of its own is a `SmoothFunction`, like `tanh`.
Unless it rises with its argument, `intervals` needs its bounds. If it can make a narrow pulse, `pulses` must know it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweepcore.backend import special, vectormath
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
from sweepcore.language.operations import ADD, MAXIMUM, MINIMUM, Array, Operation


class Signature(NamedTuple):
    """How a function is called: its `usage` for messages, the `counts` of arguments allowed, and what it builds.

    `build` gets the arguments' graphs. With `unbound`, it gets them as parsed, and gives their names meanings itself.
    Only one that `takes_symbols` can be given a label or a dimension's name.
    """

    usage: str
    counts: range | tuple[int, ...]
    build: Callable[..., Node]
    unbound: bool = False
    takes_symbols: bool = False


@dataclass(frozen=True, eq=False)
class SmoothFunction(Operation):
    """An operation with a derivative. Calling the record builds its node.

    `partials` is given the function's own node and then its arguments, and gives the derivative by each argument.
    The default `cost` suits a polynomial of about ten terms. A large model calls one copy of a function that costs so much.
    """

    cost: int = field(default=30, repr=False)
    partials: Callable[..., tuple[Value, ...]] = field(kw_only=True, repr=False)

    def __call__(self, *args: Value) -> Node:
        return call(self, *args)

    def evaluate(self, *args: Array) -> Array:
        """NumPy picks a routine by an array's layout, so all are made flat: a value must not depend on its block."""
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
        flat = [np.append(np.broadcast_to(arg, shape), 1.0) for arg in args]
        return super().evaluate(*flat)[:-1].reshape(shape)


SQRT = SmoothFunction(
    "sqrt", np.sqrt, lambda x: x.intrinsic("sqrt"), cost=1, partials=lambda y, x: (0.5 / y,)
)
EXP = SmoothFunction("exp", np.exp, vectormath.exp, partials=lambda y, x: (y,))
EXPM1 = SmoothFunction("expm1", np.expm1, vectormath.expm1, partials=lambda y, x: (y + 1,))
LOG = SmoothFunction("log", np.log, vectormath.log, partials=lambda y, x: (1 / x,))
SIN: SmoothFunction = SmoothFunction("sin", np.sin, vectormath.sin, partials=lambda y, x: (COS(x),))
COS: SmoothFunction = SmoothFunction("cos", np.cos, vectormath.cos, partials=lambda y, x: (-SIN(x),))
TANH = SmoothFunction("tanh", np.tanh, vectormath.tanh, partials=lambda y, x: (1 - y * y,))
POWER: SmoothFunction = SmoothFunction(
    "power",
    np.power,
    vectormath.power,
    cost=100,
    partials=lambda y, a, b: (b * POWER(a, b - 1), where(equal(y, 0), 0, y * LOG(a))),
)

LOG1P = SmoothFunction("log1p", np.log1p, vectormath.log1p, partials=lambda y, x: (1 / (1 + x),))
LOG2 = SmoothFunction("log2", np.log2, vectormath.log2, 50, partials=lambda y, x: (1 / math.log(2) / x,))
LOG10 = SmoothFunction("log10", np.log10, vectormath.log10, 50, partials=lambda y, x: (1 / math.log(10) / x,))
ATAN = SmoothFunction("atan", np.arctan, special.atan, partials=lambda y, x: (1 / (1 + x * x),))
# This one jumps. Where a step could meet it, it is first written with a floor, by `with_floors_for_remainders`.
MOD = SmoothFunction("mod", np.mod, vectormath.remainder, 15, partials=lambda y, a, b: (1, -floor(a / b)))


def _log_gamma(x: Array) -> Array:
    from scipy.special import gammaln

    return np.where(x == -np.inf, np.inf, gammaln(x))


def _digamma(x: Node) -> Node:
    """By its asymptotic series eight further on (Abramowitz and Stegun, 6.3.18), and by reflection below 0."""
    positive = where(x > 0, x, 1 - x)
    far, series = positive + 8, ZERO
    for coefficient in (1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = (series + coefficient) / (far * far)
    value = LOG(far) - 0.5 / far - series - fold(ADD, (1 / (positive + k) for k in range(8)))
    return where(x > 0, value, value - math.pi * COS(math.pi * x) / SIN(math.pi * x))


LGAMMA = SmoothFunction("lgamma", _log_gamma, special.lgamma, 150, partials=lambda y, x: (_digamma(x),))


def _log_pnorm(z: Array) -> Array:
    """SciPy's log_ndtr rounds z² in another way than a kernel does, which shows far out in the tails."""
    from scipy.special import erfcx

    scaled, exponent = erfcx(abs(z) / math.sqrt(2)) / 2, (z * -0.5) * z
    return np.asarray(np.where(z > 0, np.log1p(-scaled * np.exp(exponent)), np.log(scaled) + exponent))


def _inverse_mills_ratio(log_cdf: Node, z: Node) -> tuple[Node]:
    """Far into the lower tail the exponent is all rounding, and the asymptotic series is better."""
    return (where(z < -300, -z - 1 / z, EXP(-0.5 * z * z - log_cdf) / math.sqrt(math.tau)),)


LOG_PNORM = SmoothFunction("log_pnorm", _log_pnorm, special.log_pnorm, 150, partials=_inverse_mills_ratio)
# Each of these is defined from this value on.
DOMAINS: dict[Operation | None, float] = {SQRT: 0, LOG: 0, LOG2: 0, LOG10: 0, LOG1P: -1}


def rounded(x: Node) -> Node:
    """To the nearest whole number, and from halfway to the even one, as NumPy and R do."""
    return floor(0.5 * (x + 0.5)) + ceil(0.5 * (x - 0.5))


# The sweep's patches and groups give these their meanings. The last two are operators.
NETWORK_FUNCTIONS = ("present", "visited", "exposure")
GROUP_FUNCTIONS = ("sum", "largest", "smallest", "transpose", "position", "previous", "@", "[")
_TWO_OR_MORE = range(2, limits.EXPRESSION_LENGTH)
FUNCTIONS = {
    "where": Signature("where(condition, a, b)", (3,), where),
    "min": Signature(
        "min(a, b, …); the least value over time is trough(x)", _TWO_OR_MORE, lambda *x: fold(MINIMUM, x)
    ),
    "max": Signature(
        "max(a, b, …); the greatest value over time is peak(x)", _TWO_OR_MORE, lambda *x: fold(MAXIMUM, x)
    ),
    "clip": Signature("clip(x, low, high)", (3,), lambda x, low, high: minimum(maximum(x, low), high)),
    "abs": Signature("abs(x)", (1,), abs),
    "sqrt": Signature("sqrt(x)", (1,), SQRT),
    "exp": Signature("exp(x)", (1,), EXP),
    "log": Signature("log(x)", (1,), LOG),
    "ln": Signature("ln(x)", (1,), LOG),
    "log10": Signature("log10(x)", (1,), LOG10),
    "log2": Signature("log2(x)", (1,), LOG2),
    "log1p": Signature("log1p(x)", (1,), LOG1P),
    "expm1": Signature("expm1(x)", (1,), EXPM1),
    "lgamma": Signature("lgamma(x)", (1,), LGAMMA),
    "pnorm": Signature("pnorm(z), or pnorm((x - mean) / sd)", (1,), lambda z: EXP(LOG_PNORM(z))),
    "log_pnorm": Signature("log_pnorm(z), or log_pnorm((x - mean) / sd)", (1,), LOG_PNORM),
    "sin": Signature("sin(x)", (1,), SIN),
    "cos": Signature("cos(x)", (1,), COS),
    "tan": Signature("tan(x)", (1,), lambda x: SIN(x) / COS(x)),
    "atan": Signature("atan(x)", (1,), ATAN),
    "tanh": Signature("tanh(x)", (1,), TANH),
    "floor": Signature("floor(x)", (1,), floor),
    "ceil": Signature("ceil(x)", (1,), ceil),
    "round": Signature("round(x)", (1,), rounded),
    "sign": Signature("sign(x)", (1,), signum),
    "mod": Signature("mod(a, b)", (2,), MOD),
}
