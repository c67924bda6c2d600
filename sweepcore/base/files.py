"""Finding the files that a sweep names, and reading their text however it was saved."""

import codecs
import gzip
import io
import os
import re
import tomllib
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sweepcore.base import limits
from sweepcore.base.errors import InputError, Place, counted, size_text, suggest, with_caret


def read_bytes(path: Path, place: Place) -> bytes:
    """A file's content, unzipped if it is gzipped."""
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=file) if zipped else file
            content = io.BytesIO()
            while piece := stream.read(2**22):
                content.write(piece)
                check_size(content.tell(), path, place)
            return content.getvalue()
    except FileNotFoundError:
        near = [p.name for p in path.parent.glob("*") if p.suffix == path.suffix or p.stem == path.name]
        hint = suggest(path.name, near) if near else "Check the path."
        raise place.error(f"there is no file {path}. {hint}") from None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise place.error(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None


def check_size(size: int, path: Path, place: Place) -> None:
    """Refuses a file that holds more than the limit."""
    if size > limits.MAX_INPUT_BYTES:
        raise place.error(
            f"{path} holds at least {size_text(size)} once unpacked, and the limit is "
            f"{size_text(limits.MAX_INPUT_BYTES)}. Leave out the rows and columns that are not needed."
        )


def decode(content: bytes, place: Place) -> str:
    """Text with plain line ends, from UTF-8, Windows-1252, or UTF-16 with its byte-order mark."""
    from bs4 import UnicodeDammit

    # The library would report an empty file as one that it failed to decode.
    if content in (b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return ""
    remedy = "this is not text in an encoding that can be recognised. Save it as UTF-8."
    unmarked = ["utf-8", "windows-1252"]
    decoded = UnicodeDammit(content, user_encodings=unmarked)
    text, marked = decoded.unicode_markup, decoded.detector.sniffed_encoding
    # Any other encoding is a guess, by whichever detector happens to be installed.
    is_guess = decoded.original_encoding not in ([marked] if marked else unmarked)
    if text is None or is_guess or decoded.contains_replacement_characters:
        raise place.error(remedy)
    if "\0" in text:
        if 16 * text.count("\0") > len(text):
            raise place.error(f"{remedy} It may be UTF-16 that lacks its byte-order mark.")
        nuls = counted(text.count("\0"), "NUL character")
        raise place.error(f"this text holds {nuls}. Save it again as UTF-8 without them.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def read_toml(path: Path, named_at: Place) -> dict[str, Any]:
    """A TOML file's tables. `named_at` is where its path was written, for the error if it cannot be read."""
    place = Place(str(path))
    content = read_bytes(path, named_at)
    if content.startswith(b"\x89HDF"):
        raise place.error(
            "this is a result. Give a .toml file here, or use `sweepcore info`, `plot` or `export`."
        )
    text = decode(content, place)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise place.error("the brackets nest too deeply. Flatten them.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+), column (\d+)", str(error))
        line, column = (text.split("\n")[int(found[1]) - 1], int(found[2]) - 1) if found else ("", 0)
        shown = "\n" + with_caret(line, column) if found else ""
        raise place.error(f"not valid TOML: {error}. {_toml_remedy(line, column)}{shown}") from None


def _toml_remedy(line: str, column: int) -> str:
    if line[column:].startswith(("True", "False", "TRUE", "FALSE")):
        return "Write true or false, in lower case."
    if line.count("{") > line.count("}") and not line[column:].partition("#")[0].strip():
        return "Keep a { table } on one line."
    if line[column : column + 1].isspace() and not line[column].isascii():
        return "This is a special kind of space. Type a plain one."
    return "Text, expressions and keys such as β go in straight quotes, numbers are written like 0.5, and a key is given once."


def is_file(raw: object) -> bool:
    """Whether a value is a `{ file = … }` table."""
    return isinstance(raw, dict) and isinstance(raw.get("file"), str)


def with_files(tables: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """A copy of a sweep's or model's tables with the path in each `{ file = … }` changed."""

    # A key "file" directly in a table such as [parameters] is a user's own name, and not a path.
    def visit(value: Any, depth: int) -> Any:
        if depth > 1 and is_file(value):
            return value if "text" in value else value | {"file": change(value["file"])}
        return (
            {key: visit(item, depth + 1) for key, item in value.items()} if isinstance(value, dict) else value
        )

    return {key: visit(value, 0 if key == "model" else 1) for key, value in tables.items()}


def with_absolute_paths(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of some tables with each file's path made absolute. Paths are relative to the file that names them."""
    return with_files(tables, lambda name: str(locate(name, folder)))


def locate(name: str, folder: Path) -> Path:
    """The absolute path of a file that is named relative to a folder. Backslashes from Windows are understood."""
    path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if "\\" in name and not os.path.lexists(path):
        path = folder / name.replace("\\", "/")
    return Path(os.path.normpath(path.absolute()))
