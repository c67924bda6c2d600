"""The [thresholds] table: each one's axis, and the condition that changes along it."""

import contextlib
from collections.abc import Collection
from typing import NamedTuple

from sweepcore.base.dimensions import QUANTILE, Dimension
from sweepcore.base.errors import Place, listing, suggest
from sweepcore.base.schema import validate
from sweepcore.binding.calls import refused_reductions
from sweepcore.binding.context import Context
from sweepcore.binding.scope import Scope
from sweepcore.inputs.axes import check_stored_name
from sweepcore.inputs.thresholds import ThresholdTable
from sweepcore.language.binding import bind
from sweepcore.language.graph import Node, is_static
from sweepcore.language.operations import CONDITIONS
from sweepcore.language.spaces import crossed
from sweepcore.language.syntax import Expression, Symbol, parse
from sweepcore.language.traverse import columns_of, walk
from sweepcore.model.definition import NETWORK_NAMES
from sweepcore.plan.plan import CONDITION, StoredValue, Threshold
from sweepcore.planner.summaries import SummaryReader


class WrittenThreshold(NamedTuple):
    """One entry of [thresholds], as it is `planned` if its condition, the `expression`, reads no summary."""

    place: Place
    planned: Threshold
    expression: Expression
    may_read_summaries: bool


def read_threshold(name: str, context: Context) -> WrittenThreshold:
    sweep = context.sweep
    place = sweep.place / "thresholds" / name
    check_stored_name(name, place)
    table = validate(ThresholdTable, sweep.tables.thresholds[name], place)
    axes = {axis.name: axis for axis in context.grid.axes if axis.is_plain and len(axis.labels) > 1}
    if table.along not in axes:
        message = f"{table.along!r} is not an axis of two or more numbers. {suggest(table.along, axes)}"
        raise (place / "along").error(message)
    if name + CONDITION in sweep.outputs:
        raise place.error(f"its condition is stored as {name + CONDITION}. Rename that output.")
    expression = parse(table.where, place / "where")
    # The variables that come with a summary have its name and a suffix.
    prefixes = tuple(f"{summary}_" for summary in sweep.tables.summaries)
    strangers = expression.names.difference(sweep.outputs, context.names)
    names_summary = not expression.names.isdisjoint(sweep.tables.summaries)
    may_read_summaries = names_summary or any(used.startswith(prefixes) for used in strangers)
    planned = Threshold(axes[table.along], name + CONDITION, expression.text, context.grid, table.change)
    return WrittenThreshold(place, planned, expression, may_read_summaries)


def check_condition(node: Node, expression: Expression) -> None:
    """Refuses a graph that is not one yes or no for each point."""
    if node.operation not in CONDITIONS:
        raise expression.error("this must be a condition, such as R_star >= 0.1.")
    if node.space or node.sequences:
        message = "the condition must have one value a point. Reduce it with sum(…), final(…) or peak(…), or with a summary."
        raise expression.error(message)


def plan_threshold(
    written: WrittenThreshold, scope: Scope, reader: SummaryReader, sequences: Collection[Dimension]
) -> Threshold:
    """Plans a threshold. If its condition may read summaries, it is bound to the variables that `reader` has so far.

    `sequences` are the dimensions that the sweep's results lie along.
    """
    context, expression = scope.context, written.expression
    threshold = written.planned
    if not written.may_read_summaries:
        return threshold
    variables, levels, sides = reader.variables, reader.levels.tolist(), context.dimensions.sides

    def lookup(used: str, used_in: Expression) -> Node:
        if used not in variables:
            return _unstored_value(used, used_in, scope, variables)
        if dim := next((dim.name for dim in sequences if dim.name in variables[used]), None):
            message = f"{used} has a value for each {dim}. Take its min or max over {dim} in a summary."
            raise used_in.error(message, used)
        asked = reader.summaries[used].levels if used in reader.summaries else ()
        level = levels.index(asked[0]) if len(asked) == 1 else None
        return StoredValue(used, crossed(sides[dim] for dim in variables[used] if dim in sides), level)

    functions = scope.functions(expression, refused_reductions(expression, scope.context))
    pick_label = functions["["]

    def pick(x: Node, along: Symbol, label: Symbol) -> Node:
        is_quantile = along.text == QUANTILE.name
        if not (is_quantile and isinstance(x, StoredValue) and along.text in variables[x.name]):
            return pick_label.build(x, along, label)
        with contextlib.suppress(ValueError):
            return StoredValue(x.name, x.space, levels.index(float(label.text)))
        known = listing(f"{level:g}" for level in levels)
        raise expression.error(f"there is no quantile {label.text}. Choose from {known}.", "quantile")

    functions["["] = pick_label._replace(build=pick)
    node = bind(expression, lookup, functions, origin_year=context.calendar.year)
    check_condition(node, expression)
    stored = [part for part in walk([node]) if isinstance(part, StoredValue)]
    for x in stored:
        if x.level is None and QUANTILE.name in variables[x.name]:
            raise expression.error(f"choose a quantile, as in {x.name}[quantile={levels[-1]:g}].", x.name)
    dims = {dim for part in stored for dim in variables[part.name]}
    dims.update(context.grid.restricted(columns_of([node])).names)
    if threshold.axis.name not in dims:
        message = f"the condition has been summarised over {threshold.axis.name}. Choose another axis."
        raise (written.place / "along").error(message)
    return threshold._replace(grid=context.grid.among(dims), of_summaries=node)


def _unstored_value(name: str, used_in: Expression, scope: Scope, variables: Collection[str]) -> Node:
    """The meaning of a name in a condition on summaries, where that name is none of the stored `variables`."""
    context = scope.context
    if name.isidentifier() and name not in (*context.names, *context.dimensions.sides, "pi", *NETWORK_NAMES):
        hint = suggest(name, [*variables, *context.names])
        if name in context.sweep.tables.summaries:
            hint = "A summary of a threshold, or of no known variable, cannot be read here."
        message = f"{name!r} is no output, parameter or summary that a threshold can read. {hint}"
        raise used_in.error(message, name)
    if not is_static(node := scope.name(name, used_in)):
        raise used_in.error(f"{name} changes during a run. Make an output of it, and read that.", name)
    return node
