"""The release, and a digest of the code that decides what a run computes."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"

PACKAGE = Path(__file__).resolve().parent.parent


# The layers between a sweep's text and its values.
_LAYERS = (
    "base",
    "tables",
    "backend",
    "language",
    "codegen",
    "solver",
    "model",
    "network",
    "groups",
    "data",
    "plan",
    "engine",
    "result",
    "analysis",
)


def short_digest(*items: object) -> str:
    """Sixteen characters that stand for these plain values."""
    return hashlib.sha256(repr(items).encode()).hexdigest()[:16]


@cache
def code_version() -> str:
    """The release, and a digest of all the code that decides what a run computes."""
    digest = hashlib.sha256()
    for layer in _LAYERS:
        for source in sorted((PACKAGE / layer).rglob("*.py")):
            digest.update(source.read_text(encoding="utf-8").encode())
    return f"{__version__}+{digest.hexdigest()[:12]}"
