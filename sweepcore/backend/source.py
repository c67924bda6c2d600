"""What the back end is given: a kernel's text, and what it must know to compile that.

The text is a small subset of Python:

- `kernel(table, tiles)` is the entry. `table` points to the addresses of the kernel's arrays, one in each slot.
- Any other function takes no arguments, and all share their variables.
- A variable holds lanes (one number for each point of a tile), an integer, or the address of an array.
- The statements are assignments, calls, `if`, `while True`, `for … in range(…)` and `break`.
- Outside the functions, a name stands for a list of constants, for `workspace(row)`, which is the array in the
  variable `work` from that row on, or for `literal(index)`, which is that item of the array in `literals`.
- `a * b + c` and `a * b - c`, either way round, are rounded once. A product that is given a name is not fused.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sweepcore.backend.emit.register import Register

# The first slots of a kernel's addresses. The caller's own arrays follow.
INTERRUPT_SLOT, FRAME_SLOT, WORKSPACE_SLOT, RINGS_SLOT, FIRST_ARRAY_SLOT = range(5)
# The functions that a kernel may call in each file of `routines`. Only a run that compiles imports those files.
ROUTINES = {
    "dense": ("quadratic", "solve_pivoted"),
    "lookups": ("look_up", "piece"),
    "perron": ("perron_weights",),
    "polynomials": ("root", "turn"),
    "refill": ("refill",),
    "rings": ("copy_to_ring", "copy_from_ring"),
    "series": ("store_series", "scatter_series", "fill_series", "rotate_series"),
    "sparse_lu": ("store_columns", "factorise", "solve_factorised"),
    "sums": (
        "sparse_product", "sorted_product", "dense_product", "weighted_sum", "weighted_sums", "sum_along", "largest_along"
    ),
    "variates": ("binomial", "poisson"),
}  # fmt: skip
# The names that a kernel can use without defining them. `lowering` gives them their meanings.
BUILT_INS = (
    *("INF", "NAN", "range", "lanes", "leading", "some", "none", "least", "is_set"),
    *("workspace", "literal", "rows", "doubles", "integers", "short_integers"),
    *("flush_subnormals", "restore_subnormals"),
    *(name for names in ROUTINES.values() for name in names),
)


class VectorFunction(NamedTuple):
    """A function of one register for each argument. `cost` is roughly how many instructions it takes."""

    emit: Callable[..., Register]
    cost: int


class Source(NamedTuple):
    """A kernel's text, and the functions that it calls besides the built-in ones.

    Lanes span `registers` vector registers of `register_width` numbers, and the workspace has `rows` rows of lanes.
    A `compact` kernel is compiled in short pieces that keep their variables in memory, so that the time to compile
    it is in proportion to its length. Only a kernel that `is_tuned` goes through LLVM's optimiser.
    One item of each of its rings takes `ring_rows` in all. The array of the rings begins with a row that has their capacity.
    """

    text: str
    functions: Mapping[str, VectorFunction]
    registers: int
    rows: int
    compact: bool
    register_width: int
    is_tuned: bool = True
    ring_rows: int = 0
