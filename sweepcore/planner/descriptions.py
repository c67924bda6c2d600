"""What a plan says of itself: each output's label, units and gaps, the coordinates beside the axes', and notes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweepcore.base.dimensions import FACTOR, QUANTILE, Dimension
from sweepcore.base.errors import listing
from sweepcore.binding.context import Context
from sweepcore.binding.dynamics import at_rest
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.replicates import FEWEST_FOR_NOISE
from sweepcore.inputs.sweep import OutputTable
from sweepcore.language.couplings import Gather, summed_to
from sweepcore.language.division import may_divide_by_zero
from sweepcore.language.functions import DOMAINS
from sweepcore.language.graph import Depends, Node, Result, Scenario, T, broadcast, is_static
from sweepcore.language.operations import SUBTRACT, Array
from sweepcore.language.spaces import Space, dims_of
from sweepcore.language.syntax import UnboundCall, UnboundName
from sweepcore.language.traverse import columns_of, nodes_in, substitute, walk
from sweepcore.plan.job import Job
from sweepcore.plan.patch_map import PatchMap
from sweepcore.plan.plan import Output
from sweepcore.planner.derived import Derived
from sweepcore.planner.fit.observed import predicted_series
from sweepcore.planner.outputs import BoundOutputs
from sweepcore.planner.stepping.computation import SteppingWork
from sweepcore.solver.mechanisms.tangent import Perturbation
from sweepcore.solver.reductions.reducer import LongRun


def describe_outputs(outputs: BoundOutputs, stepped: Sequence[SteppingWork]) -> dict[str, Output]:
    """The description of each output, and of each threshold's condition that is stored as one."""
    differences = _differences([variable.node for variable in outputs.variables.values()])
    exponent_notes = _exponent_notes(outputs, stepped)
    described = {}
    for name, variable in outputs.variables.items():
        node = variable.node
        written = outputs.context.sweep.outputs.get(name) or OutputTable(value=0)
        results = outputs.results.traits_in(node)
        parts = walk([node, *(result.operand for result in results)])
        described[name] = Output(
            node=node,
            text=variable.expression.text,
            dims=variable.dims,
            units=written.units or outputs.results.units_of(node),
            baseline_of=_baseline_of(variable.expression.tree, outputs),
            is_difference=node in differences,
            may_be_missing=any(result.may_be_missing for result in results),
            missing_means=next((x.missing_means for x in results if x.missing_means), ""),
            label=written.label,
            exponent_note=next((exponent_notes[part] for part in parts if part in exponent_notes), ""),
            divides=any(map(may_divide_by_zero, parts)),
            has_domain=any(part.operation in DOMAINS for part in parts),
            predicts=predicted_series(variable.expression.tree, fit) if (fit := outputs.context.fit) else "",
        )
    return described


def _exponent_notes(outputs: BoundOutputs, stepped: Sequence[SteppingWork]) -> dict[Node, str]:
    """How to read each result that is a Lyapunov exponent."""
    perturbations = (record for work in stepped for record in work.program.problem.records_of(Perturbation))
    perturbed = {state for record in perturbations for state in record.states}
    left_out = [name for name, state in outputs.scenarios[0].scope.states.items() if state not in perturbed]
    omission = f" It leaves out {listing(left_out)}, which would hold it at 0 or above." if left_out else ""
    notes = {}
    for node, reduction in (item for work in stepped for item in work.reductions.items()):
        if reduction.reducer.long_run is LongRun.EXPONENT:
            length = (reduction.end - reduction.begin).known
            gap = f"{1 / length:.1g}" if length else "one over its length"
            note = f"lyapunov is a mean over its window, and may differ from the limit by a few times {gap}."
            notes[node] = note + omission
    return notes


def _baseline_of(tree: Node, outputs: BoundOutputs) -> str:
    """The output of which a parsed expression is exactly the baseline, or ""."""
    if isinstance(tree, UnboundCall) and tree.name == "baseline":
        for name in outputs.context.sweep.outputs:
            if tree.args[0] in (outputs.variables[name].expression.tree, UnboundName(name)):
                return name
    return ""


def _differences(outputs: list[Node]) -> set[Node]:
    """The nodes that hold a subtraction which sets the point against its baseline."""
    scenarios: dict[Node, set[Scenario]] = {}
    found: set[Node] = set()
    for node in walk(outputs):
        own = {node.scenario} if isinstance(node, Result) else set()
        scenarios[node] = own.union(*(scenarios[arg] for arg in node.args))
        if (node.operation is SUBTRACT and len(scenarios[node]) > 1) or not found.isdisjoint(node.args):
            found.add(node)
    return found


def dimension_labels(outputs: BoundOutputs, quantile_levels: Array) -> dict[Dimension, Array]:
    """The labels along each dimension that the sweep adds to its axes, patches and groups."""
    labels, samples = dict(outputs.results.labels), outputs.context.samples
    if len(quantile_levels):
        labels[QUANTILE] = quantile_levels
    if samples and (samples.sensitivity or samples.prcc):
        labels[FACTOR] = np.array(list(samples.spans), object)
    return labels


def case_values(context: Context) -> dict[str, tuple[Axis, Array]]:
    """The coordinates along an axis besides its own labels: numbers, or else text as it was written."""
    sweep = context.sweep
    values = {}
    for name, axis in context.parameters.swept.items():
        if axis.is_plain or axis.each:
            continue
        if name in axis.columns:
            values[name] = axis, axis.columns[name]
            continue
        declared = sweep.model.parameters.get(name)
        fallback = sweep.tables.parameters.get(name, declared.default if declared else None)
        items: list[Any] = [case.get(name, fallback) for case in axis.cases]
        are_numbers = all(isinstance(item, int | float) for item in items)
        values[name] = axis, np.array(items, float) if are_numbers else np.array([*map(str, items)], object)
    return values


def patch_map(outputs: BoundOutputs) -> PatchMap | None:
    """What a map needs. Without travel, its links are those of the first matrix of patches that is used, at the start."""
    (scope, requests), network = outputs.scenarios[0], outputs.context.network
    if network is None:
        return None
    (patch,) = network.patches.space.dims
    matrices = [x for x in scope.operators.matrices if patch.column in dims_of(x.space)]
    if network.has_travel or not matrices or Depends.RESULT in matrices[0].depends:
        return PatchMap(network, scope.coordinates(), None, "")
    # A map shows no directions, so a transpose is as good as the matrix that has a name.
    matrix = (
        matrices[0].args[0]
        if isinstance(matrices[0], Gather) and matrices[0].source == matrices[0].space
        else matrices[0]
    )
    dynamics = next(iter(requests)).dynamics
    at_start = {T: dynamics.start} | {
        e.state: broadcast(e.initial, e.state.space) for e in dynamics.equations(scope)
    }
    (first,) = substitute([at_rest(matrix)], at_start)
    name = scope.names.get(matrix, "the model's matrix") + ("" if is_static(matrix) else ", at the start")
    return PatchMap(network, scope.coordinates(), summed_to(first, Space((patch, patch.column))), name)


def _bias_notes(outputs: BoundOutputs, derived: Derived) -> Iterator[str]:
    """A note if `dt` biases random outputs, and no summary has an estimate of that."""
    is_biased = outputs.context.sweep.has_bias and any(map(outputs.is_random, outputs.variables))
    if is_biased and not any(summary.bias_names for summary in derived.summaries.values()):
        yield (
            "Random steps have a bias that grows with dt, and that no standard error includes. It is estimated for a mean, "
            f"an sd or quantiles over {FEWEST_FOR_NOISE} replicates or more, unless time.estimate_error is false."
        )


def notes_on(outputs: BoundOutputs, derived: Derived, job: Job) -> Iterator[str]:
    """Notes on the files that were read, on parts of a sweep that are allowed but have no effect, and from each computation."""
    context, variables = outputs.context, outputs.variables
    point, *baseline = outputs.scenarios
    yield from context.reader.notes
    if context.sweep.tables.baseline and not baseline:
        yield "No output uses baseline(…), so the control was not run."
    columns = columns_of(nodes_in((*(run.inputs for run in job.runs), job.outputs)))
    if idle := [x.name for x in context.grid.axes if columns.isdisjoint(x.columns) and len(x.labels) > 1]:
        yield f"No output depends on {listing(idle)}."
    for computation, requests in point.requests.items():
        yield from requests.notes
        yield from computation.notes(requests, derived.scope.copy())
    yield from _bias_notes(outputs, derived)
    if not context.replicates.keep:
        summarised = set(walk(variables[x.of].node for x in derived.summaries.values() if x.of in variables))
        if lost := [name for name, variable in variables.items() if variable.node not in summarised]:
            yield f"With keep = false, nothing is stored of {listing(lost)}. Add a summary over replicate for each that you want."
