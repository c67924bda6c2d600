"""What trials compare to estimate an output's error: the output itself, and the values that it could hide."""

from collections.abc import Iterator, Mapping, Sequence

from sweepcore.language import operations as op
from sweepcore.language.couplings import aggregate_all, largest
from sweepcore.language.functions import LOG, MOD
from sweepcore.language.graph import ONE, ZERO, Node, T, finite, maximum, where
from sweepcore.language.switches import compared
from sweepcore.language.terms import is_multiple
from sweepcore.language.traverse import Analysis, substitute, walk
from sweepcore.plan.job import Measure
from sweepcore.planner.stepping.computation import SteppingWork
from sweepcore.solver.mechanisms.history_window import delayed_values
from sweepcore.solver.methods.adaptive.step_control import ControlledStepper
from sweepcore.solver.problem import Problem
from sweepcore.solver.reductions.readings import Reading
from sweepcore.solver.reductions.reducer import LongRun, Reduction

# A state below this share of the system's size all through a run is zero but for rounding.
_NEGLIGIBLE = 1e-10
# In a long run, a time can be quite another and yet be close beside the span. So the wait for it is compared too, and
# counts if it differs by the first share. A wait below the second share of the span is taken to be that long,
# and one that never ends to be the span.
_OTHER_WAIT, _SHORTEST_WAIT = 0.01, 1e-6
# A state can lose every digit, and yet be too small to show that beside its values at other points. So its logarithm is
# compared too, down to the second size, and counts if it differs by the first.
_OTHER_MAGNITUDE, _SMALLEST = 0.1, 1e-200


def trial_measures(outputs: Mapping[str, Node], works: Sequence[SteppingWork]) -> tuple[Measure, ...]:
    """The measures of each output that comes from stepping, its own value first, and then those of the probes."""
    results = {node: reduction for work in works for node, reduction in work.reductions.items()}
    timed = {
        node: work.program.problem
        for work in works
        for node, reduction in work.reductions.items()
        if reduction.reducer.gives_a_time
    }
    spans = {node: problem.stop - problem.start for node, problem in timed.items()}
    magnitudes = {node: measure for work in works for node, measure in _magnitudes(work)}
    own_kinds = {node: {reduction.reducer.long_run} for node, reduction in results.items()}
    kinds_in = Analysis[set[LongRun | None]](lambda _, parts: set().union(*parts), given=own_kinds)
    measures = []
    for name, output in outputs.items():
        parts = walk([output])
        if results.keys().isdisjoint(parts):
            continue
        times = [x for x in parts if x in spans]
        for x in dict.fromkeys([output, *_hidden(output, set(results)), *times]):
            measures.append(Measure(name, x, spans.get(x, _scale(x, results)), _long_run(kinds_in(x))))
        for x in times:
            wait = LOG(where(finite(x), x - timed[x].start, spans[x]) + _SHORTEST_WAIT * spans[x])
            measures.append(Measure(name, wait, ONE, least=_OTHER_WAIT))
        measures += [magnitudes[x]._replace(output=name) for x in parts if x in magnitudes]
    return (*measures, *(_probe_measure(x, work.program.problem) for work in works for x in work.probes))


def _magnitudes(work: SteppingWork) -> Iterator[tuple[Node, Measure]]:
    """Each result that reads a state whose rate is a multiple of itself, with the measure of its logarithm.

    Rounding leaves such a state its digits however small it is. Equal steps do not, so there only a stall is a fault.
    """
    kept = {e.state for e in work.program.problem.equations if is_multiple(e.rate, e.state)}
    needs_stall = not issubclass(work.program.stepper, ControlledStepper)
    for node, reduction in work.reductions.items():
        if reduction.reducer is Reading and reduction.value in kept:
            yield node, Measure("", LOG(abs(node) + _SMALLEST), ONE, None, _OTHER_MAGNITUDE, needs_stall)


def _probe_measure(result: Node, problem: Problem) -> Measure:
    """A probe integrates a state's square. Its scale has a floor, so that a negligible state's error does not count."""
    span = problem.stop - problem.start
    initial = {e.state: e.initial for e in problem.equations}
    present = delayed_values(problem)
    slopes = substitute(
        substitute((e.rate for e in problem.equations), present), {T: problem.start, **initial}
    )
    sizes = [*map(abs, initial.values()), *(where(finite(x), span * abs(x), 0) for x in slopes)]
    least = _NEGLIGIBLE * aggregate_all(op.ADD, largest, sizes)
    return Measure("", result, result + least * least * span, LongRun.AVERAGE)


def _scale(value: Node, results: Mapping[Node, Reduction]) -> Node:
    """What a value's error is relative to. An exponent may well be 0, and is then known to about one over its window."""
    reduction = results.get(value)
    if reduction and reduction.reducer.long_run is LongRun.EXPONENT:
        return maximum(abs(value), 1 / (reduction.end - reduction.begin))
    return value


def _long_run(kinds: set[LongRun | None]) -> LongRun | None:
    """How to compare a value whose results are of these kinds, or None if one of them is not of the long run."""
    if None in kinds:
        return None
    return next((kind for kind in (LongRun.LEVELS, LongRun.MAXIMA) if kind in kinds), LongRun.AVERAGE)


def _hidden(output: Node, results: set[Node]) -> Iterator[Node]:
    """The stepped values behind each jump or kink, where the output may not show a change in them."""
    stepped = set(results)
    for node in walk([output]):
        if stepped.isdisjoint(node.args):
            continue
        stepped.add(node)
        if node.operation in op.COMPARISONS:
            a, b = compared(node)
            yield from (side for side in (a, b) if side in stepped)
            if ZERO not in (a, b):
                # This shows an error that is small beside the sample's largest value, but large beside the level.
                yield (a - b) / (abs(a) + abs(b))
        elif node.operation in (*op.STAIRCASES, MOD, op.MINIMUM, op.MAXIMUM):
            yield from (side for side in node.args if side in stepped)
