"""The [network] table and its files, read once: the patches, and which are linked to which."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from sweepcore.base import limits
from sweepcore.base.annotations import NAMES, Holds
from sweepcore.base.errors import Place, brief
from sweepcore.base.files import is_file
from sweepcore.base.labels import counting
from sweepcore.base.schema import Schema, is_number, validate
from sweepcore.language.couplings import Matrix
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space, simple_space
from sweepcore.network.coordinates import CoordinatesTable
from sweepcore.network.labelled_matrix import in_order
from sweepcore.network.matrix_file import Edges, MatrixFile, likely_labels, read_edges, square_labels
from sweepcore.network.patches import ColumnFile, Patches, column_sheet, labelled_column
from sweepcore.tables.labelset import one_for_each
from sweepcore.tables.reader import Reader

_ONE_MATRIX = "give either residence (shares of time) or commuters (head counts)."


class NetworkTable(Schema):
    """The keys of [network]."""

    population: Annotated[Any, Holds(per_patch=True)]
    patches: Annotated[list[Any] | None, NAMES] = None
    residence: Annotated[Any, Holds(matrix=True)] = None
    commuters: Annotated[Any, Holds(matrix=True)] = None
    coordinates: Annotated[Any, Holds(schema=CoordinatesTable)] = None
    remainder: Literal["home"] | None = None
    travel: Annotated[Any, Holds(per_patch=True)] = 1
    contact: Annotated[Any, Holds(per_patch=True, matrix=True)] = 1


NETWORK = Holds(schema=NetworkTable)
MATRIX_KEYS = [key for key in NETWORK.fields if NETWORK.at(key).matrix]


def sparse(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """A CSR array from its entries. `values` may be one number for all."""
    from scipy.sparse import csr_array

    return csr_array((np.broadcast_to(values, np.shape(rows)).astype(float), (rows, columns)), shape=shape)


class Network:
    """The patches, and a matrix whose entries are `values` at (`origins`, `destinations`), with the whole diagonal.

    Where an entry is an expression, its text is in `written` and its value here is 0. The values are shares of time,
    unless they are `counts` of commuters. `first_rows` has the row of the `file` at which each origin first stands.
    """

    def __init__(self, raw: object, place: Place, reader: Reader, groups: int = 1) -> None:
        """`groups` is how many classes each patch is divided into."""
        self.table = table = validate(NetworkTable, raw, place)
        self.place = place
        if table.residence is not None and table.commuters is not None:
            raise place.error(_ONE_MATRIX)
        self.has_travel = table.residence is not None or table.commuters is not None
        if table.model_fields_set & {"remainder", "travel", "contact"}:
            self.require_travel()
        self.counts = table.commuters is not None
        matrix = table.commuters if self.counts else table.residence
        self.matrix_place = place / ("commuters" if self.counts else "residence")
        source = validate(MatrixFile, matrix, self.matrix_place) if isinstance(matrix, dict) else None
        self.file = source.file if source else ""
        sheet = reader.sheet(source, self.matrix_place) if source else None
        likely = likely_labels(sheet) if source and sheet and source.index_from is None else set()
        patches = self._patches(reader, likely, square_labels(sheet) if sheet else set(), matrix)
        self.patches = Patches(patches.labels, groups=groups)
        self.written: dict[tuple[int, int], object] = {}
        if source and sheet:
            edges = read_edges(sheet, source, self.patches, self.matrix_place)
        elif not self.has_travel:
            home = np.arange(len(patches))
            edges = Edges(home, home, np.ones(len(home)), home + 1)
        else:
            edges = self._inline(in_order(matrix, self.patches, self.matrix_place))
        self._gather(edges)
        if self.counts and 0 < self.values.max() < 1:
            reader.notes.append(
                "Every count in network.commuters is below 1. Shares of time belong in residence."
            )
        self.contact_table = self._contact_table()

    def require_travel(self) -> None:
        """Refuses patches without a matrix. They need none if the model has its own, for dispersal."""
        if not self.has_travel:
            raise self.place.error(_ONE_MATRIX)

    def _patches(self, reader: Reader, likely: set[str], certain: set[str], matrix: object) -> Patches:
        """The patches. A matrix's file gives `likely` or `certain` names, which help to read the population's."""
        population, place = self.table.population, self.place / "population"
        if self.table.patches:
            return Patches.named(self.table.patches, self.place / "patches")
        if is_file(population):
            source = validate(ColumnFile, population, place)
            sheet = column_sheet(source, place, reader, certain)
            if len(sheet.header) == 1:
                return Patches(counting(len(sheet), 1))
            label, _ = labelled_column(sheet, source, place, likely, signed=False)
            patches = Patches(list(dict.fromkeys(sheet.factor(label).labels)))
            one_for_each(sheet, [patches], [patches.found_in(sheet, label)])
            return patches
        if isinstance(population, dict) and population:
            return Patches.named(list(population), place)
        sized = population if isinstance(population, list) else matrix
        if not isinstance(sized, list) or not sized:
            raise place.error(
                "cannot tell which patches there are. Give a list or a file here, or network.patches."
            )
        return Patches(counting(len(sized), 1))

    def _inline(self, matrix: object) -> Edges:
        count, place = len(self.patches), self.matrix_place
        if not isinstance(matrix, list) or len(matrix) != count:
            raise place.error(
                f'found {brief(matrix)}, but this must be {count} rows of {count}, or {{ file = "…" }}.'
            )
        values = np.zeros((count, count))
        for i, row in enumerate(matrix):
            if not isinstance(row, list) or len(row) != count:
                raise (place / i).error(
                    f"found {brief(row)}, but a row has {count} entries, one for each patch."
                )
            if set(map(type, row)) <= {int, float}:
                values[i] = row
                continue
            values[i] = [entry if is_number(entry) else 0 for entry in row]
            self.written.update({(i, j): entry for j, entry in enumerate(row) if not is_number(entry)})
        if wrong := np.argwhere(~(np.isfinite(values) & (values >= 0))).tolist():
            i, j = wrong[0]
            raise (place / i / j).error(f"found {values[i, j]:g}. Write a number, 0 or more.")
        origins, destinations = np.nonzero(values)
        return Edges(origins, destinations, values[origins, destinations], origins + 1)

    def _gather(self, edges: Edges) -> None:
        """Sorts the edges, adds up those that repeat, and drops zeros off the diagonal."""
        count = len(self.patches)
        linked = edges.values > 0
        keys = (edges.origins * count + edges.destinations)[linked]
        always = np.array([*range(0, count**2, count + 1), *(i * count + j for i, j in self.written)])
        # Asking for the index makes NumPy use its stable sort, which is quick on edges that are already in order.
        entries, _, position = np.unique(np.append(keys, always), return_index=True, return_inverse=True)
        self.origins, self.destinations = np.divmod(entries, count)
        self.values = np.bincount(position[: len(keys)], edges.values[linked], len(entries)).astype(float)
        self.at_home = self.origins == self.destinations
        self.first_rows = np.zeros(count)
        self.first_rows[edges.origins[::-1]] = edges.rows[::-1]

    def _contact_table(self) -> Array | None:
        raw, place = self.table.contact, self.place / "contact"
        count = len(self.patches)
        if not (isinstance(raw, list) and any(isinstance(row, list) for row in raw)):
            return None
        raw = in_order(raw, self.patches, place)
        if count > limits.MAX_CONTACT_TABLE_PATCHES:
            raise place.error(
                f"there are {count} patches, and a full table is limited to {limits.MAX_CONTACT_TABLE_PATCHES}. "
                "Give one weight for each place."
            )
        table = np.array(raw, object)
        if table.shape != (count,) * 3 or not all(is_number(x) and 0 <= x < np.inf for x in table.flat):
            raise place.error(
                f"a full table is {count} × {count} × {count} numbers, 0 or more, as [i][j][k]."
            )
        return table.astype(float)

    @property
    def by_entry(self) -> bool:
        """Whether each entry is a value of its own in a kernel. Otherwise all points share one matrix."""
        return bool(self.written) or self.contact_table is not None or self.patches.space.tiny

    @cached_property
    def entries(self) -> Space:
        """The space of the matrix's entries."""
        return simple_space("#entry", len(self.values), tiny=self.patches.space.tiny)

    @cached_property
    def selectors(self) -> dict[str, Matrix]:
        """Maps from patches to the entries that start or end there, and the sums that go back."""
        maps = {}
        for name, ends in (("origin", self.origins), ("destination", self.destinations)):
            pick = sparse(1, np.arange(len(ends)), ends, (len(ends), self.patches.space.size))
            maps[f"from_{name}"] = Matrix(pick, self.entries, self.patches.space)
            maps[f"to_{name}"] = Matrix(pick.T.tocsr(), self.patches.space, self.entries)
        return maps

    @cached_property
    def away(self) -> Matrix:
        """The matrix without its diagonal."""
        space, off = self.patches.space, ~self.at_home
        matrix = sparse(self.values[off], self.origins[off], self.destinations[off], (space.size,) * 2)
        return Matrix(matrix, space, space)

    @cached_property
    def away_transposed(self) -> Matrix:
        return Matrix(self.away.csr.T.tocsr(), self.patches.space, self.patches.space)

    @cached_property
    def meetings(self) -> Matrix:
        """contact[i, j, k], as a map from the entry (j, k) to the entry (i, k)."""
        assert self.contact_table is not None
        a, b = np.nonzero(self.destinations[:, None] == self.destinations)
        weights = self.contact_table[self.origins[a], self.origins[b], self.destinations[a]]
        return Matrix(sparse(weights, a, b, (self.entries.size,) * 2), self.entries, self.entries)

    def connected_parts(self, at_home: Array) -> tuple[Matrix, Matrix]:
        """The sum over each connected component of the patches, whose residents are linked by meetings, and the map back."""
        from scipy.sparse.csgraph import connected_components

        space = self.patches.space
        visits = np.where(self.at_home, at_home[self.origins], True)
        graph = sparse(1, self.origins[visits], space.size + self.destinations[visits], (2 * space.size,) * 2)
        count, component = connected_components(graph, directed=False)
        linked = simple_space("#linked", count)
        member = sparse(1, component[: space.size], np.arange(space.size), (count, space.size))
        return Matrix(member, linked, space), Matrix(member.T.tocsr(), space, linked)
