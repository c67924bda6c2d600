"""Dormand and Prince's pair of order 5(4), which checks the pair of order 8. Its stages lie elsewhere in a step.

Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I, sections II.5 and II.6.
The coefficients are read from SciPy.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.solver.interpolant import HigherTerms
from sweepcore.solver.methods.adaptive.explicit_pair import ExplicitPairStepper
from sweepcore.solver.methods.adaptive.method import AdaptiveMethod

# Rows of the matrix that weighs the stages. Rows 1 to 6 give the stages' own states.
_SOLUTION, _ERROR, _STAGE_DIFFERENCE, _DENSE = range(6, 10)


class DOPRI5Stepper(ExplicitPairStepper):
    """Six stages a step, from which an interpolant of order four follows too."""

    error_order = 5
    last_stage = _SOLUTION
    higher_terms = 1
    stiffness_row = _STAGE_DIFFERENCE
    stable_range = 3.3

    def tableau(self) -> tuple[Array, Array]:
        from scipy import integrate

        published = integrate.RK45
        weights = np.zeros((_DENSE + 1, _SOLUTION + 1))
        weights[:_SOLUTION, : _SOLUTION - 1] = published.A
        weights[_SOLUTION, :_SOLUTION] = published.B
        weights[_ERROR] = published.E
        weights[_STAGE_DIFFERENCE] = weights[_SOLUTION] - weights[_SOLUTION - 1]
        weights[_DENSE] = published.P[:, -1]
        return weights, np.append(published.C, 1)

    def error(self, new: Sequence[Node], norm: Callable[[list[Node]], Node]) -> Node:
        return norm([self.h * x for x in self.stages.weighted(_ERROR)])

    def dense_output(self) -> HigherTerms:
        return self.interpolant_terms([_DENSE])


class DOPRI5(AdaptiveMethod):
    """A sweep cannot choose this method. Only `estimate_error = "all"` uses it."""

    stepper: ClassVar = DOPRI5Stepper
