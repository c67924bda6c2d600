"""A sparse LU factorisation without pivoting, and its solves, as loops over tables that all lanes share.

The factors' rows lie in `values` in the order of elimination, each from its place in `starts`. A row has its lower
part, its diagonal entry at its place in `diagonals`, and then its upper part. `columns` has each entry's unknown.
"""

from sweepcore.backend.lanes import Integer, Lanes
from sweepcore.backend.loops import Carried, counting
from sweepcore.backend.memory import Integers, Rows


def store_columns(
    starts: Integers, rows: Integers, places: Integers, colour: Integer, product: Rows, values: Rows
) -> None:
    """Puts the columns of one colour in their `places`. `product` has their sum."""
    with counting(values.builder, starts[colour], starts[colour + 1]) as entry:
        values[places[entry]] = product[rows[entry]]


def factorise(
    count: Integer | int,
    starts: Integers,
    diagonals: Integers,
    columns: Integers,
    values: Rows,
    inverses: Rows,
    positions: Integers,
    work: Rows,
) -> None:
    """Replaces a matrix A with the factors of I + A. `positions` has each unknown's row."""
    builder = values.builder
    with counting(builder, 0, count) as row:
        first, diagonal, stop = starts[row], diagonals[row], starts[row + 1]
        own = columns[diagonal]
        with counting(builder, first, stop) as entry:
            work[columns[entry]] = values[entry]
        work[own] = work[own] + 1.0
        with counting(builder, first, diagonal) as entry:
            multiple, earlier = work[columns[entry]], positions[columns[entry]]
            values[entry] = multiple
            with counting(builder, diagonals[earlier] + 1, starts[earlier + 1]) as upper:
                column = columns[upper]
                work[column] = work[column] - multiple * values[upper]
        inverses[own] = inverse = 1.0 / work[own]
        with counting(builder, diagonal + 1, stop) as entry:
            values[entry] = work[columns[entry]] * inverse


def solve_factorised(
    count: Integer | int,
    starts: Integers,
    diagonals: Integers,
    columns: Integers,
    values: Rows,
    inverses: Rows,
    x: Rows,
) -> None:
    """Replaces the right-hand side x with the solution."""
    builder = x.builder

    def remainder(own: Integer, first: Integer, stop: Integer) -> Lanes:
        rest = Carried(x[own])
        with counting(builder, first, stop) as entry:
            rest.set(rest.get() - values[entry] * x[columns[entry]])
        return rest.get()

    with counting(builder, 0, count) as row:
        own = columns[diagonals[row]]
        x[own] = remainder(own, starts[row], diagonals[row]) * inverses[own]
    with counting(builder, 1, count + 1) as from_the_end:
        row = from_the_end * -1 + count
        own = columns[diagonals[row]]
        x[own] = remainder(own, diagonals[row] + 1, starts[row + 1])
