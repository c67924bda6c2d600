"""One variable of a result."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sweepcore.language.operations import Array

Attributes = dict[str, Any]


class StoredVariable(NamedTuple):
    """A coordinate has its `values` from the start. Text that is no coordinate has room for so many bytes in its `dtype`."""

    dims: tuple[str, ...]
    attrs: Attributes
    values: Array | None = None
    dtype: str = "f8"


def flags(kind: type[IntEnum]) -> Attributes:
    """The attributes that say what each code of a status means, as the CF conventions have them."""
    return {"flag_values": np.array(list(kind), "i1"), "flag_meanings": " ".join(code.name for code in kind)}
