"""A step of an explicit Runge–Kutta pair, from its tableau."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

from sweepcore.language.calculus import derivative, has_fixed_slopes
from sweepcore.language.couplings import grand_total
from sweepcore.language.graph import ZERO, Node, T, finite
from sweepcore.language.operations import Array
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import HigherTerms, Observable
from sweepcore.solver.methods.adaptive.forcing import Forcing
from sweepcore.solver.methods.adaptive.stages import LoopedStages
from sweepcore.solver.methods.adaptive.step_control import (
    ROUNDING,
    Attempt,
    ControlledStepper,
    has_fractional_power,
    squared_norm,
)
from sweepcore.solver.methods.adaptive.stiffness import StiffnessTest, with_stiff_method
from sweepcore.solver.problem import NEAR_UNDERFLOW


class ExplicitPairStepper(ControlledStepper):
    """An embedded pair whose last stage is the slope at the step's end. A subclass gives its tableau and its error.

    The pair steps the states, then the integrals, then the observables that are `nonlinear` in the states. The
    observables are stepped only so that the error control resolves them too. `stages` has a slope for each of all these.
    """

    # The stage at the step's end, counted from 0. Its row of weights gives the solution.
    last_stage: ClassVar[int]
    # The row with the difference of the last two stages' weights, which shows stiffness if they are at one time.
    # Without such a row, a stiff point is only slow.
    stiffness_row: ClassVar[int | None] = None
    # The step is unstable beyond about this h λ.
    stable_range: ClassVar[float] = 0

    registers_with_functions = 4
    cause_of_leap = Cause.STIFF
    rerun = staticmethod(with_stiff_method)

    @abstractmethod
    def tableau(self) -> tuple[Array, Array]:
        """The weights, as (rows, stages), and the share of the step at which each stage lies, as (stages,).

        Row i of the weights gives stage i's states. Further rows are for the subclass, such as its error's weights.
        """

    @abstractmethod
    def error(self, new: Sequence[Node], norm: Callable[[list[Node]], Node]) -> Node:
        """The square of a step's error over what is allowed. `new` are the components at its end.

        `norm` gives that from an estimate of the error in each stepped value, such as h times `stages.weighted(row)`.
        """

    def prepare(self) -> None:
        super().prepare()
        code, system = self.code, self.system
        variables = [T, *(state.symbol for state in system.states)]
        self.nonlinear = [o for o in system.observables if not has_fixed_slopes(o.expression, variables)]
        self.slopes = [c.slope for c in system.components] + [o.before.slope for o in self.nonlinear]
        names = [c.name for c in system.components] + ["observed"] * len(self.nonlinear)
        stepped = [(name, slope.space) for name, slope in zip(names, self.slopes, strict=True)]
        self.rounding = [code.variable(f"rounding_{name}", ZERO, space) for name, space in stepped]
        weights, self._shares = self.tableau()
        self.stages = LoopedStages(code, weights, stepped)
        self._forcing = Forcing(system, self._shares[: self.last_stage + 1])
        self._stiffness = None if self.stiffness_row is None else StiffnessTest(self, self.stable_range)

    def attempt(self, time: Node) -> Attempt:
        code, system, components = self.code, self.system, self.system.components
        code.set(dict(zip(self.stages.at(0), self.slopes, strict=True)))
        self._forcing.compute(self.time_within, self.new_segment)
        rates = [c.rate for c in components] + [o.rate for o in self.nonlinear]
        if not (may_be_singular := any(map(has_fractional_power, rates))):
            # Only the step's start is read then, and the stages can run while that is worked out.
            self.update_rounding(self.rounding, rates, time, [c.value for c in components])
        # The last stage's state is the solution, so only the integrals have yet to be summed.
        sums = self.take_stages(1, self.last_stage + 1)
        sums += self.stages.weighted(self.last_stage, slice(len(sums), len(components)))
        new = self.declare_each("new_")
        code.set({x: c.value + self.h * slope for c, x, slope in zip(components, new, sums, strict=True)})
        slopes = self.stages.at(self.last_stage)
        code.set(system.observed(time, new, slopes))
        rounded_h = self.h
        if may_be_singular:
            rounded_h = self.rounded_step()
            self.update_rounding(self.rounding, rates, time, new)
        return Attempt(new, slopes, self.error(new, partial(self._norm, time, new, rounded_h)))

    def take_stages(self, first: int, stop: int) -> list[Node]:
        """Finds the slopes at this range of stages. Returns the weighted slopes that gave the last one's states."""
        system, stages = self.system, self.stages
        for stage in stages.each(first, stop):
            time = self.time_within(stages.item(self._shares, stage))
            sums = stages.weighted(stage, slice(len(system.states)))
            values = [c.value + self.h * x for c, x in zip(system.states, sums, strict=True)]
            forcing = self._forcing.at(stage) if stop <= self.last_stage + 1 else {}
            slopes = system.slopes({T: time} | forcing, values)
            slopes += system.at([o.rate for o in self.nonlinear], time, values, slopes)
            self.code.set(dict(zip(stages.at(stage), slopes, strict=True)))
        return sums

    def interpolant_terms(self, rows: Sequence[int]) -> HigherTerms:
        """For `dense_output`: one term for each of these rows, which is h times the slopes weighted by that row."""
        system = self.system
        terms: dict[Observable, list[Node]] = {observable: [] for observable in system.observables}
        for row in rows:
            sums = self.stages.weighted(row)
            own = dict(zip(self.nonlinear, sums[len(system.components) :], strict=True))
            of_states = {state.symbol: x for state, x in zip(system.states, sums, strict=False)}
            for o, found in terms.items():
                found.append(self.h * (own[o] if o in own else derivative(o.expression, of_states)))
        return terms

    def check_stiffness(self, due: Node) -> None:
        if self._stiffness:
            self._stiffness.test(due, self._h_lambda)

    def check_forced_step(self, forced: Node, new: Sequence[Node]) -> None:
        if self._stiffness:
            self._stiffness.test_shortest_step(forced)

    def _h_lambda(self) -> Node:
        """|h λ| ≈ h |f(y) - f(z)| / |y - z|, for the states y and z of two stages at one time.

        Hairer and Wanner (1996), Solving Ordinary Differential Equations II, section IV.2.
        """
        assert self.stiffness_row is not None
        count = len(self.system.states)
        last, before = self.stages.at(self.last_stage), self.stages.at(self.last_stage - 1)
        # Each state counts by its own size, as in the error. One that has all but died out may be what limits the step.
        sizes = self.sizes([c.value for c in self.system.components])
        weights = [1 / (size + NEAR_UNDERFLOW) for size in sizes]
        differences = self.stages.weighted(self.stiffness_row, slice(count))
        slope_change = grand_total(weights[i] * abs(last[i] - before[i]) for i in range(count))
        state_change = grand_total(weights[i] * abs(differences[i]) for i in range(count))
        return slope_change / state_change

    def _norm(self, time: Node, new: Sequence[Node], rounded_h: Node, errors: list[Node]) -> Node:
        """The sum of the squares of errors over what is allowed: a share of each value, or its rate's rounding."""
        sizes = self.sizes(new) + self.observed_sizes(self.nonlinear, time, new)
        shares = []
        for error, size, rounding in zip(errors, sizes, self.rounding, strict=True):
            allowed = self.settings["tolerance"] * size + (ROUNDING * rounded_h) * rounding + 1e-300
            shares.append((1 / allowed) * error)
        counted = self.counted_errors() + [finite(o.before.value + o.before.slope) for o in self.nonlinear]
        return squared_norm(shares, counted)
