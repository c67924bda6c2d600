"""Dormand and Prince's pair of order 8(5, 3).

Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, section II.10.
The coefficients are read from SciPy.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from sweepcore.language.calculus import derivative
from sweepcore.language.graph import Node, finite, total, where
from sweepcore.language.operations import Array
from sweepcore.solver.methods.adaptive import AdaptiveMethod, AdaptiveStepper, sum_of_squares
from sweepcore.solver.system import Observable

# Rows of the matrix that weighs the stages. Rows 1 to 15 give the stages' own states.
_SOLUTION, _STAGES = 12, 16
_ERROR_5, _ORDER_3, _STATE_GAP, _DENSE = range(_STAGES, _STAGES + 4)
# An accurate step has h λ well below this, and the method is unstable beyond about twice as much.
_STIFF_H_LAMBDA = 3


class DormandPrinceStepper(AdaptiveStepper):
    """Twelve stages a step, and three more for the interpolant where a reduction needs it."""

    error_order = 8
    last_stage = _SOLUTION

    def tableau(self) -> tuple[Array, Array]:
        from scipy.integrate import DOP853

        weights = np.zeros((_DENSE + len(DOP853.D), _STAGES))
        weights[:_SOLUTION, :_SOLUTION] = DOP853.A
        weights[_SOLUTION, :_SOLUTION] = DOP853.B
        weights[_SOLUTION + 1 : _STAGES] = DOP853.A_EXTRA
        weights[[_ERROR_5, _ORDER_3], : _SOLUTION + 1] = DOP853.E5, np.append(DOP853.B, 0) - DOP853.E3
        weights[_STATE_GAP] = weights[_SOLUTION] - weights[_SOLUTION - 1]
        weights[_DENSE:] = DOP853.D
        return weights, np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])

    def error(self, new: Sequence[Node], norm: Callable[[list[Node]], Node]) -> Node:
        """The estimates of orders 5 and 3, combined into one that shrinks like h^8."""
        h, stages = self.h, self.stages
        changes = [x - c.value for c, x in zip(self.system.components, new, strict=True)]
        changes += [h * x for x in stages.weighted(_SOLUTION, slice(len(changes), None))]
        fifth = norm([h * x for x in stages.weighted(_ERROR_5)])
        third = norm([change - h * x for change, x in zip(changes, stages.weighted(_ORDER_3), strict=True)])
        return where(finite(third), fifth * (fifth / (fifth + 0.01 * third + 1e-300)), third)

    def dense_output(self) -> dict[Observable, list[Node]]:
        """Three more stages give each observable four terms beyond the cubic, and order seven."""
        system = self.system
        self.take_stages(_SOLUTION + 1, _STAGES)
        terms: dict[Observable, list[Node]] = {observable: [] for observable in system.observables}
        for row in range(_DENSE, _DENSE + 4):
            sums = self.stages.weighted(row)
            own = dict(zip(self.nonlinear, sums[len(system.components) :], strict=True))
            of_states = {state.symbol: x for state, x in zip(system.states, sums, strict=False)}
            for o, found in terms.items():
                found.append(self.h * (own[o] if o in own else derivative(o.expression, of_states)))
        return terms

    def is_limited_by_stability(self) -> Node:
        """The last two stages are at one time, so their gaps give h λ (Hairer and Wanner, IV.2)."""
        count = len(self.system.states)
        last, before = self.stages.at(_SOLUTION), self.stages.at(_SOLUTION - 1)
        slope_gap = total(sum_of_squares([last[i] - before[i] for i in range(count)]))
        state_gap = total(sum_of_squares(self.stages.weighted(_STATE_GAP, slice(count))))
        return slope_gap > _STIFF_H_LAMBDA**2 * state_gap


class DormandPrince(AdaptiveMethod):
    """`method = "adaptive"`."""

    stepper: ClassVar = DormandPrinceStepper
