"""What each elementwise operation means, in NumPy. Kernels are tested against this table."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def _truth(test: Callable[..., Array]) -> Callable[..., Array]:
    return lambda *args: test(*args).astype(float)


def _uniform(function: Callable[..., Array]) -> Callable[..., Array]:
    """NumPy picks a routine by memory layout, and a value must not depend on its block's shape."""

    def wrapped(*args: Array) -> Array:
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
        flat = [np.append(np.broadcast_to(arg, shape), 1.0) for arg in args]
        return function(*flat)[:-1].reshape(shape)

    return wrapped


ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": _uniform(np.power),
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "ne": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "where": np.where,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    **{name: _uniform(getattr(np, name)) for name in ("exp", "expm1", "log", "sin", "cos", "tanh", "arcsin")},
}
COMPARISONS = ("lt", "le", "eq", "ne")
LOGICAL = ("and", "or", "not")
