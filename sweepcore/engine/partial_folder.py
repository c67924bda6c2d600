"""The folder beside an output that holds its unfinished work, and that runs on several machines may share."""

import contextlib
import os
import secrets
import shutil
import socket
import tempfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from sweepcore.base.digests import short_digest
from sweepcore.base.errors import RunError
from sweepcore.base.locks import LEASE_SECONDS, LockIsHeld, locked
from sweepcore.base.version import code_version
from sweepcore.base.writing import draft_in, remove, replacing, resolved_output, sync, sync_folder
from sweepcore.engine.progress import Progress

_SUFFIX = ".partial"
_LOCK, _OWNER, _USED_BY_PARTS, _FINISHED = "lock", "owner", "parts", "finished"
# Where an old result that is a folder waits while the new one is moved into its place.
_REPLACED = "replaced"


class OutputIsBusy(RunError):
    """Another run is writing the same output."""


def checksum(identity: str, content: bytes | memoryview) -> bytes:
    """Four bytes that tell whether a file is whole, and whether it is the file with this identity."""
    return zlib.crc32(content, zlib.crc32(identity.encode())).to_bytes(4)


def read_checked(path: Path, identity: str) -> memoryview | None:
    """What follows a file's checksum, or None if the file is missing or damaged."""
    try:
        content = memoryview(path.read_bytes())
    except OSError:
        return None
    return content[4:] if content[:4] == checksum(identity, content[4:]) else None


def create_once(folder: Path, files: Mapping[str, bytes]) -> None:
    """Creates a folder with these files, unless it is there. Of several processes that try at once, one succeeds.

    This needs no lock, since a folder cannot be renamed onto one that holds anything.
    """
    if folder.is_dir():
        return
    draft = folder.with_name(f"{folder.name}.{secrets.token_hex(8)}")
    try:
        draft.mkdir()
        for name, content in files.items():
            (draft / name).write_bytes(content)
        draft.rename(folder)
    except OSError:
        shutil.rmtree(draft, ignore_errors=True)
        if not folder.is_dir():
            raise


class PartialFolder(NamedTuple):
    """The folder for an output's unfinished work, and the digest of the sweep that it is for.

    The run that holds the lock has a `token`, by which it can tell whether another run has since got the lock too.
    """

    path: Path
    digest: str
    token: str = ""

    @property
    def output(self) -> Path:
        return self.path.with_name(self.path.name.removesuffix(_SUFFIX))

    @property
    def _prefix(self) -> str:
        return f"blocks-{short_digest(self.digest, code_version())}-"

    def subfolder(self, label: str) -> Path:
        """Where this sweep keeps the work with this label. Another sweep or version has another place."""
        return self.path / (self._prefix + short_digest(label))

    def own_work(self) -> list[Path]:
        """The subfolders of this sweep and version."""
        return list(self.path.glob(f"{self._prefix}*"))

    def other_work(self) -> list[Path]:
        """The subfolders of other sweeps, and of other versions."""
        return [x for x in self.path.glob("blocks-*") if not x.name.startswith(self._prefix)]

    def holds_other_work(self) -> bool:
        """Whether another sweep, or another version, has left blocks here."""
        return any(any(folder.glob("*.block")) for folder in self.other_work())

    def mark_finished(self) -> None:
        """Records that the blocks are all in a draft. If this run is killed once that is published, another may clear them."""
        (self.path / _FINISHED).touch()

    def is_ours(self) -> bool:
        """Whether this run is the last that got the lock.

        The lock itself cannot tell: on some network disks it holds on one node only, and a lease is taken from a
        run that is suspended.
        """
        try:
            return (self.path / _OWNER).read_bytes() == self.token.encode()
        except FileNotFoundError:
            return False

    def check_ours(self) -> None:
        if not self.is_ours():
            cause = f"another run has taken over {self.output}, since the lock did not keep it out."
            raise OutputIsBusy(f"{cause} This run has stopped. Let the other one finish.")

    @contextlib.contextmanager
    def draft(self) -> Iterator[Path]:
        """A new name in this folder. Whatever still lies there after the block is removed."""
        path = draft_in(self.path)
        try:
            yield path
        finally:
            remove(path)

    def publish(self, draft: Path, place: Path | None = None, synced: Collection[Path] = ()) -> None:
        """Moves a finished draft, a file or a folder, to the output or to a `place` within that, and syncs it.

        The folders in `synced` are on the disk already, with all that they hold.
        A run that takes over after the check renames the draft away before anything else, so the move then fails.
        """
        place, old = place or self.output, self.path / _REPLACED
        sync(draft, synced)
        self.check_ours()
        if draft.is_dir():
            try:
                _replace_folder(draft, place, old)
            finally:
                restore_replaced(place)
        else:
            draft.replace(place)
        sync_folder(place.parent)
        _discard(old)

    def agreed(self, name: str, propose: Callable[[], bytes]) -> bytes:
        """What the first run of this sweep to ask has proposed under this name. `propose` is called only if none has."""
        path = self.subfolder(name) / name
        if (found := read_checked(path, path.parent.name)) is not None:
            return bytes(found)
        own = propose()
        checked = checksum(path.parent.name, own) + own
        create_once(path.parent, {name: checked})
        if (found := read_checked(path, path.parent.name)) is not None:
            return bytes(found)
        with replacing(path) as draft:
            draft.write_bytes(checked)
        return own

    @contextlib.contextmanager
    def marked(self) -> Iterator["FolderMark"]:
        """Leaves a file with a new name here for a while, by which workers can tell that they see this very folder."""
        mark = FolderMark(self.path / f"mark-{secrets.token_hex(8)}")
        mark.path.touch()
        try:
            yield mark
        finally:
            with contextlib.suppress(OSError):
                mark.path.unlink()


class FolderMark(NamedTuple):
    """A file that workers look for in a partial folder, lest they write to a folder of that name on their own disks."""

    path: Path

    def check_visible(self) -> None:
        if not self.path.exists():
            raise self._refusal("cannot see")

    def check_writable(self) -> None:
        self.check_visible()
        try:
            tempfile.TemporaryFile(prefix=self.path.name, dir=self.path.parent).close()
        except OSError as error:
            raise self._refusal("cannot write to") from error

    def _refusal(self, fault: str) -> RunError:
        return RunError(
            f"a worker on {socket.gethostname()} {fault} the folder {self.path.parent}. Workers write a .zarr result "
            "themselves. Put it where every node finds it under the same path, or write a .nc file instead."
        )


def partial_path(out: Path) -> Path:
    """The folder for this output's unfinished work."""
    return (place := resolved_output(out)).with_name(place.name + _SUFFIX)


def _replace_folder(draft: Path, out: Path, old: Path) -> None:
    """No portable call replaces a folder in one step, so what is at `out` is first moved to `old`."""
    while True:
        if os.path.lexists(out):
            out.rename(old)
        try:
            draft.rename(out)
            return
        except OSError:
            # Go on only if a reader has put the old result back between the two moves.
            if os.path.lexists(old) or not (out.exists() and draft.exists()):
                raise


def restore_replaced(out: Path) -> None:
    """Puts the old result back, if a run was killed between moving it away and moving the new one in.

    Whatever looks for a result calls this first. It needs no lock, since nothing can be renamed onto a full folder.
    """
    with contextlib.suppress(OSError):
        if not out.exists():
            # The output may be a link to the folder that was moved.
            place = Path(os.path.realpath(out))
            (partial_path(place) / _REPLACED).rename(place)


def saved_bytes(out: Path) -> int:
    """How much of the disk an output's unfinished work takes."""
    total = 0
    for path in partial_path(out).glob("blocks-*/**/*"):
        # Another part may have renamed it since.
        with contextlib.suppress(OSError):
            total += path.stat().st_size
    return total


def join_partial_folder(out: Path, digest: str) -> PartialFolder:
    """The partial folder, for one part of a job array. Parts only add files to it, so they take no lock."""
    folder = partial_path(out)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _USED_BY_PARTS).touch()
    return PartialFolder(folder, digest)


def leave_partial_folder(folder: PartialFolder) -> None:
    """Undoes `join_partial_folder`, for a part that finds the result written. Any work in the folder stays."""
    with contextlib.suppress(OSError):
        (folder.path / _USED_BY_PARTS).unlink()
        folder.path.rmdir()


def _discard(*paths: Path) -> None:
    """Removes files or folders from a partial folder.

    Each is renamed first. So a kill leaves only a draft, a part that is late cannot add to a subfolder while it is
    being emptied, and a run that has lost the lock cannot publish a draft that is half gone.
    """
    for path in filter(os.path.lexists, paths):
        with contextlib.suppress(OSError):
            path = path.rename(draft_in(path.parent))
        remove(path)


def _take_over(folder: PartialFolder) -> None:
    """Makes this run the owner, and removes what an earlier owner was writing or replacing."""
    # Listed first, so that none can belong to a run that becomes the owner after this one.
    drafts = list(folder.path.glob(draft_in(folder.path, "*").name))
    (folder.path / _OWNER).write_text(folder.token)
    _discard(*drafts)
    restore_replaced(folder.output)
    if folder.output.exists():
        # The earlier owner may have been killed before it synced the name of its result.
        sync_folder(folder.output.parent)
        _discard(folder.path / _REPLACED)


@contextlib.contextmanager
def hold_partial_folder(
    out: Path, digest: str, progress: Progress, *, is_stored: bool = False
) -> Iterator[PartialFolder]:
    """The partial folder, locked for the one run that writes the output.

    Success removes it. If the sweep `is_stored` already, only leftovers are removed, and no run's unfinished work.
    """
    path = partial_path(out)
    path.mkdir(parents=True, exist_ok=True)
    folder = PartialFolder(path, digest, secrets.token_hex(16))
    waiting = f"Another run has locked {out}. Waiting up to {LEASE_SECONDS:g} s to see whether it is alive."
    succeeded = is_cleared = False
    try:
        with locked(path / _LOCK, lambda: progress.tell(waiting)):
            _take_over(folder)
            if not is_stored:
                (path / _FINISHED).unlink(missing_ok=True)
            try:
                yield folder
                succeeded = True
            except Exception:
                # To a run that has been taken over, files vanish. The takeover is the error to tell.
                folder.check_ours()
                raise
            finally:
                is_cleared = folder.is_ours() and _clear(folder, succeeded, is_stored)
    except LockIsHeld:
        raise OutputIsBusy(f"another run is writing {out}. Wait for it, or choose another output.") from None
    finally:
        with contextlib.suppress(OSError):
            if is_cleared:
                (path / _LOCK).unlink(missing_ok=True)
            path.rmdir()


def _is_in_use(path: Path) -> bool:
    """Whether a partial folder has blocks, or parts that have saved nothing yet and may still be running."""
    return (path / _USED_BY_PARTS).exists() or any(path.glob("*/*.block"))


def _clear(folder: PartialFolder, succeeded: bool, is_stored: bool) -> bool:
    """Removes what runs have put in a partial folder and no longer need. Returns whether that was all of it."""
    path = folder.path
    is_finished = succeeded and (not is_stored or (path / _FINISHED).exists())
    if not is_finished and _is_in_use(path):
        return False
    _discard(*folder.own_work())
    if is_stored and folder.other_work():
        _discard(path / _FINISHED)
        return False
    _discard(
        *path.glob("mark-*"), *folder.other_work(), path / _USED_BY_PARTS, path / _OWNER, path / _FINISHED
    )
    return True


def has_leftovers(out: Path) -> bool:
    """Whether a run that was killed after it published `out` may have left its partial folder behind."""
    path = partial_path(out)
    return path.is_dir() and ((path / _FINISHED).exists() or not _is_in_use(path))
