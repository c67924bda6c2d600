"""The keys of one entry of [thresholds]."""

from typing import Annotated, Literal

from sweepcore.base.annotations import EXPRESSION
from sweepcore.base.schema import Schema


class ThresholdTable(Schema):
    """Asks for the first or the last `change` in the condition `where`, `along` an axis."""

    along: str
    where: Annotated[str, EXPRESSION]
    change: Literal["first", "last"] = "first"
