"""An observable within one step, as a polynomial in θ, the share of the step that has passed."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from sweepcore.codegen.nodes import ROOT, TURN, Variable
from sweepcore.language.graph import ZERO, Node, Value, call

# Coefficients, lowest power first.
Polynomial: TypeAlias = list[Node]
# A cubic whose ends slope the same way can turn only if its mean slope is below a third of the sum of theirs (Fritsch
# and Carlson, 1980). This is that third, with some to spare.
_FLAT = 0.4


class Endpoint(NamedTuple):
    """An expression's value and slope at one end of a step."""

    value: Variable
    slope: Variable


class Observable(NamedTuple):
    """An expression that is interpolated within steps, as `peak` and `first_time` need. `rate` is its derivative."""

    expression: Node
    rate: Node
    before: Endpoint
    after: Endpoint


# For each observable, the terms that a method adds to the cubic through both ends' values and slopes.
HigherTerms: TypeAlias = Mapping[Observable, Sequence[Node]]


class Step(NamedTuple):
    """A step of length `h` that ended at `end`, in the lanes where it was `accepted`."""

    end: Node
    h: Node
    accepted: Node
    higher_terms: HigherTerms = MappingProxyType({})

    def time(self, theta: Node) -> Node:
        """The time at which this share of the step had passed."""
        return self.end - (1 - theta) * self.h

    def polynomial(self, observable: Observable) -> Polynomial:
        """g0 + θ (F0 + (1 - θ) (F1 + θ (F2 + (1 - θ) (F3 + …)))), multiplied out.

        This is the form of Hairer, Nørsett and Wanner (1993), section II.6. F0 to F2 are Hermite's cubic.
        """
        (g0, d0), (g1, d1) = observable.before, observable.after
        rise = g1 - g0
        cubic = [rise, self.h * d0 - rise, 2 * rise - self.h * (d0 + d1)]
        terms = [*cubic, *self.higher_terms.get(observable, ())]
        result = [ZERO]
        for position, term in reversed(list(enumerate(terms))):
            result[0] += term
            raised = [ZERO, *result]
            result = [a - b for a, b in zip([*result, ZERO], raised, strict=True)] if position % 2 else raised
        return [g0, *result[1:]]

    def may_turn_twice(self, observable: Observable) -> Node:
        """Whether the step could hide a maximum and a minimum together, between ends that slope the same way."""
        (g0, d0), (g1, d1) = observable.before, observable.after
        return (d0 * d1 > 0) & ((g1 - g0) * d0 < _FLAT * self.h * (d0 + d1) * d0)

    def excursion(self, observable: Observable) -> Node:
        """A generous bound on how far the observable strays beyond its values at the ends."""
        return self.h * (abs(observable.before.slope) + abs(observable.after.slope))

    def bulge(self, observable: Observable) -> Node:
        """A generous bound on how far the observable strays from the line between its ends, even if it turns twice."""
        (g0, d0), (g1, d1) = observable.before, observable.after
        return 0.5 * (abs(self.h * d0 - (g1 - g0)) + abs(self.h * d1 - (g1 - g0)))


def value_at(polynomial: Polynomial, theta: Value) -> Node:
    """A polynomial's value, by Horner's rule."""
    result = polynomial[-1]
    for coefficient in reversed(polynomial[:-1]):
        result = result * theta + coefficient
    return result


def through(points: Sequence[float], values: Sequence[Node]) -> Polynomial:
    """The polynomial that has these values at these θ, by way of divided differences (Björck and Pereyra, 1970)."""
    result, degree = list(values), len(points) - 1
    for k in range(1, degree + 1):
        for i in range(degree, k - 1, -1):
            result[i] = (result[i] - result[i - 1]) * (1 / (points[i] - points[i - k]))
    for k in reversed(range(degree)):
        for i in range(k, degree):
            result[i] -= points[k] * result[i + 1]
    return result


def differentiated(polynomial: Polynomial) -> Polynomial:
    return [power * coefficient for power, coefficient in enumerate(polynomial)][1:]


def falling_root(polynomial: Polynomial, wanted: Node, before: Value = 1) -> Node:
    """The θ at which a polynomial turns negative, in the `wanted` lanes. It must be negative at θ = `before`."""
    return call(ROOT, wanted, before, *polynomial)


def lowest_turn(polynomial: Polynomial, wanted: Node) -> Node:
    """The θ of a polynomial's lowest local minimum within the step, in the `wanted` lanes. It is 1 if there is none."""
    return call(TURN, wanted, *polynomial)
