"""The sweep file that makes a result again."""

import json
import re
from typing import Any

from sweepcore.base.errors import encodable, printable
from sweepcore.plan.record import unpacked
from sweepcore.result.variables import Attributes


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    # TOML has no escape for an undecodable byte, so such a path must be mended by hand.
    text = json.dumps(encodable(value) if isinstance(value, str) else value, ensure_ascii=False)
    return printable(text, spell=lambda c: f"\\U{ord(c):08x}")


def _section(title: str, table: dict[str, Any]) -> str:
    """A table as TOML, in its own order. TOML libraries do not keep that, and the axes' order has meaning."""
    inner = {key: item for key, item in table.items() if title == "model" and isinstance(item, dict)}
    lines = [f"{_key(key)} = {_inline(item)}\n" for key, item in table.items() if key not in inner]
    return f"[{title}]\n{''.join(lines)}\n" + "".join(_section(f"model.{key}", inner[key]) for key in inner)


def config(attrs: Attributes) -> str:
    """A sweep file, as text, from a result's attributes. Its data files' checksums are comments."""
    checksums = json.loads(attrs["input_checksums"])
    comments = [printable(f"# sha256 {digest}  {path!r}\n") for path, digest in checksums.items()]
    return "".join([*comments, *(_section(*pair) for pair in unpacked(attrs["sweep"]).items())])
