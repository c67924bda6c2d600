"""The functions and operators of expressions that work along patches and groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sweepcore.base import limits
from sweepcore.base.labels import label_text
from sweepcore.groups.dimensions import Dimensions
from sweepcore.language.binding import as_value
from sweepcore.language.couplings import largest, picked, selected, smallest, total
from sweepcore.language.functions import Signature
from sweepcore.language.graph import Constant, Node, Number, broadcast, equal, fixed_array, is_static, where
from sweepcore.language.products import Products, as_columns, as_multiple, as_rows, transposed
from sweepcore.language.spaces import Coordinate, Dim, Space, describe_space, dims_of
from sweepcore.language.syntax import Expression, Label, Symbol
from sweepcore.solver.reproduction.spectral_radius import SpectralRadius, radius_of

# Above this many rows, the spectral radius of a fixed matrix is found once, and without filling it.
_LARGEST_WHOLE = 100


class DimensionName(Symbol):
    """The name of a group, or `patch`, in an expression."""


def dimension_name(name: str) -> Node:
    hint = f'Compare it with a label, as in {name} == "…", or with an axis that has each = "{name}". Or write position({name}).'
    return DimensionName(name, f"{name} is a dimension, not a number. {hint}")


class ChosenLabel(Symbol):
    """The name of an axis that has each label of a `dimension`. `position` is that of the point's own label, from 1."""

    def __init__(self, name: str, dimension: str, position: Node) -> None:
        uses = f'Write {dimension} == {name}, {name} == "…" or position({name}).'
        self.text, self.misuse = name, f"{name} is a label of {dimension}, not a number. {uses}"
        self.dimension, self.position = dimension, position


class GroupOperators:
    """Gives the operators of one scope. Equal calls give one node.

    `matrices` has those that have been used as a whole, as in a product.
    """

    def __init__(self, dimensions: Dimensions) -> None:
        self.dimensions = dimensions
        self.matrices: list[Node] = []
        self.product = Products()
        self.position = cache(lambda dim: fixed_array(np.arange(1, dim.size + 1), Space((dim,))))

    def signatures(self, expression: Expression) -> dict[str, Signature]:
        """Each operator by its name, with errors that point into this expression."""
        calls = _GroupCalls(self, expression)
        aggregates = {"sum": total, "largest": largest, "smallest": smallest}
        found: dict[str, tuple[str, tuple[int, ...], Callable[..., Node]]] = {}
        for name, how in aggregates.items():
            usage = f"{name}(x) over all patches and groups, or {name}(x, age)"
            found[name] = (usage, (1, 2), partial(calls.over, name, how))
        found |= {
            "transpose": ("transpose(C)", (1,), calls.transpose),
            "rows": ("rows(x), or rows(x, age)", (1, 2), partial(calls.spread, "rows", as_rows)),
            "columns": (
                "columns(x), or columns(x, age)",
                (1, 2),
                partial(calls.spread, "columns", as_columns),
            ),
            "spectral_radius": ("spectral_radius(C)", (1,), calls.spectral_radius),
            "position": ("position(age)", (1,), calls.position),
            "previous": ("previous(x, age)", (2,), calls.previous),
            "@": ("C @ x", (2,), calls.product),
            "[": ('x[age="65+"]', (3,), calls.pick),
            "==": ('age == "65+"', (2,), calls.is_label),
        }
        return {name: Signature(*parts, takes_symbols=True) for name, parts in found.items()}


def _matrix_dims(x: Node) -> list[Dim]:
    """The dimensions that a value has twice."""
    return [dim for dim in dims_of(x.space) if not dim.is_column and dim.column in dims_of(x.space)]


@dataclass(frozen=True)
class _GroupCalls:
    """The operators as one expression calls them. A `word` is where an error points in its text."""

    operators: GroupOperators
    expression: Expression

    @property
    def dimensions(self) -> Dimensions:
        return self.operators.dimensions

    def dim(self, node: Node, word: str) -> Dim:
        """The dimension that an argument names."""
        if not isinstance(node, Symbol):
            hints = {
                "sum": " Add values with +.",
                "largest": " Compare values with max.",
                "smallest": " Compare values with min.",
            }
            raise self.expression.error(
                f"{word}() takes the name of a group, or patch, here.{hints.get(word, '')}", word
            )
        if node.text not in self.dimensions.dims:
            raise self.expression.error(self.dimensions.unknown(node.text), node.text)
        return self.dimensions.dims[node.text]

    def along(self, x: Node, dim: Dim, word: str) -> Node:
        """x spread along a dimension, which it must have once. A bare number has any, and all have the patches."""
        dims = dims_of(as_value(x, self.expression).space)
        if dim.column in dims:
            raise self.expression.error(
                f"this matrix is {describe_space(x.space)}, so it has {dim.name} twice. Its row sums are C @ 1, "
                f'and one column is C @ ({dim.name} == "…").',
                word,
            )
        if dim not in dims and dim.order and not isinstance(x, Number):
            raise self.expression.error(
                f"this works on a value {describe_space(Space((dim,)))}, and is given {_a_value(x)}.", word
            )
        return broadcast(x, Space((dim,)))

    def over(self, name: str, aggregate: Callable[..., Node], x: Node, along: Node | None = None) -> Node:
        """An aggregate of x along one dimension, or over all of them."""
        if along is not None:
            dim = self.dim(along, name)
            return aggregate(self.along(x, dim, name), dim)
        if not self.dimensions.dims:
            hint = "Add a [network] to the sweep, or [groups] to the model."
            raise self.expression.error(f"{name}() works on patches and groups. {hint}", name)
        return aggregate(broadcast(as_value(x, self.expression), self.dimensions.everywhere))

    def spread(
        self, name: str, matrix_of: Callable[[Node, Dim], Node], x: Node, along: Node | None = None
    ) -> Node:
        """A value along one dimension as a matrix. That is its only one, unless the call names it."""
        dims = dims_of(as_value(x, self.expression).space or self.dimensions.everywhere)
        if along is None and not dims:
            raise self.expression.error(
                f"{name}() takes a value by patch or by group, and is given a single one.", name
            )
        if along is None and len({dim.name for dim in dims}) > 1:
            remedy = f"Say along which to make the matrix, as in {name}(x, {dims[0].name})."
            raise self.expression.error(f"this is {describe_space(x.space)}. {remedy}", name)
        dim = dims[0] if along is None else self.dim(along, name)
        return matrix_of(self.along(x, dim, name), dim)

    def previous(self, x: Node, along: Node) -> Node:
        dim = self.dim(along, "previous")
        x = self.along(x, dim, "previous")
        return where(self.operators.position(dim) > 1, selected(x, x.space, {dim: Coordinate(dim, -1)}), 0)

    def _position(self, name: str, label: str, word: str) -> int:
        labels = self.dimensions.labels[name]
        if (found := labels.index.get(label_text(label))) is None:
            raise self.expression.error(labels.unknown(label), word)
        return found

    def pick(self, x: Node, along: Symbol, label: Symbol) -> Node:
        dim = self.dim(along, "[")
        return picked(self.along(x, dim, "["), dim, self._position(dim.name, label.text, dim.name))

    def position(self, name: Node) -> Node:
        if isinstance(name, ChosenLabel):
            return name.position
        return self.operators.position(self.dim(name, "position"))

    def is_label(self, *sides: Node) -> Node:
        along: dict[Node, str] = {x: x.text for x in sides if isinstance(x, DimensionName)}
        along |= {x: x.dimension for x in sides if isinstance(x, ChosenLabel)}
        for name, label in (sides, sides[::-1]):
            if isinstance(name, DimensionName | ChosenLabel) and isinstance(label, Label | Number):
                text = label.text if isinstance(label, Label) else label_text(label.value)
                return equal(self.position(name), self._position(along[name], text, name.text) + 1)
            if isinstance(label, ChosenLabel) and name in along:
                if along[name] != label.dimension:
                    raise self.expression.error(label.misuse, label.text)
                return equal(self.position(name), label.position)
        symbol = next(side for side in sides if isinstance(side, Symbol))
        raise self.expression.error(symbol.misuse, symbol.text)

    def transpose(self, matrix: Node) -> Node:
        doubled = _matrix_dims(as_value(matrix, self.expression))
        if not doubled and len(dims_of(matrix.space)) < 2:
            raise self.expression.error(
                f"transpose() takes a matrix, and is given {_a_value(matrix)}.", "transpose"
            )
        # Unlike dimensions are matched by name, so their order means nothing.
        for dim in doubled:
            matrix = transposed(matrix, dim)
        return matrix

    def spectral_radius(self, matrix: Node) -> Node:
        word, doubled = "spectral_radius", _matrix_dims(as_value(matrix, self.expression))
        if len(doubled) != 1:
            cause = f"{word}() takes a matrix with one dimension twice, and is given {_a_value(matrix)}."
            raise self.expression.error(cause, word)
        if not is_static(matrix):
            cause = f"{word}() takes a matrix that does not change during a run."
            raise self.expression.error(
                f"{cause} For an epidemic's reproduction number as it runs, use Rt.", word
            )
        (rows,) = doubled
        self.operators.matrices.append(matrix)
        if rows.size > _LARGEST_WHOLE and (found := as_multiple(matrix, rows)) and found[1].min() >= 0:
            weight, csr = found
            return abs(weight) * Constant(word, radius_of(csr) if np.isfinite(csr.data).all() else np.nan)
        if rows.size > limits.MAX_WHOLE_MATRIX_ROWS:
            cause = f"above {limits.MAX_WHOLE_MATRIX_ROWS:,} rows, {word}() takes only a multiple of a fixed matrix"
            raise self.expression.error(f"{cause} that has no negative entry.", word)
        return SpectralRadius(matrix, rows)

    def product(self, matrix: Node, x: Node) -> Node:
        own, given = (set(dims_of(as_value(node, self.expression).space)) for node in (matrix, x))
        doubled = _matrix_dims(matrix)
        groups = {dim for dim in given if dim.order}
        if len(doubled) == 1 and doubled[0].column not in given:
            if doubled[0] in given or not groups or not doubled[0].order:
                self.operators.matrices.append(matrix)
                return self.operators.product(matrix, x, doubled[0])
            hint = f"The value on the right must be by {doubled[0].name}."
        elif doubled or _matrix_dims(x):
            hint = "Put one matrix, with one dimension twice, on the left. For x times C, write transpose(C) @ x."
        else:
            sides = own if len(own) == 2 else {dim for dim in own if dim.order}
            shared = sides & groups or sides & given
            if len(sides) == 2 and len(shared) == 1:
                return total(matrix * x, *shared)
            hint = 'Declare the matrix with by = ["age", "age"], or write sum(a * x, age).'
        raise self.expression.error(f"@ cannot multiply {_a_value(matrix)} with {_a_value(x)}. {hint}", "@")


def _a_value(x: Node) -> str:
    return f"a value {describe_space(x.space)}" if x.space else "a single value"
