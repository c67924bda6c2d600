"""Where the patches lie, and the distances between them."""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

from sweepcore.base.annotations import Holds
from sweepcore.base.errors import Place
from sweepcore.base.files import is_file
from sweepcore.base.schema import Schema, validate
from sweepcore.language.checks import Check
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.functions import ATAN, COS, SIN, SQRT
from sweepcore.language.graph import Node, broadcast, finite, fixed_array, is_fixed, maximum
from sweepcore.language.products import as_columns, as_rows
from sweepcore.language.spaces import Space, covers, describe_space
from sweepcore.network.patches import Bind

# The Earth's mean radius in km (Moritz, 2000, Geodetic Reference System 1980).
_RADIUS = 6371.0088
_PerPatch = Annotated[Any, Holds(per_patch=True)]
_PAIRS = "give x and y, or else longitude and latitude in degrees."


class CoordinatesTable(Schema):
    """The keys of network.coordinates."""

    hints: ClassVar = {
        **dict.fromkeys(("lon", "long", "lng"), "Write 'longitude'."),
        "lat": "Write 'latitude'.",
        "file": 'Name each column: x = { file = "…", column = "…" }, and y likewise.',
    }
    x: _PerPatch = None
    y: _PerPatch = None
    longitude: _PerPatch = None
    latitude: _PerPatch = None


class Coordinates(NamedTuple):
    """Each patch's place to the `east` and to the `north`. If they are `on_globe`, those are degrees."""

    east: Node
    north: Node
    on_globe: bool

    def distances(self) -> Node:
        """The matrix of straight distances, or of those along great circles by the haversine formula."""
        assert self.east.space
        (patch,) = self.east.space.dims
        east, north = (as_rows(x, patch) - as_columns(x, patch) for x in (self.east, self.north))
        distances = SQRT(east * east + north * north)
        if self.on_globe:
            across, up, cosine = (
                SIN(math.pi / 360 * east),
                SIN(math.pi / 360 * north),
                COS(math.pi / 180 * self.north),
            )
            share = up * up + as_rows(cosine, patch) * as_columns(cosine, patch) * (across * across)
            distances = 2 * _RADIUS * ATAN(SQRT(share / maximum(1 - share, 0)))
        assert distances.space
        return (
            fixed_array(Evaluator({})(distances).ravel(), distances.space)
            if is_fixed(distances)
            else distances
        )


def bind_coordinates(raw: object, place: Place, space: Space, bind: Bind) -> tuple[Coordinates, list[Check]]:
    """The coordinates of the patches of a `space`, and their checks."""
    table = validate(CoordinatesTable, raw, place)
    keys = [key for key, value in table if value is not None]
    if keys not in (["x", "y"], ["longitude", "latitude"]):
        raise place.error(_PAIRS)
    values, checks = [], []
    for key in keys:
        written = getattr(table, key)
        value = broadcast(bind(written, place / key), space)
        if isinstance(written, dict) and not is_file(written) and len(written) < space.size:
            raise (place / key).error(
                f"this has {len(written)} of the {space.size} patches. Give all of them."
            )
        if not covers(space, value.space):
            raise (place / key).error(
                f"this is {describe_space(value.space)}, but must be one value for each patch."
            )
        holds, remedy = finite(value), "Give a finite number."
        if most := {"longitude": 360, "latitude": 90}.get(key):
            holds = abs(value) <= most
            remedy = (
                f"It must be in degrees, from -{most} to {most}. For metres or a map's grid, use x and y."
            )
        values.append(value)
        checks.append(Check(holds, place / key, f"the {key} is {{}}", remedy, (value,)))
    return Coordinates(values[0], values[1], "latitude" in keys), checks
