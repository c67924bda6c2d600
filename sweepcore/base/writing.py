"""Writing files that are whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweepcore.base.errors import Place


@contextmanager
def replacing(path: Path, *, folder: Path | None = None, durable: bool = True) -> Iterator[Path]:
    """Yields a temporary path, which takes `path`'s place only if the block succeeds."""
    draft = (folder or path.parent) / f".{secrets.token_hex(8)}.tmp"
    try:
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> Path:
    """Refuse an output that could not be written. Returns the nearest folder that exists."""
    place = Place(str(path))
    try:
        if path.exists() and not path.is_file():
            raise place.error("this is a folder or a device. Give the name of a file.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        with (probe := folder / f".{secrets.token_hex(8)}.tmp").open("xb"):
            pass
        probe.unlink()
    except OSError as error:
        raise place.error(f"cannot write there: {error.strerror}. Choose another output.") from None
    return folder
