"""Finished blocks on disk, each written once with a checksum, so that a run can resume."""

import contextlib
import io
import json
import shutil
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweepcore.base.errors import RunError
from sweepcore.base.writing import replacing
from sweepcore.engine.compute import Values

_LOCK = "lock"


def _folder(out: Path) -> Path:
    return out.with_name(out.name + ".partial")


def saved_bytes(out: Path) -> int:
    return sum(path.stat().st_size for path in _folder(out).glob("*/*.block"))


@contextlib.contextmanager
def workspace(out: Path) -> Iterator[Path]:
    """The folder for an output's unfinished work, which one run holds at a time. Success removes it."""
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
        yield folder
        finished = True
    finally:
        if finished or not any(folder.glob("*/*.block")):
            # Only what a run put there is removed.
            for stage in folder.glob("blocks-*"):
                shutil.rmtree(stage, ignore_errors=True)
            lock.release()
            with contextlib.suppress(OSError):
                (folder / _LOCK).unlink(missing_ok=True)
                folder.rmdir()
        lock.release()


class Checkpoints:
    """The blocks of one stage. `identity` is a digest of all that their values depend on."""

    def __init__(self, root: Path, identity: str, size: int) -> None:
        self.root, self.folder = root, root / f"blocks-{identity[:32]}"
        self.folder.mkdir(exist_ok=True)
        names = (path.stem.partition("-") for path in self.folder.glob("*.block"))
        found = [(int(a), int(b)) for a, _, b in names if a.isdigit() and b.isdigit()]
        # The first run's division into blocks stands, whatever the workers now.
        self.size = Counter(size for size, _ in found).most_common(1)[0][0] if found else size
        self.present = {index for size, index in found if size == self.size}
        self._identity = identity

    def _path(self, index: int) -> Path:
        return self.folder / f"{self.size}-{index}.block"

    def _checksum(self, index: int, content: bytes | memoryview) -> bytes:
        return zlib.crc32(content, zlib.crc32(f"{self._identity} {self.size} {index}".encode())).to_bytes(4)

    def save(self, index: int, values: Values) -> None:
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
