"""The elementwise operations that the rest of the code reasons about: arithmetic, comparisons, choice and kinks.

Smooth functions such as `exp` are in `functions`, where any new function belongs.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweepcore.backend import lookup

if TYPE_CHECKING:
    from sweepcore.backend.emit.register import Register

Array: TypeAlias = NDArray[Any]
# Every operation by its name, which is how one is sent to a worker and called in a kernel's source.
OPERATIONS: dict[str, Operation] = {}


@dataclass(frozen=True, eq=False)
class Operation:
    """An elementwise operation, as `numpy` computes it on arrays and as `vector` computes it on a kernel's registers.

    An operation without `numpy` is used only inside kernels. One without `vector` is part of the language that kernels
    are written in. `cost` is roughly how many instructions it takes.
    """

    name: str
    numpy: Callable[..., Array] | None = field(default=None, repr=False)
    vector: Callable[..., Register] | None = field(default=None, repr=False)
    cost: int = field(default=1, repr=False)

    def __post_init__(self) -> None:
        if OPERATIONS.setdefault(self.name, self) is not self:
            raise ValueError(f"there is already an operation called {self.name}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self.name, getattr(self.numpy, "__module__", None) or __name__)

    def evaluate(self, *args: Array) -> Array:
        assert self.numpy, f"{self.name} exists only in kernels"
        return self.numpy(*args)


def _by_name(name: str, module: str) -> Operation:
    """A worker may not have imported the `module` that defines the operation."""
    importlib.import_module(module)
    return OPERATIONS[name]


# For each condition, the function that gives it as NumPy's truth values, and not as 1 and 0.
TRUTH_VALUES: dict[Operation, Callable[..., Array]] = {}


def _condition(test: np.ufunc) -> Operation:
    operation = Operation(test.__name__, lambda *args: test(*args).astype(float))
    TRUTH_VALUES[operation] = test
    return operation


ADD = Operation("add", np.add)
SUBTRACT = Operation("subtract", np.subtract)
MULTIPLY = Operation("multiply", np.multiply)
DIVIDE = Operation("divide", np.divide)
NEGATE = Operation("negate", np.negative)

LESS = _condition(np.less)
LESS_EQUAL = _condition(np.less_equal)
EQUAL = _condition(np.equal)
NOT_EQUAL = _condition(np.not_equal)
COMPARISONS = (LESS, LESS_EQUAL, EQUAL, NOT_EQUAL)

AND = _condition(np.logical_and)
OR = _condition(np.logical_or)
NOT = _condition(np.logical_not)
LOGICAL = (AND, OR, NOT)
CONDITIONS = (*COMPARISONS, *LOGICAL)

WHERE = Operation("where", np.where, lambda condition, yes, no: condition.holds().choose(yes, no))
MINIMUM = Operation("minimum", np.minimum, lambda a, b: a.minimum(b))
MAXIMUM = Operation("maximum", np.maximum, lambda a, b: a.maximum(b))
ABS = Operation("abs", np.abs, abs)
FLOOR = Operation("floor", np.floor, lambda x: x.intrinsic("floor"))
# Its argument as a double. A kernel does not fuse the product in it with a later addition.
AS_DOUBLE = Operation("as_double", np.positive, lambda x: x)
# piece(time, knots) counts the knots at or before a time. look_up(position, table) reads a `LookupTable`.
PIECE = Operation("piece", lookup.piece)
LOOK_UP = Operation("look_up", lookup.look_up)
# A staircase rises by 1 each time that its first argument passes an edge.
STAIRCASES = (FLOOR, PIECE)
# Operations that are constant between their jumps, so that their derivative is 0.
PIECEWISE_CONSTANT = (*CONDITIONS, *STAIRCASES)
# At a switch the value jumps, and at a kink its slope does.
SWITCHES = (*COMPARISONS, *STAIRCASES)
KINKS = (MINIMUM, MAXIMUM, ABS)
