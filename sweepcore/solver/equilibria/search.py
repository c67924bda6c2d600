"""One search for a root of f(x), as graphs. A kernel runs them for a small model, and NumPy for an orbit or a network.

Each iteration solves (D - J) δ = f, where J is the Jacobian, and moves x by a limited δ. The diagonal D has two parts:

- f / x, which makes it Newton's step for the rate per head. That removes the root at which a state is 0.
- A damping 1 / τ, in units of each rate's own terms. With it the search follows the model's flow to an attractor, and as
  τ grows it becomes Newton's method (Kelley and Keyes, 1998). Without it, a search can find saddles too.

A state stays above a tiny floor, unless its own rate drives it through 0. On the floor it is held for as long as it
declines, and it can recover. Rows are divided by their terms and columns multiplied by their states, so units play no part.
"""

import enum
from typing import NamedTuple

import numpy as np

from sweepcore.language.couplings import largest, smallest, total
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import (
    ZERO,
    Node,
    State,
    Value,
    equal,
    finite,
    fixed_array,
    maximum,
    minimum,
    number,
    where,
)
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, simple_space
from sweepcore.solver.equilibria.problem import Role, SteadyProblem

# As shares of a state's scale: its floor, the size below which it has vanished, and that above which it has escaped.
FLOOR, VANISHED, _ESCAPED = 1e-80, 1e-60, 1e30
# Below this share a state is too small for its decline to leap a root. One that may be negative escapes at its inverse.
_SMALL = 1e-10
# A state that may be negative, or that a total gives, is known only to a share of its scale. That is added to its size.
# In the rates' terms, one that may be negative counts for less, so that its root has more digits.
_PADDING, _SIGNED_MAGNITUDE = 1e-2, 1e-4
# A rate that is this many times its state's own terms does not vanish with that state.
_PUSHED = 1e10
# A rate below this share of its state's scale comes from states that have vanished.
_FROM_FLOORS = 1e-45
_FIRST_TAU, _TAU_GROWTH, _GREATEST_TAU = 0.5, 3, 1e15
_MOST_NEWTON_STEPS, _MOST_DIRECTED_STEPS, _MOST_FLOW_STEPS = 32, 100, 500
# After so many steps, τ is kept short enough for no state to move by more than this share. Long steps can go in a circle.
_HASTY_STEPS, _PATIENT_MOVE = 80, 0.25
# Near its scale, a state changes by at most this factor in one step.
_GREATEST_FACTOR = 10
# The step from a point that is a root already is taken if it is shorter than this. A longer one is only noise.
_LAST_STEP = 1e-6
# A directed search takes half of each step, until that changes no state by more than this share.
_SHORT = 1e-3


class End(enum.IntEnum):
    """How a search has ended."""

    RUNNING = 0
    ROOT = 1
    # It has reached the edge of the region without a root: a state has died out, or grows without bound.
    LEFT = 2
    STUCK = 3
    # The rates have no value at its start.
    UNDEFINED = 4


class Repulsion(enum.IntEnum):
    """When a search takes a state's rate per head, and so keeps away from a root at which the state is 0."""

    # For a state that is no population, and has no floor.
    SIGNED = -1
    NEVER = 0
    WHILE_GROWING = 1
    ALWAYS = 2


class Manner(enum.IntEnum):
    """How a search steps."""

    NEWTON = 0
    FLOW = 1
    # Short steps along Newton's, turned round where the determinant has the other sign (Branin, 1972). They leave the roots
    # of one index and close in on those of the other, however narrow their basins. An attractor's index is positive.
    TO_POSITIVE_INDEX = 2
    TO_NEGATIVE_INDEX = 3


class Accuracy(NamedTuple):
    """As shares of a rate's terms: the residual at which a search ends, and the greatest that an answer may have."""

    target: float
    stated: float


class Searches(NamedTuple):
    """Where some searches start, each as (entries, searches or 1). `scale` is each state's usual size.

    Newton's steps change no state by more than a share, their *reach*, which halves whenever they turn back.
    """

    start: Array
    scale: Array
    repulsion: Array
    manner: Array
    first_reach: Array


class Ends(NamedTuple):
    """Where searches have ended, as (entries, searches), with the change that rounding could make, and each one's `End`."""

    x: Array
    error: Array
    end: Array


class Symbols:
    """What the graphs of a search read. Those with a space have one entry for each that is sought.

    Attributes:
        given: Those that stand for the fields of `Searches`, and for whether a conserved total replaces each equation.
        rates, terms, own_terms: f, the sum of its terms' magnitudes, and the part of that with the entry's own state.
        total_gap, total_terms: For a total, its amount less its present value, and the magnitudes in that.
        leaks: Whether an absent state would not stay at 0.
        solutions: The scaled step, and the responses to two samples of rounding.
        sign: That of the matrix's determinant.
    """

    def __init__(self, size: int) -> None:
        self.space = simple_space("#unknown", size)

        def symbols(names: str, space: Space | None) -> list[Node]:
            return [State(("search", name), space) for name in names.split()]

        self.start, self.scale, self.repulsion, self.is_total = symbols(
            "start scale repulsion is_total", self.space
        )
        self.manner, self.first_reach, self.leaks, self.sign = symbols("manner first_reach leaks sign", None)
        self.follows_flow = equal(self.manner, Manner.FLOW)
        self.given = self.start, self.scale, self.repulsion, self.manner, self.first_reach, self.is_total
        self.rates, self.terms, self.own_terms = symbols("rates terms own_terms", self.space)
        self.total_gap, self.total_terms = symbols("total_gap total_terms", self.space)
        self.solutions = symbols("step noise other_noise", self.space)
        # What is carried from one iteration to the next.
        self.x, self.last_x, self.error, self.is_signed = symbols("x last_x error is_signed", self.space)
        self.last_move, self.last_share = symbols("last_move last_share", self.space)
        self.tau, self.reach, self.steps, self.end = symbols("tau reach steps end", None)


class Rules(NamedTuple):
    """The graphs of one iteration, in the order in which they are computed.

    Attributes:
        first, following: Pair each carried symbol with its value before the first iteration, and after any.
        sizes: What each column is multiplied by.
        magnitudes: What each unknown counts as in the rates' terms.
        row_factors, diagonal: The matrix is diag(diagonal) - diag(row_factors) J diag(sizes). In a total's row, its
            weights stand for -J.
        right_sides: What `Symbols.solutions` solve for.
    """

    first: tuple[tuple[Node, Node], ...]
    sizes: Node
    magnitudes: Node
    row_factors: Node
    diagonal: Node
    right_sides: tuple[Node, ...]
    following: tuple[tuple[Node, Node], ...]


def _clip(x: Node, low: Value, high: Value) -> Node:
    return minimum(maximum(x, low), high)


def _choose(condition: Node, yes: Value, no: Value) -> Node:
    """`where`, which leaves out the side that a model without the condition never takes."""
    return number(no) if condition is ZERO else where(condition, yes, no)


class _Iteration:
    """Builds the `Rules`. `f` and `terms` have a total's in the place of each equation that one replaces."""

    def __init__(self, problem: SteadyProblem, accuracy: Accuracy) -> None:
        self._s = s = Symbols(problem.sought_size)
        self._accuracy = accuracy

        def flags(values: Array) -> Node:
            return fixed_array(values[: s.space.size], s.space) if values.any() else ZERO

        self._is_directed = s.manner >= Manner.TO_POSITIVE_INDEX
        is_reversed = self._is_directed & equal(s.sign < 0, equal(s.manner, Manner.TO_POSITIVE_INDEX))
        self._step = where(is_reversed, -1, 1) * s.solutions[0]
        self._is_weight = flags(problem.have(Role.WEIGHT))
        unbounded = [
            x.role is Role.UNLISTED and (x.low.known is None or x.low.known < 0) for x in problem.unknowns
        ]
        self._may_cross = flags(problem.by_entry(unbounded))
        self._magnitudes = abs(s.x) + (_SIGNED_MAGNITUDE * s.is_signed + _PADDING * s.is_total) * s.scale
        self._sizes = _choose(self._is_weight, 1, abs(s.x) + _PADDING * (s.is_signed | s.is_total) * s.scale)
        self._f = f = where(s.is_total, s.total_gap, s.rates)
        self._terms = where(s.is_total, s.total_terms, s.terms) + abs(f) + 1e-300
        self._is_small = abs(f) <= accuracy.target * self._terms
        # The entries that keep above a floor, and that their own rates move.
        self._is_population = _choose(self._is_weight, 0, ~(s.is_signed | s.is_total))
        self._is_pushed = abs(f) > _PUSHED * s.own_terms
        on_floor = self._is_population & (s.x <= FLOOR * s.scale) & (f <= 0)
        self._is_driven_out = on_floor & self._is_pushed
        on_a_side = where(s.x <= 0, f < 0, f > 0) | self._is_small
        self._is_held = _choose(self._is_weight, on_a_side & ((s.x <= 0) | (s.x >= 1)), on_floor)

    def rules(self) -> Rules:
        s, f, is_held = self._s, self._f, self._is_held
        first = {
            s.x: s.start,
            s.last_x: s.start,
            s.is_signed: (s.start < 0) | (s.repulsion < 0),
            s.reach: s.first_reach,
        }
        first |= dict.fromkeys((s.error, s.last_move, s.last_share, s.steps, s.end), ZERO)
        first[s.tau] = where(s.follows_flow, _FIRST_TAU, _GREATEST_TAU)
        # Far below the level that an inflow keeps it at, a state's rate per head would let it only double in a step.
        growth = minimum(f, 4 * s.own_terms)
        per_head = where(equal(s.repulsion, Repulsion.ALWAYS), growth, s.repulsion * maximum(growth, 0))
        factors = where(is_held, 0, 1 / self._terms)
        diagonal = where(s.is_total, 0, 1 / s.tau) + self._is_population * per_head * factors
        random = np.random.default_rng(0)
        shape = 2, s.space.size
        noises = self._accuracy.target * random.uniform(0.5, 1.5, shape) * random.choice([-1, 1], shape)
        return Rules(
            first=tuple(first.items()),
            sizes=self._sizes,
            magnitudes=_choose(self._is_weight, 4 * s.x * (1 - s.x), self._magnitudes),
            row_factors=factors,
            diagonal=where(is_held, 1, diagonal),
            right_sides=(f * factors, *(where(is_held, 0, fixed_array(x, s.space)) for x in noises)),
            following=tuple(self._following().items()),
        )

    def _targets(self) -> tuple[Node, Node]:
        """Where the step leads within its limits, and where it leads if a state's decline to 0 is hastened."""
        s = self._s
        x, wanted = s.x, self._sizes * self._step
        ratio = x / s.scale + 1e-300
        # Far from its scale, a state may move further. It then reaches its floor, or returns, in about ten steps.
        factor = maximum(SQRT(maximum(ratio, 1 / ratio)), _GREATEST_FACTOR)
        # A state that starts at exactly 0, below its floor, stays there unless something feeds it.
        lowest = where(self._is_held & equal(x, 0), 0, maximum(x / factor, FLOOR * s.scale))
        positive = _clip(x + wanted, lowest, maximum(x * factor, 0.01 * s.scale))
        furthest = _GREATEST_FACTOR * (abs(x) + s.scale)
        limited = where(s.is_signed, x + _clip(wanted, -furthest, furthest), positive)
        limited = _choose(self._is_weight, _clip(x + wanted, 0, 1), limited)
        # Newton's method nears a multiple root at 0 by the same share in each step, and a simple one at once.
        share = wanted / x
        is_steady = (share < -0.1) & (share > -0.9) & (abs(share - s.last_share) < 1e-3)
        far = where(s.is_signed | (ratio > _SMALL), x / _GREATEST_FACTOR, lowest)
        landing = maximum(maximum(x + wanted, self._accuracy.target * x), FLOOR * s.scale)
        hastened = where((abs(share + 1) < 1e-6) & ~s.is_signed, landing, where(is_steady, far, limited))
        return limited, _choose(self._is_weight, limited, hastened)

    def _following(self) -> dict[Node, Node]:
        s = self._s
        step, (_, noise, other_noise) = self._step, s.solutions
        limited, target = self._targets()
        move = (limited - s.x) / (self._sizes + abs(limited) + 1e-300)
        longest = largest(abs(move))
        is_defined = finite(total(self._terms + abs(step)))
        crosses = _choose(self._may_cross, self._is_driven_out, 0)
        has_vanished = self._is_population & (s.x < VANISHED * s.scale)
        may_rest_at_0 = has_vanished & equal(s.repulsion, Repulsion.NEVER) & ~self._is_pushed
        is_at_rest = is_defined & smallest(self._is_small | (self._is_held & ~crosses) | may_rest_at_0)
        # The rounding's effect is known only from an iteration without damping.
        is_final = is_at_rest & (s.tau >= _GREATEST_TAU)

        turns_back = total(move * s.last_move) < -0.5 * total(s.last_move * s.last_move)
        reach = where(
            turns_back | ~is_defined, 0.5 * minimum(s.reach, _or_1(longest)), minimum(1.5 * s.reach, 1)
        )
        # With a negative determinant, the step outlasts a growing mode, and goes against the flow.
        opposes = s.follows_flow & (s.sign < 0)
        of_newton = minimum(reach / longest, where(self._is_directed & (longest > _SHORT), 0.5, 1))
        taken = where(s.follows_flow, where(opposes, 0, where(turns_back, 0.5, 1)), of_newton)
        taken = where(is_at_rest, is_final & (longest < _LAST_STEP), taken)
        new = where(taken < 1, s.x + taken * (limited - s.x), where(is_at_rest, limited, target))

        # A damped step is about τ times the scaled rates, so a greater τ than this has had no effect.
        in_effect = _or_1(longest / largest(where(self._is_held, 0, abs(self._f) / self._terms)))
        is_hasty = (s.steps >= _HASTY_STEPS) & largest(
            (abs(move) > _PATIENT_MOVE) & (self._sizes > _SMALL * s.scale)
        )
        is_too_long = opposes | turns_back | is_hasty | ~is_defined
        tau = where(is_too_long, minimum(s.tau, in_effect) / _TAU_GROWTH, s.tau * _TAU_GROWTH)
        tau = where(s.follows_flow & ~is_at_rest, minimum(tau, _GREATEST_TAU), _GREATEST_TAU)
        return {
            s.x: where(is_defined, new, 0.5 * (s.x + s.last_x)),
            s.last_x: where(is_defined, s.x, s.last_x),
            s.error: self._sizes * where(noise < 0, -1, 1) * maximum(abs(noise), abs(other_noise)),
            s.is_signed: s.is_signed | crosses,
            s.last_move: where(is_defined, taken * move, 0),
            s.last_share: self._sizes * step / s.x,
            s.tau: tau,
            s.reach: reach,
            s.steps: s.steps + 1,
            s.end: self._end(is_defined, is_final, has_vanished, reach),
        }

    def _end(self, is_defined: Node, is_final: Node, has_vanished: Node, reach: Node) -> Node:
        s = self._s
        # A total that the samples mistook for conserved would leave the equation that it replaces unsolved.
        is_unsolved = largest(
            s.is_total & ~(abs(s.rates) <= self._accuracy.stated * s.terms + _FROM_FLOORS * s.scale)
        )
        at_rest = where(
            largest(self._is_driven_out) | s.leaks, End.LEFT, where(is_unsolved, End.STUCK, End.ROOT)
        )
        has_left = (abs(s.x) > where(s.is_signed, 1 / _SMALL, _ESCAPED) * s.scale) | (
            has_vanished & equal(s.repulsion, Repulsion.ALWAYS)
        )
        is_stuck = where(
            s.follows_flow,
            s.steps >= _MOST_FLOW_STEPS,
            (s.steps >= where(self._is_directed, _MOST_DIRECTED_STEPS, _MOST_NEWTON_STEPS)) | (reach < 1e-12),
        )
        under_way = where(largest(has_left), End.LEFT, where(is_stuck, End.STUCK, End.RUNNING))
        return where(is_final, at_rest, where(is_defined | (s.steps > 0), under_way, End.UNDEFINED))


def _or_1(x: Node) -> Node:
    return where(finite(x), x, 1)


def search_rules(problem: SteadyProblem, accuracy: Accuracy) -> Rules:
    return _Iteration(problem, accuracy).rules()
