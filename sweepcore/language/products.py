"""`C @ x` for any expression C. Where C = Σ w M for fixed matrices M, the product is Σ w (M x), and C is never formed."""

from typing import Any, NamedTuple

from sweepcore.language import operations as op
from sweepcore.language.couplings import Gather, Matrix, matrix_product, selected, total
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import ONE, Broadcast, FixedMatrix, Node, broadcast, fold, where
from sweepcore.language.spaces import Coordinate, Dim, Space, dims_of, joined, without
from sweepcore.language.traverse import walk

# With more terms than _MOST_TERMS, it is quicker for each point to hold its own matrix, unless it has _LARGE rows.
_MOST_TERMS, _LARGE = 8, 200


class _Term(NamedTuple):
    """A weight that is the same for all rows and columns, times a CSR array. A `csr` of None is a matrix of ones."""

    weight: Node
    csr: Any


def transposed(matrix: Node, rows: Dim) -> Node:
    return selected(matrix, matrix.space, {rows: Coordinate(rows.column), rows.column: Coordinate(rows)})


def as_rows(x: Node, rows: Dim) -> Node:
    """The matrix whose entry (i, j) is x[i]."""
    return broadcast(x, Space((rows, rows.column)))


def as_columns(x: Node, rows: Dim) -> Node:
    """The matrix whose entry (i, j) is x[j]."""
    x = broadcast(x, Space((rows,)))
    return selected(x, joined(x.space, Space((rows.column,))), {rows: Coordinate(rows.column)})


def _is_weight(node: Node, rows: Dim) -> bool:
    return {rows, rows.column}.isdisjoint(dims_of(node.space))


def _linear_terms(node: Node, parts: list[list[_Term]], rows: Dim) -> list[_Term] | None:
    """A node's terms from those of its arguments, or None if it is not linear in the arguments that are not weights."""
    if isinstance(node, Broadcast):
        return parts[0]
    if isinstance(node, Gather) and node is transposed(node.args[0], rows):
        return [_Term(weight, None if csr is None else csr.T.tocsr()) for weight, csr in parts[0]]
    match node.operation:
        case op.ADD:
            return parts[0] + parts[1]
        case op.SUBTRACT | op.NEGATE:
            kept = parts[0] if node.operation is op.SUBTRACT else []
            return kept + [_Term(-weight, csr) for weight, csr in parts[-1]]
        case op.MULTIPLY if _is_weight(node.args[0], rows):
            return [_Term(node.args[0] * weight, csr) for weight, csr in parts[1]]
        case op.MULTIPLY | op.DIVIDE if _is_weight(node.args[1], rows):
            return [_Term(node.with_args([weight, node.args[1]]), csr) for weight, csr in parts[0]]
        case op.WHERE if _is_weight(node.args[0], rows):
            test = node.args[0]
            yes = [_Term(where(test, weight, 0), csr) for weight, csr in parts[1]]
            return yes + [_Term(where(test, 0, weight), csr) for weight, csr in parts[2]]
    return None


def _terms(matrix: Node, rows: Dim) -> list[_Term] | None:
    """A matrix expression as a weighted sum of fixed matrices, or None if it is not one."""
    from scipy.sparse import csr_array

    terms: dict[Node, list[_Term] | None] = {}
    for node in walk([matrix], lambda node: _is_weight(node, rows)):
        if _is_weight(node, rows) or isinstance(node, FixedMatrix):
            terms[node] = [_Term(ONE, node.csr) if isinstance(node, FixedMatrix) else _Term(node, None)]
            continue
        parts = [part for arg in node.args if (part := terms[arg]) and len(part) <= _LARGE]
        terms[node] = _linear_terms(node, parts, rows) if node.args and len(parts) == len(node.args) else None
        if terms[node] is None and not node.depends and node.space == Space((rows, rows.column)):
            terms[node] = [_Term(ONE, csr_array(Evaluator({})(node).reshape(rows.size, rows.size)))]
    return terms[matrix]


def as_multiple(matrix: Node, rows: Dim) -> tuple[Node, Any] | None:
    """A matrix expression as a weight times one fixed CSR array, or None if it is not that."""
    terms = _terms(matrix, rows) or []
    return terms[0] if len(terms) == 1 and terms[0].csr is not None else None


def _merged(terms: list[_Term], rows: Dim) -> list[tuple[Node, Matrix | None]]:
    """One matrix for each weight, and one for all known weights. Each is split as M⁺ - M⁻, with no negative entry."""
    sums: dict[Node, Any] = {}
    for weight, csr in (term for term in terms if term.csr is not None):
        key, scaled = (weight, csr) if weight.known is None else (ONE, weight.known * csr)
        sums[key] = sums[key] + scaled if key in sums else scaled
    space = Space((rows,))
    merged: list[tuple[Node, Matrix | None]] = [(term.weight, None) for term in terms if term.csr is None]
    for weight, csr in sums.items():
        for signed, sign in ((weight, 1), (-weight, -1)):
            part = (sign * csr).sorted_indices()
            part.data[part.data < 0] = 0
            part.eliminate_zeros()
            if part.nnz:
                merged.append((signed, Matrix(part, space, space)))
    return merged


class Products:
    """Multiplies values by matrices. Each matrix is taken apart once, so that equal products are one node."""

    def __init__(self) -> None:
        self._parts: dict[Node, list[tuple[Node, Matrix | None]] | None] = {}

    def __call__(self, matrix: Node, x: Node, rows: Dim) -> Node:
        """The sum over j of matrix[i, j] x[j], where i and j both run along `rows`."""
        x = broadcast(x, Space((rows,)))
        if matrix not in self._parts:
            # A tiny matrix stays an input, so that new entries compile nothing.
            terms = None if rows.tiny else _terms(matrix, rows)
            self._parts[matrix] = None if terms is None else _merged(terms, rows)
        parts = self._parts[matrix]
        if parts is None or (len(parts) > _MOST_TERMS and rows.size < _LARGE):
            by_column = joined(without(x.space, rows), Space((rows.column,)))
            return total(matrix * selected(x, by_column, {rows: Coordinate(rows.column)}), rows.column)
        products = (weight * (matrix_product(part, x) if part else total(x, rows)) for weight, part in parts)
        return broadcast(fold(op.ADD, products), without(joined(matrix.space, x.space), rows.column))
