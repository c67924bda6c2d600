"""Safe and distinct names for a kernel's source. A user's text reaches that source only through here."""

import keyword
import unicodedata
from collections import Counter
from collections.abc import Iterable

from sweepcore.backend.source import BUILT_INS
from sweepcore.language.operations import OPERATIONS

_LONGEST = 40
# The names that `Writer`, `Printer` and `Refilling` write as they stand.
_RESERVED = (
    *("kernel", "table", "tiles", "tile", "work", "scratch", "literals"),
    *("cause", "interrupt", "float_mode", "i"),
    *("fresh", "busy", "refill_is_due"),
)


def sanitised(text: str) -> str:
    """Any text as a Python identifier. Letters of any alphabet stay, and whatever else becomes _."""
    # Python compares identifiers in this form, so that µ and μ are one name.
    name = "".join(c if f"a{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", text))
    # Names that begin with _ are Python's and the back end's.
    name = name.lstrip("_")[:_LONGEST]
    return name if name.isidentifier() else unicodedata.normalize("NFKC", f"n{name}")


class Identifiers:
    """Hands out the names of one kernel. The model's own names are set aside first, so that they stay as written."""

    def __init__(self, model_names: Iterable[str]) -> None:
        self._taken = {*keyword.kwlist, *BUILT_INS, *OPERATIONS, *_RESERVED}
        self._set_aside = set(map(sanitised, model_names)) - self._taken
        self._temporary: set[str] = set()
        self._numbered: Counter[str] = Counter()

    def unique(self, text: str, *, from_model: bool = False) -> str:
        """A new name: the text, with a number if need be. Only one that `from_model` may be among those set aside."""
        name = stem = sanitised(text)
        while name in self._taken or name in self._temporary or (name in self._set_aside and not from_model):
            self._numbered[stem] += 1
            name = f"{stem}_{self._numbered[stem] + 1}"
            from_model = False
        self._taken.add(name)
        return name

    def is_unused(self, text: str) -> bool:
        """Whether nothing in the kernel has been given this name so far."""
        return (name := sanitised(text)) not in self._taken and name not in self._temporary

    def temporary(self, text: str, in_use: set[str]) -> str:
        """A name for a value within one statement, added to those `in_use` there. Later statements may reuse it."""
        name = stem = sanitised(text)
        count = 1
        while name in self._taken or name in in_use or (count > 1 and name in self._set_aside):
            count += 1
            name = f"{stem}_{count}"
        self._temporary.add(name)
        in_use.add(name)
        return name
