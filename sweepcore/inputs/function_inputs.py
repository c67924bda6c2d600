"""The inputs of `sweepcore.function`: their names, and the axes that stand for them in a plan."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sweepcore.base.errors import Place, brief
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.syntax import check_name

_INPUTS = Place(keys="inputs")
# Values of several sizes, so that a term which vanishes or is undefined at some of them is not at all.
_EXAMPLES = np.array([0.37, 0.061, 0.79, 3.3, 47])


def with_inputs(sweep: Sweep, inputs: Any) -> Sweep:
    """The sweep of one point as a function of these parameters. One name may stand for a list of one."""
    names = [inputs] if isinstance(inputs, str) else inputs
    # A set has no order, and a call may give the values by position.
    is_list = hasattr(names, "__len__") and not isinstance(names, set | frozenset)
    if not (is_list and len(names) and all(isinstance(name, str) for name in names)):
        raise _INPUTS.error(
            f'found {brief(inputs)}, but this must list parameters, such as ["beta", "gamma"].'
        )
    names = list(map(str, names))
    for name in names:
        check_name(name, _INPUTS)
        if names.count(name) > 1:
            raise _INPUTS.error(f"{name} is listed twice. Give each name once.")
        if name in sweep.tables.parameters:
            raise _INPUTS.error(f"{name} is also set by parameters.{name}. Keep one of them.")
    return replace(sweep, inputs=tuple(names))


def example_axes(sweep: Sweep) -> list[Axis]:
    """An axis of a few values for each input: some of no pattern, and some on either side of its default.

    Planning tries a few points to recognise a rate's terms. None is run, and none is refused for its values.
    """
    axes, random = [], np.random.default_rng(0)
    for name in sweep.inputs:
        default = sweep.model.parameters[name].default if name in sweep.model.parameters else None
        near = (
            [0.9 * default, 1.1 * default]
            if isinstance(default, int | float) and math.isfinite(default)
            else []
        )
        values = np.append(_EXAMPLES, near)
        values *= random.uniform(0.95, 1.05, len(values))
        axes.append(Axis(name, values, {name: values}, {name: _INPUTS}))
    return axes
