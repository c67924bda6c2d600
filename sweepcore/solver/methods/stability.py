"""Notices where a step of RK4 is unstable. It need not overflow there: it can settle on a false level instead.

A step is stable while h λ is above about -2.785, for each eigenvalue λ of the rates' Jacobian. Testing that costs
more than a step, so it is done now and then, with time held still. Trial stages first show which states respond
sharply to a change in themselves. Only then does a power iteration find λ.

With nonlinear rates, λ can look harmless where a step starts, while its stages swing far beyond the limit. Such steps
make false cycles. They fail a point too, but only on suspicion: `reruns` clears it if its results prove right.
"""

from sweepcore.codegen.nodes import Variable, at_least, at_most, verbatim
from sweepcore.language import operations as op
from sweepcore.language.calculus import derivatives
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import (
    ONE,
    ZERO,
    Node,
    equal,
    finite,
    floor,
    fold,
    largest,
    total,
    unequal,
    where,
)
from sweepcore.solver.faults import Cause
from sweepcore.solver.system import System

_LIMIT, _NEAR_LIMIT = 2.785, 1.5
# Steps between tests: usually, near the limit, and at least before one at a stop. Odd spacings drift past events.
_SPACING, _NEAR_SPACING, _STOP_SPACING, _FEWEST_TESTS = 127, 15, 48, 3
# The power iteration settles for some passes, and then averages over 2^4 more.
_SETTLING_PASSES, _ROOTS = 8, 4
# On a false level, a step takes a state less than this share of the way that its slope points, at so many tests.
_STALLED, _STALLS = 0.02, 3
# Stages swing if their third difference is over this share of the state, and this share of the system's size.
_SWING, _LEAST_SWING = 0.1, 1e-9
# After a step with this share of such a swing, the next may have all of it, and is tested too.
_NEAR_SWING = 0.2


class StabilityTest:
    """Steps are counted in `taken`. Every lane takes one in each pass of a loop, so that is each point's own count."""

    def __init__(self, system: System, wary: Node) -> None:
        """Swinging stages fail a point only if it is `wary`."""
        self._system, self._code, self._wary = system, system.code, wary
        code = self._code
        self.taken, self._due, self._tested_h, self._regime = (
            code.variable(name, ZERO) for name in ("steps_taken", "next_test", "tested_h", "regime")
        )
        self._due_at_stop = code.variable("next_test_at_stop", ZERO)
        self._stalls = [code.variable(f"stalls_{c.name}", ZERO, c.value.space) for c in system.states]

    @property
    def steps_to_test(self) -> Node:
        return self._due - self.taken

    def start_segment(self, h: Node, *, at_once: Node) -> None:
        """A test is also due at once if the step has grown, or if the equations may have changed."""
        system = self._system
        held = [*system.clock.sides, *(switch.sign for switch in system.switches.all)]
        held += [state.value for state in system.states if state.rate is ZERO]
        regime = fold(op.ADD, (total(x) * (i + 2) ** 0.5 for i, x in enumerate(held)))
        due = (h > 1.5 * self._tested_h) | unequal(regime, self._regime) | (self.taken >= self._due_at_stop)
        self._code.set(
            {self._due: self.taken, self._regime: regime},
            only=due if at_once is ZERO else due | at_once,
        )

    def test(self, time: Node, h: Node) -> None:
        """Before a step: fails the lanes that are due for a test, and unstable or no longer finite."""
        code, clock, states = self._code, self._system.clock, self._system.states
        due = (self.taken >= self._due) & clock.running
        with code.when(due), code.only(code.variable("test_due", due)):
            time = code.variable("t_test", at_most(at_least(time, clock.segment_start), clock.segment_end))
            spacing, lively = code.variable("test_spacing", _SPACING), self._is_lively(time, h, due)
            with code.when(lively), code.only(lively):
                directions, watch = self._trial_step(time, h)
                suspect = code.variable("suspect", lively & _anywhere([unequal(d, 0) for d in directions]))
                near = code.variable("near_limit", ZERO)
                with code.when(suspect):
                    self._iterate(time, h, directions, suspect, near)
                stalls = largest(fold(op.MAXIMUM, self._stalls, 0))
                clock.fail(stalls >= _STALLS, Cause.UNSTABLE)
                code.set({spacing: where((stalls > 0) | watch, 1, where(near, _NEAR_SPACING, _SPACING))})
            code.set(dict.fromkeys(self._stalls, ZERO), only=~lively)
            clock.fail(~finite(total(fold(op.ADD, (abs(c.value) for c in states)))), Cause.DIVERGED)
            in_a_short_run = at_least(floor((clock.stop - clock.start) / (h * _FEWEST_TESTS)), 1)
            steps = at_most(spacing, in_a_short_run)
            # On multiples of the spacing, the lanes of a tile are tested together.
            code.set({self._due: (floor(self.taken / steps) + 1) * steps, self._tested_h: h})
            code.set({self._due_at_stop: self.taken + _STOP_SPACING})

    def _is_lively(self, time: Node, h: Node, due: Node) -> Node:
        """Whether two stages show anything that needs the whole test. A compact kernel's rates are too dear to repeat."""
        code, system, states = self._code, self._system, self._system.states
        if code.layout.compact or code.layout.matrices:
            return code.variable("lively", due)
        k1: list[Node] = [c.slope for c in states]
        k2 = system.slopes(time, [c.value + 0.5 * h * k for c, k in zip(states, k1, strict=False)])
        k3 = system.slopes(time, [c.value + 0.5 * h * k for c, k in zip(states, k2, strict=False)])
        signs = []
        for c, a, b, last in zip(states, k1, k2, k3, strict=False):
            first, second, size = h * abs(b - a), h * abs(last - b), abs(c.value)
            is_calm = (second <= at_least(_NEAR_LIMIT / 2 * first, _LEAST_SWING * size)) & (
                first <= _SWING * size + _LEAST_SWING * system.size
            )
            signs.append(~is_calm)
        return code.variable("lively", due & _anywhere(signs))

    def _trial_step(self, time: Node, h: Node) -> tuple[list[Variable], Variable]:
        """Takes RK4's stages, counts the stalled states, and fails a lane whose stages swing.

        Gives k3 - k2 where that is large beside k2 - k1, and whether the stages nearly swing.
        """
        code, system, states = self._code, self._system, self._system.states
        k, step, first, second = (
            [code.variable(f"{name}_{c.name}", c.slope, c.value.space) for c in states]
            for name in ("trial", "trial_step", "first_change", "second_change")
        )
        with code.counting("trial_stage", 3) as name:
            stage = verbatim(f"lanes({name})")
            reach, weight = where(stage < 2, 0.5 * h, h), where(stage < 2, 2, 1)
            slopes = system.slopes(time, [c.value + reach * x for c, x in zip(states, k, strict=True)])
            values: dict[Variable, Node] = {}
            for i, slope in enumerate(slopes[: len(states)]):
                values |= {
                    step[i]: step[i] + weight * slope,
                    first[i]: where(equal(stage, 0), slope - k[i], first[i]),
                    second[i]: where(equal(stage, 1), slope - k[i], second[i]),
                    k[i]: slope,
                }
            code.assign(values)
        values, swings, near_swings = {}, [], []
        for i, c in enumerate(states):
            k2 = c.slope + first[i]
            k3 = k2 + second[i]
            third, allowed = (
                h * abs(c.slope - 2 * k3 + k[i]),
                _SWING * abs(c.value) + _LEAST_SWING * system.size,
            )
            swings.append((third > allowed) & _is_erratic(c.value, [c.slope, k2, k3, k[i]]))
            near_swings.append(third > _NEAR_SWING * allowed)
            rounding = 1e-12 * abs(c.value)
            moves = h * abs(c.slope) > 1e3 * rounding + 1e-12 * system.size
            stalled = moves & (abs(step[i]) < 6 * _STALLED * abs(c.slope))
            sharp = (abs(second[i]) > _NEAR_LIMIT / 2 * abs(first[i])) & (h * abs(second[i]) > rounding)
            values |= {
                self._stalls[i]: where(stalled, self._stalls[i] + 1, 0),
                second[i]: where(sharp, second[i], 0),
            }
        system.clock.fail(_anywhere(swings) & self._wary, Cause.UNSTABLE)
        watch = code.variable("near_swing", _anywhere(near_swings))
        code.set(values)
        return second, watch

    def _iterate(self, time: Node, h: Node, v: list[Variable], suspect: Variable, near: Variable) -> None:
        """Multiplies v by h times the Jacobian again and again, for as long as it grows nearly as fast as the limit."""
        code, system, states = self._code, self._system, self._system.states
        products = derivatives(
            [c.rate for c in states], {c.symbol: x for c, x in zip(states, v, strict=True)}
        )
        length = SQRT(total(fold(op.ADD, (x * x for x in v))))
        growth, product = code.variable("growth", length), code.variable("growths", ONE)
        with code.counting("power", _SETTLING_PASSES + 2**_ROOTS) as name:
            passes, before = verbatim(f"lanes({name})"), code.variable("growth_before", growth)
            code.assign({x: y * (h / growth) for x, y in zip(v, system.at(products, time), strict=True)})
            code.assign({growth: length})
            # Two passes together, since states in unlike units can take turns to dominate.
            two_passes = growth * before
            code.assign(
                {
                    product: where(passes < _SETTLING_PASSES, 1, product * growth),
                    near: near | (suspect & equal(passes, 2) & (two_passes > _NEAR_LIMIT**2)),
                    suspect: suspect & ((passes < 2) | (two_passes > 2**2)),
                }
            )
            code.leave_unless(suspect)
        system.clock.fail(suspect & (product > _LIMIT ** (2**_ROOTS)), Cause.UNSTABLE)


def _is_erratic(x: Node, slopes: list[Node]) -> Node:
    """Whether a state's slope changes from stage to stage faster than a stable linear rate's could."""
    k1, k2, k3, k4 = slopes
    secants = ((k2 - k1, 0.5 * k1), (k3 - k2, 0.5 * (k2 - k1)), (k4 - k3, k3 - 0.5 * k2))
    steep = fold(op.OR, (abs(rise) > _LIMIT * abs(run) for rise, run in secants))
    # A state that others are just beginning to fill rises steeply too, but never turns back.
    return steep & (fold(op.MINIMUM, (k * where(equal(x, 0), k1, x) for k in slopes)) < 0)


def _anywhere(conditions: list[Node]) -> Node:
    return largest(fold(op.OR, conditions))
