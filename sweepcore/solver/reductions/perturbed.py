"""The perturbation at the end of a run, from which an orbit's multipliers are found. No output calls these by name."""

from sweepcore.solver.mechanisms.tangent import Tangent
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import Reducer


class PerturbationGrowth(Reducer):
    """The logarithm of the perturbation's length at the end. It scales that to 1, so it must precede any `Perturbed`."""

    reads = Reads.AT_STOPS

    def prepare(self) -> None:
        self.tangent = self.loop.the(Tangent)
        self.growth = self.tangent.window_from(self.reduction.begin).growth

    def at_stop(self) -> None:
        with self.code.when(self.closes & self.clock.at_stop):
            self.tangent.normalise(self.closes)
            self.code.set({self.result: self.growth}, only=self.closes)


class Perturbed(Reducer):
    """The perturbation at the end, of the state that is the reduction's value."""

    reads = Reads.AT_STOPS

    def at_stop(self) -> None:
        self.code.set(
            {self.result: self.loop.the(Tangent).parts[self.reduction.value].value}, only=self.closes
        )
