"""Binds how a data series is observed: its log density, a draw from it, and the checks of its rows."""

from collections.abc import Mapping

import numpy as np

from sweepcore.binding.scope import Scope
from sweepcore.inputs.fit import Observation
from sweepcore.language.functions import Signature
from sweepcore.language.graph import ZERO, Node, T, call, fixed_array, floor, is_static, space_of
from sweepcore.language.interpolation import DataSeries
from sweepcore.language.operations import Array, Operation
from sweepcore.language.spaces import covers, describe_space, dims_of, joined, widened
from sweepcore.language.traverse import rewrite
from sweepcore.solver.reductions.changes import CHANGE, WITH_CHANGE, has_change

# A run is cut into so many instants, each of which has random numbers of its own.
_INSTANTS = 2**31
# A series at the saved time before each one. Only NumPy computes it, from the whole series.
AT_LAST_SAVE = Operation("at_last_save", lambda x: np.concatenate([x[:, :1], x[:, :-1]], axis=1))


def _arguments(
    scope: Scope, series: DataSeries, observation: Observation, functions: Mapping[str, Signature]
) -> list[Node]:
    """The graphs of an observation's arguments. One with labels that the data lack would count each row several times."""
    nodes = [scope.bind(argument, None, functions) for argument in observation.arguments]
    for node, argument in zip(nodes, observation.arguments, strict=True):
        if not covers(series.space, node.space):
            extra = next(dim.name for dim in dims_of(node.space) if dim not in dims_of(series.space))
            raise argument.error(
                f"this is {describe_space(node.space)}, but {series.name} is {describe_space(series.space)}. "
                f'Add it up with sum(…, {extra}), pick one label, or give the data by = "{extra}".'
            )
    return nodes


def log_density(scope: Scope, name: str, observation: Observation) -> Node:
    """The log density of a row of the data series, as a term of `sum_at`."""
    series = scope.context.data[name]
    arguments = _arguments(scope, series, observation, WITH_CHANGE)
    if observation.model is None:
        if name not in observation.arguments[0].calls:
            raise observation.arguments[0].error(
                f"this does not read the observed value, which is {name}(t)."
            )
        return arguments[0]
    observed = scope.data_reads.read(series, observation.arguments[0], T)
    return observation.model.log_density(observed, *arguments)


def predicted(scope: Scope, name: str, observation: Observation, start: Node, stop: Node) -> Node:
    """A random observation at the time t, in a run from `start` to `stop`. Scenarios and outputs share its random numbers."""
    context = scope.context
    assert context.fit
    assert observation.model
    series = context.data[name]
    arguments = _arguments(scope, series, observation, WITH_CHANGE)
    if observation.has_change and series.rows.ends is not None:
        arguments = list(map(_from_interval_start, arguments))
    space = joined(series.space, space_of(*arguments))
    entry = fixed_array(np.arange(space.size), space) if space else ZERO
    instant = floor((T - start) / (stop - start) * _INSTANTS + 0.5)
    streams = np.random.SeedSequence([context.fit.seed, *name.encode()]).generate_state(2)
    key = context.random_key.stream(*map(float, streams))
    return call(observation.model.draw, *key.uniforms(instant, entry), *arguments)


def _from_interval_start(value: Node) -> Node:
    """A value in which all but the changes is read at the beginning of their interval, as it is for a row that names one."""

    def rule(node: Node, args: list[Node]) -> Node:
        if is_static(node) or node.operation is CHANGE:
            return node
        return node.with_args(args) if has_change(node) else call(AT_LAST_SAVE, node)

    return rewrite([value], rule, lambda node: node.operation is CHANGE or not has_change(node))[value]


def refuse_impossible_rows(scope: Scope, name: str, observation: Observation, is_used: Array) -> None:
    """Refuses a value that the distribution cannot give, in a row that `is_used`, whatever the fitted parameters."""
    if (model := observation.model) is None:
        return
    series = scope.context.data[name]
    values, has_value = series.rows.values, series.rows.has_value & is_used[:, None]

    def refuse_any(is_wrong: Array, reason: str) -> None:
        if (is_wrong := is_wrong & has_value).any():
            row, label = np.argwhere(is_wrong)[0]
            time = scope.context.calendar.describe(series.rows.times[row])
            whose = f" for {scope.context.dimensions.describe(series.space, label)}" if series.space else ""
            raise series.cell_error(
                row, label, f"{name} is {values[row, label]:.10g}{whose} at the time {time}, but {reason}"
            )

    remedy = f"Mend the value, or choose another distribution in {observation.place.keys}."
    refuse_any(
        ~model.can_give(values),
        f"a {observation.distribution} distribution gives only {model.support}. {remedy}",
    )
    if "n" in model.keys and (trials := _trials(scope, series, observation)) is not None:
        n = f"n = {observation.arguments[0].text}"
        refuse_any(values > trials, f"that is more than {n}. Mend one of them.")
        refuse_any(np.isnan(trials), f"{n} has a gap there. Give both values, or neither.")


def _trials(scope: Scope, series: DataSeries, observation: Observation) -> Array | None:
    """A binomial's n as (rows, labels), if it is a fixed number, or another data series that has the same rows."""
    n = scope.bind(observation.arguments[0], None, WITH_CHANGE)
    if n.known is not None:
        return np.array([[n.known]])
    for other in scope.context.data.values():
        if n is other.at(T) and np.array_equal(other.rows.times, series.rows.times):
            return widened(other.rows.values.T, other.space, series.space).T
    return None
