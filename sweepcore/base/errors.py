"""The two errors that users see, and the pieces their messages are made of."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass

# Controls, invisible formatting, the stand-ins for undecodable bytes, and the separators of lines and paragraphs.
_UNPRINTABLE_CATEGORIES = ("Cc", "Cf", "Cs", "Zl", "Zp")
# Persian and the Indic scripts are spelt with the two joiners. XML allows neither of the two noncharacters.
_JOINERS, _NONCHARACTERS = "\u200c\u200d", "\ufffe\uffff"


class _PrintableError(Exception):
    """An error whose message is safe to print, whatever text of the user's it quotes."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(_PrintableError, ValueError):
    """A sweep, model or data file is wrong. The message names the file, the key and the remedy."""


class RunError(_PrintableError, RuntimeError):
    """A sound sweep could not be finished: the disk filled up, say, or the scheduler went away."""


@dataclass(frozen=True)
class Place:
    """Where something was written: a file, if any, and the keys that lead to it."""

    file: str = ""
    keys: str = ""

    def __truediv__(self, key: str | int) -> "Place":
        if isinstance(key, int):
            return Place(self.file, f"{self.keys}[{key + 1}]")
        return Place(self.file, f"{self.keys}.{key}" if self.keys else key)

    def error(self, message: str) -> InputError:
        """An error whose message starts by naming this place."""
        parts = printable(self.file, keep=""), printable(self.keys, keep=""), message
        return InputError(": ".join(filter(None, parts)))


def printable(text: str, keep: str = "\n", spell: Callable[[str], str] = lambda c: ascii(c)[1:-1]) -> str:
    """Text with its control characters spelt out, apart from those to `keep`. By default they are spelt as in Python.

    A user's text then cannot steer a terminal, break a row of a table, or spoil an SVG file.

    >>> print(printable("a\\r\\x1b[2J β"))
    a\\r\\x1b[2J β
    """

    def is_control(c: str) -> bool:
        return unicodedata.category(c) in _UNPRINTABLE_CATEGORIES or c in _NONCHARACTERS

    return text.translate({ord(c): spell(c) for c in set(text).difference(keep, _JOINERS) if is_control(c)})


def encodable(text: str) -> str:
    """Text that UTF-8 can hold. Bytes that could not be decoded, as in a Latin-1 file name, are spelt out."""
    return text.encode(errors="backslashreplace").decode()


def brief(value: object, most: int = 60) -> str:
    """A value as Python would write it, cut to at most this many characters."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 1] + "…"


def with_caret(line: str, column: int) -> str:
    """The user's text, with a caret under one character."""
    start = max(0, column - 50)
    shown = re.sub(r"\s", " ", line[start : column + 40])
    return f"    {shown}\n    {' ' * (column - start)}^"


def listing(names: Iterable[object], most: int = 12) -> str:
    """The first few names, and how many more there are."""
    items = [printable(str(name), keep="") for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that gives the nearest valid name, or else lists them."""

    def fold(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold()

    names = list(dict.fromkeys(valid))
    folded = {fold(option): option for option in reversed(names)}
    if close := difflib.get_close_matches(fold(name), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listing(names, 24)}." if names else "There are none to choose from."


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 point" or "2,500 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_text(size: float) -> str:
    """A number of bytes, in the unit that suits it."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def duration_text(seconds: float) -> str:
    """A time, in the unit that suits it."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s"
