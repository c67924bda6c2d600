"""A watched expression within one step, as a polynomial in θ, the share of the step that has passed."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from sweepcore.kernel.system import Watch
from sweepcore.language.graph import ZERO, Node, Value, call

Polynomial = list[Node]


class Step(NamedTuple):
    """A step of length `h` that ended at `end`, in the lanes where it was `taken`.

    `higher` has the terms that the stepper adds to the cubic through both ends' values and slopes.
    """

    end: Node
    h: Node
    taken: Node
    higher: Mapping[Watch, Sequence[Node]] = MappingProxyType({})

    def time(self, theta: Node) -> Node:
        return self.end - (1 - theta) * self.h

    def polynomial(self, watch: Watch) -> Polynomial:
        """g0 + θ (F0 + (1 - θ) (F1 + θ (F2 + (1 - θ) (F3 + …)))), multiplied out, lowest power first.

        This is the form of Hairer, Nørsett and Wanner (1993), section II.6. F0 to F2 are Hermite's cubic.
        """
        (g0, d0), (g1, d1) = watch.before, watch.after
        rise = g1 - g0
        terms = [rise, self.h * d0 - rise, 2 * rise - self.h * (d0 + d1), *self.higher.get(watch, ())]
        result = [ZERO]
        for position, term in reversed(list(enumerate(terms))):
            result[0] += term
            raised = [ZERO, *result]
            result = [a - b for a, b in zip([*result, ZERO], raised, strict=True)] if position % 2 else raised
        return [g0, *result[1:]]

    def reach(self, watch: Watch) -> Node:
        """A generous bound on how far the expression strays beyond its values at the ends."""
        return self.h * abs(watch.before[1] - watch.after[1])


def value(polynomial: Polynomial, theta: Node) -> Node:
    result = polynomial[-1]
    for coefficient in reversed(polynomial[:-1]):
        result = result * theta + coefficient
    return result


def slope(polynomial: Polynomial) -> Polynomial:
    return [power * coefficient for power, coefficient in enumerate(polynomial)][1:]


def descent(polynomial: Polynomial, wanted: Node, before: Value = 1) -> Node:
    """The θ at which the polynomial turns negative."""
    return call("root", wanted, before, *polynomial)
