"""Brings the chunks that workers have saved into a result's draft: each is linked, checked and synced.

The workers do this too. One client that read every chunk back could keep far fewer of them busy.
"""

import os
import shutil
from functools import partial
from pathlib import Path

from sweepcore.base.errors import RunError
from sweepcore.base.writing import sync_each
from sweepcore.engine.engine import Engine
from sweepcore.engine.partial_folder import FolderMark
from sweepcore.engine.runner import JobRunner, Values
from sweepcore.engine.scheduler import gather
from sweepcore.result.zarr.chunks import ChunkCheckpoints
from sweepcore.result.zarr.damage import is_intact

_MOST_BLOCKS_PER_TASK = 256


def collect_chunks(engine: Engine, saved: ChunkCheckpoints, draft: Path) -> None:
    """Puts every chunk into the folder `draft`. A damaged one raises `RunError`."""
    assert engine.folder_mark
    every = range(len(saved.blocks))
    size = min(-(-len(every) // engine.scheduler.workers), _MOST_BLOCKS_PER_TASK)
    collect = partial(_collect_blocks, engine.folder_mark, saved, draft)
    gather(engine.scheduler, [partial(collect, every[first : first + size]) for first in every[::size]])


def _collect_blocks(
    mark: FolderMark, saved: ChunkCheckpoints, draft: Path, indices: range, runner: JobRunner
) -> Values:
    mark.check_visible()
    chunks = [chunk for index in indices for chunk in saved.chunk_files(index)]
    # The last parent is the draft itself. If that has been removed, it must not be made again.
    folders = [draft / x for x in sorted({x for chunk in chunks for x in chunk.parents[:-1]})]
    for folder in folders:
        folder.mkdir(exist_ok=True)
    for chunk in chunks:
        if not is_intact(saved.root / chunk):
            raise RunError(f"{saved.root / chunk} was lost or damaged during the run.")
        _link(saved.root / chunk, draft / chunk)
    sync_each((draft / chunk for chunk in chunks), folders)
    return {}


def _link(source: Path, target: Path) -> None:
    """Gives a chunk a second name, so that it stays a checkpoint until the result is in place.

    Some disks, such as exFAT, have no hard links, and get a copy.
    """
    # A task is run again if its worker dies.
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
