"""The functions that a fit gives to the insides of reductions: `predicted(NAME)`, and the terms of its own likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sweepcore.base.errors import suggest
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.observations import log_density, predicted
from sweepcore.inputs.fit import Observation
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Node, is_static
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.observation_models import DRAWS
from sweepcore.language.syntax import UnboundCall, UnboundName
from sweepcore.language.traverse import walk
from sweepcore.planner.requests import Use

# No user can write this function's name.
LOG_DENSITY = "#log_density"
PREDICTED = "predicted"
# The reductions that read their value at single times, so that a draw can be made afterwards from what they have read.
_READINGS = ("series", "at", "final")


def observed_functions(dynamics: Dynamics, use: Use) -> dict[str, Signature]:
    """The functions within one call of a reduction. There are none without a fit."""
    if use.scope.context.fit is None:
        return {}

    def density(part: Node) -> Node:
        return log_density(use.scope, *_observation(use, part))

    return {
        LOG_DENSITY: Signature("", (1,), density, unbound=True),
        PREDICTED: Signature("predicted(data)", (1,), partial(_predicted, dynamics, use), unbound=True),
    }


def _observation(use: Use, part: Node) -> tuple[str, Observation]:
    assert use.scope.context.fit
    known = use.scope.context.fit.observations
    name = part.name if isinstance(part, UnboundName) else ""
    if name not in known:
        raise use.expression.error(
            f"this takes the name of a series in fit.observe. {suggest(name, known)}", PREDICTED
        )
    return name, known[name]


def _predicted(dynamics: Dynamics, use: Use, part: Node) -> Node:
    name, observation = _observation(use, part)
    if observation.model is None:
        cause = f"{name} has a log_density, from which nothing can be drawn."
        raise use.expression.error(f"{cause} Name a distribution, or ask for its mean.", PREDICTED)
    if use.name not in (("series",) if observation.has_change else _READINGS):
        cause = "is counted over an interval" if observation.has_change else "is made at single times"
        raise use.error(f"an observation of {name} {cause}. Write series(predicted({name})).")
    spacing = row_spacing(use.scope.context.data[name])
    if observation.has_change and spacing and not np.isclose(dynamics.save_every, spacing, 0.05):
        use.requests.notes.append(
            f"predicted({name}) counts over the {dynamics.save_every:g} between saved times, and the rows of {name} are "
            f"{spacing:g} apart. To set the two side by side, make time.save_every {spacing:g}."
        )
    return predicted(use.scope, name, observation, dynamics.start, dynamics.stop)


def row_spacing(series: DataSeries) -> float | None:
    """The usual length of the interval that a row counts over, if that can be told."""
    rows = series.rows
    lengths = np.diff(np.unique(rows.times)) if rows.ends is None else rows.ends - rows.times
    return float(f"{np.quantile(lengths, 0.5, method='lower'):.12g}") if len(lengths) else None


def predicted_series(tree: Node) -> str:
    """The NAME in parsed text that is exactly series(predicted(NAME)), or else ""."""
    for function in ("series", PREDICTED):
        if not (isinstance(tree, UnboundCall) and tree.name == function):
            return ""
        tree = tree.args[0]
    return tree.name if isinstance(tree, UnboundName) else ""


def has_draws(value: Node) -> bool:
    return any(node.operation in DRAWS for node in walk([value]))


def around_draws(value: Node, reduce: Callable[[Node], Node]) -> Node:
    """A reduction of a value with random observations in it. A kernel reads what they are made of, and NumPy draws them."""
    outer: dict[Node, Node] = {}
    for node in walk([value]):
        if node.operation in DRAWS or not outer.keys().isdisjoint(node.args):
            outer[node] = node.with_args(
                outer[x] if x in outer else x if is_static(x) else reduce(x) for x in node.args
            )
    return outer[value]


def without_draws(value: Node) -> Node:
    """A value with the sum of its distribution's parameters for each random observation, whose jumps would pass for error."""
    new: dict[Node, Node] = {}
    for node in walk([value]):
        args = [new[x] for x in node.args]
        new[node] = sum(map(abs, args[3:]), abs(args[2])) if node.operation in DRAWS else node.with_args(args)
    return new[value]
