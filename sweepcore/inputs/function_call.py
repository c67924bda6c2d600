"""The values that one call of a function is given: by name, or in one array."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepcore.base.errors import Place, brief, listing, suggest
from sweepcore.base.labels import is_frame, is_labelled, values_and_dimensions
from sweepcore.language.evaluate import joint_shape
from sweepcore.language.operations import Array


def read_call(inputs: Sequence[str], positional: Sequence[Any], keywords: Mapping[str, Any]) -> Array:
    """A call's values as a new array of (inputs, *points). Any that are not finite become NaN, which no check passes."""
    if len(positional) + bool(keywords) > 1:
        raise Place().error(f"give {listing(inputs)} either by name, or together in one list or array.")
    if not positional:
        values = _by_name(inputs, keywords)
    elif (named := _named_parts(inputs, *positional)) is not None:
        values = _by_name(inputs, named)
    else:
        values = _by_position(inputs, _numbers(positional[0], ""))
    values[np.isinf(values)] = math.nan
    return values


def _named_parts(inputs: Sequence[str], theta: Any) -> Mapping[str, Any] | None:
    """The parts of an object that has names of its own, which come before their order. It is None if there are none."""
    if isinstance(theta, np.ndarray):
        return (
            {name: theta[name] for name in inputs if name in names} if (names := theta.dtype.names) else None
        )
    if hasattr(theta, "_asdict"):
        return dict(theta._asdict())
    if isinstance(theta, dict):
        return theta
    # A table may have other columns besides.
    if isinstance(theta, Mapping) or (is_frame(theta) and any(isinstance(title, str) for title in theta)):
        return {name: theta[name] for name in inputs if name in theta}
    if is_labelled(theta) and not is_frame(theta):
        values, sides = values_and_dimensions(theta)
        labels = (sides[-1].keys or []) if sides else []
        if any(isinstance(label, str) for label in labels):
            return {name: values[..., labels.index(name)] for name in inputs if name in labels}
    return None


def _by_name(inputs: Sequence[str], given: Mapping[str, Any]) -> Array:
    for name in given:
        if name not in inputs:
            hint = suggest(str(name), inputs)
            raise Place(keys=str(name)).error(f"this is not among the function's inputs. {hint}")
    if len(given) < len(inputs):
        raise Place().error(f"the call gives no value for {listing([x for x in inputs if x not in given])}.")
    if len(others := [name for name, x in given.items() if not isinstance(x, (np.ndarray, float))]) > 1:
        _refuse_unlike_labels({name: given[name] for name in others})
    arrays = [_numbers(given[name], name) for name in inputs]
    try:
        values = np.empty((len(inputs), *joint_shape(*[x.shape for x in arrays])))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in zip(inputs, arrays, strict=True))
        remedy = "To cross two inputs, give one as a column, like x[:, None]."
        raise Place().error(f"these shapes do not broadcast together: {shapes}. {remedy}") from None
    for row, x in enumerate(arrays):
        values[row] = x
    return values


def _refuse_unlike_labels(given: Mapping[str, Any]) -> None:
    """Refuses pandas or xarray objects that those libraries would pair otherwise than by position."""
    sides = {name: values_and_dimensions(x)[1] for name, x in given.items() if is_labelled(x) and x.ndim}
    first = next(iter(sides), "")
    if unlike := [name for name in sides if sides[name] != sides[first]]:
        raise Place(keys=unlike[0]).error(
            f"its labels or dimensions are not those of {first}. Align the two first, in one DataFrame or with "
            "xarray.broadcast. To pair them by position, use .to_numpy()."
        )


def _by_position(inputs: Sequence[str], theta: Array) -> Array:
    # An optimiser of one variable gives a bare number.
    theta, count = theta if theta.ndim else theta[None], len(inputs)
    if theta.shape[-1] != count:
        cause = f"the array has the shape {theta.shape}, but its last dimension must hold {listing(inputs)}."
        remedy = f"Give it the shape ({count},) or (n, {count}), or use keywords."
        raise Place().error(f"{cause} {'Transpose it, with .T.' if len(theta) == count else remedy}")
    return np.array(theta.transpose(-1, *range(theta.ndim - 1)), float, order="C")


def _numbers(value: Any, name: str) -> Array:
    """A value as an array of real numbers, with NaN where it is masked."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), math.nan, _numbers(value.data, name))
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array
        # A row of a DataFrame that also has text is an array of objects.
        if array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat):
            return array.astype(float)
    except (ValueError, OverflowError):
        pass
    raise Place(keys=name).error(f"found {brief(value)}, but this must be a number or an array of numbers.")
