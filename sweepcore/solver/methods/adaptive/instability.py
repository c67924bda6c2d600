"""Shortens the stiff method's steps where the solution sits on an equilibrium that has become unstable.

A long step damps every fast mode, even an oscillation that should grow, as it does past a Hopf point. Neither the
step's error nor the Jacobian's diagonal shows that. But the trace of exp(t J) is the sum of exp(t λ) over the n
eigenvalues, so it stays within ±n unless one of them grows, whatever the states' units. It is computed at doubling
times, by scaling and squaring (Moler and Van Loan, 2003, method 3).

That work grows with n³. So in a large model each patch or group has a small Jacobian of its own, which says how its
states respond when each state changes by the same share everywhere.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sweepcore.base import limits
from sweepcore.codegen.nodes import AT_LEAST, array_rows, at_least, at_most, entry_number, verbatim
from sweepcore.language.calculus import finite_derivatives
from sweepcore.language.couplings import aggregate_all, grand_total, largest
from sweepcore.language.graph import INF, ZERO, Node, equal, fold, unequal, where
from sweepcore.language.operations import ADD
from sweepcore.language.spaces import Space, entry_count, entry_offsets, joined
from sweepcore.solver.linear.jacobian import jacobian_diagonal
from sweepcore.solver.methods.accuracy import WARNING_LEVEL, Rerun, results_agree
from sweepcore.solver.methods.adaptive.step_control import ControlledStepper
from sweepcore.solver.program import Outcome
from sweepcore.solver.system import System

# The name of the setting that is 1 if the test is made. It can cost more than the steps between two tests.
SEEKS_INSTABILITY = "seeks_instability"
# The most rows of a Jacobian that is tested.
_MOST_ROWS = 64
# A run then has at least this many steps, and is tested at least this often.
_FEWEST_STEPS, _FEWEST_TESTS = 64, 8
# The Jacobian is taken to hold until some state has changed by this share.
_SITTING = 0.1
# Over more of the fastest time scales than this, rounding could make a conserved total seem to grow.
_MOST_TIME_SCALES = 1e12
# The first time, as a share of the fastest time scale, and the most doublings after it.
_FIRST_TIME, _MOST_DOUBLINGS = 2.0**-6, 200
# Steps within the time that the growth takes to show. They must resolve an oscillation that is far faster than it.
_STEPS_PER_GROWTH = 512


def _jacobians(system: System) -> tuple[int, Space | None]:
    """How many rows each Jacobian has, and the space that has one for each entry. That is None for the whole model's."""
    spaces = [c.value.space for c in system.solution if c.rate is not ZERO]
    count = sum(map(entry_count, spaces))
    return (count, None) if count <= _MOST_ROWS else (len(spaces), joined(*spaces))


def can_be_tested(stepper: ControlledStepper) -> bool:
    """Whether the Jacobians are large enough to oscillate and small enough to test, and the method has the setting."""
    order, space = _jacobians(stepper.system)
    fits = space is None or order**2 * space.size <= limits.MAX_JACOBIAN_ENTRIES
    return 2 <= order <= _MOST_ROWS and fits and SEEKS_INSTABILITY in stepper.settings


def with_instability_sought(outcome: Outcome, rerun_points: Rerun) -> Outcome:
    """Runs all points again with the test, and keeps that run wherever the two differ by much, as a sweep's trial would."""
    causes, results = outcome
    points = np.arange(len(causes))
    sought_causes, sought = rerun_points(points, {SEEKS_INSTABILITY: 1})
    differs = (causes != sought_causes) | ~results_agree(results, sought, WARNING_LEVEL)
    if not differs.any():
        return outcome
    return np.where(differs, sought_causes, causes), [
        np.where(differs, *x) for x in zip(sought, results, strict=True)
    ]


class InstabilityTest:
    """Sets the stepper's `longest_step` at each test."""

    def __init__(self, stepper: ControlledStepper) -> None:
        self._stepper, code, clock = stepper, stepper.code, stepper.clock
        self._is_on = stepper.settings[SEEKS_INSTABILITY]
        self._states = [c for c in stepper.system.solution if c.rate is not ZERO]
        self._order, self._space = _jacobians(stepper.system)
        self._matrices = code.array("growth", code.reserve(self._order**2 * entry_count(self._space)))
        self._spare = code.array("spare", code.reserve(self._order**2))
        usual = where(
            self._is_on, at_most(stepper.longest_step, clock.span / _FEWEST_STEPS), stepper.longest_step
        )
        self._usual_step = code.in_memory("usual_step", usual)
        code.assign({stepper.longest: self._usual_step})
        self._tested_at = code.in_memory("sought_at", clock.start)
        self._attempts_then = code.in_memory("attempts_then", ZERO)

    def test(self, due: Node, slopes: Sequence[Node]) -> None:
        """After a step. `slopes` has each state's mean slope over about one step."""
        stepper, code, clock = self._stepper, self._stepper.code, self._stepper.clock
        has_paid = stepper.attempts - self._attempts_then >= self._order**2
        is_late = (stepper.now - self._tested_at) * (2 * _FEWEST_TESTS) >= clock.span
        due = due & self._is_on & (has_paid | is_late)
        with code.when(due), code.only(due := code.variable("seeks", due)):
            time = clock.inside_segment(stepper.now)
            slopes = [x for c, x in zip(stepper.system.solution, slopes, strict=False) if c.rate is not ZERO]
            growth_time = self._growth_time(
                due, self._store_jacobians(time, slopes), self._horizon(time, slopes)
            )
            longest = at_most(self._usual_step, at_least(growth_time / _STEPS_PER_GROWTH, clock.roundoff))
            values = {self._tested_at: stepper.now, self._attempts_then: stepper.attempts}
            code.set(
                values | {stepper.longest: longest, stepper.proposal: at_most(stepper.proposal, longest)}
            )

    def _horizon(self, time: Node, slopes: Sequence[Node]) -> Node:
        """For how long the solution will stay about where it is."""
        stepper, system = self._stepper, self._stepper.system
        pairs = zip(self._states, slopes, strict=True)
        speed = aggregate_all(AT_LEAST, largest, (abs(slope) / (abs(c.value) + 1e-300) for c, slope in pairs))
        decays = system.at([jacobian_diagonal(c.rate, c.symbol) for c in self._states], time)
        longest = at_most(stepper.clock.stop - stepper.now, _MOST_TIME_SCALES / grand_total(map(abs, decays)))
        return at_most(at_least(stepper.h, _SITTING / speed), longest)

    def _store_jacobians(self, time: Node, slopes: Sequence[Node]) -> Node:
        """Stores the Jacobians, and gives a bound on their eigenvalues. An entry that is exactly 0 stays so, and is left out."""
        code, count = self._stepper.code, self._order * entry_count(self._space)
        norm = code.variable("jacobian_norm", ZERO)
        with code.counting("column", self._order) as column:
            number = verbatim(f"lanes({column})")
            parts = (
                self._local_columns(time, number, slopes) if self._space else self._whole_column(time, number)
            )
            spaces = [self._space or c.value.space for c in self._states]
            rows = [
                array_rows(self._matrices, space, f"{count} * {column} + {first}")
                for space, first in zip(spaces, entry_offsets(spaces), strict=False)
            ]
            code.assign(dict(zip(rows, parts, strict=True)))
            code.assign({norm: at_least(norm, grand_total(map(abs, rows)))})
        return norm

    def _responses(self, time: Node, direction: Mapping[Node, Node]) -> list[Node]:
        """How each state's rate changes as the states move in a direction."""
        return self._stepper.system.at(finite_derivatives([c.rate for c in self._states], direction), time)

    def _whole_column(self, time: Node, column: Node) -> list[Node]:
        """Each state's part of one column of the whole model's Jacobian."""
        direction = {}
        for c, first in zip(self._states, entry_offsets(c.value.space for c in self._states), strict=False):
            position = entry_number(c.value.space) + first if c.value.space else first
            direction[c.symbol] = equal(position, column) & unequal(c.value, 0)
        return self._responses(time, direction)

    def _local_columns(self, time: Node, column: Node, slopes: Sequence[Node]) -> list[Node]:
        """Each state's part of one column of the Jacobian of every patch or group.

        The direction is the state itself. Movement between patches then adds only its net flow, however fast it is.
        Where a state is not sitting still, as at the front of an epidemic, that flow would pass for growth.
        """
        direction = {c.symbol: where(equal(i, column), c.value, 0) for i, c in enumerate(self._states)}
        value = fold(ADD, direction.values())
        slope = fold(ADD, (where(equal(i, column), x, 0) for i, x in enumerate(slopes)))
        is_sitting = abs(slope) * self._stepper.h < _SITTING * abs(value)
        return [where(is_sitting, response / value, 0) for response in self._responses(time, direction)]

    def _growth_time(self, due: Node, norm: Node, horizon: Node) -> Node:
        """The first of the doubling times at which some mode has grown, or infinity if none has by the horizon."""
        code, order = self._stepper.code, self._order
        matrices = f"{order}, {entry_count(self._space)}, {self._matrices}, {self._spare}"
        horizon, found = code.variable("horizon", horizon), code.variable("growth_time", INF)
        time, trace = code.variable("elapsed", _FIRST_TIME / norm), code.declare("trace")
        # exp(t J) - I is held, which keeps the digits of slow modes. It begins as t J + (t J)² / 2.
        linear, square = code.variable("linear", time), code.variable("square", 0.5 * time * time)
        with code.counting("doubling", _MOST_DOUBLINGS):
            weights = f"{linear.texts[0]}, {square.texts[0]}"
            code.assign({trace: verbatim(f"quadratic({matrices}, {weights})")})
            has_grown = (trace > 2 * order) & (time <= horizon)
            code.assign(
                {found: where(has_grown, at_most(found, time), found), time: 2 * time, linear: 2, square: 1}
            )
            code.leave_unless(due & (time <= horizon) & equal(found, INF))
        return found
