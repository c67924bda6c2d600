"""A value that is declared `by` some dimensions, from a number, an expression, lists, tables by label or a file."""

import contextlib
from dataclasses import dataclass

import numpy as np

from sweepcore.base.errors import InputError, Place, counted
from sweepcore.base.files import is_file
from sweepcore.base.labels import ByGroup, Labelled, normalised_label
from sweepcore.base.schema import is_number
from sweepcore.groups.dimensions import Dimensions
from sweepcore.groups.files import Dims, read_by_group
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import FixedMatrix, Node, Stack, broadcast, fixed_array
from sweepcore.language.operations import Array
from sweepcore.language.spaces import (
    Dim,
    Space,
    covers,
    crossed,
    describe_space,
    dims_of,
    is_square,
    shape_of,
)
from sweepcore.language.syntax import Expression
from sweepcore.network.patches import Bind
from sweepcore.tables.reader import Reader


def _fixed(values: Array, dims: Dims) -> Node:
    """The node for numbers that are laid out along these dimensions, in this order."""
    from scipy.sparse import csr_array

    if is_square(dims):
        return FixedMatrix(csr_array(values, dtype=float), dims[0])
    order = sorted(range(len(dims)), key=dims.__getitem__)
    return fixed_array(values.transpose(order).ravel(), Space(tuple(sorted(dims))))


def _has_one_side(node: Node, dims: Dims) -> bool:
    """Whether a node has a matrix's dimension only once, so that it could be meant for the rows or the columns."""
    own = dims_of(node.space)
    return any(dim.column in dims and dim.column not in own for dim in own)


def check_fits_state(node: Node, name: str, space: Space | None, expression: Expression) -> Node:
    """An expression's graph, unless its shape does not fit the state of this name and space."""
    extra = [dim.name for dim in dims_of(node.space) if dim not in dims_of(space)]
    if not extra and not _has_one_side(node, dims_of(space)):
        return node
    hint = "Make it a matrix too."
    if extra:
        hint = f"Add it up with sum(…, {extra[0]}), pick one label, or add {extra[0]} to the by of {name}."
    raise expression.error(
        f"this is {describe_space(node.space)}, but {name} is {describe_space(space)}. {hint}"
    )


def _depth(raw: object) -> int:
    """How deeply lists and tables nest in a value."""
    items = list(raw.values()) if isinstance(raw, dict) else raw if isinstance(raw, list) else []
    inner = (_depth(item) for item in items if isinstance(item, list | dict))
    return 1 + max(inner, default=0) if items else 0


@dataclass(frozen=True)
class ValueReader:
    """Reads values by groups. `bind` gives the graph of one number or expression."""

    dimensions: Dimensions
    reader: Reader
    bind: Bind

    def read(self, raw: object, dims: Dims, place: Place) -> Node:
        """The value, with at least these dimensions. On a network it may differ between patches too."""
        spare = tuple(dim for dim in dims_of(self.dimensions.everywhere) if dim not in dims)
        if is_file(raw):
            return _fixed(*read_by_group(raw, dims, spare, self.dimensions, self.reader, place))
        node = broadcast(self._part(raw, dims, spare, place), crossed(dims))
        if isinstance(raw, list | dict) and node.args and node.space and not node.depends:
            return _fixed(Evaluator({})(node).reshape(shape_of(node.space)), node.space.dims)
        return node

    def _part(self, raw: object, dims: Dims, spare: Dims, place: Place) -> Node:
        """What is left of a value once some dimensions have been taken. It may still have the `spare` ones."""
        if isinstance(raw, dict):
            return self._table(raw, dims, spare, place)
        if isinstance(raw, list) and _depth(raw) > len(dims):
            return self._list(raw, spare + dims, (), place)
        if isinstance(raw, list):
            return self._list(raw, dims, spare, place)
        node = self.bind(raw, place)
        if _has_one_side(node, dims) or not covers(crossed(dims + spare), node.space):
            raise self._misfit(f"{raw} is {describe_space(node.space)}", dims, place)
        return node

    def _misfit(self, found: str, dims: Dims, place: Place) -> InputError:
        wanted = describe_space(Space(dims)) if dims else "one value"
        if found.endswith(wanted):
            return place.error(f"{found}, but this is a row of a matrix. Write it as a list or a table.")
        return place.error(
            f"{found}, but this must be {wanted}. Mend it, or change the dimensions in its by."
        )

    def _check_name(self, name: str, dim: Dim, place: Place) -> None:
        """Refuses the side of a labelled object that is named after one dimension, and would be read along another."""
        if name != dim.name and name in self.dimensions.dims:
            raise place.error(
                f"this runs along {name}, but it would be read along {dim.name}. Give it both dimensions, or mend its name."
            )

    def _list(self, raw: list[object], dims: Dims, spare: Dims, place: Place) -> Node:
        if isinstance(raw, Labelled) and dims:
            self._check_name(raw.dimensions[0].name, dims[0], place)
            if raw.dimensions[0].keys:
                self.dimensions.labels[dims[0].name].check_default_index(place)
        with contextlib.suppress(ValueError):
            # Rows of unlike lengths, and whatever is not a number, are named below.
            values = np.array(raw)
            is_plain = values.dtype.kind in "if" and (values.ndim > 1 or all(map(is_number, raw)))
            if is_plain and values.shape == tuple(dim.size for dim in dims) and not np.isnan(values).any():
                return _fixed(values, dims)
        if not dims or len(raw) != dims[0].size or (dims[1:] and any(map(is_number, raw))):
            inner = f" of {len(raw[0])}" if _depth(raw) > 1 and isinstance(raw[0], list) else ""
            raise self._misfit(f"found {counted(len(raw), 'row' if inner else 'value')}{inner}", dims, place)
        parts = [self._part(item, dims[1:], spare, place / i) for i, item in enumerate(raw)]
        for i, part in enumerate(parts):
            if dims[0].column in dims[1:] and dims[0].column not in dims_of(part.space):
                raise self._misfit("this is one value, and not a row", dims, place / i)
        return Stack(tuple(parts), dims[0])

    def _table(self, raw: dict[str, object], dims: Dims, spare: Dims, place: Place) -> Node:
        """A table by label. Its labels show which dimension it runs along, or else it is nested as lists are.

        A written table gives 0 to the labels that it leaves out.
        """
        if not dims + spare:
            raise self._misfit("found a table", dims, place)
        keys = list(map(normalised_label, raw))
        nesting = spare + dims if _depth(raw) > len(dims) else dims + spare
        sides = {dim: self.dimensions.labels[dim.name] for dim in nesting}
        dim = max(nesting, key=lambda x: (sides[x].count_in(keys), len(sides[x].index.keys() & keys)))
        if isinstance(raw, ByGroup):
            self._check_name(raw.along, dim, place)
        labels = self.dimensions.labels[dim.name]
        items = labels.in_order(raw, place)
        rest, spare = (tuple(other for other in some if other != dim) for some in (dims, spare))
        if all(map(is_number, items)) and not np.isnan(values := np.array(items, float)).any():
            return _fixed(values, (dim,))
        parts = [self._part(x, rest, spare, place / labels.labels[i]) for i, x in enumerate(items)]
        return Stack(tuple(parts), dim)
