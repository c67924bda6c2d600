"""How time enters a loop of equal steps that keeps no clock.

It usually enters through linear terms, such as a connectivity that falls evenly. Each is then one multiplication away from
its value at the segment's end.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sweepcore.codegen.nodes import LEADING, Variable
from sweepcore.language import operations as op
from sweepcore.language.graph import ZERO, Node, T, call, is_autonomous, is_of_time_alone
from sweepcore.language.traverse import substitute, walk
from sweepcore.solver.system import System

# More terms than this would only be moved to memory and back.
_MOST_AHEAD = 4


class _Ramp(NamedTuple):
    """Something linear in t: its slope, its value at the segment's end, and its change in one step."""

    slope: Node
    last: Variable
    rise: Variable


class Ramps:
    """The linear terms of a system. A compact kernel's rates take t itself."""

    def __init__(self, system: System) -> None:
        code, linear = system.code, system.clock.linear
        self._system = system
        self._ramps: dict[Node, _Ramp] = {}
        for node in [T] if code.layout.compact else walk(system.stepped(), linear):
            if not is_autonomous(node) and (form := linear(node)):
                name = code.names.get(node, "ramp")
                last, rise = (code.variable(f"{name}_{part}", ZERO, node.space) for part in ("last", "rise"))
                self._ramps[node] = _Ramp(form.slope, last, rise)
        self.variables = [x for ramp in self._ramps.values() for x in (ramp.last, ramp.rise)]

    def for_segment(self, h: Node) -> dict[Variable, Node]:
        """What to assign for a segment with steps of this length."""
        values = {}
        for node, ramp in self._ramps.items():
            values[ramp.last] = substitute([node], {T: self._system.clock.segment_end})[0]
            values[ramp.rise] = ramp.slope * h
        return values

    def at(self, share: float, to_go: Node) -> dict[Node, Node]:
        """Each term's value at a share of the step after which so many are `to_go`."""
        end = {node: ramp.last - ramp.rise * to_go for node, ramp in self._ramps.items()}
        if share == 1:
            return end
        return {node: end[node] - (1 - share) * ramp.rise for node, ramp in self._ramps.items()}

    def slow_terms(self) -> list[Node]:
        """The largest parts of the rates that follow time alone and end in a division or a function."""

        def is_slow(node: Node) -> bool:
            is_long = node.operation is op.DIVIDE or bool(node.operation and node.operation.cost > 1)
            return is_long and is_of_time_alone(node) and not node.space and node not in self._ramps

        parts = walk(self._system.quick_rates, lambda node: is_slow(node) or node in self._ramps)
        return list(filter(is_slow, parts))


class StepAhead:
    """Computes the slow terms in time one step before they are needed, so that no step begins by waiting for them.

    That changes no bit: a division or a function is never fused with what uses it. Create this just before the loop.
    """

    def __init__(
        self,
        system: System,
        ramps: Ramps,
        shares: Collection[float],
        to_go: Node,
        shared: Mapping[Node, Node],
    ) -> None:
        """Stages lie at the `shares`, and `to_go` steps follow the first. `shared` nodes stand in place of others."""
        self._system, self._ramps, self._shared = system, ramps, shared
        layout = system.code.layout
        terms = ramps.slow_terms() if layout.registers > 1 and not (layout.compact or layout.matrices) else []
        self._variables = {
            share: {term: system.code.declare("ahead") for term in terms[:_MOST_AHEAD]} for share in shares
        }
        system.code.assign(self.values(to_go))

    def values(self, to_go: Node) -> dict[Variable, Node]:
        """What to assign for the step after which so many are `to_go`."""
        found: dict[Variable, Node] = {}
        for share, variables in self._variables.items():
            values = self._system.at(variables, self._ramps.at(share, to_go))
            found |= zip(variables.values(), self._system.code.substitute(values, self._shared), strict=True)
        return found

    def at(self, share: float) -> dict[Node, Node]:
        """Each term's value at a share of the present step."""
        return {term: call(LEADING, x) if self._shared else x for term, x in self._variables[share].items()}
