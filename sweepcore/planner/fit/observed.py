"""The functions that a fit gives to the insides of reductions: `predicted(NAME)`, and the terms of its own likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sweepcore.base.errors import suggest
from sweepcore.binding.dynamics import Dynamics
from sweepcore.binding.observations import AT_LAST_SAVE, log_density, predicted
from sweepcore.inputs.fit import Fit, Observation
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Node, fold, is_static
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.observation_models import DRAWS
from sweepcore.language.operations import ADD, Array
from sweepcore.language.syntax import UnboundCall, UnboundName
from sweepcore.language.traverse import rewrite, walk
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
    lengths = _row_lengths(use.scope.context.data[name])
    if observation.has_change and not np.allclose(lengths, dynamics.save_every, 0.01):
        low, high = lengths.min(), lengths.max()
        rows, remedy = f"{low:g} to {high:g}", "Bands and rows can be compared only where those agree."
        if np.isclose(low, high):
            rows, remedy = f"{low:g}", f"To set the two side by side, make time.save_every {low:g}."
        use.requests.notes.append(
            f"predicted({name}) counts over the {dynamics.save_every:g} between saved times, and the rows of {name} "
            f"over {rows}. {remedy}"
        )
    return predicted(use.scope, name, observation, dynamics.start, dynamics.stop)


def _row_lengths(series: DataSeries) -> Array:
    """The lengths of the intervals that the rows count over, as far as the series itself tells them."""
    rows = series.rows
    return np.diff(np.unique(rows.times)) if rows.ends is None else rows.ends - rows.times


def row_spacing(series: DataSeries) -> float | None:
    """The usual length of the interval that a row counts over, if that can be told."""
    lengths = _row_lengths(series)
    return float(f"{np.quantile(lengths, 0.5, method='lower'):.12g}") if len(lengths) else None


def predicted_series(tree: Node, fit: Fit) -> str:
    """The data series that parsed text is a series of predictions for: of random observations, or of their mean. Or ""."""
    if isinstance(tree, UnboundCall) and tree.name == "series":
        for name, observation in fit.observations.items():
            keys = (
                dict(zip(observation.model.keys, observation.arguments, strict=True))
                if observation.model
                else {}
            )
            means = [keys["mean"].tree] if "mean" in keys else []
            if tree.args[0] in (UnboundCall(PREDICTED, (UnboundName(name),)), *means):
                return name
    return ""


def has_draws(value: Node) -> bool:
    return any(node.operation in DRAWS for node in walk([value]))


def around_draws(value: Node, reduce: Callable[[Node], Node]) -> Node:
    """A reduction of a value with random observations in it. A kernel reads their parts, and NumPy does the rest."""
    outer: dict[Node, Node] = {}
    for node in walk([value]):
        if (
            node.operation in DRAWS
            or node.operation is AT_LAST_SAVE
            or not outer.keys().isdisjoint(node.args)
        ):
            outer[node] = node.with_args(
                outer[x] if x in outer else x if is_static(x) else reduce(x) for x in node.args
            )
    return outer[value]


def without_draws(value: Node) -> Node:
    """A value with the sum of its distribution's parameters for each random observation, whose jumps would pass for error."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.operation in DRAWS:
            return fold(ADD, map(abs, args[2:]))
        return args[0] if node.operation is AT_LAST_SAVE else node.with_args(args)

    return rewrite([value], rule)[value]
