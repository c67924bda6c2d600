"""Outputs at points that each decide for themselves which of their peaks are equal, as a sweep of one point does.

A sweep measures the error in its peaks' heights on a sample. A function has none, and a margin from another point could
be wrong either way: too narrow for equal peaks, or so wide that it hides a higher one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sweepcore.analysis.accuracy.trials import peak_heights
from sweepcore.analysis.point_evaluator import PointEvaluator
from sweepcore.engine.runner import Values
from sweepcore.language.operations import Array
from sweepcore.solver.reductions import ties


def outputs_with_own_ties(
    evaluator: PointEvaluator, names: Sequence[str], columns: Values, count: int
) -> Values:
    """As `PointEvaluator.outputs`. Only a point at which the narrowest and the widest margin disagree needs its own."""
    runner = evaluator.runner
    assert runner
    if not (results := runner.job.tied_results):
        return evaluator.outputs(names, columns, count)

    def outputs(margins: Mapping[str, float], points: Array) -> Values:
        chosen = {name: x[points] for name, x in columns.items()}
        return replace(evaluator, settings={**evaluator.settings, **margins}).outputs(
            names, chosen, len(points)
        )

    found, widest = (outputs(margins, np.arange(count)) for margins in ties.extremes(results))
    differs = [(a != b) & ((a == a) | (b == b)) for a, b in zip(found.values(), widest.values(), strict=True)]
    doubtful = np.flatnonzero(np.any([x.reshape(count, -1).any(axis=1) for x in differs], axis=0))
    for first in range(0, len(doubtful), evaluator.points_at_once):
        points = doubtful[first : first + evaluator.points_at_once]
        heights = _Heights(evaluator, {name: x[points] for name, x in columns.items()})
        for position, point in enumerate(points):
            margins = ties.calibrated(results, partial(heights.at, position))
            for name, values in outputs(margins, np.array([point])).items():
                found[name][point] = values[0]
    return found


class _Heights:
    """Runs some points together with each of the settings that `ties.calibrated` asks for, usually and more finely."""

    def __init__(self, evaluator: PointEvaluator, columns: Values) -> None:
        self._evaluator, self._columns = evaluator, columns
        self._found: dict[tuple[float, ...], list[Array]] = {}

    def at(self, position: int, changed: Mapping[str, float]) -> list[Array]:
        """Each tied result at one point, as (run, values, 1)."""
        evaluator = self._evaluator
        assert evaluator.runner
        if (key := tuple(changed.values())) not in self._found:
            both = ({**x, **changed} for x in (evaluator.settings, evaluator.finer_settings))
            coarse, fine = (peak_heights(x, self._columns, evaluator.runner) for x in both)
            self._found[key] = [np.array([coarse[name], fine[name]]) for name in coarse]
        return [x[..., position : position + 1] for x in self._found[key]]
