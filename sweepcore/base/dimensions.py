"""The dimensions that sweepcore adds to a result, besides the sweep's axes, patches and groups.

To add one, write its record here and list it in DIMENSIONS. A computation gives its labels with each result along it
(`planner.requests.ResultTraits`), and the planner puts them in `Plan.labels`. The result's coordinate, its size and its
column in an exported table follow from the record and the labels.
"""

from typing import NamedTuple


class Dimension(NamedTuple):
    """One dimension of a result.

    Attributes:
        name: The name of the dimension and of its coordinate.
        description: What messages call its labels.
        kind: The coordinate's attribute `kind`, by which readers tell it from an axis or a group of the same name.
            A dimension without one has a reserved name, which no group may take. A new dimension must have a
            kind, since a user's model may already use its name.
        precedes_patches: Whether its column in an exported table stands before those of patches and groups.
    """

    name: str
    description: str
    kind: str = ""
    precedes_patches: bool = False


TIME = Dimension("time", "the saved times")
CYCLE = Dimension("cycle", "the cycles", kind="cycle")
BRANCH = Dimension("branch", "the equilibria in a box", kind="branch")
QUANTILE = Dimension("quantile", "the summaries' quantiles")
FACTOR = Dimension("factor", "the sampled parameters", precedes_patches=True)

DIMENSIONS = (TIME, CYCLE, BRANCH, QUANTILE, FACTOR)
RESERVED_NAMES = tuple(dimension.name for dimension in DIMENSIONS if not dimension.kind)
