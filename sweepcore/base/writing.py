"""Writing files that are whole or absent."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sweepcore.base.errors import InputError, Place

# A disk serves many requests at once, and can commit several files in one write to its journal.
DISK_THREADS = 16


def check_local(path: Path) -> None:
    """Refuses a URL. As a path it has lost its second slash, and would name a folder such as `s3:`."""
    # A single letter before the colon is a Windows drive.
    if url := re.match(r"([A-Za-z][\w+.:-]+):/(.*)", path.as_posix()):
        remedy = "Give a path on a local or mounted disk, and copy the result to or from there."
        raise Place(f"{url[1]}://{url[2]}").error(
            f"this is a URL, which sweepcore cannot read or write. {remedy}"
        )


def as_file_name(name: str) -> str:
    """A user's name, made fit to be part of a file's."""
    return re.sub(r"[^\w-]", "_", name)[:60]


def draft_in(folder: Path, name: str = "") -> Path:
    """A hidden path for something that is being written. By default its name is a new one."""
    return folder / f".{name or secrets.token_hex(8)}.tmp"


def resolved_output(out: Path) -> Path:
    """An output's absolute path. A link to a folder is followed, since it is usually there to reach a larger disk."""
    return out.resolve() if out.is_dir() else out.absolute()


def sync_file(path: Path) -> None:
    """Waits until a file's contents are on the disk itself."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Waits until the names in a folder are on the disk itself. Windows and some network disks offer no such call."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP):
            raise


def sync(path: Path, skipped: Collection[Path] = ()) -> None:
    """Waits until a file, or a folder with all that it holds but the `skipped` folders, is on the disk itself."""
    if not path.is_dir():
        sync_file(path)
        return
    files, folders = list[Path](), list[Path]()
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [name for name in subfolders if Path(folder, name) not in skipped]
        files += [Path(folder, name) for name in names]
        folders.append(Path(folder))
    sync_each(files, folders)


def sync_each(files: Iterable[Path], folders: Iterable[Path]) -> None:
    """Waits until some files, and then the names in some folders, are on the disk itself."""
    with ThreadPoolExecutor(DISK_THREADS) as pool:
        list(pool.map(sync_file, files))
        list(pool.map(sync_folder, folders))


def remove(path: Path) -> None:
    """Removes a file, a link or a whole folder, as far as that can be done."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
        return
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def replacing(path: Path, *, folder: Path | None = None, durable: bool = True) -> Iterator[Path]:
    """Yields a temporary path, which takes `path`'s place only if the block succeeds."""
    draft = draft_in(folder or path.parent)
    try:
        yield draft
        if durable:
            sync_file(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def writable_folder(path: Path) -> Path:
    """The nearest folder above an output that exists. It is refused if nothing can be written there."""
    try:
        folder = next(parent for parent in resolved_output(path).parents if parent.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _cannot_write(path, error) from None
    return folder


def has_hard_links(folder: Path) -> bool:
    """Whether a file in this folder can have a second name. On exFAT and some network disks it cannot."""
    with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
        (file := Path(scratch, "file")).touch()
        try:
            os.link(file, file.with_name("link"))
        except OSError:
            return False
    return True


def check_writable(path: Path) -> None:
    """Refuses a file that could not be written."""
    check_local(path)
    try:
        if path.exists() and not path.is_file():
            raise Place(str(path)).error("this is a folder or a device. Give the name of a file.")
    except OSError as error:
        raise _cannot_write(path, error) from None
    writable_folder(path)


def _cannot_write(path: Path, error: OSError) -> InputError:
    return Place(str(path)).error(f"cannot write there: {error.strerror}. Choose another output.")
