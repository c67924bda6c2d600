"""The outer loop of a kernel whose lanes each take one point after another, in place of a loop over the tiles."""

from collections.abc import Mapping

from sweepcore.backend.source import FIRST_ARRAY_SLOT
from sweepcore.codegen.nodes import Variable
from sweepcore.language.graph import Node, Value, where

# The lanes that have just got a point, and those whose point's results have yet to be copied out.
FRESH, BUSY = (Variable(name, (name,), None) for name in ("fresh", "busy"))
# Set in any lane when it is time to leave the step loop for new points.
IS_DUE = Variable("refill_is_due", ("refill_is_due",), None)
# How many rows `backend.routines.refill` keeps its notes in.
NOTE_ROWS = 3


class Refilling:
    """Writes the loop's head. `notes` names the rows for the routine, and a tile's inputs follow its `result_rows`."""

    def __init__(self, notes: str, result_rows: int) -> None:
        self._notes, self._result_rows = notes, result_rows
        self._masked: list[str] = []

    def in_fresh_lanes(self, values: Mapping[Variable, Value]) -> dict[Variable, Node]:
        """An assignment of first values that leaves the other lanes alone."""
        self._masked += [text for x in values for text in x.texts if text.isidentifier()]
        return {old: where(FRESH, new, old) for old, new in values.items()}

    def loop_head(self) -> list[str]:
        """The lines up to a pass's own. A masked assignment reads its variable, so each gets some value first."""
        notes, tiles = self._notes, f"rows(table, {FIRST_ARRAY_SLOT}), rows(table, {FIRST_ARRAY_SLOT}, tile)"
        return [
            "tile = tiles",
            *(f"{name} = 0.0" for name in dict.fromkeys(["busy", f"{notes}[2]", *self._masked])),
            f"{notes}[1] = -1.0",
            "while True:",
            f"    {notes}[0] = ~busy",
            f"    refill({tiles}, tiles, {self._result_rows}, {notes})",
            f"    fresh = {notes}[0]",
            "    busy = busy | fresh",
            "    refill_is_due = 0.0",
            "    if none(busy): break",
        ]
