"""Dormand and Prince's pair of order 8(5, 3).

Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, section II.10.
The coefficients are read from SciPy.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from sweepcore.language.graph import Node, finite, where
from sweepcore.language.operations import Array
from sweepcore.solver.interpolant import HigherTerms
from sweepcore.solver.methods.adaptive.explicit_pair import ExplicitPairStepper
from sweepcore.solver.methods.adaptive.method import AdaptiveMethod

# Rows of the matrix that weighs the stages. Rows 1 to 15 give the stages' own states.
_SOLUTION, _STAGES = 12, 16
_ERROR_5, _ORDER_3, _STAGE_DIFFERENCE, _DENSE = range(_STAGES, _STAGES + 4)


class DOP853Stepper(ExplicitPairStepper):
    """Twelve stages a step, and three more for the interpolant where a reduction needs it."""

    error_order = 8
    evaluations_per_step = 16
    last_stage = _SOLUTION
    higher_terms = 4
    stiffness_row = _STAGE_DIFFERENCE
    stable_range = 6

    def tableau(self) -> tuple[Array, Array]:
        from scipy import integrate

        published = integrate.DOP853
        weights = np.zeros((_DENSE + len(published.D), _STAGES))
        weights[:_SOLUTION, :_SOLUTION] = published.A
        weights[_SOLUTION, :_SOLUTION] = published.B
        weights[_SOLUTION + 1 : _STAGES] = published.A_EXTRA
        weights[_ERROR_5, : _SOLUTION + 1] = published.E5
        weights[_ORDER_3, : _SOLUTION + 1] = np.append(published.B, 0) - published.E3
        weights[_STAGE_DIFFERENCE] = weights[_SOLUTION] - weights[_SOLUTION - 1]
        weights[_DENSE:] = published.D
        return weights, np.concatenate([published.C, [1], published.C_EXTRA])

    def error(self, new: Sequence[Node], norm: Callable[[list[Node]], Node]) -> Node:
        """The square of e₅² / √(e₅² + 0.01 e₃²), from the estimates of orders 5 and 3. That shrinks like h^8."""
        h, stages = self.h, self.stages
        changes = [x - c.value for c, x in zip(self.system.components, new, strict=True)]
        changes += [h * x for x in stages.weighted(_SOLUTION, slice(len(changes), None))]
        fifth = norm([h * x for x in stages.weighted(_ERROR_5)])
        third = norm([change - h * x for change, x in zip(changes, stages.weighted(_ORDER_3), strict=True)])
        return where(finite(third), fifth * (fifth / (fifth + 0.01 * third + 1e-300)), third)

    def dense_output(self) -> HigherTerms:
        """Three more stages give each observable four terms beyond the cubic, and order seven."""
        self.take_stages(_SOLUTION + 1, _STAGES)
        return self.interpolant_terms(range(_DENSE, _DENSE + self.higher_terms))


class DOP853(AdaptiveMethod):
    """`method = "adaptive"`."""

    stepper: ClassVar = DOP853Stepper
