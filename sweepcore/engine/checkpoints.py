"""Finished blocks on disk, each written once with a checksum, so that a run can resume."""

import contextlib
import hashlib
import io
import json
import re
import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweepcore.base.errors import RunError
from sweepcore.base.version import code_version
from sweepcore.base.writing import replacing
from sweepcore.engine.runner import Values
from sweepcore.plan.grid import Blocks

_LOCK = "lock"


class PartialFolder(NamedTuple):
    """The folder for an output's unfinished work, and the digest of the sweep that it is for."""

    path: Path
    digest: str


def _folder(out: Path) -> Path:
    return out.with_name(out.name + ".partial")


def saved_bytes(out: Path) -> int:
    """How much of the disk an output's checkpoints take."""
    return sum(path.stat().st_size for path in _folder(out).glob("*/*.block"))


@contextlib.contextmanager
def partial_folder(out: Path, digest: str) -> Iterator[PartialFolder]:
    """Holds an output's folder for unfinished work, which one run can do at a time. Success removes it."""
    import filelock

    folder = _folder(out)
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise RunError(f"another run is writing {out}. Wait for it, or choose another output.") from None
    finished = False
    try:
        for draft in folder.glob(".*.tmp"):
            draft.unlink()
        yield PartialFolder(folder, digest)
        finished = True
    finally:
        if finished or not any(folder.glob("*/*.block")):
            # Only what a run put there is removed.
            for saved in folder.glob("blocks-*"):
                shutil.rmtree(saved, ignore_errors=True)
            lock.release()
            with contextlib.suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                folder.rmdir()
        lock.release()


class Checkpoints:
    """The saved blocks of one pass over a grid. `label` must describe all else that their values depend on.

    If some are `present` already, their division into `blocks` stands, whatever the workers now.
    """

    def __init__(self, partial: PartialFolder, label: str, blocks: Blocks) -> None:
        self._identity = hashlib.sha256(repr((partial.digest, code_version(), label)).encode()).hexdigest()
        self.root, self.folder = partial.path, partial.path / f"blocks-{self._identity[:32]}"
        self.folder.mkdir(exist_ok=True)
        # A file's name is the box's lengths and then the block's number, such as 4-32-17.
        pattern = re.compile(r"[1-9][0-9]*-" * len(blocks.shape) + "[0-9]+")
        names = filter(pattern.fullmatch, (path.stem for path in self.folder.glob("*.block")))
        found = [tuple(map(int, name.split("-"))) for name in names]
        box = Counter(numbers[:-1] for numbers in found).most_common(1)[0][0] if found else blocks.box
        self.blocks = Blocks(blocks.shape, box)
        self.present = {numbers[-1] for numbers in found if numbers[:-1] == box}

    def _path(self, index: int) -> Path:
        return self.folder / f"{'-'.join(map(str, (*self.blocks.box, index)))}.block"

    def _checksum(self, index: int, content: bytes | memoryview) -> bytes:
        return zlib.crc32(
            content, zlib.crc32(f"{self._identity} {self.blocks.box} {index}".encode())
        ).to_bytes(4)

    def save(self, index: int, values: Values) -> None:
        """Writes one block's values, whole or not at all."""
        buffer = io.BytesIO()
        buffer.write(json.dumps(list(values)).encode() + b"\n")
        for array in values.values():
            np.save(buffer, array, allow_pickle=False)
        content = buffer.getbuffer()
        # No fsync: a block that a power cut tears fails its checksum and is computed again.
        with replacing(self._path(index), folder=self.root, durable=False) as draft, draft.open("wb") as file:
            file.write(self._checksum(index, content))
            file.write(content)

    def load(self, index: int) -> Values | None:
        """None if the block is missing or damaged."""
        try:
            content = self._path(index).read_bytes()
        except OSError:
            return None
        if content[:4] != self._checksum(index, memoryview(content)[4:]):
            return None
        buffer = io.BytesIO(content)
        buffer.seek(4)
        return {name: np.load(buffer) for name in json.loads(buffer.readline())}
