"""Random numbers as expressions: stateless functions of a key and a counter (Philox; Salmon et al., 2011)."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sweepcore.backend.maths import generators
from sweepcore.language.functions import COS, LOG, SIN, SQRT, SmoothFunction
from sweepcore.language.graph import Node, Value, number


def _uniform(name: str, which: int) -> SmoothFunction:
    """The function that gives one of the two uniform numbers that the generator makes from `RandomKey.words`."""
    return SmoothFunction(
        name,
        lambda *words: generators.uniforms_in_numpy(words)[which],
        lambda *words: generators.uniform(generators.philox(words)[which]),
        cost=70,
        partials=lambda y, *words: (0,) * len(words),
    )


_FIRST, _SECOND = _uniform("first_uniform", 0), _uniform("second_uniform", 1)
# Standard variates from two independent uniform ones, strictly between 0 and 1. The normal is Box and Muller's (1958).
VARIATES: dict[str, Callable[[Node, Node], Node]] = {
    "uniform": lambda u, v: u,
    "normal": lambda u, v: SQRT(-2 * LOG(u)) * COS(math.tau * v),
    "exponential": lambda u, v: -LOG(u),
}


class RandomKey(NamedTuple):
    """All that a run's random numbers depend on: two words of its seed, its replicate, and its sample or `row` of draws."""

    seed: tuple[Node, Node]
    replicate: Node
    row: Node

    def stream(self, first: Value, second: Value = 0) -> "RandomKey":
        """The key of numbers for another purpose. Each pair of whole numbers gives an independent stream."""
        return self._replace(seed=(self.seed[0] + first, self.seed[1] + second))

    def words(self, count: Value, entry: Value = 0) -> list[Node]:
        """The generator's key and counter, for the stream's numbers at this `count` and this `entry` of a space."""
        return [*self.seed, number(count), self.replicate, number(entry), self.row]

    def variate(self, distribution: str, count: Value, entry: Value = 0) -> Node:
        """The stream's variate at a `count` and an `entry`, from a distribution in VARIATES."""
        return VARIATES[distribution](*self.uniforms(count, entry))

    def normal_pair(self, count: Value, entry: Value = 0) -> tuple[Node, Node]:
        """Two independent normal variates, for the work of one. The sine of half of Box and Muller's angle gives both."""
        u, v = self.uniforms(count, entry)
        radius, sine = SQRT(-8 * LOG(u)), SIN(math.pi * (v - 0.5))
        return radius * (0.5 - sine * sine), radius * (sine * SQRT(abs(1 - sine * sine)))

    def uniforms(self, count: Value, entry: Value = 0) -> tuple[Node, Node]:
        """The stream's two independent uniform numbers at a `count` and an `entry`."""
        words = self.words(count, entry)
        return _FIRST(*words), _SECOND(*words)
