"""The classical Runge–Kutta method (Kutta, 1901), in equal steps from each stop to the next."""

from typing import ClassVar

from sweepcore.language.graph import Node, call
from sweepcore.language.operations import AS_DOUBLE
from sweepcore.solver.methods.fixed.method import FixedStepMethod
from sweepcore.solver.methods.fixed.stability import StabilityTest
from sweepcore.solver.methods.fixed.stepper import FixedStepper, SlopesAt, moved


class RK4Stepper(FixedStepper):
    """Four stages, of which the first is the slope at the end of the step before."""

    stability_test = StabilityTest

    def step(self, x: list[Node], k1: list[Node], h: Node, slopes_at: SlopesAt) -> list[Node]:
        k2 = slopes_at(0.5, moved(x, 0.5 * h, k1))
        k3 = slopes_at(0.5, moved(x, 0.5 * h, k2))
        k4 = slopes_at(1, moved(x, h, k3))
        # Plain additions, with nothing to fuse, since a processor's multipliers are its busier units.
        middle = [call(AS_DOUBLE, b) + call(AS_DOUBLE, c) for b, c in zip(k2, k3, strict=True)]
        weighted = [a + (bc + bc) + d for a, bc, d in zip(k1, middle, k4, strict=True)]
        return moved(x, h * (1 / 6), weighted)


class RK4(FixedStepMethod):
    """`method = "rk4"`. It takes `dt`, a `tolerance`, or both."""

    stepper: ClassVar = RK4Stepper
    order: ClassVar = 4
