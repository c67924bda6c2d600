"""From a sweep's tables to a plan: the grid, the job and what the result will hold."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import Place, brief, suggest
from sweepcore.base.files import with_files
from sweepcore.base.schema import Schema, validate
from sweepcore.language.checks import Check
from sweepcore.language.functions import COMPARISONS, LOGICAL, Array
from sweepcore.language.graph import SERIES, Node, nodes_in, walk
from sweepcore.language.rhythm import switches_on_state, waves
from sweepcore.language.syntax import parse
from sweepcore.network.structure import Structure
from sweepcore.plan import remarks
from sweepcore.plan.axes import Axis, check_stored_name, read_axis
from sweepcore.plan.grid import Grid
from sweepcore.plan.job import Job, refuse_hopeless
from sweepcore.plan.outputs import Outputs, units_of
from sweepcore.plan.program import Stepping
from sweepcore.plan.record import packed
from sweepcore.plan.samples import Samples, read_samples
from sweepcore.plan.scope import Context, Scope
from sweepcore.plan.spec import Spec
from sweepcore.tables.reader import Reader

CONDITION = "_condition"


class Output(NamedTuple):
    """`dims` are its own, after the grid's. `control_of` names the output whose baseline it is."""

    node: Node
    text: str
    dims: tuple[str, ...]
    units: str
    stepped: bool
    control_of: str
    is_difference: bool


class _Threshold(Schema):
    along: str
    where: str


class Threshold(NamedTuple):
    """`condition` is the output that is 1 where the condition holds."""

    axis: Axis
    condition: str


@dataclass(frozen=True)
class Plan:
    """`programs` are the stepped runs in terms of the axes, and `times` those of a series."""

    spec: Spec
    grid: Grid
    job: Job
    outputs: dict[str, Output]
    thresholds: dict[str, Threshold]
    samples: Samples | None
    structure: Structure | None
    programs: tuple[Stepping, ...]
    times: Array
    case_values: dict[str, tuple[Axis, Array]]
    checksums: dict[str, str]
    notes: list[str]
    warnings: list[str]

    @property
    def spans(self) -> list[Node]:
        return [program.stop - program.start for program in self.programs]

    @property
    def speeds(self) -> list[Node]:
        """The angular frequencies of the runs' waves."""
        return [speed for speed, _ in waves(nodes_in(self.programs)).values()]

    @cached_property
    def switches(self) -> bool:
        """Whether a rate jumps with the state, which no step lands on."""
        return any(switches_on_state(program.integrands) for program in self.programs)

    @property
    def patches(self) -> list[str]:
        return self.structure.patches.labels if self.structure else []

    @property
    def sizes(self) -> dict[str, int]:
        """The length of every dimension that the result could have."""
        factors = len(self.samples.second) if self.samples else 0
        own = {"patch": len(self.patches), "time": len(self.times), "factor": factors}
        return own | dict(zip(self.grid.names, self.grid.shape, strict=True))

    @cached_property
    def record(self) -> dict[str, Any]:
        return packed(self.spec.written, self.grid.axes)

    @cached_property
    def digest(self) -> str:
        """Equal for two sweeps that give the same result: plots, paths and most orders of keys do not count."""
        tables = with_files(self.record, lambda name: self.checksums.get(name, name))
        tables = {key: table for key, table in tables.items() if key != "plots" and table}
        order = [
            [axis.name, *(axis.labels.tolist() if axis.cases else axis.columns)] for axis in self.grid.axes
        ]
        return hashlib.sha256(json.dumps([tables, order, self.patches], sort_keys=True).encode()).hexdigest()


def make_plan(spec: Spec) -> Plan:
    place, tables, reader = spec.place, spec.tables, Reader()
    known = {*spec.model.parameters, *tables.parameters}
    axes = [read_axis(name, raw, place / "axes" / name, reader, known) for name, raw in tables.axes.items()]
    samples = None if tables.samples is None else read_samples(tables.samples, place / "samples")
    grid = Grid((*axes, *([samples.axis] if samples else [])))
    if len(grid.axes) > limits.AXES:
        raise (place / "axes").error(
            f"there are {len(grid.axes)} axes, and the limit is {limits.AXES}. Use [samples]."
        )
    if grid.size > limits.POINTS:
        raise (place / "axes").error(
            f"the axes make {grid.size:,} points, and the limit is {limits.POINTS:,}. Use fewer values, or [samples]."
        )
    structure = None if tables.network is None else Structure(tables.network, place / "network", reader)
    context = Context(spec, grid, reader, structure)

    written = tables.outputs or {name: f"final({name})" for name in spec.model.states}
    expressions = {name: parse(text, place / "outputs" / name) for name, text in written.items()}
    point = Outputs(Scope(context), expressions, "point")
    if tables.baseline:
        replaced = {
            name: point.scope.fixed(raw, place / "baseline" / name) for name, raw in tables.baseline.items()
        }
        point.control = Outputs(Scope(context, replaced), expressions, "control")
        point.control.control = point.control
    nodes = {name: point.output(name) for name in expressions}
    texts = {name: expression.text for name, expression in expressions.items()}
    thresholds = {}
    for name, raw in tables.thresholds.items():
        thresholds[name] = threshold = _threshold(name, raw, place / "thresholds" / name, grid)
        if threshold.condition in nodes:
            raise (place / "thresholds" / name).error(
                f"its condition is stored as {threshold.condition}. Rename that output."
            )
        nodes[threshold.condition] = _condition(point, raw["where"], place / "thresholds" / name / "where")
        texts[threshold.condition] = raw["where"]
    context.refuse_unused()

    scopes = [point, *([point.control] if point.control and point.control.wanted else [])]
    if point.control and not point.control.wanted:
        reader.notes.append("No output uses baseline(…), so the control was not run.")
    runs = tuple(run for outputs in scopes for run in outputs.runs())
    checks = _distinct(scopes)
    patches = structure.patches.labels if structure else []
    refuse_hopeless(checks, grid, patches)
    times = _times(scopes)
    stepped = {node for run in runs if isinstance(run.program, Stepping) for node in run.results}
    units = {node: text for outputs in scopes for node, text in outputs.units.items()}
    outputs = {
        name: Output(
            node,
            texts[name],
            ("patch",) * bool(node.space) + ("time",) * bool(node.needs & SERIES),
            units_of(node, units),
            name in expressions and not stepped.isdisjoint(walk([node])),
            _control_of(name, point),
            _is_difference(node),
        )
        for name, node in nodes.items()
    }
    for name in samples.sensitivity if samples else ():
        if not isinstance(name, str) or name not in outputs:
            raise (place / "samples" / "sensitivity").error(
                f"there is no output {brief(name)}. {suggest(str(name), outputs)}"
            )
    job = Job(runs, checks, tuple(nodes.items()), len(times))
    notes = [
        *reader.notes,
        *remarks.idle_axes(grid, job),
        *(remarks.timing_notes(point) if point.results else ()),
    ]
    warnings = [line for outputs in scopes if outputs.results for line in remarks.timing_warnings(outputs)]
    case_values = _case_values(grid, spec)
    return Plan(
        spec,
        grid,
        job,
        outputs,
        thresholds,
        samples,
        structure,
        tuple(outputs.program for outputs in scopes if outputs.results),
        times,
        case_values,
        reader.checksums,
        list(dict.fromkeys(notes)),
        list(dict.fromkeys(warnings)),
    )


def _threshold(name: str, raw: object, place: Place, grid: Grid) -> Threshold:
    check_stored_name(name, place)
    along = validate(_Threshold, raw, place).along
    options = {axis.name: axis for axis in grid.axes if axis.is_plain and len(axis.labels) > 1}
    if along not in options:
        raise (place / "along").error(
            f"{along!r} is not an axis of two or more numbers. {suggest(along, options)}"
        )
    return Threshold(options[along], name + CONDITION)


def _condition(point: Outputs, text: str, place: Place) -> Node:
    expression = parse(text, place)
    node = point.bind(expression)
    if node.op not in (*COMPARISONS, *LOGICAL):
        raise expression.error("this must be a condition, such as R_star >= 0.1.")
    if node.space or node.needs & SERIES:
        raise expression.error(
            "the condition must have one value a point. Reduce it with sum(…), final(…) or peak(…)."
        )
    return node


def _distinct(scopes: list[Outputs]) -> tuple[Check, ...]:
    """Without repeats, and without those that hold whatever the axes."""
    checks: dict[Node, Check] = {}
    for outputs in scopes:
        for check in outputs.checks:
            if not check.holds.known:
                cause = check.cause if outputs is scopes[0] else f"in the control, {check.cause}"
                checks.setdefault(check.holds, check._replace(cause=cause))
    return tuple(checks.values())


def _times(scopes: list[Outputs]) -> Array:
    found = [o.dynamics.save_times for o in scopes if any(r.kind == "series" for r in o.results)]
    if found[1:] and not np.array_equal(found[0], found[1]):
        raise scopes[0].dynamics.place.error(
            "a series needs the same start and stop in the control. Make them numbers."
        )
    return found[0] if found else np.empty(0)


def _control_of(name: str, point: Outputs) -> str:
    """The output, if any, of which this one is exactly the baseline."""
    trees = {other: expression.tree for other, expression in point.expressions.items()}
    tree = trees.get(name)
    if tree is None or (tree.op, tree.data) != ("call", "baseline"):
        return ""
    inner = tree.args[0]
    return next(
        (other for other in trees if trees[other] is inner or (inner.op, inner.data) == ("name", other)), ""
    )


def _is_difference(output: Node) -> bool:
    """Whether it has a subtraction that sets the point against its control."""
    sides: dict[Node, set[bool]] = {}
    for node in walk([output]):
        own = {node.data[0].startswith("control")} if node.op.endswith("result") else set()
        sides[node] = own.union(*(sides[arg] for arg in node.args))
    return any(node.op == "sub" and len(found) > 1 for node, found in sides.items())


def _case_values(grid: Grid, spec: Spec) -> dict[str, tuple[Axis, Array]]:
    """The coordinates along an axis beside its own labels: numbers, or else text as it was written."""
    values = {}
    for axis in grid.axes:
        for name in () if axis.is_plain else axis.places:
            if name in axis.columns:
                values[name] = axis, axis.columns[name]
                continue
            declared = spec.model.parameters.get(name)
            fallback = spec.tables.parameters.get(name, declared.default if declared else None)
            items: list[Any] = [case.get(name, fallback) for case in axis.cases]
            numeric = all(isinstance(item, int | float) for item in items)
            values[name] = (
                axis,
                np.array(items, float) if numeric else np.array(list(map(str, items)), object),
            )
    return values
