"""Calls a stepping program's kernel, and runs again the points that need other settings or another kernel."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING

import numpy as np

from sweepcore.language.graph import ONE, Node, Setting
from sweepcore.language.operations import Array
from sweepcore.solver.faults import LOOKS_CLOSER, Cause
from sweepcore.solver.linear.jacobian import TooManyEntries
from sweepcore.solver.methods.accuracy import replace_points
from sweepcore.solver.methods.method import Stepper
from sweepcore.solver.program import Batch, KernelLoader, Outcome, Settings, Solver

if TYPE_CHECKING:
    from sweepcore.solver.stepping import SteppingProgram


def _among(batch: Batch, points: Array) -> Batch:
    inputs = [x[:, points] if x.shape[1] > 1 else x for x in batch.inputs]
    return batch._replace(inputs=inputs, skip=np.zeros(len(points), bool))


class RerunningSolver:
    """Lets `Stepper.rerun` run any of a batch's points again. Each further kernel is compiled when a point first needs it."""

    def __init__(self, program: SteppingProgram, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> None:
        self._program, self._inputs, self._kernel_of = program, inputs, kernel_of
        # By the stepper, and by whether it looks closer. None stands for one that cannot take a system this large.
        self._kernels: dict[tuple[type[Stepper], bool], Solver | None] = {
            (program.stepper, False): kernel_of(program)
        }
        self._compiling = threading.Lock()

    def __call__(self, batch: Batch) -> Outcome:
        own = self._program.stepper

        def rerun_points(points: Array, changed: Settings, stepper: type[Stepper] | None = None) -> Outcome:
            new: dict[Node, Array] = {Setting(name): np.full((1, 1), float(x)) for name, x in changed.items()}
            chosen = _among(batch, points)
            inputs = [new.get(node, x) for node, x in zip(self._inputs, chosen.inputs, strict=True)]
            return self._solve(stepper or own, chosen._replace(inputs=inputs))

        return own.rerun(self._solve(own, batch), rerun_points, batch.settings)

    def _solve(self, stepper: type[Stepper], batch: Batch) -> Outcome:
        causes, results = self._kernel(stepper, looks_closer=False)(batch)
        if len(points := np.flatnonzero(causes == Cause.NEEDS_A_CLOSER_LOOK)):
            results = [np.array(values) for values in results]
            causes[points], found = self._kernel(stepper, looks_closer=True)(_among(batch, points))
            replace_points(results, points, found, np.ones(len(points), bool))
        return causes, results

    def _kernel(self, stepper: type[Stepper], *, looks_closer: bool) -> Solver:
        key, program = (stepper, looks_closer), self._program
        if key not in self._kernels:
            settings = (*program.settings, (LOOKS_CLOSER, ONE)) if looks_closer else program.settings
            with self._compiling:
                try:
                    if key not in self._kernels:
                        self._kernels[key] = self._kernel_of(
                            program._replace(stepper=stepper, settings=settings)
                        )
                except TooManyEntries:
                    self._kernels[key] = None
        if (kernel := self._kernels[key]) is None:
            raise TooManyEntries
        return kernel
