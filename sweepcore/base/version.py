"""The release, and a digest of the code that decides what a run computes."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

PACKAGE = Path(__file__).resolve().parent.parent


@cache
def code_version() -> str:
    """The release, and a digest of every layer between a sweep's text and its values."""
    digest = hashlib.sha256()
    for layer in ("base", "tables", "language", "model", "network", "plan", "kernel", "engine", "analysis"):
        for source in sorted((PACKAGE / layer).glob("*.py")):
            digest.update(source.read_text(encoding="utf-8").encode())
    return f"{__version__}+{digest.hexdigest()[:12]}"
