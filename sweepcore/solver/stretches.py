"""Cuts a segment short where a pulse lies ahead, and limits the steps across the pulse itself."""

from sweepcore.codegen.nodes import at_least, at_most
from sweepcore.language.graph import INF, Node, Value, where
from sweepcore.language.pulses import FROM, TO, TimeScales
from sweepcore.solver.system import System

# A stretch that needs short steps is no longer than so many of its time scales.
_SCALES_A_STRETCH = 8
# Bounds never close in on a pole, so a stretch of so many roundoffs is stepped whatever they say.
_SHORTEST_STRETCH = 1024


class Stretches:
    """`longest_step` is the limit in the present segment, and `is_limited` whether that is below the method's own."""

    def __init__(self, system: System, scales: TimeScales) -> None:
        self._system, self._scales = system, scales
        self.longest_step, self._last = (
            system.code.variable(name, INF) for name in ("pulse_step", "stretch")
        )
        self.is_limited = self.longest_step < INF
        self.is_cut = system.code.variable("cut_short", 0)

    def cut(self, step: Node, resolution: Value) -> None:
        """Once the next stop is known: brings it forward until steps of this length, or few shorter ones, miss nothing.

        A step may span `resolution` time scales.
        """
        system, code, clock = self._system, self._system.code, self._system.clock
        code.set({self.longest_step: INF, self.is_cut: 0})
        here = clock.at_stop & clock.running
        (rest,) = system.at([self._scales.rest], clock.t)
        pending = code.variable("pulse_ahead", here & (resolution * rest < step))
        with code.when(pending):
            whole = clock.next_stop - clock.t
            length = code.variable("stretch_length", where(whole > 8 * self._last, 4 * self._last, whole))
            ends: dict[Node, Node] = {FROM: clock.segment_start, TO: clock.t + length - 2 * clock.roundoff}
            with code.loop():
                (found,) = code.substitute(system.at([self._scales.stretch], clock.t), ends)
                scale = code.variable("time_scale", found)
                is_short = length <= at_least(_SCALES_A_STRETCH * scale, _SHORTEST_STRETCH * clock.roundoff)
                limit = resolution * at_least(scale, length / _SCALES_A_STRETCH)
                harmless = resolution * scale >= step
                code.set(
                    {
                        self.longest_step: where(harmless, INF, limit),
                        pending: ~(harmless | is_short),
                        length: where(harmless | is_short, length, 0.5 * length),
                    },
                    only=pending,
                )
                code.leave_unless(pending)
            cut = length < whole
            code.set(
                {
                    self.is_cut: cut,
                    clock.next_stop: where(cut, clock.t + length, clock.next_stop),
                    self._last: where(cut, length, at_least(self._last, length)),
                },
                only=here,
            )

    def limited(self, step: Node) -> Node:
        """A step, shortened if a pulse needs that."""
        return at_most(step, self.longest_step)
