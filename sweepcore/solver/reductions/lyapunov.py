"""`lyapunov(from)`: the mean rate at which a small perturbation grows, from that time to the end of the run."""

from collections.abc import Iterable

from sweepcore.codegen.nodes import Variable, at_least
from sweepcore.language.functions import LOG
from sweepcore.language.graph import ZERO, Node, where
from sweepcore.solver.mechanisms.tangent import Tangent
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import LongRun, Reducer, Reduction, ReductionCall, ReductionFunction


class Lyapunov(Reducer):
    """The perturbation is followed from the run's start, so that it has found its direction when the window opens.

    States that stay absent are perturbed by no others, so their part has an exponent of its own. That part may have
    shrunk too far to show in the whole, as in a transient or out of season. The result is the greater of the two.
    `_first` has its entries as the window opened, and 0 for any state that has been present since.
    """

    reads = Reads.AT_STOPS
    long_run = LongRun.EXPONENT

    def prepare(self) -> None:
        self.tangent = self.loop.the(Tangent)
        self.growth = self.tangent.growth_from(self.reduction.begin)
        self._values = [c.value for c in self.tangent.parts.values()]
        self._first = [self.code.in_memory("first_delta", ZERO, v.space) for v in self._values]
        self._lifted_before = self.code.in_memory("lifted_before", ZERO)

    def _if_absent(self, values: Iterable[Node]) -> dict[Variable, Node]:
        rows = zip(self._first, self.tangent.absent, values, strict=True)
        return {first: where(is_absent, x, 0) for first, is_absent, x in rows}

    def _growth_of_absent(self) -> Node:
        """The logarithm of the growth of the absent states' part, or NaN if there are none."""
        last = self.tangent.length_of(
            [where(x > 0, v, 0) for x, v in zip(self._first, self._values, strict=True)]
        )
        lifted = self.tangent.lifted - self._lifted_before
        return self.growth + LOG(last / self.tangent.length_of(self._first)) - lifted

    def now_and_then(self, time: Node, due: Node) -> None:
        self.code.set(self._if_absent(self._first), only=due)

    def at_stop(self) -> None:
        code, begin, end = self.code, self.reduction.begin, self.reduction.end
        code.set(self._if_absent(self._first))
        with code.when((self.opens | self.closes) & self.clock.at_stop):
            self.tangent.normalise(self.opens | self.closes)
            growth = at_least(self.growth, self._growth_of_absent())
            code.set({self.result: growth / (end - begin)}, only=self.closes)
            self.tangent.refresh(self.opens)
            opening = {self.growth: ZERO, self._lifted_before: self.tangent.lifted}
            code.set(opening | self._if_absent(map(abs, self._values)), only=self.opens)


def _lyapunov(call: ReductionCall) -> Node:
    call.refuse_jumps("whole individuals cannot be perturbed by a little. Use rk4 or adaptive")
    call.require_tangent()
    _, stop = call.window()
    return call.result(Reduction(Lyapunov, ZERO, *call.window(*call.arguments, stop, wide=True)))


LYAPUNOV = ReductionFunction("{}(from)", (1,), _lyapunov, of_times=True)
