"""Delays. Each step's interpolant goes into a ring, from which each lag takes the pieces in turn.

A step reads at most two pieces for each lag. So it is never longer than the lag, and it cannot pass over something that
once needed short steps. A jump comes back one lag later as a jump in the rates, then as one in their slopes, and so on.
Each such *echo* is a stop, until it is too smooth for the method to notice (Bellen and Zennaro, 2003, Numerical Methods
for Delay Differential Equations, chapter 4).
"""

import math
from collections.abc import Container

from sweepcore.codegen.nodes import AT_LEAST, AT_MOST, Variable, array_rows, at_least, at_most
from sweepcore.codegen.writer import Writer
from sweepcore.language.couplings import aggregate_all, anywhere, largest, smallest
from sweepcore.language.delays import RECALLED
from sweepcore.language.functions import SQRT
from sweepcore.language.graph import INF, ONE, ZERO, Node, T, broadcast, equal, unequal, where
from sweepcore.language.spaces import entry_count
from sweepcore.solver.faults import LOOKS_CLOSER, Cause
from sweepcore.solver.interpolant import Step, value_at
from sweepcore.solver.mechanisms.history_joins import Joins
from sweepcore.solver.mechanisms.history_window import Delays, Piece, Window, Windows
from sweepcore.solver.mechanisms.mechanism import Mechanism, StepLoop, StopLocator
from sweepcore.solver.mechanisms.zeno import ZenoGuard
from sweepcore.solver.problem import NEAR_UNDERFLOW, Event, Problem
from sweepcore.solver.rings import Columns, Ring
from sweepcore.solver.switches import HeldValue

# With many lags, the fainter echoes are left to the steps, so that one jump makes no more stops than this.
_MOST_ECHOES = 500
# A lag is short if a run has more than this many of it, and counts as 0 if it has fewer than this many roundoffs.
_LAGS_IN_A_RUN, _ROUNDOFFS_IN_NO_LAG = 4096, 16
# The relative error allowed in a value that a short lag reads: if the method has no tolerance, and at the least.
_TOLERANCE, _LEAST_TOLERANCE = 1e-8, 1e-14


def _echo_depth(lags: int, terms: int) -> int:
    """How often a jump comes back, with so many lags and terms of the interpolant. Each echo is one derivative smoother."""
    return max((n for n in range(terms) if math.comb(n + lags, lags) <= _MOST_ECHOES), default=0) or 1


class History(StopLocator):
    """Stores the pieces, and moves the windows on. It gives up the points that have a short lag, to `ShortLags`.

    Attributes:
        stored: The number of pieces so far.
        echoes: Those of the piece that begins at the last step's end.
    """

    @classmethod
    def define(
        cls, code: Writer, problem: Problem, higher_terms: int, settings: Container[str]
    ) -> dict[Node, Node]:
        kind = ShortLags if LOOKS_CLOSER in settings else History
        definitions: dict[Node, Node] = {}
        for delays in problem.records_of(Delays):
            array = code.array("past", code.reserve(Windows("", delays, higher_terms).size))
            windows = Windows(array, delays, higher_terms)
            definitions[delays.rows] = array_rows(array, None)
            for symbol, value, lag in zip(delays.symbols, delays.values, delays.lags, strict=True):
                recalled = RECALLED(kind.recalled(windows.latest, windows.by_lag[lag], value))
                code.names.setdefault(recalled, code.names.get(symbol, "delayed"))
                definitions[symbol] = broadcast(recalled, symbol.space)
        return definitions

    @staticmethod
    def recalled(latest: Piece, window: Window, value: Node) -> Node:
        """A value as it was one lag before t."""
        return window.recalled(value)

    @classmethod
    def create(cls, loop: StepLoop) -> list[Mechanism]:
        kind = ShortLags if LOOKS_CLOSER in loop.settings else History
        return [kind(loop, delays) for delays in loop.system.problem.records_of(Delays)]

    def __init__(self, loop: StepLoop, delays: Delays) -> None:
        super().__init__(loop)
        system, code, clock = self.system, self.code, self.clock
        assert isinstance(delays.rows, Variable)
        windows = Windows(delays.rows.storage, delays, system.higher_terms)
        self.latest, self.windows = windows.latest, windows.by_lag
        lags = sum(entry_count(lag.space) for lag in self.windows)
        self._ring, self._depth = Ring(code, len(self.latest.rows)), _echo_depth(lags, windows.terms)
        self._joins = Joins(code, windows, loop.settings["tolerance"]) if lags > 1 else None
        self.observed = {x: system.observe(system.within_segment([x])[0]) for x in self.latest.polynomials}
        self.stored, self.echoes = code.variable("pieces", ZERO), code.variable("echoes", self._depth)
        self.distance, self.is_aiming = code.variable("past_reach", INF), code.variable("at_reach", ZERO)
        self.has_found_stop = code.variable("at_echo", ZERO)
        self.is_short = {lag: lag * _LAGS_IN_A_RUN < clock.span for lag in self.windows}
        lengths = (where(is_short, INF, lag) for lag, is_short in self.is_short.items())
        self.longest_step = code.variable("shortest_lag", aggregate_all(AT_MOST, smallest, lengths))
        held = [x.variable if isinstance(x, HeldValue) else x.sign for x in system.switches.held]
        self._last_sides = {x: code.in_memory("last_side", ZERO, x.space) for x in (*clock.sides, *held)}
        self._begin(dict(delays.histories))

    def _begin(self, histories: dict[Node, Node]) -> None:
        """Makes the time before the start one endless piece, in which nothing changes."""
        system, code, clock, latest = self.system, self.code, self.clock, self.latest
        states = [histories.get(c.symbol, c.value) for c in system.states]
        before = dict(zip(self.observed, system.at(self.observed, clock.start, states), strict=True))

        def constant(piece: Piece, end: Node) -> dict[Variable, Node]:
            values = {columns.variables[0]: before[x] for x, columns in piece.polynomials.items()}
            return dict.fromkeys(piece.variables, ZERO) | values | {piece.end: end}

        code.assign(constant(latest, clock.start))
        for lag, window in self.windows.items():
            is_zero = lag <= _ROUNDOFFS_IN_NO_LAG * clock.roundoff
            lengths = {window.lag: where(is_zero, 2 * clock.span, lag), window.back: where(is_zero, 0, lag)}
            empty = {window.taken: ZERO, window.has_second: ZERO, window.boundary: INF}
            code.assign(lengths | empty | {window.overlaps: is_zero})
            code.assign(constant(window.first, clock.start + window.lag))

    def arrive(self) -> None:
        self.loop.the(ZenoGuard).count(self.has_found_stop)

    def on_event(self, event: Event, fires: Node) -> dict[Variable, Node]:
        if event.changes:
            # Noise is rough throughout, so only its first echo, which is a jump, needs a stop.
            echoes = at_least(self.echoes, 1 if event.is_noise else self._depth)
            self.code.set({self.echoes: echoes}, only=largest(fires))
        return {}

    def check(self) -> None:
        self.clock.fail(anywhere(self.is_short.values()), Cause.NEEDS_A_CLOSER_LOOK)

    def at_stop(self) -> None:
        """A switch that has changed sides has echoes too, and so has a break."""
        changes = [unequal(side, last) for side, last in self._last_sides.items()]
        if changes := changes + list(map(self.clock.is_at, self.system.problem.breaks)):
            values: dict[Variable, Node] = {last: side for side, last in self._last_sides.items()}
            self.code.set(values | {self.echoes: where(anywhere(changes), self._depth, self.echoes)})

    def expects_stop_within(self, h: Node) -> Node:
        return ZERO

    def before_step(self, time: Node, h: Node) -> None:
        self.code.assign({self.has_found_stop: ZERO})

    def longest_from(self, time: Node, lag: Node) -> Node:
        """How long a step from this time may be, for one lag."""
        window = self.windows[lag]
        return where(window.boundary < INF, window.second.end, window.first.end) - time

    def shorten_step(self, time: Node, h: Variable, lands: Variable) -> None:
        if self._joins:
            self.code.assign({self._joins.wanted: h})
        lengths = (self.longest_from(time, lag) for lag in self.windows)
        self.code.assign({self.distance: aggregate_all(AT_MOST, smallest, lengths)})
        is_cut = (self.distance + self.clock.roundoff < h) & self.clock.running
        self.code.assign({self.is_aiming: is_cut, h: where(is_cut, self.distance, h), lands: lands & ~is_cut})

    def needs_search(self, step: Step) -> Node:
        return self.clock.running

    def reject_overshoot(self, step: Step, new: list[Variable], accepted: Variable) -> None:
        """No step goes too far."""

    def search(self, step: Step) -> None:
        """Stores the step as a piece, or as the end of the last. One that is within the roundoff becomes a part of the next."""
        code, clock, latest = self.code, self.clock, self.latest
        is_kept = is_new = code.variable("is_kept", step.accepted & (step.end > latest.end + clock.roundoff))
        polynomials = {value: step.polynomial(observable) for value, observable in self.observed.items()}
        if self._joins:
            joins = self._joins.join(step, polynomials, is_kept & equal(self.echoes, 0), self.stored)
            is_new = code.variable("is_new", is_kept & ~joins)
            code.set({self.stored: self.stored - 1}, only=joins)
        values = {latest.end: step.end, latest.per_time: 1 / step.h, latest.echoes: self.echoes}
        for value, polynomial in polynomials.items():
            values |= zip(latest.polynomials[value].variables, polynomial, strict=True)
        code.set(values, only=is_new)
        # A lag that reaches past the end of the run needs no more pieces.
        unread = (
            where(x.first.end > clock.stop + clock.roundoff, 0, self.stored - x.taken)
            for x in self.windows.values()
        )
        is_full = is_kept & (aggregate_all(AT_LEAST, largest, unread) >= self._ring.capacity)
        with code.when(is_full):
            clock.fail(is_full, Cause.RING_IS_FULL)
        whole = Columns(latest.header.array, 0, len(latest.rows), None)
        self._ring.store(is_kept, self.stored, whole, whole)
        code.set({self.stored: self.stored + 1, self.echoes: ZERO}, only=is_kept)

    def end_step(self, step: Step) -> None:
        code, clock = self.code, self.clock
        lanes = code.variable("moves_on", step.accepted & clock.running)
        passed = code.variable("echoes_passed", ZERO)
        for window in self.windows.values():
            self._move_on(window, step.end, lanes, passed)
        code.assign({self.has_found_stop: passed > 0, self.echoes: at_least(self.echoes, passed - 1)})
        code.set(
            {clock.next_stop: clock.as_next_stop(step.end), clock.at_stop: ONE}, only=self.has_found_stop
        )

    def _move_on(self, window: Window, time: Node, lanes: Node, passed: Variable) -> None:
        """Moves a window on to this time. `passed` becomes the most echoes of any piece that it enters."""
        code, first, second = self.code, window.first, window.second
        with code.loop():
            lacks = code.variable("lacks_piece", lanes & ~window.has_second & (window.taken < self.stored))
            with code.when(lacks):
                self._ring.load(lacks, window.taken, self.latest.header, second.header)
                for value, columns in second.polynomials.items():
                    self._ring.load(lacks, window.taken, self.latest.polynomials[value], columns)
                loaded = {window.taken: window.taken + 1, second.end: second.end + window.lag}
                code.set(loaded | {window.has_second: ONE}, only=lacks)
            is_over = window.has_second & (first.end <= time + self.clock.roundoff)
            enters = code.variable("enters_piece", lanes & is_over)
            code.leave_unless(enters)
            code.assign({passed: at_least(passed, largest(where(enters, second.echoes, 0)))})
            moved: dict[Variable, Node] = dict(zip(first.variables, second.variables, strict=True))
            code.set(moved | {window.has_second: ZERO}, only=enters)
        code.assign({window.boundary: where(window.has_second & equal(second.echoes, 0), first.end, INF)})


class ShortLags(History):
    """Also takes steps that are longer than a short lag, which may be 0. Only a model's second kernel has this.

    Such a step reads x(t - lag) as x(t) + p(t - lag) - p(t), where p is the latest piece, continued. The difference is as
    small as the lag, and so is its error. That error is measured against the step's own interpolant, and limits the steps.
    """

    @staticmethod
    def recalled(latest: Piece, window: Window, value: Node) -> Node:
        change = where(window.back, latest.change(value, T, window.back), 0)
        return where(window.overlaps, value + change, window.recalled(value))

    def __init__(self, loop: StepLoop, delays: Delays) -> None:
        super().__init__(loop, delays)
        tolerance = loop.settings["tolerance"]
        self._tolerance = where(tolerance > 0, at_least(tolerance, _LEAST_TOLERANCE), _TOLERANCE)
        self._longest_overlap = self.code.variable("longest_overlap", ZERO)

    def check(self) -> None:
        """No lag is too short."""

    def longest_from(self, time: Node, lag: Node) -> Node:
        """A piece can be continued if it covers the lag, and nothing has jumped since."""
        plain, per_time = super().longest_from(time, lag), self.latest.per_time
        covers = (per_time > 0) & ((lag - self.clock.roundoff) * per_time <= 1) & equal(self.echoes, 0)
        overlapping = at_least(plain, at_most(self._longest_overlap, 2 / per_time))
        return where(self.is_short[lag] & covers, overlapping, plain)

    def before_step(self, time: Node, h: Node) -> None:
        super().before_step(time, h)
        for lag, window in self.windows.items():
            is_longer = h > super().longest_from(time, lag) + self.clock.roundoff
            self.code.assign({window.overlaps: is_longer | ~window.back})

    def reject_overshoot(self, step: Step, new: list[Variable], accepted: Variable) -> None:
        shares = []
        for window in self.windows.values():
            for value in window.first.polynomials:
                observable = self.observed[value]
                polynomial = step.polynomial(observable)
                found = value_at(polynomial, 1 - window.back / step.h) - value_at(polynomial, ONE)
                error = abs(found - self.latest.change(value, step.end, window.back))
                size = abs(observable.before.value) + abs(observable.after.value) + NEAR_UNDERFLOW
                shares.append(where(window.overlaps & window.back, error / (self._tolerance * size), 0))
        share = self.code.variable("overlap_error", aggregate_all(AT_LEAST, largest, shares))
        factor = where(share < 256, at_most(0.8 / SQRT(SQRT(SQRT(share))), 2), 0.3)
        self.code.set({self._longest_overlap: factor * step.h, accepted: ~(share > 1)}, only=accepted)

    def end_step(self, step: Step) -> None:
        super().end_step(step)
        self.code.assign({window.overlaps: ~window.back for window in self.windows.values()})
