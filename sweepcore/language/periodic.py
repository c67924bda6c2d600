"""Sinusoids of time, and the times at which a condition on one of them switches."""

import math
from functools import cache

import numpy as np

from sweepcore.language import operations as op
from sweepcore.language.couplings import largest
from sweepcore.language.functions import COS, SIN, SmoothFunction
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Node,
    T,
    equal,
    finite,
    floor,
    fold,
    is_autonomous,
    is_of_time_alone,
    maximum,
    minimum,
    where,
)
from sweepcore.language.linear_in_time import LinearForm, LinearForms
from sweepcore.language.switches import sides_of_kink, switching_function
from sweepcore.language.traverse import Analysis, Rewritten, rewrite, walk

_PHASES: dict[op.Operation | None, float] = {SIN: 0.0, COS: math.pi / 2}
# The arcsine is applied only to values that are known before the run, so it needs no vector version.
_ARCSIN = SmoothFunction("arcsin", np.arcsin, partials=lambda y, x: (1 / COS(y),))
# Comparing a `min` or `max` takes a comparison for each of its sides. With more, the kernel finds the switch as it steps.
_MOST_SIDES = 16


def sinusoids(roots: list[Node]) -> dict[Node, LinearForm]:
    """Maps each sinusoid of t under the roots, as sin(ω t + φ), to its angle: the slope ω and the offset φ."""
    linear = LinearForms()
    return {
        node: LinearForm(form.slope, form.offset + _PHASES[node.operation])
        for node in walk(roots, is_autonomous)
        if node.operation in _PHASES and not is_autonomous(node) and (form := linear(node.args[0]))
    }


def quarter_period(roots: list[Node]) -> Node:
    """The shortest quarter period of any sinusoid of t. A longer step could meet one phase only, or pass over a season."""
    return fold(op.MINIMUM, (math.pi / 2 / largest(abs(x.slope)) for x in sinusoids(roots).values()), INF)


def with_periodic_switches(roots: list[Node]) -> Rewritten:
    """Writes the likes of `sin(2 * pi * t) > 0.9` and `max(sin(t), 0)` with floors of t, whose jumps steps land on."""
    # The `where` nodes that have replaced kinks so far, with their numbers of sides.
    kinks: dict[Node, int] = {}
    with_floors = _WithFloors()

    def located(test: Node) -> Node | None:
        """A comparison written with floors, or None. One that reads a rewritten kink is split into the kink's sides."""
        kink = next((x for x in test.args if x in kinks), None)
        if kink is None:
            return with_floors(test)
        if kinks[kink] > _MOST_SIDES:
            return None
        condition, *sides = kink.args
        yes, no = (located(test.with_args(side if x is kink else x for x in test.args)) for side in sides)
        return None if yes is None or no is None else where(condition, yes, no)

    def rule(node: Node, args: list[Node]) -> Node:
        node = node.with_args(args)
        if not is_of_time_alone(node) or node.operation not in (op.LESS, op.LESS_EQUAL, *op.KINKS):
            return node
        if node.operation not in op.KINKS:
            holds = located(node)
            return node if holds is None else holds
        test, yes, no = sides_of_kink(node)
        if (holds := located(test)) is None:
            return node
        kink = where(holds, yes, no)
        kinks[kink] = kinks.get(yes, 1) + kinks.get(no, 1)
        return kink

    return rewrite(roots, rule, is_autonomous)


class _WithFloors:
    """Writes a comparison of one sinusoid with a fixed level by floors. Gives None for any other comparison that reads t.

    With a = asin(level), sin φ is above the level just where floor((φ - a) / 2π) - floor((φ - π + a) / 2π) is 1.
    Comparisons may share most of their parts, so all that is found out about a part is remembered.
    """

    def __init__(self) -> None:
        self._linear = LinearForms()
        self._first_wave = Analysis(self._wave_among, is_autonomous)
        self._replacing = cache(lambda old, new: Analysis(Node.with_args, given={old: new}))

    def _wave_among(self, node: Node, waves: list[Node | None]) -> Node | None:
        if node.operation in _PHASES and not is_autonomous(node) and self._linear(node.args[0]):
            return node
        return next((wave for wave in waves if wave is not None), None)

    def __call__(self, test: Node) -> Node | None:
        if is_autonomous(test):
            return test
        gap = switching_function(test)
        wave = self._first_wave(gap)
        if wave is None or not is_autonomous(self._replacing(wave, ONE)(gap)):
            return None
        # With t in the wave's place, a form that is linear in t is linear in the wave.
        if (form := self._linear(self._replacing(wave, T)(gap))) is None:
            return None
        frequency, phase = sinusoids([wave])[wave]
        level = form.zero
        angle = _ARCSIN(minimum(maximum(level, -1), 1))
        cycles = frequency / math.tau * T
        rises, falls = (floor(cycles + (phase - edge) / math.tau) for edge in (angle, math.pi - angle))
        holds = where(form.slope < 0, rises - falls, 1 - (rises - falls))
        return where(finite(level) & ~equal(frequency, 0), holds, self._replacing(T, ZERO)(test))
