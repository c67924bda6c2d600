"""Compiled kernels, kept in memory and on disk. A cache that is damaged or read-only only costs time.

An entry is object code with a checksum. Numba's own cache is not used: it is keyed by file dates, trusts
truncated files and takes a second to start.
"""

import contextlib
import gc
import hashlib
import importlib.metadata
import json
import os
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import platformdirs

from sweepcore.backend.kernel import Kernel, KernelHeader
from sweepcore.backend.processor import numba_settings, processor
from sweepcore.backend.source import Source
from sweepcore.base.digests import package_digest
from sweepcore.base.writing import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_loaded: dict[str, Kernel] = {}
_lock = threading.Lock()


def folder() -> Path:
    """Where kernels are kept: SWEEPCORE_CACHE, or else the user's cache folder."""
    return Path(os.environ.get("SWEEPCORE_CACHE") or platformdirs.user_cache_dir("sweepcore"))


def kernel_for(fingerprint: str, write: Callable[[], Source]) -> Kernel:
    """The kernel with this fingerprint. `write` is called only if it must be compiled.

    The fingerprint must cover all that the source depends on, apart from its names. The back end's own code,
    Numba, LLVM and the processor are added to it here.
    """
    key = _key(fingerprint)
    with _lock:
        if key not in _loaded:
            if not (entry := _read(key)):
                with _without_garbage_collection():
                    entry = _compile(key, write())
            header, code = entry.split(b"\n", 1)
            _loaded[key] = Kernel(KernelHeader(*json.loads(header)), code)
        return _loaded[key]


def is_compiled(fingerprint: str) -> bool:
    """Whether `kernel_for` would have to compile nothing."""
    return (key := _key(fingerprint)) in _loaded or _read(key) is not None


def _key(fingerprint: str) -> str:
    return hashlib.sha256(repr((_toolchain(), numba_settings(), fingerprint)).encode()).hexdigest()[:32]


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pauses the collector, which would add a sixth to a compile by searching very many objects that all stay alive."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _toolchain() -> str:
    versions = [importlib.metadata.version(name) for name in ("numba", "llvmlite")]
    return repr((package_digest("backend"), versions, processor()))


def _checksum(key: str, entry: bytes) -> bytes:
    return hashlib.sha256(key.encode() + entry).digest()


def _read(key: str) -> bytes | None:
    """The entry on disk for a key, or None if it is missing or damaged."""
    try:
        content = (folder() / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    checksum, entry = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return entry if checksum == _checksum(key, entry) else None


def _compile(key: str, source: Source) -> bytes:
    """A new entry: a line of JSON, and then the object code. It is stored beside its source, if that can be done."""
    from sweepcore.backend.compiler import compile_source

    header, code, _ = compile_source(source)
    entry = json.dumps(header).encode() + b"\n" + code
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        for suffix, content in (("py", source.text.encode()), ("kernel", _checksum(key, entry) + entry)):
            with replacing(folder() / f"{key}.{suffix}", durable=False) as draft:
                draft.write_bytes(content)
    return entry
