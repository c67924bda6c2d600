"""Calls a stepping program's kernel, and runs again the points that need other settings or another kernel."""

import threading
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sweepcore.language.graph import Node, Setting
from sweepcore.language.operations import Array
from sweepcore.solver.faults import Cause
from sweepcore.solver.linear.jacobian import TooManyEntries
from sweepcore.solver.methods.accuracy import CannotTakeOver, Rerun, replace_points
from sweepcore.solver.methods.method import UNTRIED, Stepper
from sweepcore.solver.program import Batch, Outcome, Settings, Solver

# Loads or compiles the program's kernel for a stepper: the second one, which looks closer, if the flag is true.
# It gives None for a stepper that cannot solve such a problem.
VariantLoader: TypeAlias = Callable[[type[Stepper], bool], Solver | None]


class RerunningSolver:
    """Lets `Stepper.rerun` run any of a batch's points again. Each further kernel is compiled when a point first needs it."""

    def __init__(self, stepper: type[Stepper], inputs: tuple[Node, ...], load: VariantLoader) -> None:
        self._stepper, self._inputs, self._load = stepper, inputs, load
        # None stands for a stepper that cannot take this problem, or a system so large.
        self._kernels: dict[tuple[type[Stepper], bool], Solver | None] = {
            (stepper, False): load(stepper, False)
        }
        self._compiling = threading.Lock()

    def __call__(self, batch: Batch) -> Outcome:
        outcome = self._checked(self._stepper, batch)
        if not np.count_nonzero(outcome[0]):
            return outcome
        return self._stepper.rerun(outcome, self._rerun(self._checked, self._stepper, batch), batch.settings)

    def _checked(self, stepper: type[Stepper], batch: Batch) -> Outcome:
        outcome = self._solve(stepper, batch)
        if UNTRIED not in batch.settings:
            return outcome
        return stepper.without_trials(outcome, self._rerun(self._solve, stepper, batch))

    def _rerun(
        self, solve: Callable[[type[Stepper], Batch], Outcome], own: type[Stepper], batch: Batch
    ) -> Rerun:
        def rerun_points(points: Array, changed: Settings, stepper: type[Stepper] | None = None) -> Outcome:
            new: dict[Node, Array] = {Setting(name): np.full((1, 1), float(x)) for name, x in changed.items()}
            chosen = batch.among(points)
            inputs = [new.get(node, x) for node, x in zip(self._inputs, chosen.inputs, strict=True)]
            return solve(stepper or own, chosen._replace(inputs=inputs))

        return rerun_points

    def _solve(self, stepper: type[Stepper], batch: Batch) -> Outcome:
        causes, results = self._kernel(stepper, looks_closer=False)(batch)
        if np.count_nonzero(causes) and len(points := np.flatnonzero(causes == Cause.NEEDS_A_CLOSER_LOOK)):
            results = [np.array(values) for values in results]
            causes[points], found = self._kernel(stepper, looks_closer=True)(batch.among(points))
            replace_points(results, points, found, np.ones(len(points), bool))
        return causes, results

    def _kernel(self, stepper: type[Stepper], *, looks_closer: bool) -> Solver:
        if (key := (stepper, looks_closer)) not in self._kernels:
            with self._compiling:
                try:
                    if key not in self._kernels:
                        self._kernels[key] = self._load(*key)
                except TooManyEntries:
                    self._kernels[key] = None
        if (kernel := self._kernels[key]) is None:
            raise CannotTakeOver
        return kernel
