"""For `estimate_error = "all"`: the runs of another method, and the outputs that say how far the two methods differ."""

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from sweepcore.language.graph import INF, NAN, Node, equal, unequal, where
from sweepcore.language.traverse import substitute, walk
from sweepcore.plan.plan import ERROR, Output
from sweepcore.planner.stepping.computation import SteppingWork


class ErrorOutputs(NamedTuple):
    """The outputs that hold errors, and `notes` on any that cannot be stored."""

    outputs: dict[str, Output]
    notes: list[str]


def error_outputs(
    outputs: Mapping[str, Output], works: Sequence[SteppingWork], taken: Container[str]
) -> ErrorOutputs:
    """The error of each output that a second run gives too. The user's own names, which are `taken`, win."""
    seconds = {first: second for work in works for first, second in work.second_results.items()}
    found = ErrorOutputs({}, [])
    for name, output in outputs.items():
        if seconds.keys().isdisjoint(parts := walk([output.node])):
            continue
        if name + ERROR in taken:
            found.notes.append(
                f"The error of {name} is not stored, since the sweep has its own {name + ERROR}."
            )
            continue
        failures = [work.second_failure for work in works if not work.second_results.keys().isdisjoint(parts)]
        error = _difference(output.node, *substitute([output.node], seconds))
        for has_failed in failures:
            error = where(has_failed, NAN, error)
        found.outputs[name + ERROR] = output._replace(
            node=error,
            text="",
            label=f"error of {output.label or name}",
            baseline_of="",
            is_difference=False,
            exponent_note="",
            error_of=name,
        )
    return found


def _difference(first: Node, second: Node) -> Node:
    """How far two values are apart. That is 0 if neither is a number, and infinite if only one is."""
    is_missing = unequal(first, first), unequal(second, second)
    gap = where(equal(first, second), 0, abs(first - second))
    return where(is_missing[0] | is_missing[1], where(equal(*is_missing), 0, INF), gap)
