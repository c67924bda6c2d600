"""What an equilibrium or an orbit must satisfy, as named tuples of graphs.

The *unknowns* lie end to end in one vector: the states that are sought, the weights of any switches, and last the states
that are absent. A search moves all but the last.
"""

import enum
from typing import NamedTuple

import numpy as np

from sweepcore.language.graph import INF, ONE, ZERO, Node
from sweepcore.language.operations import Array
from sweepcore.language.spaces import entry_count, entry_slices


class Role(enum.Enum):
    """What is asked of an unknown."""

    PRESENT = enum.auto()
    UNLISTED = enum.auto()
    # The share of a switch's upper side in the rates. It is 0 or 1, unless the solution rests on the switch.
    WEIGHT = enum.auto()
    ABSENT = enum.auto()


class Unknown(NamedTuple):
    """A state, or the weight of a switch.

    Attributes:
        rate: A state's rate. For a weight it is the switch's gap, which is above 0 on the upper side.
        initial: The value that counts towards conserved totals.
        guess: Where the first search starts. For a weight it is the switch's comparison, which reads the states.
        low, high: The state's bounds.
        box: The least and the greatest value within which all equilibria are wanted, if the state has those.
        is_species: Whether its rate is a multiple of itself, so that no entry can be fed by another.
        is_fed: The condition that it rises even while all states are 0, so that it has no root at 0 to keep away from.
    """

    symbol: Node
    role: Role
    rate: Node
    initial: Node
    guess: Node
    low: Node = -INF
    high: Node = INF
    box: tuple[Node, ...] = ()
    is_species: bool = False
    is_fed: Node = ZERO


class SteadyProblem(NamedTuple):
    """The equations of an equilibrium, or of an orbit with this `period` from the time `start`.

    Attributes:
        jumps: Further changes of the unknowns, which a conserved total must not feel: those of each event on an orbit.
        admits: A further condition on the unknowns, which an answer must meet.
        most: How many answers are kept of all those in the box. It is 0 if there is no box, and any one will do.
        order: The positions of the unknowns by which those answers are sorted.
        patches: How many patches each unknown has.
        is_needed: Whether a point that has no answer fails.
    """

    unknowns: tuple[Unknown, ...]
    start: Node
    period: Node | None = None
    jumps: tuple[tuple[Node, ...], ...] = ()
    admits: Node = ONE
    most: int = 0
    order: tuple[int, ...] = ()
    patches: int = 1
    is_needed: bool = False

    @property
    def symbols(self) -> list[Node]:
        return [unknown.symbol for unknown in self.unknowns]

    @property
    def rates(self) -> list[Node]:
        return [unknown.rate for unknown in self.unknowns]

    @property
    def sought(self) -> list[Unknown]:
        """The unknowns that a search moves."""
        return [unknown for unknown in self.unknowns if unknown.role is not Role.ABSENT]

    @property
    def size(self) -> int:
        """The number of entries of all the unknowns."""
        return sum(entry_count(x.space) for x in self.symbols)

    @property
    def sought_size(self) -> int:
        return sum(entry_count(unknown.symbol.space) for unknown in self.sought)

    def by_entry(self, values: list[bool] | list[int]) -> Array:
        """One value for each unknown, repeated for each of its entries, as (size,)."""
        return np.repeat(values, [entry_count(x.space) for x in self.symbols])

    def by_patch(self) -> Array:
        """The position of each entry of the states, as (entries in one patch, patches)."""
        positions = np.arange(self.size)
        pairs = zip(self.unknowns, entry_slices(x.space for x in self.symbols), strict=True)
        return np.hstack(
            [positions[span].reshape(self.patches, -1) for x, span in pairs if x.role is not Role.WEIGHT]
        ).T

    def have(self, *roles: Role) -> Array:
        """Whether each entry has one of these roles, as (size,)."""
        return self.by_entry([unknown.role in roles for unknown in self.unknowns])
