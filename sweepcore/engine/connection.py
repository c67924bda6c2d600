"""Reaching a dask scheduler, and saying plainly why that failed or may go wrong."""

import asyncio
import contextlib
import json
import logging
import time
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sweepcore.base.errors import Place, RunError
from sweepcore.base.writing import check_local
from sweepcore.engine.progress import Progress

CONNECT_SECONDS = 5
SCHEDULER_FILE_SECONDS = 60
_POLL_SECONDS = 0.1
_MUST_AGREE = ("dask", "distributed", "python")


def _unlike_versions(others: Mapping[str, Any]) -> str:
    """A sentence on the first process whose dask is not this machine's, or "". `others` has their `get_versions()`."""
    from distributed.versions import get_versions

    def release(versions: Any, name: str) -> str:
        text = str(versions["packages"].get(name))
        return ".".join(text.split(".")[:2]) if name == "python" else text

    own = get_versions()
    for process, theirs in others.items():
        for name in _MUST_AGREE:
            if isinstance(theirs, dict) and release(theirs, name) != release(own, name):
                return (
                    f"The versions differ: {process} has {name} {release(theirs, name)}, and this machine has "
                    f"{release(own, name)}. Install the same versions of dask and Python everywhere."
                )
    return ""


def cluster_versions(client: Any) -> str:
    """A sentence on how the dask of a client's scheduler or workers differs from this machine's, or ""."""
    found = client.get_versions()
    workers = {f"the worker at {address}": versions for address, versions in found["workers"].items()}
    return _unlike_versions({"the scheduler": found["scheduler"], **workers})


def _scheduler_versions(address: str) -> str:
    """Compares versions with a scheduler that a client cannot talk to. Every version answers this one question."""
    from distributed import Security, rpc

    async def ask() -> Any:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
            return await scheduler.versions()

    try:
        versions = asyncio.run(asyncio.wait_for(ask(), CONNECT_SECONDS))
    except Exception:
        return ""
    return _unlike_versions({"the scheduler": versions})


def _written_address(file: Path) -> str | None:
    """The address in a scheduler file, or None if the file is absent or half written. Any other file is refused."""
    try:
        content = file.read_bytes()
        return str(json.loads(content)["address"])
    except FileNotFoundError:
        return None
    except ValueError:
        if content.lstrip()[:1] in (b"", b"{"):
            return None
    except (OSError, LookupError, TypeError):
        pass
    raise Place(str(file)).error(
        "this is not a scheduler file. `dask scheduler --scheduler-file` writes one."
    )


def _awaited_address(file: Path, progress: Progress) -> str:
    """The address in a scheduler file. A job script often starts the scheduler only just before the sweep."""
    check_local(file)
    deadline = time.monotonic() + SCHEDULER_FILE_SECONDS
    if (address := _written_address(file)) is None:
        progress.tell(f"Waiting up to {SCHEDULER_FILE_SECONDS} s for a scheduler to write {file}.")
    while address is None:
        if time.monotonic() > deadline:
            remedy = "Check the path, and that `dask scheduler --scheduler-file` has started."
            raise Place(str(file)).error(f"no scheduler has written this file. {remedy}")
        time.sleep(_POLL_SECONDS)
        address = _written_address(file)
    return address


def _checked_address(address: str | None) -> str:
    from distributed.comm.addressing import get_address_host_port

    try:
        get_address_host_port(address or "")
    except (ValueError, TypeError) as error:
        message = f"{address!r} is not an address such as tcp://host:8786."
        raise Place(keys="--scheduler").error(message) from error
    return address or ""


@contextlib.contextmanager
def connect(address: str | None, file: Path | None, progress: Progress) -> Iterator[Any]:
    """A client of a scheduler at this address, or at the one in this scheduler file."""
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    address = _checked_address(address if file is None else _awaited_address(file, progress))
    # What goes wrong is said once, in plain words, and not also as dask's tracebacks.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    client = Client.__new__(Client)
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            Client.__init__(client, address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        remedy = "Check the address, and that it is running."
        raise RunError(f"no scheduler answers at {address}. {remedy}") from error
    except Exception as error:
        # Otherwise dask would spend 10 s trying to close a client that never opened, and then print a traceback.
        client.status = "closed"
        reason = _scheduler_versions(address) or f"dask says: {error}."
        raise RunError(f"cannot use the scheduler at {address}. {reason}") from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)
