"""A step of a stiffly accurate Rosenbrock method, with the tests that its estimate of the error needs.

`rodas5p` has the formula for the stages. The estimate is the last stage, and has been through (I - γ h J)⁻¹. So it is
blind to four things, which are tested apart:

- A decay that fades within the step. The estimate is scaled up by how much it has faded.
- Growth that is too fast for the step, which the method would damp. It shows as a negative pivot, unless it
  oscillates. `instability` looks for that.
- The rounding in a step that leaps a fast transient.
- The error between a step's ends, where a fast state is right at both. `rosenbrock_dense` measures that.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from sweepcore.codegen.nodes import Variable, at_least, at_most
from sweepcore.language.calculus import finite_derivatives, times_or_zero
from sweepcore.language.couplings import anywhere, grand_total
from sweepcore.language.graph import INF, ONE, ZERO, Node, T, is_static, where
from sweepcore.language.operations import Array
from sweepcore.solver.faults import Cause
from sweepcore.solver.interpolant import HigherTerms
from sweepcore.solver.linear.jacobian import jacobian_diagonal
from sweepcore.solver.linear.solvers import linear_solver
from sweepcore.solver.methods.adaptive.instability import (
    InstabilityTest,
    can_be_tested,
    with_instability_sought,
)
from sweepcore.solver.methods.adaptive.rosenbrock_dense import DENSE_ROUNDING, DenseOutput, dense_weights
from sweepcore.solver.methods.adaptive.stages import LoopedStages, WrittenStages
from sweepcore.solver.methods.adaptive.step_control import ROUNDING, Attempt, ControlledStepper, squared_norm
from sweepcore.solver.problem import NEAR_UNDERFLOW

# Without pivoting, a pivot below this loses too many digits. A shorter step brings it nearer to 1.
_TINY_PIVOT = 1e-6
# A step has damped a state's growth if its first slope alone would have moved it this many times as far.
_DAMPED = 4
# Whatever the tolerance, a step may lose this share of a state to cancellation.
_MOST_CANCELLED = 1e-13


class Tableau(NamedTuple):
    """Weights of the stages' slopes, with a row for each stage. The last stage, added to its own states, ends the step.

    Attributes:
        states: For a stage's states.
        carried: For what is added to a stage's rates.
        shares: A stage's time, as a share of the step.
        of_time: The weight of h times the rates' derivative by time.
        dense: A row for each D in the interpolant x0 + θ (x1 - x0 + (1 - θ) h (D1 + θ D2 + θ² D3 + …)).
    """

    gamma: float
    states: Array
    carried: Array
    shares: Array
    of_time: Array
    dense: Array


class RosenbrockStepper(ControlledStepper):
    """The linear systems have the states that change. Integrals are read by no rate, and follow from those."""

    higher_terms = DenseOutput.higher_terms
    is_stiff = True
    without_trials = staticmethod(with_instability_sought)
    evaluations_per_step = 32
    tableau: ClassVar[Tableau]

    def prepare(self) -> None:
        super().prepare()
        code, system, tableau = self.code, self.system, self.tableau
        self._stage_count = len(tableau.shares)
        self._unknowns = [i for i, c in enumerate(system.states) if c.rate is not ZERO]
        self._solver = linear_solver(system, {c.symbol: c.rate for c in system.states if c.rate is not ZERO})
        self._rounding = [code.variable(f"rounding_{c.name}", ZERO, c.value.space) for c in system.components]
        self._instability = InstabilityTest(self) if can_be_tested(self) else None
        solution = tableau.states[-1] + tableau.gamma * np.eye(self._stage_count)[-1]
        weights = np.vstack([tableau.states, tableau.carried, dense_weights(solution, tableau.dense)])
        stepped = [(c.name, c.value.space) for c in system.components]
        form = WrittenStages if self._solver.is_written_out else LoopedStages
        self._stages = form(code, weights, stepped)
        self._dense = DenseOutput(self, self._stages, 2 * self._stage_count) if system.observables else None
        self._gamma_h = tableau.gamma * self.h
        self._own_slopes = [jacobian_diagonal(c.rate, c.symbol) for c in system.components]
        # Far below what the clock can tell, since a fast transient may be over by then.
        self.shortest_step = 2.0**-60 * self.clock.roundoff

    def attempt(self, time: Node) -> Attempt:
        code, system, components = self.code, self.system, self.system.components
        self.clock.resolve_times_near(self.now + self.h)
        rates = [c.rate for c in components]
        self._solver.factorise(self.step_start, self._gamma_h)
        by_time = system.at(finite_derivatives(rates, {T: ONE}), self.step_start)
        drifts = [x if x is ZERO else code.variable("drift", self.h * x) for x in by_time]
        self._take_stage(0, [c.slope for c in components], drifts)
        sums = self._take_later_stages(drifts)
        errors = [self._gamma_h * k for k in self._stages.at(self._stage_count - 1)]
        new = self.declare_each("new_")
        ends = (c.value + self.h * s + e for c, s, e in zip(components, sums, errors, strict=True))
        code.set(dict(zip(new, ends, strict=True)))
        slopes = self.declare_each("new_d")
        code.set(dict(zip(slopes, system.slopes(time, new), strict=True)))
        rounded_h = self.rounded_step()
        self.update_rounding(self._rounding, rates, time, new)
        # A stage's time is only good to the clock's roundoff.
        noise = [
            (2 * ROUNDING * rounded_h) * rounding + times_or_zero(4 * self.clock.roundoff, abs(drift))
            for rounding, drift in zip(self._rounding, drifts, strict=True)
        ]
        if self._dense:
            errors = self._greater_errors(errors, self._dense.defects(), new)
        error = code.variable("step_error", self._norm(time, new, errors, noise))
        self._reject_bad_pivots(error, new, noise)
        self._reject_cancellation(error, new)
        return Attempt(new, slopes, error + self._dense.fit(time, new) if self._dense else error)

    def dense_output(self) -> HigherTerms:
        return self._dense.terms if self._dense else {}

    def keep_step(self, accepted: Node) -> None:
        if self._dense:
            self._dense.keep_step(accepted)

    def check_stiffness(self, due: Node) -> None:
        if self._instability:
            self._instability.test(due, self._stages.at(0))

    def check_forced_step(self, forced: Node, new: Sequence[Node]) -> None:
        """A stable method would step over a blow-up, so a step that missed the tolerance must change next to nothing."""
        states = self.system.solution
        pairs = zip(states, new, strict=False)
        change = grand_total(abs(x - c.value) + self.h * abs(c.slope) for c, x in pairs)
        present = grand_total(abs(c.value) + small for c, small in zip(states, self.floors, strict=False))
        size = at_least(present, self.system.size)
        self.clock.fail(forced & ~(change <= self.settings["tolerance"] * size), Cause.DIVERGED)

    def _take_later_stages(self, drifts: list[Node]) -> list[Node]:
        """Takes all stages but the first. Returns the weighted slopes that gave the last stage's components."""
        system, stages = self.system, self._stages
        for stage in stages.each(1, self._stage_count):
            time = self.time_within(stages.item(self.tableau.shares, stage))
            sums = stages.weighted(stage, slice(len(system.states)))
            values = [c.value + self.h * x for c, x in zip(system.states, sums, strict=True)]
            rates = system.slopes(time, values)
            row = stage + self._stage_count if isinstance(stage, int) else f"{stage} + {self._stage_count}"
            self._take_stage(stage, stages.added(rates, row), drifts)
        return sums + stages.weighted(self._stage_count - 1, slice(len(sums), None))

    def _take_stage(self, stage: int | str, right: list[Node], drifts: list[Node]) -> None:
        code, system, count = self.code, self.system, len(self.system.states)
        if any(drift is not ZERO for drift in drifts):
            weight = self._stages.item(self.tableau.of_time, stage)
            right = [x + times_or_zero(weight, drift) for x, drift in zip(right, drifts, strict=True)]
        slopes = self._solved(right[:count])
        moved = {c.symbol: k for c, k in zip(system.states, slopes, strict=True)}
        # The integrals are not in the linear system: their slopes follow from the states'.
        changes = system.at(finite_derivatives([c.rate for c in system.integrals], moved), self.step_start)
        for x, change in zip(right[count:], changes, strict=True):
            slopes.append(x + times_or_zero(self._gamma_h, change))
        code.set(dict(zip(self._stages.at(stage), slopes, strict=True)))

    def _solved(self, right: Sequence[Node]) -> list[Node]:
        """(I - γ h J)⁻¹ times a value for each state."""
        found = dict(zip(self._unknowns, self._solver.solve([right[i] for i in self._unknowns]), strict=True))
        return [found.get(i, ZERO) for i in range(len(right))]

    def _greater_errors(self, errors: list[Node], defects: list[Node], new: Sequence[Node]) -> list[Node]:
        """The greater of each state's error at the step's end and between the ends, where its slope is off by its defect."""
        greater = []
        for at_end, x, size in zip(errors, self._solved(defects), self.sizes(new), strict=False):
            between = abs(times_or_zero(self._gamma_h, x)) - DENSE_ROUNDING * size
            greater.append(at_least(abs(at_end), between))
        return greater + errors[len(defects) :]

    def _norm(self, time: Node, new: Sequence[Node], errors: list[Node], noise: list[Node]) -> Node:
        """The square of the errors over what is allowed. Each is scaled up by how much its state's decay has faded.

        A state that decays quickly forgets its rate's rounding, which therefore excuses less.
        """
        system, slopes = self.system, self._own_slopes
        shares = []
        ends = zip(system.at(slopes, self.step_start), system.at(slopes, time, new), strict=True)
        rows = zip(slopes, ends, self.sizes(new), errors, noise, strict=True)
        for slope, at_ends, size, error, rounding in rows:
            before, after = (1 + times_or_zero(self._gamma_h, abs(x)) for x in at_ends)
            least = before if is_static(slope) else at_most(before, after)
            shares.append(error * before / (self.settings["tolerance"] * size * least + rounding + 1e-300))
        return squared_norm(shares, self.counted_errors())

    def _reject_cancellation(self, error: Variable, new: Sequence[Node]) -> None:
        """Rejects a step that leaps a fast transient which feeds another state, in which vast terms would cancel."""
        system = self.system
        most = (0.1 * self.settings["tolerance"] + _MOST_CANCELLED) * (1 / ROUNDING)
        dampings = system.at(self._own_slopes, self.step_start)
        rows = zip(system.components, self.sizes(new), dampings, self.counted_errors(), strict=True)
        cancels = []
        for c, size, x, counts in rows:
            bound = most * size * (1 + times_or_zero(self._gamma_h, abs(x))) + NEAR_UNDERFLOW
            cancels.append(counts & (self.h * abs(c.slope) > bound))
        self.code.set({error: where(anywhere(cancels), INF, error)})

    def _reject_bad_pivots(self, error: Variable, new: Sequence[Node], noise: list[Node]) -> None:
        """Rejects a step with a tiny pivot, or with a negative one whose state's growth it has damped."""
        code, states, inverses = self.code, self.system.states, self._solver.inverse_pivots
        with code.when(anywhere(~((x > 0) & (x < 1 / _TINY_PIVOT)) for x in inverses) & self.clock.running):
            bad = []
            for i, x in zip(self._unknowns, inverses, strict=True):
                c = states[i]
                is_damped = self.h * abs(c.slope) > _DAMPED * abs(new[i] - c.value) + noise[i] + 1e-300
                bad.append((abs(x) > 1 / _TINY_PIVOT) | ((x < 0) & is_damped))
            code.set({error: where(anywhere(bad), INF, error)})
