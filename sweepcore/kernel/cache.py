"""Compiled kernels, kept in memory and on disk. A cache that is damaged or read-only only costs time.

An entry is object code with a checksum. Loading one needs LLVM but not Numba, whose own cache is keyed
by file dates, trusts truncated files and takes a second to start.
"""

import contextlib
import ctypes
import hashlib
import importlib.metadata
import json
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from sweepcore.base.version import code_version
from sweepcore.base.writing import replacing
from sweepcore.kernel.layout import Layout
from sweepcore.kernel.processor import processor
from sweepcore.language.graph import Matrix, mapped, nodes_in, walk
from sweepcore.plan.program import Program

# Numba's calling convention: where to put the result, where to put an exception, then the arguments.
_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64
)
_DIGEST = hashlib.sha256().digest_size


class Kernel(NamedTuple):
    """`function` releases the GIL. `engine` owns its code."""

    function: Callable[..., int]
    rows: int
    engine: Any


_loaded: dict[str, Kernel] = {}
_lock = threading.Lock()


def folder() -> Path:
    return Path(os.environ.get("SWEEPCORE_CACHE") or platformdirs.user_cache_dir("sweepcore"))


def kernel_for(program: Program, layout: Layout) -> Kernel:
    key = _key(program, layout)
    with _lock:
        if key not in _loaded:
            _loaded[key] = _load(_read(key) or _compile(key, program))
        return _loaded[key]


@cache
def _toolchain() -> str:
    versions = [importlib.metadata.version(name) for name in ("numba", "llvmlite")]
    return repr((code_version(), versions, processor()))


def _key(program: Program, layout: Layout) -> str:
    """A digest of all that the code depends on, which leaves out the inputs' values."""
    nodes = walk(nodes_in(program))
    position = {node: i for i, node in enumerate(nodes)}

    def described(data: object) -> object:
        if not isinstance(data, Matrix):
            return data
        return data.csr.toarray().tolist() if data.rows.tiny else (layout.matrices.index(data), data.dense)

    graph = [(n.op, [position[arg] for arg in n.args], described(n.data), n.space) for n in nodes]
    text = repr((_toolchain(), layout.registers, graph, mapped(program, position.__getitem__)))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _checksum(key: str, entry: bytes) -> bytes:
    return hashlib.sha256(key.encode() + entry).digest()


def _read(key: str) -> bytes | None:
    try:
        content = (folder() / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    return content[_DIGEST:] if content[:_DIGEST] == _checksum(key, content[_DIGEST:]) else None


def _compile(key: str, program: Program) -> bytes:
    from sweepcore.kernel.compiler import compile_program

    compiled = compile_program(program)
    entry = json.dumps([compiled.symbol, compiled.source.rows]).encode() + b"\n" + compiled.code
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        for suffix, content in (
            ("py", compiled.source.text.encode()),
            ("kernel", _checksum(key, entry) + entry),
        ):
            with replacing(folder() / f"{key}.{suffix}", durable=False) as draft:
                draft.write_bytes(content)
    return entry


def _load(entry: bytes) -> Kernel:
    import llvmlite.binding as llvm

    header, code = entry.split(b"\n", 1)
    symbol, rows = json.loads(header)
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(processor().triple).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Kernel(_SIGNATURE(engine.get_function_address(symbol)), rows, (engine, code))
