"""Notices the points at which an explicit method is held back by a fast decay, and hands them to the stiff method.

A step as long as stability allows is no proof: the stiff method has a lower order, and must resolve whatever the
solution does. It gains only where the solution is nearly straight over many such steps.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from sweepcore.codegen.nodes import at_least, at_most
from sweepcore.language.couplings import anywhere, grand_total
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import ZERO, Node, where
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import CannotTakeOver, Rerun, replace_points
from sweepcore.solver.methods.adaptive.method import HANDS_OVER
from sweepcore.solver.methods.adaptive.rodas5p import Rodas5PStepper
from sweepcore.solver.methods.adaptive.step_control import CHECK_EVERY, ControlledStepper
from sweepcore.solver.problem import NEAR_UNDERFLOW
from sweepcore.solver.program import Outcome, Settings

# Fewer steps to go than this are not worth starting again. The number grows for systems of more entries than this.
_WORTHWHILE_STEPS, _CHEAP_ENTRIES = 1000, 30
# Whatever its solution does, a point is given up if stability has limited this many steps, with this many to go.
_MOST_LIMITED_STEPS, _MOST_STEPS_TO_GO = 1200, 1e5
# This many tests must agree. And the stiff method takes about this many times the steps where nothing is stiff.
_AGREEING_TESTS, _STIFF_STEP_RATIO = 3, 3
# At a tight tolerance, a fast decay holds h λ to as little as this share of the stable range.
_HELD_BACK = 0.05
# A state is nearly straight if it bends by less than this share of its change, or by this many tolerances.
_BEND, _BEND_TOLERANCES = 0.6, 100
# A state that has outgrown the system by this factor since the last stop is blowing up.
_OUTGROWN = 10
# The failures of the stiff method that the explicit method might not have.
_WORTH_RETURNING = (Cause.STIFF, Cause.DIVERGED, Cause.OUT_OF_BOUNDS, Cause.TOO_MANY_STEPS, Cause.SINGULAR)


class StiffnessTest:
    """Tests every few steps, for as long as many remain. `stable_range` is the h λ beyond which a step is unstable."""

    def __init__(self, stepper: ControlledStepper, stable_range: float) -> None:
        self._stepper, self._stable_range = stepper, stable_range
        code = stepper.code
        self._hands_over = stepper.settings.get(HANDS_OVER, ZERO)
        self._limited = code.in_memory("limited_steps", ZERO)
        self._straight = code.in_memory("straight_tests", ZERO)
        self._stiff_steps = code.in_memory("stiff_steps", ZERO)
        self._tested_at = code.in_memory("tested_at", stepper.clock.start)
        # Each changing state, its value at the last test, and its mean slope between the last two.
        self._history = []
        for c in stepper.system.solution:
            if c.rate is not ZERO and self._hands_over is not ZERO:
                tested = code.in_memory(f"tested_{c.name}", c.value)
                self._history.append((c.value, tested, code.in_memory("trend", ZERO, c.value.space)))
        size = sum(entry_count(c.value.space) for c in stepper.system.states)
        self._worthwhile = min(_WORTHWHILE_STEPS * max(size / _CHEAP_ENTRIES, 1) ** 2, _MOST_STEPS_TO_GO)

    def test(self, due: Node, h_lambda: Callable[[], Node]) -> None:
        """After a step: fails the lanes that are `due` and stiff. `h_lambda` writes the code for |h λ|."""
        stepper, code, clock = self._stepper, self._stepper.code, self._stepper.clock
        h, left = stepper.h, clock.stop - stepper.now
        due = code.variable("many_to_go", due & (left > self._worthwhile * h))
        with code.when(due), code.only(due):
            share = code.variable("stable_share", h_lambda() * (1 / self._stable_range))
            code.set({self._limited: _tallied(self._limited, share > 0.5, CHECK_EVERY)})
            clock.fail((self._limited >= _MOST_LIMITED_STEPS) & (left > _MOST_STEPS_TO_GO * h), Cause.STIFF)
            if self._hands_over is not ZERO:
                self._test_for_gain((share > _HELD_BACK) & (h < 0.9 * stepper.step_limit) & ~clock.at_stop)

    def _test_for_gain(self, held_back: Node) -> None:
        """Fails the lanes that stability has `held_back`, and that the stiff method would finish sooner."""
        stepper, code, clock = self._stepper, self._stepper.code, self._stepper.clock
        tolerance, elapsed = stepper.settings["tolerance"], stepper.now - self._tested_at
        # At this relative bend, a step of order 5 could span most of the time since the last test.
        most = 40 * SQRT(tolerance)
        bends = []
        for x, before, trend in self._history:
            allowed = _BEND * abs(x - before) + (_BEND_TOLERANCES * tolerance) * abs(x)
            bends.append(abs(x - before - trend * elapsed) > at_most(most * abs(x), allowed) + NEAR_UNDERFLOW)
        is_stiff = code.variable("is_stiff", held_back & ~anywhere(bends))
        values = {
            self._straight: _tallied(self._straight, is_stiff, 1),
            self._stiff_steps: self._stiff_steps + CHECK_EVERY * is_stiff,
            self._tested_at: stepper.now,
        }
        for x, before, trend in self._history:
            values |= {before: x, trend: where(elapsed > 0, (x - before) / elapsed, trend)}
        code.set(values)
        # Beyond the next stop, an event may begin a transient. Only the run so far can say how much those cost.
        repeated = _STIFF_STEP_RATIO * (stepper.attempts - self._stiff_steps)
        in_this_segment = clock.next_stop - stepper.now > (self._worthwhile + repeated) * stepper.h
        is_sure = (self._straight >= _AGREEING_TESTS) & is_stiff
        gains = in_this_segment | (self._stiff_steps > repeated)
        clock.fail(is_sure & gains & self._hands_over, Cause.STIFF)

    def test_shortest_step(self, forced: Node) -> None:
        """Hands over the lanes whose states move within the shortest step that the clock allows, as in a very long run."""
        stepper, states = self._stepper, self._stepper.system.solution
        if self._hands_over is not ZERO:
            size, tolerance = stepper.system.size, stepper.settings["tolerance"]
            moves = stepper.h * grand_total(abs(c.slope) for c in states) > tolerance * size
            grown = (size > 0) & (grand_total(abs(c.value) for c in states) > _OUTGROWN * size)
            stepper.clock.fail(forced & moves & ~grown & self._hands_over, Cause.STIFF)


def _tallied(tally: Node, holds: Node, amount: float) -> Node:
    """The tally plus the amount where a condition holds, and less it elsewhere, but never below 0."""
    return at_least(tally + where(holds, amount, -amount), 0)


def with_stiff_method(outcome: Outcome, rerun_points: Rerun, settings: Settings) -> Outcome:
    """Runs the stiff points from their start by the stiff method. Any that it cannot finish go back to the explicit one."""
    causes, results = outcome
    points = np.flatnonzero(causes == Cause.STIFF)
    if not len(points):
        return outcome
    results = [np.array(values) for values in results]

    def take(found_causes: Array, found_results: list[Array], chosen: Array) -> None:
        causes[points[chosen]] = found_causes[chosen]
        replace_points(results, points, found_results, chosen)

    with contextlib.suppress(CannotTakeOver):
        take(*rerun_points(points, {}, Rodas5PStepper), np.ones(len(points), bool))
    if len(points := points[np.isin(causes[points], _WORTH_RETURNING)]):
        explicit_causes, explicit = rerun_points(points, {HANDS_OVER: 0})
        take(explicit_causes, explicit, explicit_causes != Cause.STIFF)
    return causes, results
