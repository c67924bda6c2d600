"""Finished blocks on disk, each written once with a checksum, so that a run can resume."""

import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from sweepcore.base.errors import RunError
from sweepcore.base.writing import replacing
from sweepcore.engine.partial_folder import PartialFolder, checksum, create_once, read_checked
from sweepcore.engine.runner import Values
from sweepcore.inputs.grid import Block, Blocks, block_shape, overlap


def _file_name(numbers: Iterable[int], suffix: str) -> str:
    return "-".join(map(str, numbers)) + suffix


class Checkpoints:
    """The saved blocks of one pass over a grid. `label` must describe all else that their values depend on.

    The first run's division into `blocks` stands, whatever a later run or another part would choose. The
    object can be sent to a worker. A block's *report* is all that the client then hears of it, and is empty here.
    """

    def __init__(self, partial: PartialFolder, label: str, blocks: Blocks) -> None:
        self.folder = partial.subfolder(label)
        create_once(self.folder, {_file_name((*blocks.box, 0), ".box"): b""})
        # A file's name is the box's lengths and then the block's number, such as 4-32-17.
        self._pattern = re.compile(r"[1-9][0-9]*-" * len(blocks.shape) + "[0-9]+")
        boxes = Counter(box for box, _ in self._listed("*.box") or self._listed("*.block"))
        self.blocks = Blocks(blocks.shape, boxes.most_common(1)[0][0] if boxes else blocks.box)

    def _listed(self, pattern: str) -> list[tuple[tuple[int, ...], int]]:
        """The box and the block's index in the name of each file that matches."""
        names = filter(self._pattern.fullmatch, (path.stem for path in self.folder.glob(pattern)))
        return [(tuple(box), index) for *box, index in (map(int, name.split("-")) for name in names)]

    def _path(self, index: int) -> Path:
        return self.folder / _file_name((*self.blocks.box, index), ".block")

    def _identity(self, index: int) -> str:
        return f"{self.folder.name} {self.blocks.box} {index}"

    def present(self) -> set[int]:
        """Indices of the blocks that have a file, which may yet be damaged."""
        return {index for box, index in self._listed("*.block") if box == self.blocks.box}

    def save(self, index: int, values: Values) -> Values:
        """Writes one block's values, whole or not at all, and gives its report."""
        buffer = io.BytesIO()
        buffer.write(json.dumps(list(values)).encode() + b"\n")
        for array in values.values():
            np.save(buffer, array, allow_pickle=False)
        content = buffer.getbuffer()
        # No fsync: a block that a power cut tears fails its checksum and is computed again.
        with replacing(self._path(index), durable=False) as draft, draft.open("wb") as file:
            file.write(checksum(self._identity(index), content))
            file.write(content)
        return {}

    def report(self, index: int) -> Values | None:
        """Reads a saved block back and gives its report, or None if it is missing or damaged."""
        return None if read_checked(self._path(index), self._identity(index)) is None else {}

    def load(self, index: int) -> Values | None:
        """The values in a checkpoint, or None if it is missing or damaged."""
        if (content := read_checked(self._path(index), self._identity(index))) is None:
            return None
        buffer = io.BytesIO(content)
        return {name: np.load(buffer) for name in json.loads(buffer.readline())}

    def finished(self, index: int) -> Values:
        """The values of a block that this run has saved, or has found intact."""
        if (values := self.load(index)) is None:
            raise RunError(f"a checkpoint in {self.folder} was damaged during the run.")
        return values

    def meeting(self, box: Block) -> list[int]:
        """Indices of the blocks that meet a box of the grid."""
        sides = zip(box, self.blocks.box, strict=True)
        spans = [range(part.start // side, -(-part.stop // side)) for part, side in sides]
        return [int(np.ravel_multi_index(corner, self.blocks.counts)) for corner in itertools.product(*spans)]

    def read(self, box: Block) -> Values:
        """The values in any box of the grid, from the finished blocks that it meets."""
        found: Values = {}
        for index in self.meeting(box):
            in_box, in_block = overlap(box, self.blocks[index])
            for name, values in self.finished(index).items():
                if name not in found:
                    found[name] = np.empty((*block_shape(box), *values.shape[len(box) :]), values.dtype)
                found[name][in_box] = values[in_block]
        return found


CheckpointsFactory = Callable[[PartialFolder, str, Blocks], Checkpoints]
