"""Finds where a rate changes sharply with one state: at a switch, at a kink, or in the middle of a bump or a front.

Roots may lie there that no search from afar would come near, since the rate gives no sign of them.
"""

import numpy as np

from sweepcore.language import operations as op
from sweepcore.language.calculus import derivative
from sweepcore.language.couplings import Coupling
from sweepcore.language.functions import SmoothFunction
from sweepcore.language.graph import ONE, ZERO, Node, T, is_static
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_slices
from sweepcore.language.switches import sides_of_kink
from sweepcore.language.terms import is_multiple
from sweepcore.language.traverse import states_in, substitute, walk
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.inner_runs import Points, Vector

_MOST_FEATURES = 8
# Enough for the double root in the middle of a bump, which each step comes only halfway nearer to.
_NEWTON_STEPS = 60


def _gaps(problem: SteadyProblem) -> list[Node]:
    """The expressions that are 0 where the rates change sharply."""
    gaps = [x.rate for x in problem.unknowns if x.role is Role.WEIGHT]
    for node in walk(problem.rates, is_static):
        if isinstance(node.operation, SmoothFunction) and node.operation.is_steep:
            gaps.append(node.args[0])
        elif node.operation in (*op.KINKS, op.LESS, op.LESS_EQUAL):
            a, b = (sides_of_kink(node)[0] if node.operation in op.KINKS else node).args
            gaps.append(a - b)
        elif node.operation is op.DIVIDE:
            # A quotient has a bump where its divisor is least.
            gaps.append(derivative(node.args[1], dict.fromkeys(states_in(node.args[1]), ONE)))
    return substitute(dict.fromkeys(gaps), {T: problem.start})


class Features:
    """The sharp changes that each follow one state, away from 0. `inputs` are the outer run's."""

    def __init__(self, problem: SteadyProblem, inputs: tuple[Node, ...]) -> None:
        spans = zip(problem.sought, entry_slices(x.space for x in problem.symbols), strict=False)
        own = {x.symbol: span for x, span in spans if x.role is not Role.WEIGHT}
        self._steps: list[tuple[Node, slice, Vector]] = []
        for gap in _gaps(problem):
            state, *others = (*states_in(gap), ZERO)
            is_local = gap.space == state.space and not any(
                isinstance(x, Coupling) for x in walk([gap], is_static)
            )
            if len(others) == 1 and state in own and is_local and not is_multiple(gap, state):
                step = Vector([state], [gap / derivative(gap, {state: ONE})], inputs)
                self._steps.append((state, own[state], step))
        del self._steps[_MOST_FEATURES:]

    def __len__(self) -> int:
        return len(self._steps)

    def locate(self, points: Points, scale: Array, position: int) -> tuple[slice, Array]:
        """The entries that one feature follows, and their values there."""
        state, span, step = self._steps[position]
        x = 1.1 * scale[span]
        for _ in range(_NEWTON_STEPS):
            wanted = x - np.nan_to_num(step(points, {state: x}), posinf=0, neginf=0)
            x = np.clip(wanted, x / 10, 1e6 * x)
        return span, x
