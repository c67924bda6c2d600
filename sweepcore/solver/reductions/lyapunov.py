"""`lyapunov(from)`: the mean rate at which a small perturbation grows, from that time to the end of the run."""

from collections.abc import Iterable

from sweepcore.codegen.nodes import AT_LEAST, Variable, at_least
from sweepcore.language.couplings import aggregate_all, largest
from sweepcore.language.functions import LOG
from sweepcore.language.graph import ZERO, Node, where
from sweepcore.solver.mechanisms.tangent import Tangent
from sweepcore.solver.problem import Reads
from sweepcore.solver.reductions.reducer import LongRun, Reducer, Reduction, ReductionCall, ReductionFunction


class Lyapunov(Reducer):
    """The perturbation is followed from the run's start, so that it has found its direction when the window opens.

    An invader's part may have shrunk too far to show in the whole, as in a transient or out of season. But no present
    state perturbs an absent one, and an invader's perturbation stays positive. So each such entry's growth is an
    exponent too, and the result is the greatest.
    """

    reads = Reads.AT_STOPS
    long_run = LongRun.EXPONENT

    def prepare(self) -> None:
        self.tangent = self.loop.the(Tangent)
        _, self.growth, self._first = self.tangent.window_from(self.reduction.begin)

    def _if_invading(self, values: Iterable[Node]) -> dict[Variable, Node]:
        """Values for `_first`, which is 0 for any entry that has been present or negative within the window."""
        rows = zip(self._first, self.tangent.absent, self.tangent.values, values, strict=True)
        return {first: where(is_absent & (v >= 0), x, 0) for first, is_absent, v, x in rows}

    def now_and_then(self, time: Node, due: Node) -> None:
        self.code.set(self._if_invading(self._first), only=due)

    def at_stop(self) -> None:
        code, tangent, begin, end = self.code, self.tangent, self.reduction.begin, self.reduction.end
        code.set(self._if_invading(self._first))
        with code.when((self.opens | self.closes) & self.clock.at_stop):
            tangent.normalise(self.opens | self.closes)
            ratios = (
                where(first > 0, v / first, 1) for v, first in zip(tangent.values, self._first, strict=True)
            )
            further = LOG(at_least(aggregate_all(AT_LEAST, largest, ratios), 1))
            code.set({self.result: (self.growth + further) / (end - begin)}, only=self.closes)
            tangent.refresh(self.opens)
            code.set({self.growth: ZERO} | self._if_invading(tangent.values), only=self.opens)


def _lyapunov(call: ReductionCall) -> Node:
    call.refuse_jumps("whole individuals cannot be perturbed by a little. Use rk4 or adaptive")
    call.require_tangent()
    _, stop = call.window()
    return call.result(Reduction(Lyapunov, ZERO, *call.window(*call.arguments, stop, wide=True)))


LYAPUNOV = ReductionFunction("{}(from)", (1,), _lyapunov, of_times=True)
