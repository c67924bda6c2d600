"""Joins a short piece of the past to the step that follows it, in a model with several lags.

A short piece cuts a step short at each lag, and each such step is a short piece in turn. With one lag that does no harm.
With many, the short pieces would multiply until all steps were as short as the shortest.
"""

import math

from sweepcore.codegen.nodes import AT_MOST, Variable, at_least
from sweepcore.codegen.writer import Writer
from sweepcore.language.couplings import aggregate_all, smallest
from sweepcore.language.graph import ZERO, Node, equal, where
from sweepcore.solver.interpolant import Polynomial, Step, through, value_at
from sweepcore.solver.mechanisms.history_window import Windows
from sweepcore.solver.problem import NEAR_UNDERFLOW

# The relative error that a join may make: as a share of the tolerance, and at the least. Without a tolerance, the error
# falls with dt as the method's own does, and the limit only keeps a join from blurring the moment when a value leaves 0.
_SHARE_OF_TOLERANCE, _LEAST_ERROR, _ERROR_WITHOUT_TOLERANCE = 0.25, 1e-14, 1e-3


class Joins:
    """Makes the joins. `wanted` is the length that the present step would have had, without the lags."""

    def __init__(self, code: Writer, windows: Windows, tolerance: Node) -> None:
        self._code, self._latest, self._windows = code, windows.latest, windows.by_lag.values()
        self.wanted = code.variable("step_wanted", ZERO)
        allowed = at_least(_SHARE_OF_TOLERANCE * tolerance, _LEAST_ERROR)
        self._allowed = where(tolerance > 0, allowed, _ERROR_WITHOUT_TOLERANCE)
        # Chebyshev's points, which include both ends.
        self._points = [math.sin(math.pi / 2 * k / (windows.terms - 1)) ** 2 for k in range(windows.terms)]

    def _joined(self, old: Polynomial, new: Polynomial, share: Node) -> tuple[Polynomial, Node]:
        """One polynomial for two, of which the `old` covers this `share`, and whether it is close enough to both."""
        per_old, per_new = 1 / share, 1 / (1 - share)
        values = [
            where(share > x, value_at(old, x * per_old), value_at(new, 1 - (1 - x) * per_new))
            for x in self._points
        ]
        joined = through(self._points, values)
        tests = {0.5 * share: value_at(old, 0.5), share: new[0], 0.5 + 0.5 * share: value_at(new, 0.5)}
        fits = (
            abs(value_at(joined, x) - y) <= self._allowed * (abs(y) + NEAR_UNDERFLOW)
            for x, y in tests.items()
        )
        return joined, aggregate_all(AT_MOST, smallest, fits)

    def join(self, step: Step, polynomials: dict[Node, Polynomial], may_join: Node, stored: Node) -> Node:
        """Extends the latest piece over a step that has these `polynomials`, where it is short. Returns those lanes.

        `stored` is the number of pieces so far.
        """
        code, latest = self._code, self._latest
        joins = code.variable("joins", may_join & (latest.per_time * self.wanted > 2))
        with code.when(joins):
            length = 1 / latest.per_time + (step.end - latest.end)
            values: dict[Variable, Node] = {latest.end: step.end, latest.per_time: 1 / length}
            fits: Node = joins
            for value, new in polynomials.items():
                old = latest.polynomials[value].variables
                joined, is_close = self._joined([*old], new, 1 / (latest.per_time * length))
                values |= zip(old, joined, strict=True)
                fits &= is_close
            code.set({old: where(fits, new, old) for old, new in values.items()} | {joins: fits})
            self._refresh(joins, stored)
        return joins

    def _refresh(self, joins: Node, stored: Node) -> None:
        """Brings up to date the copies of the latest piece that short lags have taken."""
        code, latest = self._code, self._latest
        for window in self._windows:
            has_copy = code.variable("has_copy", joins & equal(window.taken, stored))
            with code.when(has_copy):
                for piece, is_copy in (
                    (window.first, ~window.has_second),
                    (window.second, window.has_second),
                ):
                    values = {piece.end: latest.end + window.lag, piece.per_time: latest.per_time}
                    for value, columns in piece.polynomials.items():
                        values |= zip(columns.variables, latest.polynomials[value].variables, strict=True)
                    code.set(values, only=has_copy & is_copy)
