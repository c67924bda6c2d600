"""What a result keeps of its patches, so that a map can be drawn from it alone."""

import json
from typing import Any, NamedTuple

import numpy as np

from sweepcore.inputs.grid import Grid
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node
from sweepcore.language.operations import Array
from sweepcore.network.coordinates import Coordinates
from sweepcore.network.network import Network

# The most patches in a map: without coordinates, with them, and with the links of a model's own matrix.
MOST_LAID_OUT, MOST_PLACED, _MOST_LINKED = 200, 20_000, 1000
# Of a large or a full matrix, only so many links are kept, and none that is weaker than this share of the strongest.
_MOST_LINKS, _WEAKEST = 3000, 0.05
# A matrix that differs between points is taken at so many of them.
_POINTS = 3


class PatchMap(NamedTuple):
    """A network with any `coordinates`. If it has no travel, its links may be those of the `matrix` with this `name`."""

    network: Network
    coordinates: Coordinates | None
    matrix: Node | None
    name: str

    def attributes(self, grid: Grid) -> dict[str, Any]:
        """The attributes of a coordinate that has the patches' names. Positions are those at the grid's first point."""
        names = self.network.patches.labels
        if len(names) > (MOST_PLACED if self.coordinates else MOST_LAID_OUT):
            return {}
        points = [grid.point(int(i)) for i in np.linspace(0, grid.size - 1, _POINTS)]
        evaluate = Evaluator(grid.scattered(np.array(points, int).T))
        origins, destinations, weights = self._links(evaluate)
        links = zip(origins.tolist(), destinations.tolist(), weights.tolist(), strict=True)
        attrs = {
            "links": json.dumps([(names[i], names[j], float(f"{w:.4g}")) for i, j, w in links if i != j])
        }
        if self.matrix is not None:
            attrs["links_of"] = self.name
        if self.coordinates:
            east, north = (evaluate(x)[:, 0, 0].tolist() for x in self.coordinates[:2])
            key = "degrees" if self.coordinates.on_globe else "positions"
            attrs[key] = json.dumps(dict(zip(names, zip(east, north, strict=True), strict=True)))
        return attrs

    def _links(self, evaluate: Evaluator) -> tuple[Array, Array, Array]:
        """The two patches of each link, and its weight. A model's own matrix gives each pair the greater of its entries."""
        network, count = self.network, len(self.network.patches)
        links = network.origins, network.destinations, network.values
        if self.matrix is not None and count <= _MOST_LINKED:
            sizes = np.nan_to_num(abs(evaluate(self.matrix)), posinf=0).max(axis=(1, 2)).reshape(count, count)
            ends = np.triu_indices(count, 1)
            links = *ends, np.maximum(sizes, sizes.T)[ends]
        elif count <= MOST_LAID_OUT:
            return links
        weights = np.where(links[0] == links[1], 0, links[2])
        strongest = np.argsort(-weights, kind="stable")[:_MOST_LINKS]
        kept = np.sort(strongest[weights[strongest] > _WEAKEST * weights.max(initial=0)])
        return links[0][kept], links[1][kept], weights[kept]
