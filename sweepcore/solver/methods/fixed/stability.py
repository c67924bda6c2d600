"""Notices where a step of RK4 is unstable. It need not overflow there: it can settle on a false level instead.

A step is stable while h λ is above about -2.785, for each eigenvalue λ of the rates' Jacobian (Hairer and Wanner,
1996, section IV.2). Testing that costs more than a step, so it is done now and then, with time held still. Test
stages first show which states respond sharply to a change in themselves. Only then does a power iteration find λ.

With nonlinear rates, λ can look harmless where a step starts, while its stages oscillate far beyond the limit. Such
steps make false cycles. They fail a point too, but only on suspicion: `reruns` clears it if its results prove right.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import cast

from sweepcore.codegen.nodes import Variable, at_least, at_most, verbatim
from sweepcore.codegen.repeated import Applied, apply_to_each
from sweepcore.language import operations as op
from sweepcore.language.calculus import derivatives
from sweepcore.language.couplings import anywhere, grand_total, total
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import INF, ONE, ZERO, Node, equal, finite, floor, fold, unequal, where
from sweepcore.solver.faults import Cause
from sweepcore.solver.system import Component, System

# The name of the setting that is 1 if oscillating stages fail a point, and 0 in the rerun that checks such a point.
FAIL_ON_OSCILLATION = "fail_on_oscillation"
# A step is unstable if |h λ| is above the first, and is tested more often if it is above the second.
_LIMIT, _NEAR_LIMIT = 2.785, 1.5
# Steps between tests: usually, near the limit, and at least before one at a stop. Odd spacings drift past events.
_SPACING, _NEAR_SPACING, _STOP_SPACING = 127, 15, 48
# A short run has at least this many tests.
_FEWEST_TESTS = 3
# The power iteration settles for this many passes, and then averages over this many more.
_SETTLING_PASSES, _AVERAGED_PASSES = 8, 16
# On a false level, a step takes a state less than this share of the way that its slope points, at this many tests.
_STALLED, _STALLS = 0.02, 3
# Stages oscillate if their third difference is over this share of the state, plus this share of the system's size.
_OSCILLATION, _LEAST_OSCILLATION = 0.1, 1e-9
# After a step with this share of such an oscillation, the next may have all of it, and is tested too.
_NEAR_OSCILLATION = 0.2
# In an oscillation, the slopes' second difference is over this share of their first, and of the slope itself.
_UNEVEN = 0.25


class StabilityTest:
    """Decides when to test, and tests. `taken` is each point's own count of steps, as every lane takes one in each pass."""

    def __init__(
        self, system: System, fail_on_oscillation: Node, now_and_then: Callable[[Node, Node], None]
    ) -> None:
        """`now_and_then` is called after each test, with the time and the lanes that were due."""
        code = system.code
        self._system, self._code, self._now_and_then = system, code, now_and_then
        self._fail_on_oscillation = fail_on_oscillation
        self.taken = code.variable("steps_taken", ZERO)
        self._due = code.variable("next_test", ZERO)
        self.steps_to_test = self._due - self.taken
        self._tested_h = code.variable("tested_h", ZERO)
        self._regime = code.variable("regime", ZERO)
        self._due_at_stop = code.variable("next_test_at_stop", ZERO)
        self._stalls_counted = code.variable("stalls_counted", -INF)
        self._stalls = [code.variable(f"stalls_{c.name}", ZERO, c.value.space) for c in system.solution]

    def start_segment(self, h: Node, imposed_limits: list[Node]) -> None:
        """Makes a test due if the step has grown, the equations may have changed, or a state is about to move far.

        One is due too wherever a mechanism limits the steps, as across a pulse.
        """
        system = self._system
        held = [*system.clock.sides, *(switch.sign for switch in system.switches.all)]
        held += [state.value for state in system.solution if state.rate is ZERO]
        # A checksum of all that is held through a segment.
        regime = fold(op.ADD, (total(x) * (i + 2) ** 0.5 for i, x in enumerate(held)))
        due = (h > 1.5 * self._tested_h) | unequal(regime, self._regime) | (self.taken >= self._due_at_stop)
        due |= anywhere(h * abs(c.slope) > self._oscillation_threshold(c.value) for c in system.solution)
        due = fold(op.OR, [due, *(limit < INF for limit in imposed_limits)])
        self._code.set({self._due: self.taken, self._regime: regime}, only=due)

    def test(self, time: Node, h: Node, near_switch: Node = ZERO) -> Node:
        """Before a step: fails the lanes that are due for a test, and unstable or no longer finite.

        λ grows without bound as a stock runs out like sqrt(x), but that step ends on a switch. So lanes that are
        `near_switch` do not fail yet. It returns the lanes that must fail if the whole step is taken after all.
        """
        code, clock, states = self._code, self._system.clock, self._system.solution
        due = (self.taken >= self._due) & clock.running
        deferred = ZERO if near_switch is ZERO else code.variable("unstable_if_whole", ZERO)
        with code.when(due), code.only(due := code.variable("test_due", due)):
            time = code.variable("t_test", clock.inside_segment(time))
            spacing = code.variable("test_spacing", _SPACING)
            k2 = self._stage("k2", time, 0.5 * h, [c.slope for c in states])
            k3 = self._stage("k3", time, 0.5 * h, k2)
            # In a compact kernel, the rates cost more than all that a first look could save.
            signs = [ONE] if code.layout.compact else map(partial(self._needs_full_test, h), states, k2, k3)
            needs_full_test = code.variable("needs_full_test", due & anywhere(signs))
            with code.when(needs_full_test), code.only(needs_full_test):
                near = ZERO if near_switch is ZERO else code.variable("near_switch", near_switch)
                stages = [k2, k3, self._stage("k4", time, h, k3)]
                strict = self._fail_on_oscillation & ~near
                unstable = self._test_fully(time, h, stages, needs_full_test, spacing, strict)
                clock.fail(unstable & ~near, Cause.UNSTABLE)
                if isinstance(deferred, Variable):
                    code.set({deferred: unstable})
            in_a_short_run = at_least(floor(clock.span / (h * _FEWEST_TESTS)), 1)
            steps = at_most(spacing, in_a_short_run)
            # On multiples of the spacing, the lanes of a tile are tested together.
            next_due = (floor(self.taken / steps) + 1) * steps
            schedule = {self._due: next_due, self._due_at_stop: self.taken + _STOP_SPACING, self._tested_h: h}
            code.set(schedule | {stalls: where(needs_full_test, stalls, 0) for stalls in self._stalls})
            clock.fail(~finite(grand_total(abs(c.value) for c in states)), Cause.DIVERGED)
            self._now_and_then(time, due)
        return deferred

    def _stage(self, name: str, time: Node, reach: Node, slopes: Sequence[Node]) -> list[Variable]:
        """The states' slopes once the states have moved by `reach` times these `slopes`."""
        states = self._system.solution
        found = self._system.slopes(time, [c.value + reach * k for c, k in zip(states, slopes, strict=True)])
        if self._code.layout.compact:
            # The slopes are variables of their own already.
            return [cast(Variable, x) for x in found[: len(states)]]
        stage = [self._code.declare(f"{name}_{c.name}", c.value.space) for c in states]
        self._code.assign(dict(zip(stage, found, strict=False)))
        return stage

    def _needs_full_test(self, h: Node, state: Component, k2: Node, k3: Node) -> Node:
        """Whether two stages of one state show anything that calls for the full test."""
        x, k1 = state.value, state.slope
        first, second = h * abs(k2 - k1), h * abs(k3 - k2)
        is_mild = second <= at_least(_NEAR_LIMIT / 2 * first, _LEAST_OSCILLATION * abs(x))
        # At an inflection the slopes agree, however far the step goes.
        is_short = at_least(first, _NEAR_OSCILLATION * h * abs(k1)) <= self._oscillation_threshold(x)
        return ~(is_mild & is_short)

    def _oscillation_threshold(self, x: Node) -> Node:
        return _OSCILLATION * abs(x) + _LEAST_OSCILLATION * self._system.size

    def _test_fully(
        self, time: Node, h: Node, stages: list[list[Variable]], lanes: Node, spacing: Variable, strict: Node
    ) -> Node:
        """Whether the `stages` k2 to k4 show instability: by stalls, by oscillation if `strict`, or by λ if a state is sharp."""
        code, states = self._code, self._system.solution
        rows = [(c.value, c.slope, *rest) for c, *rest in zip(states, *stages, self._stalls, strict=True)]
        # Tests at one time, as when steps close in on a switch, count as one.
        counts = code.variable("counts_stalls", lanes & (time >= self._stalls_counted + 0.5 * h))
        examine = partial(self._examine, h, counts, strict)
        names = ["unstable", "needs_retest", "needs_iteration"]
        unstable, needs_retest, needs_iteration = apply_to_each(code, "examine", examine, rows, names)
        tests = {spacing: where(lanes & needs_retest, 1, _SPACING), needs_iteration: lanes & needs_iteration}
        code.assign(tests | {self._stalls_counted: where(counts, time, self._stalls_counted)})
        with code.when(needs_iteration):
            self._power_iteration(time, h, stages[-1], needs_iteration, unstable, spacing)
        return unstable

    def _examine(self, h: Node, counts: Node, strict: Node, *row: Node) -> Applied:
        """Whether one state shows a step to be unstable, in need of another test, or sharp enough to iterate on.

        `row` has its value, its four slopes and its count of stalls. `counts` says whether a stall counts at this
        test, and `strict` whether an oscillation does.
        The result also has new values for `k4`, which becomes the power iteration's first direction, and for `stalls`.
        """
        x, k1, k2, k3, k4, stalls = row
        moves = h * abs(k1) > _LEAST_OSCILLATION * abs(x) + 1e-12 * self._system.size
        stalled = moves & (abs(k1 + 2 * (k2 + k3) + k4) < 6 * _STALLED * abs(k1))
        stalls = where(counts, where(stalled, stalls + 1, 0), stalls)
        third = h * abs(k1 - 2 * k3 + k4)
        threshold = self._oscillation_threshold(x)
        oscillates = (third > threshold) & _is_erratic(x, [k1, k2, k3, k4]) & strict
        sharp = (abs(k3 - k2) > _NEAR_LIMIT / 2 * abs(k2 - k1)) & (h * abs(k3 - k2) > 1e-12 * abs(x))
        unstable = oscillates | (stalls >= _STALLS)
        needs_retest = stalled | (third > _NEAR_OSCILLATION * threshold)
        return Applied([where(sharp, k3 - k2, 0), stalls], [unstable, needs_retest, sharp])

    def _power_iteration(
        self, time: Node, h: Node, v: list[Variable], lanes: Variable, unstable: Variable, spacing: Variable
    ) -> None:
        """The power iteration v ← h J v / |v|, whose mean growth is |h λ|. Lanes well below the limit drop out."""
        code, system, states = self._code, self._system, self._system.solution
        direction = {c.symbol: x for c, x in zip(states, v, strict=True)}
        products = derivatives([c.rate for c in states], direction)
        length = SQRT(grand_total(x * x for x in v))
        growth, product = code.variable("growth", length), code.variable("growths", ONE)
        with code.counting("power", _SETTLING_PASSES + _AVERAGED_PASSES) as name:
            passes, before = verbatim(f"lanes({name})"), code.variable("growth_before", growth)
            code.assign({x: y * (h / growth) for x, y in zip(v, system.at(products, time), strict=True)})
            code.assign({growth: length})
            # Two passes together, since states in unlike units can take turns to dominate.
            two_passes = growth * before
            near = lanes & equal(passes, 2) & (two_passes > _NEAR_LIMIT**2)
            new_product = where(passes < _SETTLING_PASSES, 1, product * growth)
            new_spacing = where(near, at_most(spacing, _NEAR_SPACING), spacing)
            goes_on = lanes & ((passes < 2) | (two_passes > 2**2))
            code.assign({product: new_product, spacing: new_spacing, lanes: goes_on})
            code.leave_unless(lanes)
        code.assign({unstable: unstable | (lanes & (product > _LIMIT**_AVERAGED_PASSES))})


def _is_erratic(x: Node, slopes: list[Node]) -> Node:
    """Whether a state's slope changes from stage to stage faster than a stable linear rate's could."""
    k1, k2, k3, k4 = slopes
    secants = ((k2 - k1, 0.5 * k1), (k3 - k2, 0.5 * (k2 - k1)), (k4 - k3, k3 - 0.5 * k2))
    steep = fold(op.OR, (abs(rise) > _LIMIT * abs(run) for rise, run in secants))
    # Where others move a state smoothly, its slope changes evenly, even as it passes 0.
    uneven = abs(k1 - 2 * k3 + k4) > _UNEVEN * at_least(abs(k2 - k1), abs(k1))
    # A state that others are just beginning to fill rises steeply too, but never turns back.
    return steep & uneven & (reduce(at_most, (k * where(equal(x, 0), k1, x) for k in slopes)) < 0)
