"""Hidden reductions that let trials measure the error of the states themselves, which outputs may not show."""

from sweepcore.language.couplings import grand_total
from sweepcore.language.graph import ZERO, Setting, where
from sweepcore.solver.interpolant import Step
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import Reducer

# 1 in trials. In the sweep itself it is 0, and a probe does no work.
PROBING = Setting("probing")
_MOST_SUMMED = 6


class Probe(Reducer):
    """The integral of the value's square, by the corrected trapezoidal rule. Its one parameter is `PROBING`."""

    reads = Reads.WITHIN_STEPS

    def prepare(self) -> None:
        self.observable = self.system.observe(self.reduction.value)
        self.code.set({self.result: ZERO})

    def after_step(self, step: Step) -> None:
        (x0, d0), (x1, d1) = self.observable.before, self.observable.after
        with self.code.when(*self.reduction.parameters):
            area = step.h / 2 * (x0 * x0 + x1 * x1) + step.h * step.h / 6 * (x0 * d0 - x1 * d1)
            self.code.set({self.result: self.result + area})


class LastSize(Reducer):
    """A sum of the first few changing states at the end of the run, with unequal weights so that it is not a conserved total.

    Its one parameter is `PROBING`. In the sweep it is 0, or reruns would have to agree on states that no output reads.
    """

    reads = Reads.AT_STOPS

    def after_run(self) -> None:
        changing = [c.value for c in self.system.solution if c.rate is not ZERO][:_MOST_SUMMED]
        size = grand_total(i**0.5 * abs(x) for i, x in enumerate(changing, 1))
        (is_probing,) = self.reduction.parameters
        self.code.set({self.result: where(is_probing, size, 0)})
