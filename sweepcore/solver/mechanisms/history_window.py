"""How a kernel holds the past: each step's interpolant as a *piece*, and for each lag the two pieces that it reads."""

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple, Self

from sweepcore.codegen.nodes import Variable
from sweepcore.language.delays import IS_PAST
from sweepcore.language.graph import Node, T, where
from sweepcore.language.spaces import Space, joined
from sweepcore.solver.interpolant import value_at
from sweepcore.solver.problem import Problem, Reads
from sweepcore.solver.rings import Columns


class Delays(NamedTuple):
    """The record of a problem's delays. Each of the `symbols` stands for one of the `values`, one of the `lags` earlier.

    Attributes:
        histories: Pairs states with their values before the start, where those are not their initial ones.
        rows: Stands for the array in which the kernel holds the `Windows`.
    """

    symbols: tuple[Node, ...]
    values: tuple[Node, ...]
    lags: tuple[Node, ...]
    histories: tuple[tuple[Node, Node], ...]
    rows: Node

    @property
    def reads(self) -> Mapping[str, Reads]:
        return {"symbols": Reads.FROM_THE_PAST, "values": Reads.WITHIN_STEPS, "lags": Reads.AS_A_TIME}

    def pruned(self, needed: Container[Node]) -> Self | None:
        kept = [row for row in zip(self.symbols, self.values, self.lags, strict=True) if row[0] in needed]
        if not kept:
            return None
        symbols, values, lags = zip(*kept, strict=True)
        return self._replace(symbols=symbols, values=values, lags=lags, histories=self.histories)


def delayed_values(problem: Problem) -> dict[Node, Node]:
    """For each symbol that stands for the past, the value whose past that is."""
    return {x: y for d in problem.records_of(Delays) for x, y in zip(d.symbols, d.values, strict=True)}


class Piece:
    """The rows of one piece, from the row `first` of an `array`, for a lag that has this `space`.

    Attributes:
        end: The time at which the step ended.
        per_time: One over its length.
        echoes: How many times a jump at its beginning has yet to come back.
        polynomials: For each value, the coefficients of its interpolant, in the share of the step that has passed.
    """

    def __init__(
        self, array: str, first: int, values: Iterable[Node], terms: int, space: Space | None
    ) -> None:
        self.header = last = Columns(array, first, 3, space)
        self.end, self.per_time, self.echoes = self.header.variables
        self.polynomials: dict[Node, Columns] = {}
        for value in values:
            self.polynomials[value] = last = Columns(array, last.end, terms, joined(value.space, space))
        self.rows = range(first, last.end)

    @property
    def variables(self) -> list[Variable]:
        return [x for part in (self.header, *self.polynomials.values()) for x in part.variables]

    def change(self, value: Node, time: Node, back: Node) -> Node:
        """A value as it was `back` before a time, less what it is at that time. The time may lie beyond the piece."""
        polynomial: list[Node] = [*self.polynomials[value].variables]
        theta = 1 + (time - self.end) * self.per_time
        return value_at(polynomial, theta - back * self.per_time) - value_at(polynomial, theta)


class Window:
    """The two pieces that one lag reads in the coming step. Their `end` has the lag added.

    Attributes:
        lag: The lag's length, or longer than the run if that is 0 and the present is read.
        taken: The number of pieces that have been loaded so far.
        has_second: Whether the piece after the `first` has been loaded.
        boundary: The time from which the `second` is read. It is infinite if a jump lies between the two.
        overlaps: Whether the step is longer than the lag, which is `back`.
    """

    def __init__(self, array: str, row: int, values: list[Node], terms: int, space: Space | None) -> None:
        own = Columns(array, row, 6, space)
        self.lag, self.taken, self.has_second, self.boundary, self.overlaps, self.back = own.variables
        self.first = Piece(array, own.end, values, terms, space)
        self.second = Piece(array, self.first.rows.stop, values, terms, space)

    def recalled(self, value: Node) -> Node:
        """A value as it was one lag before t."""
        is_second = IS_PAST(T, self.boundary)

        def chosen(first: Node, second: Node) -> Node:
            return where(is_second, second, first)

        first, second = self.first, self.second
        theta = 1 + (T - chosen(first.end, second.end)) * chosen(first.per_time, second.per_time)
        polynomial = map(chosen, first.polynomials[value].variables, second.polynomials[value].variables)
        return value_at(list(polynomial), theta)


class Windows:
    """The rows of an `array`: the `latest` piece, as the ring holds one, and then a window for each lag."""

    def __init__(self, array: str, delays: Delays, higher_terms: int) -> None:
        self.terms = 4 + higher_terms
        self.latest = Piece(array, 0, dict.fromkeys(delays.values), self.terms, None)
        self.by_lag: dict[Node, Window] = {}
        self.size = self.latest.rows.stop
        for lag in dict.fromkeys(delays.lags):
            values = dict.fromkeys(x for x, own in zip(delays.values, delays.lags, strict=True) if own is lag)
            self.by_lag[lag] = Window(array, self.size, list(values), self.terms, lag.space)
            self.size = self.by_lag[lag].second.rows.stop
