"""The functions that expressions can call. To add one, write its record here and list it in FUNCTIONS.

A function that can be written with the others needs only a `Signature`, like `clip`. One that jumps or has a
kink must be written that way, with comparisons, `floor`, `min`, `max` or `abs`: only those are known to the solver
as switches. A smooth function with an algorithm of its own is a `SmoothFunction`, like `tanh`.
Unless it rises with its argument, `intervals` needs its bounds. If it can make a narrow pulse, `pulses` must know it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweepcore.backend import vectormath
from sweepcore.base import limits
from sweepcore.language.graph import Node, Value, call, equal, floor, fold, maximum, minimum, where
from sweepcore.language.operations import MAXIMUM, MINIMUM, Array, Operation


class Signature(NamedTuple):
    """How a function is called: its `usage` for messages, the `counts` of arguments allowed, and what it builds.

    `build` gets the arguments' graphs. With `unbound`, it gets them as parsed, and gives their names meanings itself.
    """

    usage: str
    counts: range | tuple[int, ...]
    build: Callable[..., Node]
    unbound: bool = False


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

# These have a meaning only on a network, which gives it to them.
NETWORK_FUNCTIONS = ("present", "visited", "exposure", "sum")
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
    "sin": Signature("sin(x)", (1,), SIN),
    "cos": Signature("cos(x)", (1,), COS),
    "tanh": Signature("tanh(x)", (1,), TANH),
    "floor": Signature("floor(x)", (1,), floor),
}
